//! Raising errors and warnings. These are called from everywhere and seldom, so they take no
//! [`Backend`](crate::pg::backend::Backend) and check the thread as they run.

use std::ffi::CString;

use pgrx::{PgLogLevel, PgSqlErrorCode, pg_sys};

use crate::pg::error::ereport;
use crate::pg::error::guard::guarded;
use crate::pg::process::threads::backend_of_this_thread;

/// Raises an error with this SQLSTATE.
pub fn raise(code: PgSqlErrorCode, message: &str, hint: Option<&str>) -> ! {
    send(PgLogLevel::ERROR, code, message, hint);
    unreachable!("an error doesn't return")
}

/// Raises SQLSTATE 22023.
pub fn invalid_parameter(message: &str, hint: Option<&str>) -> ! {
    raise(PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE, message, hint)
}

/// Raises SQLSTATE 0A000.
pub fn unsupported(message: &str, hint: Option<&str>) -> ! {
    raise(PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED, message, hint)
}

/// Raises the out-of-memory error, without allocating a message.
pub fn out_of_memory() -> ! {
    require_backend_thread();
    // SAFETY: this is the backend's thread, and the closure holds nothing to drop.
    unsafe { guarded(|| ereport::out_of_memory()) };
    unreachable!("an error doesn't return")
}

/// Sends a warning, and returns.
pub fn warn(message: &str, hint: Option<&str>) {
    send(PgLogLevel::WARNING, PgSqlErrorCode::ERRCODE_WARNING, message, hint);
}

/// Sends a message at the level DEBUG1.
pub fn debug(message: &str) {
    send(PgLogLevel::DEBUG1, PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION, message, None);
}

/// Whether the client or the log would get such a message.
pub fn is_debugging(_: crate::pg::backend::Backend) -> bool {
    // SAFETY: settings change only on this thread.
    unsafe { pg_sys::client_min_messages.min(pg_sys::log_min_messages) <= pg_sys::DEBUG1 as i32 }
}

fn send(level: PgLogLevel, code: PgSqlErrorCode, message: &str, hint: Option<&str>) {
    require_backend_thread();
    let c_string = |text| CString::new(for_database(text)).expect("it has no zero byte");
    let (message, hint) = (c_string(message), hint.map(c_string));
    // SAFETY: this is the backend's thread, and the closure only borrows.
    unsafe { guarded(|| ereport::emit(level, code, &message, hint.as_deref())) }
}

/// On a helper thread this panics, which the pool carries to the backend as an ordinary error.
fn require_backend_thread() {
    assert!(backend_of_this_thread().is_some(), "only the backend's thread may report");
}

/// Text that is valid in the database's encoding, and as a C string.
pub fn for_database(text: &str) -> String {
    // SAFETY: it only reads a global.
    let is_utf8 = unsafe { pg_sys::GetDatabaseEncoding() } == pg_sys::pg_enc::PG_UTF8 as i32;
    text.replace(|character: char| character == '\0' || !is_utf8 && !character.is_ascii(), "?")
}

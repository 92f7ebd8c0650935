//! Errors and warnings: the SQLSTATE of each, and its remedy in SQL's terms.

use std::ffi::{CStr, CString, c_char, c_int};

use hll_core::{Bits, Damage, Error};
use pgrx::{PgLogLevel, PgSqlErrorCode, pg_sys};

use crate::pg::guard::guarded;

// What the `ereport` macro calls.
unsafe extern "C-unwind" {
    fn errstart(level: c_int, domain: *const c_char) -> bool;
    fn errcode(code: c_int) -> c_int;
    fn errmsg_internal(format: *const c_char, ...) -> c_int;
    fn errhint(format: *const c_char, ...) -> c_int;
    fn errfinish(file: *const c_char, line: c_int, function: *const c_char);
}

pub fn raise(code: PgSqlErrorCode, message: &str, hint: Option<&str>) -> ! {
    send(PgLogLevel::ERROR, code, message, hint);
    unreachable!("an error doesn't return")
}

pub fn invalid_parameter(message: &str, hint: Option<&str>) -> ! {
    raise(PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE, message, hint)
}

pub fn unsupported(message: &str, hint: Option<&str>) -> ! {
    raise(PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED, message, hint)
}

/// Unlike the others, it makes no string.
pub fn out_of_memory() -> ! {
    emit(PgLogLevel::ERROR, PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY, c"out of memory", None);
    unreachable!("an error doesn't return")
}

pub fn saturation(bits: Bits) {
    let message = format!(
        "the count is too low: this union is too large for its {}-bit synopses",
        bits.get()
    );
    let hint = "Build the synopses again from their values, with 6 bits per bucket.";
    send(PgLogLevel::WARNING, PgSqlErrorCode::ERRCODE_WARNING, &message, Some(hint));
}

fn send(level: PgLogLevel, code: PgSqlErrorCode, message: &str, hint: Option<&str>) {
    let c_string = |text| CString::new(for_database(text)).expect("it has no zero byte");
    emit(level, code, &c_string(message), hint.map(c_string).as_deref());
}

fn emit(level: PgLogLevel, code: PgSqlErrorCode, message: &CStr, hint: Option<&CStr>) {
    // SAFETY: each format takes one C string, which PostgreSQL copies. The closure only borrows.
    unsafe {
        guarded(|| {
            if errstart(level as c_int, std::ptr::null()) {
                errcode(code as c_int);
                errmsg_internal(c"%s".as_ptr(), message.as_ptr());
                if let Some(hint) = hint {
                    errhint(c"%s".as_ptr(), hint.as_ptr());
                }
                errfinish(c"report.rs".as_ptr(), line!() as c_int, c"hll_ext".as_ptr());
            }
        });
    }
}

/// Text that is valid in the database's encoding, and as a C string.
pub fn for_database(text: &str) -> String {
    // SAFETY: it only reads a global.
    let is_utf8 = unsafe { pg_sys::GetDatabaseEncoding() } == pg_sys::pg_enc::PG_UTF8 as i32;
    text.replace(|character: char| character == '\0' || !is_utf8 && !character.is_ascii(), "?")
}

pub trait OrRaise<T> {
    /// The value, or else the error raised in PostgreSQL.
    fn or_raise(self) -> T;
}

impl<T, E: Into<Error>> OrRaise<T> for Result<T, E> {
    #[inline]
    fn or_raise(self) -> T {
        self.unwrap_or_else(|error| raise_core(&error.into()))
    }
}

#[cold]
fn raise_core(error: &Error) -> ! {
    let code = match error {
        Error::Damaged(_) => PgSqlErrorCode::ERRCODE_INVALID_BINARY_REPRESENTATION,
        _ => PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
    };
    raise(code, &error.to_string(), hint(error))
}

fn hint(error: &Error) -> Option<&'static str> {
    Some(match error {
        Error::PrecisionOutOfRange(_) => {
            "The default, 12, gives a standard error of 1.6%; each step of 2 halves it."
        }
        Error::BitsOutOfRange(_) => "The default, 6, loses nothing.",
        Error::ConfidenceOutOfRange(_) => "For a 95% interval, use 0.95.",
        Error::NoEmptyBucket => "Use the default method, auto.",
        Error::PrecisionTooLow { .. } => {
            "Leave the precision out, or give one no higher than that of any input."
        }
        Error::PrecisionUnrecorded => {
            "Give the precision it was built with, as in hll_convert(synopsis, 12), \
             hll_combine(synopsis, 12) or hll_distinct_count(synopsis, 12)."
        }
        Error::Damaged(Damage::Joined) => {
            "Use hll_merge(a, b), not a || b, for the union of two synopses."
        }
        Error::Damaged(Damage::Reserved) => "Upgrade hll_ext.",
        Error::Damaged(
            Damage::Bucket { .. } | Damage::Rank { .. } | Damage::SparsePrecision(_),
        ) => {
            "If you gave a precision, check that the synopsis was built with it. hll_is_valid finds damaged values."
        }
        Error::Damaged(_) => {
            "hll_create_synopsis makes synopses, and hll_is_valid finds damaged ones."
        }
        _ => return None,
    })
}

//! What PostgreSQL's `ereport` macro does.

use std::ffi::{CStr, c_char, c_int};

use pgrx::{PgLogLevel, PgSqlErrorCode};

unsafe extern "C-unwind" {
    fn errstart(level: c_int, domain: *const c_char) -> bool;
    fn errcode(code: c_int) -> c_int;
    fn errmsg_internal(format: *const c_char, ...) -> c_int;
    fn errhint(format: *const c_char, ...) -> c_int;
    fn errfinish(file: *const c_char, line: c_int, function: *const c_char);
}

/// # Safety
/// This is the backend's thread. An error is a long jump, which must skip nothing that needs dropping.
pub unsafe fn emit(level: PgLogLevel, code: PgSqlErrorCode, message: &CStr, hint: Option<&CStr>) {
    // SAFETY: each format takes one C string, which PostgreSQL copies.
    unsafe {
        if errstart(level as c_int, std::ptr::null()) {
            errcode(code as c_int);
            errmsg_internal(c"%s".as_ptr(), message.as_ptr());
            if let Some(hint) = hint {
                errhint(c"%s".as_ptr(), hint.as_ptr());
            }
            errfinish(c"ereport.rs".as_ptr(), line!() as c_int, c"hll_ext".as_ptr());
        }
    }
}

/// Raises the out-of-memory error, without allocating a message.
///
/// # Safety
/// As for [`emit`].
pub unsafe fn out_of_memory() {
    // SAFETY: `emit` needs just what this function's caller has promised.
    unsafe {
        emit(PgLogLevel::ERROR, PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY, c"out of memory", None)
    }
}

//! Names and other text in the database's encoding, and quoting them for SQL.
//!
//! Outside UTF-8 each byte becomes one `char`, so any text goes back to PostgreSQL as it came.

use std::ffi::{CStr, CString, c_char};

use pgrx::pg_sys;

use crate::pg::backend::Backend;
use crate::pg::server;

fn is_utf8(_: Backend) -> bool {
    // SAFETY: it only reads a global.
    unsafe { pg_sys::GetDatabaseEncoding() == pg_sys::pg_enc::PG_UTF8 as i32 }
}

pub fn decoded(backend: Backend, bytes: &[u8]) -> String {
    if is_utf8(backend) {
        String::from_utf8_lossy(bytes).into_owned()
    } else {
        bytes.iter().copied().map(char::from).collect()
    }
}

pub fn encoded(backend: Backend, text: &str) -> CString {
    let bytes = if is_utf8(backend) {
        text.as_bytes().to_vec()
    } else {
        text.chars().map(|character| u8::try_from(character).unwrap_or(b'?')).collect()
    };
    CString::new(bytes).expect("PostgreSQL's text has no zero byte")
}

/// # Safety
/// `text` is null, or a palloc'd C string that isn't used again.
pub(in crate::pg) unsafe fn taken(backend: Backend, text: *mut c_char) -> Option<String> {
    // SAFETY: the string is copied before it is freed.
    (!text.is_null()).then(|| unsafe {
        let copy = decoded(backend, CStr::from_ptr(text).to_bytes());
        server::pfree(text.cast());
        copy
    })
}

pub fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// It reads the same whatever `standard_conforming_strings` says.
pub fn literal(text: &str) -> String {
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

//! What pgrx's interface to settings lacks.

use std::ffi::{CStr, c_char};

use crate::pg::backend::Backend;

/// Makes a misspelt setting under this prefix an error. Before PostgreSQL 15, it only gives a
/// warning for those that are already set.
pub fn reserve_prefix(_: Backend, prefix: &'static CStr) {
    #[cfg(any(feature = "pg13", feature = "pg14"))]
    use EmitWarningsOnPlaceholders as MarkGUCPrefixReserved;
    // SAFETY: it takes a C string, on the backend's thread.
    unsafe { MarkGUCPrefixReserved(prefix.as_ptr()) }
}

#[cfg(any(feature = "pg13", feature = "pg14"))]
import! { guarded: fn EmitWarningsOnPlaceholders(prefix: *const c_char); }
#[cfg(not(any(feature = "pg13", feature = "pg14")))]
import! { guarded: fn MarkGUCPrefixReserved(prefix: *const c_char); }

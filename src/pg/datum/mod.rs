//! How a type's values are stored.

pub mod array;
pub mod hash;
pub mod numeric;
pub mod value;
pub mod varlena;

use std::ffi::CStr;

use pgrx::pg_sys::{self, Datum, Oid};

use crate::pg::backend::Backend;
use crate::pg::server;

import! { guarded: fn get_typlenbyval(of: Oid, len: *mut i16, by_value: *mut bool); }

/// A type's `typlen` and `typbyval`.
#[derive(Clone, Copy, PartialEq)]
pub struct Storage {
    /// In bytes; -1 if the value starts with its length, and -2 for a C string.
    pub len: i16,
    pub by_value: bool,
}

impl Storage {
    pub const BOOLEAN: Self = Self { len: 1, by_value: true };
    pub const BIGINT: Self = Self { len: 8, by_value: true };
    pub const VARLENA: Self = Self { len: -1, by_value: false };

    pub fn of(_: Backend, type_oid: Oid) -> Self {
        let (mut len, mut by_value) = (0, false);
        // SAFETY: the pointers are to locals. An unknown type raises an error.
        unsafe { get_typlenbyval(type_oid, &mut len, &mut by_value) };
        Self { len, by_value }
    }

    /// A flat copy in the current memory context.
    ///
    /// # Safety
    /// `value` is of the type that `self` describes, and this is the backend's thread.
    pub unsafe fn copy(self, value: Datum) -> Datum {
        unsafe extern "C-unwind" {
            fn datumCopy(value: Datum, by_value: bool, len: std::ffi::c_int) -> Datum;
        }
        // SAFETY: the value is stored in this way, and the closure holds nothing to drop.
        unsafe {
            crate::pg::error::guard::guarded(|| datumCopy(value, self.by_value, self.len.into()))
        }
    }

    /// The value of a signed integer type, ignoring the datum's unused upper bits.
    #[inline]
    pub fn signed(self, value: Datum) -> i64 {
        let unused = 64 - 8 * u32::from(self.len.unsigned_abs()).clamp(1, 8);
        (value.value() as i64) << unused >> unused
    }
}

/// How a type's values lie next to each other in an array.
#[derive(Clone, Copy)]
pub struct Layout {
    pub storage: Storage,
    /// In bytes.
    pub alignment: usize,
}

impl Layout {
    /// Looks the type up in the catalogs.
    pub fn of(_: Backend, type_oid: Oid) -> Self {
        let (mut len, mut by_value, mut code) = (0, false, 0);
        // SAFETY: the pointers are to locals. An unknown type raises an error.
        unsafe { server::get_typlenbyvalalign(type_oid, &mut len, &mut by_value, &mut code) };
        Self { storage: Storage { len, by_value }, alignment: alignment(code) }
    }
}

/// Rounds an offset up to a multiple of `alignment`, which is a power of two.
#[inline(always)]
pub fn align_up(offset: usize, alignment: usize) -> usize {
    (offset + alignment - 1) & !(alignment - 1)
}

/// The bytes that a code in `typalign` stands for.
pub fn alignment(code: std::ffi::c_char) -> usize {
    match code as u8 {
        pg_sys::TYPALIGN_CHAR => 1,
        pg_sys::TYPALIGN_SHORT => 2,
        pg_sys::TYPALIGN_INT => 4,
        _ => 8,
    }
}

/// A new `jsonb` from JSON text. Panics unless the text is ASCII, which every encoding reads alike.
pub fn jsonb(_: Backend, json: &CStr) -> Datum {
    const JSONB_IN: Oid = Oid::from_u32(pg_sys::F_JSONB_IN);
    assert!(json.to_bytes().is_ascii());
    // SAFETY: jsonb_in takes a C string in the database's encoding, and only reads it.
    unsafe { server::OidFunctionCall1Coll(JSONB_IN, pg_sys::InvalidOid, json.as_ptr().into()) }
}

//! How a type's values are stored, and copies of them.

pub mod array;
pub mod varlena;

use std::ffi::{CStr, c_int};

use pgrx::pg_sys::{self, Datum, Oid};

use crate::pg::backend::Backend;
use crate::pg::datum::varlena::{bytea, in_place};
use crate::pg::error::guard::guarded;
use crate::pg::server;

import! { guarded: fn get_typlenbyval(of: Oid, len: *mut i16, by_value: *mut bool); }

unsafe extern "C-unwind" {
    fn datumCopy(value: Datum, by_value: bool, len: c_int) -> Datum;
}

/// A type's `typlen` and `typbyval`.
#[derive(Clone, Copy)]
pub struct Storage {
    /// In bytes; -1 if the value starts with its length, and -2 for a C string.
    pub len: i16,
    pub by_value: bool,
}

impl Storage {
    pub fn of(_: Backend, type_oid: Oid) -> Self {
        let (mut len, mut by_value) = (0, false);
        // SAFETY: the pointers are to locals. An unknown type raises an error.
        unsafe { get_typlenbyval(type_oid, &mut len, &mut by_value) };
        Self { len, by_value }
    }

    /// The value of a signed integer type, ignoring the datum's unused upper bits.
    #[inline]
    pub fn signed(self, value: Datum) -> i64 {
        let unused = 64 - 8 * u32::from(self.len.unsigned_abs()).clamp(1, 8);
        (value.value() as i64) << unused >> unused
    }

    /// The same value, with its sign extended if it is held in the datum. Equal values of that kind
    /// then have equal datums.
    #[inline]
    pub fn widened(self, value: Datum) -> Datum {
        if self.by_value { self.signed(value).into() } else { value }
    }

    /// A flat, [widened](Self::widened) copy in the current memory context.
    ///
    /// # Safety
    /// `value` is of the type that `self` describes, and this is the backend's thread.
    pub unsafe fn copy(self, value: Datum) -> Datum {
        // SAFETY: the value has this length and way of passing, and the closure holds nothing to
        // drop.
        unsafe {
            if self.by_value { self.widened(value) } else { guarded(|| self.copy_unguarded(value)) }
        }
    }

    /// # Safety
    /// As for [`copy`](Self::copy), and the caller is inside [`guarded`].
    #[inline]
    pub unsafe fn copy_unguarded(self, value: Datum) -> Datum {
        if self.by_value {
            return self.widened(value);
        }
        // SAFETY: the value is passed by reference and has this length, as the caller promises.
        unsafe { datumCopy(value, false, self.len.into()) }
    }

    /// The bytes of a value that is passed by reference. The flag is true if they are its contents,
    /// and false if they are its compressed form or a TOAST pointer. Either way, two values with
    /// equal results are equal.
    ///
    /// # Safety
    /// `value` is of the type that `self` describes, is not an expanded object, and lives for `'a`.
    #[inline(always)]
    pub unsafe fn image<'a>(self, value: Datum) -> (&'a [u8], bool) {
        let start = value.cast_mut_ptr::<u8>();
        // SAFETY: the length is the one that the type or the value's own header gives.
        unsafe {
            match self.len {
                -1 => in_place(value).map(|bytes| (bytes, true)).unwrap_or_else(|| {
                    let len = pgrx::varlena::varsize_any(start.cast::<pg_sys::varlena>());
                    (std::slice::from_raw_parts(start, len), false)
                }),
                0.. => (std::slice::from_raw_parts(start, self.len as usize), true),
                _ => (CStr::from_ptr(start.cast()).to_bytes(), true),
            }
        }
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

/// A reusable buffer for making `bytea` values, which saves an allocation for each short one.
#[derive(Default)]
pub struct ByteaBuffer(Vec<u8>);

impl ByteaBuffer {
    /// A `bytea` of the bytes that `append` adds. It lies in this buffer or in the current memory
    /// context, and is valid until the next `write`.
    #[inline]
    pub fn write(&mut self, backend: Backend, append: impl FnOnce(&mut Vec<u8>)) -> Datum {
        self.0.clear();
        self.0.push(0);
        append(&mut self.0);
        // A one-byte header holds the whole length in its upper seven bits, and needs no alignment.
        let Ok(header) = u8::try_from(self.0.len() << 1 | 1) else {
            return bytea(backend, &self.0[1..]);
        };
        self.0[0] = header;
        self.0.as_ptr().into()
    }
}

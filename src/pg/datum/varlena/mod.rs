//! Values of variable length, which may come compressed or stored out of line.

pub mod range;

use std::ops::Deref;

use hll_core::prefetch;
use pgrx::pg_sys::{self, Datum};
use pgrx::varlena::{
    varatt_is_1b, varatt_is_1b_e, varatt_is_4b_u, varlena_to_byte_slice, varsize_1b, varsize_4b,
};

use crate::pg::backend::Backend;
use crate::pg::server;

/// A value's bytes, unless it is compressed or stored out of line. It never calls PostgreSQL.
///
/// # Safety
/// `datum` is of variable length, and lives for `'a`.
#[inline(always)]
pub unsafe fn in_place<'a>(datum: Datum) -> Option<&'a [u8]> {
    let value = datum.cast_mut_ptr::<pg_sys::varlena>();
    // SAFETY: the datum points to a header, and the header says how much may be read.
    unsafe {
        let (header_len, len) = if varatt_is_1b(value) {
            (!varatt_is_1b_e(value)).then(|| (1, varsize_1b(value)))?
        } else {
            varatt_is_4b_u(value).then(|| (pg_sys::VARHDRSZ, varsize_4b(value)))?
        };
        Some(std::slice::from_raw_parts(value.cast::<u8>().add(header_len), len - header_len))
    }
}

/// A datum that is known to be of variable length.
#[derive(Clone, Copy)]
pub struct Varlena(Datum);

impl Varlena {
    /// # Safety
    /// `datum` is of variable length, and outlives the result and all that is read from it.
    #[inline(always)]
    pub unsafe fn new(datum: Datum) -> Self {
        Self(datum)
    }

    /// The bytes, at any alignment.
    #[inline]
    pub fn packed(self) -> Detoasted {
        // SAFETY: the datum is of variable length and outlives the result, as `new` requires.
        unsafe { Detoasted::packed(self.0) }
    }

    /// No more than `limit` of the bytes, and the length of the whole.
    #[inline]
    pub fn at_most(self, limit: usize) -> (Detoasted, usize) {
        // SAFETY: the datum is of variable length and outlives the result, as `new` requires.
        unsafe { Detoasted::at_most(self.0, limit) }
    }
}

/// A value's bytes after its length word. A copy is freed on drop, so that a row of many large
/// members, or an array of them, needs room for one at a time.
pub struct Detoasted {
    value: *mut pg_sys::varlena,
    is_copy: bool,
}

impl Detoasted {
    /// The bytes at any alignment.
    ///
    /// # Safety
    /// `datum` is of variable length, and outlives the result.
    pub unsafe fn packed(datum: Datum) -> Self {
        // SAFETY: the datum is of variable length, which is all that these need.
        unsafe {
            match in_place(datum) {
                Some(_) => Self::of(datum, datum.cast_mut_ptr()),
                None => Self::of(datum, server::pg_detoast_datum_packed(datum.cast_mut_ptr())),
            }
        }
    }

    /// The value with a four-byte length word, aligned as its type demands.
    ///
    /// # Safety
    /// As for [`packed`](Self::packed).
    pub unsafe fn aligned(datum: Datum) -> Self {
        // SAFETY: the datum is of variable length, which is all that these need.
        Self::of(datum, unsafe { server::pg_detoast_datum(datum.cast_mut_ptr()) })
    }

    /// Like [`packed`](Self::packed), but fetches no more than `limit` bytes. It also gives the
    /// length of the whole.
    ///
    /// # Safety
    /// As for `packed`.
    pub unsafe fn at_most(datum: Datum, limit: usize) -> (Self, usize) {
        // SAFETY: the datum is of variable length, which is all that these need.
        unsafe {
            let len = match in_place(datum) {
                Some(bytes) => bytes.len(),
                None => server::toast_raw_datum_size(datum) - pg_sys::VARHDRSZ,
            };
            if len <= limit {
                return (Self::packed(datum), len);
            }
            (
                Self::of(
                    datum,
                    server::pg_detoast_datum_slice(datum.cast_mut_ptr(), 0, limit as i32),
                ),
                len,
            )
        }
    }

    /// # Safety
    /// `datum` is an uncompressed value that was just allocated, and nothing else uses it.
    pub unsafe fn owning(datum: Datum) -> Self {
        Self { value: datum.cast_mut_ptr(), is_copy: true }
    }

    fn of(original: Datum, value: *mut pg_sys::varlena) -> Self {
        Self { value, is_copy: value != original.cast_mut_ptr() }
    }

    /// If the value lies in a table's page, prefetches the same bytes of the next page in memory,
    /// which a scan usually reads next. A wrong guess only wastes the fetch.
    ///
    /// A core can wait for only so many cache lines at once, so each call fetches one third of
    /// them. `third` says which: 0, 1 or 2.
    #[inline]
    pub fn prefetch_next_page(&self, third: usize) {
        if !self.is_copy {
            const CACHE_LINE: usize = 64;
            let page = pg_sys::BLCKSZ as usize;
            let lines = self.len().min(page).div_ceil(CACHE_LINE);
            for line in lines * third / 3..lines * (third + 1) / 3 {
                prefetch(self.as_ptr::<u8>().wrapping_add(page + line * CACHE_LINE));
            }
        }
    }

    /// The start of the value, length word included.
    pub fn as_ptr<T>(&self) -> *mut T {
        self.value.cast()
    }
}

impl Deref for Detoasted {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the value is neither compressed nor out of line, and lives as long as `self`.
        unsafe { varlena_to_byte_slice(self.value) }
    }
}

impl Drop for Detoasted {
    fn drop(&mut self) {
        if self.is_copy {
            // SAFETY: the copy was allocated for this value alone.
            unsafe { server::pfree(self.value.cast()) }
        }
    }
}

/// A new `bytea`.
pub fn bytea(_: Backend, bytes: &[u8]) -> Datum {
    let len = pg_sys::VARHDRSZ + bytes.len();
    // SAFETY: the block has room for the length word and the bytes; palloc refuses 1 GB or more.
    unsafe {
        let value = server::palloc(len).cast::<u8>();
        pgrx::varlena::set_varsize_4b(value.cast(), len as i32);
        value.add(pg_sys::VARHDRSZ).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        value.into()
    }
}

//! An array that a function was given, read in pieces that any thread may take.

use std::slice;

use hll_core::bulk::{CHUNK_LEN, Integer};
use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::varlena::{varatt_is_1b_e, vartag_external, vartag_is_expanded};

use super::{Array, Layout, Values};
use crate::pg::call::{Call, FromCall};
use crate::pg::catalog;
use crate::pg::error::report;
use crate::pg::server;

const _: () = assert!(size_of::<Datum>() == size_of::<i64>(), "only 64-bit machines are supported");

/// An argument that is declared `anyarray`.
#[derive(Clone, Copy)]
pub struct ArrayAt<const INDEX: usize>(Call);

impl<const INDEX: usize> FromCall for ArrayAt<INDEX> {
    unsafe fn from_call(call: Call) -> Self {
        Self(call)
    }
}

impl<const INDEX: usize> ArrayAt<INDEX> {
    /// The call that it is an argument of.
    pub fn call(self) -> Call {
        self.0
    }

    /// The type of its elements, which is known even if the array is NULL.
    pub fn element_type(self) -> Oid {
        // SAFETY: it reads the catalogs, and gives InvalidOid for what isn't an array.
        let element = unsafe { server::get_base_element_type(self.0.type_of(INDEX)) };
        if element == pg_sys::InvalidOid {
            report::unsupported("could not determine the type of the array's elements", None);
        }
        element
    }

    /// The type of its elements, looking through any domains.
    pub fn base_element_type(self) -> Oid {
        catalog::base_type(self.0.backend(), self.element_type()).0
    }

    /// Reads the array in place where it can.
    ///
    /// `None` if it is NULL.
    pub fn read(&self) -> Option<InMemory<'_>> {
        // SAFETY: the layout is that of this argument's elements.
        unsafe { self.read_with(Layout::of(self.0.backend(), self.element_type())) }
    }

    /// Like [`read`](Self::read), without looking anything up.
    ///
    /// # Safety
    /// The elements have this layout.
    pub unsafe fn read_with(&self, layout: Layout) -> Option<InMemory<'_>> {
        let datum = self.0.datum(INDEX)?;
        let value = datum.cast_mut_ptr::<pg_sys::varlena>();
        // SAFETY: the argument is an array, and lasts for the call. An expanded array has a valid
        // stored form, or else `nelems` datums and, if any is NULL, as many flags.
        Some(unsafe {
            if !(varatt_is_1b_e(value) && vartag_is_expanded(vartag_external(value).into())) {
                return Some(InMemory::Flat(Array::new(datum, layout)));
            }
            let header = &*pg_sys::DatumGetEOHP(datum).cast::<pg_sys::ExpandedArrayHeader>();
            let len = header.nelems as usize;
            if !header.fvalue.is_null() {
                InMemory::Flat(Array::new(header.fvalue.into(), layout))
            } else if layout.storage.by_value && len > 0 {
                let nulls = if header.dnulls.is_null() {
                    &[]
                } else {
                    slice::from_raw_parts(header.dnulls, len)
                };
                let words = slice::from_raw_parts(header.dvalues.cast(), len);
                InMemory::Expanded(Expanded { words, nulls })
            } else {
                InMemory::Flat(Array::new(datum, layout))
            }
        })
    }
}

/// An array in one of PostgreSQL's two forms in memory. Either can be read without a copy.
pub enum InMemory<'a> {
    /// The ordinary form, as it is stored in a row.
    Flat(Array),
    Expanded(Expanded<'a>),
}

/// Elements that are passed by value, as PL/pgSQL keeps them once it has changed an array.
#[derive(Clone, Copy)]
pub struct Expanded<'a> {
    /// Each element's datum.
    words: &'a [i64],
    /// Empty if none is NULL.
    nulls: &'a [bool],
}

impl InMemory<'_> {
    /// About how much memory the elements take.
    pub fn size_in_bytes(&self) -> usize {
        match self {
            Self::Flat(array) => array.value.len(),
            Self::Expanded(array) => size_of_val(array.words),
        }
    }

    /// The elements, in pieces that each take under a millisecond to hash, unless an element is huge.
    pub fn chunks(&self) -> impl Iterator<Item = Chunk<'_>> + Send {
        let (flat, expanded) = match self {
            Self::Flat(array) => (Some(array.values().chunks()), None),
            Self::Expanded(array) => (None, Some(array.chunks())),
        };
        (flat.into_iter().flatten().map(Chunk::Flat))
            .chain(expanded.into_iter().flatten().map(Chunk::Expanded))
    }
}

impl<'a> Expanded<'a> {
    fn chunks(self) -> impl Iterator<Item = Self> + Send {
        let mut nulls = self.nulls.chunks(CHUNK_LEN);
        (self.words.chunks(CHUNK_LEN))
            .map(move |words| Self { words, nulls: nulls.next().unwrap_or_default() })
    }
}

/// A piece of an array. Reading it never calls PostgreSQL. As an iterator, it gives the elements
/// that aren't NULL.
#[derive(Clone, Copy)]
pub enum Chunk<'a> {
    Flat(Values<'a>),
    Expanded(Expanded<'a>),
}

impl<'a> Chunk<'a> {
    /// The elements as a slice of `T`, which must be their size. `None` if NULLs or padding lie
    /// between them.
    pub fn integers<T: Integer>(self) -> Option<&'a [T]> {
        match self {
            Self::Flat(values) => Some(values.integers()),
            Self::Expanded(Expanded { words, nulls }) => {
                // SAFETY: any bits are a valid integer.
                let (_, integers, _) = unsafe { words.align_to::<T>() };
                (integers.len() == words.len() && !nulls.contains(&true)).then_some(integers)
            }
        }
    }
}

impl Iterator for Chunk<'_> {
    type Item = Datum;

    #[inline]
    fn next(&mut self) -> Option<Datum> {
        match self {
            Self::Flat(values) => values.next(),
            Self::Expanded(Expanded { words, nulls }) => loop {
                let word = *words.split_off_first()?;
                if nulls.split_off_first() != Some(&true) {
                    return Some(word.into());
                }
            },
        }
    }
}

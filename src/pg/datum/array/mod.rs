//! Arrays, read in place, without copying them or building an array of datums.

mod argument;

use std::slice;

use hll_core::bulk::{CHUNK_LEN, Integer};
use pgrx::pg_sys::{self, Datum};
use pgrx::varlena::varsize_any;

pub use self::argument::{ArrayAt, Chunk, InMemory};
pub use crate::pg::datum::Layout;
use crate::pg::datum::align_up;
use crate::pg::datum::varlena::Detoasted;
use crate::pg::memory::{Palloc, collect};
use crate::pg::server;

/// An array in its stored form.
pub struct Array {
    value: Detoasted,
    layout: Layout,
}

impl Array {
    /// # Safety
    /// `datum` is an array whose elements have this layout, and outlives the result.
    pub unsafe fn new(datum: Datum, layout: Layout) -> Self {
        // SAFETY: an array is a value of variable length, and the caller keeps it alive.
        Self { value: unsafe { Detoasted::aligned(datum) }, layout }
    }

    fn header(&self) -> &pg_sys::ArrayType {
        // SAFETY: every array starts with this header. Its alignment is that of an integer.
        unsafe { &*self.value.as_ptr() }
    }

    /// The bytes from this offset on. Like `dataoffset`, it counts from the start of the length word.
    fn bytes_from(&self, offset: usize) -> &[u8] {
        &self.value[offset - pg_sys::VARHDRSZ..]
    }

    fn dimensions_end(&self) -> usize {
        size_of::<pg_sys::ArrayType>() + 8 * self.header().ndim as usize
    }

    /// Each dimension's length and lower bound.
    pub fn dimensions(&self) -> impl ExactSizeIterator<Item = (i32, i32)> {
        let count = self.header().ndim as usize;
        let words = self.bytes_from(size_of::<pg_sys::ArrayType>()).as_chunks().0;
        (0..count).map(move |index| {
            (i32::from_ne_bytes(words[index]), i32::from_ne_bytes(words[count + index]))
        })
    }

    /// The number of elements, NULLs too.
    pub fn len(&self) -> usize {
        self.dimensions().map(|(len, _)| len as usize).reduce(|all, len| all * len).unwrap_or(0)
    }

    /// A bit for each element, set unless it is NULL.
    fn presence(&self) -> Option<&[u8]> {
        (self.header().dataoffset != 0).then(|| self.bytes_from(self.dimensions_end()))
    }

    /// The elements that aren't NULL.
    pub fn values(&self) -> Values<'_> {
        let len = self.len();
        let (start, count) = match self.presence() {
            None => (self.dimensions_end(), len),
            Some(bits) => {
                let whole_bytes: usize =
                    bits[..len / 8].iter().map(|byte| byte.count_ones() as usize).sum();
                let rest = (len / 8 * 8..len).filter(|&index| is_set(bits, index)).count();
                (self.header().dataoffset as usize, whole_bytes + rest)
            }
        };
        Values { bytes: self.bytes_from(start), count, layout: self.layout }
    }

    /// All elements, NULLs too.
    pub fn elements(&self) -> impl Iterator<Item = Option<Datum>> {
        let (presence, mut values) = (self.presence(), self.values());
        (0..self.len()).map(move |index| {
            presence.is_none_or(|bits| is_set(bits, index)).then(|| values.next())?
        })
    }
}

/// A new `smallint[]`.
pub fn of_smallints(values: impl Iterator<Item = i16>, palloc: Palloc) -> Datum {
    let mut datums = collect(values.map(Datum::from), palloc);
    let (len, alignment) = (datums.len() as i32, pg_sys::TYPALIGN_SHORT as _);
    // SAFETY: there are `len` datums, and the layout is that of smallint.
    unsafe {
        server::construct_array(datums.as_mut_ptr(), len, pg_sys::INT2OID, 2, true, alignment)
            .into()
    }
}

fn is_set(bits: &[u8], index: usize) -> bool {
    bits[index / 8] >> (index % 8) & 1 != 0
}

/// A run of elements that lie end to end. Reading it never calls PostgreSQL, so any thread may.
#[derive(Clone, Copy)]
pub struct Values<'a> {
    bytes: &'a [u8],
    count: usize,
    layout: Layout,
}

impl<'a> Values<'a> {
    /// Splits the run into pieces that each take under a millisecond to hash, unless an element is huge.
    fn chunks(mut self) -> impl Iterator<Item = Self> + Send {
        std::iter::from_fn(move || {
            let start = self;
            if let Ok(len) = usize::try_from(self.layout.storage.len) {
                self.advance(self.count.min(CHUNK_LEN), len);
            } else {
                while start.bytes.len() - self.bytes.len() < 4 * CHUNK_LEN && self.next().is_some()
                {
                }
            }
            (self.count < start.count).then_some(Self { count: start.count - self.count, ..start })
        })
    }

    /// Panics unless the elements are of `T`'s size.
    fn integers<T: Integer>(&self) -> &'a [T] {
        let start = self.bytes[..self.count * size_of::<T>()].as_ptr().cast::<T>();
        assert!(
            self.layout.storage.len as usize == size_of::<T>()
                && (self.count == 0 || start.is_aligned())
        );
        // SAFETY: in bounds and aligned, as just checked, and any bits are a valid integer.
        if self.count == 0 { &[] } else { unsafe { slice::from_raw_parts(start, self.count) } }
    }

    #[inline]
    fn advance(&mut self, elements: usize, len: usize) {
        let padded = align_up(len, self.layout.alignment);
        self.bytes = self.bytes.get(elements * padded..).unwrap_or_default();
        self.count -= elements;
    }
}

impl Iterator for Values<'_> {
    type Item = Datum;

    #[inline]
    fn next(&mut self) -> Option<Datum> {
        if self.count == 0 {
            return None;
        }
        let start = self.bytes.as_ptr();
        // SAFETY: an element starts here. Of the types that vary in length, only `cstring` has no
        // length word, and arrays of it are refused before they are read.
        let len = usize::try_from(self.layout.storage.len)
            .unwrap_or_else(|_| unsafe { varsize_any(start.cast()) });
        let datum = match (self.layout.storage.by_value, &self.bytes[..len]) {
            (true, &[byte]) => byte.into(),
            (true, &[a, b]) => i16::from_ne_bytes([a, b]).into(),
            (true, &[a, b, c, d]) => i32::from_ne_bytes([a, b, c, d]).into(),
            (true, &[a, b, c, d, e, f, g, h]) => {
                i64::from_ne_bytes([a, b, c, d, e, f, g, h]).into()
            }
            _ => start.into(),
        };
        self.advance(1, len);
        Some(datum)
    }
}

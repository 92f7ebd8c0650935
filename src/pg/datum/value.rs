//! A datum together with how it is stored and how long it lives, which makes it safe to read.

use std::ffi::CStr;
use std::marker::PhantomData;

use pgrx::pg_sys::{self, Datum};
use pgrx::varlena::{varatt_is_1b, varatt_is_1b_e, varsize_any, vartag_1b_e};

use crate::pg::backend::Backend;
use crate::pg::datum::Storage;
use crate::pg::datum::varlena::{Detoasted, Varlena, in_place};
use crate::pg::memory::arena::Arena;
use crate::pg::memory::reserve;

/// A value that isn't NULL.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    /// The value with its sign extended, so that equal values have equal words, or else its address.
    word: i64,
    storage: Storage,
    lifetime: PhantomData<&'a Datum>,
}

impl<'a> Value<'a> {
    /// # Safety
    /// The datum is stored in this way and lives for `'a`, and this is the backend's thread.
    #[inline(always)]
    pub unsafe fn new(datum: Datum, storage: Storage) -> Self {
        let word = if storage.by_value { storage.signed(datum) } else { datum.value() as i64 };
        Self { word, storage, lifetime: PhantomData }
    }

    /// # Safety
    /// As for [`new`](Self::new), with what [`word`](Self::word) gave.
    #[inline(always)]
    pub unsafe fn from_word(word: i64, storage: Storage) -> Self {
        Self { word, storage, lifetime: PhantomData }
    }

    #[inline(always)]
    pub fn word(self) -> i64 {
        self.word
    }

    #[inline(always)]
    pub fn datum(self) -> Datum {
        self.word.into()
    }

    #[inline(always)]
    pub fn storage(self) -> Storage {
        self.storage
    }

    /// Panics unless the value is of variable length.
    ///
    /// # Safety
    /// Neither the result nor anything that is read from it outlives `'a`.
    #[inline(always)]
    pub unsafe fn varlena(self) -> Varlena {
        assert!(self.storage.len == -1);
        // SAFETY: it is of variable length, and lives for as long as the result is used.
        unsafe { Varlena::new(self.datum()) }
    }

    /// The bytes of a value that is passed by reference, without its length word. `None` if it is
    /// compressed, out of line, or passed by value.
    #[inline(always)]
    pub fn contents(self) -> Option<&'a [u8]> {
        match self.storage {
            // SAFETY: it is of variable length, and lives for `'a`.
            Storage { len: -1, .. } => unsafe { in_place(self.datum()) },
            Storage { by_value: true, .. } => None,
            _ => Some(self.stored_bytes()),
        }
    }

    /// Like [`contents`](Self::contents), but it fetches them if need be. Panics if the value is
    /// passed by value.
    #[inline(always)]
    pub fn with_contents<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
        match self.contents() {
            Some(bytes) => read(bytes),
            None => read(&self.fetch()),
        }
    }

    #[cold]
    fn fetch(self) -> Detoasted {
        // SAFETY: a value is made on the backend's thread, and can't be sent to another.
        unsafe { Backend::assumed() }.check_interrupts();
        // SAFETY: this type's methods only lend the result to closures.
        unsafe { self.varlena() }.packed()
    }

    /// All the bytes that a reference points to, which may be a pointer into a TOAST table.
    #[inline(always)]
    fn stored_bytes(self) -> &'a [u8] {
        assert!(!self.storage.by_value);
        let start = self.word as *const u8;
        // SAFETY: the length is the one that the type or the value's own header gives.
        unsafe {
            match self.storage.len {
                -1 => std::slice::from_raw_parts(start, varsize_any(start.cast())),
                len @ 0.. => std::slice::from_raw_parts(start, len as usize),
                _ => CStr::from_ptr(start.cast()).to_bytes_with_nul(),
            }
        }
    }

    /// Hands `read` bytes of a reference that stand for the value wherever they are copied to.
    #[inline(always)]
    fn with_flat_bytes<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
        let header = self.word as *const pg_sys::varlena;
        // SAFETY: a value of variable length starts with a header, which says what follows.
        let points_into_memory = self.storage.len == -1
            && unsafe {
                varatt_is_1b_e(header)
                    && u32::from(vartag_1b_e(header)) != pg_sys::vartag_external::VARTAG_ONDISK
            };
        if !points_into_memory {
            return read(self.stored_bytes());
        }
        let flat = self.fetch();
        read(Self { word: flat.as_ptr::<u8>() as i64, ..self }.stored_bytes())
    }

    /// About how many bytes a copy takes.
    #[inline]
    pub fn size(self) -> usize {
        if self.storage.by_value { 8 } else { self.stored_bytes().len() }
    }

    /// The word of a copy, which is valid until the arena is cleared.
    #[inline(always)]
    pub fn copy_to(self, arena: &mut Arena) -> i64 {
        if self.storage.by_value {
            return self.word;
        }
        self.with_flat_bytes(|bytes| place(bytes, self.storage, arena))
    }

    /// Appends the value, for [`decode`] in this query.
    #[inline(always)]
    pub fn encode(self, output: &mut Vec<u8>) {
        match self.storage {
            Storage { by_value: true, len: 8 } => append(output, &self.word.to_ne_bytes()),
            Storage { by_value: true, .. } => append(output, &(self.word as i32).to_ne_bytes()),
            _ => self.with_flat_bytes(|bytes| {
                append(output, &(bytes.len() as u32).to_ne_bytes());
                append(output, bytes);
            }),
        }
    }
}

#[inline(always)]
fn append(output: &mut Vec<u8>, bytes: &[u8]) {
    reserve(output, bytes.len());
    output.extend_from_slice(bytes);
}

/// Takes what [`Value::encode`] wrote off the front of `input`, and gives the word of a copy that is
/// valid until the arena is cleared. Panics if the input is too short.
#[inline(always)]
pub fn decode(input: &mut &[u8], storage: Storage, arena: &mut Arena) -> i64 {
    #[inline(always)]
    fn take<const N: usize>(input: &mut &[u8]) -> [u8; N] {
        let (first, rest) = input.split_first_chunk().expect("the value is whole");
        *input = rest;
        *first
    }
    match storage {
        Storage { by_value: true, len: 8 } => i64::from_ne_bytes(take(input)),
        Storage { by_value: true, .. } => i32::from_ne_bytes(take(input)).into(),
        _ => {
            let len = u32::from_ne_bytes(take(input)) as usize;
            place(input.split_off(..len).expect("the value is whole"), storage, arena)
        }
    }
}

/// The word of a new `bytea`, which is valid until the arena is cleared.
#[inline]
pub fn bytea_in(contents: &[u8], arena: &mut Arena) -> i64 {
    let len = pg_sys::VARHDRSZ + contents.len();
    assert!(len < 1 << 30, "a bytea is under 1 GB");
    let start = arena.allocate(len, 4);
    // SAFETY: the block is aligned, and has room for the length word and the contents.
    unsafe {
        pgrx::varlena::set_varsize_4b(start.cast(), len as i32);
        start.add(pg_sys::VARHDRSZ).copy_from_nonoverlapping(contents.as_ptr(), contents.len());
    }
    start as i64
}

#[inline(always)]
fn place(bytes: &[u8], storage: Storage, arena: &mut Arena) -> i64 {
    // SAFETY: the test reads one byte, which the slice has. The new block has room for all of them.
    unsafe {
        let is_packed =
            storage.len == -1 && !bytes.is_empty() && varatt_is_1b(bytes.as_ptr().cast());
        let start = arena.allocate(bytes.len(), if is_packed { 1 } else { 8 });
        start.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        start as i64
    }
}

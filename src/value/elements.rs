//! Hashing the elements of an array argument, on any thread if their type allows it.

use hll_core::{Sketch, ValueKind, hash, is_synopsis};
use pgrx::pg_sys;

use super::{Hashed, Plain, ValueHasher};
use crate::pg::backend::Backend;
use crate::pg::datum::array::{ArrayAt, Chunk, InMemory, Layout};
use crate::pg::datum::varlena::in_place;

/// How to hash the elements of an argument. Keep it at the call site that it was made for.
pub struct ElementHasher<const INDEX: usize> {
    hasher: ValueHasher,
    layout: Layout,
    /// `None` if hashing needs PostgreSQL, which only the backend's thread may call.
    on_any_thread: Option<ThreadSafe>,
}

/// The types that can be hashed without PostgreSQL.
#[derive(Clone, Copy)]
enum ThreadSafe {
    Plain(Plain),
    /// It may be a synopsis, which is refused.
    Bytea,
    /// A value that postgresql-hll's function has hashed already. It isn't hashed again.
    Murmur3,
}

impl<const INDEX: usize> ElementHasher<INDEX> {
    /// Refuses a type that can't be hashed, even if the array is NULL.
    pub fn new(array: ArrayAt<INDEX>) -> Self {
        let (call, element) = (array.call(), array.element_type());
        let hasher = ValueHasher::new(call.backend(), element, call.collation());
        let on_any_thread = if hasher.kind() == ValueKind::Murmur3 {
            Some(ThreadSafe::Murmur3)
        } else if array.base_element_type() == pg_sys::BYTEAOID {
            Some(ThreadSafe::Bytea)
        } else {
            hasher.plain().map(ThreadSafe::Plain)
        };
        Self { hasher, layout: Layout::of(call.backend(), element), on_any_thread }
    }

    /// What the elements are.
    pub fn kind(&self) -> ValueKind {
        self.hasher.kind()
    }

    /// `None` if the array is NULL.
    pub fn read<'a>(&'a mut self, array: &'a ArrayAt<INDEX>) -> Option<Elements<'a>> {
        // SAFETY: an argument has the same type in every call from one site.
        let array = unsafe { array.read_with(self.layout) }?;
        Some(Elements { array, hasher: &mut self.hasher, on_any_thread: self.on_any_thread })
    }
}

/// An array, together with the way to hash its elements.
pub struct Elements<'a> {
    array: InMemory<'a>,
    hasher: &'a mut ValueHasher,
    on_any_thread: Option<ThreadSafe>,
}

impl Elements<'_> {
    /// About how much memory they take.
    pub fn size_in_bytes(&self) -> usize {
        self.array.size_in_bytes()
    }

    /// The array in pieces that any thread may hash, or `None` if its type needs PostgreSQL.
    pub fn pieces(&self) -> Option<impl Iterator<Item = Piece<'_>> + Send> {
        let of = self.on_any_thread?;
        Some(self.array.chunks().map(move |chunk| Piece { chunk, of }))
    }

    /// The hash of each element that isn't NULL, whatever the type.
    pub fn hashes(&mut self, backend: Backend) -> impl Iterator<Item = Hashed> {
        let hasher = &mut *self.hasher;
        // SAFETY: the hasher was made for the type of this array's elements.
        self.array.chunks().flatten().map(move |datum| unsafe { hasher.hash(backend, datum) })
    }
}

/// Some of an array's elements, together with their type.
pub struct Piece<'a> {
    chunk: Chunk<'a>,
    of: ThreadSafe,
}

impl Piece<'_> {
    /// Inserts the elements into a sketch of their kind, and says whether any is a synopsis.
    pub fn insert_into(self, sketch: &mut Sketch) -> bool {
        const NOT_TOASTED: &str = "an array's elements are never toasted";
        let Self { chunk, of } = self;
        let mut has_synopsis = false;
        match of {
            ThreadSafe::Plain(Plain::Int8) if let Some(integers) = chunk.integers::<i64>() => {
                sketch.insert_integers(integers);
            }
            ThreadSafe::Plain(Plain::Int4) if let Some(integers) = chunk.integers::<i32>() => {
                sketch.insert_integers(integers);
            }
            ThreadSafe::Plain(plain) => chunk.for_each(|datum| {
                // SAFETY: the elements are of this type.
                sketch.insert(unsafe { plain.hash_in_place(datum) }.expect(NOT_TOASTED));
            }),
            ThreadSafe::Bytea => chunk.for_each(|datum| {
                // SAFETY: a bytea is of variable length, and lasts as long as its array.
                let bytes = unsafe { in_place(datum) }.expect(NOT_TOASTED);
                has_synopsis = has_synopsis || is_synopsis(bytes);
                sketch.insert(hash::bytes(bytes));
            }),
            ThreadSafe::Murmur3 => insert_murmur3(sketch, chunk),
        }
        has_synopsis
    }
}

/// A sketch takes hashes much faster in batches than one at a time.
fn insert_murmur3(sketch: &mut Sketch, mut hashes: Chunk) {
    let mut batch = [0; 512];
    loop {
        let slots = batch.iter_mut().zip(&mut hashes);
        let len = slots.map(|(slot, hash)| *slot = hash.value() as u64).count();
        if len == 0 {
            return;
        }
        sketch.insert_hashes(&batch[..len]);
    }
}

//! From a value of any type to its hash. docs/hashing.md is the specification.

mod counted;
pub mod elements;
mod jsonb;
mod kind;
mod plain;
mod refusal;
mod resolve;
mod row;
mod search;
mod text;

use hll_core::canonical::{self, Sequence};
use pgrx::pg_sys::Datum;

pub use self::counted::{ArgumentHasher, Hashed, ValueHasher};
pub use self::plain::Plain;
pub use self::resolve::can_count;
use self::row::RowHasher;
use self::text::Encoding;
use crate::pg::backend::Backend;
use crate::pg::catalog::RangeType;
pub use crate::pg::catalog::type_name;
use crate::pg::datum::array::{Array, Layout};
use crate::pg::datum::varlena::Detoasted;
use crate::pg::datum::varlena::range::{self, Bounds};

/// How to hash one type, worked out once for a query. What is to be counted goes through a
/// [`ValueHasher`], which also knows the kind of value.
pub enum Hasher {
    Plain(Plain),
    /// A value that postgresql-hll's function has hashed already. It isn't hashed again.
    Murmur3,
    /// `text`, `char(n)` or `name` that isn't UTF-8 yet.
    Converted(text::Form, Encoding),
    Citext(Encoding),
    Enum(Encoding),
    Jsonb(Encoding),
    SearchDocument(Encoding),
    SearchQuery(Encoding),
    Array(Layout, Box<Hasher>),
    Range(RangeType, Box<Hasher>),
    Multirange(RangeType, Box<Hasher>),
    Row(RowHasher),
}

impl Hasher {
    /// # Safety
    /// `datum` is of the type that this was resolved for.
    pub unsafe fn hash(&mut self, backend: Backend, datum: Datum) -> u64 {
        // SAFETY: each variant was chosen for the type that its arm reads, and each inner hasher for
        // that type's members. Only a value of variable length can't be hashed in place.
        unsafe {
            match self {
                Self::Plain(plain) => plain.hash_in_place(datum).unwrap_or_else(|| {
                    let whole = Detoasted::packed(datum);
                    plain.hash_in_place(whole.as_ptr::<u8>().into()).expect("it is detoasted")
                }),
                Self::Murmur3 => datum.value() as u64,
                Self::Converted(form, encoding) => encoding.hash_datum(*form, datum),
                Self::Citext(encoding) => encoding.hash_lowered(datum),
                Self::Enum(encoding) => encoding.hash_label(datum),
                Self::Jsonb(encoding) => jsonb::hash(backend, datum, *encoding),
                Self::SearchDocument(encoding) => search::hash_document(backend, datum, *encoding),
                Self::SearchQuery(encoding) => search::hash_query(backend, datum, *encoding),
                Self::Array(layout, element) => {
                    element.hash_array(backend, &Array::new(datum, *layout))
                }
                Self::Range(of, bound) => {
                    range::with_bounds(datum, *of, |bounds| bound.hash_range(backend, bounds))
                }
                Self::Multirange(of, bound) => {
                    let mut sequence = Sequence::multirange();
                    range::for_each_in_multirange(datum, *of, |bounds| {
                        sequence.push(Some(bound.hash_range(backend, Some(bounds))));
                    });
                    sequence.finish()
                }
                Self::Row(row) => row.hash(backend, datum),
            }
        }
    }

    /// # Safety
    /// The array's elements are of the type that this was resolved for.
    unsafe fn hash_array(&mut self, backend: Backend, array: &Array) -> u64 {
        backend.check_stack_depth();
        let mut sequence = Sequence::array(array.dimensions());
        for element in array.elements() {
            backend.check_interrupts();
            // SAFETY: this is the elements' hasher.
            sequence.push(element.map(|datum| unsafe { self.hash(backend, datum) }));
        }
        sequence.finish()
    }

    /// # Safety
    /// The bounds are of the type that this was resolved for.
    unsafe fn hash_range(&mut self, backend: Backend, bounds: Option<Bounds>) -> u64 {
        backend.check_stack_depth();
        backend.check_interrupts();
        // SAFETY: this is the bounds' hasher.
        let mut hash = |datum| unsafe { self.hash(backend, datum) };
        canonical::range(bounds.map(|bounds| bounds.map(|bound| bound.map(&mut hash))))
    }
}

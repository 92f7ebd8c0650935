//! From a value of any type to its hash. docs/hashing.md is the specification.

mod jsonb;
mod plain;
mod resolve;
mod row;
mod text;

use allocator_api2::boxed::Box;
use hll_core::canonical::Sequence;
use pgrx::pg_sys::Datum;

pub use self::plain::Plain;
pub use self::resolve::type_name;
use self::row::RowHasher;
use self::text::Encoding;
use crate::pg::array::{Array, Layout};
use crate::pg::call::Call;
use crate::pg::check_interrupts;
use crate::pg::server;
use crate::pg::varlena::Detoasted;

/// How to hash one type, worked out once for a query.
// A tag of its own makes the test for the common types a single comparison.
#[repr(u8)]
pub enum Hasher {
    Plain(Plain),
    /// `text`, `char(n)` or `name` that isn't UTF-8 yet.
    Converted(text::Form, Encoding),
    Citext(Encoding),
    Enum(Encoding),
    Jsonb(Encoding),
    Array(Layout, Box<Hasher>),
    Row(RowHasher),
}

impl Hasher {
    /// The hash of a polymorphic argument, or `None` if it is NULL. A type that can't be hashed is
    /// refused either way.
    ///
    /// # Safety
    /// The function keeps nothing else in its [site](Call::site), and always passes the same `index`.
    #[inline]
    pub unsafe fn hash_argument(call: Call, index: usize) -> Option<u64> {
        // SAFETY: by the contract, and the hasher is for this argument's type.
        unsafe {
            let hasher = call.site(|| Self::resolve(call.type_of(index), call.collation()));
            call.datum(index).map(|datum| hasher.hash(datum))
        }
    }

    /// # Safety
    /// `datum` is of the type that this was resolved for.
    pub unsafe fn hash(&mut self, datum: Datum) -> u64 {
        // SAFETY: by the contract. Only a value of variable length can't be hashed in place.
        unsafe {
            match self {
                Self::Plain(plain) => plain.hash_in_place(datum).unwrap_or_else(|| {
                    let whole = Detoasted::packed(datum);
                    plain.hash_in_place(whole.as_ptr::<u8>().into()).expect("it is detoasted")
                }),
                Self::Converted(form, encoding) => encoding.hash_datum(*form, datum),
                Self::Citext(encoding) => encoding.hash_lowered(datum),
                Self::Enum(encoding) => encoding.hash_label(datum),
                Self::Jsonb(encoding) => jsonb::hash(datum, *encoding),
                Self::Array(layout, element) => element.hash_array(&Array::new(datum, *layout)),
                Self::Row(row) => row.hash(datum),
            }
        }
    }

    /// # Safety
    /// The array's elements are of the type that this was resolved for.
    unsafe fn hash_array(&mut self, array: &Array) -> u64 {
        check_stack_depth();
        let mut sequence = Sequence::array(array.dimensions());
        for element in array.elements() {
            check_interrupts();
            // SAFETY: by the contract.
            sequence.push(element.map(|datum| unsafe { self.hash(datum) }));
        }
        sequence.finish()
    }
}

fn check_stack_depth() {
    // SAFETY: it has no precondition, and raises an error if the stack is too deep.
    unsafe { server::check_stack_depth() }
}

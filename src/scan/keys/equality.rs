//! Hashing and comparing the values of one key.

use hll_core::hash;
use pgrx::pg_sys::Oid;

use crate::pg::catalog::lookup::{equality_functions, is_bytewise_equality};
use crate::pg::datum::value::Value;
use crate::pg::executor::evaluate::Environment;
use crate::pg::executor::function::Function;
use crate::pg::memory::context::Scratch;
use crate::scan::batch::same_bytes;

/// When two values of a key are equal.
pub enum Equality<'q> {
    /// Just when their bytes are.
    Bytewise,
    /// When their type says so, as it does of 1.0 and 1.00.
    OfType(Box<TypeEquality<'q>>),
}

pub struct TypeEquality<'q> {
    equal: Function<'q>,
    hash: Function<'q>,
    scratch: Scratch<'q>,
    /// The hashes of some recent short values, each beside its [`short_image`].
    known: [(u128, u64); 256],
}

impl<'q> Equality<'q> {
    /// The equality of an operator that can hash.
    ///
    /// # Safety
    /// It will be given only values of the operator's type.
    pub unsafe fn of(operator: Oid, collation: Oid, environment: &Environment<'q>) -> Self {
        let (memory, scratch) = (environment.memory, environment.scratch());
        if is_bytewise_equality(memory.backend(), operator, collation) {
            return Self::Bytewise;
        }
        let (equal, hash) = equality_functions(memory.backend(), operator);
        let (equal, hash) =
            (Function::new(equal, 2, collation, memory), Function::new(hash, 1, collation, memory));
        Self::OfType(Box::new(TypeEquality { equal, hash, scratch, known: [(0, 0); 256] }))
    }

    /// A word that is the same for equal values.
    #[inline(always)]
    pub fn digest(&mut self, value: Value) -> u64 {
        match self {
            Self::Bytewise if value.storage().by_value => value.word() as u64,
            Self::Bytewise => value.with_contents(digest_of_bytes),
            Self::OfType(equality) => equality.digest(value),
        }
    }

    #[inline(always)]
    pub fn holds(&self, a: Value, b: Value) -> bool {
        let have_same_bytes = match (a.contents(), b.contents()) {
            (Some(a), Some(b)) => same_bytes(a, b),
            _ => a.word() == b.word(),
        };
        have_same_bytes || self.holds_despite_bytes(a, b)
    }

    #[inline(never)]
    fn holds_despite_bytes(&self, a: Value, b: Value) -> bool {
        match self {
            Self::Bytewise => {
                !a.storage().by_value && a.with_contents(|a| b.with_contents(|b| a == b))
            }
            Self::OfType(equality) => equality.scratch.with(|| {
                // SAFETY: the values are of the operator's type, as `of` requires.
                let truth = unsafe { equality.equal.call([Some(a.datum()), Some(b.datum())]) };
                truth.is_some_and(|truth| truth.value() as u8 != 0)
            }),
        }
    }
}

impl TypeEquality<'_> {
    #[inline(never)]
    fn digest(&mut self, value: Value) -> u64 {
        let image = short_image(value);
        let place =
            image.map(|image| super::mix(image as u64, (image >> 64) as u64) as usize >> 56);
        if let Some((_, digest)) =
            place.map(|place| self.known[place]).filter(|known| Some(known.0) == image)
        {
            return digest;
        }
        // SAFETY: the value is of the operator's type, as `Equality::of` requires.
        let hash = self.scratch.with(|| unsafe { self.hash.call([Some(value.datum())]) });
        let digest = hash.map_or(0, |hash| (hash.value() as u32).into());
        if let Some((image, place)) = image.zip(place) {
            self.known[place] = (image, digest);
        }
        digest
    }
}

/// A value of up to 15 bytes, with its length. It is never 0.
fn short_image(value: Value) -> Option<u128> {
    if value.storage().by_value {
        return Some(u128::from(value.word() as u64) | 1 << 127);
    }
    let (contents, mut image) = (value.contents().filter(|contents| contents.len() < 16)?, [0; 16]);
    image[..contents.len()].copy_from_slice(contents);
    image[15] = contents.len() as u8 + 1;
    Some(u128::from_le_bytes(image))
}

/// Short strings are taken as numbers, since the digest is mixed later anyway.
#[inline(always)]
fn digest_of_bytes(bytes: &[u8]) -> u64 {
    let len = bytes.len();
    match (bytes, bytes.first_chunk().zip(bytes.last_chunk())) {
        (_, Some((&first, &last))) if len <= 8 => {
            (u64::from(u32::from_le_bytes(first)) << 32 | u64::from(u32::from_le_bytes(last)))
                ^ len as u64
        }
        ([first, ..], None) => {
            u64::from_le_bytes([*first, bytes[len / 2], bytes[len - 1], len as u8, 0, 0, 0, 0])
        }
        _ => hash::bytes(bytes),
    }
}

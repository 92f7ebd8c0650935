//! Hashing a value that is to be counted, as opposed to a member of one. Only here does it matter
//! that a value is hashed already, or that it is a synopsis given by mistake.

use hll_core::{EMPTY_SYNOPSIS, Error, ValueKind, hash, is_synopsis};
use pgrx::pg_sys::{self, Datum, Oid};

use super::{Hasher, Plain};
use crate::hints::OrRaise;
use crate::pg::backend::Backend;
use crate::pg::call::Call;
use crate::pg::catalog;
use crate::pg::datum::varlena::{Detoasted, in_place};

/// A value on its way into a sketch.
#[derive(Clone, Copy)]
pub struct Hashed {
    /// The hash function's own result, not yet [oriented](Self::oriented).
    pub hash: u64,
    pub kind: ValueKind,
}

impl Hashed {
    /// The hash in the order of bits that a sketch reads.
    #[inline(always)]
    pub fn oriented(self) -> u64 {
        self.kind.orient(self.hash)
    }
}

/// How to hash the values of one column or argument, worked out once for a query.
pub struct ValueHasher {
    plain: Option<Plain>,
    is_bytea: bool,
    kind: ValueKind,
    general: Hasher,
}

impl ValueHasher {
    /// Raises an error for a type that can't be hashed.
    pub fn new(backend: Backend, declared: Oid, collation: Oid) -> Self {
        let general = Hasher::resolve(backend, declared, collation);
        let base = catalog::base_type(backend, declared).0;
        let is_bytea = base == pg_sys::BYTEAOID;
        let plain = match general {
            Hasher::Plain(plain) if !is_bytea => Some(plain),
            _ => None,
        };
        Self { plain, is_bytea, kind: general.kind(base), general }
    }

    /// What the values are.
    pub fn kind(&self) -> ValueKind {
        self.kind
    }

    /// For loops over many values: the type, if its hashes can go straight into a sketch.
    /// That leaves out `bytea`, which may be a synopsis, and values that are hashed already.
    #[inline(always)]
    pub fn plain(&self) -> Option<Plain> {
        self.plain
    }

    /// Raises an error if the value is a synopsis.
    ///
    /// # Safety
    /// `datum` is of the type that this was made for.
    #[inline]
    pub unsafe fn hash(&mut self, backend: Backend, datum: Datum) -> Hashed {
        // SAFETY: the flag and the hasher both describe the datum's type.
        let hash = unsafe {
            if self.is_bytea {
                let bytes = Detoasted::packed(datum);
                if is_synopsis(&bytes) {
                    return Err(Error::SynopsisAsValue).or_raise();
                }
                hash::bytes(&bytes)
            } else {
                self.general.hash(backend, datum)
            }
        };
        Hashed { hash, kind: self.kind }
    }

    /// The [oriented](Hashed::oriented) hash of a value of one of the commonest types, if the value
    /// can be read in place and is no synopsis. It neither panics nor calls PostgreSQL.
    ///
    /// # Safety
    /// `datum` is of the type that this was made for.
    #[inline(always)]
    pub unsafe fn hash_quickly(&self, datum: Datum) -> Option<u64> {
        // SAFETY: both take the type that this was made for.
        unsafe {
            match self.plain() {
                Some(plain) => plain.hash_quickly(datum),
                None => self.hash_special_quickly(datum),
            }
        }
    }

    /// Kept out of line, so that the plain types need few registers.
    ///
    /// # Safety
    /// `datum` is of the type that this was made for.
    #[inline(never)]
    unsafe fn hash_special_quickly(&self, datum: Datum) -> Option<u64> {
        if self.is_bytea {
            // SAFETY: a bytea is of variable length.
            return unsafe { in_place(datum) }
                .filter(|bytes| !may_be_synopsis(bytes))
                .map(hash::bytes);
        }
        (self.kind() == ValueKind::Murmur3).then(|| ValueKind::Murmur3.orient(datum.value() as u64))
    }
}

/// Every synopsis starts with the same two bytes.
#[inline(always)]
fn may_be_synopsis(bytes: &[u8]) -> bool {
    bytes.first_chunk::<2>() == EMPTY_SYNOPSIS.first_chunk()
}

/// The hasher of a function's polymorphic argument, kept at the call site that it was made for.
pub struct ArgumentHasher<const INDEX: usize>(ValueHasher);

impl<const INDEX: usize> ArgumentHasher<INDEX> {
    /// Refuses a type that can't be hashed, even if the argument is NULL.
    pub fn new(call: Call) -> Self {
        Self(ValueHasher::new(call.backend(), call.type_of(INDEX), call.collation()))
    }

    /// What the values are.
    pub fn kind(&self) -> ValueKind {
        self.0.kind()
    }

    /// `None` if the argument is NULL.
    #[inline]
    pub fn hash(&mut self, call: Call) -> Option<Hashed> {
        // SAFETY: an argument has the same type in every call from one site.
        call.datum(INDEX).map(|datum| unsafe { self.0.hash(call.backend(), datum) })
    }

    /// For a value that isn't to be counted. `None` if the argument is NULL.
    #[inline]
    pub fn hash_even_a_synopsis(&mut self, call: Call) -> Option<u64> {
        // SAFETY: an argument has the same type in every call from one site.
        call.datum(INDEX).map(|datum| unsafe { self.0.general.hash(call.backend(), datum) })
    }

    /// See [`ValueHasher::hash_quickly`].
    #[inline(always)]
    pub fn hash_quickly(&self, call: Call) -> Option<u64> {
        // SAFETY: an argument has the same type in every call from one site.
        unsafe { self.0.hash_quickly(call.datum(INDEX)?) }
    }
}

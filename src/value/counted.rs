//! Hashing a value that is to be counted, as opposed to a member of one. Only here does it matter
//! that a value is hashed already, or that it is a synopsis given by mistake.

use hll_core::{EMPTY_SYNOPSIS, HashKind, Synopsis, hash};
use pgrx::pg_sys::{self, Datum, Oid};

use super::{Hasher, Plain};
use crate::pg::backend::Backend;
use crate::pg::call::Call;
use crate::pg::catalog;
use crate::pg::datum::varlena::{Detoasted, in_place};

/// A value on its way into a sketch.
#[derive(Clone, Copy)]
pub struct Hashed {
    /// The hash function's own result, not yet [oriented](Self::oriented).
    pub hash: u64,
    pub kind: HashKind,
    /// The value is a synopsis, so the user probably meant to count the values inside it.
    pub is_synopsis: bool,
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
    general: Hasher,
}

impl ValueHasher {
    /// Raises an error for a type that can't be hashed.
    pub fn new(backend: Backend, declared: Oid, collation: Oid) -> Self {
        let general = Hasher::resolve(backend, declared, collation);
        let is_bytea = matches!(general, Hasher::Plain(Plain::Bytes))
            && catalog::base_type(backend, declared).0 == pg_sys::BYTEAOID;
        let plain = match general {
            Hasher::Plain(plain) if !is_bytea => Some(plain),
            _ => None,
        };
        Self { plain, is_bytea, general }
    }

    /// The kind of hash that the values give.
    pub fn kind(&self) -> HashKind {
        if matches!(self.general, Hasher::Murmur3) { HashKind::Murmur3 } else { HashKind::Native }
    }

    /// For loops over many values: the type, if its hashes can go straight into a native sketch.
    /// That leaves out `bytea`, which may be a synopsis, and values that are hashed already.
    #[inline(always)]
    pub fn plain(&self) -> Option<Plain> {
        self.plain
    }

    /// # Safety
    /// `datum` is of the type that this was made for.
    #[inline]
    pub unsafe fn hash(&mut self, backend: Backend, datum: Datum) -> Hashed {
        // SAFETY: the flag and the hasher both describe the datum's type.
        let (hash, is_synopsis) = unsafe {
            if self.is_bytea {
                let bytes = Detoasted::packed(datum);
                (hash::bytes(&bytes), may_be_synopsis(&bytes) && Synopsis::parse(&bytes).is_ok())
            } else {
                (self.general.hash(backend, datum), false)
            }
        };
        Hashed { hash, kind: self.kind(), is_synopsis }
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
        (self.kind() == HashKind::Murmur3).then(|| HashKind::Murmur3.orient(datum.value() as u64))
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

    /// The kind of hash that the values give.
    pub fn kind(&self) -> HashKind {
        self.0.kind()
    }

    /// `None` if the argument is NULL.
    #[inline]
    pub fn hash(&mut self, call: Call) -> Option<Hashed> {
        // SAFETY: an argument has the same type in every call from one site.
        call.datum(INDEX).map(|datum| unsafe { self.0.hash(call.backend(), datum) })
    }

    /// See [`ValueHasher::hash_quickly`].
    #[inline(always)]
    pub fn hash_quickly(&self, call: Call) -> Option<u64> {
        // SAFETY: an argument has the same type in every call from one site.
        unsafe { self.0.hash_quickly(call.datum(INDEX)?) }
    }
}

//! `hll_murmur3`. Like `hll_hash_any`, it hashes a value's stored bytes, and looks only at its type's
//! length. So equal values may hash differently, as `1::integer` and `1::bigint` do.

use std::ffi::CStr;

use hll_core::hash::{murmur3, murmur3_of_word};
use pgrx::pg_sys::{self, Datum, InvalidOid, Oid};

use crate::pg::backend::Backend;
use crate::pg::call::{Call, CallSite};
use crate::pg::catalog;
use crate::pg::datum::Storage;
use crate::pg::datum::varlena::{Detoasted, in_place};
use crate::pg::error::report;
use crate::pg::server;

import! { guarded:
    fn getTypeBinaryOutputInfo(of: Oid, send: *mut Oid, is_varlena: *mut bool);
}

export!(hll_ext_murmur3 = hash_value, quick = hash_value_quickly);

/// How to hash a type whose hash follows from its stored bytes, with no call to PostgreSQL.
#[derive(Clone, Copy, PartialEq)]
enum PlainMurmur3 {
    EightBytes,
    FourBytes,
    TwoBytes,
    OneByte,
    Varlena,
    Uuid,
    Name,
}

impl PlainMurmur3 {
    /// `None` if the type's values have to go through its send function.
    fn of(backend: Backend, declared: Oid) -> Option<Self> {
        let base = catalog::base_type(backend, declared).0;
        let Storage { len, by_value } = Storage::of(backend, base);
        Some(match (base, (len, by_value)) {
            (_, (8, true)) => Self::EightBytes,
            (_, (4, true)) => Self::FourBytes,
            (_, (2, true)) => Self::TwoBytes,
            (_, (1, true)) => Self::OneByte,
            (_, (-1, _)) => Self::Varlena,
            // The send functions of these two give their stored bytes. That of `name` would convert
            // them to the client's encoding, which must not change an immutable result.
            (pg_sys::UUIDOID, _) => Self::Uuid,
            (pg_sys::NAMEOID, _) => Self::Name,
            _ => return None,
        })
    }

    /// The hash as `hll_murmur3_hash` holds it, or `None` if the value is compressed or stored out of
    /// line. It neither panics nor calls PostgreSQL.
    ///
    /// # Safety
    /// `datum` is of the type that this was made for.
    #[inline(always)]
    unsafe fn hash_in_place(self, datum: Datum, seed: i32) -> Option<u64> {
        let (word, seed) = (datum.value() as u64, seed as u32);
        // SAFETY: the datum is of the type whose stored form each arm reads.
        Some(unsafe {
            match self {
                Self::EightBytes => murmur3_of_word(word, 8, seed),
                Self::FourBytes => murmur3_of_word(word, 4, seed),
                Self::TwoBytes => murmur3_of_word(word, 2, seed),
                Self::OneByte => murmur3_of_word(word, 1, seed),
                Self::Varlena => murmur3(in_place(datum)?, seed),
                Self::Uuid => murmur3(&*datum.cast_mut_ptr::<[u8; 16]>(), seed),
                Self::Name => murmur3(CStr::from_ptr(datum.cast_mut_ptr()).to_bytes(), seed),
            }
        })
    }

    /// Like [`hash_in_place`](Self::hash_in_place), but it fetches a value that isn't in place.
    ///
    /// # Safety
    /// `datum` is of the type that this was made for.
    #[inline]
    unsafe fn hash(self, _: Backend, datum: Datum, seed: i32) -> u64 {
        // SAFETY: the datum is of this type, and only one of variable length can be out of place.
        unsafe {
            self.hash_in_place(datum, seed)
                .unwrap_or_else(|| murmur3(&Detoasted::packed(datum), seed as u32))
        }
    }
}

/// How to hash the argument at one call site.
#[derive(Clone, Copy)]
enum Method {
    Plain(PlainMurmur3),
    /// Hash what this send function makes of it.
    Sent(Oid),
}

impl Method {
    fn of_argument(call: Call) -> Self {
        let declared = call.type_of(0);
        if declared == InvalidOid {
            report::unsupported("could not determine the type of the value to hash", None);
        }
        PlainMurmur3::of(call.backend(), declared).map_or_else(|| Self::sent(declared), Self::Plain)
    }

    fn sent(declared: Oid) -> Self {
        let (mut send, mut is_varlena) = (InvalidOid, false);
        // SAFETY: the pointers are to locals. A type with no send function raises an error.
        unsafe { getTypeBinaryOutputInfo(declared, &mut send, &mut is_varlena) };
        Self::Sent(send)
    }
}

#[inline(always)]
fn hash_value_quickly(call: Call, mut site: CallSite<Method>) -> Option<Datum> {
    let Method::Plain(plain) = *site.get()? else { return None };
    // SAFETY: an argument has the same type in every call from one site.
    unsafe { plain.hash_in_place(call.datum(0)?, call.integer(1)?) }.map(Datum::from)
}

fn hash_value(call: Call, mut site: CallSite<Method>) -> Option<Datum> {
    let (value, seed) = (call.datum(0)?, call.integer(1)?);
    let hash = match *site.get_or_make(Method::of_argument) {
        // SAFETY: an argument has the same type in every call from one site.
        Method::Plain(plain) => unsafe { plain.hash(call.backend(), value, seed) },
        Method::Sent(send) => {
            // SAFETY: a type's send function takes its values, and returns a bytea.
            let sent =
                unsafe { Detoasted::packed(server::OidFunctionCall1Coll(send, InvalidOid, value)) };
            murmur3(&sent, seed as u32)
        }
    };
    Some(hash.into())
}

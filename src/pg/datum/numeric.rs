//! Making values of type `numeric`, in the current memory context.

use std::ffi::CString;

use pgrx::pg_sys::{Datum, InvalidOid, Oid};

use crate::pg::backend::Backend;
use crate::pg::server::OidFunctionCall1Coll;

import! { guarded:
    fn OidFunctionCall2Coll(function: Oid, collation: Oid, a: Datum, b: Datum) -> Datum;
    fn OidFunctionCall3Coll(function: Oid, collation: Oid, a: Datum, b: Datum, c: Datum) -> Datum;
}

// pgrx's names for these differ between versions.
const NUMERIC_IN: Oid = Oid::from_u32(1701);
const NUMERIC_DIV: Oid = Oid::from_u32(1727);
const NUMERIC_OF_BIGINT: Oid = Oid::from_u32(1781);

pub fn of_integer(_: Backend, number: i128) -> Datum {
    if let Ok(small) = i64::try_from(number) {
        // SAFETY: the cast takes a bigint.
        return unsafe { OidFunctionCall1Coll(NUMERIC_OF_BIGINT, InvalidOid, small.into()) };
    }
    let digits = CString::new(number.to_string()).expect("no digit is a zero byte");
    // SAFETY: an input function takes a C string, a type and a type modifier.
    unsafe {
        OidFunctionCall3Coll(NUMERIC_IN, InvalidOid, digits.as_ptr().into(), 0.into(), (-1).into())
    }
}

/// The quotient, to the scale that `avg` gives it.
pub fn quotient(backend: Backend, dividend: i128, divisor: i128) -> Datum {
    let (dividend, divisor) = (of_integer(backend, dividend), of_integer(backend, divisor));
    // SAFETY: the division takes two numerics.
    unsafe { OidFunctionCall2Coll(NUMERIC_DIV, InvalidOid, dividend, divisor) }
}

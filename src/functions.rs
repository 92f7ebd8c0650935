//! The scalar functions, as sql/functions.sql declares them.

use std::ffi::CString;

use hll_core::estimate::{Method, Overlap, Summary, round};
use hll_core::{EMPTY_SYNOPSIS, Precision, Sketch, hash};
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, InvalidOid, Oid};

use crate::aggregate::warn_if_saturated;
use crate::arguments::{Parameters, Stored, optional};
use crate::pg::call::Call;
use crate::pg::memory::{Palloc, collect};
use crate::pg::rows;
use crate::pg::server;
use crate::pg::varlena::{Detoasted, bytea};
use crate::report::OrRaise;
use crate::value::Hasher;

export!(hll_ext_estimate = estimate);
export!(hll_ext_bounds = bounds);
export!(hll_ext_merge = merge);
export!(hll_ext_insert = insert);
export!(hll_ext_empty_synopsis = |_| Some(bytea(&EMPTY_SYNOPSIS)));
export!(hll_ext_convert = convert);
export!(hll_ext_to_criteo = |call| Some(bytea(&sketch(call, 0, None).to_criteo_bytes())));
export!(hll_ext_intersection_count = |call| Some(overlap(call).intersection_count().into()));
export!(hll_ext_difference_count = |call| Some(overlap(call).difference_count().into()));
export!(hll_ext_jaccard = |call| overlap(call).jaccard().into_datum());
export!(hll_ext_info = info);
export!(hll_ext_buckets = buckets);
export!(hll_ext_is_valid = |call| Some(stored(call, 0)?.parse().is_ok().into()));
export!(hll_ext_hash = seeded_hash);

fn stored(call: Call, index: usize) -> Option<Stored> {
    // SAFETY: this file passes only the indices of arguments that are declared bytea.
    unsafe { Stored::read(call, index) }
}

/// A synopsis argument, of which NULL is the empty set.
fn sketch(call: Call, index: usize, precision: Option<Precision>) -> Sketch<Palloc> {
    let mut sketch = Sketch::empty_in(Palloc);
    stored(call, index).iter().for_each(|stored| stored.merge_into(&mut sketch, precision));
    sketch
}

fn summary(call: Call) -> Summary {
    stored(call, 0).map_or_else(
        || Sketch::empty().summary(),
        |stored| stored.parse().or_raise().summary().or_raise(),
    )
}

fn overlap(call: Call) -> Overlap {
    Overlap::of(&sketch(call, 0, None), &sketch(call, 1, None))
}

fn estimate(call: Call) -> Option<Datum> {
    let Some(name) = optional(call, 1, "method") else {
        return Some(
            stored(call, 0).map_or(0, |stored| stored.parse().or_raise().count().or_raise()).into(),
        );
    };
    // SAFETY: the argument is a text.
    let (name, _) = unsafe { Detoasted::at_most(name, 256) };
    let method: Method = String::from_utf8_lossy(&name).parse().or_raise();
    Some(round(summary(call).estimate(method).or_raise()).into())
}

fn bounds(call: Call) -> Option<Datum> {
    let confidence =
        optional(call, 1, "confidence").map_or(0.95, |datum| f64::from_bits(datum.value() as u64));
    let bounds = summary(call).bounds(confidence).or_raise();
    // SAFETY: the result is declared as three bigints.
    Some(unsafe { rows::one(call, [bounds.lower, bounds.estimate, bounds.upper].map(Datum::from)) })
}

fn merge(call: Call) -> Option<Datum> {
    let mut union = sketch(call, 0, None);
    stored(call, 1).iter().for_each(|stored| stored.merge_into(&mut union, None));
    // SAFETY: this function has no other use for its site.
    unsafe { warn_if_saturated(call, &union) };
    Some(bytea(&union.to_bytes()))
}

fn insert(call: Call) -> Option<Datum> {
    let parameters = Parameters::read(call, 2);
    let mut sketch = sketch(call, 0, parameters.precision);
    if sketch.is_empty() {
        let (precision, bits) = parameters.or_defaults();
        sketch = Sketch::new_in(precision, bits, Palloc);
    }
    // SAFETY: the site holds only the hasher.
    if let Some(hash) = unsafe { Hasher::hash_argument(call, 1) } {
        sketch.insert(hash);
    }
    Some(parameters.write(&sketch))
}

fn convert(call: Call) -> Option<Datum> {
    let parameters = Parameters::read(call, 1);
    Some(parameters.write(&sketch(call, 0, parameters.precision)))
}

fn info(call: Call) -> Option<Datum> {
    const JSONB_IN: Oid = Oid::from_u32(pg_sys::F_JSONB_IN);
    let json = serde_json::to_vec(&stored(call, 0)?.parse().or_raise().info())
        .expect("its keys are strings");
    let json = CString::new(json).expect("JSON holds no zero byte");
    // SAFETY: jsonb_in takes a C string, and this one is ASCII.
    Some(unsafe { server::OidFunctionCall1Coll(JSONB_IN, InvalidOid, json.as_ptr().into()) })
}

fn buckets(call: Call) -> Option<Datum> {
    let sketch = sketch(call, 0, None);
    // The empty synopsis has no precision, and so no buckets.
    let ranks = if sketch.is_empty() { Default::default() } else { sketch.buckets() };
    let mut ranks = collect(ranks.iter().map(|&rank| Datum::from(i16::from(rank))));
    let (len, alignment) = (ranks.len() as i32, pg_sys::TYPALIGN_SHORT as _);
    // SAFETY: there are `len` datums, and the layout is that of smallint.
    Some(
        unsafe {
            server::construct_array(ranks.as_mut_ptr(), len, pg_sys::INT2OID, 2, true, alignment)
        }
        .into(),
    )
}

fn seeded_hash(call: Call) -> Option<Datum> {
    // SAFETY: the site holds only the hasher.
    let hash = unsafe { Hasher::hash_argument(call, 0) }?;
    Some(hash::reseed(hash, call.datum(1)?.value() as u64).into())
}

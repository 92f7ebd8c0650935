//! The scalar functions, as sql/scalar.sql declares them.

use std::ffi::CString;

use hll_core::estimate::{Bounds, Method, Overlap, Summary, round};
use hll_core::{EMPTY_SYNOPSIS, Packing, Precision, Sketch, hash};
use pgrx::IntoDatum;
use pgrx::pg_sys::Datum;

use crate::arguments::{Parameters, Stored, confidence, not_null, required_integer};
use crate::hints::{OrRaise, Warnings};
use crate::pg::call::rows::{self, Cell};
use crate::pg::call::{Call, CallSite, VarlenaAt};
use crate::pg::datum;
use crate::pg::datum::array;
use crate::pg::datum::varlena::{Varlena, bytea};
use crate::pg::memory::Palloc;
use crate::value::ArgumentHasher;

export!(hll_ext_estimate = estimate);
export!(hll_ext_bounds = bounds);
export!(hll_ext_merge = merge);
// The form with a precision has a symbol that release 0.1 lacks. Otherwise a connection that still
// has that release's library would run it, and silently ignore the precision.
export!(hll_ext_merge_at = merge);
export!(hll_ext_insert = insert);
export!(hll_ext_empty_synopsis = |call: Call| Some(bytea(call.backend(), &EMPTY_SYNOPSIS)));
export!(hll_ext_convert = convert);
export!(hll_ext_forget_type = forget_type);
export!(hll_ext_to_criteo = to_criteo);
export!(
    hll_ext_intersection_count = |call, a, b| Some(overlap(call, a, b).intersection_count().into())
);
export!(
    hll_ext_difference_count = |call, a, b| Some(overlap(call, a, b).difference_count().into())
);
export!(hll_ext_jaccard = |call, a, b| overlap(call, a, b).jaccard().into_datum());
export!(hll_ext_info = info);
export!(hll_ext_buckets = buckets);
export!(hll_ext_is_valid = is_valid);
export!(hll_ext_hash = seeded_hash);

/// A synopsis argument, of which NULL is the empty set.
pub fn sketch(
    call: Call,
    synopsis: Option<Varlena>,
    precision: Option<Precision>,
) -> Sketch<Palloc> {
    let mut sketch = Sketch::empty_in(call.palloc());
    synopsis.into_iter().for_each(|value| Stored::fetch(value).merge_into(&mut sketch, precision));
    sketch
}

fn summary(synopsis: Option<Varlena>) -> Summary {
    synopsis.map_or_else(
        || Sketch::empty().summary(),
        |value| {
            Stored::fetch(value).read_with_prefetch(|parsed| parsed.or_raise().summary()).or_raise()
        },
    )
}

fn overlap(call: Call, VarlenaAt(a): VarlenaAt<0>, VarlenaAt(b): VarlenaAt<1>) -> Overlap {
    Overlap::of(&sketch(call, a, None), &sketch(call, b, None)).or_raise()
}

fn estimate(
    call: Call,
    VarlenaAt(synopsis): VarlenaAt<0>,
    VarlenaAt(method): VarlenaAt<1>,
) -> Option<Datum> {
    if !call.has(1) {
        let count = |value| {
            Stored::fetch(value).read_with_prefetch(|parsed| parsed.or_raise().count()).or_raise()
        };
        return Some(synopsis.map_or(0, count).into());
    }
    let (name, _) = not_null(method, "method").at_most(256);
    let method: Method = String::from_utf8_lossy(&name).parse().or_raise();
    Some(round(summary(synopsis).estimate(method).or_raise()).into())
}

fn bounds(call: Call, VarlenaAt(synopsis): VarlenaAt<0>) -> Option<Datum> {
    let confidence = confidence(call, 1);
    let bounds = summary(synopsis).bounds(confidence).or_raise();
    Some(bounds_row(call, bounds))
}

/// The result of a function that returns an estimate with its interval.
pub fn bounds_row(call: Call, bounds: Bounds) -> Datum {
    rows::one(call, [bounds.lower, bounds.estimate, bounds.upper].map(Cell::Bigint))
}

fn merge(
    call: Call,
    VarlenaAt(a): VarlenaAt<0>,
    VarlenaAt(b): VarlenaAt<1>,
    mut site: CallSite<Warnings>,
) -> Option<Datum> {
    let parameters = Parameters::read(call, 2);
    let union = union_at(call, [a, b], parameters.precision);
    let synopsis = parameters.write(call.backend(), &union);
    Warnings::at(&mut site).saturation(union.saturation());
    Some(synopsis)
}

/// The union of synopses, none of which may have another precision than the one that was asked for.
fn union_at<const N: usize>(
    call: Call,
    synopses: [Option<Varlena>; N],
    precision: Option<Precision>,
) -> Sketch<Palloc> {
    let mut union = Sketch::empty_in(call.palloc());
    for stored in synopses.into_iter().flatten().map(Stored::fetch) {
        stored.read_with_prefetch(|parsed| {
            let synopsis = parsed.or_raise();
            synopsis.check_precision(precision).or_raise();
            union.merge_synopsis(&synopsis, precision).or_raise();
        });
    }
    union
}

fn insert(
    call: Call,
    VarlenaAt(synopsis): VarlenaAt<0>,
    mut site: CallSite<ArgumentHasher<1>>,
) -> Option<Datum> {
    let parameters = Parameters::read(call, 2);
    let hasher = site.get_or_make(ArgumentHasher::new);
    let mut sketch = union_at(call, [synopsis], parameters.precision);
    if sketch.is_empty() {
        sketch = parameters.blank_sketch(hasher.kind(), call.palloc());
    }
    if let Some(value) = hasher.hash(call) {
        sketch.accept(value.kind).or_raise();
        sketch.insert(value.hash);
    }
    Some(parameters.write(call.backend(), &sketch))
}

fn convert(call: Call, VarlenaAt(synopsis): VarlenaAt<0>) -> Option<Datum> {
    // With a packing, a NULL precision means the synopsis's own.
    let parameters = if call.has(2) && call.datum(1).is_none() {
        let packing = Packing::new(required_integer(call, 2, "bits per bucket")).or_raise();
        Parameters { precision: None, packing: Some(packing) }
    } else {
        Parameters::read(call, 1)
    };
    Some(parameters.write(call.backend(), &sketch(call, synopsis, parameters.precision)))
}

fn forget_type(call: Call, VarlenaAt(synopsis): VarlenaAt<0>) -> Option<Datum> {
    let bytes = synopsis.map(|value| Stored::fetch(value).without_type());
    Some(bytea(call.backend(), bytes.as_deref().unwrap_or(&EMPTY_SYNOPSIS)))
}

fn to_criteo(call: Call, VarlenaAt(synopsis): VarlenaAt<0>) -> Option<Datum> {
    Some(bytea(call.backend(), &sketch(call, synopsis, None).to_criteo_bytes().or_raise()))
}

fn is_valid(VarlenaAt(synopsis): VarlenaAt<0>) -> Option<Datum> {
    Some(Stored::fetch(synopsis?).read_with_prefetch(|parsed| parsed.is_ok()).into())
}

fn info(call: Call, VarlenaAt(synopsis): VarlenaAt<0>) -> Option<Datum> {
    let info = Stored::fetch(synopsis?).read_with_prefetch(|parsed| parsed.or_raise().info());
    let json = serde_json::to_vec(&info).expect("its keys are strings");
    let json = CString::new(json).expect("JSON holds no zero byte");
    Some(datum::jsonb(call.backend(), &json))
}

fn buckets(call: Call, VarlenaAt(synopsis): VarlenaAt<0>) -> Option<Datum> {
    let sketch = sketch(call, synopsis, None);
    // The empty synopsis has no precision, and so no buckets.
    let ranks = if sketch.is_empty() { Default::default() } else { sketch.buckets() };
    Some(array::of_smallints(ranks.iter().map(|&rank| rank.into()), call.palloc()))
}

fn seeded_hash(call: Call, mut site: CallSite<ArgumentHasher<0>>) -> Option<Datum> {
    let hash = site.get_or_make(ArgumentHasher::new).hash_even_a_synopsis(call)?;
    Some(hash::reseed(hash, call.datum(1)?.value() as u64).into())
}

#[cfg(any(test, feature = "pg_test"))]
mod tests;

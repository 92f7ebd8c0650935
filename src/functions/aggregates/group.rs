//! The four HyperLogLog aggregates. They differ only in what goes in, values or synopses, and in what
//! comes out, a synopsis or a count.

use pgrx::pg_sys::Datum;

use crate::accumulator::{Accumulator, Serialized};
use crate::arguments::{Parameters, Stored};
use crate::hints::Warnings;
use crate::pg::backend::Backend;
use crate::pg::call::aggregate::{State, aggregate_memory};
use crate::pg::call::{Call, CallSite, VarlenaAt};
use crate::pg::datum::varlena::{Varlena, bytea};
use crate::value::ArgumentHasher;

export!(hll_ext_add_value = add_value, quick = add_value_quickly);
export!(hll_ext_add_synopsis = add_synopsis);
export!(hll_ext_combine = combine);
export!(hll_ext_serialize = serialize);
export!(hll_ext_deserialize = deserialize);
export!(hll_ext_final_synopsis = final_synopsis);
export!(hll_ext_final_count = final_count);

/// The fast path, which serves nearly every row: a value of a common type, for a sketch that
/// needn't grow.
#[inline(always)]
fn add_value_quickly(
    call: Call,
    mut state: State<Accumulator>,
    mut site: CallSite<ArgumentHasher<1>>,
) -> Option<Datum> {
    let hash = site.get()?.hash_quickly(call)?;
    let datum = state.datum()?;
    let group = state.get()?;
    (group.parameters().are_repeated(call, 2) && group.try_insert(hash)).then_some(datum)
}

fn add_value(
    call: Call,
    mut state: State<Accumulator>,
    mut site: CallSite<ArgumentHasher<1>>,
) -> Option<Datum> {
    let hasher = site.get_or_make(ArgumentHasher::new);
    let value = hasher.hash(call);
    if state.get().is_some_and(|group| {
        group.parameters().are_repeated(call, 2)
            && value.is_none_or(|value| group.try_insert(value.oriented()))
    }) {
        return state.datum();
    }

    let parameters = Parameters::read(call, 2);
    state.update(
        |memory| Accumulator::for_values(parameters, hasher.kind(), memory),
        |group, memory| {
            group.parameters().require_unchanged(parameters);
            value.into_iter().for_each(|value| group.add(value, memory));
        },
    )
}

fn add_synopsis(
    call: Call,
    state: State<Accumulator>,
    VarlenaAt(synopsis): VarlenaAt<1>,
) -> Option<Datum> {
    let parameters = Parameters::read(call, 2);
    let stored = synopsis.map(Stored::fetch);
    state.update(
        |memory| Accumulator::for_unions(parameters, memory),
        |group, memory| {
            group.parameters().require_unchanged(parameters);
            stored.iter().for_each(|stored| group.merge_stored(stored, memory));
        },
    )
}

/// The other state is still serialized; see [`deserialize`].
fn combine(state: State<Accumulator>, VarlenaAt(other): VarlenaAt<1>) -> Option<Datum> {
    let Some(bytes) = other.map(Varlena::packed) else { return state.datum() };
    let other = Serialized::read(&bytes);
    state.update(
        |memory| Accumulator::for_unions(other.parameters, memory),
        |group, memory| group.merge_serialized(other, memory),
    )
}

fn serialize(backend: Backend, mut state: State<Accumulator>) -> Option<Datum> {
    let mut bytes = Vec::new();
    state.get()?.serialize(&mut bytes);
    Some(bytea(backend, &bytes))
}

/// Hands the bytes on as they are. PostgreSQL gives the result only to [`combine`], and asks for it
/// even for a row that it then spills to disk.
fn deserialize(call: Call) -> Option<Datum> {
    aggregate_memory(call);
    call.datum(0)
}

fn final_synopsis(
    backend: Backend,
    mut state: State<Accumulator>,
    site: CallSite<Warnings>,
) -> Option<Datum> {
    let Some(group) = state.get() else { return Some(bytea(backend, &hll_core::EMPTY_SYNOPSIS)) };
    warn_of_saturation(group, site);
    Some(group.parameters().write(backend, group.sketch()))
}

fn final_count(mut state: State<Accumulator>, site: CallSite<Warnings>) -> Option<Datum> {
    let Some(group) = state.get() else { return Some(0_i64.into()) };
    warn_of_saturation(group, site);
    Some(group.sketch().count().into())
}

#[inline]
fn warn_of_saturation(group: &mut Accumulator, mut site: CallSite<Warnings>) {
    Warnings::at(&mut site).saturation(group.sketch().saturation());
}

//! `hll_pcsa`.

use hll_core::Pcsa;
use hll_core::estimate::round;
use pgrx::pg_sys::Datum;

use crate::arguments::{require_unchanged, required_integer};
use crate::hints::OrRaise;
use crate::pg::backend::Backend;
use crate::pg::call::aggregate::{State, aggregate_memory};
use crate::pg::call::{Call, CallSite, VarlenaAt};
use crate::pg::datum::varlena::bytea;
use crate::pg::memory::{Palloc, into_internal};
use crate::value::ArgumentHasher;

export!(hll_ext_pcsa_add = add);
export!(hll_ext_pcsa_combine = combine);
export!(hll_ext_pcsa_serialize = serialize);
export!(hll_ext_pcsa_deserialize = deserialize);
export!(hll_ext_pcsa_count = count);

type Group = Pcsa<Palloc>;

fn update(state: State<Group>, bitmaps: i64, change: impl FnOnce(&mut Group)) -> Option<Datum> {
    state.update(
        |memory| Pcsa::new_in(bitmaps, memory.palloc()).or_raise(),
        |group, _| {
            require_unchanged(group.bitmaps() as i64, bitmaps, "bitmaps");
            change(group);
        },
    )
}

fn add(call: Call, state: State<Group>, mut site: CallSite<ArgumentHasher<1>>) -> Option<Datum> {
    let value = site.get_or_make(ArgumentHasher::new).hash(call);
    update(state, required_integer(call, 2, "bitmaps"), |group| {
        let Some(value) = value else { return };
        group.insert(value.oriented());
    })
}

fn combine(state: State<Group>, mut other: State<Group, 1>) -> Option<Datum> {
    let Some(other) = other.get() else { return state.datum() };
    update(state, other.bitmaps() as i64, |group| {
        group.merge(other);
    })
}

fn serialize(backend: Backend, mut state: State<Group>) -> Option<Datum> {
    let group = state.get()?;
    let mut bytes = Vec::new();
    group.write_partial(&mut bytes);
    Some(bytea(backend, &bytes))
}

fn deserialize(call: Call, VarlenaAt(bytes): VarlenaAt<0>) -> Option<Datum> {
    aggregate_memory(call);
    let group = Pcsa::read_partial(&bytes?.packed(), call.palloc()).or_raise();
    Some(into_internal(group, call.palloc()))
}

fn count(mut state: State<Group>) -> Option<Datum> {
    Some(state.get().map_or(0, |group| round(group.estimate())).into())
}

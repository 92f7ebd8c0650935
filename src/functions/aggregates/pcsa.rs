//! `hll_pcsa`.

use hll_core::estimate::round;
use hll_core::{Damage, Pcsa};
use pgrx::pg_sys::Datum;

use crate::arguments::{require_unchanged, required_integer};
use crate::hints::{OrRaise, Warnings};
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

struct Group {
    pcsa: Pcsa<Palloc>,
    has_counted_a_synopsis: bool,
}

fn update(state: State<Group>, bitmaps: i64, change: impl FnOnce(&mut Group)) -> Option<Datum> {
    state.update(
        |memory| Group {
            pcsa: Pcsa::new_in(bitmaps, memory.palloc()).or_raise(),
            has_counted_a_synopsis: false,
        },
        |group, _| {
            require_unchanged(group.pcsa.bitmaps() as i64, bitmaps, "bitmaps");
            change(group);
        },
    )
}

fn add(call: Call, state: State<Group>, mut site: CallSite<ArgumentHasher<1>>) -> Option<Datum> {
    let value = site.get_or_make(ArgumentHasher::new).hash(call);
    update(state, required_integer(call, 2, "bitmaps"), |group| {
        let Some(value) = value else { return };
        group.has_counted_a_synopsis |= value.is_synopsis;
        group.pcsa.insert(value.oriented());
    })
}

fn combine(state: State<Group>, mut other: State<Group, 1>) -> Option<Datum> {
    let Some(other) = other.get() else { return state.datum() };
    update(state, other.pcsa.bitmaps() as i64, |group| {
        group.has_counted_a_synopsis |= other.has_counted_a_synopsis;
        group.pcsa.merge(&other.pcsa);
    })
}

fn serialize(backend: Backend, mut state: State<Group>) -> Option<Datum> {
    let group = state.get()?;
    let mut bytes = vec![group.has_counted_a_synopsis.into()];
    group.pcsa.write_partial(&mut bytes);
    Some(bytea(backend, &bytes))
}

fn deserialize(call: Call, VarlenaAt(bytes): VarlenaAt<0>) -> Option<Datum> {
    aggregate_memory(call);
    let bytes = bytes?.packed();
    let (&flag, pcsa) = bytes.split_first().ok_or(Damage::PartialState).or_raise();
    let pcsa = Pcsa::read_partial(pcsa, call.palloc()).or_raise();
    Some(into_internal(Group { pcsa, has_counted_a_synopsis: flag != 0 }, call.palloc()))
}

fn count(mut state: State<Group>, mut site: CallSite<Warnings>) -> Option<Datum> {
    let Some(group) = state.get() else { return Some(0_i64.into()) };
    Warnings::at(&mut site).synopsis_as_value(group.has_counted_a_synopsis);
    Some(round(group.pcsa.estimate()).into())
}

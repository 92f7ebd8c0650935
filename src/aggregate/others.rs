//! `hll_recordinality` and `hll_pcsa`.

use hll_core::estimate::round;
use hll_core::{Pcsa, Recordinality};
use pgrx::pg_sys::Datum;

use super::{require_unchanged, state, update};
use crate::arguments::required;
use crate::pg::call::Call;
use crate::pg::memory::{AggregateContext, Palloc, into_internal};
use crate::pg::varlena::bytea;
use crate::report::OrRaise;
use crate::value::Hasher;

export!(hll_ext_recordinality_add = recordinality_add);
export!(hll_ext_recordinality_count = recordinality_count);
export!(hll_ext_pcsa_add = pcsa_add);
export!(hll_ext_pcsa_combine = pcsa_combine);
export!(hll_ext_pcsa_serialize = pcsa_serialize);
export!(hll_ext_pcsa_deserialize = pcsa_deserialize);
export!(hll_ext_pcsa_count = pcsa_count);

/// The hash of a transition function's value, and the size that follows it.
fn hash_and_size(call: Call, name: &str) -> (Option<u64>, i64) {
    // SAFETY: the site holds only the hasher.
    let hash = unsafe { Hasher::hash_argument(call, 1) };
    (hash, (required(call, 2, name).value() as i32).into())
}

fn recordinality_add(call: Call) -> Option<Datum> {
    let (hash, k) = hash_and_size(call, "k");
    let insert = |records: &mut Recordinality<Palloc>| {
        require_unchanged(records.k() as i64, k, "k");
        hash.into_iter().for_each(|hash| records.insert(hash));
    };
    // SAFETY: the state is a Recordinality.
    unsafe { update(call, || Recordinality::new_in(k, Palloc).or_raise(), insert) }
}

fn recordinality_count(call: Call) -> Option<Datum> {
    // SAFETY: the state is a Recordinality.
    let records = unsafe { state::<Recordinality<Palloc>>(call, 0) };
    Some(records.map_or(0, |records| round(records.estimate())).into())
}

fn update_pcsa(call: Call, bitmaps: i64, change: impl FnOnce(&mut Pcsa<Palloc>)) -> Option<Datum> {
    let checked_change = |pcsa: &mut Pcsa<Palloc>| {
        require_unchanged(pcsa.bitmaps() as i64, bitmaps, "bitmaps");
        change(pcsa);
    };
    // SAFETY: the state is a Pcsa.
    unsafe { update(call, || Pcsa::new_in(bitmaps, Palloc).or_raise(), checked_change) }
}

fn pcsa_state<'call>(call: Call, index: usize) -> Option<&'call Pcsa<Palloc>> {
    // SAFETY: the states are Pcsas.
    unsafe { state(call, index).map(|pcsa| &*pcsa) }
}

fn pcsa_add(call: Call) -> Option<Datum> {
    let (hash, bitmaps) = hash_and_size(call, "bitmaps");
    update_pcsa(call, bitmaps, |pcsa| hash.into_iter().for_each(|hash| pcsa.insert(hash)))
}

fn pcsa_combine(call: Call) -> Option<Datum> {
    let Some(other) = pcsa_state(call, 1) else { return call.datum(0) };
    update_pcsa(call, other.bitmaps() as i64, |pcsa| pcsa.merge(other))
}

fn pcsa_serialize(call: Call) -> Option<Datum> {
    let mut bytes = Vec::new();
    pcsa_state(call, 0)?.write_partial(&mut bytes);
    Some(bytea(&bytes))
}

fn pcsa_deserialize(call: Call) -> Option<Datum> {
    AggregateContext::of(call);
    // SAFETY: the argument is a bytea.
    let bytes = unsafe { call.varlena(0) }?;
    Some(into_internal(Pcsa::read_partial(&bytes, Palloc).or_raise()))
}

fn pcsa_count(call: Call) -> Option<Datum> {
    Some(pcsa_state(call, 0).map_or(0, |pcsa| round(pcsa.estimate())).into())
}

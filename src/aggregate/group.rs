//! The four HyperLogLog aggregates. They differ only in what goes in, values or synopses, and in what
//! comes out, a synopsis or a count.

use hll_core::{Bits, Damage, Precision, Sketch};
use pgrx::pg_sys::Datum;

use super::{require_unchanged, state, update, warn_if_saturated};
use crate::arguments::{Parameters, Stored};
use crate::pg::call::Call;
use crate::pg::memory::{AggregateContext, Palloc, into_internal};
use crate::pg::varlena::bytea;
use crate::report::OrRaise;
use crate::value::Hasher;

export!(hll_ext_add_value = add_value, quick = add_value_quickly);
export!(hll_ext_add_synopsis = add_synopsis);
export!(hll_ext_combine = combine);
export!(hll_ext_serialize = serialize);
export!(hll_ext_deserialize = deserialize);
export!(hll_ext_final_synopsis = final_synopsis);
export!(hll_ext_final_count = final_count);

pub const PARAMETER_NAMES: &str = "precision and bits per bucket";

struct Group {
    sketch: Sketch<Palloc>,
}

// palloc rounds up to a power of two, so one byte more would double a small group's memory.
const _: () = assert!(size_of::<Group>() <= 64);

impl Group {
    fn empty(parameters: Parameters) -> Self {
        Self::new(Sketch::empty_in(Palloc), parameters)
    }

    fn new(mut sketch: Sketch<Palloc>, parameters: Parameters) -> Self {
        sketch.requested = (parameters.precision, parameters.bits);
        Self { sketch }
    }

    #[inline(always)]
    fn parameters(&self) -> Parameters {
        let (precision, bits) = self.sketch.requested;
        Parameters { precision, bits }
    }

    /// The group in an argument, with all its values in its sketch.
    ///
    /// # Safety
    /// As for [`state`].
    unsafe fn settled<'call>(call: Call, index: usize) -> Option<&'call Self> {
        // SAFETY: by the contract.
        let group: &mut Self = unsafe { state(call, index) }?;
        group.sketch.settle();
        Some(group)
    }

    /// False unless the row's parameters are the group's, and the hash needs no more memory.
    #[inline(always)]
    fn try_insert(&mut self, call: Call, hash: u64) -> bool {
        self.parameters().are_repeated(call, 2) && self.sketch.try_insert_later(hash)
    }
}

/// All but a few rows: a common type, and a sketch with room.
#[inline(always)]
fn add_value_quickly(call: Call) -> Option<Datum> {
    // SAFETY: the state is a group, and the site is the hasher that `add_value` made for the argument.
    let (group, hash) = unsafe {
        let value = call.datum(1)?;
        let Hasher::Plain(plain) = call.known_site()? else { return None };
        (state::<Group>(call, 0)?, plain.hash_quickly(value)?)
    };
    let datum = std::ptr::from_mut(group).into();
    group.try_insert(call, hash).then_some(datum)
}

fn add_value(call: Call) -> Option<Datum> {
    // SAFETY: the site holds only the hasher, and the state is a group.
    let (hash, group) = unsafe { (Hasher::hash_argument(call, 1), state::<Group>(call, 0)) };
    if group.is_some_and(|group| {
        hash.map_or(group.parameters().are_repeated(call, 2), |hash| group.try_insert(call, hash))
    }) {
        return call.datum(0);
    }

    let parameters = Parameters::read(call, 2);
    let (precision, bits) = parameters.or_defaults();
    let make = || Group::new(Sketch::new_in(precision, bits, Palloc), parameters);
    let insert = |group: &mut Group| {
        require_unchanged(group.parameters(), parameters, PARAMETER_NAMES);
        hash.into_iter().for_each(|hash| group.sketch.insert(hash));
    };
    // SAFETY: the state is a group.
    unsafe { update(call, make, insert) }
}

fn add_synopsis(call: Call) -> Option<Datum> {
    let parameters = Parameters::read(call, 2);
    // SAFETY: the argument is a bytea.
    let stored = unsafe { Stored::read(call, 1) };
    let merge = |group: &mut Group| {
        require_unchanged(group.parameters(), parameters, PARAMETER_NAMES);
        stored.iter().for_each(|stored| stored.merge_into(&mut group.sketch, parameters.precision));
    };
    // SAFETY: the state is a group.
    unsafe { update(call, || Group::empty(parameters), merge) }
}

fn combine(call: Call) -> Option<Datum> {
    // SAFETY: both states are groups.
    let Some(other) = (unsafe { Group::settled(call, 1) }) else { return call.datum(0) };
    let merge = |group: &mut Group| {
        require_unchanged(group.parameters(), other.parameters(), PARAMETER_NAMES);
        group.sketch.merge(&other.sketch);
    };
    // SAFETY: as above.
    unsafe { update(call, || Group::empty(other.parameters()), merge) }
}

/// The parameters, 0 where absent, and then the sketch.
fn serialize(call: Call) -> Option<Datum> {
    // SAFETY: the state is a group.
    let group = unsafe { Group::settled(call, 0) }?;
    let Parameters { precision, bits } = group.parameters();
    let mut bytes = vec![precision.map_or(0, Precision::get), bits.map_or(0, Bits::get)];
    group.sketch.write_partial(&mut bytes);
    Some(bytea(&bytes))
}

fn deserialize(call: Call) -> Option<Datum> {
    AggregateContext::of(call);
    // SAFETY: the argument is a bytea.
    let bytes = unsafe { call.varlena(0) }?;
    let (&[precision, bits], sketch) =
        bytes.split_first_chunk().ok_or(Damage::PartialState).or_raise();
    let parameters = Parameters {
        precision: Precision::new(precision.into()).ok(),
        bits: Bits::new(bits.into()).ok(),
    };
    Some(into_internal(Group::new(Sketch::read_partial(sketch, Palloc).or_raise(), parameters)))
}

fn final_synopsis(call: Call) -> Option<Datum> {
    Some(finished(call).map_or_else(
        || bytea(&hll_core::EMPTY_SYNOPSIS),
        |group| group.parameters().write(&group.sketch),
    ))
}

fn final_count(call: Call) -> Option<Datum> {
    Some(finished(call).map_or(0, |group| group.sketch.count()).into())
}

fn finished<'call>(call: Call) -> Option<&'call Group> {
    // SAFETY: the state is a group, and a final function has no other use for its site.
    unsafe {
        let group = Group::settled(call, 0)?;
        warn_if_saturated(call, &group.sketch);
        Some(group)
    }
}

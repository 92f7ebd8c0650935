//! `hll_recordinality`.

use hll_core::Recordinality;
use hll_core::estimate::round;
use pgrx::pg_sys::Datum;

use crate::arguments::{require_unchanged, required_integer};
use crate::hints::{OrRaise, Warnings};
use crate::pg::call::aggregate::State;
use crate::pg::call::{Call, CallSite};
use crate::pg::memory::Palloc;
use crate::value::ArgumentHasher;

export!(hll_ext_recordinality_add = add);
export!(hll_ext_recordinality_count = count);

struct Group {
    records: Recordinality<Palloc>,
    has_counted_a_synopsis: bool,
}

fn add(call: Call, state: State<Group>, mut site: CallSite<ArgumentHasher<1>>) -> Option<Datum> {
    let value = site.get_or_make(ArgumentHasher::new).hash(call);
    let k = required_integer(call, 2, "k");
    state.update(
        |memory| Group {
            records: Recordinality::new_in(k, memory.palloc()).or_raise(),
            has_counted_a_synopsis: false,
        },
        |group, _| {
            require_unchanged(group.records.k() as i64, k, "k");
            let Some(value) = value else { return };
            group.has_counted_a_synopsis |= value.is_synopsis;
            group.records.insert(value.oriented());
        },
    )
}

fn count(mut state: State<Group>, mut site: CallSite<Warnings>) -> Option<Datum> {
    let Some(group) = state.get() else { return Some(0_i64.into()) };
    Warnings::at(&mut site).synopsis_as_value(group.has_counted_a_synopsis);
    Some(round(group.records.estimate()).into())
}

//! `hll_recordinality`.

use hll_core::Recordinality;
use hll_core::estimate::round;
use pgrx::pg_sys::Datum;

use crate::arguments::{require_unchanged, required_integer};
use crate::hints::OrRaise;
use crate::pg::call::aggregate::State;
use crate::pg::call::{Call, CallSite};
use crate::pg::memory::Palloc;
use crate::value::ArgumentHasher;

export!(hll_ext_recordinality_add = add);
export!(hll_ext_recordinality_count = count);

type Group = Recordinality<Palloc>;

fn add(call: Call, state: State<Group>, mut site: CallSite<ArgumentHasher<1>>) -> Option<Datum> {
    let value = site.get_or_make(ArgumentHasher::new).hash(call);
    let k = required_integer(call, 2, "k");
    state.update(
        |memory| Recordinality::new_in(k, memory.palloc()).or_raise(),
        |group, _| {
            require_unchanged(group.k() as i64, k, "k");
            let Some(value) = value else { return };
            group.insert(value.oriented());
        },
    )
}

fn count(mut state: State<Group>) -> Option<Datum> {
    Some(state.get().map_or(0, |group| round(group.estimate())).into())
}

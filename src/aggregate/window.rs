//! The moving-aggregate mode of `hll_combine` and `hll_distinct_count`, for frames whose start moves.

use hll_core::{Sketch, SlidingUnion};
use pgrx::pg_sys::{self, Datum};

use super::group::PARAMETER_NAMES;
use super::{require_unchanged, state, update, warn_if_saturated};
use crate::arguments::{Parameters, Stored};
use crate::pg::call::Call;
use crate::pg::memory::{AggregateContext, Palloc};
use crate::pg::varlena::bytea;

export!(hll_ext_window_add = add);
export!(hll_ext_window_remove = remove);
export!(hll_ext_window_synopsis = final_synopsis);
export!(hll_ext_window_count = final_count);

struct Window {
    frame: SlidingUnion<Palloc>,
    parameters: Parameters,
}

fn add(call: Call) -> Option<Datum> {
    let parameters = Parameters::read(call, 2);
    // SAFETY: the argument is a bytea, and settings change only on this thread.
    let (stored, work_mem_kb) = unsafe { (Stored::read(call, 1), pg_sys::work_mem) };
    let make =
        || Window { frame: SlidingUnion::new_in(work_mem_kb as usize * 1024, Palloc), parameters };
    let push = |window: &mut Window| {
        require_unchanged(window.parameters, parameters, PARAMETER_NAMES);
        // A NULL takes a place too, so that a removal needn't look at its row.
        let mut sketch = Sketch::empty_in(Palloc);
        stored.iter().for_each(|stored| stored.merge_into(&mut sketch, parameters.precision));
        window.frame.push(sketch);
    };
    // SAFETY: the state is a window.
    unsafe { update(call, make, push) }
}

/// NULL makes PostgreSQL compute the frame afresh.
fn remove(call: Call) -> Option<Datum> {
    // SAFETY: the state is a window.
    let window: &mut Window = unsafe { state(call, 0) }?;
    call.datum(0).filter(|_| AggregateContext::of(call).run(|| window.frame.pop()))
}

fn final_synopsis(call: Call) -> Option<Datum> {
    Some(union(call).map_or_else(
        || bytea(&hll_core::EMPTY_SYNOPSIS),
        |(union, parameters)| parameters.write(&union),
    ))
}

fn final_count(call: Call) -> Option<Datum> {
    Some(union(call).map_or(0, |(union, _)| union.count()).into())
}

fn union(call: Call) -> Option<(Sketch<Palloc>, Parameters)> {
    // SAFETY: the state is a window, and a final function has no other use for its site.
    unsafe {
        let window: &Window = state(call, 0)?;
        let union = window.frame.union();
        warn_if_saturated(call, &union);
        Some((union, window.parameters))
    }
}

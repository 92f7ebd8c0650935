//! The moving-aggregate mode of `hll_combine` and `hll_distinct_count`, for frames whose start moves.

use hll_core::{Sketch, SlidingUnion};
use pgrx::pg_sys::Datum;

use crate::arguments::{Parameters, Stored};
use crate::hints::{OrRaise, Warnings};
use crate::pg::backend::Backend;
use crate::pg::call::aggregate::{State, aggregate_memory};
use crate::pg::call::{Call, CallSite, VarlenaAt};
use crate::pg::datum::varlena::bytea;
use crate::pg::memory::Palloc;

export!(hll_ext_window_add = add);
export!(hll_ext_window_remove = remove);
export!(hll_ext_window_synopsis = final_synopsis);
export!(hll_ext_window_count = final_count);

struct Window {
    frame: SlidingUnion<Palloc>,
    parameters: Parameters,
}

fn add(call: Call, state: State<Window>, VarlenaAt(synopsis): VarlenaAt<1>) -> Option<Datum> {
    let parameters = Parameters::read(call, 2);
    let stored = synopsis.map(Stored::fetch);
    let work_mem = call.backend().work_mem();
    state.update(
        |memory| Window { frame: SlidingUnion::new_in(work_mem, memory.palloc()), parameters },
        |window, memory| {
            window.parameters.require_unchanged(parameters);
            let pushed = match &stored {
                Some(stored) => stored.read_with_prefetch(|parsed| {
                    window.frame.push_synopsis(&parsed.or_raise(), parameters.precision)
                }),
                // A NULL takes a place too, so that a removal needn't look at its row.
                None => window.frame.push(Sketch::empty_in(memory.palloc())),
            };
            pushed.or_raise();
        },
    )
}

fn remove(call: Call, mut state: State<Window>) -> Option<Datum> {
    let window = state.get()?;
    aggregate_memory(call).enter(|_| window.frame.pop());
    state.datum()
}

fn final_synopsis(
    backend: Backend,
    state: State<Window>,
    site: CallSite<Warnings>,
) -> Option<Datum> {
    let synopsis = with_union(state, site, |union, parameters| parameters.write(backend, union));
    Some(synopsis.unwrap_or_else(|| bytea(backend, &hll_core::EMPTY_SYNOPSIS)))
}

fn final_count(state: State<Window>, site: CallSite<Warnings>) -> Option<Datum> {
    Some(with_union(state, site, |union, _| union.count()).unwrap_or(0).into())
}

/// `None` for a frame that has had no row.
fn with_union<R>(
    mut state: State<Window>,
    mut site: CallSite<Warnings>,
    read: impl FnOnce(&Sketch<Palloc>, Parameters) -> R,
) -> Option<R> {
    let window = state.get()?;
    let union = window.frame.union();
    Warnings::at(&mut site).saturation(union.saturation());
    Some(read(&union, window.parameters))
}

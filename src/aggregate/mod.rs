//! The aggregates' support functions. sql/support.sql declares them, and sql/aggregates.sql pairs
//! each with the others that share its kind of state.

mod group;
mod others;
mod window;

use allocator_api2::alloc::Allocator;
use hll_core::Sketch;
use pgrx::pg_sys::Datum;

use crate::pg::call::Call;
use crate::pg::memory::{AggregateContext, into_internal};
use crate::report;

/// The state in an argument, or `None` before the group's first row.
///
/// # Safety
/// The argument is `internal`, and the aggregate's other functions make it a `T`.
#[inline(always)]
unsafe fn state<'call, T>(call: Call, index: usize) -> Option<&'call mut T> {
    // SAFETY: by the contract. A state is never a null pointer.
    call.datum(index).map(|datum| unsafe { &mut *datum.cast_mut_ptr() })
}

/// Runs `change` on the group's state, which `make` supplies for its first row, with both allocating
/// in the aggregate's context. Returns the state.
///
/// # Safety
/// As for [`state`], of the first argument.
unsafe fn update<T>(
    call: Call,
    make: impl FnOnce() -> T,
    change: impl FnOnce(&mut T),
) -> Option<Datum> {
    AggregateContext::of(call).run(|| {
        let state = call.datum(0).unwrap_or_else(|| into_internal(make()));
        // SAFETY: by the contract.
        change(unsafe { &mut *state.cast_mut_ptr() });
        Some(state)
    })
}

fn require_unchanged<T: PartialEq>(first: T, now: T, names: &str) {
    if first != now {
        let hint = "Pass a constant, or group by the expression.";
        report::invalid_parameter(&format!("{names} must not change within a group"), Some(hint));
    }
}

/// Warns if clipped inputs have made a union read low: once for each place in a query.
///
/// # Safety
/// The function keeps nothing else in its [site](Call::site).
pub unsafe fn warn_if_saturated<A: Allocator + Clone>(call: Call, union: &Sketch<A>) {
    if let Some(bits) = union.saturated_by() {
        // SAFETY: by the contract.
        let has_warned = unsafe { call.site(|| false) };
        if !std::mem::replace(has_warned, true) {
            report::saturation(bits);
        }
    }
}

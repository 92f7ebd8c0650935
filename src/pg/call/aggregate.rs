//! An aggregate's state, as its support functions get it.

use std::marker::PhantomData;

use pgrx::pg_sys::Datum;

use crate::pg::call::{Call, FromCall};
use crate::pg::error::report;
use crate::pg::memory::{InStateMemory, StateMemory, into_internal};
use crate::pg::server;

/// An argument of type `internal` that points to a `T`, which another of the aggregate's support
/// functions made.
pub struct State<T, const INDEX: usize = 0> {
    call: Call,
    of_type: PhantomData<T>,
}

impl<T, const INDEX: usize> FromCall for State<T, INDEX> {
    #[inline(always)]
    unsafe fn from_call(call: Call) -> Self {
        Self { call, of_type: PhantomData }
    }
}

impl<T, const INDEX: usize> State<T, INDEX> {
    /// The state, or `None` before the group's first row.
    #[inline(always)]
    pub fn get(&mut self) -> Option<&mut T> {
        // SAFETY: the argument is a `T`, and so not a null pointer. Only `self` lends it out.
        self.datum().map(|datum| unsafe { &mut *datum.cast_mut_ptr() })
    }

    /// What a function returns to keep this state.
    #[inline(always)]
    pub fn datum(&self) -> Option<Datum> {
        self.call.datum(INDEX)
    }

    /// Runs `change` on the state, which `make` supplies for a group's first row. Both allocate in
    /// the aggregate's memory. Returns the state.
    pub fn update(
        self,
        make: impl FnOnce(InStateMemory) -> T,
        change: impl FnOnce(&mut T, InStateMemory),
    ) -> Option<Datum> {
        aggregate_memory(self.call).enter(|memory| {
            let state =
                self.datum().unwrap_or_else(|| into_internal(make(memory), memory.palloc()));
            // SAFETY: it is a `T`, whether it came as the argument or was just made.
            change(unsafe { &mut *state.cast_mut_ptr() }, memory);
            Some(state)
        })
    }
}

/// Where the current group's state lives. Raises an error if a support function was called directly.
pub fn aggregate_memory(call: Call) -> StateMemory {
    let mut context = std::ptr::null_mut();
    // SAFETY: the call information is valid.
    if unsafe { server::AggCheckCallContext(call.as_ptr(), &mut context) } == 0 {
        report::unsupported("aggregate support function called outside an aggregate", None);
    }
    // SAFETY: an aggregate's context outlives each call of its functions.
    unsafe { StateMemory::new(context) }
}

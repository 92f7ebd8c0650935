//! `sum`, `avg`, `min` and `max`, through PostgreSQL's own functions, so that their states are its own.

use pgrx::pg_sys::{Datum, InvalidOid};

use super::run::{Memories, Run};
use crate::pg::catalog::lookup::AggregateParts;
use crate::pg::datum::Storage;
use crate::pg::error::guard::guarded;
use crate::pg::executor::evaluate::{Callable, check_interrupts_unguarded, initial_state};
use crate::pg::nodes::AggregateCall;
use crate::pg::server;

#[derive(Clone, Copy)]
pub enum State {
    /// No row has reached the transition function.
    Unstarted,
    Started(Option<Datum>),
}

pub struct BuiltIn {
    input: usize,
    transition: Callable,
    serialize: Option<Callable>,
    initial: Option<Datum>,
    storage: Storage,
}

impl BuiltIn {
    pub fn new(aggregate: AggregateCall, input: usize, memories: Memories) -> Self {
        let backend = memories.backend;
        let parts = AggregateParts::of(backend, aggregate.function);
        let callable = |function, arguments, collation| {
            Callable::new(backend, function, arguments, collation)
                .supporting_aggregate(backend, memories.states)
        };
        Self {
            input,
            transition: callable(parts.transition, 2, aggregate.collation),
            serialize: parts.serialize.map(|function| callable(function, 1, InvalidOid)),
            initial: initial_state(backend, parts),
            storage: Storage::of(backend, parts.state_type),
        }
    }

    /// Returns how many rows it has dealt with.
    ///
    /// # Safety
    /// The run has this aggregate's input and states.
    pub unsafe fn add(&self, run: &Run) -> usize {
        let (values, memories, is_strict) =
            (run.inputs[self.input], run.memories, self.transition.is_strict());
        // SAFETY: a state is copied out of the row's memory before that is reset. Nothing here panics
        // or needs dropping.
        memories.row.enter(|| unsafe {
            guarded(|| {
                for (place, row, group) in run.accepted() {
                    let value = values.get(row);
                    if value.is_some() || !is_strict {
                        check_interrupts_unguarded();
                        self.advance(group.state(run.word), value, is_strict, memories);
                        memories.row.reset();
                        if run.is_over_ceiling() {
                            return place + 1;
                        }
                    }
                }
                run.rows.len()
            })
        })
    }

    /// What an Aggregate node does for one row.
    ///
    /// # Safety
    /// The caller is inside a guard, and the value is one that the transition function takes.
    #[inline(always)]
    unsafe fn advance(
        &self,
        state: &mut State,
        value: Option<Datum>,
        is_strict: bool,
        memories: Memories,
    ) {
        // SAFETY: all that is copied or freed is of the state's type. A strict function with no
        // initial state has the state's type for its argument.
        unsafe {
            let keep = |value: Option<Datum>| {
                memories.states.enter(|| value.map(|value| self.storage.copy_unguarded(value)))
            };
            let old = match *state {
                State::Unstarted if is_strict && self.initial.is_none() => {
                    return *state = State::Started(keep(value));
                }
                State::Unstarted => keep(self.initial),
                State::Started(None) if is_strict => return,
                State::Started(old) => old,
            };
            self.transition.set(0, old);
            self.transition.set(1, value);
            let mut new = self.transition.invoke();
            if !self.storage.by_value && new != old {
                new = keep(new);
                old.into_iter().for_each(|old| server::pfree(old.cast_mut_ptr()));
            }
            *state = State::Started(new);
        }
    }

    /// # Safety
    /// The state is this aggregate's.
    pub unsafe fn partial(&self, state: State) -> Option<Datum> {
        let state = match state {
            State::Unstarted => self.initial,
            State::Started(state) => state,
        }?;
        // SAFETY: the function takes this state. Each of them is strict.
        self.serialize.map_or(Some(state), |serialize| unsafe { serialize.call(&[state]) })
    }
}

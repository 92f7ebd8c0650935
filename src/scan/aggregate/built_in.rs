//! Any other built-in aggregate, through PostgreSQL's own functions and with its own states.

use pgrx::pg_sys::{self, Datum};

use super::{Aggregate, Run};
use crate::pg::catalog::lookup::{AggregateParts, final_function};
use crate::pg::datum::Storage;
use crate::pg::datum::value::{self, Value};
use crate::pg::executor::evaluate::Environment;
use crate::pg::executor::function::{Function, parse};
use crate::pg::memory::arena::Arena;
use crate::pg::memory::context::{Growth, Scratch, States};
use crate::pg::nodes::AggregateCall;
use crate::pg::server;

#[derive(Clone, Copy)]
enum State {
    /// No row has reached the transition function.
    Unstarted,
    Started(Option<Datum>),
}

pub struct BuiltIn<'q> {
    states: States<State>,
    stepper: Stepper<'q>,
    transition: Function<'q>,
    combine: Function<'q>,
    /// For a state of type `internal`, the functions that turn it into a `bytea` and back.
    serial: Option<[Function<'q>; 2]>,
    final_functions: Vec<Option<Function<'q>>>,
}

/// What an Aggregate node does with one row.
#[derive(Clone, Copy)]
struct Stepper<'q> {
    initial: Option<Datum>,
    storage: Storage,
    scratch: Scratch<'q>,
}

impl<'q> BuiltIn<'q> {
    pub fn new(calls: &[AggregateCall<'q>], environment: &Environment<'q>) -> Self {
        let (call, memory, backend) = (calls[0], environment.memory, environment.memory.backend());
        let (parts, state) = (AggregateParts::of(backend, call.function), call.state_type);
        // SAFETY: a state is only ever changed in its place.
        let states = unsafe { States::new(backend) };
        let function = |function, arguments: &[_]| {
            Function::of_aggregate(function, arguments, call.collation, states.context(), memory)
        };
        let arguments: Vec<_> = [state]
            .into_iter()
            .chain(call.arguments.iter().map(|argument| argument.type_oid()))
            .collect();
        let final_function = |call: &AggregateCall| {
            final_function(backend, call.function).0.map(|found| function(found, &[state]))
        };
        Self {
            stepper: Stepper {
                initial: parts.initial.map(|text| parse(&text, state, memory)),
                storage: Storage::of(backend, state),
                scratch: environment.scratch(),
            },
            transition: function(parts.transition, &arguments),
            combine: function(
                parts.combine.expect("the planner saw that it has one"),
                &[state, state],
            ),
            serial: parts.serialize.zip(parts.deserialize).map(|(to, from)| {
                [function(to, &[state]), function(from, &[pg_sys::BYTEAOID, state])]
            }),
            final_functions: calls.iter().map(final_function).collect(),
            states,
        }
    }

    fn value_of(&mut self, group: usize) -> Option<Datum> {
        match *self.states.get(group) {
            State::Unstarted => self.stepper.initial,
            State::Started(state) => state,
        }
    }

    /// Hands `step` each row with its state, in the scratch memory, while there is room.
    #[inline(always)]
    fn each(
        &mut self,
        run: &Run,
        mut step: impl FnMut(crate::scan::batch::Row, &mut State, Growth),
    ) -> usize {
        let scratch = self.stepper.scratch;
        self.states.change(|states, growth, _| {
            for (done, &row) in (1..).zip(run.rows) {
                scratch.backend().check_interrupts();
                scratch.with(|| step(row, &mut states[run.group(row)], growth));
                if growth.exceeds(run.room) {
                    return done;
                }
            }
            run.rows.len()
        })
    }
}

impl Stepper<'_> {
    /// # Safety
    /// The function takes the state and then these values. If it is strict and there is no first
    /// state, the first value is of the state's type, as PostgreSQL demands of any aggregate.
    #[inline(always)]
    unsafe fn advance(
        self,
        function: Function,
        state: &mut State,
        mut values: impl Iterator<Item = Option<Datum>> + Clone,
        states: Growth,
    ) {
        let by_value = self.storage.by_value;
        let is_strict = function.is_strict();
        if is_strict && values.clone().any(|value| value.is_none()) {
            return;
        }
        // SAFETY: all that is copied or freed is of the state's type.
        unsafe {
            let keep = |value: Option<Datum>| match by_value {
                true => value,
                false => states.enter(|_| value.map(|value| self.storage.copy(value))),
            };
            let old = match *state {
                State::Unstarted if is_strict && self.initial.is_none() => {
                    return *state = State::Started(keep(values.next().flatten()));
                }
                State::Unstarted => keep(self.initial),
                State::Started(old) => old,
            };
            let mut new = function.call([old].into_iter().chain(values));
            if !by_value && new != old {
                new = keep(new);
                old.into_iter().for_each(|old| server::pfree(old.cast_mut_ptr()));
            }
            *state = State::Started(new);
        }
    }
}

impl Aggregate for BuiltIn<'_> {
    fn blank_size(&self) -> usize {
        size_of::<State>()
    }

    fn size(&self) -> usize {
        self.states.size()
    }

    fn grow_to(&mut self, groups: usize) {
        self.states.grow_to(groups, || State::Unstarted);
    }

    fn update(&mut self, run: &Run) -> usize {
        let (stepper, transition) = (self.stepper, self.transition);
        self.each(run, |row, state, states| {
            let values = run.arguments.iter().map(|argument| argument.get(row).map(Value::datum));
            // SAFETY: the columns are those of the aggregate's arguments.
            unsafe { stepper.advance(transition, state, values, states) }
        })
    }

    fn merge(&mut self, run: &Run) -> usize {
        let (stepper, combine, serial, mut arena) =
            (self.stepper, self.combine, self.serial, Arena::default());
        let storage = if serial.is_some() { Storage::VARLENA } else { stepper.storage };
        self.each(run, |row, state, states| {
            let Some(partial) = run.arguments[0].get(row) else { return };
            arena.clear();
            let other = Some(
                partial
                    .with_contents(|mut bytes| value::decode(&mut bytes, storage, &mut arena))
                    .into(),
            );
            // SAFETY: it is what `partial` wrote: a state, or else what the other serial function made of one.
            unsafe {
                let other =
                    serial.map_or(other, |[_, from]| from.call([other, Some(Datum::null())]));
                stepper.advance(combine, state, [other].into_iter(), states);
            }
        })
    }

    fn partial(&mut self, group: usize, output: &mut Vec<u8>) {
        let State::Started(Some(state)) = *self.states.get(group) else { return };
        // SAFETY: it is a state of this aggregate, and a serial function gives a `bytea`.
        self.stepper.scratch.with(|| unsafe {
            let value = match self.serial {
                Some([to, _]) => {
                    to.call([Some(state)]).map(|bytes| Value::new(bytes, Storage::VARLENA))
                }
                None => Some(Value::new(state, self.stepper.storage)),
            };
            value.into_iter().for_each(|value| value.encode(output));
        });
    }

    fn finish(&mut self, group: usize, call: usize) -> Option<Datum> {
        let state = self.value_of(group);
        // SAFETY: a final function takes its aggregate's state.
        self.final_functions[call].map_or(state, |function| unsafe { function.call([state]) })
    }

    fn clear(&mut self) {
        self.states.clear();
    }
}

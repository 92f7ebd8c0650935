//! What the four HyperLogLog aggregates share: their states, their parameters and their results.

use pgrx::pg_sys::{self, Datum};

use super::{Aggregate, Run};
use crate::accumulator::{Accumulator, Serialized};
use crate::arguments::Parameters;
use crate::pg::catalog::lookup::final_function;
use crate::pg::datum::value::Value;
use crate::pg::executor::evaluate::Environment;
use crate::pg::executor::function::Function;
use crate::pg::memory::context::{Scratch, States};
use crate::pg::nodes::{AggregateCall, Shape};

/// `None` until a row reaches the aggregate.
pub type State = Option<Accumulator>;

/// Takes an aggregate's first argument into its sketches.
pub trait Intake {
    /// Returns how many rows it has dealt with. Any state of theirs has these parameters, and each
    /// of them has a state afterwards, even if its value is NULL.
    fn take(
        &mut self,
        run: &Run,
        states: &mut States<State>,
        parameters: Parameters,
        scratch: Scratch,
    ) -> usize;
}

pub struct Sketches<'q, I> {
    intake: I,
    states: States<State>,
    /// The precision and the packing, as far as they are given, if they are constants.
    constants: Vec<Option<Datum>>,
    final_functions: Vec<Function<'q>>,
    scratch: Scratch<'q>,
}

impl<'q, I> Sketches<'q, I> {
    pub fn new(calls: &[AggregateCall<'q>], intake: I, environment: &Environment<'q>) -> Self {
        let (memory, backend) = (environment.memory, environment.memory.backend());
        // SAFETY: a state is only ever changed in its place.
        let states = unsafe { States::new(backend) };
        let constants =
            calls[0].arguments.iter().skip(1).filter_map(|argument| match argument.shape() {
                Shape::Constant(value) => Some(value.map(Value::datum)),
                _ => None,
            });
        let final_functions = calls.iter().map(|call| {
            let function =
                final_function(backend, call.function).0.expect("its state can't be a result");
            Function::of_aggregate(
                function,
                &[pg_sys::INTERNALOID],
                call.collation,
                states.context(),
                memory,
            )
        });
        let (constants, final_functions) = (constants.collect(), final_functions.collect());
        Self { intake, states, constants, final_functions, scratch: environment.scratch() }
    }
}

impl<I: Intake> Aggregate for Sketches<'_, I> {
    fn blank_size(&self) -> usize {
        size_of::<State>()
    }

    fn size(&self) -> usize {
        self.states.size()
    }

    fn grow_to(&mut self, groups: usize) {
        self.states.grow_to(groups, || None);
    }

    fn update(&mut self, run: &Run) -> usize {
        // Bad parameters are an error even if every value is NULL.
        let given = &run.arguments[1..];
        if given.is_empty() {
            let parameters = Parameters::from_arguments(self.constants.iter().copied());
            return self.intake.take(run, &mut self.states, parameters, self.scratch);
        }
        let of_row = |row| given.iter().map(move |column| column.get(row).map(Value::datum));
        let parameters = Parameters::from_arguments(of_row(run.rows[0]));
        let alike = run.rows.iter().take_while(|&&row| of_row(row).eq(of_row(run.rows[0]))).count();
        let run = &Run { rows: &run.rows[..alike], ..*run };
        for &row in run.rows {
            self.states
                .get(run.group(row))
                .iter()
                .for_each(|state| state.parameters().require_unchanged(parameters));
        }
        self.intake.take(run, &mut self.states, parameters, self.scratch)
    }

    fn merge(&mut self, run: &Run) -> usize {
        let backend = self.scratch.backend();
        self.states.change(|states, growth, memory| {
            for (done, &row) in (1..).zip(run.rows) {
                backend.check_interrupts();
                let Some(partial) = run.arguments[0].get(row) else { continue };
                partial.with_contents(|bytes| {
                    let other = Serialized::read(bytes);
                    let make = || Accumulator::for_unions(other.parameters, memory);
                    states[run.group(row)].get_or_insert_with(make).merge_serialized(other, memory);
                });
                if growth.exceeds(run.room) {
                    return done;
                }
            }
            run.rows.len()
        })
    }

    fn partial(&mut self, group: usize, output: &mut Vec<u8>) {
        self.states.get(group).iter_mut().for_each(|state| state.serialize(output));
    }

    fn finish(&mut self, group: usize, call: usize) -> Option<Datum> {
        let state = self.states.get(group).as_mut().map(|state| std::ptr::from_mut(state).into());
        // SAFETY: the aggregate's transition function is ours, so its final function takes an `Accumulator`.
        unsafe { self.final_functions[call].call([state]) }
    }

    fn clear(&mut self) {
        self.states.clear();
    }
}

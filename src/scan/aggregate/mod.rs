//! Aggregates, each with a state for every group of a table.

mod built_in;
mod sketches;
mod typed;
mod unions;
mod values;

use pgrx::pg_sys::Datum;

use self::sketches::Sketches;
use self::typed::Typed;
use super::batch::{Column, PerRow, Row};
use super::plan::aggregates::Kind;
use super::plan::kernel::Number;
use crate::pg::executor::evaluate::Environment;
use crate::pg::nodes::AggregateCall;

/// Rows for an aggregate, which its FILTER has accepted. There is at least one.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub rows: &'a [Row],
    /// Each row's group.
    pub groups: &'a PerRow<u32>,
    /// Their group, if they are known to have just one.
    pub only_group: Option<usize>,
    pub arguments: &'a [Column<'a>],
    /// The aggregate stops after the row that makes its states grow by more than this many bytes.
    pub room: usize,
}

impl Run<'_> {
    #[inline(always)]
    fn group(&self, row: Row) -> usize {
        self.groups[row] as usize
    }
}

pub trait Aggregate {
    /// The bytes of a state that no row has reached.
    fn blank_size(&self) -> usize;

    /// The bytes of all its states.
    fn size(&self) -> usize;

    /// Adds blank states until there are this many.
    fn grow_to(&mut self, groups: usize);

    /// Adds rows to their groups. Returns how many it has dealt with, which is at least one.
    fn update(&mut self, run: &Run) -> usize;

    /// The same for rows whose only argument is NULL or a `bytea` of what [`partial`](Self::partial) wrote.
    fn merge(&mut self, run: &Run) -> usize;

    /// Writes a group's state. It may write nothing for a blank one.
    fn partial(&mut self, group: usize, output: &mut Vec<u8>);

    /// A group's result for one of the calls that share the state. It lies in the current memory
    /// context or in the state.
    fn finish(&mut self, group: usize, call: usize) -> Option<Datum>;

    /// Removes all states.
    fn clear(&mut self);
}

/// The aggregate that computes some calls with one state. Panics if the planner would have refused them.
///
/// # Safety
/// It will be updated only with the first call's arguments, and will merge only what an aggregate
/// of the same calls has written in this query.
pub unsafe fn of<'q>(
    calls: &[AggregateCall<'q>],
    environment: &Environment<'q>,
) -> Box<dyn Aggregate + 'q> {
    let (call, backend) = (calls[0], environment.memory.backend());
    backend.check_interrupts();
    match Kind::of(call).expect("the planner accepted this aggregate") {
        Kind::Values => Box::new(Sketches::new(calls, values::Inserter::new(call), environment)),
        Kind::Synopses => Box::new(Sketches::new(calls, unions::Merger, environment)),
        Kind::Count => Typed::boxed(backend, typed::Count),
        Kind::Sum(Number::Integer(8)) => {
            Typed::boxed(backend, typed::WideSum { is_average: false })
        }
        Kind::Average(Number::Integer(_)) => {
            Typed::boxed(backend, typed::WideSum { is_average: true })
        }
        Kind::Sum(Number::Integer(_)) => Typed::boxed(backend, typed::Sum),
        Kind::Sum(of) => Typed::boxed(backend, typed::FloatSum(of)),
        Kind::Average(of) => Typed::boxed(backend, typed::FloatAverage(of)),
        Kind::Extreme { of, is_greatest } => {
            Typed::boxed(backend, typed::Extreme { of, is_greatest })
        }
        Kind::BuiltIn => Box::new(built_in::BuiltIn::new(calls, environment)),
    }
}

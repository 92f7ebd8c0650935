//! A node at work: from its child's rows to its own.

use pgrx::pg_sys::{Datum, Oid};

use super::aggregate;
use super::batch::{Batch, Column, Row};
use super::expr::Shared;
use super::group::{Form, Grouper, Means, Subtotals, Table};
use super::keys::{Equality, KeyIndex};
use super::plan::layout::{Layout, Output, Stage};
use super::plan::pipeline::{Step, Wanted};
use super::source::{self, Surroundings};
use super::statistics::Statistics;
use crate::pg::datum::Storage;
use crate::pg::datum::value::Value;
use crate::pg::datum::varlena::bytea;
use crate::pg::executor::PlanNode;
use crate::pg::executor::evaluate::Environment;
use crate::pg::nodes::{AggregateCall, Expr, Shape};

pub struct Running<'q> {
    pub layout: Layout,
    /// For each state, the calls that share it.
    pub calls: Vec<Vec<AggregateCall<'q>>>,
    pub input: Step<'q>,
    pub statistics: Statistics,
    shared: Shared<'q>,
    /// The groups by all the keys.
    groups: Grouper<'q>,
    subtotals: Option<Subtotals<'q>>,
    /// For each result, its place among the calls of its state.
    call_of_result: Vec<usize>,
    has_read_input: bool,
    /// How many groups of the current table have been visited.
    visited: usize,
    partial: Vec<u8>,
}

impl<'q> Running<'q> {
    /// # Safety
    /// The layout, the node's columns and the child are those of one plan of ours.
    pub unsafe fn new(
        mut layout: Layout,
        columns: &[Expr<'q>],
        child: PlanNode<'q>,
        environment: Environment<'q>,
    ) -> Self {
        if layout.stage == Stage::Partial {
            layout.results = (0..layout.states.len()).map(Output::Aggregate).collect();
        }
        let (stored, results) = columns.split_at(layout.stored);
        let mut calls = vec![Vec::new(); layout.states.len()];
        let call_of_result = layout.results.iter().zip(results).map(|(output, result)| {
            let (Output::Aggregate(state), Shape::Aggregate(call)) = (output, result.shape())
            else {
                return 0;
            };
            calls[*state].push(call);
            calls[*state].len() - 1
        });
        let call_of_result = call_of_result.collect();

        let storages: Vec<_> = stored.iter().map(|column| column.storage()).collect();
        let (keys, carried) = storages.split_at(layout.keys.len());
        // SAFETY: a batch's columns are those that the layout says, or are states of these aggregates.
        let grouper = |last_key: Option<Storage>| unsafe {
            environment.memory.backend().check_interrupts();
            let parts = layout.keys.iter().zip(stored).map(|(&operator, key)| {
                (
                    key.storage(),
                    Equality::of(Oid::from_u32(operator), key.collation(), &environment),
                )
            });
            let parts = parts.chain(last_key.map(|storage| (storage, Equality::Bytewise)));
            let before_inputs = last_key.map_or(0, |_| keys.len() + 1);
            let aggregates = calls
                .iter()
                .map(|calls| aggregate::of(calls, &environment))
                .zip(layout.states.iter().map(|wiring| wiring.shifted(before_inputs)));
            Grouper::new(Table::new(
                KeyIndex::new(environment.memory.backend(), parts),
                carried,
                aggregates.collect(),
            ))
        };
        let subtotals = (!layout.sets.is_empty() && layout.stage != Stage::Partial).then(|| {
            Subtotals::new(grouper(Some(Storage::BIGINT)), layout.sets.clone(), keys.to_vec())
        });
        Self {
            groups: grouper(None),
            subtotals,
            input: Step::of(child, Wanted::all(child.outputs().iter().len()), environment.memory),
            statistics: Statistics::default(),
            shared: Shared::new(environment),
            layout,
            calls,
            call_of_result,
            has_read_input: false,
            visited: 0,
            partial: Vec::new(),
        }
    }

    /// Moves on to the next group, and gives its number. That ends the values of the last.
    pub fn next_group(&mut self) -> Option<usize> {
        if !std::mem::replace(&mut self.has_read_input, true) {
            self.read_input();
        }
        let means = Means { shared: &self.shared, statistics: &self.statistics };
        let grouper =
            self.subtotals.as_mut().map_or(&mut self.groups, |subtotals| &mut subtotals.grouper);
        let budget = &self.shared.budget;
        while self.visited == grouper.table.len() {
            budget
                .holding(held_by_others(&self.layout, budget), || grouper.next_table(means))
                .then_some(())?;
            self.visited = 0;
        }
        self.visited += 1;
        Some(self.visited - 1)
    }

    #[inline(never)]
    fn read_input(&mut self) {
        let Self { layout, shared, statistics, groups, subtotals, input, .. } = self;
        let (means, budget) = (Means { shared, statistics }, &shared.budget);
        if layout.is_one_group && layout.stage != Stage::Partial {
            let states = vec![Column::null(Storage::VARLENA); layout.states.len()];
            groups.add(Form::States, Batch { rows: Row::first(1), columns: &states }, means);
        }
        subtotals.iter_mut().for_each(|subtotals| subtotals.start(means));
        let is_shared = layout.stage == Stage::Partial;
        let around = Surroundings { shared, statistics, is_one_of_many: false, is_shared };
        let form = if layout.stage == Stage::Final { Form::States } else { Form::Rows };
        let mut sets_take_input = layout.sets_take_rows || form == Form::States;
        let held = budget.hold(held_by_others(layout, budget));
        source::run(input, around, &mut |batch| {
            match subtotals {
                Some(subtotals) if sets_take_input => subtotals.add(form, batch, means),
                Some(subtotals) => {
                    groups.add(form, batch, means);
                    if groups.saves_little() {
                        subtotals.take(groups, means);
                        sets_take_input = true;
                    }
                }
                None => groups.add(form, batch, means),
            }
            true
        });
        drop(held);
        match subtotals {
            Some(subtotals) => {
                subtotals.take(groups, means);
                subtotals.grouper.end_input(means);
            }
            None => groups.end_input(means),
        }
    }

    /// One of the node's columns for a group. It lies in the current memory context, or in the group.
    #[inline]
    pub fn column(&mut self, group: usize, number: usize) -> Option<Datum> {
        let set = self.subtotals.as_ref().map_or(u64::MAX, |subtotals| subtotals.set_of(group));
        let table = &mut self
            .subtotals
            .as_mut()
            .map_or(&mut self.groups, |subtotals| &mut subtotals.grouper)
            .table;
        let Some(result) = number.checked_sub(self.layout.stored) else {
            return table.stored(number, group).map(Value::datum);
        };
        match &self.layout.results[result] {
            Output::Grouping(keys) => {
                Some(keys.iter().fold(0, |bits, key| bits << 1 | !set >> key & 1).into())
            }
            &Output::Aggregate(state) if self.layout.stage == Stage::Partial => {
                self.partial.clear();
                table.aggregates[state].0.partial(group, &mut self.partial);
                (!self.partial.is_empty())
                    .then(|| bytea(self.shared.environment.memory.backend(), &self.partial))
            }
            &Output::Aggregate(state) => {
                table.aggregates[state].0.finish(group, self.call_of_result[result])
            }
        }
    }

    /// Starts again from the first group.
    pub fn rescan(&mut self) {
        self.visited = 0;
        let (child, last) = (
            self.input.node,
            self.subtotals.as_ref().map_or(&self.groups, |subtotals| &subtotals.grouper),
        );
        // With the same parameters the groups would be the same, but a worker's share of them wouldn't.
        if !child.has_changed()
            && (!self.has_read_input || last.is_whole && self.layout.stage != Stage::Partial)
        {
            return;
        }
        self.reset();
        if !child.has_changed() {
            child.rescan();
        }
    }

    /// Removes all groups, and their files.
    pub fn reset(&mut self) {
        self.has_read_input = false;
        self.groups.reset();
        self.subtotals.iter_mut().for_each(|subtotals| subtotals.grouper.reset());
    }
}

/// The memory that a final node leaves to the partial one in its own process.
fn held_by_others(layout: &Layout, budget: &super::budget::Budget) -> usize {
    if layout.stage == Stage::Final { budget.for_groups() / 4 * 3 } else { 0 }
}

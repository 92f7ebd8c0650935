//! From batches to groups with partial states, within `work_mem`.
//!
//! Memory can run over in the middle of a batch, as a group is added or a sketch grows. Then the
//! groups are handed on as they are, and each aggregate goes on from its own row in an empty table.
//! That is sound because the Finalize node merges however many states a group has.

mod aggregate;
mod arguments;
mod budget;
mod built_in;
mod groups;
mod run;
mod unions;
mod values;

use pgrx::pg_sys::Datum;

use self::aggregate::Aggregate;
use self::budget::Budget;
pub use self::budget::memory_for_groups;
use self::groups::{Allowance, Group, Groups};
use self::run::{Memories, Run};
use super::batch::{Batch, MAX_ROWS};
use super::layout::Layout;
use crate::pg::backend::Backend;
use crate::pg::catalog::lookup::AggregateParts;
use crate::pg::datum::Storage;
use crate::pg::memory::context::Context;
use crate::pg::memory::{Palloc, PgVec, collect};
use crate::pg::nodes::{Exprs, Shape};

/// Folds batches of rows into a table of groups.
pub struct Folder {
    groups: Groups,
    stored: usize,
    aggregates: PgVec<Aggregate>,
    /// For each state that the node outputs, the index of the aggregate that computes it.
    /// Aggregates with the same state and inputs share one.
    outputs: PgVec<usize>,
    budget: Budget,
    memories: Memories,
    found: [Group; MAX_ROWS],
}

impl Folder {
    /// `columns` are the expressions of the node's rows.
    ///
    /// # Safety
    /// The current memory context is the query's. `row_memory` keeps nothing from one row to the next.
    pub unsafe fn new(
        backend: Backend,
        layout: &Layout,
        columns: Exprs,
        row_memory: Context,
    ) -> Self {
        let palloc = Palloc::new(backend);
        let block = memory_for_groups(backend) / 16;
        // SAFETY: the folder ends with the query.
        let states = unsafe { Context::new(backend, c"HllBatch groups", block) };
        let memories = Memories { backend, states, row: row_memory };

        let mut blank = Groups::blank(layout.stored, palloc);
        let (mut aggregates, mut known) = (PgVec::new_in(palloc), PgVec::new_in(palloc));
        let outputs =
            columns.iter().skip(layout.stored).zip(&layout.aggregates).map(|(column, wiring)| {
                let Shape::Aggregate(call) = column.shape() else {
                    unreachable!("aggregates follow the stored values")
                };
                let identity = (AggregateParts::of(backend, call.function), call.collation, wiring);
                known.iter().position(|other| *other == identity).unwrap_or_else(|| {
                    known.push(identity);
                    aggregates.push(Aggregate::new(call, wiring, &mut blank, memories));
                    aggregates.len() - 1
                })
            });
        let outputs = collect(outputs, palloc);
        let storages = columns
            .iter()
            .take(layout.stored)
            .map(|column| Storage::of(backend, column.type_oid()));
        Self {
            groups: Groups::new(
                backend,
                states,
                collect(storages, palloc),
                layout.keys,
                blank,
                block.min(1 << 15),
            ),
            stored: layout.stored,
            aggregates,
            outputs,
            budget: Budget::new(backend, layout.expected_groups),
            memories,
            found: [Group::NONE; MAX_ROWS],
        }
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    /// The bytes that the groups take.
    pub fn size(&self) -> usize {
        self.memories.states.size()
    }

    pub fn start_batch(&mut self) {
        self.aggregates.iter_mut().for_each(|aggregate| aggregate.done = 0);
    }

    /// Adds what is left of a batch. False if the table is full, and has to be emptied before the
    /// same batch is offered again.
    ///
    /// # Safety
    /// The batch has the inputs of this layout, and the current memory context is the query's.
    pub unsafe fn add(&mut self, batch: Batch) -> bool {
        loop {
            let start = self.rows_done();
            if start >= batch.rows.len() {
                return true;
            }
            // SAFETY: the batch has this layout's inputs, and the query's context is current.
            let is_full = self.budget.is_spent(self.groups.len(), self.size())
                || !unsafe { self.add_from(start, batch) };
            self.budget.count_rows(self.rows_done() - start);
            if is_full {
                self.budget.note_flush(self.groups.len());
                return false;
            }
        }
    }

    fn rows_done(&self) -> usize {
        self.aggregates.iter().map(|aggregate| aggregate.done).min().expect("one aggregate is ours")
    }

    /// Adds at least one more row to some aggregate, unless there is no room for that row's group.
    ///
    /// # Safety
    /// As for [`add`](Self::add).
    unsafe fn add_from(&mut self, start: usize, batch: Batch) -> bool {
        let limit = self.budget.limit();
        // New groups may take only a quarter of the limit at a time, which leaves room for their
        // states to grow.
        let allowance = Allowance { size: limit.min(self.size() + limit / 4), limit };
        let rest = Batch { rows: &batch.rows[start..], ..batch };
        let find = if self.budget.is_grouping() { Groups::find } else { Groups::add_each };
        // SAFETY: the batch has this layout's inputs, and the query's context is current.
        let end = start + unsafe { find(&mut self.groups, rest, &mut self.found, allowance) };
        let ceiling = if self.groups.len() > 1 { limit.max(self.size()) } else { usize::MAX };
        for aggregate in self.aggregates.iter_mut().filter(|aggregate| aggregate.done < end) {
            let run = Run {
                rows: &batch.rows[aggregate.done..end],
                groups: &self.found[aggregate.done - start..end - start],
                is_one_group: !self.groups.has_keys(),
                inputs: batch.inputs,
                filter: aggregate.filter.map(|input| batch.inputs[input]),
                word: aggregate.word,
                memories: self.memories,
                ceiling,
            };
            // SAFETY: the run is this aggregate's, and its groups were just found.
            aggregate.done += unsafe { aggregate.add(&run) };
        }
        end > start
    }

    /// Writes a group as one of the node's rows. Panics if there is no such group.
    pub fn write(&mut self, number: usize, values: &mut [Datum], nulls: &mut [bool]) {
        assert!(number < self.groups.len());
        let group = self.groups.get(number);
        for (index, (value, is_null)) in values.iter_mut().zip(nulls).enumerate() {
            // SAFETY: the group is in the table, and has these stored values and states.
            let column = unsafe {
                match index.checked_sub(self.stored) {
                    None => group.stored(index),
                    Some(output) => {
                        self.aggregates[self.outputs[output]].partial(self.memories.backend, group)
                    }
                }
            };
            (*value, *is_null) = (column.unwrap_or(Datum::null()), column.is_none());
        }
    }

    /// # Safety
    /// No row that was written is used again.
    pub unsafe fn clear(&mut self) {
        // SAFETY: groups are otherwise referred to only while a batch is added.
        unsafe { self.groups.clear() }
    }
}

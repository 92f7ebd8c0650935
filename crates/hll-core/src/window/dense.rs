//! The lane for dense synopses, which have a rank for every bucket.
//!
//! The newest rows are kept whole, in a queue made of two stacks, which needs only vector merges. New
//! rows pile up on one stack, beside their running union. When the other runs out they move over,
//! each turned into the union of itself and all newer ones. When the stacks are full, all their rows
//! move into a [`History`], which is slower to fill but far smaller.

use allocator_api2::alloc::Allocator;
use allocator_api2::vec::Vec;

use super::Row;
use super::history::History;
use crate::Sketch;
use crate::sketch::Traits;

/// The most memory for the two stacks. More gains nothing, since they then fall out of the
/// processor's cache.
const MAX_STACK_BYTES: usize = 2 << 20;
/// With fewer whole rows, filling the history could cost more than merging each window afresh.
const MIN_STACK_ROWS: usize = 16;
const MAX_STACK_ROWS: usize = 512;

pub(super) struct DenseRows<A: Allocator> {
    /// Rows older than any on the stacks.
    history: Option<History<A>>,
    /// The stack of older rows, with the oldest on top. Each holds the union of itself and all
    /// below it.
    leaving: Vec<(Row, Sketch<A>), A>,
    /// The stack of newer rows, as they came, with the newest on top.
    arriving: Vec<(Row, Sketch<A>), A>,
    /// The union of `arriving`, but empty while that has only one row.
    arrived: Sketch<A>,
    traits: Traits,
    max_stack_rows: usize,
}

impl<A: Allocator + Clone> DenseRows<A> {
    pub(super) fn new(traits: Traits, memory_target: usize, allocator: A) -> Self {
        // The other half is left for the history.
        let stack_bytes = MAX_STACK_BYTES.min(memory_target / 2);
        Self {
            history: None,
            leaving: Vec::new_in(allocator.clone()),
            arriving: Vec::new_in(allocator.clone()),
            arrived: Sketch::empty_in(allocator),
            traits,
            max_stack_rows: (stack_bytes / traits.precision.buckets())
                .clamp(MIN_STACK_ROWS, MAX_STACK_ROWS),
        }
    }

    pub(super) fn add(&mut self, row: Row, sketch: Sketch<A>) {
        if self.leaving.len() + self.arriving.len() == self.max_stack_rows {
            self.move_to_history();
        }
        if let [(_, first)] = &self.arriving[..] {
            self.arrived.merge_part(first);
        }
        if !self.arriving.is_empty() {
            self.arrived.merge_part(&sketch);
        }
        self.arriving.push((row, sketch));
    }

    /// Takes out the window's oldest row, which may belong to another lane.
    pub(super) fn remove(&mut self, row: Row) {
        self.history.iter_mut().for_each(|history| history.remove(row));
        self.history.take_if(|history| history.len() == 0);
        if self.arriving.first().is_some_and(|&(oldest, _)| oldest == row) {
            self.turn_over();
        }
        if self.leaving.last().is_some_and(|&(oldest, _)| oldest == row) {
            self.leaving.pop();
        }
    }

    /// The union of the lane's rows, if it is at hand.
    pub(super) fn ready_union(&self) -> Option<&Sketch<A>> {
        let mut unions = self.stack_unions();
        unions.next().filter(|_| unions.next().is_none() && self.history.is_none())
    }

    pub(super) fn merge_into(&self, union: &mut Sketch<A>) {
        self.stack_unions().for_each(|stack| union.merge_part(stack));
        self.history.iter().for_each(|history| union.merge_ranks(self.traits, history.ranks()));
    }

    /// The union of each stack that has rows.
    fn stack_unions(&self) -> impl Iterator<Item = &Sketch<A>> {
        let arrived = match &self.arriving[..] {
            [] => None,
            [(_, only)] => Some(only),
            _ => Some(&self.arrived),
        };
        arrived.into_iter().chain(self.leaving.last().map(|(_, leaving)| leaving))
    }

    /// Moves the arriving rows to the other stack, which is empty. The oldest is about to leave, so
    /// it needn't become a union.
    fn turn_over(&mut self) {
        self.arriving.reverse();
        for index in 1..self.arriving.len() - 1 {
            let (newer, older) = self.arriving.split_at_mut(index);
            older[0].1.merge_part(&newer[index - 1].1);
        }
        std::mem::swap(&mut self.leaving, &mut self.arriving);
        self.arrived = self.empty_sketch();
    }

    fn move_to_history(&mut self) {
        let mut union = self.empty_sketch();
        self.stack_unions().for_each(|stack| union.merge_part(stack));
        self.arrived = self.empty_sketch();
        let new_history = || History::new(self.traits.precision, self.arriving.allocator().clone());
        self.history.get_or_insert_with(new_history).extend(&union.buckets(), |recorder| {
            for (row, sketch) in self.arriving.drain(..).rev().chain(self.leaving.drain(..)) {
                recorder.record_buckets(row, &sketch.buckets());
            }
        });
    }

    fn empty_sketch(&self) -> Sketch<A> {
        Sketch::empty_in(self.arriving.allocator().clone())
    }
}

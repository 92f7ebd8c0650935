//! The union of many old rows, with the log that takes each of them out again.
//!
//! The log has a step for each rank that beats the same bucket of all newer rows. The `k`th newest
//! row does that in about one bucket in `k`, so the log grows as the logarithm of the number of rows.

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;
use allocator_api2::vec::Vec;

use super::Row;
use crate::{Precision, buffer, simd};

/// One bucket of one row.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) row: Row,
    /// From the top: the bucket, its rank in this row (6 bits), and its rank in newer rows (6 bits).
    fields: u32,
}

impl Step {
    pub(super) fn new(row: Row, bucket: usize, rank: u8, newer_rank: u8) -> Self {
        Self { row, fields: (bucket as u32) << 12 | u32::from(rank) << 6 | u32::from(newer_rank) }
    }

    fn bucket(self) -> usize {
        self.fields as usize >> 12
    }

    fn rank(self) -> u8 {
        (self.fields >> 6) as u8 & 63
    }

    fn newer_rank(self) -> u8 {
        self.fields as u8 & 63
    }
}

pub(super) struct History<A: Allocator> {
    ranks: Box<[u8], A>,
    /// The oldest row's come first.
    steps: Vec<Step, A>,
    /// How many of the steps belong to rows that have left.
    undone: usize,
}

impl<A: Allocator + Clone> History<A> {
    pub(super) fn new(precision: Precision, allocator: A) -> Self {
        let ranks = buffer::filled(0, precision.buckets(), allocator.clone());
        Self { ranks, steps: Vec::new_in(allocator), undone: 0 }
    }

    /// The number of steps, which is 0 only if no bucket is set.
    pub(super) fn len(&self) -> usize {
        self.steps.len() - self.undone
    }

    /// The buckets of the union.
    pub(super) fn ranks(&self) -> &[u8] {
        &self.ranks
    }

    /// Takes out the window's oldest row, which may have no steps here.
    pub(super) fn remove(&mut self, row: Row) {
        for step in self.steps[self.undone..].iter().take_while(|step| step.row == row) {
            self.ranks[step.bucket()] = step.newer_rank();
            self.undone += 1;
        }
    }

    /// Adds rows that are newer than all here. `union` is their buckets together, and `record` gives
    /// the rows themselves, newest first.
    pub(super) fn extend(&mut self, union: &[u8], record: impl FnOnce(&mut Recorder<A>)) {
        self.forget_steps_beaten_by(union);
        simd::merge(&mut self.ranks, union);
        let first_new = self.steps.len();
        let newer = buffer::filled(0, union.len(), self.steps.allocator().clone());
        record(&mut Recorder { steps: &mut self.steps, newer });
        self.steps[first_new..].reverse();
    }

    fn forget_steps_beaten_by(&mut self, newer: &[u8]) {
        let mut kept = 0;
        // Each step is written and then kept or not, since a branch here would often be mispredicted.
        for index in self.undone..self.steps.len() {
            let step = self.steps[index];
            let newer_rank = step.newer_rank().max(newer[step.bucket()]);
            self.steps[kept] = Step::new(step.row, step.bucket(), step.rank(), newer_rank);
            kept += usize::from(step.rank() > newer_rank);
        }
        self.steps.truncate(kept);
        self.undone = 0;
    }
}

/// Takes rows from the newest to the oldest, and logs what each adds to the union.
pub(super) struct Recorder<'a, A: Allocator> {
    steps: &'a mut Vec<Step, A>,
    /// The union of the rows so far.
    newer: Box<[u8], A>,
}

impl<A: Allocator> Recorder<'_, A> {
    /// Records one bucket of a row. The step's rank in newer rows is worked out here.
    pub(super) fn record_step(&mut self, step: Step) {
        let newer = &mut self.newer[step.bucket()];
        if step.rank() > *newer {
            self.steps.push(Step::new(step.row, step.bucket(), step.rank(), *newer));
            *newer = step.rank();
        }
    }

    /// Records all buckets of a row.
    pub(super) fn record_buckets(&mut self, row: Row, ranks: &[u8]) {
        for (run, (ranks, newer)) in ranks.chunks(64).zip(self.newer.chunks(64)).enumerate() {
            let mut higher = mask_of_higher(ranks, newer);
            while higher != 0 {
                let index = higher.trailing_zeros() as usize;
                self.steps.push(Step::new(row, 64 * run + index, ranks[index], newer[index]));
                higher &= higher - 1;
            }
        }
        simd::merge(&mut self.newer, ranks);
    }
}

/// A bit for each of up to 64 ranks that is higher than its counterpart. It compares eight at a time.
fn mask_of_higher(ranks: &[u8], others: &[u8]) -> u64 {
    const TOP_BITS: u64 = 0x8080_8080_8080_8080;
    /// Multiplying by this moves the top bit of byte `i` to bit `56 + i`.
    const GATHER: u64 = 0x0002_0408_1020_4081;
    let words = ranks.as_chunks().0.iter().zip(others.as_chunks().0);
    words.enumerate().fold(0, |mask, (index, (&ranks, &others))| {
        // Ranks are below 128, so a byte's top bit is borrowed exactly where the rank is higher.
        let difference = (u64::from_le_bytes(others) | TOP_BITS) - u64::from_le_bytes(ranks);
        mask | (!difference & TOP_BITS).wrapping_mul(GATHER) >> 56 << (8 * index)
    })
}

//! A lane of rows that have entries, as exact and sparse synopses do.
//!
//! Entries are kept as they are while a window of them could be exact. Going back from the newest
//! row, there comes one that brings more distinct entries than an exact sketch holds. Any window with
//! that row has buckets, so of it and all older rows only the ranks are kept.

use std::collections::HashSet;
use std::hash::{BuildHasherDefault, Hasher};

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;
use allocator_api2::vec::Vec;

use super::Row;
use super::history::{History, Step};
use crate::sketch::Traits;
use crate::{Precision, Sketch, buffer};

/// Pruning costs as much as a union, so a short window must not do it for each row.
const MIN_ROWS_BETWEEN_PRUNINGS: usize = 8;

pub(super) struct SmallRows<A: Allocator> {
    /// Rows older than any in `entries`.
    overflow: Option<Overflow<A>>,
    /// The oldest row's come first.
    entries: Vec<(Row, u64), A>,
    /// How many of the entries belong to rows that have left.
    removed: usize,
    /// How many entries the last pruning left.
    pruned_len: usize,
    rows_since_pruning: usize,
    traits: Traits,
}

impl<A: Allocator + Clone> SmallRows<A> {
    pub(super) fn new(traits: Traits, allocator: A) -> Self {
        Self {
            overflow: None,
            entries: Vec::new_in(allocator),
            removed: 0,
            pruned_len: 0,
            rows_since_pruning: 0,
            traits,
        }
    }

    /// Adds one row, whose entries `append` pushes with its number.
    pub(super) fn add(&mut self, append: impl FnOnce(&mut Vec<(Row, u64), A>)) {
        if self.removed > self.entries.len() / 2 {
            self.entries.drain(..std::mem::take(&mut self.removed));
        }
        append(&mut self.entries);
        self.rows_since_pruning += 1;
        // Waiting for a share of new entries keeps the cost of pruning constant for each of them.
        let has_grown = self.entries.len() - self.removed > self.pruned_len * 5 / 4 + 16;
        if has_grown && self.rows_since_pruning >= MIN_ROWS_BETWEEN_PRUNINGS {
            self.prune();
        }
    }

    /// Takes out the window's oldest row, which may belong to another lane.
    pub(super) fn remove(&mut self, row: Row) {
        self.overflow.take_if(|overflow| overflow.newest == row);
        self.overflow.iter_mut().for_each(|overflow| overflow.remove(row));
        self.removed +=
            self.entries[self.removed..].iter().take_while(|held| held.0 == row).count();
    }

    pub(super) fn merge_into(&self, union: &mut Sketch<A>) {
        self.overflow.iter().for_each(|overflow| overflow.merge_into(union, self.traits));
        if self.removed < self.entries.len() {
            union
                .merge_entries(self.traits, self.entries[self.removed..].iter().map(|held| held.1));
        }
    }

    /// Drops the entries that a newer row repeats. Rows too old to be in any exact window move to
    /// the overflow.
    fn prune(&mut self) {
        let Traits { precision, kind, .. } = self.traits;
        let limit = precision.exact_limit();
        let mut seen = EntrySet::default();
        // Entries `removed..unseen` are yet to be looked at, and those from `kept` on stay.
        let (mut unseen, mut kept) = (self.entries.len(), self.entries.len());
        let mut distinct = 0;
        seen.make_room((unseen - self.removed).min(limit + 1));
        while unseen > self.removed && distinct <= limit {
            unseen -= 1;
            let (row, entry) = self.entries[unseen];
            if seen.insert(entry) {
                kept -= 1;
                self.entries[kept] = (row, entry);
                // A sketch counts entries with no fingerprint once for each bucket, whatever their
                // ranks. They are rare, and leaving them out only makes the overflow start later.
                distinct += usize::from(precision.fingerprint(entry) != 0);
            }
        }
        if distinct > limit {
            let newest = self.entries[kept].0;
            let (older, newer) = (&self.entries[self.removed..unseen], &self.entries[kept..]);
            let rest_of_row = newer.iter().take_while(|held| held.0 == newest).count();
            let new_overflow = || Overflow::new(precision, self.entries.allocator().clone());
            let overflow = self.overflow.get_or_insert_with(new_overflow);
            for &(row, entry) in older.iter().chain(&newer[..rest_of_row]) {
                let (bucket, rank) = kind.split(precision, entry);
                overflow.add(row, bucket, rank);
            }
            kept += rest_of_row;
        }
        self.entries.drain(..kept);
        (self.removed, self.pruned_len, self.rows_since_pruning) = (0, self.entries.len(), 0);
    }
}

/// The ranks of rows that are too old for an exact window.
struct Overflow<A: Allocator> {
    history: History<A>,
    /// Ranks that are newer than the history, oldest first. They join it many at a time.
    arriving: Vec<Step, A>,
    /// The union of `arriving`.
    arrived: Box<[u8], A>,
    newest: Row,
}

impl<A: Allocator + Clone> Overflow<A> {
    fn new(precision: Precision, allocator: A) -> Self {
        Self {
            history: History::new(precision, allocator.clone()),
            arriving: Vec::new_in(allocator.clone()),
            arrived: buffer::filled(0, precision.buckets(), allocator),
            newest: 0,
        }
    }

    fn add(&mut self, row: Row, bucket: usize, rank: u8) {
        if self.arriving.len() == self.arrived.len() {
            self.move_to_history();
        }
        self.arriving.push(Step::new(row, bucket, rank, 0));
        self.arrived[bucket] = rank.max(self.arrived[bucket]);
        self.newest = row;
    }

    fn remove(&mut self, row: Row) {
        if self.arriving.first().is_some_and(|step| step.row == row) {
            self.move_to_history();
        }
        self.history.remove(row);
    }

    fn merge_into(&self, union: &mut Sketch<A>, traits: Traits) {
        if self.history.len() > 0 {
            union.merge_ranks(traits, self.history.ranks());
        }
        if !self.arriving.is_empty() {
            union.merge_ranks(traits, &self.arrived);
        }
    }

    fn move_to_history(&mut self) {
        self.history.extend(&self.arrived, |recorder| {
            self.arriving.drain(..).rev().for_each(|step| recorder.record_step(step));
        });
        self.arrived.fill(0);
    }
}

/// A set that panics, and doesn't abort, when memory runs out.
#[derive(Default)]
struct EntrySet(HashSet<u64, BuildHasherDefault<EntryHasher>>);

impl EntrySet {
    fn make_room(&mut self, entries: usize) {
        if self.0.try_reserve(entries).is_err() {
            buffer::out_of_memory();
        }
    }

    /// Whether the entry is new.
    fn insert(&mut self, entry: u64) -> bool {
        self.make_room(1);
        self.0.insert(entry)
    }
}

/// An entry's low bits are mostly zero, and the set needs all of a hash's bits to vary.
#[derive(Default)]
struct EntryHasher(u64);

impl Hasher for EntryHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    fn write_u64(&mut self, word: u64) {
        let product = u128::from(self.0 ^ word) * 0x9e37_79b9_7f4a_7c15;
        self.0 = (product >> 64) as u64 ^ product as u64;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

//! Adding hashes to a sketch.

use allocator_api2::alloc::Allocator;

use super::{Inline, Loss, Sketch, Store};
use crate::integer::Integer;
use crate::{Precision, ValueKind, hash, simd};

impl<A: Allocator + Clone> Sketch<A> {
    /// Adds a value of the sketch's [kind](Self::accept), by its hash as that kind's function returns
    /// it. A raw value in place of its hash gives a wrong count.
    #[inline]
    pub fn insert(&mut self, mut hash: u64) {
        if self.kind == ValueKind::Murmur3 {
            // Without the hint, every hash would be reversed in case it is needed.
            std::hint::cold_path();
            hash = self.kind.orient(hash);
        }
        self.insert_oriented(hash);
    }

    /// [`insert`](Self::insert) for many hashes.
    pub fn insert_hashes(&mut self, mut hashes: &[u64]) {
        let (precision, kind) = (self.precision, self.kind);
        while let Some((&first, rest)) = hashes.split_first() {
            if let Store::Buckets(buckets) = &mut self.store {
                return raise(
                    buckets,
                    precision,
                    kind,
                    hashes.iter().map(|&hash| kind.orient(hash)),
                );
            }
            self.insert_oriented(kind.orient(first));
            hashes = rest;
        }
    }

    /// Inserts each value's [`hash::integer`], several times faster than one at a time. That is not
    /// the hash of a sketch for Murmur3.
    pub fn insert_integers<T: Integer>(&mut self, mut values: &[T]) {
        debug_assert_ne!(self.kind, ValueKind::Murmur3);
        while let Some((&first, rest)) = values.split_first() {
            if let Store::Buckets(buckets) = &mut self.store {
                // Once every bucket is at least k, only one hash in 2^k can raise any. The loop tests
                // for that first, and skips the others.
                for block in values.chunks((4 * buckets.len()).max(8192)) {
                    let floor =
                        if block.len() < buckets.len() / 16 { 0 } else { simd::lowest(buckets) };
                    simd::insert_integers(buckets, self.precision, floor, block);
                }
                return;
            }
            self.insert_oriented(hash::integer(first.into()));
            values = rest;
        }
    }

    /// Inserts a hash of the sketch's own kind, after [`ValueKind::orient`].
    #[inline]
    pub(super) fn insert_oriented(&mut self, hash: u64) {
        if !self.try_insert_oriented(hash) {
            self.grow_and_insert(hash);
        }
    }

    #[inline(always)]
    pub(super) fn try_insert_oriented(&mut self, hash: u64) -> bool {
        match &mut self.store {
            Store::Buckets(buckets) => {
                let (bucket, rank) = self.kind.split(self.precision, hash);
                buckets.get_mut(bucket).map(|held| *held = rank.max(*held)).is_some()
            }
            Store::Inline(inline) => inline.try_insert(hash, self.precision),
            Store::Table(table) => table.try_insert(hash, self.precision, self.kind),
        }
    }

    /// Inserts oriented hashes of the sketch's own kind, growing at most a few times.
    #[inline]
    pub(crate) fn insert_all(&mut self, hashes: impl ExactSizeIterator<Item = u64>) {
        if let Store::Buckets(buckets) = &mut self.store {
            return raise(buckets, self.precision, self.kind, hashes);
        }
        self.reserve(hashes.len());
        hashes.for_each(|hash| self.insert_oriented(hash));
    }

    /// Like [`insert_all`](Self::insert_all), for hashes that were made up from a bucket and a rank.
    /// They have no true fingerprints, so the count is no longer exact.
    pub(crate) fn insert_inexact(&mut self, hashes: impl ExactSizeIterator<Item = u64>) {
        self.loss = self.loss.max(Loss::Fingerprints);
        if hashes.len() > self.precision.exact_limit() {
            self.make_buckets();
        }
        self.insert_all(hashes);
    }

    /// Makes room for an input's entries in one step.
    #[inline]
    pub(super) fn reserve(&mut self, entries: usize) {
        let capacity = match &self.store {
            Store::Inline(_) => Inline::CAPACITY,
            Store::Table(table) => table.capacity(),
            Store::Buckets(_) => return,
        };
        if entries.min(self.precision.exact_limit()) > capacity {
            self.move_to_table(entries);
        }
    }

    #[cold]
    fn grow_and_insert(&mut self, hash: u64) {
        let len = self.entry_count().unwrap_or(0);
        if len >= self.precision.exact_limit() {
            self.make_buckets();
        } else {
            // Grow in few, large steps: moving entries is most of what a middling group costs.
            self.move_to_table((5 * len / 2).max(4));
        }
        let inserted = self.try_insert_oriented(hash);
        assert!(inserted, "a sketch that has just grown has room");
    }
}

#[inline(always)]
fn raise(
    buckets: &mut [u8],
    precision: Precision,
    kind: ValueKind,
    oriented: impl Iterator<Item = u64>,
) {
    for hash in oriented {
        let (bucket, rank) = kind.split(precision, hash);
        buckets[bucket] = rank.max(buckets[bucket]);
    }
}

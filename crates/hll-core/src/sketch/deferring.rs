//! Filling many sketches in turn, where each insertion would otherwise wait for memory.

use allocator_api2::alloc::{Allocator, Global};

use super::{Sketch, Store};
use crate::format::Body;
use crate::{Synopsis, simd};

/// A sketch that may hold its latest hash back while that hash's place is fetched from memory. The
/// only way to read it is [`settled`](Self::settled), so no reader can miss that hash.
///
/// It takes hashes of its sketch's own kind, after [orienting](crate::ValueKind::orient), and can't check that they are.
#[derive(Clone)]
pub struct DeferringSketch<A: Allocator = Global>(Sketch<A>);

impl<A: Allocator + Clone> DeferringSketch<A> {
    /// Takes over a sketch.
    pub fn new(sketch: Sketch<A>) -> Self {
        Self(sketch)
    }

    /// Where its buffers come from.
    #[inline(always)]
    pub fn allocator(&self) -> &A {
        &self.0.allocator
    }

    /// The sketch, with every hash in it.
    #[inline]
    pub fn settled(&mut self) -> &mut Sketch<A> {
        match &mut self.0.store {
            Store::Inline(_) => {}
            Store::Table(table) => table.settle(self.0.precision, self.0.kind),
            Store::Buckets(buckets) => buckets.settle(),
        }
        &mut self.0
    }

    /// Accepts a hash unless that takes memory, and says whether it did. Never allocates or panics.
    #[must_use = "when it is false, the hash was not inserted"]
    #[inline(always)]
    pub fn try_insert_later(&mut self, hash: u64) -> bool {
        let Store::Buckets(buckets) = &mut self.0.store else { return self.try_insert_entry(hash) };
        let (bucket, rank) = self.0.kind.split(self.0.precision, hash);
        buckets.raise_later(bucket, rank);
        true
    }

    // Not inlined, so that the common case above needs few registers.
    #[inline(never)]
    fn try_insert_entry(&mut self, hash: u64) -> bool {
        match &mut self.0.store {
            Store::Table(table) => table.try_insert_later(hash, self.0.precision, self.0.kind),
            _ => self.0.try_insert_oriented(hash),
        }
    }

    /// Starts fetching a hash's place, for a caller that has a batch of hashes to [`insert`](Self::insert).
    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        match &self.0.store {
            Store::Inline(_) => {}
            Store::Table(table) => table.prefetch(hash, self.0.precision),
            Store::Buckets(buckets) => {
                simd::prefetch(buckets.as_ptr().wrapping_add(self.0.precision.split(hash).0));
            }
        }
    }

    /// Starts fetching the places of a small synopsis's values, for a caller that is about to merge it.
    #[inline]
    pub fn prefetch_for(&self, synopsis: &Synopsis) {
        let (Body::Exact(entries, fingerprints), Some(precision)) =
            (synopsis.body, synopsis.precision())
        else {
            return;
        };
        match &self.0.store {
            Store::Buckets(buckets) if precision == self.0.precision => {
                let start = buckets.as_ptr();
                entries.iter().for_each(|(bucket, _)| simd::prefetch(start.wrapping_add(bucket)));
            }
            _ => entries.hashes(fingerprints, precision).for_each(|hash| self.prefetch(hash)),
        }
    }

    /// Inserts a hash at once.
    #[inline(always)]
    pub fn insert(&mut self, hash: u64) {
        // A table keeps a place for the hash that it holds back. Buckets can be raised in any order.
        if let Store::Table(table) = &mut self.0.store {
            table.settle(self.0.precision, self.0.kind);
        }
        self.0.insert_oriented(hash);
    }
}

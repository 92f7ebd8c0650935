//! What a sketch gives: stored bytes, buckets and counts. None of it changes the sketch.

use std::borrow::Cow;

use allocator_api2::alloc::Allocator;

use super::entries::sorted;
use super::{Sketch, Store};
use crate::estimate::{Histogram, Summary, clipping};
use crate::format::{Body, write};
use crate::{Bits, EMPTY_SYNOPSIS, Error, Precision, Synopsis, buffer};

/// Criteo's writer turns dense at this many set buckets.
const CRITEO_SPARSE_END: usize = 256;

impl<A: Allocator + Clone> Sketch<A> {
    /// The number of values, while it is known exactly.
    pub fn exact_count(&self) -> Option<usize> {
        let has_exact_form = !self.inexact && self.precision <= Precision::MAX_SPARSE;
        self.entry_count().filter(|&count| has_exact_form || count == 0)
    }

    /// The number of distinct values: exact if possible, else the default estimate.
    pub fn count(&self) -> i64 {
        self.exact_count().map_or_else(|| self.summary().count(), |count| count as i64)
    }

    /// All that the estimators need.
    pub fn summary(&self) -> Summary {
        let histogram = match &self.store {
            Store::Buckets(buckets) => Histogram::of_buckets(self.precision, buckets),
            _ => Histogram::of_set_ranks(
                self.precision,
                self.set_buckets().iter().map(|&(_, rank)| rank),
            ),
        };
        Summary::new(histogram, self.exact_count())
    }

    /// The packing of some inputs, if their clipping has cost this union over three standard errors.
    pub fn saturated_by(&self) -> Option<Bits> {
        self.clipped_to.filter(|&bits| clipping::has_saturated(self.summary().histogram(), bits))
    }

    /// All `2^precision` buckets.
    pub fn buckets(&self) -> Cow<'_, [u8]> {
        if let Store::Buckets(buckets) = &self.store {
            return Cow::Borrowed(buckets);
        }
        let mut buckets = buffer::zeroed(self.precision.buckets());
        self.spread_entries(&mut buckets);
        Cow::Owned(buckets)
    }

    /// The synopsis, in the first form that applies: empty, exact, sparse or dense.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.to_bytes_with(self.bits())
    }

    /// The synopsis in another packing than the sketch's own.
    pub fn to_bytes_with(&self, bits: Bits) -> Vec<u8> {
        match self.exact_count() {
            Some(0) => EMPTY_SYNOPSIS.to_vec(),
            Some(_) => write::exact(&self.sorted_entries(), self.precision, bits),
            None if write::sparse_is_smaller(self.buckets_set_at_most(), self.precision, bits) => {
                write::sparse(&self.set_buckets(), Some((self.precision, bits)))
            }
            None => write::dense(&self.buckets(), bits),
        }
    }

    /// The bytes that Criteo's writer gives for these buckets.
    pub fn to_criteo_bytes(&self) -> Vec<u8> {
        let set = self.summary().histogram().buckets_set();
        if set == 0 || set < CRITEO_SPARSE_END && self.precision <= Precision::MAX_SPARSE {
            write::sparse(&self.set_buckets(), None)
        } else {
            write::dense(&self.buckets(), self.bits())
        }
    }

    /// Exact for buckets. Entries may share a bucket, but are too few to be dense either way.
    fn buckets_set_at_most(&self) -> usize {
        self.entry_count().unwrap_or_else(|| {
            let count_set = |run: &[u8]| run.iter().map(|&rank| u8::from(rank != 0)).sum::<u8>();
            self.buckets().chunks(128).map(|run| usize::from(count_set(run))).sum()
        })
    }

    pub(crate) fn sorted_entries(&self) -> Vec<u64> {
        match &self.store {
            Store::Few(few) => sorted(few.iter().collect()),
            Store::Table(table) => sorted(table.to_vec()),
            Store::Buckets(_) => Vec::new(),
        }
    }

    /// The number and rank of each bucket that is set, ascending.
    fn set_buckets(&self) -> Vec<(usize, u8)> {
        if let Store::Buckets(buckets) = &self.store {
            let set = buckets.iter().copied().enumerate().filter(|&(_, rank)| rank != 0);
            return buffer::collected(self.buckets_set_at_most(), set);
        }
        // A bucket's smallest entry has its highest rank.
        let entries = self.sorted_entries();
        let mut set = buffer::collected(
            entries.len(),
            entries.iter().map(|&entry| self.precision.split(entry)),
        );
        set.dedup_by_key(|&mut (bucket, _)| bucket);
        set
    }
}

impl Synopsis<'_> {
    /// All that the estimators need. It fails only for want of a recorded precision.
    pub fn summary(&self) -> Result<Summary, Error> {
        match self.body {
            Body::Dense(dense) => Ok(Summary::new(Histogram::of_dense(dense), None)),
            _ => Ok(Sketch::from_synopsis(self, None)?.summary()),
        }
    }

    /// The number of distinct values: exact if possible, else the default estimate.
    pub fn count(&self) -> Result<i64, Error> {
        match self.body {
            Body::Exact(_, fingerprints) => Ok(fingerprints.len() as i64),
            _ => Ok(self.summary()?.count()),
        }
    }
}

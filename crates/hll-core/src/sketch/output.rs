//! What a sketch gives: stored bytes, buckets and counts. None of it changes the sketch.

use std::borrow::Cow;

use allocator_api2::alloc::Allocator;

use super::entries::sorted;
use super::{Loss, Sketch, Store};
use crate::estimator::{Histogram, Summary, clipping, ertl, round};
use crate::format::{Body, compact, write};
use crate::{
    EMPTY_SYNOPSIS, Error, Packing, Precision, Saturation, Synopsis, ValueKind, buffer, simd,
};

/// Criteo's writer turns dense at this many set buckets.
const CRITEO_SPARSE_END: usize = 256;

impl<A: Allocator + Clone> Sketch<A> {
    /// The number of values, while it is known exactly.
    pub fn exact_count(&self) -> Option<usize> {
        let has_exact_form = self.loss == Loss::None && self.precision <= Precision::MAX_SPARSE;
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

    /// Why the count is too low, if the clipping of some inputs has cost this union dearly.
    pub fn saturation(&self) -> Option<Saturation> {
        match (self.kind, &self.store) {
            (ValueKind::Murmur3, Store::Buckets(_)) => {
                clipping::has_hidden_ceiling(self.summary().histogram())
                    .then_some(Saturation::Regwidth)
            }
            _ => (self.loss.clipped_to())
                .filter(|&bits| clipping::has_saturated(self.summary().histogram(), bits))
                .map(Saturation::Bits),
        }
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
        self.write(self.packing())
    }

    /// The synopsis that a user gets to store, in a given packing or else in the sketch's own. It
    /// fails as [`check_storable`](Self::check_storable) does.
    pub fn to_bytes_as(&self, packing: Option<Packing>) -> Result<Vec<u8>, Error> {
        self.check_storable(packing)?;
        Ok(self.write(packing.unwrap_or(self.packing())))
    }

    /// An error if its inputs had several precisions, or the packing can't record its kind.
    #[inline]
    pub fn check_storable(&self, packing: Option<Packing>) -> Result<(), Error> {
        match packing {
            _ if self.is_empty() => Ok(()),
            _ if self.finest != self.precision => {
                Err(Error::MixedPrecisions { fine: self.finest, coarse: self.precision })
            }
            Some(packing) => packing.check_for(self.kind),
            None => Ok(()),
        }
    }

    /// The bytes that Criteo's writer gives for these buckets, or an error if it has no such sketch.
    pub fn to_criteo_bytes(&self) -> Result<Vec<u8>, Error> {
        self.kind_with(ValueKind::Unrecorded).map_err(|_| Error::Murmur3NotForCriteo)?;
        if self.precision > Precision::MAX_SPARSE && !self.is_empty() {
            return Err(Error::TooFineForCriteo(self.precision));
        }
        let set = self.summary().histogram().buckets_set();
        Ok(if set < CRITEO_SPARSE_END {
            write::sparse(&self.set_buckets(), None)
        } else {
            write::dense(&self.buckets(), self.packing(), ValueKind::Unrecorded)
        })
    }

    fn write(&self, bits: Packing) -> Vec<u8> {
        if bits == Packing::Compact {
            return self.write_compact();
        }
        match self.exact_count() {
            Some(0) => EMPTY_SYNOPSIS.to_vec(),
            Some(_) => write::exact(&self.sorted_entries(), self.precision, bits, self.kind),
            None if write::sparse_is_smaller(self.buckets_set_at_most(), self.precision, bits) => {
                write::sparse(&self.set_buckets(), Some((self.precision, bits, self.kind)))
            }
            None => write::dense(&self.buckets(), bits, self.kind),
        }
    }

    fn write_compact(&self) -> Vec<u8> {
        let writer = compact::Writer { precision: self.precision, kind: self.kind };
        match self.exact_count() {
            Some(0) => EMPTY_SYNOPSIS.to_vec(),
            Some(_) => writer.exact(&self.sorted_entries()),
            None if writer.is_sparse(self.buckets_set_at_most()) => {
                writer.sparse(&self.set_buckets())
            }
            None => writer.dense(&self.buckets()),
        }
    }

    /// The number of buckets set. For entries it may be too high, as they can share a bucket, but
    /// even so they are too few for a dense form.
    fn buckets_set_at_most(&self) -> usize {
        self.entry_count().unwrap_or_else(|| simd::count_at_least(&self.buckets(), 1))
    }

    pub(crate) fn sorted_entries(&self) -> Vec<u64> {
        match &self.store {
            Store::Inline(inline) => sorted(inline.iter().collect()),
            Store::Table(table) => sorted(table.to_vec()),
            Store::Buckets(_) => Vec::new(),
        }
    }

    /// The number and rank of each bucket that is set, ascending.
    pub(crate) fn set_buckets(&self) -> Vec<(usize, u8)> {
        if let Store::Buckets(buckets) = &self.store {
            // Every bucket is written, and kept only if it is set. That leaves no branch to mispredict.
            let (mut set, mut len) = (buffer::zeroed(self.buckets_set_at_most() + 1), 0);
            for (bucket, &rank) in buckets.iter().enumerate() {
                set[len] = (bucket, rank);
                len += usize::from(rank != 0);
            }
            set.truncate(len);
            return set;
        }
        let entries = self.sorted_entries();
        let split = entries.iter().map(|&entry| self.kind.split(self.precision, entry));
        let mut set = buffer::collected(entries.len(), split.filter(|&(_, rank)| rank != 0));
        // A bucket's smallest entry has its highest rank.
        set.dedup_by_key(|&mut (bucket, _)| bucket);
        set
    }
}

impl Synopsis<'_> {
    /// All that the estimators need. It fails only for want of a recorded precision.
    pub fn summary(&self) -> Result<Summary, Error> {
        let histogram = match self.body {
            Body::Dense(dense) => Histogram::of_packed(dense.precision, dense.packed),
            Body::CodedDense(coded) => Histogram::of_buckets(coded.precision, &coded.to_vec()),
            Body::CodedSparse(coded) => {
                Histogram::of_set_ranks(coded.precision(), coded.iter().map(|(_, rank)| rank))
            }
            _ => return Ok(Sketch::from_synopsis(self, None)?.summary()),
        };
        Ok(Summary::new(histogram, None))
    }

    /// The number of distinct values: exact if possible, else the default estimate.
    pub fn count(&self) -> Result<i64, Error> {
        match self.body {
            Body::Exact(_, fingerprints) => Ok(fingerprints.len() as i64),
            Body::CodedExact(coded) => Ok(coded.hashes().len() as i64),
            Body::Dense(dense) => Ok(round(ertl::estimate_packed(dense.precision, dense.packed))),
            _ => Ok(self.summary()?.count()),
        }
    }
}

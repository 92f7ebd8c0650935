//! Unions. A result has the lowest precision and the greatest packing of its non-empty inputs.

use allocator_api2::alloc::Allocator;

use super::{Inline, Loss, Sketch, Store, Traits};
use crate::format::{Body, Dense};
use crate::{Error, Packing, Precision, Synopsis, ValueKind, simd};

impl Sketch {
    /// The sketch of a stored synopsis. `precision` acts as in [`merge_synopsis`](Self::merge_synopsis).
    pub fn from_synopsis(synopsis: &Synopsis, precision: Option<Precision>) -> Result<Self, Error> {
        let mut sketch = Self::empty();
        sketch.merge_synopsis(synopsis, precision)?;
        Ok(sketch)
    }

    /// A sketch of these buckets, with no type recorded, or `None` if there are not `2^precision` of them
    /// or a rank is too high.
    pub fn from_buckets(precision: Precision, packing: Packing, buckets: &[u8]) -> Option<Self> {
        let mut sketch = Self::new(precision, packing);
        sketch.load_buckets(buckets)?;
        Some(sketch)
    }
}

impl<A: Allocator + Clone> Sketch<A> {
    /// Merges stored bytes in. With a `precision`, a finer synopsis is lowered to it, a coarser one
    /// is an error, and one that records none is taken to have it. A synopsis of another kind of
    /// value is an error too. An error changes nothing.
    #[inline]
    pub fn merge_synopsis(
        &mut self,
        synopsis: &Synopsis,
        precision: Option<Precision>,
    ) -> Result<(), Error> {
        let Some(kind) = synopsis.kind() else { return Ok(()) };
        let stored = synopsis.precision_for(precision)?;
        let (precision, packing) = (precision.unwrap_or(stored), synopsis.packing());
        self.admit(Traits { precision, finest: precision, kind, packing, loss: Loss::None })?;
        match synopsis.body {
            Body::Empty => {}
            // Buckets have no use for fingerprints. Murmur3 can't take this short cut, since its
            // entries of the highest rank set no bucket.
            Body::Exact(entries, _)
                if kind != ValueKind::Murmur3 && self.has_buckets() && stored == self.precision =>
            {
                let buckets = self.make_buckets();
                for (bucket, rank) in entries.iter() {
                    buckets[bucket] = rank.max(buckets[bucket]);
                }
            }
            Body::Exact(entries, fingerprints) => {
                self.insert_all(entries.hashes(fingerprints, stored));
            }
            Body::Sparse(entries) => self.merge_sparse(stored, entries.iter()),
            Body::Dense(dense) => self.merge_dense(dense),
            Body::CodedExact(coded) => self.insert_all(coded.hashes()),
            Body::CodedSparse(coded) => self.merge_sparse(stored, coded.iter()),
            Body::CodedDense(coded) if stored == self.precision => {
                coded.merge_into(self.make_buckets());
            }
            Body::CodedDense(coded) => self.merge_buckets(stored, 0, &coded.to_vec()),
        }
        Ok(())
    }

    /// Merges another sketch in. If it holds another kind of value, that is an error and nothing changes.
    pub fn merge<B: Allocator + Clone>(&mut self, other: &Sketch<B>) -> Result<(), Error> {
        if other.is_empty() {
            return Ok(());
        }
        self.admit(other.traits())?;
        if let Store::Buckets(buckets) = &other.store {
            self.merge_buckets(other.precision, 0, buckets);
        } else {
            self.reserve(other.entry_count().unwrap_or(0));
            other.for_each_entry(|entry| self.insert_oriented(entry));
        }
        Ok(())
    }

    /// Gives the buckets that a build at `precision` would have. A higher one changes nothing.
    #[inline]
    pub fn lower_precision(&mut self, precision: Precision) {
        if precision < self.precision {
            self.rebuild_at(precision);
        }
        self.finest = self.finest.min(precision);
    }

    fn rebuild_at(&mut self, precision: Precision) {
        let store = Store::Inline(Inline::default());
        let lowered = Self { precision, store, allocator: self.allocator.clone(), ..*self };
        let finer = std::mem::replace(self, lowered);
        match &finer.store {
            Store::Buckets(buckets) => self.merge_buckets(finer.precision, 0, buckets),
            _ => finer.for_each_entry(|entry| self.insert_oriented(entry)),
        }
    }

    /// Takes on the traits of a non-empty input. Every union goes through here.
    #[inline]
    pub(super) fn admit(&mut self, input: Traits) -> Result<(), Error> {
        let Traits { precision, finest, kind, packing, loss } = input;
        if self.is_empty() {
            (self.precision, self.finest, self.kind, self.packing) =
                (precision, finest, kind, packing);
        } else {
            self.kind = self.kind.with(kind)?;
            if precision < self.precision {
                self.rebuild_at(precision);
            }
            self.finest = self.finest.max(finest);
            self.packing = self.packing.max(packing);
        }
        self.loss = self.loss.max(loss);
        Ok(())
    }

    /// Merges in buckets and their ranks, of this precision or a higher one.
    fn merge_sparse(
        &mut self,
        precision: Precision,
        set: impl ExactSizeIterator<Item = (usize, u8)>,
    ) {
        if precision == self.precision
            && (self.has_buckets() || set.len() > precision.exact_limit())
        {
            let buckets = self.make_buckets();
            set.for_each(|(bucket, rank)| buckets[bucket] = rank.max(buckets[bucket]));
            self.loss = self.loss.max(Loss::Fingerprints);
        } else {
            self.insert_inexact(set.map(|(bucket, rank)| precision.join(bucket, rank)));
        }
    }

    fn merge_dense(&mut self, dense: Dense) {
        self.loss = self.loss.max(match dense.packed.bits {
            Packing::Four => Loss::ClippedToFour,
            Packing::Five => Loss::ClippedToFive,
            Packing::Six | Packing::Eight | Packing::Compact => Loss::None,
        });
        if dense.precision == self.precision {
            return simd::merge_packed(self.make_buckets(), dense.packed);
        }
        let mut first = 0;
        dense.packed.for_each_block(|block| {
            self.merge_buckets(dense.precision, first, block);
            first += block.len();
        });
    }

    /// Merges in a run of buckets, from number `first`, of this precision or a higher one.
    pub(super) fn merge_buckets(&mut self, precision: Precision, first: usize, ranks: &[u8]) {
        let dropped = precision.get() - self.precision.get();
        let buckets = &mut self.make_buckets()[first >> dropped..];
        if dropped == 0 {
            return simd::merge(&mut buckets[..ranks.len()], ranks);
        }
        // The bits dropped from a bucket's number become the first bits that a rank is read from. So
        // of the buckets that fold into one, the first that is set gives the highest rank.
        let start = first % (1 << dropped);
        for (bucket, folded) in buckets.iter_mut().zip(ranks.chunks(1 << dropped)) {
            let rank = match folded.iter().position(|&rank| rank != 0).map(|index| start + index) {
                None => 0,
                Some(0) => dropped + folded[0],
                Some(index) => dropped - index.ilog2() as u8,
            };
            *bucket = rank.max(*bucket);
        }
    }

    /// Fills an empty sketch with buckets from outside, if they are valid.
    pub(crate) fn load_buckets(&mut self, buckets: &[u8]) -> Option<()> {
        let highest = buckets.iter().copied().fold(0, u8::max);
        if buckets.len() != self.precision.buckets() || highest > self.kind.max_rank(self.precision)
        {
            return None;
        }
        if highest > 0 {
            self.make_buckets().copy_from_slice(buckets);
        }
        Some(())
    }
}

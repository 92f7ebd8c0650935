//! Taking a sketch apart and merging the parts back, for the sliding window.

use allocator_api2::alloc::Allocator;

use super::{Inline, Loss, Sketch, Store};
use crate::format::Body;
use crate::{Packing, Precision, Synopsis, ValueKind};

const ONE_KIND: &str = "a window takes only rows whose kinds go together";

/// All that a sketch records besides its entries or buckets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Traits {
    pub(crate) precision: Precision,
    pub(crate) kind: ValueKind,
    pub(super) finest: Precision,
    pub(super) packing: Option<Packing>,
    pub(super) loss: Loss,
}

impl<A: Allocator + Clone> Sketch<A> {
    #[inline]
    pub(crate) fn traits(&self) -> Traits {
        let Self { precision, finest, kind, packing, loss, .. } = *self;
        Traits { precision, finest, kind, packing, loss }
    }

    /// Whether the sketch has outgrown its entries.
    pub(crate) fn has_buckets(&self) -> bool {
        matches!(self.store, Store::Buckets(_))
    }

    /// Calls `visit` with each entry, in no particular order.
    pub(crate) fn visit_entries(&self, visit: impl FnMut(u64)) {
        match &self.store {
            Store::Table(table) => table.to_vec().into_iter().for_each(visit),
            _ => self.for_each_entry(visit),
        }
    }

    /// Merges in another part of the same window.
    pub(crate) fn merge_part(&mut self, part: &Self) {
        self.merge(part).expect(ONE_KIND);
    }

    /// Merges in the buckets of a sketch with these traits. At least one is set.
    pub(crate) fn merge_ranks(&mut self, traits: Traits, ranks: &[u8]) {
        self.admit(traits).expect(ONE_KIND);
        self.merge_buckets(traits.precision, 0, ranks);
    }

    /// Merges in entries of sketches with these traits. There is at least one.
    pub(crate) fn merge_entries(
        &mut self,
        traits: Traits,
        entries: impl ExactSizeIterator<Item = u64>,
    ) {
        self.admit(traits).expect(ONE_KIND);
        if entries.len() > Inline::CAPACITY {
            // A table that is nearly full is slow, and this one lives for only one result.
            self.reserve(2 * entries.len());
        }
        self.insert_all(entries);
    }
}

impl Synopsis<'_> {
    /// The traits that its sketch would have, if that would hold just its stored entries: if it is
    /// exact or sparse, small, and already at the `requested` precision.
    pub(crate) fn traits_of_entries(&self, requested: Option<Precision>) -> Option<Traits> {
        let precision = self.precision().filter(|&stored| requested.unwrap_or(stored) == stored)?;
        let is_small = |len| len <= precision.exact_limit();
        let loss = match self.body {
            Body::Exact(..) | Body::CodedExact(_) => Loss::None,
            Body::Sparse(entries) if is_small(entries.iter().len()) => Loss::Fingerprints,
            Body::CodedSparse(coded) if is_small(coded.iter().len()) => Loss::Fingerprints,
            _ => return None,
        };
        Some(Traits {
            precision,
            finest: precision,
            kind: self.kind()?,
            packing: self.packing(),
            loss,
        })
    }

    /// Calls `visit` with each entry of a synopsis that has these [traits](Self::traits_of_entries).
    pub(crate) fn visit_entries(&self, traits: Traits, visit: impl FnMut(u64)) {
        let join = |(bucket, rank)| traits.precision.join(bucket, rank);
        match self.body {
            Body::Exact(entries, prints) => {
                entries.hashes(prints, traits.precision).for_each(visit)
            }
            Body::CodedExact(coded) => coded.hashes().for_each(visit),
            Body::Sparse(entries) => entries.iter().map(join).for_each(visit),
            Body::CodedSparse(coded) => coded.iter().map(join).for_each(visit),
            Body::Empty | Body::Dense(_) | Body::CodedDense(_) => {}
        }
    }
}

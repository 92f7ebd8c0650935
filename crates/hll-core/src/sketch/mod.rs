//! The working state: a set of hashes that starts small and grows into an array of buckets.

mod buckets;
mod deferring;
mod entries;
mod info;
mod insert;
mod merge;
mod output;
mod partial;
mod parts;

use allocator_api2::alloc::{Allocator, Global};

use self::buckets::Buckets;
pub use self::deferring::DeferringSketch;
pub(crate) use self::entries::key_mask;
use self::entries::{Inline, Table};
pub use self::info::{Form, Info};
pub(crate) use self::parts::Traits;
use crate::{Error, Packing, Precision, ValueKind};

/// A HyperLogLog sketch whose buffers come from `A`. It never clips a bucket, and what it writes
/// depends only on what it was given, not on the order.
///
/// A sketch holds values of one [`ValueKind`]. While it is empty, it takes the kind and the
/// parameters of whatever is merged in first.
#[derive(Clone)]
pub struct Sketch<A: Allocator = Global> {
    store: Store<A>,
    /// The lowest precision of its inputs.
    precision: Precision,
    /// The highest. A union of several precisions can be counted, but not stored.
    finest: Precision,
    /// The greatest packing that any input records. It is always compact for Murmur3.
    packing: Option<Packing>,
    kind: ValueKind,
    /// The most information that any input had lost when it was stored.
    loss: Loss,
    allocator: A,
}

// PostgreSQL rounds an allocation up to a power of two, so one byte more would double a small group.
const _: () = assert!(size_of::<Sketch>() <= 64);

#[derive(Clone)]
enum Store<A: Allocator> {
    Inline(Inline),
    Table(Table<A>),
    /// The sketch is not empty. Its buckets may still all be 0, since Murmur3's ignore some hashes.
    Buckets(Buckets<A>),
}

/// What an input had lost when it was stored, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Loss {
    None,
    /// Entries no longer count values.
    Fingerprints,
    /// High ranks may have been clipped. Only a dense input loses them, so the sketch has buckets.
    ClippedToFive,
    ClippedToFour,
}

impl Loss {
    const ALL: [Self; 4] =
        [Self::None, Self::Fingerprints, Self::ClippedToFive, Self::ClippedToFour];

    fn clipped_to(self) -> Option<Packing> {
        match self {
            Self::None | Self::Fingerprints => None,
            Self::ClippedToFive => Some(Packing::Five),
            Self::ClippedToFour => Some(Packing::Four),
        }
    }
}

impl Sketch {
    /// A sketch to insert hashes into. It records no type until it [accepts](Self::accept) one.
    pub fn new(precision: Precision, packing: Packing) -> Self {
        Self { precision, finest: precision, packing: Some(packing), ..Self::empty() }
    }

    /// A sketch to merge into.
    pub fn empty() -> Self {
        Self::empty_in(Global)
    }
}

impl<A: Allocator + Clone> Sketch<A> {
    /// [`Sketch::empty`] with an allocator. A small allocator takes no room of its own.
    pub fn empty_in(allocator: A) -> Self {
        Self {
            store: Store::Inline(Inline::default()),
            precision: Precision::DEFAULT,
            finest: Precision::DEFAULT,
            packing: None,
            kind: ValueKind::Unrecorded,
            loss: Loss::None,
            allocator,
        }
    }

    /// A sketch for values of one kind, with the parameters that a user gave. Without a packing it
    /// gets 6 bits, or for Murmur3 the compact form. Any other packing for Murmur3 is an error.
    #[inline]
    pub fn for_values(
        kind: ValueKind,
        precision: Precision,
        packing: Option<Packing>,
        allocator: A,
    ) -> Result<Self, Error> {
        let usual = if kind == ValueKind::Murmur3 { Packing::Compact } else { Packing::DEFAULT };
        let packing = packing.unwrap_or(usual);
        packing.check_for(kind)?;
        let (finest, packing) = (precision, Some(packing));
        Ok(Self { precision, finest, packing, kind, ..Self::empty_in(allocator) })
    }

    /// An empty sketch with this one's precision, packing and kind.
    pub(crate) fn blank(&self) -> Self {
        let Self { precision, packing, kind, .. } = *self;
        Self {
            precision,
            finest: precision,
            packing,
            kind,
            ..Self::empty_in(self.allocator.clone())
        }
    }

    /// Where its buffers come from.
    #[inline(always)]
    pub fn allocator(&self) -> &A {
        &self.allocator
    }

    /// Whether it has been given no value.
    #[inline]
    pub fn is_empty(&self) -> bool {
        match &self.store {
            Store::Inline(inline) => inline.is_empty(),
            Store::Table(table) => table.len() == 0,
            Store::Buckets(_) => false,
        }
    }

    /// The lowest precision of its inputs.
    pub fn precision(&self) -> Precision {
        self.precision
    }

    /// The packing that [`to_bytes`](Self::to_bytes) uses.
    pub fn packing(&self) -> Packing {
        self.packing.unwrap_or(Packing::DEFAULT)
    }

    /// What its values are.
    #[inline(always)]
    pub fn kind(&self) -> ValueKind {
        self.kind
    }

    /// Records that it holds, or is about to get, values of this kind. If they can't mix with those
    /// that it has, that is an error and nothing changes.
    #[inline]
    pub fn accept(&mut self, kind: ValueKind) -> Result<(), Error> {
        self.kind = self.kind_with(kind)?;
        if kind == ValueKind::Murmur3 {
            self.packing = Some(Packing::Compact);
        }
        Ok(())
    }

    /// The kind that it would have with more values of this kind.
    #[inline]
    pub(crate) fn kind_with(&self, kind: ValueKind) -> Result<ValueKind, Error> {
        if self.is_empty() { Ok(kind) } else { self.kind.with(kind) }
    }

    /// An error if the two can't be merged or compared.
    #[inline]
    pub(crate) fn check_goes_with<B: Allocator + Clone>(
        &self,
        other: &Sketch<B>,
    ) -> Result<(), Error> {
        if other.is_empty() { Ok(()) } else { self.kind_with(other.kind).map(drop) }
    }

    /// The bytes taken from the allocator.
    pub fn heap_size(&self) -> usize {
        match &self.store {
            Store::Inline(_) => 0,
            Store::Table(table) => table.heap_size(),
            Store::Buckets(buckets) => buckets.len(),
        }
    }

    fn move_to_table(&mut self, room: usize) {
        let mut table =
            Table::with_room_for(room.min(self.precision.exact_limit()), self.allocator.clone());
        self.for_each_entry(|entry| {
            assert!(table.try_insert(entry, self.precision, self.kind));
        });
        self.store = Store::Table(table);
    }

    /// Gives up the entries for buckets. If there were no entries, the caller must add a value.
    #[inline]
    fn make_buckets(&mut self) -> &mut [u8] {
        if !matches!(self.store, Store::Buckets(_)) {
            let mut buckets = Buckets::new(self.precision, self.allocator.clone());
            self.spread_entries(&mut buckets);
            self.store = Store::Buckets(buckets);
        }
        let Store::Buckets(buckets) = &mut self.store else { unreachable!("just made") };
        buckets
    }

    fn spread_entries(&self, buckets: &mut [u8]) {
        self.for_each_entry(|entry| {
            let (bucket, rank) = self.kind.split(self.precision, entry);
            buckets[bucket] = rank.max(buckets[bucket]);
        });
    }

    /// `None` once there are buckets.
    fn entry_count(&self) -> Option<usize> {
        match &self.store {
            Store::Inline(inline) => Some(inline.len()),
            Store::Table(table) => Some(table.len()),
            Store::Buckets(_) => None,
        }
    }

    fn for_each_entry(&self, visit: impl FnMut(u64)) {
        match &self.store {
            Store::Inline(inline) => inline.iter().for_each(visit),
            Store::Table(table) => table.iter().for_each(visit),
            Store::Buckets(_) => {}
        }
    }
}

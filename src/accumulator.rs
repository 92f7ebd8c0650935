//! The state of one group of a HyperLogLog aggregate. It knows no function call, so that the
//! aggregates' support functions and the batched scan share it.

use std::alloc::Layout;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};
use hll_core::bulk::Integer;
use hll_core::{Damage, DeferringSketch, Packing, Precision, Sketch, Synopsis, ValueKind};

use crate::arguments::{Parameters, Stored};
use crate::hints::OrRaise;
use crate::pg::memory::{InStateMemory, Palloc};
use crate::value::Hashed;

/// A sketch, and the parameters that were asked for. Methods that may allocate take [`InStateMemory`].
pub struct Accumulator {
    sketch: DeferringSketch<GroupMemory>,
}

/// A group's allocator. It carries the group's parameters, since a sketch keeps its allocator in
/// bytes that would otherwise be padding.
#[derive(Clone, Copy)]
pub struct GroupMemory {
    palloc: Palloc,
    parameters: Parameters,
}

// SAFETY: every block comes from `palloc`, and goes back to it.
unsafe impl Allocator for GroupMemory {
    #[inline(always)]
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        self.palloc.allocate(layout)
    }

    #[inline(always)]
    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller got the block from `allocate`, with this layout.
        unsafe { self.palloc.deallocate(block, layout) }
    }
}

// palloc rounds up to a power of two, so one byte more would double a small group's memory.
const _: () = assert!(size_of::<Option<Accumulator>>() <= 64);

impl Accumulator {
    /// An accumulator for values of this kind. The methods that take a bare hash can't
    /// check its kind, and need it [oriented](Hashed::oriented).
    #[inline]
    pub fn for_values(parameters: Parameters, kind: ValueKind, memory: InStateMemory) -> Self {
        let memory = GroupMemory { palloc: memory.palloc(), parameters };
        Self { sketch: DeferringSketch::new(parameters.blank_sketch(kind, memory)) }
    }

    /// An accumulator to merge synopses or other accumulators into.
    #[inline]
    pub fn for_unions(parameters: Parameters, memory: InStateMemory) -> Self {
        let memory = GroupMemory { palloc: memory.palloc(), parameters };
        Self { sketch: DeferringSketch::new(Sketch::empty_in(memory)) }
    }

    #[inline(always)]
    pub fn parameters(&self) -> Parameters {
        self.sketch.allocator().parameters
    }

    /// The sketch, with every value in it.
    pub fn sketch(&mut self) -> &Sketch<GroupMemory> {
        self.sketch.settled()
    }

    /// Inserts a hash unless that would allocate, and says whether it did. It is the fastest way
    /// for rows that come one at a time, and neither panics nor calls PostgreSQL.
    #[must_use]
    #[inline(always)]
    pub fn try_insert(&mut self, hash: u64) -> bool {
        self.sketch.try_insert_later(hash)
    }

    /// Starts fetching the memory that [`insert`](Self::insert) will need for this hash.
    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        self.sketch.prefetch(hash);
    }

    #[inline(always)]
    pub fn insert(&mut self, hash: u64, _: InStateMemory) {
        self.sketch.insert(hash);
    }

    /// Inserts any value, as a [`ValueHasher`](crate::value::ValueHasher) of this kind gave it.
    #[inline(always)]
    pub fn add(&mut self, value: Hashed, memory: InStateMemory) {
        self.insert(value.oriented(), memory);
    }

    /// Hashes and inserts integers, several times faster than one at a time.
    pub fn insert_integers<T: Integer>(&mut self, values: &[T], _: InStateMemory) {
        self.sketch.settled().insert_integers(values);
    }

    /// Inserts hashes that aren't yet [oriented](Hashed::oriented), faster than one at a time.
    pub fn insert_hashes(&mut self, hashes: &[u64], _: InStateMemory) {
        self.sketch.settled().insert_hashes(hashes);
    }

    /// Starts fetching the memory that [`merge_synopsis`](Self::merge_synopsis) will need.
    #[inline]
    pub fn prefetch_for(&self, synopsis: &Synopsis) {
        self.sketch.prefetch_for(synopsis);
    }

    pub fn merge_synopsis(&mut self, synopsis: &Synopsis, _: InStateMemory) {
        let precision = self.parameters().precision;
        self.sketch.settled().merge_synopsis(synopsis, precision).or_raise();
    }

    pub fn merge_stored(&mut self, stored: &Stored, _: InStateMemory) {
        let precision = self.parameters().precision;
        stored.merge_into(self.sketch.settled(), precision);
    }

    /// Writes what a partial aggregate hands on: the parameters (0 where absent), and then the sketch.
    #[inline]
    pub fn serialize(&mut self, bytes: &mut Vec<u8>) {
        let Parameters { precision, packing } = self.parameters();
        bytes.extend([precision.map_or(0, Precision::get), packing.map_or(0, Packing::get)]);
        self.sketch().write_partial(bytes);
    }

    /// Merges another process's partial state. Raises an error if its parameters differ.
    #[inline]
    pub fn merge_serialized(&mut self, other: Serialized, _: InStateMemory) {
        self.parameters().require_unchanged(other.parameters);
        self.sketch.settled().merge_partial(other.sketch).or_raise();
    }
}

/// What [`Accumulator::serialize`] wrote.
#[derive(Clone, Copy)]
pub struct Serialized<'a> {
    pub parameters: Parameters,
    sketch: &'a [u8],
}

impl<'a> Serialized<'a> {
    #[inline]
    pub fn read(bytes: &'a [u8]) -> Self {
        let (&[precision, packing], sketch) =
            bytes.split_first_chunk().ok_or(Damage::PartialState).or_raise();
        let parameters = Parameters {
            precision: Precision::new(precision.into()).ok(),
            packing: Packing::new(packing.into()).ok(),
        };
        Self { parameters, sketch }
    }
}

//! The state of a small set: one entry for each distinct bucket and fingerprint.
//!
//! An entry is the smallest hash with its bucket, fingerprint and rank. So it can be inserted like
//! any hash, at its own precision or a lower one. Its key is its bucket and fingerprint.

use std::cmp::max_by_key;

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;

use crate::buffer::{filled, zeroed};
use crate::{Precision, ValueKind, cpu};

/// The entry that stands for a hash.
#[inline]
pub(super) fn entry_of(hash: u64, precision: Precision) -> u64 {
    let key = hash & key_mask(precision);
    if precision.fingerprint(hash) != 0 {
        return key;
    }
    let (bucket, rank) = precision.split(hash);
    precision.join(bucket, rank)
}

/// The bits of a hash that hold its bucket and fingerprint.
#[inline]
pub(crate) fn key_mask(precision: Precision) -> u64 {
    u64::MAX << (48 - precision.get())
}

/// Sorts entries, no two of which are equal.
pub(super) fn sorted(mut entries: Vec<u64>) -> Vec<u64> {
    // An entry's place is the number of smaller entries. Counting them has no branch to mispredict,
    // and mispredictions are most of the cost of sorting a short list.
    let mut few = [0; 24];
    let Some(unsorted) = few.get_mut(..entries.len()) else {
        entries.sort_unstable();
        return entries;
    };
    unsorted.copy_from_slice(&entries);
    for &entry in &*unsorted {
        entries[unsorted.iter().filter(|&&other| other < entry).count()] = entry;
    }
    entries
}

/// The first few entries, held in the sketch itself. Only an entry's upper 32 bits are kept, so it
/// takes only entries whose lower 32 bits are zero: up to precision 16, nearly all of them.
#[derive(Clone, Copy, Default)]
pub(super) struct Inline {
    /// Unused places come last and hold 0. An entry held here is never 0, as its fingerprint isn't.
    halves: [u32; Self::CAPACITY],
}

impl Inline {
    /// As many as keep a sketch within 64 bytes.
    pub(super) const CAPACITY: usize = 13;

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.halves.iter().map(|&half| u32::from(half != 0)).sum::<u32>() as usize
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.halves[0] == 0
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = u64> {
        self.halves.iter().take_while(|&&half| half != 0).map(|&half| u64::from(half) << 32)
    }

    /// False if there is no room, or the hash needs more than its upper half.
    #[inline]
    pub(super) fn try_insert(&mut self, hash: u64, precision: Precision) -> bool {
        let key = hash & key_mask(precision);
        if key as u32 != 0 || precision.fingerprint(hash) == 0 {
            return false;
        }
        let half = (key >> 32) as u32;
        if self.is_empty() {
            self.halves[0] = half;
            return true;
        }
        if self.halves.iter().fold(false, |found, &held| found | (held == half)) {
            return true;
        }
        let len = self.len();
        if len >= Self::CAPACITY.min(precision.exact_limit()) {
            return false;
        }
        self.halves[len] = half;
        true
    }
}

/// Entries in an open-addressed table. When full, it is as large as the buckets that replace it.
#[derive(Clone)]
pub(super) struct Table<A: Allocator> {
    len: u32,
    /// A hash that has yet to be inserted, and for which a place is kept.
    pending: Option<u64>,
    slots: Box<[u64], A>,
}

impl<A: Allocator> Table<A> {
    /// Marks an unused slot. No entry equals it, since at most one of an entry's low 30 bits is set.
    const VACANT: u64 = u64::MAX;

    pub(super) fn with_room_for(entries: usize, allocator: A) -> Self {
        let slots = (entries + entries / 4 + 1).next_power_of_two();
        Self { len: 0, pending: None, slots: filled(Self::VACANT, slots, allocator) }
    }

    pub(super) fn len(&self) -> usize {
        self.len as usize
    }

    /// Entries up to four fifths of the slots, which leaves a vacant one to end every search.
    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.slots.len() * 4 / 5
    }

    pub(super) fn heap_size(&self) -> usize {
        size_of_val(&*self.slots)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = u64> {
        debug_assert!(self.pending.is_none());
        self.slots.iter().copied().filter(|&slot| slot != Self::VACANT)
    }

    /// What [`iter`](Self::iter) gives, without a branch for each slot.
    pub(super) fn to_vec(&self) -> Vec<u64> {
        debug_assert!(self.pending.is_none());
        let (mut entries, mut len) = (zeroed(self.len() + 1), 0);
        for &slot in &*self.slots {
            entries[len] = slot;
            len += usize::from(slot != Self::VACANT);
        }
        entries.truncate(len);
        entries
    }

    /// Asks for the hash's slot, and inserts the previous hash instead. False, with nothing left
    /// pending, if there is no room.
    #[inline]
    pub(super) fn try_insert_later(
        &mut self,
        hash: u64,
        precision: Precision,
        kind: ValueKind,
    ) -> bool {
        self.prefetch(hash, precision);
        self.settle(precision, kind);
        if !self.has_room(precision) {
            return self.try_insert(hash, precision, kind);
        }
        self.pending = Some(hash);
        true
    }

    /// Starts fetching the slot at which the search for this hash begins.
    #[inline]
    pub(super) fn prefetch(&self, hash: u64, precision: Precision) {
        cpu::prefetch(self.slots.as_ptr().wrapping_add(self.first_slot(hash, precision)).cast());
    }

    #[inline]
    pub(super) fn settle(&mut self, precision: Precision, kind: ValueKind) {
        if let Some(hash) = self.pending.take() {
            self.try_insert(hash, precision, kind);
        }
    }

    #[inline]
    fn has_room(&self, precision: Precision) -> bool {
        self.len() < self.capacity().min(precision.exact_limit())
    }

    #[inline]
    fn first_slot(&self, hash: u64, precision: Precision) -> usize {
        // Multiplying spreads keys that are alike, as those from sparse synopses are.
        let key = hash >> key_mask(precision).trailing_zeros();
        (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize & self.slots.len().wrapping_sub(1)
    }

    /// False if there is no room.
    #[inline]
    pub(super) fn try_insert(&mut self, hash: u64, precision: Precision, kind: ValueKind) -> bool {
        debug_assert!(self.pending.is_none());
        let (entry, mask) = (entry_of(hash, precision), key_mask(precision));
        let has_room = self.has_room(precision);
        let mut index = self.first_slot(entry, precision);
        loop {
            index &= self.slots.len().wrapping_sub(1);
            let Some(slot) = self.slots.get_mut(index) else { return false };
            if *slot == Self::VACANT {
                if has_room {
                    *slot = entry;
                    self.len += 1;
                }
                return has_room;
            }
            if (*slot ^ entry) & mask == 0 {
                // Two entries with one key differ only if their fingerprint is 0.
                if *slot != entry {
                    std::hint::cold_path();
                    *slot = max_by_key(*slot, entry, |&hash| kind.split(precision, hash).1);
                }
                return true;
            }
            index += 1;
        }
    }
}

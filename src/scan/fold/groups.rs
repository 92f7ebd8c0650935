//! The table of groups.
//!
//! Keys are compared by their bytes. Equal bytes are equal values, and where equal values have other
//! bytes, as 1.0 and 1.00 do, the Finalize node above merges their groups.

use std::mem::MaybeUninit;
use std::ptr::NonNull;

use hll_core::{hash, prefetch};
use pgrx::pg_sys::Datum;

use crate::pg::backend::Backend;
use crate::pg::datum::Storage;
use crate::pg::memory::context::Context;
use crate::pg::memory::{Palloc, PgVec};
use crate::pg::server;
use crate::scan::batch::{Batch, Column, MAX_ROWS, Row, same_bytes};

/// A pointer to a group, which is a run of 64-bit words: a mask of which stored values are NULL,
/// then those values, then the aggregates' states.
#[derive(Clone, Copy)]
pub struct Group(NonNull<u64>);

impl Group {
    pub const NONE: Self = Self(NonNull::dangling());

    /// # Safety
    /// The group is in the table and has a `T` at this word, which nothing else refers to.
    #[inline(always)]
    pub unsafe fn state<'a, T>(self, word: usize) -> &'a mut T {
        // SAFETY: the group is live, and only this reference points to the `T` at that word.
        unsafe { self.0.add(word).cast().as_mut() }
    }

    /// # Safety
    /// The group is in the table, and has this stored value.
    #[inline(always)]
    pub unsafe fn stored(self, index: usize) -> Option<Datum> {
        // SAFETY: the group is live, and starts with its NULL mask and then its stored values.
        unsafe { (self.0.read() >> index & 1 == 0).then(|| self.0.add(1 + index).read().into()) }
    }
}

pub struct Groups {
    backend: Backend,
    memory: Context,
    /// How each stored value's type is stored. The first `keys` of the values are the keys.
    storages: PgVec<Storage>,
    keys: usize,
    /// The words of a new group.
    blank: PgVec<MaybeUninit<u64>>,
    /// Groups lie in chunks of `2^chunk_bits`, in the order in which they were met.
    chunks: PgVec<Group>,
    chunk_bits: u32,
    len: usize,
    /// An open-addressed index of the groups. A slot holds the upper half of a hash and, below it,
    /// the group's number plus 1. An empty slot is 0.
    slots: &'static mut [u64],
    hashes: [u64; MAX_ROWS],
}

/// How much memory a call of [`Groups::find`] may use.
#[derive(Clone, Copy)]
pub struct Allowance {
    /// Once the memory has this size, no group is added, unless the table is empty.
    pub size: usize,
    /// The slots don't grow if that would take the memory beyond this size.
    pub limit: usize,
}

impl Groups {
    const FIRST_SLOTS: usize = 256;
    /// More slots than this no longer stay in the processor's nearer caches.
    const CACHED_SLOTS: usize = 1 << 14;

    /// The first words of a group with this many stored values, to which states can be appended.
    pub fn blank(stored: usize, palloc: Palloc) -> PgVec<MaybeUninit<u64>> {
        allocator_api2::vec::from_elem_in(MaybeUninit::zeroed(), 1 + stored, palloc)
    }

    /// `memory` is for this table alone, and for its groups' states.
    pub fn new(
        backend: Backend,
        memory: Context,
        storages: PgVec<Storage>,
        keys: usize,
        blank: PgVec<MaybeUninit<u64>>,
        chunk_size: usize,
    ) -> Self {
        let palloc = Palloc::new(backend);
        let chunk_bits =
            if keys == 0 { 0 } else { (chunk_size / size_of_val(&*blank)).max(1).ilog2() };
        let chunks = PgVec::new_in(palloc);
        Self {
            backend,
            memory,
            storages,
            keys,
            blank,
            chunks,
            chunk_bits,
            len: 0,
            slots: &mut [],
            hashes: [0; MAX_ROWS],
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn has_keys(&self) -> bool {
        self.keys > 0
    }

    /// Panics if there is no such group.
    #[inline(always)]
    pub fn get(&self, number: usize) -> Group {
        let place = number & ((1 << self.chunk_bits) - 1);
        // SAFETY: a chunk has room for `2^chunk_bits` groups.
        Group(unsafe { self.chunks[number >> self.chunk_bits].0.add(place * self.blank.len()) })
    }

    /// # Safety
    /// No group, nor anything that its states hold, is used again.
    pub unsafe fn clear(&mut self) {
        (self.len, self.slots) = (0, &mut []);
        self.chunks.clear();
        // SAFETY: no group or state is used again, as the caller promises, and the slots and chunks
        // have just been forgotten.
        unsafe { self.memory.reset() };
    }

    /// Finds or adds the group of each row, as far as memory allows. Returns the number of rows
    /// done, which is at least one if the table was empty. The current memory context has to be the
    /// query's.
    ///
    /// # Safety
    /// The batch's first inputs are the stored values, and have been computed for its rows.
    pub unsafe fn find(
        &mut self,
        batch: Batch,
        found: &mut [Group; MAX_ROWS],
        allowance: Allowance,
    ) -> usize {
        // SAFETY: the batch's first inputs hold the stored values of each of its rows.
        unsafe {
            match (self.keys, self.storages[..self.keys].iter().all(|storage| storage.by_value)) {
                (0, _) => {
                    let only =
                        if self.len == 0 { self.add(batch, batch.rows[0]) } else { self.get(0) };
                    found[..batch.rows.len()].fill(only);
                    batch.rows.len()
                }
                (1, true) => self.find_by::<1>(batch, found, allowance),
                (2, true) => self.find_by::<2>(batch, found, allowance),
                (3, true) => self.find_by::<3>(batch, found, allowance),
                _ => self.find_by::<0>(batch, found, allowance),
            }
        }
    }

    /// Like [`find`](Self::find), but gives each row a new group. Those can't be found again, which
    /// only costs the Finalize node some work.
    ///
    /// # Safety
    /// As for `find`.
    pub unsafe fn add_each(
        &mut self,
        batch: Batch,
        found: &mut [Group; MAX_ROWS],
        allowance: Allowance,
    ) -> usize {
        for ((place, &row), found) in batch.rows.iter().enumerate().zip(found) {
            self.backend.check_interrupts();
            if self.has_used_up(allowance) {
                return place;
            }
            // SAFETY: the batch's first inputs hold the stored values of each of its rows.
            *found = unsafe { self.add(batch, row) };
        }
        batch.rows.len()
    }

    fn has_used_up(&self, allowance: Allowance) -> bool {
        self.len > 0 && self.memory.size() >= allowance.size
    }

    /// `WORDS` is the number of keys if they are few and all passed by value, or else 0.
    ///
    /// # Safety
    /// As for [`find`](Self::find).
    unsafe fn find_by<const WORDS: usize>(
        &mut self,
        batch: Batch,
        found: &mut [Group; MAX_ROWS],
        allowance: Allowance,
    ) -> usize {
        let mut done = 0;
        // SAFETY: the keys have been computed.
        unsafe {
            self.hash_keys::<WORDS>(batch);
            if self.slots.len() > Self::CACHED_SLOTS {
                self.prefetch_groups(batch.rows.len());
            }
            loop {
                done = self.find_known::<WORDS>(batch, done, found);
                let Some(&row) = batch.rows.get(done) else { return done };
                let Some(group) = self.insert(self.hashes[done], batch, row, allowance) else {
                    return done;
                };
                found[done] = group;
                done += 1;
            }
        }
    }

    /// Finds the groups of the rows from `first` on, and returns the place of the first that has none.
    /// It changes nothing in the table, so the compiler can keep the table's fields in registers.
    ///
    /// # Safety
    /// As for [`find`](Self::find), and the rows have been hashed.
    #[inline(never)]
    unsafe fn find_known<const WORDS: usize>(
        &self,
        batch: Batch,
        first: usize,
        found: &mut [Group; MAX_ROWS],
    ) -> usize {
        let words: [&Column; WORDS] = std::array::from_fn(|key| batch.inputs[key]);
        for (place, &row) in batch.rows.iter().enumerate().skip(first) {
            // SAFETY: the keys have been computed, and each group that a slot names is in the table.
            let known = self.search(self.hashes[place % MAX_ROWS], |group| unsafe {
                match WORDS {
                    0 => self.has_keys_of(group, batch, row),
                    _ => (0..WORDS).fold(true, |same, key| {
                        let is_null = group.0.read() >> key & 1 != 0;
                        same & (is_null == words[key].is_null(row))
                            & (group.0.add(1 + key).read() as i64 == words[key].word(row))
                    }),
                }
            });
            let Some(group) = known else { return place };
            found[place % MAX_ROWS] = group;
        }
        batch.rows.len()
    }

    /// # Safety
    /// As for [`find`](Self::find).
    #[inline(always)]
    unsafe fn hash_keys<const WORDS: usize>(&mut self, batch: Batch) {
        // A NULL's word is 0. Mixing this in keeps it from always colliding with the value 0.
        const NULL_WORD: u64 = 0x5851_f42d_4c95_7f2d;
        let word = |column: &Column, row| {
            column.word(row) as u64 ^ (u64::from(column.is_null(row)) * NULL_WORD)
        };
        let mix = |hash: u64, word: u64| {
            let spread = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            (spread ^ spread >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
        };
        let words: [&Column; WORDS] = std::array::from_fn(|key| batch.inputs[key]);
        for (hash, &row) in self.hashes.iter_mut().zip(batch.rows) {
            *hash = words.iter().fold(0, |hash, column| mix(hash, word(column, row)));
        }
        for (storage, column) in self.storages[..self.keys].iter().zip(batch.inputs).skip(WORDS) {
            for (hash, &row) in self.hashes.iter_mut().zip(batch.rows) {
                self.backend.check_interrupts();
                *hash = mix(
                    *hash,
                    match column.get(row).filter(|_| !storage.by_value) {
                        // SAFETY: the value is of this key's type, and computed values are flat copies.
                        Some(value) => hash::bytes(unsafe { storage.image(value) }.0),
                        None => word(column, row),
                    },
                );
            }
        }
    }

    /// Fetches the slots of all rows, and then their groups, so that the waits for memory overlap.
    fn prefetch_groups(&self, rows: usize) {
        let slots = self.hashes[..rows].iter().map(|&hash| &self.slots[self.first_slot(hash)]);
        slots.clone().for_each(|slot| prefetch(std::ptr::from_ref(slot).cast()));
        for number in slots.filter_map(|&slot| (slot as u32).checked_sub(1)) {
            let start = self.get(number as usize).0.as_ptr();
            prefetch(start.cast());
            prefetch(start.wrapping_add(self.blank.len() - 1).cast());
        }
    }

    #[inline(always)]
    fn first_slot(&self, hash: u64) -> usize {
        (hash >> 32) as usize & self.slots.len().wrapping_sub(1)
    }

    #[inline(always)]
    fn search(&self, hash: u64, is_match: impl Fn(Group) -> bool) -> Option<Group> {
        let mut index = self.first_slot(hash);
        loop {
            let slot = *self.slots.get(index)?;
            let number = (slot as u32).checked_sub(1)?;
            let group = self.get(number as usize);
            if slot >> 32 == hash >> 32 && is_match(group) {
                return Some(group);
            }
            index = (index + 1) & (self.slots.len() - 1);
        }
    }

    /// # Safety
    /// The group is in the table, and the row's keys have been computed.
    #[inline(always)]
    unsafe fn has_keys_of(&self, group: Group, batch: Batch, row: Row) -> bool {
        self.backend.check_interrupts();
        // SAFETY: both values are of this key's type, and neither is an expanded object.
        self.storages[..self.keys].iter().zip(batch.inputs).enumerate().all(
            |(key, (storage, column))| unsafe {
                match (group.stored(key), column.get(row)) {
                    (Some(kept), Some(value)) if !storage.by_value => {
                        let (kept, value) = (storage.image(kept), storage.image(value));
                        kept.1 == value.1 && same_bytes(kept.0, value.0)
                    }
                    (kept, value) => kept == value,
                }
            },
        )
    }

    /// `None` if there is no memory for another group.
    ///
    /// # Safety
    /// The row's stored values have been computed.
    #[inline(never)]
    unsafe fn insert(
        &mut self,
        hash: u64,
        batch: Batch,
        row: Row,
        allowance: Allowance,
    ) -> Option<Group> {
        if self.has_used_up(allowance) {
            return None;
        }
        // A small table is kept emptier, so that nearly every search ends at its first slot.
        let is_small =
            self.slots.len() < Self::CACHED_SLOTS && size_of_val(self.slots) < allowance.limit / 64;
        if self.len * if is_small { 8 } else { 2 } >= self.slots.len() {
            let has_room = self.memory.size() + 2 * size_of_val(self.slots) <= allowance.limit
                && self.slots.len() < 1 << 31;
            if has_room || self.len == 0 {
                self.grow_slots();
            } else if self.len * 4 >= self.slots.len() * 3 {
                return None;
            }
        }
        // SAFETY: the row's stored values have been computed, as the caller promises.
        let group = unsafe { self.add(batch, row) };
        self.place(hash >> 32 << 32 | self.len as u64);
        Some(group)
    }

    fn place(&mut self, slot: u64) {
        let mut index = self.first_slot(slot);
        while self.slots[index] != 0 {
            index = (index + 1) & (self.slots.len() - 1);
        }
        self.slots[index] = slot;
    }

    fn grow_slots(&mut self) {
        let len = (2 * self.slots.len()).max(Self::FIRST_SLOTS);
        // SAFETY: the block has `len` words, and lasts until `clear` gives it up.
        let larger =
            unsafe { std::slice::from_raw_parts_mut(self.memory.zeroed(8 * len).cast(), len) };
        let smaller = std::mem::replace(&mut self.slots, larger);
        for &slot in smaller.iter().filter(|&&slot| slot != 0) {
            self.backend.check_interrupts();
            self.place(slot);
        }
        if !smaller.is_empty() {
            // SAFETY: it came from `zeroed`, and nothing refers to it now.
            unsafe { server::pfree(smaller.as_mut_ptr().cast()) };
        }
    }

    /// # Safety
    /// The row's stored values have been computed.
    unsafe fn add(&mut self, batch: Batch, row: Row) -> Group {
        if self.len >> self.chunk_bits == self.chunks.len() {
            let chunk = self.memory.zeroed(size_of_val(&*self.blank) << self.chunk_bits);
            self.chunks
                .push(Group(NonNull::new(chunk.cast()).expect("allocation raises its own error")));
        }
        let group = self.get(self.len);
        // SAFETY: the group's words are unused so far, and each value is of its storage's type.
        unsafe {
            group.0.as_ptr().copy_from_nonoverlapping(self.blank.as_ptr().cast(), self.blank.len());
            let words = std::slice::from_raw_parts_mut(group.0.as_ptr(), 1 + self.storages.len());
            for (index, (storage, column)) in self.storages.iter().zip(batch.inputs).enumerate() {
                match column.get(row) {
                    Some(value) => {
                        words[1 + index] = self.memory.enter(|| storage.copy(value)).value() as u64
                    }
                    None => words[0] |= 1 << index,
                }
            }
        }
        self.len += 1;
        group
    }
}

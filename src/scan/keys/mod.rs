//! Numbering the distinct keys of rows, for grouping and for joins.

mod equality;
mod store;

pub use self::equality::Equality;
pub use self::store::Store;
use crate::pg::backend::Backend;
use crate::pg::datum::Storage;
use crate::pg::memory::{clear, grow_to, reserve};
use crate::scan::batch::{Column, PerRow, Row, Selection};

/// The number of a key that isn't there.
pub const ABSENT: u32 = u32::MAX;

/// Distinct keys, numbered in the order in which they came. NULL equals NULL here.
pub struct KeyIndex<'q> {
    backend: Backend,
    parts: Vec<(Store, Equality<'q>)>,
    /// Each key's hash.
    hashes: Vec<u32>,
    /// An open-addressed table of the keys' numbers. Its length is a power of two.
    slots: Vec<u32>,
}

/// What a batch's keys came to.
pub struct Lookup {
    pub hashes: PerRow<u32>,
    pub numbers: PerRow<u32>,
    mixed: PerRow<u64>,
    /// The rows whose key wasn't in its first slot.
    unsettled: Selection,
}

impl Lookup {
    pub fn new() -> Box<Self> {
        let (hashes, numbers, mixed) = (PerRow::of(0), PerRow::of(0), PerRow::of(0));
        Box::new(Self { hashes, numbers, mixed, unsettled: Selection::EMPTY })
    }
}

/// The digest of NULL. Unlike 0, it seldom collides with a value's.
const OF_NULL: u64 = 0x5851_f42d_4c95_7f2d;

#[inline(always)]
fn digest_of_number(column: Column, row: Row) -> u64 {
    std::hint::select_unpredictable(column.is_null(row), OF_NULL, column.word(row) as u64)
}

#[inline(always)]
fn mix(hash: u64, word: u64) -> u64 {
    let spread = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (spread ^ spread >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

impl<'q> KeyIndex<'q> {
    const FIRST_SLOTS: usize = 64;
    /// A table of up to this many slots is kept emptier, so that nearly every key is in its first slot.
    const CACHED_SLOTS: usize = 1 << 15;

    pub fn new(backend: Backend, parts: impl Iterator<Item = (Storage, Equality<'q>)>) -> Self {
        let parts = parts.map(|(storage, equality)| (Store::new(storage), equality)).collect();
        Self { backend, parts, hashes: Vec::new(), slots: vec![ABSENT; Self::FIRST_SLOTS] }
    }

    pub fn len(&self) -> usize {
        self.hashes.len()
    }

    #[inline]
    pub fn size(&self) -> usize {
        let keys: usize = self.parts.iter().map(|(store, _)| store.size()).sum();
        keys + size_of_val(&*self.hashes) + size_of_val(&*self.slots)
    }

    /// The values of each of the key's parts.
    pub fn stores(&self) -> impl ExactSizeIterator<Item = &Store> {
        self.parts.iter().map(|(store, _)| store)
    }

    pub fn hash_of(&self, number: u32) -> u32 {
        self.hashes[number as usize]
    }

    pub fn clear(&mut self) {
        // The next keys will probably be as many, so their slots needn't grow step by step.
        let slots = self.slots.len().min(4 * self.len().next_power_of_two()).max(Self::FIRST_SLOTS);
        self.parts.iter_mut().for_each(|(store, _)| store.clear());
        clear(&mut self.hashes);
        self.slots.truncate(slots);
        self.slots.shrink_to_fit();
        self.slots.fill(ABSENT);
    }

    /// Finds the key of each row, in the first columns.
    pub fn find(&mut self, columns: &[Column], rows: &[Row], lookup: &mut Lookup) {
        self.look_up(columns, rows, lookup);
        lookup.unsettled.retain(|row| lookup.numbers[row] != ABSENT);
        for &row in &*lookup.unsettled {
            lookup.numbers[row] = self.search(columns, row, lookup.hashes[row]).unwrap_or(ABSENT);
        }
    }

    /// Finds the key of each row, and adds a new one if `admits` agrees. That is given the index as
    /// it is, and the row.
    #[inline]
    pub fn find_or_add(
        &mut self,
        columns: &[Column],
        rows: &[Row],
        lookup: &mut Lookup,
        mut admits: impl FnMut(&Self, Row) -> bool,
    ) {
        self.look_up(columns, rows, lookup);
        for &row in &*lookup.unsettled {
            let hash = lookup.hashes[row];
            lookup.numbers[row] = match self.search(columns, row, hash) {
                Ok(number) => number,
                Err(slot) if self.len() < 1 << 30 && admits(self, row) => {
                    self.add(columns, row, hash, slot)
                }
                Err(_) => ABSENT,
            };
        }
    }

    /// Hashes the rows, and settles those whose key is in its first slot.
    fn look_up(&mut self, columns: &[Column], rows: &[Row], lookup: &mut Lookup) {
        let [(store, Equality::Bytewise)] = &self.parts[..] else {
            return self.look_up_any(columns, rows, lookup);
        };
        let Some(words) = store.plain_numbers() else {
            return self.look_up_any(columns, rows, lookup);
        };
        // One number is the commonest key, and needs only one pass.
        let (Lookup { hashes, numbers, unsettled, .. }, column, slots) =
            (lookup, columns[0], &*self.slots);
        unsettled.clear();
        unsettled.extend_where(rows, |row| {
            let hash = (mix(0, digest_of_number(column, row)) >> 32) as u32;
            let number = slots[hash as usize & (slots.len() - 1)];
            (hashes[row], numbers[row]) = (hash, number);
            let known = words[(number as usize).min(words.len() - 1)];
            (number == ABSENT) | (known != column.word(row)) | column.is_null(row)
        });
    }

    fn look_up_any(&mut self, columns: &[Column], rows: &[Row], lookup: &mut Lookup) {
        self.hash(columns, rows, lookup);
        self.try_first_slots(columns, rows, lookup);
    }

    fn hash(&mut self, columns: &[Column], rows: &[Row], lookup: &mut Lookup) {
        let Lookup { mixed, hashes, .. } = lookup;
        for (index, ((store, equality), &column)) in self.parts.iter_mut().zip(columns).enumerate()
        {
            let earlier = if index == 0 { 0 } else { u64::MAX };
            let mut add = |row: Row, digest: u64| {
                mixed[row] = mix(mixed[row] & earlier, digest);
                hashes[row] = (mixed[row] >> 32) as u32;
            };
            if store.storage().by_value && matches!(equality, Equality::Bytewise) {
                Row::each(rows, |row| add(row, digest_of_number(column, row)));
            } else {
                rows.iter().for_each(|&row| {
                    add(row, column.get(row).map_or(OF_NULL, |value| equality.digest(value)))
                });
            }
        }
    }

    /// Compares each row with the key in its first slot, a part at a time. With no branch for each
    /// row, the waits for memory overlap.
    fn try_first_slots(&self, columns: &[Column], rows: &[Row], lookup: &mut Lookup) {
        let Lookup { hashes, numbers, mixed: differs, unsettled } = lookup;
        let mask = self.slots.len() - 1;
        for &row in rows {
            numbers[row] = self.slots[hashes[row] as usize & mask];
            differs[row] = (numbers[row] == ABSENT).into();
        }
        for ((store, equality), &column) in self.parts.iter().zip(columns) {
            if store.storage().by_value {
                for &row in rows {
                    let (word, is_null) = store.cell(numbers[row]);
                    let is_other =
                        (is_null != column.is_null(row)) | !is_null & (word != column.word(row));
                    differs[row] |= u64::from(is_other);
                }
                continue;
            }
            for &row in rows {
                let is_same = self.hashes.get(numbers[row] as usize) == Some(&hashes[row])
                    && are_equal(store, equality, numbers[row], column, row);
                differs[row] |= u64::from(!is_same);
            }
        }
        unsettled.clear();
        unsettled.extend_where(rows, |row| differs[row] != 0);
    }

    /// The key's number, or else the slot where it would go.
    #[inline]
    fn search(&self, columns: &[Column], row: Row, hash: u32) -> Result<u32, usize> {
        let mask = self.slots.len() - 1;
        let mut slot = hash as usize & mask;
        loop {
            let number = self.slots[slot];
            let Some(&known) = self.hashes.get(number as usize) else { return Err(slot) };
            let mut parts = self.parts.iter().zip(columns);
            if known == hash
                && parts.all(|((store, equality), &column)| {
                    are_equal(store, equality, number, column, row)
                })
            {
                return Ok(number);
            }
            slot = (slot + 1) & mask;
        }
    }

    #[inline]
    fn add(&mut self, columns: &[Column], row: Row, hash: u32, slot: usize) -> u32 {
        let number = self.len() as u32;
        self.parts
            .iter_mut()
            .zip(columns)
            .for_each(|((store, _), column)| store.push(column.get(row)));
        reserve(&mut self.hashes, 1);
        self.hashes.push(hash);
        self.slots[slot] = number;
        let is_small = self.slots.len() < Self::CACHED_SLOTS.min(self.backend.work_mem() / 64);
        if self.len() * (if is_small { 8 } else { 2 }) > self.slots.len() {
            self.grow();
        }
        number
    }

    #[cold]
    fn grow(&mut self) {
        const STEP: usize = 1 << 20;
        let len = 2 * std::mem::take(&mut self.slots).len();
        reserve(&mut self.slots, len);
        while self.slots.len() < len {
            self.backend.check_interrupts();
            let next = len.min(self.slots.len() + STEP);
            grow_to(&mut self.slots, next, || ABSENT);
        }
        for (number, &hash) in (0..).zip(&self.hashes) {
            self.backend.check_interrupts();
            let mut slot = hash as usize & (len - 1);
            while self.slots[slot] != ABSENT {
                slot = (slot + 1) & (len - 1);
            }
            self.slots[slot] = number;
        }
    }
}

#[inline(always)]
fn are_equal(store: &Store, equality: &Equality, number: u32, column: Column, row: Row) -> bool {
    match (store.get(number), column.get(row)) {
        (Some(kept), Some(value)) => equality.holds(kept, value),
        (kept, value) => kept.is_none() && value.is_none(),
    }
}

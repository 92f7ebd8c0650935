//! Finding each row's group.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, UInt32Array};
use arrow_buffer::ArrowNativeType;
use arrow_schema::FieldRef;
use arrow_select::take::take;
use hashbrown::HashMap;
use hll_core::Sketch;

use super::Plan;
use super::table::GroupTable;
use crate::Error;
use crate::column::prefetch_a_page_after;

/// Encoding a key and comparing its bytes is most of a row's cost. So where the key is one number,
/// or one index into a dictionary, a memo leads from that number straight to the group.
#[derive(Default)]
pub(super) struct GroupFinder {
    memo: Memo,
    /// The column whose numbers the memo knows. In another file they may mean other keys.
    field: Option<FieldRef>,
    /// The rows that the memo didn't know, and their numbers.
    missed_rows: Vec<u32>,
    missed_numbers: Vec<u64>,
    groups: Vec<u32>,
}

impl GroupFinder {
    /// To be called before each batch.
    pub(super) fn prepare(&mut self, plan: &Plan, keys: &[&ArrayRef]) {
        let field = plan.keys.first().map(|column| &column.field);
        if self.field.as_ref() != field
            || keys.iter().any(|key| key.as_any_dictionary_opt().is_some())
        {
            self.field = field.cloned();
            self.forget();
        }
    }

    /// To be called when the table is replaced.
    pub(super) fn forget(&mut self) {
        self.memo.clear();
    }

    /// The group of each row of `keys`, which are added to `table` if they are new.
    pub(super) fn find(
        &mut self,
        plan: &Plan,
        keys: &[ArrayRef],
        table: &mut GroupTable,
        blank: &Sketch,
    ) -> Result<&[u32], Error> {
        self.groups.resize(keys[0].len(), 0);
        if let [key] = keys
            && self.recall(key)
        {
            self.find_missed(plan, key, table, blank)?;
        } else {
            plan.for_each_key(keys, |row, key| {
                self.groups[row] = table.group_of(key, blank)?;
                Ok(())
            })?;
        }
        Ok(&self.groups)
    }

    /// Looks each row up in the memo, or returns false if the key is not a number.
    fn recall(&mut self, key: &dyn Array) -> bool {
        let numbers = key.as_any_dictionary_opt().map_or(key, |dictionary| dictionary.keys());
        match numbers.data_type().primitive_width() {
            Some(1) => self.recall_as::<u8>(numbers),
            Some(2) => self.recall_as::<u16>(numbers),
            Some(4) => self.recall_as::<u32>(numbers),
            Some(8) => self.recall_as::<u64>(numbers),
            _ => return false,
        }
        true
    }

    fn recall_as<Bits: ArrowNativeType + Into<u64>>(&mut self, numbers: &dyn Array) {
        self.missed_rows.clear();
        self.missed_numbers.clear();
        let data = numbers.to_data();
        let bits = data.buffer::<Bits>(0);
        self.memo.look_up(bits, &mut self.groups, &mut self.missed_rows);
        // What lies under a NULL is any number, so those rows are looked up in full.
        if let Some(nulls) = numbers.nulls() {
            self.missed_rows.retain(|&row| nulls.is_valid(row as usize));
            self.missed_rows.extend((!nulls.inner()).set_indices_u32());
        }
        self.missed_numbers.extend(self.missed_rows.iter().map(|&row| bits[row as usize].into()));
    }

    fn find_missed(
        &mut self,
        plan: &Plan,
        key: &ArrayRef,
        table: &mut GroupTable,
        blank: &Sketch,
    ) -> Result<(), Error> {
        if self.missed_rows.is_empty() {
            return Ok(());
        }
        let missed = take(key, &UInt32Array::from(self.missed_rows.clone()), None)?;
        plan.for_each_key(&[missed], |index, bytes| {
            let (row, group) = (self.missed_rows[index] as usize, table.group_of(bytes, blank)?);
            self.groups[row] = group;
            if key.is_valid(row) {
                self.memo.insert(self.missed_numbers[index], group);
            }
            Ok(())
        })
    }
}

/// From a number to its group, for a limited number of numbers.
#[derive(Default)]
struct Memo {
    groups: HashMap<u64, u32>,
    /// A direct-mapped cache of `groups`, which is quicker than the map. Consecutive keys, such as
    /// days or ids, fall in different slots.
    slots: Vec<(u64, u32)>,
}

impl Memo {
    /// Beyond this many, the memo would miss the cache as often as the table of groups does.
    const LIMIT: usize = 1 << 16;
    const SLOTS: u64 = 1 << 12;

    /// Higher bits are added in, so that multiples of a round number spread out too.
    #[inline(always)]
    fn slot_of(number: u64) -> usize {
        (number.wrapping_add(number >> 12) % Self::SLOTS) as usize
    }

    fn clear(&mut self) {
        self.groups.clear();
        self.slots.clear();
    }

    fn insert(&mut self, number: u64, group: u32) {
        if self.groups.len() < Self::LIMIT {
            self.groups.insert(number, group);
        }
    }

    /// Sets the group of each number that is known, and lists the rows of the others.
    #[inline(never)]
    fn look_up<Bits: Copy + Into<u64>>(
        &mut self,
        numbers: &[Bits],
        groups: &mut [u32],
        missed: &mut Vec<u32>,
    ) {
        if self.groups.is_empty() {
            return missed.extend(0..groups.len() as u32);
        }
        if self.slots.is_empty() {
            // An unused slot holds a number that belongs in another.
            self.slots.extend((1..=Self::SLOTS).map(|number| (number, 0)));
        }
        let slots = &mut self.slots[..Self::SLOTS as usize];
        for (row, (group, number)) in groups.iter_mut().zip(numbers).enumerate() {
            prefetch_a_page_after(number);
            let number: u64 = (*number).into();
            let slot = &mut slots[Self::slot_of(number)];
            if slot.0 != number {
                let Some(&known) = self.groups.get(&number) else {
                    missed.push(row as u32);
                    continue;
                };
                *slot = (number, known);
            }
            *group = slot.1;
        }
    }
}

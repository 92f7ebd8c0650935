//! The groups that are in memory.

use super::Form;
use crate::pg::datum::Storage;
use crate::pg::datum::value::Value;
use crate::scan::aggregate::{Aggregate, Run};
use crate::scan::batch::{Batch, Buffer, CAPACITY, Column, OwnedColumn, PerRow, Row, Selection};
use crate::scan::keys::{ABSENT, KeyIndex, Lookup, Store};
use crate::scan::plan::layout::Wiring;

/// Groups, numbered from 0, with their stored values and their states.
pub struct Table<'q> {
    keys: KeyIndex<'q>,
    /// The columns that are selected without being grouped, from each group's first row.
    carried: Vec<Store>,
    pub aggregates: Vec<(Box<dyn Aggregate + 'q>, Wiring)>,
    len: usize,
    /// Whether the rows that were found last have one group.
    is_one_group: bool,
}

/// Takes groups as a batch of states, with each one's hash.
pub type StateSink<'a> = dyn FnMut(Batch, &PerRow<u32>) + 'a;

impl<'q> Table<'q> {
    pub fn new(
        keys: KeyIndex<'q>,
        carried: &[Storage],
        aggregates: Vec<(Box<dyn Aggregate + 'q>, Wiring)>,
    ) -> Self {
        Self {
            keys,
            carried: carried.iter().copied().map(Store::new).collect(),
            aggregates,
            len: 0,
            is_one_group: false,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    fn has_keys(&self) -> bool {
        self.keys.stores().len() > 0
    }

    fn stores(&self) -> impl Iterator<Item = &Store> {
        self.keys.stores().chain(&self.carried)
    }

    pub fn size(&self) -> usize {
        let states = self.aggregates.iter().map(|(aggregate, _)| aggregate.size());
        self.keys.size() + self.carried.iter().map(Store::size).chain(states).sum::<usize>()
    }

    /// One of a group's keys or carried columns.
    #[inline]
    pub fn stored(&self, index: usize, group: usize) -> Option<Value<'_>> {
        self.stores().nth(index).expect("it stores this column").get(group as u32)
    }

    pub fn clear(&mut self) {
        self.len = 0;
        self.keys.clear();
        self.carried.iter_mut().for_each(Store::clear);
        self.aggregates.iter_mut().for_each(|(aggregate, _)| aggregate.clear());
    }

    /// Finds each row's group. It adds those that are missing as long as its size stays under the
    /// limit, and at least two. With no limit it adds none. Returns whether it has refused one.
    pub fn find(&mut self, batch: Batch, lookup: &mut Lookup, limit: Option<usize>) -> bool {
        // Rows mostly come in order of time, so a batch often lies within one period.
        let keys = &batch.columns[..self.keys.stores().len()];
        self.is_one_group = keys.iter().all(|key| key.is_uniform(batch.rows));
        if !self.is_one_group {
            return self.find_each(batch, lookup, limit);
        }
        let has_refused = self.find_each(Batch { rows: &batch.rows[..1], ..batch }, lookup, limit);
        if !keys.is_empty() {
            let (number, hash) = (lookup.numbers[batch.rows[0]], lookup.hashes[batch.rows[0]]);
            (lookup.numbers, lookup.hashes) = (PerRow::of(number), PerRow::of(hash));
        }
        has_refused
    }

    fn find_each(&mut self, batch: Batch, lookup: &mut Lookup, limit: Option<usize>) -> bool {
        let first_carried = self.keys.stores().len();
        let blank: usize =
            self.aggregates.iter().map(|(aggregate, _)| aggregate.blank_size()).sum();
        let (mut rest, mut has_refused) = (self.size() - self.keys.size(), false);
        let mut carry = |row| {
            let columns = self.carried.iter_mut().zip(&batch.columns[first_carried..]);
            columns
                .map(|(store, column)| {
                    store.push(column.get(row));
                    column.get(row).map_or(0, Value::size)
                })
                .sum::<usize>()
        };
        match limit {
            _ if first_carried == 0 => {
                if self.len == 0 {
                    carry(batch.rows[0]);
                }
                self.len = 1;
            }
            Some(limit) => self.keys.find_or_add(batch.columns, batch.rows, lookup, |keys, row| {
                has_refused = has_refused || keys.len() > 1 && keys.size() + rest >= limit;
                rest += if has_refused { 0 } else { blank + carry(row) };
                !has_refused
            }),
            None => {
                self.keys.find(batch.columns, batch.rows, lookup);
                return batch.rows.iter().any(|&row| lookup.numbers[row] == ABSENT);
            }
        }
        self.len = self.len.max(self.keys.len());
        self.aggregates.iter_mut().for_each(|(aggregate, _)| aggregate.grow_to(self.len));
        has_refused
    }

    /// The rows that one aggregate takes, if its FILTER doesn't take them all.
    pub fn accepted(&self, index: usize, form: Form, batch: Batch) -> Option<Selection> {
        let filter =
            batch.columns[self.aggregates[index].1.filter.filter(|_| form == Form::Rows)?];
        let mut rows = Selection::EMPTY;
        rows.extend_where(batch.rows, |row| filter.is_true(row));
        Some(rows)
    }

    /// Gives rows to one aggregate, whose states may grow by `room` bytes. Returns how many it took.
    pub fn feed(
        &mut self,
        index: usize,
        form: Form,
        batch: Batch,
        groups: &PerRow<u32>,
        room: usize,
    ) -> usize {
        let only_group = self.is_one_group.then(|| groups[batch.rows[0]] as usize);
        let first_state = self.keys.stores().len() + self.carried.len();
        let run = Run { rows: batch.rows, groups, only_group, arguments: &[], room };
        let (aggregate, wiring) = &mut self.aggregates[index];
        if form == Form::States {
            return aggregate
                .merge(&Run { arguments: &[batch.columns[first_state + index]], ..run });
        }
        // No aggregate that the node takes has more.
        let mut arguments = [Column::UNUSED; 3];
        (0..)
            .zip(&wiring.arguments)
            .for_each(|(place, &input)| arguments[place] = batch.columns[input]);
        aggregate.update(&Run { arguments: &arguments[..wiring.arguments.len()], ..run })
    }

    /// Hands on every group, in batches of about `limit` bytes.
    pub fn write_states(&mut self, limit: usize, sink: &mut StateSink) {
        let mut buffers: Vec<_> = self.stores().map(|store| Buffer::new(store.storage())).collect();
        let mut states: Vec<_> =
            self.aggregates.iter().map(|_| OwnedColumn::new(Storage::VARLENA)).collect();
        let (mut numbers, mut hashes, mut bytes, mut next) =
            (PerRow::of(0), PerRow::of(0), Vec::new(), 0);
        while next < self.len {
            states.iter_mut().for_each(OwnedColumn::clear);
            let (first, mut size) = (next, 0);
            while next < self.len && next - first < CAPACITY && size < limit {
                let row = Row::first(CAPACITY)[next - first];
                numbers[row] = next as u32;
                hashes[row] = if self.has_keys() { self.keys.hash_of(next as u32) } else { 0 };
                for ((aggregate, _), column) in self.aggregates.iter_mut().zip(&mut states) {
                    bytes.clear();
                    aggregate.partial(next, &mut bytes);
                    column.set_bytes(row, Some(&*bytes).filter(|bytes| !bytes.is_empty()));
                    size += bytes.len();
                }
                next += 1;
            }
            let rows = Row::first(next - first);
            let stored = self
                .stores()
                .zip(&mut buffers)
                .map(|(store, buffer)| store.gather(rows, &numbers, buffer));
            let columns: Vec<_> = stored.chain(states.iter().map(OwnedColumn::read)).collect();
            sink(Batch { rows, columns: &columns }, &hashes);
        }
    }
}

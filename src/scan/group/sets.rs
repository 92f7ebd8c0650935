//! Grouping sets. The rows are grouped once, by all the keys, and those groups' states are then merged
//! into each set's groups. Where that first step would save little, the rows go to each set themselves.

use super::{Form, Grouper, Means};
use crate::pg::datum::Storage;
use crate::scan::batch::{Batch, Buffer, Column, Row};

/// The groups of all sets. Each has the query's keys, with NULL for those that its set lacks, and then
/// the number of its set.
pub struct Subtotals<'q> {
    pub grouper: Grouper<'q>,
    /// A mask of each set's keys.
    sets: Vec<u64>,
    keys: Vec<Storage>,
    set_numbers: Buffer,
}

impl<'q> Subtotals<'q> {
    pub fn new(grouper: Grouper<'q>, sets: Vec<u64>, keys: Vec<Storage>) -> Self {
        Self { grouper, sets, keys, set_numbers: Buffer::new(Storage::BIGINT) }
    }

    /// Adds the group of each empty set, which is there even if no row is.
    pub fn start(&mut self, means: Means<'_, 'q>) {
        let states = self.grouper.table.aggregates.iter().map(|_| Storage::VARLENA);
        let columns: Vec<_> = self.keys.iter().copied().chain(states).map(Column::null).collect();
        self.add_to(
            Form::States,
            Batch { rows: Row::first(1), columns: &columns },
            |set| set == 0,
            means,
        );
    }

    /// Adds rows, or states that are grouped by all the keys.
    pub fn add(&mut self, form: Form, batch: Batch, means: Means<'_, 'q>) {
        self.add_to(form, batch, |_| true, means);
    }

    /// Adds all of a grouper's groups, and leaves it empty.
    pub fn take(&mut self, groups: &mut Grouper<'q>, means: Means<'_, 'q>) {
        let budget = &means.shared.budget;
        groups.end_input(means);
        loop {
            let held = budget.hold(groups.table.size());
            groups.table.write_states(budget.for_a_batch(), &mut |states, _| {
                self.add(Form::States, states, means)
            });
            drop(held);
            if !budget.holding(self.grouper.table.size(), || groups.next_table(means)) {
                return groups.reset();
            }
        }
    }

    fn add_to(
        &mut self,
        form: Form,
        batch: Batch,
        is_chosen: impl Fn(u64) -> bool,
        means: Means<'_, 'q>,
    ) {
        let (keys, states) = batch.columns.split_at(self.keys.len());
        // A key may be an aggregate's argument too, so a row keeps all its inputs after the set's number.
        let rest = if form == Form::Rows { batch.columns } else { states };
        for (number, &set) in (0..).zip(&self.sets).filter(|&(_, &set)| is_chosen(set)) {
            let mut numbers = self.set_numbers.write();
            numbers.set_numbers(batch.rows, |_| (number, false));
            let keys = keys.iter().enumerate();
            let keys =
                keys.map(
                    |(index, &key)| {
                        if set >> index & 1 != 0 { key } else { Column::null(key.storage()) }
                    },
                );
            let columns: Vec<_> =
                keys.chain([numbers.finish()]).chain(rest.iter().copied()).collect();
            self.grouper.add(form, Batch { columns: &columns, ..batch }, means);
        }
    }

    /// The mask of the keys that a group of the table is grouped by.
    pub fn set_of(&self, group: usize) -> u64 {
        let number =
            self.grouper.table.stored(self.keys.len(), group).expect("a group has its set");
        self.sets[number.word() as usize]
    }
}

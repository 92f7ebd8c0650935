//! From batches to groups, within a budget of memory.
//!
//! When the table is full there are two ways on. If its states are smaller than the rows that went
//! into them, they are written to a temporary file, and the table starts afresh. Otherwise it keeps
//! its groups, and the rows of all others are written instead. The file is parted by the keys' hashes,
//! and each part is later grouped in the same way.

mod sets;
mod spill;
mod table;

pub use self::sets::Subtotals;
use self::spill::Spill;
pub use self::table::Table;
use super::batch::{Batch, Selection};
use super::expr::Shared;
use super::keys::{ABSENT, Lookup};
use super::statistics::Statistics;
use crate::pg::datum::value::Value;

/// What a batch holds after its keys and carried columns.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// A partial state of each aggregate.
    States,
    /// The aggregates' arguments and filters.
    Rows,
}

/// Groups its input, and then gives the groups a table at a time.
pub struct Grouper<'q> {
    pub table: Table<'q>,
    lookup: Box<Lookup>,
    pass: Pass<'q>,
    /// Files with parts that are yet to be grouped, the deepest last.
    waiting: Vec<Spill<'q>>,
    /// Whether the table is all that there has been since the last reset.
    pub is_whole: bool,
}

/// The grouping of the input, or of one part of a file.
#[derive(Default)]
struct Pass<'q> {
    spill: Option<Spill<'q>>,
    depth: u32,
    /// Whether new groups' rows go to the file.
    is_closed: bool,
    /// Whether groups of the table may have further states in the file.
    has_written_states: bool,
    /// About how many bytes the table's rows would take in the file.
    bytes_taken_in: usize,
    /// How many rows it has taken in.
    rows: usize,
}

/// What a grouper needs around it.
#[derive(Clone, Copy)]
pub struct Means<'e, 'q> {
    pub shared: &'e Shared<'q>,
    pub statistics: &'e Statistics,
}

impl<'q> Grouper<'q> {
    pub fn new(table: Table<'q>) -> Self {
        Self {
            table,
            lookup: Lookup::new(),
            pass: Pass::default(),
            waiting: Vec::new(),
            is_whole: true,
        }
    }

    pub fn add(&mut self, form: Form, mut batch: Batch, means: Means<'_, 'q>) {
        means.shared.environment.memory.backend().check_interrupts();
        let limit = if self.pass.depth < Spill::MAX_DEPTH {
            means.shared.budget.for_groups()
        } else {
            usize::MAX
        };
        // New groups get three quarters, which leaves room for their states to grow.
        let for_new_groups = limit / 4 * 3;
        while self.table.find(
            batch,
            &mut self.lookup,
            (!self.pass.is_closed).then_some(for_new_groups),
        ) {
            let is_absent = |row| self.lookup.numbers[row] == ABSENT;
            if self.pass.is_closed {
                let (mut present, mut absent) = (Selection::EMPTY, Selection::EMPTY);
                present.extend_where(batch.rows, |row| !is_absent(row));
                absent.extend_where(batch.rows, is_absent);
                self.pass.spill(means).write(
                    form,
                    Batch { rows: &absent, ..batch },
                    &self.lookup.hashes,
                );
                return self.take_in(form, Batch { rows: &present, ..batch }, limit, means);
            }
            let first_absent =
                batch.rows.iter().position(|&row| is_absent(row)).expect("one was refused");
            let (present, rest) = batch.rows.split_at(first_absent);
            let len = self.table.len();
            self.take_in(form, Batch { rows: present, ..batch }, limit, means);
            match self.has_paid() {
                _ if self.table.len() < len => {}
                true => self.write_states(means),
                false => self.pass.is_closed = true,
            }
            batch.rows = rest;
        }
        self.take_in(form, batch, limit, means);
    }

    /// Adds rows whose groups have been found. If the states outgrow the limit on the way, they go to
    /// the file, and the rows go on into new ones.
    fn take_in(&mut self, form: Form, batch: Batch, limit: usize, means: Means<'_, 'q>) {
        let Some(&first) = batch.rows.first() else { return };
        let row_size: usize =
            batch.columns.iter().map(|column| 1 + column.get(first).map_or(0, Value::size)).sum();
        self.pass.rows += batch.rows.len();
        self.pass.bytes_taken_in += row_size * batch.rows.len();
        for index in 0..self.table.aggregates.len() {
            let accepted = self.table.accepted(index, form, batch);
            let mut rows = accepted.as_deref().unwrap_or(batch.rows);
            while !rows.is_empty() {
                // A single group is kept whatever its size, since starting it again would gain nothing.
                let mut room = usize::MAX;
                if self.table.len() > 1 {
                    if self.table.size() > limit {
                        self.pass.is_closed |= !self.has_paid();
                        self.write_states(means);
                        self.table.find(batch, &mut self.lookup, Some(usize::MAX));
                    }
                    room = limit.saturating_sub(self.table.size());
                }
                rows = &rows[self.table.feed(
                    index,
                    form,
                    Batch { rows, ..batch },
                    &self.lookup.numbers,
                    room,
                )..];
            }
        }
    }

    /// Whether so few rows share a group that their states cost more than they do.
    pub fn saves_little(&self) -> bool {
        let len = self.table.len();
        self.pass.is_closed || len >= 1 << 14 && self.pass.rows < 2 * len
    }

    /// Whether the table's states are smaller than its rows were.
    fn has_paid(&self) -> bool {
        self.pass.bytes_taken_in >= self.table.size()
    }

    fn write_states(&mut self, means: Means<'_, 'q>) {
        means.statistics.note_memory(self.table.size() + means.shared.budget.held());
        let spill = self.pass.spill(means);
        self.table.write_states(means.shared.budget.for_a_batch(), &mut |states, hashes| {
            means.shared.environment.memory.backend().check_interrupts();
            spill.write(Form::States, states, hashes);
        });
        self.table.clear();
        (self.pass.has_written_states, self.pass.bytes_taken_in) = (true, 0);
    }

    /// Ends the input. The table then holds groups that are complete, though maybe none.
    pub fn end_input(&mut self, means: Means<'_, 'q>) {
        means.statistics.note_memory(self.table.size() + means.shared.budget.held());
        if self.pass.has_written_states {
            self.write_states(means);
        }
        if let Some(mut spill) = std::mem::take(&mut self.pass).spill {
            means.statistics.note_spill(spill.seal());
            self.waiting.push(spill);
            self.is_whole = false;
        }
    }

    /// Replaces the table's groups with the next complete ones. False if there are no more.
    pub fn next_table(&mut self, means: Means<'_, 'q>) -> bool {
        let Some(mut spill) = self.waiting.pop() else { return false };
        self.table.clear();
        self.pass.depth = spill.depth + 1;
        spill.read_part(means.shared.budget.for_a_batch(), |form, batch| {
            self.add(form, batch, means)
        });
        if spill.is_empty() {
            spill.close()
        } else {
            self.waiting.push(spill)
        }
        self.end_input(means);
        true
    }

    /// Removes all groups, and their files.
    pub fn reset(&mut self) {
        self.table.clear();
        self.waiting.drain(..).chain(std::mem::take(&mut self.pass).spill).for_each(Spill::close);
        self.is_whole = true;
    }
}

impl<'q> Pass<'q> {
    fn spill(&mut self, means: Means<'_, 'q>) -> &mut Spill<'q> {
        let Shared { budget, environment, .. } = means.shared;
        self.spill
            .get_or_insert_with(|| Spill::new(self.depth, budget.for_buffers(), environment.memory))
    }
}

//! Looking a batch's rows up in a join's table.
//!
//! The left side's columns stay as they are. Each round pairs every row with its next candidate, and
//! hands on a batch in which the right side's columns are filled in beside them.

use super::JoinTable;
use crate::pg::backend::Backend;
use crate::pg::executor::{JoinKind, PlanNode};
use crate::scan::batch::{Batch, Buffer, CAPACITY, Column, PerRow, Row, Selection, Sides, Sink};
use crate::scan::expr::{Compiler, Filter, Projection};
use crate::scan::keys::{ABSENT, Lookup};
use crate::scan::plan::pipeline::Join;
use crate::scan::source::Finisher;

/// With fewer rows in a round, each row's remaining candidates make a batch of their own.
const FEW: usize = 8;

pub struct Prober<'e, 'q> {
    keys: Projection<'e>,
    lookup: Box<Lookup>,
    matcher: Matcher<'e, 'q>,
}

struct Matcher<'e, 'q> {
    backend: Backend,
    node: PlanNode<'q>,
    join: &'e Join<'q>,
    /// Room for each column of the table's payload.
    right: Vec<Buffer>,
    /// Room for copies of one left row, in each column that is read.
    left: Vec<Option<Buffer>>,
    conditions: Vec<Filter<'e>>,
    finisher: Finisher<'e>,
}

impl<'e, 'q> Prober<'e, 'q> {
    pub fn new(join: &'e Join<'q>, table: &JoinTable, compiler: Compiler<'e, 'q>) -> Self {
        let matcher = Matcher {
            backend: compiler.shared.environment.memory.backend(),
            node: compiler.node,
            join,
            right: table.payload.iter().map(|(_, store)| Buffer::new(store.storage())).collect(),
            left: Vec::new(),
            conditions: Filter::all(&join.conditions, compiler),
            finisher: Finisher::new(&join.finish, compiler),
        };
        let stops_at_null = matches!(join.kind, JoinKind::Inner | JoinKind::Semi);
        Self {
            keys: Projection::of_keys(&join.left_keys, stops_at_null, compiler),
            lookup: Lookup::new(),
            matcher,
        }
    }

    /// Hands on what the join gives for rows of its left side. False if the sink wants no more.
    pub fn push(&mut self, table: &mut JoinTable, left: Batch, sink: &mut Sink) -> bool {
        self.keys.push(Sides::of(left.columns), left.rows, &mut |keys| {
            // The table has no NULL key, so a row with one finds nothing.
            table.keys.find(keys.columns, keys.rows, &mut self.lookup);
            self.matcher.push(
                table,
                Batch { rows: keys.rows, ..left },
                &mut self.lookup.numbers,
                sink,
            )
        })
    }
}

impl Matcher<'_, '_> {
    /// `candidates` starts as the number of each row's key.
    fn push(
        &mut self,
        table: &JoinTable,
        left: Batch,
        candidates: &mut PerRow<u32>,
        sink: &mut Sink,
    ) -> bool {
        let (join, mut has_matched) = (self.join, PerRow::of(false));
        if table.has_duplicates() {
            left.rows.iter().for_each(|&row| candidates[row] = table.first_row(candidates[row]));
        } else if join.kind == JoinKind::Left && self.conditions.is_empty() {
            // Each row gives just one, so those without a match needn't wait for a round of their own.
            return self.pair(table, left, candidates, sink, |_| {});
        }

        let mut active = Selection::EMPTY;
        active.extend_where(left.rows, |row| candidates[row] != ABSENT);
        for round in 0.. {
            if active.is_empty() || round >= FEW && active.len() < FEW && !join.needs_one_match {
                break;
            }
            let note = |matched: &[Row]| matched.iter().for_each(|&row| has_matched[row] = true);
            if !self.pair(table, Batch { rows: &active, ..left }, candidates, sink, note) {
                return false;
            } else if !table.has_duplicates() {
                active.clear();
            }
            active.retain(|row| {
                candidates[row] = table.next_row(candidates[row]);
                (candidates[row] != ABSENT) & !(join.needs_one_match & has_matched[row])
            });
        }
        for &row in &*active {
            if !self.pair_one(
                table,
                left.columns,
                row,
                candidates[row],
                &mut has_matched[row],
                sink,
            ) {
                return false;
            }
        }
        if matches!(join.kind, JoinKind::Inner | JoinKind::Semi) {
            return true;
        }
        let mut right = vec![Column::UNUSED; join.payload.end()];
        table
            .payload
            .iter()
            .for_each(|(number, store)| right[*number] = Column::null(store.storage()));
        active.clear();
        active.extend_where(left.rows, |row| !has_matched[row]);
        let count = |removed| self.node.count_removed(0, removed);
        self.finisher.push(Sides::of_join(left.columns, &right), &active, sink, count)
    }

    /// Pairs each row with its candidate, shows `note` the rows that match, and hands on what they give.
    fn pair(
        &mut self,
        table: &JoinTable,
        left: Batch,
        candidates: &PerRow<u32>,
        sink: &mut Sink,
        note: impl FnOnce(&[Row]),
    ) -> bool {
        self.backend.check_interrupts();
        let right = gather(table, left.rows, candidates, &mut self.right);
        let (sides, mut matched) = (Sides::of_join(left.columns, &right), Selection::of(left.rows));
        self.node.count_removed(Filter::apply_all(&mut self.conditions, sides, &mut matched), 0);
        note(&matched);
        let count = |removed| self.node.count_removed(0, removed);
        self.join.kind == JoinKind::Anti || self.finisher.push(sides, &matched, sink, count)
    }

    /// Pairs one row with each of its candidates from `next` on.
    fn pair_one(
        &mut self,
        table: &JoinTable,
        left: &[Column],
        row: Row,
        mut next: u32,
        has_matched: &mut bool,
        sink: &mut Sink,
    ) -> bool {
        let mut buffers = std::mem::take(&mut self.left);
        let unmade = left.iter().enumerate().skip(buffers.len());
        buffers.extend(unmade.map(|(number, column)| {
            self.join.left.wanted.contains(number).then(|| Buffer::new(column.storage()))
        }));
        let (mut candidates, mut goes_on) = (PerRow::of(ABSENT), true);
        while goes_on && next != ABSENT {
            let mut len = 0;
            while len < CAPACITY && next != ABSENT {
                (candidates.0[len], next) = (next, table.next_row(next));
                len += 1;
            }
            let rows = Row::first(len);
            let copies = buffers.iter_mut().zip(left).map(|(buffer, column)| {
                let Some(mut copies) = buffer.as_mut().map(Buffer::write) else {
                    return Column::UNUSED;
                };
                rows.iter().for_each(|&copy| copies.set(copy, column.get(row)));
                copies.finish()
            });
            let copies = Batch { rows, columns: &copies.collect::<Vec<_>>() };
            goes_on = self.pair(table, copies, &candidates, sink, |matched| {
                *has_matched |= !matched.is_empty()
            });
        }
        self.left = buffers;
        goes_on
    }
}

/// The right side's columns, in which each row has its candidate's values, or NULLs if it has none.
fn gather<'a>(
    table: &'a JoinTable,
    rows: &[Row],
    candidates: &PerRow<u32>,
    buffers: &'a mut [Buffer],
) -> Vec<Column<'a>> {
    let mut columns =
        vec![Column::UNUSED; table.payload.last().map_or(0, |&(number, _)| number + 1)];
    for ((number, store), buffer) in table.payload.iter().zip(buffers) {
        columns[*number] = store.gather(rows, candidates, buffer);
    }
    columns
}

//! Looking a batch's rows up in a join's table.
//!
//! The left side's columns stay as they are. Each round pairs every row with its next candidate, and
//! hands on a batch in which the right side's columns are filled in beside them.

use super::JoinTable;
use crate::pg::backend::Backend;
use crate::pg::executor::{JoinKind, PlanNode};
use crate::scan::batch::{Batch, Buffer, Column, PerRow, Row, Selection, Sides, Sink};
use crate::scan::expr::{Compiler, Filter, Projection};
use crate::scan::keys::{ABSENT, Lookup};
use crate::scan::plan::pipeline::Join;
use crate::scan::source::Finisher;

pub struct Prober<'e, 'q> {
    keys: Projection<'e>,
    matcher: Matcher<'e, 'q>,
}

struct Matcher<'e, 'q> {
    backend: Backend,
    node: PlanNode<'q>,
    join: &'e Join<'q>,
    table: &'e mut JoinTable,
    lookup: Box<Lookup>,
    /// Room for each column of the table's payload.
    buffers: Vec<Buffer>,
    conditions: Vec<Filter<'e>>,
    finisher: Finisher<'e>,
}

impl<'e, 'q> Prober<'e, 'q> {
    pub fn new(join: &'e Join<'q>, table: &'e mut JoinTable, compiler: Compiler<'e, 'q>) -> Self {
        let matcher = Matcher {
            backend: compiler.shared.environment.memory.backend(),
            node: compiler.node,
            join,
            buffers: table.payload.iter().map(|(_, store)| Buffer::new(store.storage())).collect(),
            table,
            lookup: Lookup::new(),
            conditions: Filter::all(&join.conditions, compiler),
            finisher: Finisher::new(&join.finish, compiler),
        };
        Self { keys: Projection::new(join.left_keys.iter().map(Some), compiler), matcher }
    }

    /// Hands on what the join gives for rows of its left side. False if the sink wants no more.
    pub fn push(&mut self, left: Batch, sink: &mut Sink) -> bool {
        self.keys.push(Sides::of(left.columns), left.rows, &mut |keys| {
            // The table has no NULL key, so a row with one finds nothing.
            self.matcher.table.keys.find(keys.columns, keys.rows, &mut self.matcher.lookup);
            self.matcher.push(Batch { rows: keys.rows, ..left }, sink)
        })
    }
}

impl Matcher<'_, '_> {
    fn push(&mut self, left: Batch, sink: &mut Sink) -> bool {
        let Self { backend, node, join, table, lookup, buffers, conditions, finisher } = self;
        let (table, candidates) = (&**table, &mut lookup.numbers);
        let mut finish = |sides: Sides, rows: &[Row]| {
            finisher.push(sides, rows, sink, |removed| node.count_removed(0, removed))
        };
        if table.has_duplicates() {
            left.rows.iter().for_each(|&row| candidates[row] = table.first_row(candidates[row]));
        } else if join.kind == JoinKind::Left && conditions.is_empty() {
            // Each row gives just one, so those without a match needn't wait for a round of their own.
            let right = &gather(table, left.rows, candidates, buffers);
            return finish(Sides { left: left.columns, right }, left.rows);
        }

        let (mut active, mut has_matched) = (Selection::EMPTY, PerRow::of(false));
        active.extend_where(left.rows, |row| candidates[row] != ABSENT);
        while !active.is_empty() {
            backend.check_interrupts();
            let right = &gather(table, &active, candidates, buffers);
            let (sides, mut matched) =
                (Sides { left: left.columns, right }, Selection::of(&active));
            node.count_removed(Filter::apply_all(conditions, sides, &mut matched), 0);
            if join.kind != JoinKind::Inner || table.has_duplicates() {
                matched.iter().for_each(|&row| has_matched[row] = true);
            }
            if join.kind != JoinKind::Anti && !finish(sides, &matched) {
                return false;
            }
            if !table.has_duplicates() {
                break;
            }
            active.retain(|row| {
                candidates[row] = table.next_row(candidates[row]);
                (candidates[row] != ABSENT) & !(join.needs_one_match & has_matched[row])
            });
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
        finish(Sides { left: left.columns, right: &right }, &active)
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

//! Joins from a large side to one that fits in memory.

mod probe;
mod table;

use self::probe::Prober;
pub use self::table::JoinTable;
use super::batch::{Sides, Sink};
use super::expr::{Compiler, Projection};
use super::keys::Lookup;
use super::plan::pipeline::{Action, Join, Step};
use super::source::{self, Surroundings};
use crate::pg::executor::JoinKind;

/// Hands the join's rows to the sink, and says whether that wanted them all. `None` if the right side
/// doesn't fit: then nothing has been handed on, and the join is ready for PostgreSQL to run.
pub fn run<'e, 'q>(
    join: &'e Join<'q>,
    compiler: Compiler<'e, 'q>,
    around: Surroundings<'e, 'q>,
    sink: &mut Sink,
) -> Option<bool> {
    let is_rescanned = join.progress.has_read_right.get();
    let keeps_unmatched = matches!(join.kind, JoinKind::Left | JoinKind::Anti);
    let mut table = join.progress.table.take().filter(|_| !join.hash.has_changed());
    // As in PostgreSQL, a left side with no rows spares the build. But an overflow then has to read
    // that side again, which workers that share it can't do.
    let waits_for_a_row =
        !around.is_shared && (keeps_unmatched || join.left.node.starts_before_end_of(join.hash));
    if table.is_none() && !waits_for_a_row {
        let Some(built) = build(join, compiler, around) else {
            return overflow(join, compiler, around);
        };
        table = Some(built);
    }
    let is_useful = |table: &JoinTable| keeps_unmatched || table.keys.len() > 0;
    let (mut prober, mut has_overflowed, mut goes_on) = (None, false, true);
    if table.as_ref().is_none_or(is_useful) {
        source::run(&join.left, around, &mut |batch| {
            if table.is_none() {
                table = build(join, compiler, around);
                has_overflowed = table.is_none();
            }
            let Some(table) = table.as_mut().filter(|table| is_useful(table)) else { return false };
            goes_on = prober
                .get_or_insert_with(|| Prober::new(join, table, compiler))
                .push(table, batch, sink);
            goes_on
        });
    }
    if has_overflowed {
        overflow(join, compiler, around);
        join.left.node.rescan();
        return None;
    }
    // A join that has been rescanned will probably be so again.
    if is_rescanned && (!around.is_one_of_many || around.shared.budget.has_spare()) {
        join.progress.table.replace(table);
    }
    Some(goes_on)
}

/// `None` if the right side doesn't fit.
fn build<'e, 'q>(
    join: &'e Join<'q>,
    compiler: Compiler<'e, 'q>,
    around: Surroundings<'e, 'q>,
) -> Option<JoinTable> {
    let budget = &around.shared.budget;
    // Rows are numbered in 32 bits, and each takes at least four bytes.
    let limit = budget.for_a_join().min(1 << 32);
    (join.right.node.expected_rows() <= limit as f64).then_some(())?;
    if join.progress.has_read_right.replace(true) || join.hash.has_changed() {
        join.hash.rescan();
    }
    let mut table = JoinTable::new(around.shared.environment.memory.backend(), join);
    let (mut keys, mut lookup) =
        (Projection::of_keys(&join.right_keys, true, compiler), Lookup::new());
    let mut rows = 0;
    join.hash.start_timing();
    let fits =
        source::run(&join.right, Surroundings { is_shared: false, ..around }, &mut |batch| {
            rows += batch.rows.len();
            keys.push(Sides::of_join(&[], batch.columns), batch.rows, &mut |keys| {
                table.add(keys, batch.columns, &mut lookup);
                table.size() <= limit
            })
        });
    join.hash.stop_timing(rows);
    table.held = Some(budget.hold(table.size()));
    around.statistics.note_memory(budget.held());
    fits.then_some(table)
}

fn overflow(join: &Join, compiler: Compiler, around: Surroundings) -> Option<bool> {
    around.statistics.note_overflow(compiler.node);
    hand_back(join);
    None
}

/// Leaves a join, and every join below it, to PostgreSQL from now on.
fn hand_back(join: &Join) {
    fn below(step: &Step) {
        match &step.action {
            Action::Join(join) => hand_back(join),
            _ => step.children().into_iter().for_each(below),
        }
    }
    if !join.progress.is_handed_back.replace(true) {
        below(&join.left);
        below(&join.right);
        join.progress.table.take();
        // A Hash Join that has never run takes its right side to be unread, even when it is rescanned.
        if join.progress.has_read_right.get() {
            join.hash.rescan();
        }
    }
}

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
    let progress = &join.progress;
    let is_rescanned = progress.has_read_right.replace(true);
    let mut table = match progress.table.take().filter(|_| !join.hash.has_changed()) {
        Some(kept) => kept,
        None => {
            if is_rescanned || join.hash.has_changed() {
                join.hash.rescan();
            }
            build(join, compiler, around)?
        }
    };
    let can_give_rows =
        table.keys.len() > 0 || matches!(join.kind, JoinKind::Left | JoinKind::Anti);
    let goes_on = !can_give_rows
        || around.shared.budget.holding(table.size(), || {
            around.statistics.note_memory(around.shared.budget.held());
            let mut prober = Prober::new(join, &mut table, compiler);
            source::run(&join.left, around, &mut |batch| prober.push(batch, sink))
        });
    // A join that has been rescanned will probably be so again.
    if is_rescanned && !around.is_one_of_many {
        progress.table.replace(Some(table));
    }
    Some(goes_on)
}

fn build<'e, 'q>(
    join: &'e Join<'q>,
    compiler: Compiler<'e, 'q>,
    around: Surroundings<'e, 'q>,
) -> Option<JoinTable> {
    // Rows are numbered in 32 bits, and each takes at least four bytes.
    let limit = around.shared.budget.for_a_join().min(1 << 32);
    let mut table = JoinTable::new(around.shared.environment.memory.backend(), join);
    let (mut keys, mut lookup) =
        (Projection::new(join.right_keys.iter().map(Some), compiler), Lookup::new());
    let is_hopeless = join.right.node.expected_rows() > limit as f64;
    let mut rows = 0;
    join.hash.start_timing();
    let fits = !is_hopeless
        && source::run(&join.right, around, &mut |batch| {
            rows += batch.rows.len();
            keys.push(Sides { left: &[], right: batch.columns }, batch.rows, &mut |keys| {
                table.add(keys, batch.columns, &mut lookup);
                table.size() <= limit
            })
        });
    join.hash.stop_timing(rows);
    if !fits {
        around.statistics.note_overflow(compiler.node);
        hand_back(join);
    }
    fits.then_some(table)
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

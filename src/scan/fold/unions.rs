//! `hll_combine` and `hll_distinct_count`, a run of rows at a time.

use hll_core::Synopsis;

use super::arguments::{Arguments, SketchState};
use super::groups::Group;
use super::run::Run;
use crate::accumulator::Accumulator;
use crate::arguments::Stored;
use crate::pg::datum::varlena::{Varlena, in_place};
use crate::pg::memory::{Palloc, PgVec};
use crate::scan::batch::{MAX_ROWS, Row};

/// Merging a synopsis of up to this many bytes is mostly waiting for the sketch's memory.
const SMALL: usize = 256;

/// Merges one aggregate's synopses into their groups' sketches.
pub struct Merger {
    arguments: Arguments,
    /// For each row of a run, its synopsis if that is small. They borrow from the batch.
    parsed: PgVec<Option<Synopsis<'static>>>,
}

impl Merger {
    pub fn new(arguments: Arguments, palloc: Palloc) -> Self {
        Self { arguments, parsed: PgVec::with_capacity_in(MAX_ROWS, palloc) }
    }

    /// Merges each row's synopsis into its group. Returns how many rows it has dealt with.
    ///
    /// # Safety
    /// The run has this aggregate's inputs and states.
    #[inline(never)]
    pub unsafe fn merge(&mut self, run: &Run) -> usize {
        let Some((_, first, _)) = run.accepted().next() else { return run.rows.len() };
        let (parameters, values) =
            (self.arguments.parameters(run, first), self.arguments.values(run));
        let may_hurry = !self.arguments.parameters_vary;
        self.parsed.clear();
        // SAFETY: the values are of type bytea and last for the batch. Each group has this
        // aggregate's state at `run.word`.
        unsafe {
            for (_, row, group) in run.accepted() {
                let small = values
                    .get(row)
                    .and_then(|value| in_place(value))
                    .filter(|bytes| may_hurry && bytes.len() <= SMALL);
                // A damaged one gets its error below, in its turn.
                let synopsis = small.and_then(|bytes| Synopsis::parse(bytes).ok());
                if let (Some(synopsis), Some(union)) =
                    (&synopsis, group.state::<SketchState>(run.word))
                {
                    union.prefetch_for(synopsis);
                }
                self.parsed.push(synopsis);
            }
            for ((place, row, group), synopsis) in run.accepted().zip(&self.parsed) {
                match synopsis {
                    Some(synopsis) => run.memories.states.for_states().enter(|memory| {
                        let state: &mut SketchState = group.state(run.word);
                        let union = state
                            .get_or_insert_with(|| Accumulator::for_unions(parameters, memory));
                        union.merge_synopsis(synopsis, memory);
                    }),
                    None => self.merge_any(run, row, group),
                }
                if run.is_over_ceiling() {
                    return place + 1;
                }
            }
        }
        run.rows.len()
    }

    /// # Safety
    /// As for [`merge`](Self::merge), and the run has this row in this group.
    unsafe fn merge_any(&self, run: &Run, row: Row, group: Group) {
        let memories = run.memories;
        memories.backend.check_interrupts();
        // SAFETY: the value lasts for the batch. The copy that is fetched is dropped before the reset.
        unsafe {
            let fetch = |value| memories.row.enter(|| Stored::fetch(Varlena::new(value)));
            let stored = self.arguments.values(run).get(row).map(fetch);
            memories.states.for_states().enter(|memory| {
                let make = |parameters| Accumulator::for_unions(parameters, memory);
                let union = self.arguments.checked(group.state(run.word), run, row, make);
                stored.into_iter().for_each(|stored| union.merge_stored(&stored, memory));
            });
            memories.row.reset();
        }
    }
}

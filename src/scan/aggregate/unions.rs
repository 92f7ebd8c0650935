//! `hll_combine` and `hll_distinct_count`.

use hll_core::Synopsis;

use super::Run;
use super::sketches::{Intake, State};
use crate::accumulator::Accumulator;
use crate::arguments::{Parameters, Stored};
use crate::pg::datum::value::Value;
use crate::pg::memory::context::{Scratch, States};

/// Merging a synopsis of up to this many bytes is mostly waiting for the sketch's memory.
const SMALL: usize = 256;
/// How many of those are parsed, and their places prefetched, before any is merged.
const AHEAD: usize = 64;

/// Merges synopses into their groups' sketches.
pub struct Merger;

impl Intake for Merger {
    fn take(
        &mut self,
        run: &Run,
        states: &mut States<State>,
        parameters: Parameters,
        scratch: Scratch,
    ) -> usize {
        let (values, mut done) = (run.arguments[0], 0);
        let mut parsed = [None; AHEAD];
        states.change(|states, growth, memory| {
            for rows in run.rows.chunks(AHEAD) {
                for (&row, parsed) in rows.iter().zip(&mut parsed) {
                    let small = values
                        .get(row)
                        .and_then(Value::contents)
                        .filter(|bytes| bytes.len() <= SMALL);
                    // A damaged one gets its error below, in its turn.
                    *parsed = small.and_then(|bytes| Synopsis::parse(bytes).ok());
                    if let (Some(synopsis), Some(union)) = (&*parsed, &states[run.group(row)]) {
                        union.prefetch_for(synopsis);
                    }
                }
                for (&row, parsed) in rows.iter().zip(&parsed) {
                    let union = states[run.group(row)]
                        .get_or_insert_with(|| Accumulator::for_unions(parameters, memory));
                    match (parsed, values.get(row)) {
                        (Some(synopsis), _) => union.merge_synopsis(synopsis, memory),
                        (None, Some(value)) => scratch.with(|| {
                            scratch.backend().check_interrupts();
                            // SAFETY: what is fetched ends here.
                            let stored = Stored::fetch(unsafe { value.varlena() });
                            growth.enter(|memory| union.merge_stored(&stored, memory));
                        }),
                        (None, None) => {}
                    }
                    done += 1;
                    if growth.exceeds(run.room) {
                        return;
                    }
                }
            }
        });
        done
    }
}

//! Pushing the rows of a plan on in batches.

mod deform;
mod heap;

use super::batch::{Batch, Gathered, Row, Selection, Sides, Sink};
use super::expr::{Compiler, Filter, Projection, Shared};
use super::join;
use super::plan::pipeline::{Action, Finish, Step};
use super::statistics::Statistics;

/// What the steps of one scan share.
#[derive(Clone, Copy)]
pub struct Surroundings<'e, 'q> {
    pub shared: &'e Shared<'q>,
    pub statistics: &'e Statistics,
    /// Whether other steps run before or after this one, so that it should keep no memory.
    pub is_one_of_many: bool,
    /// Whether other processes read a share of the step's rows.
    pub is_shared: bool,
}

/// Hands all of a step's rows to the sink. False if that wanted no more before the end.
pub fn run<'q>(step: &Step<'q>, around: Surroundings<'_, 'q>, sink: &mut Sink) -> bool {
    let (node, backend) = (step.node, around.shared.environment.memory.backend());
    backend.check_stack_depth();
    if node.has_changed() {
        node.rescan();
    }
    let compiler = Compiler { shared: around.shared, node };
    match &step.action {
        Action::Scan(scan) => timed(step, sink, |sink| heap::run(scan, compiler, sink)),
        Action::Append(append, children) => timed(step, sink, |sink| {
            let around = Surroundings { is_one_of_many: true, ..around };
            std::iter::from_fn(|| append.choose_next()).all(|child| {
                backend.check_interrupts();
                run(&children[child], around, sink)
            })
        }),
        Action::Map(child, finish) => timed(step, sink, |sink| {
            let mut finisher = Finisher::new(finish, compiler);
            !node.passes_one_time_filter()
                || run(child, around, &mut |batch| {
                    finisher.push(Sides::of(batch.columns), batch.rows, sink, |removed| {
                        node.count_removed(removed, 0)
                    })
                })
        }),
        Action::Join(join) => {
            let natively = |sink: &mut Sink| join::run(join, compiler, around, sink);
            let outcome = (!join.progress.is_handed_back.get())
                .then(|| timed(step, sink, natively))
                .flatten();
            outcome.unwrap_or_else(|| {
                // PostgreSQL's own joins can spill. They share most of the memory that ours had.
                let budget = &around.shared.budget;
                let bytes = budget.for_a_join() / 4 * 3;
                budget.holding(bytes, || gather(step, around, Some(bytes / step.joins()), sink))
            })
        }
        Action::Other => gather(step, around, None, sink),
    }
}

/// Lets EXPLAIN ANALYZE see work that is done in a node's place: its rows, and its time without the sink's.
fn timed<R>(step: &Step, sink: &mut Sink, work: impl FnOnce(&mut Sink) -> R) -> R {
    let node = step.node;
    node.start_timing();
    let result = work(&mut |batch: Batch| {
        node.stop_timing(batch.rows.len());
        let goes_on = sink(batch);
        node.start_timing();
        goes_on
    });
    node.stop_timing(0);
    result
}

/// Lets PostgreSQL run a step, and gathers its rows into batches. `hash_mem` limits each of its hash
/// tables.
fn gather(step: &Step, around: Surroundings, hash_mem: Option<usize>, sink: &mut Sink) -> bool {
    let wanted = step.node.wanted_columns(|number| step.wanted.contains(number));
    let mut gathered = Gathered::new(wanted.iter(), around.shared.budget.for_a_batch());
    loop {
        let limit =
            hash_mem.map(|bytes| around.shared.environment.memory.backend().limit_hash_mem(bytes));
        let has_row = step.node.next_row(&wanted, |index, value| {
            let (row, column) = gathered.cell(index);
            column.set(row, value);
        });
        drop(limit);
        if !has_row {
            return gathered.flush(sink);
        } else if !gathered.end_row(sink) {
            return false;
        }
    }
}

/// A step's conditions and outputs, ready to run.
pub struct Finisher<'e> {
    filters: Vec<Filter<'e>>,
    projection: Projection<'e>,
}

impl<'e> Finisher<'e> {
    pub fn new<'q>(finish: &'e Finish<'q>, compiler: Compiler<'e, 'q>) -> Self {
        let projection = Projection::new(finish.outputs.iter().map(Option::as_ref), compiler);
        Self { filters: Filter::all(&finish.conditions, compiler), projection }
    }

    /// Hands on the outputs of the rows that pass, and tells `count` how many don't. False if the
    /// sink wants no more.
    pub fn push(
        &mut self,
        sides: Sides,
        rows: &[Row],
        sink: &mut Sink,
        count: impl FnOnce(usize),
    ) -> bool {
        if self.filters.is_empty() {
            return self.projection.push(sides, rows, sink);
        }
        let mut rows = Selection::of(rows);
        count(Filter::apply_all(&mut self.filters, sides, &mut rows));
        self.projection.push(sides, &rows, sink)
    }
}

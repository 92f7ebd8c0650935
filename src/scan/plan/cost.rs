//! What grouping costs in the node, in the planner's units.

use hll_core::Precision;

use super::aggregates::Kind;
use super::groups;
use super::work::Work;
use crate::pg::nodes::{AggregateCall, Shape};
use crate::pg::planner::{Costs, Grouping};
use crate::scan::budget::Budget;

/// A key or an aggregate with native code costs this share of `cpu_operator_cost` for each row.
const STEP_SHARE: f64 = 0.25;
/// A small sketch grows by about this many bytes for each value.
const BYTES_FOR_A_VALUE: f64 = 16.0;

/// The fixed cost of planning and starting the node, which equals what it saves on a few thousand
/// rows.
pub fn of_starting(costs: Costs) -> f64 {
    4000.0 * costs.row
}

fn given_precision(call: AggregateCall) -> Option<Precision> {
    match call.arguments.iter().nth(1)?.shape() {
        Shape::Constant(given) => Precision::new(given?.word()).ok(),
        _ => None,
    }
}

/// What the node's grouping costs for one query.
pub struct Model {
    costs: Costs,
    /// By all the keys together.
    groups: f64,
    /// The rows of the result, before HAVING.
    pub results: f64,
    /// Whether statistics stand behind that number.
    is_known: bool,
    sets: f64,
    per_row: f64,
    per_merge: f64,
    per_result: f64,
    row_bytes: f64,
    /// The bytes of a group: at first, for each further row, and at most.
    group_bytes: [f64; 3],
    memory: f64,
}

impl Model {
    pub fn new<'q>(grouping: Grouping<'q>, work: &Work<'q>, costs: Costs) -> Self {
        let (keys, sets) = (work.keys(), &work.layout.sets);
        let groups = groups::estimate(grouping, keys);
        let of_set = |set: &u64| {
            let keys = keys.iter().enumerate().filter(|(index, _)| set >> index & 1 != 0);
            groups::estimate(grouping, &keys.map(|(_, &key)| key).collect::<Vec<_>>())
        };
        let mut group_bytes = [16.0 + grouping.width(keys), 0.0, 0.0];
        let mut steps = keys.len() as f64 * STEP_SHARE;
        for &(call, kind) in &work.states {
            let buckets = given_precision(call).unwrap_or(Precision::DEFAULT).buckets() as f64;
            let (bytes, step) = match kind {
                Kind::Values => ([64.0, BYTES_FOR_A_VALUE, buckets], STEP_SHARE),
                Kind::Synopses => ([64.0, buckets / 4.0, buckets], 3.0),
                Kind::BuiltIn => ([144.0, 0.0, 0.0], 1.0),
                _ => ([16.0, 0.0, 0.0], STEP_SHARE),
            };
            group_bytes = std::array::from_fn(|index| group_bytes[index] + bytes[index]);
            steps += step;
        }
        let states = work.states.len() as f64;
        Self {
            costs,
            groups,
            results: if sets.is_empty() { groups } else { sets.iter().map(of_set).sum() },
            is_known: keys.iter().all(|&key| grouping.has_statistics(key)),
            sets: sets.len() as f64,
            per_row: steps * costs.operator,
            per_merge: (keys.len() as f64 + 8.0 * states) * costs.operator,
            per_result: costs.row + 10.0 * costs.operator + grouping.cost_of_results(),
            row_bytes: grouping.width(&work.inputs),
            group_bytes,
            memory: Budget::new(grouping.memory.backend()).for_groups() as f64,
        }
    }

    /// The groups that some of the rows fall into.
    pub fn groups_in(&self, rows: f64) -> f64 {
        self.groups.min(rows).max(1.0)
    }

    /// Whether the results' sketches could outgrow their memory, however few rows the planner expects.
    pub fn may_outgrow_memory(&self) -> bool {
        let [first, _, most] = self.group_bytes;
        !self.is_known || self.results * (first + most) > self.memory
    }

    /// The cost of grouping rows by all the keys.
    pub fn of_grouping(&self, rows: f64) -> f64 {
        of_starting(self.costs) + self.of_rows(rows, self.groups_in(rows))
    }

    /// The cost of a whole query in which the rows go to each set. `None` if it has no sets.
    pub fn of_sets_taking(&self, rows: f64) -> Option<f64> {
        let grouping = self.of_rows(rows * self.sets, self.results);
        (self.sets > 0.0)
            .then(|| of_starting(self.costs) + grouping + self.results * self.per_result)
    }

    fn of_rows(&self, rows: f64, groups: f64) -> f64 {
        let [first, growth, most] = self.group_bytes;
        let size = groups * (first + most.min(growth * (rows / groups - 1.0).max(0.0)));
        let spilled_rows = rows * (1.0 - self.memory / size).max(0.0);
        let per_spilled_row = self.per_row + 2.0 * self.row_bytes / 8192.0 * self.costs.page;
        rows * self.per_row + spilled_rows * per_spilled_row
    }

    /// The cost of making the results from this many states that come from workers.
    pub fn of_finishing(&self, states: f64) -> f64 {
        let merges =
            if states > 0.0 { states * self.sets.max(1.0) } else { self.groups * self.sets };
        merges * self.per_merge + self.results * self.per_result
    }
}

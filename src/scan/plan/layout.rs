//! What the planner tells the running node. Plans are copied, cached and sent to workers, so it
//! travels as JSON.
//!
//! The node's *inputs* are the outputs of the plan below it: first the keys, then the columns that are
//! selected without being grouped, then whatever the aggregates need. Each group keeps the first two
//! kinds, which are called *stored*. The node's own columns are the stored ones, and then its results.

use serde::{Deserialize, Serialize};

/// The limit comes from each grouping set's 64-bit mask of its keys.
pub const MAX_KEYS: usize = 63;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Stage {
    /// From rows to results.
    Whole,
    /// From some of the rows to states: its results are one `bytea` for each.
    Partial,
    /// From those states to results.
    Final,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Layout {
    pub stage: Stage,
    /// The number of each key's equality operator.
    pub keys: Vec<u32>,
    pub stored: usize,
    /// A mask of the keys of each grouping set, with the first key in the lowest bit.
    pub sets: Vec<u64>,
    /// Whether the rows go to each set from the start, without first being grouped by all the keys.
    pub sets_take_rows: bool,
    /// Whether there is no GROUP BY, so that no rows still give one group.
    pub is_one_group: bool,
    pub states: Vec<Wiring>,
    pub results: Vec<Output>,
}

/// Which inputs a state is made from.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Wiring {
    pub filter: Option<usize>,
    /// Our aggregates' precision and packing are left out if they are constants.
    pub arguments: Vec<usize>,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Output {
    /// An aggregate, by the number of its state. Several may share one.
    Aggregate(usize),
    /// `GROUPING(…)` of the keys with these numbers.
    Grouping(Vec<usize>),
}

impl Wiring {
    /// The same inputs, behind this many other columns.
    pub fn shifted(&self, by: usize) -> Self {
        let arguments = self.arguments.iter().map(|input| input + by).collect();
        Self { filter: self.filter.map(|input| input + by), arguments }
    }
}

impl Layout {
    pub fn to_json(&self, stage: Stage) -> String {
        serde_json::to_string(&Self { stage, ..self.clone() })
            .expect("it has only lists and numbers")
    }

    pub fn from_json(json: &[u8]) -> Self {
        serde_json::from_slice(json).expect("the plan has a whole layout")
    }
}

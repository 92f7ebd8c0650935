//! The batched scan: a plan node, `HllBatch`, that scans, joins and aggregates many rows at a time.
//!
//! ```text
//! HllBatch → an ordinary plan                  HllFinalize → Gather → HllBatch → an ordinary plan
//! ```
//!
//! PostgreSQL makes and starts the plan below the node, so privileges, row security and pruning stay
//! its own. The node then does the work of each step that it knows, and lets PostgreSQL run the others.
//!
//! | module | job | to add |
//! |---|---|---|
//! | [`plan`] | offers the node, and describes its work for the executor and EXPLAIN | |
//! | [`batch`] | columns and selections | |
//! | [`source`] | pushes a plan's rows on in batches | a `plan::pipeline::Action`, and its arm in `source::run` |
//! | [`expr`] | evaluates expressions on batches | a `plan::kernel::Kernel`, and its loop in `expr::kernel` |
//! | [`keys`] | finds keys, for joins and for groups | |
//! | [`join`] | builds a small side, and looks rows up in it | |
//! | [`aggregate`] | updates, merges and finishes states | a `plan::aggregates::Kind`, and an `Aggregate` |
//! | [`group`] | keeps groups within their memory, and makes subtotals | |

mod aggregate;
mod batch;
mod budget;
mod explain;
mod expr;
mod group;
mod join;
mod keys;
mod node;
mod plan;
mod running;
mod source;
mod statistics;

use pgrx::pg_sys::Datum;

use crate::pg::backend::Backend;
use crate::pg::call::Call;

export!(hll_ext_planner_support = no_advice);

/// A planner support function that gives no advice. The planner calls it for our aggregates, which
/// loads the library in time for the scan's hook.
fn no_advice(_: Call) -> Option<Datum> {
    Some(Datum::null())
}

pub fn install(backend: Backend) {
    node::register(backend);
    plan::install_hook(backend);
}

#[cfg(any(test, feature = "pg_test"))]
mod tests;

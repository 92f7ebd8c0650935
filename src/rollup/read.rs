//! The two functions that a rollup's view calls: one hides the folded rows that are out of date,
//! and the other gives the groups that replace them.
//!
//! Being functions, they cost the planner nothing, and run the query's expressions as the owner
//! whoever reads. Both use the snapshot of the query that reads the view.

use std::rc::Rc;

use pgrx::pg_sys::Oid;

use super::log::{self, Log};
use super::pending::Backlog;
use super::{Rollup, cache, forbidden, not_ready, try_again, worker};
use crate::pg::backend::Backend;
use crate::pg::error::report::{self, invalid_parameter};
use crate::pg::sql::session::Session;
use crate::pg::sql::snapshot::{Snapshot, transaction_has_one_snapshot};
use crate::pg::table::store::ResultSet;
use crate::pg::table::{self};

struct Reading {
    rollup: Rc<Rollup>,
    snapshot: Snapshot,
    log: Log,
    backlog: Backlog,
}

impl Reading {
    fn begin(backend: Backend, folded: Oid) -> Self {
        let rollup =
            cache::by_part(backend, folded).filter(|rollup| rollup.layout.folded == folded);
        let rollup = rollup.unwrap_or_else(|| {
            invalid_parameter("this function is only for a rollup's view", None)
        });
        let (layout, snapshot) = (&rollup.layout, Snapshot::of_query(backend));
        let log = Log::read(backend, layout, &snapshot);
        if log.is_broken {
            not_ready(
                &format!(
                    "rollup \"{}\" may have missed writes, because one of its triggers was dropped",
                    rollup.name()
                ),
                "Call hll_rebuild_rollup for all periods that aren't frozen.",
            );
        }
        if transaction_has_one_snapshot(backend) {
            let latest = Log::latest(backend, layout);
            if log.tokens.is_empty() != latest.tokens.is_empty()
                || log::is_ahead(backend, layout.anchor)
            {
                try_again(&format!(
                    "rollup \"{}\" is newer than this transaction's snapshot",
                    rollup.name()
                ));
            }
            if log.changes != latest.changes {
                outrun(&rollup);
            }
        }
        let backlog = Backlog::of(backend, layout, &snapshot);
        Self { rollup, snapshot, log, backlog }
    }

    /// A query with no keys gives a row even if nothing is stored, so its one group is always worked out.
    fn has_changed_groups(&self) -> bool {
        !self.backlog.is_empty()
            || table::column_number(self.rollup.backend, self.rollup.layout.folded, "k1") == 0
    }
}

/// The places of the folded rows to hide, in order.
pub fn outdated_places(backend: Backend, folded: Oid) -> Vec<u64> {
    let reading = Reading::begin(backend, folded);
    let mut places = Vec::new();
    if reading.has_changed_groups() {
        reading.rollup.as_owner(|work| {
            work.session.sql(work.outdated("ctid")).stream(|row| {
                places.try_reserve(1).unwrap_or_else(|_| report::out_of_memory());
                places.extend(row.get::<Place>(0).map(|place| place.0));
            })
        });
    }
    places.sort_unstable();
    places
}

/// The view shows its right to read by a token from the log. A log is empty only where the schema
/// was restored without data, and until the first refresh.
pub fn changed_groups(backend: Backend, folded: Oid, token: Option<i64>, result: &mut ResultSet) {
    let reading = Reading::begin(backend, folded);
    if !reading.has_changed_groups() {
        return;
    }
    let Reading { rollup, snapshot, log, backlog } = reading;
    if !token.is_some_and(|token| log.tokens.contains(&token))
        && !may_read(backend, rollup.layout.view)
    {
        forbidden(&format!("permission denied for rollup \"{}\"", rollup.name()));
    }
    rollup.as_owner(|work| {
        work.session.sql(work.changed_groups(backlog, &snapshot)).stream_into(result);
        // A prepared transaction or a crash leaves work that no writer has asked a worker for.
        if worker::is_due(backlog) {
            worker::request(work);
        }
    });
    if backlog.has_marks && log.reshapes != Log::latest(backend, &rollup.layout).reshapes {
        outrun(&rollup);
    }
}

pub fn may_read(backend: Backend, view: Oid) -> bool {
    let question = format!("SELECT has_table_privilege({}::oid, 'SELECT')", view.to_u32());
    Session::with_fixed_settings(backend, |session| session.catalog(question)[0].is_true(0))
}

pub fn outrun(rollup: &Rollup) -> ! {
    try_again(&format!(
        "the table of rollup \"{}\" was truncated, rewritten or repartitioned, or its query changed, after this snapshot was taken",
        rollup.name()
    ))
}

/// A `ctid`, numbered as [`RowPlaceAt`](crate::pg::call::arguments::RowPlaceAt) numbers it.
struct Place(u64);

impl std::str::FromStr for Place {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (page, line) = text.trim_matches(['(', ')']).split_once(',').unwrap_or_default();
        Ok(Self(page.parse::<u64>()? << 16 | line.parse::<u64>()?))
    }
}

//! Folding what is pending into the folded rows.

use super::log::{self, Log, STRAYED};
use super::pending::{Backlog, MARK, PART, STRAY, Unsettled};
use super::{Work, not_ready};
use crate::pg::sql::snapshot::Snapshot;
use crate::pg::table::{self, Lock, Table};

/// The right to change the folded rows, and the snapshot to do it in.
pub struct Turn {
    pub snapshot: Snapshot,
    pub backlog: Backlog,
}

impl Work<'_> {
    /// Does nothing if the transaction's snapshot is too old for it, since that changes no answer.
    pub fn refresh(&self) {
        let Some(Turn { snapshot, backlog }) = self.take_turn(false) else { return };
        let run =
            |sql: String, times: &[i64]| self.session.sql(sql).times(times).at(&snapshot).run();
        let (folded, pending) =
            (self.sql_name(self.layout.folded), self.sql_name(self.layout.pending));
        if !backlog.is_empty() {
            let (outdated, changed) =
                (self.outdated("ctid"), self.changed_groups(backlog, &snapshot));
            let replace = format!(
                "WITH outdated AS (DELETE FROM {folded} WHERE ctid = ANY (ARRAY({outdated})))
                 INSERT INTO {folded} {changed}"
            );
            run(replace, &[]);
            run(format!("DELETE FROM {pending} WHERE kind IN ('{PART}', '{MARK}')"), &[]);
        }
        if backlog.has_strays {
            let log = self.sql_name(self.layout.log);
            let remember = format!(
                "WITH strays AS (DELETE FROM {pending} WHERE kind = '{STRAY}' RETURNING written)
                 INSERT INTO {log} (event, since) SELECT '{STRAYED}', written
                 FROM (TABLE strays EXCEPT SELECT since FROM {log} WHERE event = '{STRAYED}') periods"
            );
            run(remember, &[]);
        }
        if backlog.has_corrections() {
            // A mark that this snapshot doesn't see will need them again.
            match Unsettled::before(self, self.layout.freeze.cutoff(self.backend())) {
                Some(needed) => run(
                    format!(
                        "DELETE FROM {pending} WHERE {} NOT BETWEEN $1 AND $2",
                        self.definition.time()
                    ),
                    &needed.times,
                ),
                None => run(format!("DELETE FROM {pending}"), &[]),
            };
        }
        self.log_refresh(&snapshot);
    }

    /// Waits for other refreshes. `None` if one of them, or a change of the table that snapshots
    /// don't hide, has committed since this transaction took its one snapshot.
    pub fn take_turn(&self, will_count: bool) -> Option<Turn> {
        let (backend, layout) = (self.backend(), self.layout);
        // The table is locked before the log, as TRUNCATE does it, and only if it will be read.
        let mut has_table =
            will_count || Backlog::of(backend, layout, &Snapshot::latest(backend)).has_marks;
        loop {
            if has_table {
                self.require_table_at_rest(Lock::AccessShare);
            }
            table::lock(backend, layout.log, Lock::Exclusive);
            let snapshot = Snapshot::of_transaction(backend);
            let backlog = Backlog::of(backend, layout, &snapshot);
            if has_table || !backlog.has_marks {
                let (seen, latest) =
                    (Log::read(backend, layout, &snapshot), Log::latest(backend, layout));
                let is_current =
                    (seen.refreshes, seen.reshapes) == (latest.refreshes, latest.reshapes);
                return (is_current && !log::is_ahead(backend, layout.anchor))
                    .then_some(Turn { snapshot, backlog });
            }
            has_table = true;
        }
    }

    /// Locks the table. In the middle of a write it has rows whose parts are still to come, and
    /// counting it then would count them twice.
    pub fn require_table_at_rest(&self, lock: Lock) {
        let backend = self.backend();
        let is_in_use = |member| {
            Table::open(backend, member, Lock::None).is_some_and(|member| member.is_in_use())
        };
        if table::lock_tree(backend, self.layout.table, lock).into_iter().any(is_in_use)
            || self.session.catalog("SELECT pg_trigger_depth() > 0")[0].is_true(0)
        {
            not_ready(
                &format!(
                    "rollup \"{}\" can't count its table from a trigger, or while a query of this session uses that table",
                    self.rollup.name()
                ),
                "Make the call in a statement of its own, with no cursor open on the table.",
            );
        }
    }
}

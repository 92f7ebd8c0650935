//! Counting periods again from the table, frozen or not.

use pgrx::pg_sys;

use super::layout::Freeze;
use super::log::{BROKEN, CHANGED, Log, REBUILT, STRAYED};
use super::pending::{LOST, PART};
use super::refusal::require_own_operators;
use super::{Rollup, Work, not_ready, triggers, try_again};
use crate::pg::error::report::invalid_parameter;
use crate::pg::sql::session::Session;
use crate::pg::sql::snapshot::transaction_has_one_snapshot;
use crate::pg::table::{self, Lock};

/// The periods from `since` up to but not including `until`. `None` is no bound.
#[derive(Clone, Copy)]
pub struct Periods {
    pub since: Option<i64>,
    pub until: Option<i64>,
}

/// The condition that a time is within bounds that may be NULL. A NULL time comes after all others.
pub fn within(time: &str, since: &str, until: &str) -> String {
    format!(
        "(coalesce({time} >= {since}, true) AND ({until} IS NULL OR coalesce({time} < {until}, false)))"
    )
}

pub fn rebuild(rollup: &Rollup, mut periods: Periods, force: bool) {
    let time_type = rollup
        .as_owner(|work| work.definition.time_key.map(|key| work.definition.keys[key].of_type));
    if time_type.is_none() && periods.since.or(periods.until).is_some() {
        let message = format!("rollup \"{}\" has no time key", rollup.name());
        invalid_parameter(&message, Some("Leave out since and until."));
    }
    if time_type != Some(pg_sys::TIMESTAMPTZOID) {
        // So '2026-01-01' means that date in any time zone.
        let local = |time| Session::of_caller(rollup.backend).local_time(time);
        periods = Periods { since: periods.since.map(local), until: periods.until.map(local) };
    }
    let is_broken = Log::latest(rollup.backend, &rollup.layout).is_broken;
    if is_broken {
        rollup.as_owner(|work| work.keep_writers_out());
        triggers::renew(rollup.backend, &rollup.layout);
    }
    rollup.as_owner(|work| {
        work.count_again(periods, force);
        if is_broken {
            work.declare_mended(periods);
        }
    });
}

impl Work<'_> {
    /// For when the query has come to mean something else. Frozen groups keep the old meaning.
    pub fn count_live_groups_again(&self) {
        require_own_operators(self.session, self.layout.definition);
        if self.layout.freeze != Freeze::Always {
            self.keep_writers_out();
            let since = (self.layout.freeze != Freeze::Never)
                .then(|| self.layout.freeze.cutoff(self.backend()));
            self.count_again(Periods { since, until: None }, true);
            // Older snapshots run the query with its new meaning too.
            self.log(CHANGED, None);
        }
    }

    fn keep_writers_out(&self) {
        if transaction_has_one_snapshot(self.backend()) {
            not_ready(
                &format!(
                    "rollup \"{}\" has to count rows that this transaction's snapshot may lack",
                    self.rollup.name()
                ),
                "Do this in a transaction at READ COMMITTED.",
            );
        }
        table::lock_tree(self.backend(), self.layout.table, Lock::ShareRowExclusive);
    }

    fn declare_mended(&self, periods: Periods) {
        let freeze = self.layout.freeze;
        let is_live = |since| {
            freeze == Freeze::Never
                || freeze != Freeze::Always && since > freeze.cutoff(self.backend())
        };
        if periods.until.is_some() || periods.since.is_some_and(is_live) {
            not_ready(
                &format!(
                    "rollup \"{}\" may have missed writes in any period that isn't frozen",
                    self.rollup.name()
                ),
                "Rebuild all of those at once: leave out until, and give an earlier since or none.",
            );
        }
        let log = self.sql_name(self.layout.log);
        self.session.sql(format!("DELETE FROM {log} WHERE event = '{BROKEN}'")).run();
    }

    fn refuse_to_erase(&self, lack: &str) -> ! {
        not_ready(
            &format!(
                "the table {lack}, so rebuilding \"{}\" would erase that history",
                self.rollup.name()
            ),
            "Choose periods that still have all their rows with since and until, or pass force => true.",
        )
    }

    fn count_again(&self, periods: Periods, force: bool) {
        let Some(turn) = self.take_turn(true) else {
            try_again(&format!(
                "rollup \"{}\" has changed since this transaction took its snapshot",
                self.rollup.name()
            ))
        };
        let (definition, freeze) = (self.definition, self.layout.freeze);
        let [table, folded, pending, log] =
            [self.layout.table, self.layout.folded, self.layout.pending, self.layout.log]
                .map(|oid| self.sql_name(oid));
        let times =
            [periods.since.unwrap_or(0), periods.until.unwrap_or(0), freeze.cutoff(self.backend())];
        let [since, until] = [(periods.since, "$1"), (periods.until, "$2")]
            .map(|(bound, parameter)| bound.map_or("NULL::timestamptz", |_| parameter));
        let statement = |sql: String| self.session.sql(sql).times(&times).at(&turn.snapshot);

        let time = definition.time();
        let is_chosen = within(&time, since, until);
        let rows = match periods.since.or(periods.until) {
            None => table,
            Some(_) => format!(
                "(SELECT * FROM {table} WHERE CASE WHEN {} THEN {} END) chosen",
                definition.filter,
                within(definition.time_of_row(), since, until)
            ),
        };
        if let Some(column) = definition.span.as_ref().filter(|_| !force) {
            // Expiry by age cuts into the oldest period that it leaves.
            let (table, time_of_row) = (self.sql_name(self.layout.table), definition.time_of_row());
            let cut = statement(format!(
                "SELECT period FROM (SELECT {time_of_row} AS period, {column} AS first FROM {table}
                                     WHERE {} AND {column} IS NOT NULL ORDER BY {column} LIMIT 1) oldest
                 WHERE {} AND {} AND EXISTS (
                     SELECT FROM (SELECT {time}, low FROM {folded}
                                  UNION ALL SELECT {time}, low FROM {pending} WHERE kind IN ('{PART}', '{LOST}')) parts
                     WHERE {time} = period AND low < first)",
                definition.filter,
                within("period", since, until),
                freeze.holds("period", "$3")
            ));
            if let Some(period) = cut.rows().first() {
                self.refuse_to_erase(&format!("has lost the first rows for {}", period.text(0)));
            }
        }
        let emptied = statement(format!(
            "WITH stored AS (DELETE FROM {folded} WHERE {is_chosen} RETURNING {time} AS period),
                  waiting AS (DELETE FROM {pending} WHERE {is_chosen} RETURNING {time} AS period, kind),
                  counted AS (INSERT INTO {folded} {} RETURNING {time} AS period)
             SELECT period
             FROM (TABLE stored UNION SELECT period FROM waiting WHERE kind IN ('{PART}', '{LOST}')
                   EXCEPT TABLE counted) emptied
             WHERE {} ORDER BY 1 LIMIT 1",
            definition.parts(&rows),
            freeze.holds("period", "$3")
        ));
        if let Some(first) = emptied.rows().first().filter(|_| !force) {
            let period =
                first.get::<String>(0).map_or(String::new(), |period| format!(" for {period}"));
            self.refuse_to_erase(&format!("has no rows left{period}"));
        }
        statement(format!(
            "WITH covered AS (DELETE FROM {log} WHERE event = '{REBUILT}'
                              AND ({since} IS NULL OR since >= {since}) AND ({until} IS NULL OR until <= {until}))
             INSERT INTO {log} (event, since, until) VALUES ('{REBUILT}', {since}, {until})"
        ))
        .run();
        let is_chosen = within("since", since, until);
        statement(format!("DELETE FROM {log} WHERE event = '{STRAYED}' AND {is_chosen}")).run();
        self.log_refresh(&turn.snapshot);
    }
}

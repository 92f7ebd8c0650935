//! Following an update, which marks live groups and leaves frozen ones alone.
//!
//! An update that brings a row into a frozen period makes it a late row. But a row that has strayed
//! from that period is still counted there, and no column tells the two apart. So a period remembers
//! that it has strays, and takes no row by an update until it is rebuilt.

use pgrx::pg_sys::{self, Oid};

use super::capture::{NEW, OLD, Rows, Step};
use super::definition::fenced;
use super::log::STRAYED;
use super::pending::{PART, STRAY};
use super::{Work, commas, not_ready, worker};
use crate::pg::error::report::unsupported;
use crate::pg::sql::text::identifier;
use crate::pg::table;
use crate::pg::table::store::Store;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pairing {
    /// The old and the new rows are in the same order.
    InOrder,
    /// The same, and the old ones have been followed as deletes.
    AfterDelete,
    /// A trigger can drop a row on its way to another partition.
    Unknown,
}

impl Work<'_> {
    pub fn updated(&self, table: Oid, old: Store, new: Store) {
        if old.count() != new.count() {
            return self.replaced(table, &old, &new, Pairing::Unknown);
        }
        let number = |name: &String| table::column_number(self.backend(), table, name);
        let columns: Vec<_> = self.definition.columns.iter().map(number).collect();
        let [old, new] = old.differing(&new, &columns);
        self.replaced(table, &old, &new, Pairing::InOrder);
    }

    pub fn replaced(&self, table: Oid, old: &Store, new: &Store, pairing: Pairing) {
        if old.count() + new.count() == 0 {
            return;
        }
        // Marks take only keys, and would let in a row on which the rest of the query fails.
        let updated = Rows::written(NEW, new);
        let trial = || {
            format!("SELECT count(fenced) FROM {}", fenced(&self.definition.parts(&updated.from)))
        };
        self.planned(&updated, Some((table, Step::TryUpdated)), &[], trial).run();

        let columns = self.columns();
        let from = format!(
            "(SELECT {columns} FROM hll_old UNION ALL SELECT {columns} FROM hll_new) changed"
        );
        let both = Rows::changed(from, old, new);
        let marked = self.mark(&both, Some((table, Step::MarkUpdated)));
        if !marked.has_frozen {
            return;
        }
        if pairing == Pairing::Unknown {
            unsupported(
                &format!(
                    "rollup \"{}\" can't follow rows that move between partitions, since a trigger may drop some on the way",
                    self.rollup.name()
                ),
                Some("Change the rows of frozen groups with an UPDATE of their own."),
            );
        }
        if self.definition.columns.is_empty() {
            return;
        }
        let (cutoff, frozen) =
            (marked.cutoff, self.layout.freeze.holds(&self.definition.time(), "$1"));
        let late = both.read_as(self.versions("new", "old.is_frozen IS NOT TRUE"));
        let parts =
            format!("SELECT * FROM {} WHERE {frozen}", fenced(&self.definition.parts(&late.from)));
        let late_parts = self.append(PART, &parts, &late, &[cutoff]);
        if late_parts > 0 {
            self.require_no_strays(&late, cutoff);
        }
        let has_left =
            "old.is_frozen AND (new.is_frozen IS NULL OR old.period IS DISTINCT FROM new.period)";
        let strays = self.record_strays(&both.read_as(self.versions("old", has_left)), cutoff);
        worker::count_rows(self, late_parts + strays);
        if let Some(unsettled) = self.unsettled(&marked) {
            if pairing != Pairing::AfterDelete {
                self.record_loss(&Rows::written(OLD, old), &unsettled);
            }
            let counted = both.read_as(self.versions("new", "old.is_frozen"));
            self.record_surplus(&counted, "true", &[cutoff], &unsettled);
        }
    }

    fn columns(&self) -> String {
        commas(self.definition.columns.iter().map(|name| identifier(name)))
    }

    /// An item for FROM with the `old` or the `new` version of each row that meets a condition. That
    /// can test either's `period`, and whether it `is_frozen` by `$1`. Both are NULL outside the WHERE.
    fn versions(&self, which: &str, condition: &str) -> String {
        let (filter, time, columns) =
            (&self.definition.filter, self.definition.time_of_row(), self.columns());
        let frozen = self.layout.freeze.holds(time, "$1");
        let places = |prefix: &str| {
            commas((1..=self.definition.columns.len()).map(|number| format!("{prefix}c{number}")))
        };
        let [old, new] = ["old", "new"].map(|version| {
            format!(
                "(SELECT row_number() OVER (), CASE WHEN {filter} THEN {frozen} END,
                         CASE WHEN {filter} THEN {time} END, {columns}
                  FROM hll_{version}) {version} (number, is_frozen, period, {})",
                places("")
            )
        });
        format!(
            "(SELECT {} FROM {old} JOIN {new} USING (number) WHERE {condition}) versions ({columns})",
            places(&format!("{which}."))
        )
    }

    fn record_strays(&self, rows: &Rows, cutoff: i64) -> u64 {
        let (pending, time) = (self.sql_name(self.layout.pending), self.definition.time());
        let columns: String =
            self.definition.mark_columns().iter().map(|name| format!(", {name}")).collect();
        let sql = format!(
            "INSERT INTO {pending} (kind, written{columns}) SELECT '{STRAY}', {time}{columns} FROM {}",
            fenced(&self.definition.marks(&rows.from))
        );
        rows.supply(self.session.sql(sql)).times(&[cutoff]).run()
    }

    /// Refuses rows that an update brings into a period which is frozen by `$1`, and has strays.
    pub fn require_no_strays(&self, rows: &Rows, cutoff: i64) {
        let [pending, log] = [self.layout.pending, self.layout.log].map(|oid| self.sql_name(oid));
        let (definition, time) = (self.definition, self.definition.time());
        let shown = match definition.time_key.map(|key| definition.keys[key].of_type) {
            Some(pg_sys::DATEOID) => "date",
            Some(pg_sys::TIMESTAMPOID) => "timestamp",
            _ => "timestamptz",
        };
        let sql = format!(
            "SELECT period::{shown}
             FROM (SELECT {time}::timestamptz AS period FROM {} WHERE {}
                   INTERSECT (SELECT written FROM {pending} WHERE kind = '{STRAY}'
                              UNION ALL SELECT since FROM {log} WHERE event = '{STRAYED}')) periods
             ORDER BY 1 LIMIT 1",
            fenced(&definition.marks(&rows.from)),
            self.layout.freeze.holds(&time, "$1")
        );
        if let Some(found) = rows.supply(self.session.sql(sql)).times(&[cutoff]).rows().first() {
            let period = found.get::<String>(0).map_or(String::new(), |at| format!(" of {at}"));
            not_ready(
                &format!(
                    "rollup \"{}\" still counts rows that were updated out of its frozen groups{period}, and this update could count one twice",
                    self.rollup.name()
                ),
                "Call hll_rebuild_rollup for that period, and update again. A row that was never counted can also be deleted and inserted.",
            );
        }
    }
}

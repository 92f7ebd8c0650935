//! Rows that come or go with a whole table: TRUNCATE, and attached, detached or dropped partitions.
//!
//! The table is locked by then, and is read as it is now, whatever the transaction's snapshot.

use pgrx::pg_sys::Oid;

use super::capture::Rows;
use super::definition::fenced;
use super::log::{CHANGED, REBUILT, RESHAPED};
use super::pending::PART;
use super::{Work, not_ready, rebuild, subscriber, worker};
use crate::pg::sql::snapshot::{Snapshot, clock};
use crate::pg::sql::text::identifier;
use crate::pg::table::{self, Lock, Table};

/// What frozen groups still hold of a detached partition. It is kept on that table, as a trigger's
/// arguments, so it goes wherever the table is dumped to.
#[derive(Clone, Copy)]
pub struct Receipt {
    /// They hold its rows from before this time.
    pub cutoff: i64,
    pub issued: i64,
    pub rows: Extent,
}

/// How many rows are frozen, and the first and last of their periods, in seconds from 1970.
#[derive(Clone, Copy)]
pub struct Extent {
    pub count: i64,
    pub first: i64,
    pub last: i64,
}

impl Extent {
    fn could_be_left_of(self, earlier: Self) -> bool {
        self.count <= earlier.count && earlier.first <= self.first && self.last <= earlier.last
    }
}

impl Work<'_> {
    pub fn truncating(&self, leaf: Oid) {
        subscriber::forget_last_delete(self.layout.anchor);
        self.leaving(leaf, |_, _| ());
    }

    /// `None` if no frozen group keeps a row of it.
    pub fn detaching(&self, leaf: Oid) -> Option<Receipt> {
        self.leaving(leaf, |rows, cutoff| {
            let (rows, _) = self.count_frozen(rows, "false", &[cutoff]);
            (rows.count > 0).then(|| Receipt { cutoff, rows, issued: clock(self.backend()) })
        })?
    }

    /// If frozen groups may keep rows of it, this calls `if_kept` with them and the cutoff.
    fn leaving<R>(&self, leaf: Oid, if_kept: impl FnOnce(&Rows, i64) -> R) -> Option<R> {
        let from = self.reshaping(leaf)?;
        let snapshot = Snapshot::latest(self.backend());
        let rows = Rows::stored(from, &snapshot);
        let marked = self.remove(&rows, None);
        if marked.has_live {
            self.log(CHANGED, None);
        }
        marked.has_frozen.then(|| if_kept(&rows, marked.cutoff))
    }

    pub fn attached(&self, leaf: Oid, receipt: Option<Receipt>) {
        let Some(from) = self.reshaping(leaf) else { return };
        let snapshot = Snapshot::latest(self.backend());
        let rows = Rows::stored(from, &snapshot);
        let marked = self.mark(&rows, None);
        let mut late_parts = 0;
        if marked.has_frozen {
            let (freeze, time) = (self.layout.freeze, self.definition.time());
            let (kept, times) = match receipt {
                Some(receipt) => {
                    (self.still_kept(&time), [receipt.cutoff, receipt.issued, marked.cutoff])
                }
                None => ("false".into(), [0, 0, marked.cutoff]),
            };
            if let Some(receipt) = receipt {
                self.require_no_new_rows(leaf, &rows, receipt);
                if let Some(unsettled) = self.unsettled(&marked) {
                    self.record_surplus(&rows, &kept, &times, &unsettled);
                }
            }
            let (parts, frozen) =
                (fenced(&self.definition.parts(&rows.from)), freeze.holds(&time, "$3"));
            let late = format!("SELECT * FROM {parts} WHERE {frozen} AND NOT ({kept})");
            late_parts = self.append(PART, &late, &rows, &times);
        }
        if marked.has_live || late_parts > 0 {
            self.log(CHANGED, None);
            worker::request(self);
        }
    }

    /// Whether a period was frozen by `$1`, and hasn't been rebuilt since `$2`.
    fn still_kept(&self, time: &str) -> String {
        format!(
            "{} AND NOT EXISTS (SELECT FROM {} WHERE event = '{REBUILT}' AND at > $2 AND {})",
            self.layout.freeze.holds(time, "$1"),
            self.sql_name(self.layout.log),
            rebuild::within(time, "since", "until")
        )
    }

    fn require_no_new_rows(&self, leaf: Oid, rows: &Rows, receipt: Receipt) {
        let (now, is_any_kept) =
            self.count_frozen(rows, &self.still_kept("period"), &[receipt.cutoff, receipt.issued]);
        if is_any_kept && !now.could_be_left_of(receipt.rows) {
            not_ready(
                &format!(
                    "rollup \"{}\" still counts rows of \"{}\", and can't tell them from those added since it was detached",
                    self.rollup.name(),
                    table::name(self.backend(), leaf)
                ),
                "Call hll_rebuild_rollup with force for the partition's periods, and then attach it.",
            );
        }
    }

    /// The rows that were frozen by `$1`, and whether the `period` of one of them meets a condition.
    fn count_frozen(&self, rows: &Rows, condition: &str, times: &[i64]) -> (Extent, bool) {
        let periods = fenced(&format!(
            "SELECT {} AS period, count(*) AS size FROM {} WHERE {} GROUP BY 1",
            self.definition.time_of_row(),
            rows.from,
            self.definition.filter
        ));
        let frozen = self.layout.freeze.holds("period", "$1");
        let sql = format!(
            "SELECT sum(size), extract(epoch FROM min(period)), extract(epoch FROM max(period)), bool_or({condition})
             FROM {periods} WHERE {frozen}"
        );
        let found = rows.supply(self.session.sql(sql)).times(times).row();
        let seconds = |column| found.get::<f64>(column).map(|seconds| seconds as i64);
        let (first, last) = (seconds(1).unwrap_or(i64::MAX), seconds(2).unwrap_or(i64::MIN));
        (Extent { count: found.get(0).unwrap_or(0), first, last }, found.is_true(3))
    }

    /// Logs the event, which waits for a refresh to end, and gives the rows for FROM. `None` if the
    /// table has none.
    fn reshaping(&self, leaf: Oid) -> Option<String> {
        Table::open(self.backend(), leaf, Lock::AccessShare)
            .filter(|leaf| leaf.is_plain() && leaf.pages() > 0)?;
        self.log(RESHAPED, None);
        let readable = format!(
            "SELECT has_table_privilege(oid, 'SELECT') AND has_schema_privilege(relnamespace, 'USAGE')
                    AND NOT relrowsecurity FROM pg_class WHERE oid = {}",
            leaf.to_u32()
        );
        let rows = if self.session.catalog(readable)[0].is_true(0) {
            self.sql_name(leaf)
        } else {
            // Another role's partition can still be read through the table.
            let columns: String = self
                .definition
                .columns
                .iter()
                .map(|name| format!(", {}", identifier(name)))
                .collect();
            let table = self.sql_name(self.layout.table);
            format!(
                "(SELECT ctid, tableoid{columns} FROM {table} WHERE tableoid = {}) leaf",
                leaf.to_u32()
            )
        };
        self.note_if_ahead(&rows);
        Some(rows)
    }
}

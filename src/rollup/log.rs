//! A rollup's log: its last refresh and error, and the events that a snapshot can't hide.
//!
//! TRUNCATE, rewrites and changes of partitions reach older snapshots too. Each adds to a count
//! here, so whoever sees a lower count than the latest knows that the table isn't that of its
//! snapshot. Refreshes lock this table exclusively, which makes them take turns, and keeps those
//! events out meanwhile. Readers, writers and dumps need no lock that conflicts.

use std::cell::Cell;
use std::ops::ControlFlow;

use pgrx::pg_sys::Oid;

use super::Work;
use super::layout::Layout;
use crate::pg::backend::Backend;
use crate::pg::sql::snapshot::{Snapshot, transaction_has_one_snapshot, transaction_id};
use crate::pg::sql::text::literal;
use crate::pg::table::{Lock, Table};

pub const REFRESHED: char = 'r';
pub const FAILED: char = 'f';
/// Rows came or went without regard to snapshots.
pub const RESHAPED: char = 's';
/// The same, where that changed the rollup's answer.
pub const CHANGED: char = 'c';
/// The periods from `since` to `until` were counted again.
pub const REBUILT: char = 'u';
/// Rows were updated out of the frozen period in `since`, which still counts them.
pub const STRAYED: char = 'd';
/// Writes may have been missed.
pub const BROKEN: char = 'x';

/// Only a query that may read this table can know a `token`.
pub const COLUMNS: &str = "event \"char\" NOT NULL, times bigint NOT NULL DEFAULT 1,
    token bigint NOT NULL DEFAULT uuid_hash_extended(gen_random_uuid(), 0),
    at timestamptz NOT NULL DEFAULT clock_timestamp(), since timestamptz, until timestamptz, detail text";

thread_local! {
    /// The last transaction that gave rollups rows newer than its snapshot, and their anchors.
    static AHEAD: Cell<(u32, Vec<Oid>)> = const { Cell::new((0, Vec::new())) };
}

#[derive(Default)]
pub struct Log {
    pub refreshes: i64,
    pub reshapes: i64,
    pub changes: i64,
    pub is_broken: bool,
    pub tokens: Vec<i64>,
}

impl Log {
    pub fn read(backend: Backend, layout: &Layout, snapshot: &Snapshot) -> Self {
        let mut log = Self::default();
        Table::open(backend, layout.log, Lock::AccessShare).expect("it is locked").peek(
            snapshot,
            |row| {
                let times = row.number(1).unwrap_or(0);
                match row.number(0).map(|event| event as u8 as char) {
                    Some(REFRESHED) => log.refreshes += times,
                    Some(RESHAPED) => log.reshapes += times,
                    Some(CHANGED) => log.changes += times,
                    Some(BROKEN) => log.is_broken = true,
                    _ => {}
                }
                log.tokens.extend(row.number(2));
                ControlFlow::Continue(())
            },
        );
        log
    }

    pub fn latest(backend: Backend, layout: &Layout) -> Self {
        Self::read(backend, layout, &Snapshot::latest(backend))
    }
}

pub fn is_ahead(backend: Backend, anchor: Oid) -> bool {
    let ahead = AHEAD.take();
    let is_ahead = ahead.0 == transaction_id(backend) && ahead.1.contains(&anchor);
    AHEAD.set(ahead);
    is_ahead
}

impl Work<'_> {
    /// Call it on counting a table as it is now. If the transaction's one snapshot shows other rows,
    /// the rollup no longer matches that snapshot. `rows` has `ctid` and `tableoid`.
    pub fn note_if_ahead(&self, rows: &str) {
        let backend = self.backend();
        let places = format!("SELECT sum(hashtidextended(ctid, tableoid::bigint)) FROM {rows}");
        let seen = |snapshot| self.session.sql(&places).at(&snapshot).row().text(0);
        if transaction_has_one_snapshot(backend)
            && seen(Snapshot::latest(backend)) != seen(Snapshot::of_transaction(backend))
        {
            let (transaction, mut anchors) = AHEAD.take();
            anchors.retain(|_| transaction == transaction_id(backend));
            anchors.push(self.layout.anchor);
            AHEAD.set((transaction_id(backend), anchors));
        }
    }

    pub fn log(&self, event: char, detail: Option<&str>) {
        let (log, detail) = (self.sql_name(self.layout.log), detail.map_or("NULL".into(), literal));
        self.session
            .sql(format!("INSERT INTO {log} (event, detail) VALUES ('{event}', {detail})"))
            .run();
    }

    /// Records a refresh, forgets the last error, and adds up the counts.
    pub fn log_refresh(&self, snapshot: &Snapshot) {
        let log = self.sql_name(self.layout.log);
        let statement = format!(
            "WITH old AS (DELETE FROM {log} WHERE event IN ('{REFRESHED}', '{FAILED}', '{RESHAPED}', '{CHANGED}')
                          RETURNING event, times)
             INSERT INTO {log} (event, times)
             SELECT event, sum(times) FROM (TABLE old UNION ALL VALUES ('{REFRESHED}'::\"char\", 1)) events
             WHERE event <> '{FAILED}' GROUP BY 1"
        );
        self.session.sql(statement).at(snapshot).run();
    }

    pub fn log_failure(&self, message: &str) {
        let log = self.sql_name(self.layout.log);
        self.session.sql(format!("DELETE FROM {log} WHERE event = '{FAILED}'")).run();
        self.log(FAILED, Some(message));
    }
}

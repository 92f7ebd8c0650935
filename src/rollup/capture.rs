//! Turning a write into rows of the pending table.

use std::ffi::CStr;
use std::rc::Rc;

use pgrx::pg_sys::Oid;

use super::definition::fenced;
use super::layout::Freeze;
use super::log::{CHANGED, RESHAPED};
use super::pending::{self, LOST, MARK, PART, SURPLUS, Unsettled};
use super::{Rollup, Work, cache, moves, worker};
use crate::pg::error::retry::again_if_value_vanishes;
use crate::pg::sql::snapshot::{Snapshot, clock};
use crate::pg::sql::statement::Statement;
use crate::pg::table::store::Store;
use crate::pg::table::trigger::{Trigger, Write, is_replicating};

pub const OLD: &CStr = c"hll_old";
pub const NEW: &CStr = c"hll_new";
/// Up to this many rows, a statement's plan is kept. More get a plan that suits their number.
const FEW: u64 = 256;

/// The statements whose plans are kept.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Step {
    AddOne,
    AddFew,
    MarkDeleted,
    MarkUpdated,
    TryUpdated,
}

/// Rows of the table, as statements can read them.
pub struct Rows<'a> {
    /// An item for FROM.
    pub from: String,
    stores: Vec<(&'static CStr, &'a Store)>,
    snapshot: Option<&'a Snapshot>,
}

impl<'a> Rows<'a> {
    pub fn stored(from: String, snapshot: &'a Snapshot) -> Self {
        Self { from, stores: Vec::new(), snapshot: Some(snapshot) }
    }

    pub fn written(name: &'static CStr, store: &'a Store) -> Self {
        Self { from: name.to_string_lossy().into(), stores: vec![(name, store)], snapshot: None }
    }

    /// An update's old and new rows, which `from` reads.
    pub fn changed(from: String, old: &'a Store, new: &'a Store) -> Self {
        Self { from, stores: vec![(OLD, old), (NEW, new)], snapshot: None }
    }

    pub fn read_as(&self, from: String) -> Self {
        Self { from, stores: self.stores.clone(), snapshot: self.snapshot }
    }

    pub fn supply(&self, statement: Statement<'a>) -> Statement<'a> {
        let statement =
            self.stores.iter().fold(statement, |to, &(name, store)| to.reading(name, store));
        self.snapshot.into_iter().fold(statement, Statement::at)
    }
}

/// What [`Work::mark`] found.
pub struct Marked {
    pub cutoff: i64,
    pub has_live: bool,
    pub has_frozen: bool,
}

pub fn fire(trigger: &Trigger) {
    let (backend, write, table) = (trigger.backend, trigger.write(), trigger.table());
    let rollup = || cache::by_trigger(backend, trigger.oid(), table);
    if write == Write::Truncate {
        if let Some(rollup) = rollup() {
            rollup.as_owner(|work| work.truncating(table));
        }
    } else if is_replicating(backend) {
        if trigger.is_for_row()
            && let Some(rollup) = rollup()
        {
            rollup.as_owner(|work| work.replicated(trigger));
        }
    } else if trigger.is_for_row() {
        if (trigger.has_row_moved() || write == Write::Insert && moves::are_any())
            && let Some(rollup) = rollup()
        {
            moves::note(&rollup, trigger);
        }
    } else if let Some(rollup) = rollup() {
        after_statement(&rollup, trigger);
    }
}

fn after_statement(rollup: &Rollup, trigger: &Trigger) {
    let table = trigger.table();
    match trigger.write() {
        Write::Insert => {
            let new = moves::leave_out(trigger.new_rows(), rollup, trigger);
            if new.count() > 0 {
                rollup.as_owner(|work| work.inserted(table, &new));
            }
        }
        Write::Delete => {
            let old = moves::leave_out(trigger.old_rows(), rollup, trigger);
            if old.count() > 0 {
                rollup.as_owner(|work| work.deleted(table, &old));
            }
        }
        _ => rollup.as_owner(|work| {
            let (old, new) = work.with_moved_rows(trigger.old_rows(), trigger.new_rows(), trigger);
            work.updated(table, old, new);
        }),
    }
}

impl Work<'_> {
    pub fn inserted(&self, table: Oid, new: &Store) {
        let rows = Rows::written(NEW, new);
        let statement = if new.count() == 1 {
            let sql = || self.appending(PART, &self.definition.parts_by_row(&rows.from));
            self.planned(&rows, Some((table, Step::AddOne)), &[], sql)
        } else {
            let sql = || self.appending(PART, &self.definition.parts(&rows.from));
            self.planned(&rows, Some((table, Step::AddFew)), &[], sql)
        };
        if statement.run() > 0 {
            if self.can_get_misfits() {
                self.require_mergeable(&self.definition.marks(&rows.from), &rows, &[]);
            }
            worker::count_rows(self, new.count());
        }
        if new.is_copied_frozen() {
            // Older snapshots see these rows, but not their parts.
            self.log(RESHAPED, None);
            self.log(CHANGED, None);
        }
    }

    pub fn deleted(&self, table: Oid, old: &Store) -> Marked {
        self.remove(&Rows::written(OLD, old), Some(table))
    }

    /// Marks the live groups of rows that are going, and leaves the frozen ones as they are.
    pub fn remove(&self, rows: &Rows, deleted_from: Option<Oid>) -> Marked {
        let marked = self.mark(rows, deleted_from.map(|table| (table, Step::MarkDeleted)));
        if let Some(unsettled) = self.unsettled(&marked) {
            self.record_loss(rows, &unsettled);
        }
        marked
    }

    /// Marks the rows' live groups.
    ///
    /// The clock is read again once the marks are written, and those of groups that froze meanwhile
    /// are taken back. So whoever finds a group frozen can also find every mark that it will ever have.
    pub fn mark(&self, rows: &Rows, kept_as: Option<(Oid, Step)>) -> Marked {
        const SECONDS_BEFORE_2000: f64 = 946_684_800.0;
        let freeze = self.layout.freeze;
        if freeze == Freeze::Always {
            return Marked { cutoff: 0, has_live: false, has_frozen: true };
        }
        let (pending, time) = (self.sql_name(self.layout.pending), self.definition.time());
        let frozen = freeze.holds(&time, "$1");
        let sql = || {
            let columns: String =
                self.definition.mark_columns().iter().map(|name| format!(", {name}")).collect();
            format!(
                "WITH touched AS MATERIALIZED ({}),
                 marked AS (INSERT INTO {pending} (kind, written{columns})
                            SELECT '{MARK}', $2{columns} FROM touched WHERE NOT {frozen} RETURNING {time} AS at)
                 SELECT count(*), extract(epoch FROM min(at)), EXISTS (SELECT FROM touched WHERE {frozen}) FROM marked",
                self.definition.marks(&rows.from)
            )
        };
        let written = clock(self.backend());
        let found =
            self.planned(rows, kept_as, &[freeze.cutoff(self.backend()), written], sql).row();
        let (mut marks, mut has_frozen) = (found.get::<u64>(0).unwrap_or(0), found.is_true(2));

        let cutoff = freeze.cutoff(self.backend());
        let is_close = |oldest: f64| oldest - SECONDS_BEFORE_2000 < cutoff as f64 / 1e6 + 1.0;
        if freeze != Freeze::Never && found.get(1).is_some_and(is_close) {
            let sql = format!(
                "DELETE FROM {pending} WHERE kind = '{MARK}' AND written = $2 AND {frozen}"
            );
            let taken_back = self.session.sql(sql).times(&[cutoff, written]).run();
            (marks, has_frozen) = (marks.saturating_sub(taken_back), has_frozen || taken_back > 0);
        }
        if marks > 0 {
            worker::request(self);
        }
        Marked { cutoff, has_live: marks > 0, has_frozen }
    }

    pub fn unsettled(&self, marked: &Marked) -> Option<Unsettled> {
        let can_have_marks = marked.has_frozen && self.layout.freeze != Freeze::Always;
        can_have_marks.then(|| Unsettled::before(self, marked.cutoff))?
    }

    pub fn record_loss(&self, rows: &Rows, unsettled: &Unsettled) {
        // A surplus row that is lost again has to cancel out, which takes a part of its own.
        let parts = match unsettled.has_surplus {
            true => self.definition.parts_by_row(&rows.from),
            false => self.definition.parts(&rows.from),
        };
        let parts = format!(
            "SELECT * FROM {} WHERE {} BETWEEN $1 AND $2",
            fenced(&parts),
            self.definition.time()
        );
        self.append(LOST, &parts, rows, &unsettled.times);
    }

    /// For the rows whose parts meet a condition. `times` are its parameters, and those of `rows`.
    pub fn record_surplus(
        &self,
        rows: &Rows,
        condition: &str,
        times: &[i64],
        unsettled: &Unsettled,
    ) {
        let (parts, time) =
            (fenced(&self.definition.parts_by_row(&rows.from)), self.definition.time());
        let (first, last) = (times.len() + 1, times.len() + 2);
        let parts = format!(
            "SELECT * FROM {parts} WHERE {condition} AND {time} BETWEEN ${first} AND ${last}"
        );
        self.append(SURPLUS, &parts, rows, &[times, &unsettled.times].concat());
    }

    pub fn append(&self, kind: char, parts: &str, rows: &Rows, times: &[i64]) -> u64 {
        let appended = self.planned(rows, None, times, || self.appending(kind, parts)).run();
        if kind == PART && appended > 0 && self.can_get_misfits() {
            self.require_mergeable(parts, rows, times);
        }
        appended
    }

    /// Stored synopses can be of any type or precision. One that can't join its group would make
    /// the whole view fail, and once the group is frozen no DELETE could take it back.
    fn can_get_misfits(&self) -> bool {
        self.layout.freeze != Freeze::Never && self.definition.takes_synopses()
    }

    /// Each writer appends before it looks, and it looks at uncommitted parts too. So of two whose
    /// synopses don't merge, at least one finds out, and neither waits.
    fn require_mergeable(&self, groups: &str, rows: &Rows, times: &[i64]) {
        const UNCOMMITTED: &CStr = c"hll_uncommitted";
        let merged = fenced(&self.merged_groups(groups, &UNCOMMITTED.to_string_lossy()));
        again_if_value_vanishes(self.backend(), || {
            let trial = self.session.sql(format!("SELECT count(fenced) FROM {merged}"));
            pending::open(self.backend(), self.layout).with_uncommitted_rows(|others| {
                let latest = Snapshot::latest(self.backend());
                rows.supply(trial).times(times).reading(UNCOMMITTED, others).at(&latest).run()
            });
        });
    }

    fn appending(&self, kind: char, parts: &str) -> String {
        let (pending, columns) =
            (self.sql_name(self.layout.pending), self.definition.part_columns());
        format!("INSERT INTO {pending} (kind, {columns}) SELECT '{kind}', * FROM ({parts}) parts")
    }

    pub fn planned<'a>(
        &self,
        rows: &Rows<'a>,
        kept_as: Option<(Oid, Step)>,
        times: &[i64],
        sql: impl FnOnce() -> String,
    ) -> Statement<'a> {
        let complete = |statement: Statement<'a>| rows.supply(statement).times(times);
        let Some(key) =
            kept_as.filter(|_| rows.stores.iter().all(|(_, store)| store.count() <= FEW))
        else {
            return complete(self.session.sql(sql()));
        };
        let kept = self.rollup.plans.borrow().get(&key).filter(|plan| plan.is_valid()).cloned();
        let plan = kept.unwrap_or_else(|| {
            let plan = Rc::new(complete(self.session.sql(sql())).prepare());
            self.rollup.plans.borrow_mut().insert(key, plan.clone());
            plan
        });
        complete(self.session.prepared(plan))
    }
}

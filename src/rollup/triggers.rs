//! A rollup's triggers, which are named `hll_rollup_ID_JOB`.
//!
//! A statement fires only the statement triggers of the table that it names, so every table of the
//! tree gets its own. Their WHEN clause names the anchor, which ties them to it.

use pgrx::pg_sys::Oid;

use super::ddl::run_own;
use super::layout::{self, Layout};
use super::partitions::{Extent, Receipt};
use super::{IS_AT_WORK, not_ready, oid_array};
use crate::pg::backend::Backend;
use crate::pg::error::report::unsupported;
use crate::pg::sql::session::{Session, may_act_as};
use crate::pg::sql::text::identifier;
use crate::pg::table::trigger::{Trigger, is_subscriber};
use crate::pg::table::{self, Lock, Table};

const PREFIX: &str = "hll_rollup_";
/// On each of the rollup's own tables and views, so that those can be found once the anchor is gone.
pub const PART: &str = "part";
const GUARD: &str = "guard";
const DETACHED: &str = "detached";
const CAPTURING: [&str; 8] =
    ["insert", "update", "delete", "truncate", "replica", "leave", "arrive", "stored"];

/// The rollup's id and the job, if this is such a name.
pub fn parse(name: &str) -> Option<(i32, &str)> {
    let (id, job) = name.strip_prefix(PREFIX)?.split_once('_')?;
    Some((id.parse().ok()?, job))
}

pub fn is_capturing(job: &str) -> bool {
    CAPTURING.contains(&job)
}

/// How a trigger is enabled: as `tgenabled` shows it, and as `ALTER TABLE` says it.
fn mode(job: &str) -> (&'static str, &'static str) {
    match job {
        "replica" | "stored" | PART => ("R", "REPLICA"),
        // Where they don't fire, "replica" does their job.
        "leave" | "arrive" => ("O", ""),
        _ => ("A", "ALWAYS"),
    }
}

/// The triggers of one rollup on one relation, while statements run as that relation's owner.
struct On<'a> {
    session: Session,
    layout: &'a Layout,
    relation: Oid,
    hll: &'a str,
    is_plain: bool,
    is_view: bool,
}

/// The caller has checked that the current role may do this to the relations.
fn on_each(backend: Backend, layout: &Layout, relations: &[Oid], mut work: impl FnMut(&On)) {
    let (hll, _) = Session::with_fixed_settings(backend, layout::extension);
    for &relation in relations {
        let opened = Table::open(backend, relation, Lock::ShareRowExclusive);
        if let Some((owner, is_plain, is_view)) =
            opened.map(|opened| (opened.owner(), opened.is_plain(), opened.is_view()))
        {
            Session::as_role(backend, owner, |session| {
                work(&On { session, layout, relation, hll: &hll, is_plain, is_view })
            });
        }
    }
}

impl On<'_> {
    fn name(&self, job: &str) -> String {
        format!("{PREFIX}{}_{job}", self.layout.id)
    }

    fn table(&self) -> String {
        table::qualified_name(self.session.backend, self.relation)
    }

    fn tied(&self, function: &str) -> String {
        self.tied_by("IS NOT NULL", function)
    }

    fn tied_by(&self, test: &str, function: &str) -> String {
        let anchor = self.layout.anchor.to_u32();
        format!("WHEN ('{anchor}'::regclass {test}) EXECUTE FUNCTION {}.{function}()", self.hll)
    }

    fn if_moving(&self, is_delete: bool) -> String {
        let (hll, anchor) = (self.hll, self.layout.anchor.to_u32());
        format!(
            "FOR EACH ROW WHEN ({hll}.hll_ext_rollup_moving('{anchor}'::regclass, {is_delete}))
             EXECUTE FUNCTION {hll}.hll_ext_rollup_capture()"
        )
    }

    fn create(&self, job: &str, events: &str, action: &str) {
        let (name, table) = (self.name(job), self.table());
        run_own(self.session, format!("CREATE TRIGGER {name} {events} ON {table} {action}"));
        if !self.is_view && job != DETACHED {
            run_own(
                self.session,
                format!("ALTER TABLE ONLY {table} ENABLE {} TRIGGER {name}", mode(job).1),
            );
        }
    }

    fn drop(&self, is_unwanted: impl Fn(&str) -> bool) {
        let names = self.session.catalog(format!(
            "SELECT tgname FROM pg_trigger WHERE tgrelid = {}",
            self.relation.to_u32()
        ));
        for name in names.iter().map(|row| row.text(0)) {
            if parse(&name).is_some_and(|(id, job)| id == self.layout.id && is_unwanted(job)) {
                run_own(
                    self.session,
                    format!("DROP TRIGGER {} ON {}", identifier(&name), self.table()),
                );
            }
        }
    }
}

/// Gives tables of the rollup's tree their triggers, in place of any that they have.
pub fn add(backend: Backend, layout: &Layout, tables: &[Oid]) {
    on_each(backend, layout, tables, |on| {
        on.drop(|_| true);
        let capture = on.tied("hll_ext_rollup_capture");
        let (old, new) = ("OLD TABLE AS hll_old", "NEW TABLE AS hll_new");
        on.create("insert", "AFTER INSERT", &format!("REFERENCING {new} {capture}"));
        on.create("update", "AFTER UPDATE", &format!("REFERENCING {old} {new} {capture}"));
        on.create("delete", "AFTER DELETE", &format!("REFERENCING {old} {capture}"));
        if on.is_plain {
            on.create("truncate", "BEFORE TRUNCATE", &capture);
            on.create(
                "replica",
                "AFTER INSERT OR UPDATE OR DELETE",
                &format!("FOR EACH ROW {capture}"),
            );
            if on.relation != layout.table {
                on.create("leave", "AFTER DELETE", &on.if_moving(true));
                on.create("arrive", "AFTER INSERT", &on.if_moving(false));
                // It never fires. Without a trigger of this kind, the parent's transition table gets
                // a routed row as it was before the partition computed its generated columns.
                let never = on.tied_by("IS NULL", "hll_ext_rollup_capture");
                on.create("stored", "BEFORE INSERT", &format!("FOR EACH ROW {never}"));
            }
        }
    });
}

pub fn renew(backend: Backend, layout: &Layout) {
    add(backend, layout, &table::lock_tree(backend, layout.table, Lock::ShareRowExclusive));
}

pub fn remove(backend: Backend, layout: &Layout, tables: &[Oid]) {
    on_each(backend, layout, tables, |on| on.drop(is_capturing));
}

pub fn add_to_own_relations(backend: Backend, layout: &Layout) {
    on_each(backend, layout, &layout.own_relations()[1..], |on| {
        let (writes, guard) =
            ("BEFORE INSERT OR UPDATE OR DELETE", on.tied("hll_ext_rollup_guard"));
        if on.is_plain {
            on.create(PART, writes, &format!("FOR EACH ROW {guard}"));
            // It has no WHEN, which every writer would pay for.
            let guard = format!("EXECUTE FUNCTION {}.hll_ext_rollup_guard()", on.hll);
            on.create(GUARD, &format!("{writes} OR TRUNCATE"), &guard);
        } else {
            on.create(PART, writes, &guard);
        }
    });
}

/// Keeps others from writing to a rollup's own tables, and says whether the write goes ahead. A
/// subscriber counts its own copy of the rows, so it skips the publisher's counts.
pub fn guard(trigger: &Trigger) -> bool {
    if !IS_AT_WORK.get() && !is_subscriber(trigger.backend) {
        not_ready(
            &format!(
                "\"{}\" belongs to a rollup, which alone may write to it",
                table::name(trigger.backend, trigger.table())
            ),
            "To restore a rollup, restore its schema and its data together. To empty it, call hll_rebuild_rollup.",
        );
    }
    IS_AT_WORK.get()
}

/// Refuses triggers that were renamed or disabled, and undoes what `ENABLE TRIGGER ALL` does to the others.
pub fn require_intact(session: Session, relations: &[Oid]) {
    let triggers = session.catalog(format!(
        "SELECT tgrelid, tgname, tgenabled, relkind <> 'v' FROM pg_trigger
         JOIN pg_proc p ON p.oid = tgfoid JOIN pg_class c ON c.oid = tgrelid
         WHERE tgrelid = ANY ({}) AND proname IN ('hll_ext_rollup_capture', 'hll_ext_rollup_guard')",
        oid_array(relations)
    ));
    for trigger in triggers {
        let (relation, name, enabled) = (trigger.oid(0), trigger.text(1), trigger.text(2));
        let job = parse(&name)
            .map(|(_, job)| job)
            .filter(|&job| is_capturing(job) || job == PART || job == GUARD);
        let Some(job) = job.filter(|_| enabled != "D") else {
            unsupported(
                &format!(
                    "a rollup needs trigger \"{name}\" on \"{}\", so it can't be disabled or renamed",
                    table::name(session.backend, relation)
                ),
                Some(
                    "Disable other triggers by name, or set session_replication_role to replica, which rollups follow.",
                ),
            )
        };
        if let (wanted, mode) = mode(job)
            && enabled != wanted
            && trigger.is_true(3)
        {
            let table = table::qualified_name(session.backend, relation);
            run_own(
                session,
                format!("ALTER TABLE ONLY {table} ENABLE {mode} TRIGGER {}", identifier(&name)),
            );
        }
    }
}

pub fn leave_receipt(backend: Backend, layout: &Layout, leaf: Oid, receipt: Receipt) {
    let Receipt { cutoff, issued, rows: Extent { count, first, last } } = receipt;
    on_each(backend, layout, &[leaf], |on| {
        let action = format!(
            "EXECUTE FUNCTION {}.hll_ext_rollup_detached('{cutoff}', '{issued}', '{count}', '{first}', '{last}')",
            on.hll
        );
        on.create(DETACHED, "AFTER TRUNCATE", &action);
    });
}

pub fn receipt(session: Session, layout: &Layout, leaf: Oid) -> Option<Receipt> {
    let found = session.catalog(format!(
        "SELECT encode(tgargs, 'escape') FROM pg_trigger WHERE tgrelid = {} AND tgname = '{PREFIX}{}_{DETACHED}'",
        leaf.to_u32(),
        layout.id
    ));
    let numbers: Vec<_> =
        found.first()?.text(0).split("\\000").filter_map(|number| number.parse().ok()).collect();
    let [cutoff, issued, count, first, last] = numbers[..] else { return None };
    Some(Receipt { cutoff, issued, rows: Extent { count, first, last } })
}

/// Removes the receipts of a rollup that is gone, from the tables that the current role owns.
pub fn drop_receipts(session: Session, id: i32) {
    let name = format!("{PREFIX}{id}_{DETACHED}");
    let holders = session.catalog(format!(
        "SELECT tgrelid, relowner FROM pg_trigger JOIN pg_class c ON c.oid = tgrelid WHERE tgname = '{name}'"
    ));
    for holder in holders.iter().filter(|holder| may_act_as(session.backend, holder.oid(1))) {
        run_own(
            session,
            format!(
                "DROP TRIGGER \"{name}\" ON {}",
                table::qualified_name(session.backend, holder.oid(0))
            ),
        );
    }
}

//! Following the commands that change a rollup's table without firing its triggers.

use std::cell::Cell;
use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};

use super::layout::{self, Layout};
use super::log::{BROKEN, CHANGED, RESHAPED};
use super::{Rollup, cache, create, oid_array, tables, triggers, try_again, while_set};
use crate::pg::backend::Backend;
use crate::pg::error::report::{unsupported, warn};
use crate::pg::sql::session::{Session, may_act_as};
use crate::pg::table::command::{Command, Event, Moment};
use crate::pg::table::{self, Lock};

thread_local! {
    static IS_OWN_COMMAND: Cell<bool> = const { Cell::new(false) };
}

/// Runs a command that needs no following.
pub fn run_own(session: Session, command: String) {
    while_set(&IS_OWN_COMMAND, || session.sql(command).run());
}

pub fn follow(backend: Backend, event: &Event) {
    if IS_OWN_COMMAND.get() {
        return;
    }
    let moment = event.moment();
    if moment == Moment::Drop {
        // What was dropped may have been the last rollup, but its tables still have their guards.
        if event.is_sibling_used(c"hll_ext_rollup_guard")
            || event.is_sibling_used(c"hll_ext_rollup_capture")
        {
            Session::with_fixed_settings(backend, after_drop);
        }
        return;
    }
    // Names are looked up first, by the caller's search_path.
    let command = event.command();
    if let Command::Detach { parent, is_concurrent: true, .. } = command
        && table::owner(backend, parent).is_some_and(|owner| may_act_as(backend, owner))
    {
        // Its first half can't be undone, so wait here for a rollup that is being made.
        table::lock(backend, parent, Lock::ShareUpdateExclusive);
    }
    if matches!(command, Command::CreateLoneTable)
        || !event.is_sibling_used(c"hll_ext_rollup_guard")
    {
        return;
    }
    Session::with_fixed_settings(backend, |session| match (moment, command.clone()) {
        (Moment::Start, Command::DropTables(tables)) => {
            tables.into_iter().for_each(|table| dropping(session, table))
        }
        (Moment::Start, Command::Detach { parent, partition, is_concurrent }) => {
            detaching(session, parent, partition, is_concurrent)
        }
        (Moment::Start, Command::DropExtensions(names))
            if names.iter().any(|name| name == "hll_ext") =>
        {
            uninstalling(session)
        }
        (Moment::Start, _) => {}
        (Moment::Rewrite, _) => rewriting(session),
        (_, command) => after_command(session, command),
    });
    // Waiting for a lock may have given a name to another table.
    if moment == Moment::Start && event.command() != command {
        try_again("a table was renamed or dropped while this command waited for it");
    }
}

/// The rollups that have a trigger on this table, or on one above it.
fn rollups_over(session: Session, table: Oid) -> Vec<Rc<Rollup>> {
    let line = tables::with_ancestors(session, &[table]);
    let rollups = layout::anchors_on(session, &line)
        .into_iter()
        .filter_map(|anchor| cache::by_anchor(session.backend, anchor));
    rollups.filter(|rollup| line.contains(&rollup.layout.table)).collect()
}

fn parent_of(session: Session, table: Oid) -> Option<Oid> {
    let parents = session
        .catalog(format!("SELECT inhparent FROM pg_inherits WHERE inhrelid = {}", table.to_u32()));
    parents.first().map(|parent| parent.oid(0))
}

/// PostgreSQL hasn't checked a privilege yet. Without one, the command is left to fail.
fn dropping(session: Session, table: Oid) {
    let backend = session.backend;
    let anchors = layout::anchors_on(session, &[table]);
    let may_drop = || {
        let owners = session.catalog(format!(
            "SELECT unnest(ARRAY[relowner, nspowner]) FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
             WHERE c.oid = {}",
            table.to_u32()
        ));
        owners.iter().any(|owner| may_act_as(backend, owner.oid(0)))
    };
    if anchors.is_empty() || !may_drop() {
        return;
    }
    parent_of(session, table)
        .into_iter()
        .for_each(|parent| table::lock(backend, parent, Lock::AccessExclusive));
    let tree = table::lock_tree(backend, table, Lock::AccessExclusive);
    for rollup in rollups_over(session, table).iter().filter(|rollup| rollup.layout.table != table)
    {
        // The command may have named one of them already.
        let is_followed =
            |&&leaf: &&Oid| layout::anchors_on(session, &[leaf]).contains(&rollup.layout.anchor);
        rollup.as_owner(|work| {
            tree.iter().filter(is_followed).for_each(|&leaf| work.truncating(leaf))
        });
    }
    let layouts = anchors.into_iter().filter_map(|anchor| Layout::read(backend, anchor));
    layouts
        .filter(|layout| layout.table != table)
        .for_each(|layout| triggers::remove(backend, &layout, &tree));
}

/// A rollup's tables don't depend on the extension, and the event trigger that would remove them goes
/// with it. So the rollups are dropped first, unless the command is going to be denied.
fn uninstalling(session: Session) {
    let backend = session.backend;
    let owner = session.catalog("SELECT extowner FROM pg_extension WHERE extname = 'hll_ext'");
    if may_act_as(backend, owner[0].oid(0)) {
        for rollup in cache::all(backend) {
            let view = table::qualified_name(backend, rollup.layout.view);
            Session::as_role(backend, rollup.layout.owner, |session| {
                session.sql(format!("DROP VIEW {view} CASCADE")).run()
            });
        }
    }
}

fn detaching(session: Session, parent: Oid, partition: Oid, is_concurrent: bool) {
    let backend = session.backend;
    let may_detach = table::owner(backend, parent).is_some_and(|owner| may_act_as(backend, owner));
    let rollups = if may_detach { rollups_over(session, parent) } else { Vec::new() };
    let Some(first) = rollups.first() else { return };
    if is_concurrent {
        unsupported(
            &format!(
                "rollup \"{}\" can't follow DETACH PARTITION CONCURRENTLY, which takes two transactions",
                first.name()
            ),
            Some("Leave out CONCURRENTLY."),
        );
    }
    table::lock(backend, parent, Lock::AccessExclusive);
    if parent_of(session, partition) != Some(parent) {
        return;
    }
    let tree = table::lock_tree(backend, partition, Lock::AccessExclusive);
    for rollup in rollups {
        triggers::remove(backend, &rollup.layout, &tree);
        for &leaf in &tree {
            if let Some(receipt) = rollup.as_owner(|work| work.detaching(leaf)) {
                triggers::leave_receipt(backend, &rollup.layout, leaf, receipt);
            }
        }
    }
}

/// A rewritten table looks empty to older snapshots.
fn rewriting(session: Session) {
    let table = session.catalog("SELECT pg_event_trigger_table_rewrite_oid()")[0].oid(0);
    for rollup in rollups_over(session, table) {
        rollup.as_owner(|work| [RESHAPED, CHANGED].map(|event| work.log(event, None)));
    }
}

fn after_command(session: Session, command: Command) {
    let objects = session.catalog(
        "SELECT DISTINCT command_tag, classid, objid,
                CASE classid WHEN 'pg_class'::regclass THEN objid
                             WHEN 'pg_trigger'::regclass THEN (SELECT tgrelid FROM pg_trigger WHERE oid = objid) END,
                in_extension
         FROM pg_event_trigger_ddl_commands()",
    );
    for object in &objects {
        match (object.text(0).as_str(), object.oid(3)) {
            ("CREATE FUNCTION", _) if !object.is_true(4) => {
                meaning_changed(session, object.oid(1), object.oid(2))
            }
            ("ALTER FUNCTION" | "ALTER ROUTINE", _) if matches!(command, Command::AlterResults) => {
                meaning_changed(session, object.oid(1), object.oid(2))
            }
            ("ALTER TYPE", _) if matches!(command, Command::ReshapeType) => {
                meaning_changed(session, object.oid(1), object.oid(2))
            }
            ("CREATE TABLE" | "CREATE FOREIGN TABLE", table) => joined(session, table),
            ("CREATE VIEW", view) => replaced(session, view),
            ("ALTER TABLE" | "ALTER FOREIGN TABLE" | "ALTER VIEW" | "ALTER TRIGGER", relation) => {
                altered(session, relation);
                if matches!(command, Command::ReshapeType) {
                    row_types_changed(session, relation);
                }
            }
            _ => {}
        }
    }
    // A command that IF EXISTS skipped gets here too, with names that nobody has checked.
    let was_altered = |table| objects.iter().any(|object| object.oid(3) == table);
    match command {
        Command::Attach { partition } if parent_of(session, partition).is_some_and(was_altered) => {
            joined(session, partition)
        }
        // Its triggers are gone unless the rollup was made while the command waited for its lock.
        Command::Detach { parent, partition, .. }
            if was_altered(parent) && !layout::anchors_on(session, &[partition]).is_empty() =>
        {
            try_again("a rollup was made while the partition was being detached")
        }
        Command::Regenerate { table, columns } if was_altered(table) => {
            rollups_over(session, table).iter().for_each(|rollup| {
                rollup.as_owner(|work| {
                    if columns.iter().any(|column| work.definition.columns.contains(column)) {
                        work.count_live_groups_again();
                    }
                })
            })
        }
        _ => {}
    }
}

fn require_followable(session: Session, layout: &Layout, tree: &[Oid]) {
    let is_unlogged = tables::are_unlogged(session, &[layout.folded]);
    tables::require_followable(session, layout.table, tree, layout.freeze, is_unlogged);
}

/// The table is new, or was attached.
fn joined(session: Session, table: Oid) {
    let backend = session.backend;
    for rollup in rollups_over(session, table) {
        let (layout, tree) =
            (&rollup.layout, table::lock_tree(backend, table, Lock::AccessExclusive));
        require_followable(session, layout, &tree);
        for &member in &tree {
            let receipt = triggers::receipt(session, layout, member);
            rollup.as_owner(|work| work.attached(member, receipt));
        }
        triggers::add(backend, layout, &tree);
    }
}

fn altered(session: Session, relation: Oid) {
    let backend = session.backend;
    let line = tables::with_ancestors(session, &[relation]);
    let anchors = layout::anchors_on(session, &line);
    triggers::require_intact(session, &[relation]);
    for anchor in
        anchors.into_iter().chain(layout::is_anchor(session, relation).then_some(relation))
    {
        let Some(layout) = Layout::read(backend, anchor) else {
            unsupported(
                &format!(
                    "\"{}\" belongs to a rollup, which has one owner",
                    table::name(backend, relation)
                ),
                Some("Change the owner of the rollup's table, and the rollup follows."),
            )
        };
        if line.contains(&layout.table) {
            let tree = table::lock_tree(backend, relation, Lock::None);
            triggers::require_intact(session, &tree);
            require_followable(session, &layout, &[relation]);
            if let Some(owner) =
                table::owner(backend, layout.table).filter(|&owner| owner != layout.owner)
            {
                create::give(session, &layout.own_relations(), owner);
            }
        } else if layout.own_tables().contains(&relation) {
            create::require_unaltered(session, &layout);
        }
    }
}

fn replaced(session: Session, view: Oid) {
    if layout::is_anchor(session, view) || !layout::anchors_on(session, &[view]).is_empty() {
        unsupported(
            &format!(
                "\"{}\" belongs to a rollup, and can't be replaced",
                table::name(session.backend, view)
            ),
            Some("Make a new rollup."),
        );
    }
}

/// Another table may have a column that holds whole rows of these.
fn row_types_changed(session: Session, relation: Oid) {
    let tree = table::lock_tree(session.backend, relation, Lock::None);
    let types = session.catalog(format!(
        "SELECT t.oid FROM pg_class c JOIN pg_type t ON t.oid = reltype
         WHERE c.oid = ANY ({}) AND EXISTS (
             SELECT FROM pg_depend WHERE refclassid = 'pg_type'::regclass
                                     AND refobjid IN (t.oid, typarray) AND deptype = 'n')",
        oid_array(&tree)
    ));
    types.iter().for_each(|row| meaning_changed(session, pg_sys::TypeRelationId, row.oid(0)));
}

/// A function gives other results, or a type's values hash differently.
fn meaning_changed(session: Session, class: Oid, object: Oid) {
    let views = session.catalog(format!(
        "WITH RECURSIVE affected (class, object, part) AS (
             SELECT {}::oid, {}::oid, 0
             UNION SELECT next.* FROM affected, LATERAL (
                 SELECT classid, objid, objsubid FROM pg_depend
                 WHERE refclassid = class AND refobjid = object AND part IN (0, refobjsubid)
                 UNION ALL SELECT 'pg_type'::regclass::oid, reltype, 0 FROM pg_class
                 WHERE class = 'pg_class'::regclass AND oid = object) next)
         SELECT ev_class FROM affected JOIN pg_rewrite ON class = 'pg_rewrite'::regclass AND oid = object",
        class.to_u32(),
        object.to_u32()
    ));
    let views: Vec<_> = views.iter().map(|view| view.oid(0)).collect();
    let rollups = layout::anchors_on(session, &views)
        .into_iter()
        .filter_map(|anchor| cache::by_anchor(session.backend, anchor));
    for rollup in rollups.filter(|rollup| views.contains(&rollup.layout.definition)) {
        rollup.as_owner(|work| work.count_live_groups_again());
    }
}

/// Goes by the rollups' triggers among what was dropped.
fn after_drop(session: Session) {
    let dropped = session.catalog(
        "SELECT address_names[3], address_names[2], original,
                (SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
                 WHERE nspname = address_names[1]::name AND relname = address_names[2]::name)
         FROM pg_event_trigger_dropped_objects()
         WHERE object_type = 'trigger' AND starts_with(address_names[3], 'hll_rollup_')",
    );
    let (mut gone, mut leftovers, mut capturing) = (Vec::new(), Vec::new(), Vec::new());
    for trigger in &dropped {
        match triggers::parse(&trigger.text(0)) {
            // pg_restore --clean drops each trigger by name, and then each table.
            Some((id, triggers::PART)) if !trigger.is_true(2) => {
                gone.push(id);
                leftovers.push(trigger.oid(3));
            }
            Some((id, job)) if triggers::is_capturing(job) => capturing.push((id, trigger)),
            _ => {}
        }
    }
    for (id, trigger) in capturing.into_iter().filter(|(id, _)| !gone.contains(id)) {
        if trigger.get::<u32>(3).is_none() {
            unsupported(
                &format!(
                    "a rollup has to read partition \"{}\" before it is dropped",
                    trigger.text(1)
                ),
                Some("Drop or detach the partition in a command of its own first."),
            );
        }
        for rollup in
            rollups_over(session, trigger.oid(3)).iter().filter(|rollup| rollup.layout.id == id)
        {
            let message = format!(
                "rollup \"{}\" has lost a trigger, and can't be read until it is rebuilt",
                rollup.name()
            );
            rollup.as_owner(|work| work.log(BROKEN, Some(&message)));
            warn(&message, Some("Call hll_rebuild_rollup or hll_drop_rollup."));
        }
    }
    let leftovers = session.catalog(format!(
        "SELECT CASE relkind WHEN 'v' THEN 'VIEW' ELSE 'TABLE' END, oid::regclass FROM pg_class
         WHERE oid = ANY ({}) ORDER BY relkind DESC",
        oid_array(&leftovers)
    ));
    for leftover in leftovers {
        run_own(
            session,
            format!("DROP {} IF EXISTS {} CASCADE", leftover.text(0), leftover.text(1)),
        );
    }
    gone.sort_unstable();
    gone.dedup();
    gone.into_iter().for_each(|id| triggers::drop_receipts(session, id));
}

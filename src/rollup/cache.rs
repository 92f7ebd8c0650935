//! The rollups that this backend has opened. All are forgotten when anything that one uses changes.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::mem::ManuallyDrop;
use std::rc::Rc;
use std::sync::Once;

use pgrx::pg_sys::Oid;

use super::layout::{self, Layout};
use super::{Rollup, tables};
use crate::pg::backend::Backend;
use crate::pg::sql::session::Session;
use crate::pg::table::invalidation::{self, Change, Listener};
use crate::pg::table::{self, Lock};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    Anchor(Oid),
    Part(Oid),
    Trigger(Oid),
}

thread_local! {
    // Plans can't be freed once the process has begun to exit.
    static OPENED: ManuallyDrop<RefCell<HashMap<Key, Rc<Rollup>>>> = ManuallyDrop::default();
    static WATCHED: ManuallyDrop<RefCell<HashSet<Oid>>> = ManuallyDrop::default();
    static WATCHES_TYPES: Cell<bool> = const { Cell::new(false) };
    static IS_STALE: Cell<bool> = const { Cell::new(false) };
}

struct Cache;

impl Listener for Cache {
    fn changed(change: Change) {
        let matters = match change {
            Change::Relation(relation) => {
                // The names of a composite type's fields are those of a relation's columns.
                WATCHES_TYPES.get() || WATCHED.with(|watched| watched.borrow().contains(&relation))
            }
            Change::Type => WATCHES_TYPES.get(),
            Change::Other => true,
        };
        IS_STALE.set(IS_STALE.get() || matters);
    }
}

/// For a rollup whose SQL may name a type that can be renamed.
pub fn watch_types() {
    WATCHES_TYPES.set(true);
}

pub fn by_anchor(backend: Backend, anchor: Oid) -> Option<Rc<Rollup>> {
    remembered(backend, Key::Anchor(anchor), || {
        let layout = Layout::read(backend, anchor)?;
        watch(layout.own_relations().into_iter().chain([layout.table]));
        (table::owner(backend, layout.table) == Some(layout.owner)).then(|| {
            let (definition, plans, worker_role) = Default::default();
            Rc::new(Rollup { backend, layout, definition, plans, worker_role })
        })
    })
}

/// Anyone can write a view that claims a later format, which mustn't spoil the list for others.
pub fn all(backend: Backend) -> impl Iterator<Item = Rc<Rollup>> {
    let anchors = Session::with_fixed_settings(backend, |session| {
        layout::anchors_of_triggers(session, "true")
    });
    let known =
        anchors.into_iter().filter(move |&anchor| layout::later_format(backend, anchor).is_none());
    known.filter_map(move |anchor| by_anchor(backend, anchor))
}

/// By one of its tables or views.
pub fn by_part(backend: Backend, part: Oid) -> Option<Rc<Rollup>> {
    remembered(backend, Key::Part(part), || {
        let anchors =
            Session::with_fixed_settings(backend, |session| layout::anchors_naming(session, part));
        let owner = table::owner(backend, part);
        let owned = anchors.into_iter().filter(|&anchor| table::owner(backend, anchor) == owner);
        owned.filter_map(|anchor| by_anchor(backend, anchor)).next()
    })
}

/// `None` if the trigger's table is no part of the rollup's, as after restoring it alone.
pub fn by_trigger(backend: Backend, trigger: Oid, table: Oid) -> Option<Rc<Rollup>> {
    remembered(backend, Key::Trigger(trigger), || {
        watch([table]);
        Session::with_fixed_settings(backend, |session| {
            let anchors =
                layout::anchors_of_triggers(session, &format!("t.oid = {}", trigger.to_u32()));
            let rollup = anchors.first().and_then(|&anchor| by_anchor(backend, anchor));
            let rollup = rollup.unwrap_or_else(|| {
                let name = table::name(backend, table);
                let hint = "A rollup's views and tables must all belong to the owner of its table.";
                super::not_ready(&format!("a rollup of \"{name}\" is damaged"), hint)
            });
            tables::with_ancestors(session, &[table])
                .contains(&rollup.layout.table)
                .then_some(rollup)
        })
    })
}

fn watch(relations: impl IntoIterator<Item = Oid>) {
    WATCHED.with(|watched| watched.borrow_mut().extend(relations));
}

fn remembered(
    backend: Backend,
    key: Key,
    open: impl FnOnce() -> Option<Rc<Rollup>>,
) -> Option<Rc<Rollup>> {
    static LISTENING: Once = Once::new();
    LISTENING.call_once(|| invalidation::listen::<Cache>(backend));
    let known = OPENED.with(|opened| opened.borrow().get(&key).cloned());
    if let Some(rollup) = &known {
        // Taking the lock brings the news of a rename or a drop.
        table::lock(backend, rollup.layout.pending, Lock::AccessShare);
    }
    if IS_STALE.replace(false) {
        drop(OPENED.with(|opened| opened.take()));
    } else if known.is_some() {
        return known;
    }
    let rollup = open()?;
    OPENED.with(|opened| opened.borrow_mut().insert(key, rollup.clone()));
    Some(rollup)
}

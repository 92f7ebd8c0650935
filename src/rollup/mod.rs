//! Rollups that keep themselves current. docs/rollups.md has their rules.
//!
//! Writers only append to a rollup's pending table ([`capture`]), in their own transaction, so each
//! snapshot sees a change there exactly if it sees that change in the table. The view passes folded
//! rows through, and works out the groups that have something pending ([`read`]). A [`refresh`]
//! stores those same groups. [`ddl`] follows what no trigger sees.
//!
//! A rollup is only ordinary tables, views and triggers of its table's owner ([`layout`]), so dumps
//! and standbys need nothing special. All that touches them runs as that owner.

mod cache;
mod capture;
mod create;
mod ddl;
mod definition;
mod functions;
mod layout;
mod log;
mod measure;
mod merge;
mod moves;
mod partitions;
mod pending;
mod read;
mod rebuild;
mod refresh;
mod refusal;
mod subscriber;
mod tables;
mod triggers;
mod updates;
mod worker;

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::thread::LocalKey;

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::Oid;

use self::definition::Definition;
use self::layout::Layout;
use crate::pg::backend::Backend;
use crate::pg::error::report;
use crate::pg::sql::session::{Session, may_act_as};
use crate::pg::sql::statement::Plan;
use crate::pg::table;

thread_local! {
    /// Whether a rollup's own code is running, which alone may write to its tables.
    static IS_AT_WORK: Cell<bool> = const { Cell::new(false) };
}

/// A rollup, as the catalogs showed it when this was made. Get one from [`cache`].
pub struct Rollup {
    backend: Backend,
    layout: Layout,
    definition: OnceCell<Definition>,
    /// The plans for small writes, by the table that was written to.
    plans: RefCell<HashMap<(Oid, capture::Step), Rc<Plan>>>,
    worker_role: OnceCell<Oid>,
}

impl Rollup {
    fn as_owner<R>(&self, work: impl FnOnce(&Work) -> R) -> R {
        Session::as_role(self.backend, self.layout.owner, |session| {
            let definition = self.definition.get().unwrap_or_else(|| {
                let definition = Definition::of_view(session, self.layout.definition);
                if definition.may_name_users_types {
                    cache::watch_types();
                }
                self.definition.get_or_init(|| definition)
            });
            while_set(&IS_AT_WORK, || {
                work(&Work { rollup: self, layout: &self.layout, definition, session })
            })
        })
    }

    fn name(&self) -> String {
        table::name(self.backend, self.layout.view)
    }

    fn require_ownership(&self) {
        if !may_act_as(self.backend, self.layout.owner) {
            forbidden(&format!("must be owner of rollup \"{}\"", self.name()));
        }
    }
}

/// A rollup, while statements run as its owner and with fixed settings.
struct Work<'a> {
    rollup: &'a Rollup,
    layout: &'a Layout,
    definition: &'a Definition,
    session: Session,
}

impl Work<'_> {
    fn backend(&self) -> Backend {
        self.session.backend
    }

    fn sql_name(&self, relation: Oid) -> String {
        table::qualified_name(self.backend(), relation)
    }
}

fn while_set<R>(flag: &'static LocalKey<Cell<bool>>, work: impl FnOnce() -> R) -> R {
    struct Restore(&'static LocalKey<Cell<bool>>, bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            self.0.set(self.1);
        }
    }
    let _restore = Restore(flag, flag.replace(true));
    work()
}

fn forbidden(message: &str) -> ! {
    report::raise(PgSqlErrorCode::ERRCODE_INSUFFICIENT_PRIVILEGE, message, None)
}

/// Raises SQLSTATE 55000.
fn not_ready(message: &str, hint: &str) -> ! {
    report::raise(PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message, Some(hint))
}

/// Raises SQLSTATE 40001.
fn try_again(message: &str) -> ! {
    let hint = "Run the transaction again.";
    report::raise(PgSqlErrorCode::ERRCODE_T_R_SERIALIZATION_FAILURE, message, Some(hint))
}

fn commas(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// An `oid[]` in SQL.
fn oid_array(oids: &[Oid]) -> String {
    format!("'{{{}}}'::oid[]", commas(oids.iter().map(|oid| oid.to_u32())))
}

//! Following logical replication, which writes row by row and fires no statement trigger.
//!
//! A row that moves between partitions arrives as a delete and then an insert, just as two rows
//! would. A frozen period would count it twice, so they are taken for an update if they agree in
//! what identifies a row.

use std::cell::RefCell;
use std::collections::HashMap;

use pgrx::pg_sys::Oid;

use super::capture::{NEW, Rows};
use super::layout::Freeze;
use super::updates::Pairing;
use super::{Work, oid_array, tables};
use crate::pg::error::report::warn;
use crate::pg::sql::statement::Row;
use crate::pg::table;
use crate::pg::table::store::Store;
use crate::pg::table::trigger::{Place, Trigger, Write};

struct Deleted {
    place: Place,
    may_be_kept: bool,
}

thread_local! {
    /// By the anchor, if a rollup's last write was a delete.
    static LAST: RefCell<HashMap<Oid, Deleted>> = RefCell::default();
}

enum Likeness {
    Same,
    Doubtful,
    Different,
}

/// For when the deleted row's whole table is emptied.
pub fn forget_last_delete(anchor: Oid) {
    LAST.with_borrow_mut(|last| last.remove(&anchor));
}

impl Work<'_> {
    pub fn replicated(&self, trigger: &Trigger) {
        let (table, anchor) = (trigger.table(), self.layout.anchor);
        let last = LAST.with_borrow_mut(|last| last.remove(&anchor));
        let last =
            last.filter(|last| last.place.is_current(self.backend()) && last.place.table != table);
        match (trigger.write(), last) {
            (Write::Delete, _) => {
                let may_be_kept = self.deleted(table, &trigger.old_rows()).has_frozen;
                if self.layout.freeze != Freeze::Never {
                    let deleted = Deleted { place: trigger.place(), may_be_kept };
                    LAST.with_borrow_mut(|last| last.insert(anchor, deleted));
                }
            }
            (Write::Insert, Some(last)) => self.inserted_after(last, trigger),
            (Write::Insert, None) => self.inserted(table, &trigger.new_rows()),
            _ => self.updated(table, trigger.old_rows(), trigger.new_rows()),
        }
    }

    fn inserted_after(&self, deleted: Deleted, trigger: &Trigger) {
        let (table, old, new) =
            (trigger.table(), trigger.rows_at([deleted.place]), trigger.new_rows());
        match (self.likeness(&old, &new, [deleted.place.table, table]), deleted.may_be_kept) {
            (Likeness::Same, true) => {
                return self.replaced(table, &old, &new, Pairing::AfterDelete);
            }
            (Likeness::Same, false) => self.require_no_strays(
                &Rows::written(NEW, &new),
                self.layout.freeze.cutoff(self.backend()),
            ),
            // An error would stop the subscription for good, since nothing can settle the doubt.
            (Likeness::Doubtful, true) => warn(
                &format!(
                    "rollup \"{}\" counts a row of \"{}\" as new, which may be a frozen one that has moved from \"{}\"",
                    self.rollup.name(),
                    table::name(self.backend(), table),
                    table::name(self.backend(), deleted.place.table)
                ),
                Some(
                    "If so, rebuild its periods. A generated column in the primary key tells rows apart.",
                ),
            ),
            _ => {}
        }
        self.inserted(table, &new);
    }

    /// Partition keys say nothing of a row that moves. Of the other columns, those of the table's
    /// key identify it, or all if there are none. Two readings of one sensor agree in those too, so
    /// their times must also agree, unless the key is generated.
    fn likeness(&self, old: &Store, new: &Store, leaves: [Oid; 2]) -> Likeness {
        let (root, leaf) = (self.layout.table.to_u32(), leaves[1].to_u32());
        let columns = self.session.catalog(format!(
            "SELECT a.attnum,
                    EXISTS (SELECT FROM pg_partitioned_table JOIN pg_depend ON (objid, refobjid) = (partrelid, partrelid)
                            JOIN pg_attribute k ON (k.attrelid, k.attnum) = (objid, objsubid)
                            WHERE partrelid = ANY ({}) AND classid = 'pg_class'::regclass AND k.attname = a.attname),
                    a.attnum = ANY ((SELECT indkey FROM pg_index WHERE indrelid = {leaf} AND (indisreplident OR indisprimary)
                                     ORDER BY indisreplident DESC LIMIT 1)::int2[]),
                    top.attidentity <> '' OR pg_get_expr(adbin, adrelid) ~ 'nextval|uuid',
                    typcategory = 'D'
             FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
             JOIN pg_attribute top ON (top.attrelid, top.attname) = ({root}::oid, a.attname)
             LEFT JOIN pg_attrdef ON (adrelid, adnum) = (top.attrelid, top.attnum)
             WHERE a.attrelid = {leaf} AND a.attnum > 0 AND a.attgenerated = ''",
            oid_array(&tables::with_ancestors(self.session, &leaves))
        ));
        let [is_partition_key, is_key, is_generated, is_time] = [1, 2, 3, 4];
        let free = || columns.iter().filter(|column| !column.is_true(is_partition_key));
        let key: Vec<_> = free().filter(|column| column.is_true(is_key)).collect();
        let times = columns
            .iter()
            .filter(|column| column.is_true(is_time) && column.is_true(is_partition_key));
        let agree = |columns: Vec<&Row>| {
            let numbers: Vec<_> = columns.iter().filter_map(|column| column.get(0)).collect();
            old.differing(new, &numbers)[0].count() == 0
        };
        if key.is_empty() {
            return if agree(free().chain(times).collect()) {
                Likeness::Same
            } else {
                Likeness::Doubtful
            };
        }
        let is_generated = key.iter().any(|column| column.is_true(is_generated));
        match (agree(key), is_generated || agree(times.collect())) {
            (true, true) => Likeness::Same,
            (true, false) => Likeness::Doubtful,
            (false, _) => Likeness::Different,
        }
    }
}

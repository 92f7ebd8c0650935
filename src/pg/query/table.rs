//! What the catalogs say of a table that a query reads.

use std::ffi::c_char;

use pgrx::pg_sys::{self, FdwRoutine, LOCKMODE, List, NodeTag, Oid, RangeTblEntry, Relation};

use super::Node;
use crate::pg::backend::Backend;
use crate::pg::error::guard::guarded;
use crate::pg::memory::{Palloc, PgVec, collect};

import! { guarded:
    fn GetFdwRoutineByRelId(table: Oid) -> *mut FdwRoutine;
    fn RelationGetIndexExpressions(index: Relation) -> *mut List;
    fn RelationGetIndexList(table: Relation) -> *mut List;
    fn get_rel_relkind(table: Oid) -> c_char;
    fn relation_close(relation: Relation, lock: LOCKMODE);
    fn relation_open(relation: Oid, lock: LOCKMODE) -> Relation;
}

unsafe extern "C-unwind" {
    fn find_all_inheritors(parent: Oid, lock: LOCKMODE, parents: *mut *mut List) -> *mut List;
}

const READING: LOCKMODE = pg_sys::AccessShareLock as LOCKMODE;

/// A table, foreign table or materialized view.
#[derive(Clone, Copy)]
pub struct Table {
    oid: Oid,
    is_partitioned: bool,
    backend: Backend,
}

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.oid == other.oid
    }
}

impl Table {
    pub(super) fn new(backend: Backend, entry: &RangeTblEntry) -> Self {
        let is_partitioned = entry.relkind as u8 == pg_sys::RELKIND_PARTITIONED_TABLE;
        Self { oid: entry.relid, is_partitioned, backend }
    }

    /// Whether the planner may have another server aggregate its rows, or those of a partition.
    pub fn may_be_aggregated_remotely(self) -> bool {
        // SAFETY: these read the catalogs, of tables that are locked. Settings change only on this
        // thread, and the guard catches an error.
        unsafe {
            let takes_aggregates = |table| {
                get_rel_relkind(table) as u8 == pg_sys::RELKIND_FOREIGN_TABLE
                    && (*GetFdwRoutineByRelId(table)).GetForeignUpperPaths.is_some()
            };
            if self.is_partitioned && pg_sys::enable_partitionwise_aggregate {
                let all = guarded(|| find_all_inheritors(self.oid, READING, std::ptr::null_mut()));
                return oids(all).any(takes_aggregates);
            }
            takes_aggregates(self.oid)
        }
    }

    /// Whether some unique index, partial or not, reads only columns whose numbers `is_given` takes.
    pub fn has_key_among(self, is_given: impl Fn(i16) -> bool) -> bool {
        // SAFETY: each relation is read while it is open, and an error's clean-up closes it. The list
        // is a copy, and holds OIDs.
        unsafe {
            let table = relation_open(self.oid, READING);
            let found = oids(RelationGetIndexList(table)).any(|index| {
                let index = relation_open(index, READING);
                let is_key = (*(*index).rd_index).indisunique
                    && self.key_columns(index).into_iter().all(&is_given);
                relation_close(index, READING);
                is_key
            });
            relation_close(table, READING);
            found
        }
    }

    /// # Safety
    /// `index` is an open index.
    unsafe fn key_columns(self, index: Relation) -> PgVec<i16> {
        let palloc = Palloc::new(self.backend);
        // SAFETY: an index has `indnkeyatts` column numbers, with 0 for each of its expressions. Those
        // are a copy, and a cast follows the tag.
        unsafe {
            let row = (*index).rd_index;
            let numbers = (*row).indkey.values.as_slice((*row).indnkeyatts as usize);
            let mut columns =
                collect(numbers.iter().copied().filter(|&number| number != 0), palloc);
            let expressions = Node::new(self.backend, RelationGetIndexExpressions(index).cast());
            let mut unvisited = collect(expressions.into_iter(), palloc);
            while let Some(node) = unvisited.pop() {
                if node.is(NodeTag::T_Var) {
                    columns.push((*node.as_ptr::<pg_sys::Var>()).varattno);
                }
                node.push_children_outside_row_security(&mut unvisited);
            }
            columns
        }
    }
}

/// # Safety
/// `list` is null or a list of OIDs, and doesn't change while the result is in use.
unsafe fn oids(list: *mut List) -> impl Iterator<Item = Oid> {
    // SAFETY: a list has `length` cells, and these hold OIDs.
    unsafe {
        let len = list.as_ref().map_or(0, |list| list.length as usize);
        (0..len).map(move |index| (*(*list).elements.add(index)).oid_value)
    }
}

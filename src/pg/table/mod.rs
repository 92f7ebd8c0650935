//! Tables and views as objects: their names, locks and triggers, and the commands that change them.

pub mod command;
pub mod invalidation;
pub mod peek;
pub mod store;
pub mod trigger;

use std::ffi::{c_char, c_int};
use std::ptr::{NonNull, null};

use pgrx::pg_sys::{self, LOCKMODE, Oid};

use crate::pg::backend::Backend;
use crate::pg::catalog::with_row;
use crate::pg::datum::varlena::bytea;
use crate::pg::nodes::pointers;
use crate::pg::server;
use crate::pg::sql::text::{self, identifier};

import! { guarded:
    fn try_relation_open(table: Oid, lock: LOCKMODE) -> pg_sys::Relation;
    fn relation_close(table: pg_sys::Relation, lock: LOCKMODE);
    fn LockRelationOid(table: Oid, lock: LOCKMODE);
    fn RelationGetNumberOfBlocksInFork(table: pg_sys::Relation, fork: pg_sys::ForkNumber::Type) -> u32;
    fn get_attname(table: Oid, column: i16, may_be_missing: bool) -> *mut c_char;
    fn get_attnum(table: Oid, name: *const c_char) -> i16;
    fn get_rel_name(table: Oid) -> *mut c_char;
    fn get_atttype(table: Oid, column: i16) -> Oid;
    fn get_rel_namespace(table: Oid) -> Oid;
    fn get_namespace_name(schema: Oid) -> *mut c_char;
    fn textToQualifiedNameList(name: *mut pg_sys::text) -> *mut pg_sys::List;
    fn RangeVarGetCreationNamespace(name: *const pg_sys::RangeVar) -> Oid;
    fn ChooseRelationName(
        first: *const c_char, second: *const c_char, label: *const c_char, schema: Oid, is_constraint: bool
    ) -> *mut c_char;
}

#[cfg(not(any(feature = "pg17", feature = "pg18")))]
import! { guarded: fn makeRangeVarFromNameList(names: *mut pg_sys::List) -> *mut pg_sys::RangeVar; }
#[cfg(any(feature = "pg17", feature = "pg18"))]
import! { guarded: fn makeRangeVarFromNameList(names: *const pg_sys::List) -> *mut pg_sys::RangeVar; }

/// The modes of `LOCK TABLE` that are used here.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Lock {
    None = pg_sys::NoLock,
    AccessShare = pg_sys::AccessShareLock,
    ShareUpdateExclusive = pg_sys::ShareUpdateExclusiveLock,
    ShareRowExclusive = pg_sys::ShareRowExclusiveLock,
    Exclusive = pg_sys::ExclusiveLock,
    AccessExclusive = pg_sys::AccessExclusiveLock,
}

/// Locks a relation until the transaction ends. It needn't exist.
pub fn lock(_: Backend, table: Oid, mode: Lock) {
    // SAFETY: it takes any OID.
    unsafe { LockRelationOid(table, mode as LOCKMODE) }
}

/// Locks a table and all below it, without asking for a privilege. The table comes first.
pub fn lock_tree(_: Backend, table: Oid, mode: Lock) -> Vec<Oid> {
    unsafe extern "C-unwind" {
        fn find_all_inheritors(
            table: Oid,
            lock: LOCKMODE,
            parents: *mut *mut pg_sys::List,
        ) -> *mut pg_sys::List;
    }
    // SAFETY: it gives a list of OIDs, whose cells are as large as pointers and start with the OID.
    unsafe {
        if !matches!(mode, Lock::None) {
            LockRelationOid(table, mode as LOCKMODE);
        }
        let tree = crate::pg::error::guard::guarded(|| {
            find_all_inheritors(table, mode as LOCKMODE, std::ptr::null_mut())
        });
        let count = pointers::<c_int>(tree).len();
        (0..count).map(|index| (*(*tree).elements.add(index)).oid_value).collect()
    }
}

/// An open relation. Its lock is kept until the transaction ends.
pub struct Table {
    pub backend: Backend,
    relation: NonNull<pg_sys::RelationData>,
}

impl Table {
    /// `None` if there is no such relation.
    pub fn open(backend: Backend, table: Oid, mode: Lock) -> Option<Self> {
        // SAFETY: it takes any OID.
        let relation = NonNull::new(unsafe { try_relation_open(table, mode as LOCKMODE) })?;
        Some(Self { backend, relation })
    }

    pub(in crate::pg) fn as_ptr(&self) -> pg_sys::Relation {
        self.relation.as_ptr()
    }

    fn class(&self) -> &pg_sys::FormData_pg_class {
        // SAFETY: an open relation has its row of pg_class.
        unsafe { &*self.relation.as_ref().rd_rel }
    }

    pub fn owner(&self) -> Oid {
        self.class().relowner
    }

    pub fn is_view(&self) -> bool {
        self.class().relkind as u8 == pg_sys::RELKIND_VIEW
    }

    /// Whether it holds rows itself, unlike a partitioned table.
    pub fn is_plain(&self) -> bool {
        self.class().relkind as u8 == pg_sys::RELKIND_RELATION
    }

    /// Whether a statement or a cursor of this session has it open too.
    pub fn is_in_use(&self) -> bool {
        // SAFETY: the relation is open.
        unsafe { self.relation.as_ref().rd_refcnt > 1 }
    }

    pub fn pages(&self) -> u32 {
        assert!(self.is_plain());
        // SAFETY: a plain table has storage.
        unsafe { RelationGetNumberOfBlocksInFork(self.as_ptr(), pg_sys::ForkNumber::MAIN_FORKNUM) }
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        // After an error, the abort closes it.
        if !std::thread::panicking() {
            // SAFETY: it is open, and is closed once.
            unsafe { relation_close(self.as_ptr(), pg_sys::NoLock as LOCKMODE) }
        }
    }
}

/// A relation's name without its schema, for messages.
pub fn name(backend: Backend, table: Oid) -> String {
    // SAFETY: it gives a new string, or null.
    unsafe { text::taken(backend, get_rel_name(table)) }.unwrap_or_default()
}

/// A relation's name for SQL.
pub fn qualified_name(backend: Backend, table: Oid) -> String {
    // SAFETY: it takes any OID.
    let schema = unsafe { get_rel_namespace(table) };
    format!("{}.{}", schema_name(backend, schema), identifier(&name(backend, table)))
}

/// A schema's name for SQL.
pub fn schema_name(backend: Backend, schema: Oid) -> String {
    // SAFETY: it gives a new string, or null.
    identifier(&unsafe { text::taken(backend, get_namespace_name(schema)) }.unwrap_or_default())
}

pub fn column_name(backend: Backend, table: Oid, column: i16) -> String {
    // SAFETY: it gives a new string, or raises an error.
    unsafe { text::taken(backend, get_attname(table, column, false)) }.unwrap_or_default()
}

/// 0 if there is no such column.
pub fn column_number(backend: Backend, table: Oid, name: &str) -> i16 {
    // SAFETY: it takes any OID and a C string.
    unsafe { get_attnum(table, text::encoded(backend, name).as_ptr()) }
}

/// The schema and the name that `CREATE TABLE` would take from this text.
pub fn place_for(backend: Backend, name: &str) -> (Oid, String) {
    // SAFETY: a text is stored like a bytea, and the name's parts are C strings.
    unsafe {
        let name = bytea(backend, text::encoded(backend, name).as_bytes());
        let name = makeRangeVarFromNameList(textToQualifiedNameList(name.cast_mut_ptr()));
        let own = std::ffi::CStr::from_ptr((*name).relname);
        (RangeVarGetCreationNamespace(name), text::decoded(backend, own.to_bytes()))
    }
}

/// `stem_label`, shortened or numbered so that it fits and is free in the schema.
pub fn free_name(backend: Backend, schema: Oid, stem: &str, label: &str) -> String {
    let (stem, label) = (text::encoded(backend, stem), text::encoded(backend, label));
    // SAFETY: it takes C strings, and gives a new one.
    unsafe {
        text::taken(
            backend,
            ChooseRelationName(stem.as_ptr(), null(), label.as_ptr(), schema, false),
        )
    }
    .unwrap_or_default()
}

/// `None` if there is no such relation.
pub fn owner(backend: Backend, table: Oid) -> Option<Oid> {
    const BY_OID: pg_sys::SysCacheIdentifier::Type = pg_sys::SysCacheIdentifier::RELOID;
    // SAFETY: it takes any OID, and gives 0 for an unknown one.
    (unsafe { get_rel_namespace(table) } != pg_sys::InvalidOid).then(|| {
        let owner =
            with_row(backend, BY_OID, table, |column| column(pg_sys::Anum_pg_class_relowner));
        owner.map(|owner| Oid::from_u32(owner.value() as u32))
    })?
}

/// The type of a column, under any domains.
pub fn column_type(_: Backend, table: Oid, column: i16) -> Oid {
    // SAFETY: they read the catalogs, and raise an error for an unknown column.
    unsafe { server::getBaseType(get_atttype(table, column)) }
}

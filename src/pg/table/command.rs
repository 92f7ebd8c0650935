//! The call of an event trigger's function, and the command that it is about.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, AlterTableType, Datum, Node, NodeTag, Oid, RangeVar};

use super::{Lock, Table, makeRangeVarFromNameList};
use crate::pg::backend::Backend;
use crate::pg::call::{Call, FromCall};
use crate::pg::error::report;
use crate::pg::nodes::pointers;
use crate::pg::sql::text;

import! { guarded:
    fn RangeVarGetRelidExtended(
        name: *const RangeVar, lock: pg_sys::LOCKMODE, flags: u32,
        callback: pg_sys::RangeVarGetRelidCallback, argument: *mut c_void
    ) -> Oid;
    fn ScanKeyInit(key: pg_sys::ScanKey, column: i16, strategy: u16, function: Oid, value: Datum);
    fn systable_beginscan(
        table: pg_sys::Relation, index: Oid, uses_index: bool, snapshot: pg_sys::Snapshot,
        count: c_int, keys: pg_sys::ScanKey
    ) -> pg_sys::SysScanDesc;
    fn systable_getnext(scan: pg_sys::SysScanDesc) -> pg_sys::HeapTuple;
    fn systable_endscan(scan: pg_sys::SysScanDesc);
    fn get_func_namespace(function: Oid) -> Oid;
    fn buildoidvector(oids: *const Oid, count: c_int) -> *mut pg_sys::oidvector;
    fn GetSysCacheOid(cache: c_int, column: i16, a: Datum, b: Datum, c: Datum, d: Datum) -> Oid;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    Start,
    End,
    Drop,
    Rewrite,
}

/// Its tables aren't locked at its start, and are 0 if they don't exist.
#[derive(Clone, PartialEq)]
pub enum Command {
    DropTables(Vec<Oid>),
    /// `DROP EXTENSION … CASCADE`, with the names.
    DropExtensions(Vec<String>),
    Attach {
        partition: Oid,
    },
    Detach {
        parent: Oid,
        partition: Oid,
        is_concurrent: bool,
    },
    /// `ALTER TABLE … SET EXPRESSION`.
    Regenerate {
        table: Oid,
        columns: Vec<String>,
    },
    /// It renames a label of an enum, or adds a field to a composite type or drops one. A table's
    /// columns are the fields of such a type.
    ReshapeType,
    /// `ALTER FUNCTION`, where it can change what the function gives.
    AlterResults,
    /// `CREATE TABLE`, with no parent.
    CreateLoneTable,
    Other,
}

pub struct Event {
    call: Call,
    data: pg_sys::EventTriggerData,
}

impl FromCall for Event {
    unsafe fn from_call(call: Call) -> Self {
        // SAFETY: the cast follows the tag, and what the data points to lasts for the call.
        unsafe {
            let context = (*call.as_ptr()).context;
            if context.is_null() || (*context).type_ != NodeTag::T_EventTriggerData {
                report::unsupported("this function can only be called by an event trigger", None);
            }
            Self { call, data: *context.cast() }
        }
    }
}

impl Event {
    pub fn moment(&self) -> Moment {
        // SAFETY: it is a C string.
        match unsafe { CStr::from_ptr(self.data.event) }.to_bytes() {
            b"ddl_command_start" => Moment::Start,
            b"sql_drop" => Moment::Drop,
            b"table_rewrite" => Moment::Rewrite,
            _ => Moment::End,
        }
    }

    pub fn command(&self) -> Command {
        let node = self.data.parsetree;
        // SAFETY: each cast follows a tag, or what the statement's kind says of its lists.
        unsafe {
            match (*node).type_ {
                NodeTag::T_CreateStmt
                    if (*node.cast::<pg_sys::CreateStmt>()).inhRelations.is_null() =>
                {
                    Command::CreateLoneTable
                }
                NodeTag::T_DropStmt
                    if (*node.cast::<pg_sys::DropStmt>()).removeType
                        == pg_sys::ObjectType::OBJECT_TABLE =>
                {
                    let names = pointers((*node.cast::<pg_sys::DropStmt>()).objects);
                    Command::DropTables(
                        names.map(|name| find(makeRangeVarFromNameList(name))).collect(),
                    )
                }
                NodeTag::T_DropStmt
                    if self.data.tag == pg_sys::CommandTag::CMDTAG_DROP_EXTENSION
                        && (*node.cast::<pg_sys::DropStmt>()).behavior
                            == pg_sys::DropBehavior::DROP_CASCADE =>
                {
                    let names = pointers((*node.cast::<pg_sys::DropStmt>()).objects);
                    Command::DropExtensions(
                        names.map(|name| string(self.call.backend(), name)).collect(),
                    )
                }
                NodeTag::T_AlterEnumStmt
                    if !(*node.cast::<pg_sys::AlterEnumStmt>()).oldVal.is_null() =>
                {
                    Command::ReshapeType
                }
                NodeTag::T_AlterTableStmt
                    if self.data.tag == pg_sys::CommandTag::CMDTAG_ALTER_TYPE =>
                {
                    Command::ReshapeType
                }
                NodeTag::T_AlterFunctionStmt => {
                    let actions = (*node.cast::<pg_sys::AlterFunctionStmt>()).actions;
                    let matters = pointers::<pg_sys::DefElem>(actions).any(|action| {
                        [c"strict", c"set"].contains(&CStr::from_ptr((*action).defname))
                    });
                    if matters { Command::AlterResults } else { Command::Other }
                }
                NodeTag::T_AlterTableStmt => alteration(self.call.backend(), node),
                _ => Command::Other,
            }
        }
    }

    /// Whether anything uses the function of this name, with no arguments, that lies in the schema
    /// of the running one. It costs one look in an index.
    pub fn is_sibling_used(&self, name: &CStr) -> bool {
        const PG_DEPEND: Oid = Oid::from_u32(2608);
        const BY_REFERENCED_OBJECT: Oid = Oid::from_u32(2674);
        const BY_NAME: c_int = pg_sys::SysCacheIdentifier::PROCNAMEARGSNSP as c_int;
        let table =
            Table::open(self.call.backend(), PG_DEPEND, Lock::AccessShare).expect("it exists");
        // SAFETY: the cache's keys are a name, an oidvector and a schema. The scan's are the index's
        // first columns, `refclassid` and `refobjid`.
        unsafe {
            let schema = get_func_namespace((*(*self.call.as_ptr()).flinfo).fn_oid);
            let (name, arguments) = (name.as_ptr().into(), buildoidvector(null_mut(), 0).into());
            let function =
                GetSysCacheOid(BY_NAME, 1, name, arguments, schema.into(), Datum::null());
            let mut keys: [pg_sys::ScanKeyData; 2] = std::mem::zeroed();
            for (key, (column, value)) in
                keys.iter_mut().zip([(4, pg_sys::ProcedureRelationId), (5, function)])
            {
                let equal = pg_sys::BTEqualStrategyNumber as u16;
                ScanKeyInit(key, column, equal, Oid::from_u32(pg_sys::F_OIDEQ), value.into());
            }
            let scan = systable_beginscan(
                table.as_ptr(),
                BY_REFERENCED_OBJECT,
                true,
                null_mut(),
                2,
                keys.as_mut_ptr(),
            );
            let is_used = !systable_getnext(scan).is_null();
            systable_endscan(scan);
            is_used
        }
    }
}

/// # Safety
/// `node` is an `AlterTableStmt`.
unsafe fn alteration(backend: Backend, node: *mut Node) -> Command {
    // SAFETY: its list holds subcommands, and those for partitions hold a `PartitionCmd`.
    unsafe {
        let statement = &*node.cast::<pg_sys::AlterTableStmt>();
        let (mut columns, mut otherwise) = (Vec::new(), Command::Other);
        for step in pointers::<pg_sys::AlterTableCmd>(statement.cmds).map(|step| &*step) {
            let details = step.def.cast::<pg_sys::PartitionCmd>();
            if step.subtype == AlterTableType::AT_AttachPartition {
                return Command::Attach { partition: find((*details).name) };
            } else if step.subtype == AlterTableType::AT_DetachPartition {
                let (parent, partition) = (find(statement.relation), find((*details).name));
                #[cfg(feature = "pg13")]
                let is_concurrent = false;
                #[cfg(not(feature = "pg13"))]
                let is_concurrent = (*details).concurrent;
                return Command::Detach { parent, partition, is_concurrent };
            } else if Some(step.subtype) == SET_EXPRESSION {
                columns.push(text::decoded(backend, CStr::from_ptr(step.name).to_bytes()));
            } else if [AlterTableType::AT_AddColumn, AlterTableType::AT_DropColumn]
                .contains(&step.subtype)
            {
                otherwise = Command::ReshapeType;
            }
        }
        if columns.is_empty() {
            otherwise
        } else {
            Command::Regenerate { table: find(statement.relation), columns }
        }
    }
}

#[cfg(any(feature = "pg17", feature = "pg18"))]
const SET_EXPRESSION: Option<AlterTableType::Type> = Some(AlterTableType::AT_SetExpression);
#[cfg(not(any(feature = "pg17", feature = "pg18")))]
const SET_EXPRESSION: Option<AlterTableType::Type> = None;

/// # Safety
/// `node` is a `String`.
unsafe fn string(backend: Backend, node: *mut Node) -> String {
    // SAFETY: it holds a C string.
    unsafe {
        #[cfg(any(feature = "pg13", feature = "pg14"))]
        let value = (*node.cast::<pg_sys::Value>()).val.str_;
        #[cfg(not(any(feature = "pg13", feature = "pg14")))]
        let value = (*node.cast::<pg_sys::String>()).sval;
        text::decoded(backend, CStr::from_ptr(value).to_bytes())
    }
}

/// # Safety
/// The name is valid.
unsafe fn find(name: *mut RangeVar) -> Oid {
    let may_be_missing = pg_sys::RVROption::RVR_MISSING_OK;
    // SAFETY: it only looks the name up.
    unsafe { RangeVarGetRelidExtended(name, Lock::None as _, may_be_missing, None, null_mut()) }
}

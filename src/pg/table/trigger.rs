//! The call of a trigger function.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, NodeTag, Oid};

use super::store::Store;
use crate::pg::backend::Backend;
use crate::pg::call::{Call, FromCall};
use crate::pg::error::report;
use crate::pg::sql::snapshot::{command_id, transaction_id};

import! { unguarded:
    fn GetCurrentSubTransactionId() -> pg_sys::SubTransactionId;
    fn IsLogicalWorker() -> bool;
}
import! { guarded: fn OidFunctionCall0Coll(function: Oid, collation: Oid) -> Datum; }

/// It is the same for all triggers of one statement, and differs for every other statement that writes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Level {
    pub transaction: u32,
    subtransaction: u32,
    pub depth: i32,
    command: u32,
}

/// Where a trigger's row is stored.
#[derive(Clone, Copy)]
pub struct Place {
    pub table: Oid,
    pub(super) row: pg_sys::ItemPointerData,
    /// The transaction and the subtransaction that wrote or deleted it.
    writer: (u32, u32),
}

impl Place {
    /// Whether the row is sure to be there still.
    pub fn is_current(&self, backend: Backend) -> bool {
        self.writer == writer(backend)
    }
}

fn writer(backend: Backend) -> (u32, u32) {
    // SAFETY: a transaction is running.
    (transaction_id(backend), unsafe { GetCurrentSubTransactionId() })
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Write {
    Insert,
    Update,
    Delete,
    Truncate,
}

pub struct Trigger {
    pub backend: Backend,
    data: pg_sys::TriggerData,
}

impl FromCall for Trigger {
    unsafe fn from_call(call: Call) -> Self {
        // SAFETY: the cast follows the tag, and what the data points to lasts for the call.
        unsafe {
            let context = (*call.as_ptr()).context;
            if context.is_null() || (*context).type_ != NodeTag::T_TriggerData {
                report::unsupported("this function can only be called by a trigger", None);
            }
            Self { backend: call.backend(), data: *context.cast() }
        }
    }
}

impl Trigger {
    pub fn oid(&self) -> Oid {
        // SAFETY: it lasts for the call.
        unsafe { (*self.data.tg_trigger).tgoid }
    }

    pub fn table(&self) -> Oid {
        // SAFETY: the table is open for the call.
        unsafe { (*self.data.tg_relation).rd_id }
    }

    pub fn write(&self) -> Write {
        match self.data.tg_event & pg_sys::TRIGGER_EVENT_OPMASK {
            pg_sys::TRIGGER_EVENT_INSERT => Write::Insert,
            pg_sys::TRIGGER_EVENT_UPDATE => Write::Update,
            pg_sys::TRIGGER_EVENT_DELETE => Write::Delete,
            _ => Write::Truncate,
        }
    }

    pub fn is_for_row(&self) -> bool {
        self.data.tg_event & pg_sys::TRIGGER_EVENT_ROW != 0
    }

    pub fn level(&self) -> Level {
        const PG_TRIGGER_DEPTH: Oid = Oid::from_u32(3163);
        // SAFETY: the function takes nothing and gives an integer.
        let depth = unsafe { OidFunctionCall0Coll(PG_TRIGGER_DEPTH, pg_sys::InvalidOid) };
        let (transaction, subtransaction) = writer(self.backend);
        let (depth, command) = (depth.value() as i32, command_id(self.backend));
        Level { transaction, subtransaction, depth, command }
    }

    /// That of the row which was inserted or deleted.
    pub fn place(&self) -> Place {
        assert!(self.is_for_row());
        // SAFETY: a row trigger has its row for the call.
        let row = unsafe { (*self.data.tg_trigtuple).t_self };
        Place { table: self.table(), row, writer: writer(self.backend) }
    }

    /// Rows of any partitions of the tree, with the columns of the trigger's table.
    pub fn rows_at(&self, places: impl IntoIterator<Item = Place>) -> Store {
        // SAFETY: the table is open for the call, and each place is checked.
        unsafe {
            let rows = Store::of_row(self.backend, null_mut(), self.data.tg_relation);
            for place in places {
                self.backend.check_interrupts();
                assert!(place.is_current(self.backend));
                rows.fetch(place);
            }
            rows
        }
    }

    /// Whether this follows the delete of a row that went on to another partition.
    pub fn has_row_moved(&self) -> bool {
        const MOVED_PARTITIONS: u16 = 0xfffd;
        // SAFETY: a row trigger has its row for the call.
        self.is_for_row()
            && self.write() == Write::Delete
            && unsafe { (*(*self.data.tg_trigtuple).t_data).t_ctid.ip_posid } == MOVED_PARTITIONS
    }

    /// The rows as they were: the trigger's own, or its transition table.
    pub fn old_rows(&self) -> Store {
        let has_row = self.write() != Write::Insert;
        self.rows(self.data.tg_oldtable, if has_row { self.data.tg_trigslot } else { null_mut() })
    }

    /// The rows as they are now.
    pub fn new_rows(&self) -> Store {
        let is_insert = self.write() == Write::Insert;
        self.rows(
            self.data.tg_newtable,
            if is_insert { self.data.tg_trigslot } else { self.data.tg_newslot },
        )
    }

    fn rows(&self, all: *mut pg_sys::Tuplestorestate, one: *mut pg_sys::TupleTableSlot) -> Store {
        let (backend, table) = (self.backend, self.data.tg_relation);
        // SAFETY: each is null, or has rows of the table and lasts for the call.
        unsafe {
            match (self.is_for_row(), all.is_null()) {
                (true, _) => Store::of_row(backend, one, table),
                (false, true) => Store::of_row(backend, null_mut(), table),
                (false, false) => Store::borrowed(backend, all, table),
            }
        }
    }

    /// The result that lets the write go ahead.
    pub fn proceed(&self) -> Option<Datum> {
        let is_update = self.write() == Write::Update;
        let row = if is_update { self.data.tg_newtuple } else { self.data.tg_trigtuple };
        Some(if self.is_for_row() { row.into() } else { Datum::null() })
    }

    /// The result that makes a trigger before a row skip that row.
    pub fn skip(&self) -> Option<Datum> {
        Some(Datum::null())
    }
}

/// Whether this is a worker whose `session_replication_role` is `replica`, as those of logical
/// replication are. They write rows without firing statement triggers.
pub fn is_replicating(_: Backend) -> bool {
    // SAFETY: they change only on this thread.
    unsafe {
        pg_sys::SessionReplicationRole == pg_sys::SESSION_REPLICATION_ROLE_REPLICA as i32
            && pg_sys::MyBackendType != pg_sys::BackendType::B_BACKEND
    }
}

/// Whether this process applies a subscription.
pub fn is_subscriber(_: Backend) -> bool {
    // SAFETY: it reads a global.
    unsafe { IsLogicalWorker() }
}

//! Snapshots that several statements share, and facts about the transaction.

use pgrx::pg_sys;

use crate::pg::backend::Backend;

import! { guarded:
    fn CommandCounterIncrement();
    fn GetActiveSnapshot() -> pg_sys::Snapshot;
    fn GetLatestSnapshot() -> pg_sys::Snapshot;
    fn GetTransactionSnapshot() -> pg_sys::Snapshot;
    fn RegisterSnapshot(snapshot: pg_sys::Snapshot) -> pg_sys::Snapshot;
    fn UnregisterSnapshot(snapshot: pg_sys::Snapshot);
}
import! { unguarded:
    fn GetCurrentTimestamp() -> i64;
    fn GetTopTransactionIdIfAny() -> pg_sys::TransactionId;
    fn RecoveryInProgress() -> bool;
}

pub struct Snapshot {
    pub(in crate::pg) registered: pg_sys::Snapshot,
    /// If not, each statement also sees what this transaction has written since.
    pub(in crate::pg) is_read_only: bool,
}

impl Snapshot {
    /// That of the query which called us. It is for reading only.
    pub fn of_query(_: Backend) -> Self {
        // SAFETY: a query that calls a function has an active snapshot.
        unsafe { Self { registered: RegisterSnapshot(GetActiveSnapshot()), is_read_only: true } }
    }

    /// What a new statement would see, at the transaction's isolation level.
    pub fn of_transaction(_: Backend) -> Self {
        // SAFETY: a transaction is running.
        unsafe {
            CommandCounterIncrement();
            Self { registered: RegisterSnapshot(GetTransactionSnapshot()), is_read_only: false }
        }
    }

    /// All that has been committed, at any isolation level.
    pub fn latest(_: Backend) -> Self {
        // SAFETY: a transaction is running.
        unsafe {
            CommandCounterIncrement();
            Self { registered: RegisterSnapshot(GetLatestSnapshot()), is_read_only: false }
        }
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        // After an error, the abort releases it.
        if !std::thread::panicking() {
            // SAFETY: it was registered, and is released once.
            unsafe { UnregisterSnapshot(self.registered) }
        }
    }
}

/// Whether the isolation level is REPEATABLE READ or SERIALIZABLE.
pub fn transaction_has_one_snapshot(_: Backend) -> bool {
    // SAFETY: it changes only on this thread.
    unsafe { pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32 }
}

/// 0 if the transaction has written nothing.
pub fn transaction_id(_: Backend) -> u32 {
    // SAFETY: it reads a global.
    unsafe { GetTopTransactionIdIfAny() }.into()
}

/// The number of the running statement. It goes up after each one that writes.
pub fn command_id(_: Backend) -> u32 {
    // SAFETY: a statement that calls a function or a trigger has an active snapshot.
    unsafe { (*GetActiveSnapshot()).curcid }
}

pub fn is_standby(_: Backend) -> bool {
    // SAFETY: it reads a flag in shared memory.
    unsafe { RecoveryInProgress() }
}

/// `clock_timestamp()`.
pub fn clock(_: Backend) -> i64 {
    // SAFETY: it reads the system's clock.
    unsafe { GetCurrentTimestamp() }
}

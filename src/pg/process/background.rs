//! Background workers that a backend starts, and their transactions.

use std::ffi::{CStr, c_char, c_int, c_long, c_void};
use std::ptr::null_mut;
use std::time::Duration;

use pgrx::pg_sys::{self, Datum, LOCKMODE, LOCKTAG, LockAcquireResult, Oid, XactEvent};

use crate::pg::backend::Backend;
use crate::pg::call::callback::run_for_postgres;
use crate::pg::error::caught::{Caught, Failure, catch};
use crate::pg::nodes::pointers;
use crate::pg::sql::text;

import! { unguarded:
    fn RegisterDynamicBackgroundWorker(
        worker: *mut pg_sys::BackgroundWorker, handle: *mut *mut pg_sys::BackgroundWorkerHandle
    ) -> bool;
    fn BackgroundWorkerUnblockSignals();
    fn SetCurrentStatementStartTimestamp();
}
import! { guarded:
    fn BackgroundWorkerInitializeConnectionByOid(database: Oid, role: Oid, flags: u32);
    fn RegisterXactCallback(function: pg_sys::XactCallback, argument: *mut c_void);
    fn StartTransactionCommand();
    fn CommitTransactionCommand();
    fn AbortCurrentTransaction();
    fn GetTransactionSnapshot() -> pg_sys::Snapshot;
    fn PushActiveSnapshot(snapshot: pg_sys::Snapshot);
    fn ActiveSnapshotSet() -> bool;
    fn PopActiveSnapshot();
    fn EmitErrorReport();
    fn FlushErrorState();
    fn LockAcquire(tag: *const LOCKTAG, mode: LOCKMODE, for_session: bool, no_wait: bool) -> LockAcquireResult::Type;
    fn LockRelease(tag: *const LOCKTAG, mode: LOCKMODE, for_session: bool) -> bool;
    fn WaitLatch(latch: *mut pg_sys::Latch, events: c_int, milliseconds: c_long, reason: u32) -> c_int;
    fn ResetLatch(latch: *mut pg_sys::Latch);
    fn pg_parse_query(text: *const c_char) -> *mut pg_sys::List;
    fn make_parsestate(parent: *mut pg_sys::ParseState) -> *mut pg_sys::ParseState;
    fn ExecVacuum(state: *mut pg_sys::ParseState, statement: *mut pg_sys::VacuumStmt, is_top_level: bool);
    fn AllocSetContextCreateInternal(
        parent: pg_sys::MemoryContext, name: *const c_char, least: usize, first: usize, most: usize
    ) -> pg_sys::MemoryContext;
    fn MemoryContextDelete(context: pg_sys::MemoryContext);
}
#[cfg(any(feature = "pg13", feature = "pg14"))]
import! { guarded: fn pgstat_report_stat(force: bool); }
#[cfg(not(any(feature = "pg13", feature = "pg14")))]
import! { guarded: fn pgstat_report_stat(force: bool) -> c_long; }

unsafe extern "C-unwind" {
    fn die(signal: c_int);
}

/// What a worker is told as it starts.
pub struct Job {
    /// It connects as this role, or for 0 as the bootstrap superuser.
    pub role: Oid,
    pub object: Oid,
    /// It is cut to about 100 bytes.
    pub note: String,
}

/// Asks for a worker in this database that runs an exported function. If none is free, nothing
/// happens. It raises no error.
pub fn start(backend: Backend, title: &CStr, function: &CStr, job: &Job) {
    fn fill(field: &mut [c_char], bytes: &[u8]) {
        let room = field.len() - 1;
        field[..room].iter_mut().zip(bytes).for_each(|(to, &byte)| *to = byte as c_char);
    }
    // SAFETY: all zeros is a valid worker, each string keeps its last zero, and the clip reads
    // only the note's bytes.
    unsafe {
        let mut worker: pg_sys::BackgroundWorker = std::mem::zeroed();
        worker.bgw_flags =
            (pg_sys::BGWORKER_SHMEM_ACCESS | pg_sys::BGWORKER_BACKEND_DATABASE_CONNECTION) as c_int;
        worker.bgw_start_time = pg_sys::BgWorkerStartTime::BgWorkerStart_RecoveryFinished;
        worker.bgw_restart_time = pg_sys::BGW_NEVER_RESTART;
        worker.bgw_main_arg = job.object.into();
        fill(&mut worker.bgw_name, title.to_bytes());
        fill(&mut worker.bgw_type, title.to_bytes());
        fill(&mut worker.bgw_library_name, b"$libdir/hll_ext");
        fill(&mut worker.bgw_function_name, function.to_bytes());
        let note = text::encoded(backend, &job.note);
        let fitting = pg_sys::pg_mbcliplen(note.as_ptr(), note.count_bytes() as c_int, 119);
        let [database, role] =
            [pg_sys::MyDatabaseId, job.role].map(|oid| oid.to_u32().to_ne_bytes());
        fill(
            &mut worker.bgw_extra,
            &[&database, &role, &note.as_bytes()[..fitting as usize]].concat(),
        );
        RegisterDynamicBackgroundWorker(&mut worker, null_mut());
    }
}

/// The process of a worker, between its transactions.
pub struct Worker {
    pub backend: Backend,
}

impl Worker {
    /// # Safety
    /// This is the main function of a worker that [`start`] asked for, with its argument.
    pub unsafe fn connect(backend: Backend, argument: Datum) -> (Self, Job) {
        // SAFETY: `start` wrote two OIDs and a C string. `die` is PostgreSQL's handler for SIGTERM.
        unsafe {
            let extra = (*pg_sys::MyBgworkerEntry).bgw_extra.as_ptr();
            let [database, role] = extra.cast::<[u32; 2]>().read_unaligned().map(Oid::from_u32);
            libc::signal(libc::SIGTERM, die as *const () as libc::sighandler_t);
            BackgroundWorkerUnblockSignals();
            BackgroundWorkerInitializeConnectionByOid(database, role, 0);
            let note = text::decoded(backend, CStr::from_ptr(extra.add(8)).to_bytes());
            (Self { backend }, Job { role, object: Oid::from_u32(argument.value() as u32), note })
        }
    }

    /// Runs a transaction at READ COMMITTED. An error aborts it, and is logged unless a lock timed out.
    pub fn transaction<R>(&self, work: impl FnOnce() -> R) -> Result<R, Failure> {
        // SAFETY: no transaction is running, and the level is set before any snapshot is taken.
        unsafe {
            let attempt = || {
                SetCurrentStatementStartTimestamp();
                StartTransactionCommand();
                (pg_sys::XactIsoLevel, pg_sys::XactReadOnly) =
                    (pg_sys::XACT_READ_COMMITTED as c_int, false);
                PushActiveSnapshot(GetTransactionSnapshot());
                let result = work();
                // VACUUM pops it itself.
                if ActiveSnapshotSet() {
                    PopActiveSnapshot();
                }
                CommitTransactionCommand();
                pgstat_report_stat(false);
                result
            };
            catch(self.backend, attempt).map_err(|Caught(failure)| {
                if !failure.is_lock_timeout {
                    EmitErrorReport();
                }
                AbortCurrentTransaction();
                FlushErrorState();
                failure
            })
        }
    }

    /// Runs a `VACUUM` command, which SPI can't.
    pub fn vacuum(&self, command: &str) -> Result<(), Failure> {
        let command = text::encoded(self.backend, command);
        // SAFETY: VACUUM commits as it goes, so it needs its statement in a portal's context. The
        // cast follows the tag.
        unsafe {
            let context = AllocSetContextCreateInternal(
                pg_sys::TopMemoryContext,
                c"vacuum".as_ptr(),
                0,
                8192,
                8192,
            );
            pg_sys::PortalContext = context;
            let result = self.transaction(|| {
                let outer = pg_sys::MemoryContextSwitchTo(context);
                let statements = pointers::<pg_sys::RawStmt>(pg_parse_query(command.as_ptr()));
                let (statement, state) =
                    (statements.map(|raw| (*raw).stmt).next(), make_parsestate(null_mut()));
                let statement =
                    statement.filter(|&node| (*node).type_ == pg_sys::NodeTag::T_VacuumStmt);
                pg_sys::MemoryContextSwitchTo(outer);
                ExecVacuum(state, statement.expect("it is a VACUUM").cast(), true);
            });
            pg_sys::PortalContext = null_mut();
            MemoryContextDelete(context);
            result
        }
    }

    pub fn sleep(&self, time: Duration) {
        let events = pg_sys::WL_LATCH_SET | pg_sys::WL_TIMEOUT | pg_sys::WL_EXIT_ON_PM_DEATH;
        let started = std::time::Instant::now();
        while let Some(left) = time.checked_sub(started.elapsed()) {
            // SAFETY: the latch is this process's own.
            unsafe {
                WaitLatch(
                    pg_sys::MyLatch,
                    events as c_int,
                    left.as_millis() as c_long + 1,
                    pg_sys::PG_WAIT_EXTENSION,
                );
                ResetLatch(pg_sys::MyLatch);
            }
            self.backend.check_interrupts();
        }
    }
}

/// The lock by which one worker claims a relation. It conflicts with nothing of PostgreSQL's, and
/// nobody waits for it.
pub struct Claim(LOCKTAG);

impl Claim {
    pub fn on(_: Backend, relation: Oid) -> Self {
        Self(LOCKTAG {
            // SAFETY: it is set once, when the process connects.
            locktag_field1: unsafe { pg_sys::MyDatabaseId }.to_u32(),
            locktag_field2: pg_sys::RelationRelationId.to_u32(),
            locktag_field3: relation.to_u32(),
            locktag_field4: 0,
            locktag_type: pg_sys::LockTagType::LOCKTAG_OBJECT as u8,
            locktag_lockmethodid: pg_sys::USER_LOCKMETHOD as u8,
        })
    }

    /// Takes it, across transactions and their aborts, unless another process has it.
    pub fn take(&self) -> bool {
        // SAFETY: the tag is complete.
        let result = unsafe { LockAcquire(&self.0, pg_sys::ExclusiveLock as LOCKMODE, true, true) };
        result != LockAcquireResult::LOCKACQUIRE_NOT_AVAIL
    }

    pub fn release(&self) {
        // SAFETY: the tag is complete.
        unsafe { LockRelease(&self.0, pg_sys::ExclusiveLock as LOCKMODE, true) };
    }
}

/// What to do as this backend's transactions end.
pub trait AtCommit {
    /// An error here still aborts the transaction.
    fn before_commit(backend: Backend);

    /// It must raise no error.
    fn after_end(backend: Backend, has_committed: bool);
}

/// Call it once.
pub fn watch_commits<C: AtCommit>(_: Backend) {
    unsafe extern "C-unwind" fn on<C: AtCommit>(event: XactEvent::Type, _: *mut c_void) {
        // SAFETY: PostgreSQL calls this on its own thread, and this frame has nothing to drop.
        unsafe {
            run_for_postgres(|backend| match event {
                XactEvent::XACT_EVENT_PRE_COMMIT => C::before_commit(backend),
                XactEvent::XACT_EVENT_COMMIT => C::after_end(backend, true),
                XactEvent::XACT_EVENT_ABORT | XactEvent::XACT_EVENT_PREPARE => {
                    C::after_end(backend, false)
                }
                _ => {}
            })
        }
    }
    // SAFETY: the callback has the signature that PostgreSQL calls it with.
    unsafe { RegisterXactCallback(Some(on::<C>), null_mut()) }
}

//! Child processes of the backend, which it kills and waits for before it exits.
//!
//! An orphan would pass to process 1. In a container that is often the postmaster, which takes any
//! child's death by a signal for a crash, and restarts the server.

use std::ffi::{CStr, OsStr, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};

use pgrx::pg_sys::{self, Datum};

use crate::pg::backend::Backend;
use crate::pg::process::threads::backend_of_this_thread;
use crate::pg::server;

/// A child that is stuck in a driver must not hold up a shutdown for longer than this.
const EXIT_PATIENCE: Duration = Duration::from_secs(5);

/// A handle that kills its child process when it is dropped.
pub trait ChildHandle {
    /// How many file descriptors it keeps open in the backend.
    const DESCRIPTORS: usize;

    fn process_id(&self) -> u32;
}

/// A child process that the backend kills when it exits. Keep only one at a time: starting or
/// dropping one collects the exit status of every child that has ended, so another's handle would
/// never see its own.
pub struct Supervised<Handle> {
    pub handle: Handle,
    // Declared last, so that it is dropped after the handle has closed its descriptors.
    _descriptors: ReservedDescriptors,
}

impl<Handle: ChildHandle> Supervised<Handle> {
    /// Makes room for the handle's descriptors, and calls `spawn` to start the child.
    pub fn start<E>(
        backend: Backend,
        spawn: impl FnOnce() -> Result<Handle, E>,
    ) -> Result<Self, E> {
        static REGISTER: Once = Once::new();
        // SAFETY: this is the backend's thread, and the callback calls nothing in PostgreSQL.
        REGISTER.call_once_force(|_| unsafe { server::on_proc_exit(Some(end_all), Datum::null()) });
        reap_ended();
        let descriptors = ReservedDescriptors::new(backend, Handle::DESCRIPTORS);
        let handle = spawn()?;
        unreaped().push(handle.process_id() as libc::pid_t);
        Ok(Self { handle, _descriptors: descriptors })
    }
}

/// The directory of the server's libraries, where an extension's programs lie too.
pub fn library_directory() -> &'static Path {
    // SAFETY: it is a C string that is set once, when the server starts.
    let path = unsafe { CStr::from_ptr((&raw const pg_sys::pkglib_path).cast()) };
    Path::new(OsStr::from_bytes(path.to_bytes()))
}

/// A number of descriptors that PostgreSQL leaves free when it opens its own files.
struct ReservedDescriptors(usize);

impl ReservedDescriptors {
    fn new(_: Backend, count: usize) -> Self {
        // SAFETY: this is the backend's thread. The call only adds to a counter, and closes files
        // that PostgreSQL can open again.
        (0..count).for_each(|_| unsafe { server::ReserveExternalFD() });
        Self(count)
    }
}

impl Drop for ReservedDescriptors {
    fn drop(&mut self) {
        // The handle has gone, and has usually reaped its child. That id must leave the list before
        // the system gives it to another process.
        reap_ended();
        if backend_of_this_thread().is_some() {
            // SAFETY: this is the backend's thread, and `new` reserved as many.
            (0..self.0).for_each(|_| unsafe { pg_sys::ReleaseExternalFD() });
        }
    }
}

/// The ids of the running child, and of earlier ones that were slow to die. Call [`reap_ended`]
/// before signalling one, since a handle may have reaped it.
fn unreaped() -> MutexGuard<'static, Vec<libc::pid_t>> {
    static CHILDREN: Mutex<Vec<libc::pid_t>> = Mutex::new(Vec::new());
    CHILDREN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Collects the exit status of each child that has ended, and takes it off the list.
fn reap_ended() {
    // SAFETY: it takes plain integers, and a null pointer for the status.
    unreaped().retain(|&id| unsafe { libc::waitpid(id, std::ptr::null_mut(), libc::WNOHANG) } == 0);
}

extern "C-unwind" fn end_all(_code: c_int, _argument: Datum) {
    reap_ended();
    for &id in unreaped().iter() {
        // SAFETY: `kill` touches no memory. The id is of a child that hasn't been reaped, so it
        // can't have passed to another process.
        unsafe { libc::kill(id, libc::SIGKILL) };
    }
    let started = Instant::now();
    while !unreaped().is_empty() && started.elapsed() < EXIT_PATIENCE {
        std::thread::sleep(Duration::from_millis(1));
        reap_ended();
    }
}

//! Threads beside the backend. They must never call PostgreSQL, nor run its signal handlers.

use std::any::Any;
use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::{null, null_mut};
use std::sync::Mutex;

use hll_core::bulk::Pool;

use crate::pg::backend::Backend;

/// This many threads, which last for one job, so that an idle connection has none.
///
/// Those of the standard library set thread-local variables as they start, and the C library ends
/// the process if it has no memory for them. These use none, and a job mustn't either.
pub struct Helpers(pub usize);

/// What the threads of one job share.
struct Shared<'a> {
    job: &'a (dyn Fn() + Sync),
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

/// Threads that are waited for when this is dropped.
struct Running(Vec<libc::pthread_t>);

impl Pool for Helpers {
    fn threads(&self) -> usize {
        self.0
    }

    fn run_beside(&self, threads: usize, job: &(dyn Fn() + Sync), own_work: &mut dyn FnMut()) {
        let shared = Shared { job, panic: Mutex::new(None) };
        let start = |_| {
            let (mut thread, argument) = (0, (&raw const shared).cast_mut().cast());
            // SAFETY: `running` waits for the thread before `shared` ends, even in a panic.
            let status = unsafe { libc::pthread_create(&mut thread, null(), help, argument) };
            (status == 0).then_some(thread)
        };
        let mut running = Running(Vec::with_capacity(threads));
        // If the system refuses a thread, the others do its share.
        with_signals_blocked(|| running.0.extend((0..threads).map_while(start)));
        own_work();
        drop(running);
        if let Ok(Some(cause)) = shared.panic.into_inner() {
            resume_unwind(cause);
        }
    }
}

extern "C" fn help(shared: *mut c_void) -> *mut c_void {
    // SAFETY: `run_beside` passes a `Shared` that outlives this thread. The name is a C string.
    let shared = unsafe {
        libc::prctl(libc::PR_SET_NAME, c"hll_ext bulk".as_ptr());
        &*shared.cast::<Shared>()
    };
    if let Err(cause) = catch_unwind(AssertUnwindSafe(shared.job))
        && let Ok(mut panic) = shared.panic.lock()
    {
        *panic = Some(cause);
    }
    null_mut()
}

impl Drop for Running {
    fn drop(&mut self) {
        for &thread in &self.0 {
            // SAFETY: the thread was started, and is joined only here.
            unsafe { libc::pthread_join(thread, null_mut()) };
        }
    }
}

/// The backend, if this is its thread. It serves code that can't be handed a [`Backend`].
pub fn backend_of_this_thread() -> Option<Backend> {
    // SAFETY: the calls take no arguments. PostgreSQL runs on the first thread of its process, whose
    // id is the process's.
    unsafe {
        (libc::syscall(libc::SYS_gettid) as libc::pid_t == libc::getpid())
            .then(|| Backend::assumed())
    }
}

/// New threads inherit the signal mask, so those that `start_threads` starts get no signals.
fn with_signals_blocked<R>(start_threads: impl FnOnce() -> R) -> R {
    struct Restore(libc::sigset_t);
    impl Drop for Restore {
        fn drop(&mut self) {
            // SAFETY: the set is one that `pthread_sigmask` filled.
            unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, std::ptr::null_mut()) };
        }
    }
    // SAFETY: the sets are locals, for which all zeros is valid.
    let _restore = unsafe {
        let (mut all, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut before);
        Restore(before)
    };
    start_threads()
}

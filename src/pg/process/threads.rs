//! Threads beside the backend. They must never call PostgreSQL, nor run its signal handlers.

use std::thread::{self, JoinHandle};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::pg::backend::Backend;

/// A pool of threads that last no longer than this value, so that an idle connection has none.
pub struct Helpers {
    pool: Option<ThreadPool>,
    threads: Vec<JoinHandle<()>>,
}

impl Helpers {
    /// Starts this many threads, or none if the system refuses one.
    pub fn start(count: usize) -> Self {
        let mut threads = Vec::new();
        let builder = ThreadPoolBuilder::new().num_threads(count).spawn_handler(|helper| {
            threads
                .push(thread::Builder::new().name("hll_ext bulk".into()).spawn(|| helper.run())?);
            Ok(())
        });
        // To rayon, a count of 0 means a thread for each core.
        let pool = if count == 0 { None } else { with_signals_blocked(|| builder.build().ok()) };
        Self { pool, threads }
    }

    /// `None` if there are no threads.
    pub fn pool(&self) -> Option<&ThreadPool> {
        self.pool.as_ref()
    }
}

impl Drop for Helpers {
    fn drop(&mut self) {
        // Dropping the pool tells its threads to end.
        self.pool = None;
        for thread in self.threads.drain(..) {
            thread.join().ok();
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

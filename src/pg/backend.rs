//! Proof that code runs on the backend's own thread, the only one that may call PostgreSQL.

use std::marker::PhantomData;

use crate::pg::memory::check_heap;
use crate::pg::process::heap;
use crate::pg::server;

/// A token that proves its holder is on the backend's thread. It is neither `Send` nor `Sync`, so
/// code for another thread can't capture one.
#[derive(Clone, Copy)]
pub struct Backend(PhantomData<*const ()>);

impl Backend {
    /// # Safety
    /// This is the backend's own thread, inside a call from PostgreSQL.
    #[inline(always)]
    pub unsafe fn assumed() -> Self {
        Self(PhantomData)
    }

    /// Raises an error if the query has been cancelled, or memory has run out.
    #[inline]
    pub fn check_interrupts(self) {
        if is_interrupted() {
            check_heap();
            // SAFETY: this is the backend's thread.
            unsafe { server::ProcessInterrupts() }
        }
    }

    /// Raises an error if recursion has nearly used up the stack.
    pub fn check_stack_depth(self) {
        // SAFETY: this is the backend's thread.
        unsafe { server::check_stack_depth() }
    }

    /// What each of PostgreSQL's hash tables may take, in bytes.
    pub fn hash_mem(self) -> usize {
        // SAFETY: settings change only on this thread.
        (self.work_mem() as f64 * unsafe { pgrx::pg_sys::hash_mem_multiplier }) as usize
    }

    /// The `work_mem` setting, in bytes.
    pub fn work_mem(self) -> usize {
        // SAFETY: settings change only on this thread.
        unsafe { pgrx::pg_sys::work_mem as usize * 1024 }
    }
}

/// Whether a signal, or a lack of memory, has asked for [`Backend::check_interrupts`].
#[inline]
pub fn is_interrupted() -> bool {
    // SAFETY: it is a flag that signal handlers set.
    let is_signalled = unsafe { (&raw const pgrx::pg_sys::InterruptPending).read_volatile() != 0 };
    is_signalled | heap::is_short()
}

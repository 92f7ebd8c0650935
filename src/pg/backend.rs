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

    /// Lowers `work_mem` until the result is dropped, so that a new hash table takes at most this much.
    pub fn limit_hash_mem(self, bytes: usize) -> LoweredWorkMem {
        // SAFETY: settings change only on this thread. 64 kB is the least that this one may be.
        unsafe {
            let before = pgrx::pg_sys::work_mem;
            let lowered = (bytes as f64 / 1024.0 / pgrx::pg_sys::hash_mem_multiplier) as i32;
            pgrx::pg_sys::work_mem = lowered.max(64).min(before);
            LoweredWorkMem(before, self)
        }
    }

    /// The `work_mem` setting, in bytes.
    pub fn work_mem(self) -> usize {
        // SAFETY: settings change only on this thread.
        unsafe { pgrx::pg_sys::work_mem as usize * 1024 }
    }
}

/// Puts `work_mem` back when it is dropped.
pub struct LoweredWorkMem(i32, Backend);

impl Drop for LoweredWorkMem {
    fn drop(&mut self) {
        // SAFETY: it holds a `Backend`, so this is the only thread that uses settings.
        unsafe { pgrx::pg_sys::work_mem = self.0 };
    }
}

/// Whether a signal, or a lack of memory, has asked for [`Backend::check_interrupts`].
#[inline]
pub fn is_interrupted() -> bool {
    // SAFETY: it is a flag that signal handlers set.
    let is_signalled = unsafe { (&raw const pgrx::pg_sys::InterruptPending).read_volatile() != 0 };
    is_signalled | heap::is_short()
}

//! Memory contexts of our own.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::NonNull;

use pgrx::pg_sys::{self, MemoryContext};

use crate::pg::backend::Backend;
use crate::pg::memory::StateMemory;

import! { guarded:
    fn AllocSetContextCreateInternal(
        parent: MemoryContext, name: *const c_char, least: usize, first_block: usize, largest_block: usize
    ) -> MemoryContext;
    fn MemoryContextAllocExtended(context: MemoryContext, size: usize, flags: c_int) -> *mut c_void;
}
import! { unguarded: fn MemoryContextReset(context: MemoryContext); }

/// A handle to a memory context, which it doesn't own. One from [`new`](Self::new) is freed with
/// its parent.
#[derive(Clone, Copy)]
pub struct Context(NonNull<pg_sys::MemoryContextData>);

impl Context {
    /// A new child of the current context. It takes memory from the system in blocks of up to about
    /// `largest_block` bytes.
    ///
    /// # Safety
    /// The result isn't used after the current context has ended.
    pub unsafe fn new(_: Backend, name: &'static CStr, largest_block: usize) -> Self {
        const FIRST_BLOCK: usize = 4096;
        let largest_block = 1 << largest_block.clamp(FIRST_BLOCK, 1 << 20).ilog2();
        // SAFETY: the name lasts, and the sizes are powers of two in the order that PostgreSQL needs.
        unsafe {
            let parent = pg_sys::CurrentMemoryContext;
            Self::existing(AllocSetContextCreateInternal(
                parent,
                name.as_ptr(),
                0,
                FIRST_BLOCK,
                largest_block,
            ))
        }
    }

    /// # Safety
    /// The context outlives the result, and this is the backend's thread.
    pub unsafe fn existing(context: MemoryContext) -> Self {
        Self(NonNull::new(context).expect("there is a context"))
    }

    /// The current context. The caller must not use the result after that context has been freed.
    pub fn current(_: Backend) -> Self {
        // SAFETY: there is always a current context.
        unsafe { Self::existing(pg_sys::CurrentMemoryContext) }
    }

    pub fn as_ptr(self) -> MemoryContext {
        self.0.as_ptr()
    }

    /// The bytes that it has taken from the system.
    #[inline(always)]
    pub fn size(self) -> usize {
        // SAFETY: the context is valid.
        unsafe { (*self.as_ptr()).mem_allocated }
    }

    /// Frees all that was allocated in it. It raises no error.
    ///
    /// # Safety
    /// Nothing that was allocated in it is used again.
    #[inline]
    pub unsafe fn reset(self) {
        // SAFETY: the context is valid, and the caller has given up its contents.
        unsafe {
            if !(*self.as_ptr()).isReset || !(*self.as_ptr()).firstchild.is_null() {
                MemoryContextReset(self.as_ptr());
            }
        }
    }

    /// Zeroed memory, aligned for any datum. Clearing a large block is slow, so this checks for
    /// interrupts and may raise an error.
    pub fn zeroed(self, size: usize) -> *mut u8 {
        const STEP: usize = 1 << 20;
        // SAFETY: the context is valid, and the block has `size` bytes. A lack of memory raises an error.
        unsafe {
            let flags = pg_sys::MCXT_ALLOC_HUGE as c_int;
            let block: *mut u8 = MemoryContextAllocExtended(self.as_ptr(), size, flags).cast();
            for start in (0..size).step_by(STEP) {
                if start > 0 {
                    Backend::assumed().check_interrupts();
                }
                block.add(start).write_bytes(0, STEP.min(size - start));
            }
            block
        }
    }

    /// Makes this the current context while `work` runs.
    #[inline]
    pub fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        self.for_states().enter(|_| work())
    }

    /// This context, as the place where groups' states live.
    #[inline]
    pub fn for_states(self) -> StateMemory {
        // SAFETY: the context is valid for as long as `self` is used.
        unsafe { StateMemory::new(self.as_ptr()) }
    }
}

//! Carries PostgreSQL's errors, which are long jumps, across Rust's frames.
//!
//! A jump is caught beside the call, Rust unwinds, and the jump goes on from where PostgreSQL called
//! us. The error itself stays in PostgreSQL's hands. pgrx's guard would copy it, which loses some of
//! its fields, and which restarts the server if the error was a lack of memory.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use pgrx::pg_sys;

unsafe extern "C-unwind" {
    fn pg_re_throw() -> !;
}

/// What Rust unwinds with while an error of PostgreSQL's is under way.
struct Raised;

/// Calls PostgreSQL, and unwinds if that raises an error. Only [`entered`] may catch it.
///
/// # Safety
/// This is the backend's thread, and `call` neither panics nor holds anything to drop.
#[inline]
pub unsafe fn guarded<R: Copy>(call: impl FnOnce() -> R) -> R {
    // SAFETY: by the contract, a jump skips nothing. The globals are handled as PG_TRY handles them.
    unsafe {
        let (handler, context) = (pg_sys::PG_exception_stack, pg_sys::error_context_stack);
        let mut result = None;
        cee_scape::call_with_sigsetjmp(false, |jump_buffer| {
            pg_sys::PG_exception_stack = std::ptr::from_ref(jump_buffer).cast_mut().cast();
            result = Some(call());
            0
        });
        (pg_sys::PG_exception_stack, pg_sys::error_context_stack) = (handler, context);
        result.unwrap_or_else(|| resume_unwind(Box::new(Raised)))
    }
}

/// Does the work of a function that PostgreSQL has called. Its errors and panics become long jumps.
///
/// # Safety
/// No frame between here and PostgreSQL has anything to drop.
#[inline(always)]
pub unsafe fn entered<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: by the contract.
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|cause| unsafe { jump(cause) })
}

/// # Safety
/// As for [`entered`].
#[cold]
unsafe fn jump(cause: Box<dyn std::any::Any + Send>) -> ! {
    // SAFETY: by the contract, and `cause` is given up before any jump.
    unsafe {
        if cause.is::<Raised>() {
            drop(cause);
            pg_re_throw();
        }
        if cause.downcast_ref() == Some(&hll_core::OUT_OF_MEMORY) {
            drop(cause);
            entered(crate::report::out_of_memory);
        }
        // pgrx reports a panic from the current context, and only this one is sure to have room.
        pg_sys::CurrentMemoryContext = pg_sys::ErrorContext;
        pg_sys::panic::pgrx_extern_c_guard(|| resume_unwind(cause))
    }
}

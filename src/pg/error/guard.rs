//! Carries PostgreSQL's errors, which are long jumps, across Rust's frames.
//!
//! The jump is caught right at the call into PostgreSQL. Rust then unwinds to the point where
//! PostgreSQL called us, and `callback.rs` resumes the jump from there. The error's data stays with
//! PostgreSQL throughout. pgrx's guard would copy it, which loses some of its fields, and restarts
//! the server if the error was a lack of memory.

use std::panic::resume_unwind;

use pgrx::pg_sys;

/// The panic payload that carries a PostgreSQL error through Rust's frames.
pub(in crate::pg) struct Raised;

/// Calls PostgreSQL, and unwinds if that raises an error. Whoever catches it must pass it on to
/// [`run_for_postgres`](crate::pg::call::callback::run_for_postgres), or roll back.
///
/// # Safety
/// This is the backend's thread, and `call` neither panics nor holds anything to drop.
#[inline]
pub unsafe fn guarded<R: Copy>(call: impl FnOnce() -> R) -> R {
    // SAFETY: a jump skips only `call`, which has nothing to drop. The globals are handled as PG_TRY handles them.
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

/// For functions that are called too often to pay for a guard. Either they raise no error, or no frame
/// between their caller and PostgreSQL, or an enclosing guard, has anything to drop.
#[inline(always)]
pub fn unguarded<R>(call: impl FnOnce() -> R) -> R {
    call()
}

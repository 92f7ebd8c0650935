//! PostgreSQL's C interface, made safe to use: calls, memory, and the layout of datums.

#[macro_use]
pub mod call;
pub mod array;
pub mod guard;
pub mod memory;
pub mod rows;
pub mod server;
pub mod varlena;

/// Whether a signal has asked for [`check_interrupts`].
#[inline]
pub fn is_interrupted() -> bool {
    // SAFETY: it is a flag that signal handlers set.
    unsafe { (&raw const pgrx::pg_sys::InterruptPending).read_volatile() != 0 }
}

/// Raises an error if the query has been cancelled.
#[inline]
pub fn check_interrupts() {
    if is_interrupted() {
        // SAFETY: it has no precondition.
        unsafe { server::ProcessInterrupts() }
    }
}

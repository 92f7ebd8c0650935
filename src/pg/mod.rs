//! PostgreSQL's C interface, made safe to use: calls, memory, and the layout of datums.

#[macro_use]
pub mod call;
pub mod array;
pub mod memory;
pub mod rows;
pub mod varlena;

/// Raises an error if the query has been cancelled.
#[inline]
pub fn check_interrupts() {
    pgrx::check_for_interrupts!();
}

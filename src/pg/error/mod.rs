//! Errors and warnings: raising ours, and carrying PostgreSQL's across Rust's frames.

pub mod caught;
pub(super) mod ereport;
pub mod guard;
pub mod report;
pub mod retry;

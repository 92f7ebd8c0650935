//! Errors and warnings: raising ours, and carrying PostgreSQL's across Rust's frames.

pub(super) mod ereport;
pub mod guard;
pub mod report;

//! PostgreSQL's C interface, grouped by what it wraps. Differences between its versions stay in here.

#[macro_use]
pub mod server;
#[macro_use]
pub mod call;

pub mod backend;
pub mod catalog;
pub mod datum;
pub mod error;
pub mod executor;
pub mod heap;
pub mod memory;
pub mod nodes;
pub mod planner;
pub mod process;
pub mod query;
pub mod sql;
pub mod table;

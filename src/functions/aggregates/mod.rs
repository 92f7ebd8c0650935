//! The aggregates' support functions. sql/support.sql declares them, and sql/aggregates.sql pairs
//! each with the others that share its kind of state.

mod group;
mod pcsa;
mod recordinality;
mod window;

#[cfg(any(test, feature = "pg_test"))]
mod tests;

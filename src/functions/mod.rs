//! What SQL can call. Each module has the functions that the file of its name in sql/ declares.

mod aggregates;
mod bulk;
mod gpu;
mod overlap;
mod postgresql_hll;
mod scalar;

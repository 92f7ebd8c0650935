//! postgresql-hll's hash and sketches, as sql/postgresql_hll.sql declares them. None of this needs
//! that extension to be installed.

mod murmur3;
mod sketches;

#[cfg(any(test, feature = "pg_test"))]
mod tests;

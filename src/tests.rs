//! Helpers for the tests that `cargo pgrx test` runs, and tests of what only a backend can see.
//!
//! Each module's tests.rs tries its SQL functions once. tests/server has the thorough tests.

use std::ops::RangeInclusive;

use hll_core::{Packing, Precision, Sketch, ValueKind, hash};
use pgrx::Spi;

/// Runs statements, and fails the test if they fail.
pub fn run(statements: &str) {
    Spi::run(statements).unwrap();
}

/// The value of an expression, or of a query with one cell, as text.
pub fn text_of(expression: &str) -> String {
    Spi::get_one(&format!("SELECT ({expression})::text")).unwrap().unwrap_or_else(|| "NULL".into())
}

/// The same for a number.
pub fn number_of(expression: &str) -> f64 {
    text_of(expression).parse().unwrap()
}

/// Fails unless an estimate is within a share of the truth.
#[track_caller]
pub fn assert_near(expression: &str, truth: f64, share: f64) {
    let estimate = number_of(expression);
    assert!((estimate - truth).abs() <= share * truth, "{estimate} is too far from {truth}");
}

/// Fails unless two expressions have the same value, and that isn't NULL.
#[track_caller]
pub fn assert_same(left: &str, right: &str) {
    assert_eq!(text_of(&format!("({left}) = ({right})")), "true");
}

/// Runs a statement, and returns its plan.
pub fn run_and_explain(statement: &str) -> String {
    Spi::connect_mut(|client| {
        let lines = client.update(&format!("EXPLAIN ANALYZE {statement}"), None, &[]).unwrap();
        lines.map(|line| line.get::<String>(1).unwrap().unwrap() + "\n").collect()
    })
}

/// A SQL literal with the default synopsis of some integers, as `hll-core` writes it.
pub fn synopsis(values: RangeInclusive<i64>) -> String {
    synopsis_at(values, 12, 6)
}

/// The same at a given precision and packing.
pub fn synopsis_at(values: RangeInclusive<i64>, precision: i64, bits: i64) -> String {
    let mut sketch = Sketch::new(Precision::new(precision).unwrap(), Packing::new(bits).unwrap());
    sketch.accept(ValueKind::Number).unwrap();
    values.for_each(|value| sketch.insert(hash::integer(value)));
    let hex: String = sketch.to_bytes().iter().map(|byte| format!("{byte:02x}")).collect();
    format!("'\\x{hex}'::bytea")
}

#[pgrx::pg_schema]
#[allow(clippy::module_inception, reason = "pgrx looks for tests in a schema of this name")]
mod tests {
    use hll_core::{Precision, Sketch, ValueKind, hash};
    use pgrx::prelude::*;
    use pgrx::{PgMemoryContexts, pg_sys};

    use crate::pg::backend::Backend;
    use crate::pg::memory::Palloc;

    #[pg_test]
    fn a_sketch_grows_in_the_current_memory_context() {
        let mut context = PgMemoryContexts::new("sketch");
        // SAFETY: tests run on the backend's thread.
        let palloc = Palloc::new(unsafe { Backend::assumed() });
        let build = |_: &mut _| {
            let mut sketch =
                Sketch::for_values(ValueKind::Number, Precision::MAX, None, palloc).unwrap();
            (0..100_000).for_each(|value| sketch.insert(hash::integer(value)));
            std::mem::forget(sketch);
        };
        // SAFETY: the context outlives both calls.
        let allocated = unsafe {
            context.switch_to(build);
            pg_sys::MemoryContextMemAllocated(context.value(), true)
        };
        let buckets = Precision::MAX.buckets();
        assert!((buckets..buckets * 5 / 4).contains(&allocated), "{allocated} bytes");
    }

    #[pg_test]
    fn only_the_backend_may_report() {
        let warn = || crate::pg::error::report::warn("from a test", None);
        warn();
        assert!(std::thread::spawn(warn).join().is_err());
    }

    #[pg_test(error = "aggregate support function called outside an aggregate")]
    fn a_support_function_refuses_a_direct_call() {
        // SQL can pass NULL for `internal` only in older minor releases.
        let function = Spi::get_one("SELECT 'hll_ext_deserialize'::regproc::oid").unwrap().unwrap();
        let (state, unused) = (Vec::<u8>::new().into_datum().unwrap(), pg_sys::Datum::null());
        // SAFETY: the arguments are of the declared types.
        unsafe { pg_sys::OidFunctionCall2Coll(function, pg_sys::InvalidOid, state, unused) };
    }
}

/// The hooks that pgrx's test harness calls.
#[cfg(test)]
pub mod pg_test {
    pub fn setup(_options: Vec<&str>) {}

    pub fn postgresql_conf_options() -> Vec<&'static str> {
        Vec::new()
    }
}

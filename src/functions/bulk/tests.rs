//! `hll_bulk_build`, beside the core's sketch of the same values.

#[pgrx::pg_schema]
#[allow(clippy::module_inception, reason = "pgrx looks for tests in a schema of this name")]
mod tests {
    use pgrx::prelude::*;

    use crate::tests::{assert_same, synopsis, synopsis_at};

    #[pg_test]
    fn hll_bulk_build_gives_the_synopsis_of_the_elements() {
        let elements = "ARRAY(SELECT generate_series(1, 100000))";
        assert_same(&format!("hll_bulk_build({elements})"), &synopsis(1..=100_000));
        assert_same(
            &format!("hll_bulk_build({elements}, 10, 8)"),
            &synopsis_at(1..=100_000, 10, 8),
        );
        assert_same("hll_bulk_build(ARRAY[2, NULL, 1, 2], 10)", &synopsis_at(1..=2, 10, 6));
    }
}

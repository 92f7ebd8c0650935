//! `hll_overlap`, of exact synopses and of estimated ones.

#[pgrx::pg_schema]
#[allow(clippy::module_inception, reason = "pgrx looks for tests in a schema of this name")]
mod tests {
    use pgrx::prelude::*;

    use crate::tests::{assert_near, synopsis, text_of};

    /// A call for three sets of `10 * unit` values. The first two share `6 * unit`, and the third
    /// holds a third of those.
    fn funnel(unit: i64) -> String {
        let [a, b, c] = [0, 4, 8].map(|start| synopsis(start * unit + 1..=(start + 10) * unit));
        format!("hll_overlap(ARRAY[{a}, {b}], none_of => ARRAY[{c}])")
    }

    #[pg_test]
    fn hll_overlap_is_exact_for_few_values_and_near_for_many() {
        assert_eq!(text_of(&funnel(10)), "(40,40,40)");
        assert_near(&format!("({}).estimate", funnel(5000)), 20_000.0, 0.1);
    }
}

//! Each function of one or two synopses.

#[pgrx::pg_schema]
#[allow(clippy::module_inception, reason = "pgrx looks for tests in a schema of this name")]
mod tests {
    use pgrx::prelude::*;

    use crate::tests::{assert_near, assert_same, number_of, synopsis, synopsis_at, text_of};

    /// A function's result for 1 to 100 and 81 to 200, which share 20 values.
    fn of_two_sets(function: &str) -> String {
        text_of(&format!("{function}({}, {})", synopsis(1..=100), synopsis(81..=200)))
    }

    #[pg_test]
    fn hll_estimate_counts_by_each_method() {
        assert_eq!(text_of(&format!("hll_estimate({})", synopsis(1..=409))), "409");
        let many = synopsis(1..=20_000);
        for method in ["auto", "hllpp", "classic", "linear", "loglog"] {
            assert_near(&format!("hll_estimate({many}, '{method}')"), 20_000.0, 0.1);
        }
    }

    #[pg_test]
    fn hll_bounds_hold_the_truth_and_widen_with_confidence() {
        assert_eq!(text_of(&format!("hll_bounds({})", synopsis(1..=7))), "(7,7,7)");
        let many = synopsis(1..=50_000);
        let ends = |confidence| {
            ["lower", "upper"]
                .map(|end| number_of(&format!("(hll_bounds({many}, {confidence})).{end}")))
        };
        let ([lower, upper], [narrow_lower, narrow_upper]) = (ends(0.999), ends(0.5));
        assert!((lower..upper).contains(&50_000.0));
        assert!(lower < narrow_lower && narrow_upper < upper);
    }

    #[pg_test]
    fn hll_merge_gives_the_synopsis_of_the_union() {
        let (a, b) = (synopsis(1..=6000), synopsis(3000..=9000));
        assert_same(&format!("hll_merge({a}, {b})"), &synopsis(1..=9000));
        assert_same(&format!("hll_merge({a}, {b}, 12)"), &synopsis(1..=9000));
        assert_same(&format!("hll_merge({a}, NULL)"), &a);
    }

    #[pg_test]
    fn hll_insert_adds_a_value_once() {
        assert_same(&format!("hll_insert({}, 10)", synopsis(1..=9)), &synopsis(1..=10));
        assert_same(&format!("hll_insert({}, 9)", synopsis(1..=9)), &synopsis(1..=9));
        assert_same("hll_insert(NULL, 1, 10)", &synopsis_at(1..=1, 10, 6));
        assert_same("hll_insert(NULL, 1, 10, 8)", &synopsis_at(1..=1, 10, 8));
    }

    #[pg_test]
    fn hll_empty_synopsis_holds_nothing() {
        assert_eq!(text_of("hll_estimate(hll_empty_synopsis())"), "0");
        assert_same("hll_insert(hll_empty_synopsis(), 1)", &synopsis(1..=1));
    }

    #[pg_test]
    fn hll_convert_lowers_the_precision_and_repacks() {
        let many = synopsis(1..=9000);
        assert_same(&format!("hll_convert({many}, 10)"), &synopsis_at(1..=9000, 10, 6));
        assert_same(&format!("hll_convert({many}, NULL, 8)"), &synopsis_at(1..=9000, 12, 8));
        assert_same(&format!("hll_convert(hll_convert({many}, 12, 3), 12, 6)"), &many);
    }

    #[pg_test]
    fn hll_forget_type_lets_two_types_mix() {
        let forgotten = format!("hll_forget_type({})", synopsis(1..=9));
        assert_eq!(text_of(&format!("hll_estimate(hll_insert({forgotten}, '1'::text))")), "10");
    }

    #[pg_test]
    fn hll_to_criteo_keeps_the_buckets_and_drops_the_exact_form() {
        let few = synopsis(1..=100);
        let exported = format!("hll_to_criteo({few})");
        assert_ne!(text_of(&exported), text_of(&few));
        assert_same(
            &format!("hll_buckets(hll_convert({exported}, 12))"),
            &format!("hll_buckets({few})"),
        );
    }

    #[pg_test]
    fn hll_intersection_count_counts_values_in_both() {
        assert_eq!(of_two_sets("hll_intersection_count"), "20");
    }

    #[pg_test]
    fn hll_difference_count_counts_values_in_the_first_only() {
        assert_eq!(of_two_sets("hll_difference_count"), "80");
    }

    #[pg_test]
    fn hll_jaccard_divides_the_intersection_by_the_union() {
        assert_eq!(of_two_sets("hll_jaccard"), "0.1");
        assert_eq!(text_of("hll_jaccard(NULL, NULL)"), "NULL");
    }

    #[pg_test]
    fn hll_info_gives_the_parameters() {
        let info = format!("hll_info({})", synopsis_at(1..=9000, 10, 5));
        let field = |name| text_of(&format!("{info} ->> '{name}'"));
        assert_eq!(["form", "precision", "bits"].map(field), ["dense", "10", "5"]);
    }

    #[pg_test]
    fn hll_buckets_lists_every_bucket() {
        let counts = "SELECT (count(*), count(*) FILTER (WHERE rank > 0))
             FROM unnest(hll_buckets(hll_insert(NULL, 1, 8))) rank";
        assert_eq!(text_of(counts), "(256,1)");
    }

    #[pg_test]
    fn hll_is_valid_sees_a_cut() {
        let whole = synopsis(1..=9000);
        assert_eq!(text_of(&format!("hll_is_valid({whole})")), "true");
        assert_eq!(text_of(&format!("hll_is_valid(substr({whole}, 1, 100))")), "false");
    }

    #[pg_test]
    fn hll_hash_follows_the_value_and_the_seed() {
        assert_same("hll_hash(42::integer, 1)", "hll_hash(42::bigint, 1)");
        let hashes = "SELECT count(DISTINCT hll_hash(v, seed))
             FROM generate_series(1, 10) v, generate_series(1, 10) seed";
        assert_eq!(text_of(hashes), "100");
    }
}

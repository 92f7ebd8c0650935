//! Each aggregate, alone and in a rollup, a window and a parallel plan.

#[pgrx::pg_schema]
#[allow(clippy::module_inception, reason = "pgrx looks for tests in a schema of this name")]
mod tests {
    use pgrx::prelude::*;

    use crate::tests::{
        assert_near, assert_same, run, run_and_explain, synopsis, synopsis_at, text_of,
    };

    /// A query that aggregates the integers `v` from 1 to `last`, each of them twice.
    fn over_values(aggregate: &str, last: i64) -> String {
        format!("SELECT {aggregate} FROM generate_series(1, {last}) v, generate_series(1, 2) twice")
    }

    /// A query that aggregates two synopses `s`, which together hold 1 to `last`, and a NULL.
    fn over_synopses(aggregate: &str, last: i64) -> String {
        let (low, high) = (synopsis(1..=last * 2 / 3), synopsis(last / 3..=last));
        format!("SELECT {aggregate} FROM (VALUES ({low}), (NULL), ({high})) parts(s)")
    }

    #[pg_test]
    fn hll_create_synopsis_writes_the_same_bytes_as_the_core() {
        for last in [0, 3, 409, 410, 100_000] {
            assert_same(&over_values("hll_create_synopsis(v)", last), &synopsis(1..=last));
        }
        assert_same(
            &over_values("hll_create_synopsis(v, 10)", 5000),
            &synopsis_at(1..=5000, 10, 6),
        );
        assert_same(
            &over_values("hll_create_synopsis(v, 10, 8)", 5000),
            &synopsis_at(1..=5000, 10, 8),
        );
    }

    #[pg_test]
    fn hll_approx_count_distinct_is_exact_for_few_values_and_near_for_many() {
        assert_eq!(text_of(&over_values("hll_approx_count_distinct(v)", 0)), "0");
        assert_eq!(text_of(&over_values("hll_approx_count_distinct(v::text)", 300)), "300");
        assert_near(&over_values("hll_approx_count_distinct(v)", 50_000), 50_000.0, 0.05);
        assert_near(&over_values("hll_approx_count_distinct(v, 16)", 50_000), 50_000.0, 0.012);
    }

    #[pg_test]
    fn hll_combine_gives_the_synopsis_of_the_union() {
        assert_same(&over_synopses("hll_combine(s)", 9000), &synopsis(1..=9000));
        assert_same(&over_synopses("hll_combine(s, 10)", 9000), &synopsis_at(1..=9000, 10, 6));
        assert_same(&over_synopses("hll_combine(s, 10, 8)", 9000), &synopsis_at(1..=9000, 10, 8));
    }

    #[pg_test]
    fn hll_distinct_count_counts_shared_values_once() {
        assert_eq!(text_of(&over_synopses("hll_distinct_count(s)", 300)), "300");
        assert_same(
            &over_synopses("hll_distinct_count(s, 10)", 9000),
            &over_values("hll_approx_count_distinct(v, 10)", 9000),
        );
    }

    #[pg_test]
    fn hll_pcsa_estimates_the_count() {
        assert_near(&over_values("hll_pcsa(v, 1024)", 50_000), 50_000.0, 0.075);
    }

    #[pg_test]
    fn hll_recordinality_is_exact_below_k_and_near_above() {
        assert_eq!(text_of(&over_values("hll_recordinality(v, 512 ORDER BY v)", 300)), "300");
        assert_near(&over_values("hll_recordinality(v, 4096 ORDER BY v)", 50_000), 50_000.0, 0.1);
    }

    #[pg_test]
    fn stored_groups_roll_up_along_another_column() {
        run("CREATE TEMP TABLE daily AS
             SELECT i % 7 AS day, i % 2 AS campaign, hll_create_synopsis(i % (100 + i % 2 * 500)) AS users
             FROM generate_series(1, 10000) i GROUP BY 1, 2");
        let totals = "SELECT array_agg(users ORDER BY campaign) FROM (
             SELECT campaign, hll_distinct_count(users) AS users FROM daily GROUP BY ROLLUP (campaign)) t";
        assert_eq!(text_of(totals), "{50,300,350}");
    }

    #[pg_test]
    fn a_sliding_frame_forgets_old_rows() {
        let counts = "SELECT array_agg(users ORDER BY day) FROM (
             SELECT day, hll_distinct_count(hll_create_synopsis(v)) OVER (ORDER BY day ROWS 1 PRECEDING) AS users
             FROM generate_series(1, 4) day, generate_series(day * 10, day * 10 + 14) v GROUP BY day) t";
        assert_eq!(text_of(counts), "{15,25,25,25}");
    }

    #[pg_test]
    fn parallel_workers_give_the_serial_result() {
        // Workers can't read a temporary table.
        run("CREATE TABLE shared_out AS SELECT generate_series(1, 50000) AS v;
             SET LOCAL hll_ext.enable_batch = off; SET LOCAL parallel_leader_participation = off;
             SET LOCAL parallel_setup_cost = 0; SET LOCAL min_parallel_table_scan_size = 0");
        let plan = run_and_explain(
            "CREATE TABLE gathered AS
             SELECT hll_create_synopsis(v) AS synopsis, hll_pcsa(v, 64) AS pcsa FROM shared_out",
        );
        assert!(
            plan.contains("Partial Aggregate") && plan.contains("Workers Launched: 2"),
            "{plan}"
        );
        assert_same("SELECT synopsis FROM gathered", &synopsis(1..=50_000));
        assert_same("SELECT pcsa FROM gathered", &over_values("hll_pcsa(v, 64)", 50_000));
    }
}

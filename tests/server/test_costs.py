"""Declared costs steer the planner. bench/costs.py measures them."""

import pytest

SETS = "CREATE TABLE sets AS SELECT k, S(k, k + 999) s FROM generate_series(1, 200) k; ANALYZE sets"
# Each of these takes about as long as an operator.
CHEAP = {
    "hll_empty_synopsis",
    "hll_ext_add_value",
    "hll_ext_pcsa_add",
    "hll_ext_recordinality_add",
    "hll_ext_planner_support",
    "hll_ext_rollup_hash",
    "hll_ext_rollup_moving",
}


def test_every_function_that_is_not_cheap_says_so(db):
    costs = db.rows("""
        SELECT proname, min(procost), max(procost) FROM pg_proc p
        WHERE probin = '$libdir/hll_ext' AND prorettype::regtype::text !~ 'trigger' GROUP BY 1""")
    assert {name for name, lowest, _ in costs if lowest == 1} == CHEAP
    assert max(highest for *_, highest in costs) <= 500


@pytest.mark.parametrize(
    "slow",
    [
        "hll_jaccard(a.s, b.s) > 0.5",
        "hll_intersection_count(a.s, b.s) > 9",
        "hll_estimate(hll_merge(a.s, b.s)) > 9",
        "(hll_overlap(ARRAY[a.s, b.s])).lower > 0",
    ],
)
def test_the_cheap_test_comes_first_and_nothing_is_compiled(db, slow):
    db.execute(f"{SETS}; SET jit = on")
    query = f"SELECT count(*) FROM sets a, sets b WHERE {slow} AND b.k - a.k BETWEEN 1 AND 3"
    plan = db.value(f"EXPLAIN (FORMAT JSON) {query}")[0]["Plan"]
    conditions = plan["Plans"][0]["Join Filter"]
    assert conditions.index("<= 3") < conditions.index("hll_")
    assert plan["Total Cost"] < float(db.value("SHOW jit_above_cost"))
    assert db.value(query) == 199 + 198 + 197


def test_a_limit_spares_the_other_rows_their_estimates(db):
    db.execute(f"{SETS}; SET track_functions = 'all'; BEGIN")
    db.execute("SELECT hll_estimate(s) FROM sets ORDER BY k DESC LIMIT 3")
    assert db.value("SELECT calls FROM pg_stat_xact_user_functions WHERE funcname = 'hll_estimate'") == 3

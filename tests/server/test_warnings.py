"""A union that reads low gets one warning for each call in the query's text."""

import pytest
from helpers import PARALLEL

# 4-bit buckets that are all at the top of their range: what a union far too large for its parts becomes.
SATURATED = "('\\x484c080000000000'::bytea || decode(repeat('ff', 2048), 'hex'))"


@pytest.mark.parametrize(
    "query",
    [
        "SELECT hll_distinct_count(s) FROM t",
        "SELECT hll_combine(s, 12, 6) FROM t GROUP BY i % 3",
        "SELECT hll_distinct_count(s) OVER (ROWS 2 PRECEDING) FROM t",
        "SELECT hll_merge(s, s) FROM t",
        "SELECT hll_merge(s, s, 12) FROM t",
        f"{PARALLEL}; SET parallel_leader_participation = off; SELECT hll_distinct_count(s) FROM t",
    ],
)
def test_a_saturated_union_gets_one_warning(db, warnings, query):
    db.execute(f"CREATE TABLE t AS SELECT i, {SATURATED} s FROM generate_series(1, 10) i")
    db.execute(query)
    assert len(warnings) == 1 and "with 6 bits" in warnings[0]


def test_ordinary_unions_get_no_warning(db, warnings):
    db.execute(
        "CREATE TABLE t AS SELECT S(i * 10000, i * 10000 + 9999, 12, 4) s FROM generate_series(1, 100) i"
    )
    assert db.value("SELECT hll_distinct_count(s) FROM t") == pytest.approx(1_000_000, rel=0.05)
    db.execute(f"SELECT hll_distinct_count(hll_convert({SATURATED}, 12, 6))")
    assert warnings == []


def test_each_call_has_its_own_warning(db, warnings):
    db.execute(f"CREATE TABLE t AS SELECT S(1, 9) small, {SATURATED} s FROM generate_series(1, 5)")
    db.execute("SELECT hll_merge(small, s), hll_merge(s, small) FROM t")
    assert len(warnings) == 2

"""Parameters that are NULL, out of range, or not constant."""

import pytest
from helpers import INVALID_PARAMETER, refusal
from plans import BY_PARTITION

WITH_PRECISION = [
    "hll_create_synopsis(1, {})",
    "hll_create_synopsis(NULL, {}, 6)",
    "hll_approx_count_distinct('a', {})",
    "hll_combine(S(1, 9, 18), {})",
    "hll_combine(NULL, {}, 8) OVER (ROWS 1 PRECEDING)",
    "hll_distinct_count(hll_empty_synopsis(), {})",
    "hll_insert(NULL, 1, {})",
    "hll_convert(NULL, {})",
    "hll_merge(NULL, hll_empty_synopsis(), {})",
    "hll_bulk_build('{{}}'::int[], {})",
]
WITH_BITS = [
    "hll_create_synopsis(1, 12, {})",
    "hll_combine(NULL, 12, {})",
    "hll_insert(NULL, NULL, 12, {})",
    "hll_convert(S(1, 9), 12, {})",
    "hll_bulk_build(NULL::int[], 12, {})",
]
FAR_OFF = ["NULL", 268, 262, 65_548, -(2**31) + 1, 2**31 - 1]
RANGES = [
    *((call, range(-1, 21), range(4, 19), "precision") for call in WITH_PRECISION),
    *((call, range(-1, 10), [3, 4, 5, 6, 8], "bits per bucket") for call in WITH_BITS),
    ("hll_recordinality(1, {})", [0, 1, 2, 268, 65_536, 65_537], [2, 262, 268, 65_536], "k"),
    ("hll_pcsa(1, {})", [0, 8, 16, 24, 65_536, 131_072], [16, 65_536], "bitmaps"),
    ("hll_bounds(S(1, 9), {})", [0, 0.5, 1, 95, "'NaN'"], [0.5], "confidence"),
]


@pytest.mark.parametrize(("call", "tried", "valid", "name"), RANGES, ids=[case[0] for case in RANGES])
def test_only_values_in_range_work(db, call, tried, valid, name):
    for value in [*tried, *FAR_OFF]:
        query = "SELECT " + call.format(value)
        if value in valid:
            assert db.value(query) is not None
        else:
            assert refusal(db, INVALID_PARAMETER, query).startswith(name)


CHANGING = [
    "hll_create_synopsis(v, 12 + changed)",
    "hll_create_synopsis(NULL, 12 + changed)",
    "hll_create_synopsis(v, 12, 5 + changed)",
    "hll_combine(NULL, 12 + changed)",
    "hll_distinct_count(NULL, 12 + changed)",
    "hll_pcsa(v, 16 << changed)",
    "hll_recordinality(v, 16 + changed)",
]


@pytest.mark.parametrize("call", CHANGING)
def test_a_parameter_may_differ_only_between_groups(db, call):
    db.execute("""
        CREATE TABLE t (v int, changed int) PARTITION BY LIST (changed);
        CREATE TABLE t0 PARTITION OF t FOR VALUES IN (0);
        CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
        INSERT INTO t SELECT v, v / 5000 FROM generate_series(1, 9000) v;
        ANALYZE t""")
    assert len(db.rows(f"SELECT {call} FROM t GROUP BY changed")) == 2
    assert "must not change" in refusal(db, INVALID_PARAMETER, f"SELECT {call} FROM t")
    assert "must not change" in refusal(
        db, INVALID_PARAMETER, f"SELECT {call} OVER (ROWS 1 PRECEDING) FROM t"
    )
    # Here each partial state is consistent, and only the combine function sees the change.
    db.execute(BY_PARTITION)
    assert ("Partial" in db.plan(f"SELECT {call} FROM t")) == ("recordinality" not in call)
    assert "must not change" in refusal(db, INVALID_PARAMETER, f"SELECT {call} FROM t")


@pytest.mark.parametrize("later", ["NULL", "268"])
def test_a_bad_parameter_is_caught_on_a_later_row(db, later):
    query = f"""SELECT hll_create_synopsis(1, CASE WHEN v < 9 THEN 12 ELSE {later} END)
                FROM generate_series(1, 9) v"""
    assert refusal(db, INVALID_PARAMETER, query).startswith("precision")


def test_parameters_can_be_named(db):
    assert db.value("SELECT hll_insert(NULL, 1, bits_per_bucket => 4, precision_bits => 9) = S(1, 1, 9, 4)")

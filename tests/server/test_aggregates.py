"""The four HyperLogLog aggregates, with the cases that have gone wrong in similar products."""

from functools import partial

import pytest
from helpers import CRITEOS, EMPTY, INVALID_PARAMETER, OURS, PARALLEL, refusal
from plans import BY_PARTITION

OVER_VALUES = [
    "hll_create_synopsis(v)",
    "hll_create_synopsis(v, 14)",
    "hll_create_synopsis(v::text, 18, 4)",
    "hll_create_synopsis(v, 12, 3)",
    "hll_approx_count_distinct(v)",
    "hll_approx_count_distinct((v, g), 4)",
    "hll_pcsa(v, 256)",
]
OVER_SYNOPSES = [
    "hll_combine(hll_convert(s, 12))",
    "hll_combine(s, 10)",
    "hll_combine(s, 11, 5)",
    "hll_combine(s, 11, 3)",
    "hll_distinct_count(s)",
    "hll_distinct_count(s, 9)",
]


def combined(db, *synopses, call="hll_combine(s)"):
    return db.value(f"SELECT {call} FROM unnest(%s::bytea[]) s", list(synopses))


def test_the_documented_bytes(db):
    assert db.value("SELECT hll_create_synopsis(v) FROM unnest('{3,1,NULL,2,1}'::int[]) v") == OURS


@pytest.mark.parametrize(
    "rows", ["FILTER (WHERE false) FROM t", "FROM t WHERE false", "FROM t WHERE v IS NULL"]
)
def test_no_input_gives_zero_or_the_empty_synopsis(db, rows):
    db.execute("CREATE TABLE t AS VALUES (1, 1, S(1, 3)), (NULL, 1, NULL); ALTER TABLE t RENAME column1 TO v")
    db.execute("ALTER TABLE t RENAME column2 TO g; ALTER TABLE t RENAME column3 TO s")
    for call in [*OVER_VALUES, *OVER_SYNOPSES, "hll_recordinality(v, 16)"]:
        expected = EMPTY if "synopsis" in call or "combine" in call else 0
        assert db.value(f"SELECT {call.replace('(v, g)', 'v')} {rows}") == expected, call


def test_a_value_may_be_an_untyped_literal_or_parameter(db):
    db.execute("PREPARE counted AS SELECT hll_approx_count_distinct($1)")
    assert db.value("EXECUTE counted('x')") == 1
    assert db.value("SELECT hll_create_synopsis('x') = hll_create_synopsis('x'::text)")
    assert db.value("SELECT hll_approx_count_distinct(NULL)") == 0
    assert db.value("SELECT hll_approx_count_distinct(v) FROM (VALUES (NULL), ('')) t(v)") == 1


def test_the_empty_synopsis_changes_no_parameter(db):
    fine = db.value("SELECT S(1, 9000, 14, 4)")
    assert combined(db, EMPTY, fine) == combined(db, fine, None, EMPTY) == fine


def test_a_union_has_the_given_precision_and_the_widest_packing(db):
    coarse, fine, dense, wide = db.row(
        "SELECT S(1, 100, 12), S(1, 100, 14), S(1, 9000, 14, 6), S(1, 9000, 12, 8)"
    )
    at_12 = partial(combined, db, call="hll_combine(s, 12)")
    assert at_12(coarse, fine) == at_12(fine, coarse) == coarse
    assert at_12(dense, wide) == at_12(wide, dense) == wide
    assert combined(db, dense, call="hll_combine(s, 12, 8)") == wide
    assert "from precision 12 to 14" in refusal(db, INVALID_PARAMETER, "SELECT hll_combine(%s, 14)", coarse)


def test_criteos_sparse_form_needs_its_precision(db):
    assert "hll_combine(synopsis, 12)" in refusal(db, INVALID_PARAMETER, "SELECT hll_combine(%s)", CRITEOS)
    assert combined(db, CRITEOS, OURS, call="hll_distinct_count(s, 12)") == 3


def test_parts_merged_in_any_order_are_the_whole(db):
    db.execute(
        """CREATE TABLE parts AS SELECT i, S(i * i * i, (i + 2) * (i + 2) * (i + 2)) s
           FROM generate_series(1, 40) i"""
    )
    for order in ["i", "i DESC", "md5(i::text)"]:
        assert db.value(f"SELECT hll_combine(s ORDER BY {order}) = S(1, 42 * 42 * 42) FROM parts")


def test_one_state_serves_two_aggregates(db):
    query = "SELECT hll_create_synopsis(v), hll_approx_count_distinct(v) FROM generate_series(1, 3) v"
    assert db.row(query) == (OURS, 3)


def test_grouping_sets_keep_their_states_apart(db):
    db.execute("CREATE TABLE t AS SELECT v, v % 3 a, v % 7 b FROM generate_series(1, 20000) v")
    for hashing in ["on", "off"]:
        db.execute(f"SET enable_hashagg = {hashing}")
        rows = db.rows(
            "SELECT hll_create_synopsis(v), hll_bulk_build(array_agg(v)) FROM t GROUP BY CUBE (a, b)"
        )
        assert len(rows) == 32 and all(aggregated == built for aggregated, built in rows)


@pytest.mark.parametrize(
    "rows", ["", "WHERE abs(v - 7) < 1", "WHERE -v > 0", "WHERE v < 400", "GROUP BY g ORDER BY g"]
)
def test_a_parallel_plan_gives_the_serial_bytes(db, rows):
    db.execute("""
        CREATE TABLE t AS SELECT v, log(v)::int g, CASE WHEN v % 100 = 7 THEN S(v, v + v % 1300,
            12 + v % 3) END s
        FROM generate_series(1, 60000) v;
        ANALYZE t""")
    query = f"SELECT {', '.join(OVER_VALUES + OVER_SYNOPSES)} FROM t {rows}"
    serial = db.rows(query)
    db.execute(PARALLEL)
    for leader in ["on", "off"]:
        db.execute(f"SET parallel_leader_participation = {leader}")
        plan = db.plan(query, "ANALYZE")
        assert "Partial" in plan and "Workers Launched: 3" in plan
        assert db.rows(query) == serial


def test_partial_states_are_never_clipped(db):
    # In each partition alone the base is 0, so a 4-bit synopsis of it would clip the highest ranks.
    db.execute("""
        CREATE TABLE t (v int) PARTITION BY HASH (v);
        DO $$ BEGIN FOR i IN 0..39 LOOP
            EXECUTE format('CREATE TABLE t%s PARTITION OF t FOR VALUES WITH (MODULUS 40, REMAINDER %1$s)', i);
        END LOOP; END $$;
        INSERT INTO t SELECT generate_series(1, 600000);
        ANALYZE t""")
    db.execute(BY_PARTITION)
    query = "SELECT hll_create_synopsis(v, 12, 4) FROM t"
    assert "Partial" in db.plan(query)
    assert db.value(query) == db.value("SELECT S(1, 600000, 12, 4)")


def test_partial_states_of_two_hashes_are_not_combined(db):
    db.execute("""
        CREATE TABLE t (v int, s bytea) PARTITION BY RANGE (v);
        CREATE TABLE theirs PARTITION OF t FOR VALUES FROM (1) TO (2000);
        CREATE TABLE ours PARTITION OF t DEFAULT;
        INSERT INTO t
            SELECT v, CASE WHEN v < 2000 THEN hll_insert(NULL, hll_murmur3(v)) ELSE hll_insert(NULL, v) END
            FROM generate_series(1, 4000) v;
        ANALYZE t""")
    db.execute(BY_PARTITION)
    assert "Partial" in db.plan("SELECT hll_combine(s) FROM t")
    assert "hll_murmur3(value)" in refusal(db, INVALID_PARAMETER, "SELECT hll_combine(s) FROM t")


def test_no_bump_where_other_estimators_switch(db):
    query = """
        SELECT avg(error), sqrt(avg(error ^ 2)) FROM (
            SELECT hll_approx_count_distinct(hll_hash(v, seed), 8) / %s::float8 - 1
            FROM generate_series(1, 300) seed, generate_series(1, %s) v GROUP BY seed) trials(error)"""
    for count in [64, 128, 256, 512, 640, 768, 1024, 1280, 1536]:
        bias, error = db.row(query, count, count)
        assert abs(bias) < 0.012 and error < 1.1 * 1.04 / 16, count

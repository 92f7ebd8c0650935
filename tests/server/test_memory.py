"""State stays where work_mem can see it, and nothing accumulates."""

import re

import pytest
from helpers import CANCELLED, assert_survives_limits, memory_samples, refusal


@pytest.mark.parametrize("analyzed", [True, False], ids=["estimated well", "estimated at 200"])
@pytest.mark.parametrize(
    "call", ["hll_approx_count_distinct(v)", "hll_approx_count_distinct(v, 18)", "hll_pcsa(v, 65536)"]
)
def test_a_million_small_groups(db, call, analyzed):
    db.execute("""CREATE UNLOGGED TABLE t WITH (autovacuum_enabled = off) AS
                  SELECT v, v % 1000000 g FROM generate_series(1, 3000000) v;
                  SET work_mem = '4MB'; SET enable_sort = off; SET hll_ext.enable_batch = off""")
    if analyzed:
        db.execute("ANALYZE t")
    query = f"SELECT count(*), avg(n) FROM (SELECT {call} n FROM t GROUP BY g) groups"
    assert (re.search(r"HashAggregate.* rows=(\d+)", db.plan(query))[1] == "200") != analyzed
    with memory_samples(db) as samples:
        assert db.row(query) == (1_000_000, pytest.approx(3, abs=0.001))
    assert max(samples) < 60


def test_small_groups_are_exact_and_within_work_mem(db):
    db.execute("SET work_mem = '32MB'; SET hash_mem_multiplier = 1; SET enable_sort = off")
    db.execute("SET hll_ext.enable_batch = off")
    query = "SELECT hll_approx_count_distinct(v) n FROM generate_series(1, 300000) v GROUP BY v % 100000"
    assert int(re.search(r"Memory Usage: (\d+)kB", db.plan(query, "ANALYZE"))[1]) < 32 * 1024
    assert db.rows(f"SELECT n, count(*) FROM ({query}) groups GROUP BY n") == [(3, 100_000)]


def test_merging_takes_constant_memory_and_can_be_cancelled(db):
    db.execute("CREATE TABLE t AS SELECT S(i * 9000, i * 9000 + 8999) s FROM generate_series(0, 199) i")
    query = "SELECT hll_distinct_count(s) FROM t, generate_series(1, {})"
    expected = db.value("SELECT hll_distinct_count(s) FROM t")
    with memory_samples(db) as samples:
        assert db.value(query.format(1000)) == expected
    assert max(samples) - samples[0] < 5
    db.execute("SET statement_timeout = '200ms'")
    refusal(db, CANCELLED, query.format("30000) a, generate_series(1, 30000"))


def test_memory_is_flat_over_a_million_calls(db):
    db.execute("""
        CREATE TYPE mood AS ENUM ('ok');
        CREATE TABLE t AS SELECT S(1, n, 6) s, 'ok'::mood m, '{"a": [1]}'::jsonb j
            FROM unnest('{3,10,900,0}'::int[]) n""")
    query = """
        SELECT count(ROW(
            hll_estimate(s), hll_estimate(s, 'hllpp'), hll_bounds(s), hll_merge(s, s), hll_convert(s, 5),
            hll_insert(hll_forget_type(s), (i, m, j, ARRAY[m])), hll_to_criteo(s), hll_info(s),
            hll_buckets(s), hll_is_valid(s), hll_jaccard(s, s), hll_hash(t, i), hll_bulk_build(ARRAY[i])))
        FROM t, generate_series(1, %s) i, generate_series(1, 500) repeat"""
    db.execute(query, [5])
    with memory_samples(db) as samples:
        assert db.value(query, 500) == 1_000_000
    assert max(samples) - samples[0] < 2


def test_memory_is_flat_over_many_queries_and_errors(db):
    loop = """DO $$ BEGIN FOR i IN 1..{} LOOP
        PERFORM hll_create_synopsis((v, ARRAY[(v, 'a'::text)])) FROM generate_series(1, 2) v;
        BEGIN PERFORM hll_merge(hll_insert(NULL, i), 'damaged'); EXCEPTION WHEN data_exception THEN END;
        COMMIT;
    END LOOP; END $$"""
    db.execute(loop.format(500))
    with memory_samples(db) as samples:
        db.execute(loop.format(20_000))
    assert max(samples) - samples[0] < 2


@pytest.mark.parametrize(
    "call",
    [
        "hll_approx_count_distinct(v)",
        "hll_create_synopsis((v, v))",
        "hll_pcsa(v, 1024)",
        "hll_recordinality(v, 64)",
    ],
)
def test_filling_memory_with_small_groups_is_an_error(server, db, call):
    db.execute("CREATE UNLOGGED TABLE t AS SELECT generate_series(1, 1500000) v")
    warm_up = f"SET work_mem = '1GB'; SET enable_sort = off; SELECT {call} FROM generate_series(1, 9) v"
    query = f"SELECT count(n) FROM (SELECT {call} n FROM t GROUP BY v % 30000) groups"
    assert_survives_limits(server, db, warm_up, query, range(6000, 24000, 1500))


def test_wide_rows_that_fill_memory_are_an_error(server, db):
    db.execute(f"""
        CREATE TABLE wide ({", ".join(f"c{i} int" for i in range(1600))}); INSERT INTO wide DEFAULT VALUES;
        CREATE TABLE nest AS SELECT {", ".join(f"wide AS c{i}" for i in range(40))} FROM wide""")
    warm_up = "SELECT hll_estimate(NULL), nest::text FROM nest"
    assert_survives_limits(server, db, warm_up, "SELECT hll_hash(nest, 0) FROM nest", range(0, 5000, 500))

"""Queries that the generator doesn't make: the batched scan does no more work than the ordinary plan."""

import pytest
from helpers import memory_samples
from scan_helpers import (
    EVENTS,
    FORCED,
    IN_WORKERS,
    H,
    analyzed,
    batch_nodes,
    batched,
    explained,
    is_batched,
    nodes_in,
    ordinary,
)


@pytest.fixture
def events(db):
    db.execute(f"""{EVENTS}; CREATE TABLE side (id int PRIMARY KEY, k int, name text);
        INSERT INTO side SELECT v, nullif(v % 4, 0), 'n' || v % 3 FROM generate_series(0, 7) v;
        ANALYZE side""")
    return db


def growth_in_megabytes(server, db, query):
    with server.connect(db.info.dbname) as fresh:
        fresh.plan(query)
        with memory_samples(fresh) as samples:
            fresh.execute(query)
    return max(samples) - samples[0]


def test_a_volatile_subquery_in_a_filter_runs_once_for_each_row(events):
    events.execute("CREATE SEQUENCE ticks")
    query = f"""SELECT count(v + 1) FILTER (WHERE (SELECT nextval('ticks') % 2 = 0 WHERE v > 0)), {H}(g)
                FROM events"""
    assert events.rows(query) == [(10_000, 10)]
    assert events.value("SELECT currval('ticks')") == 20_000


def test_a_hashed_subquery_in_a_filter_is_built_once_for_each_rescan(events):
    """Where two copies share its plan, older releases of PostgreSQL refresh only the first."""
    query = f"""SELECT i, total FROM generate_series(1, 3) i, LATERAL (
        SELECT sum(g + 1) FILTER (WHERE g IN (SELECT id FROM side WHERE k = i)) total, {H}(v) n FROM events
        ) sums WHERE n > 0"""
    assert sorted(events.rows(query)) == [(1, 16_000), (2, 20_000), (3, 24_000)]
    reads = [node for node in nodes_in(explained(events, query)) if node.get("Relation Name") == "side"]
    assert [node["Actual Loops"] for node in reads] == [3]


@pytest.mark.parametrize(
    "call",
    [
        f"{H}(CASE noisy(id) WHEN 5 THEN 1 WHEN 6 THEN 2 WHEN 7 THEN 3 END)",
        f"{H}(nullif(nullif(nullif(noisy(id), 5), 6), 7))",
        f"{H}(id + 1) FILTER (WHERE noisy(id) > 3)",
    ],
    ids=["case", "nullif", "filter"],
)
def test_a_function_is_called_once_for_each_row(events, warnings, call):
    events.execute(f"""{FORCED}; CREATE FUNCTION noisy(v int) RETURNS int LANGUAGE plpgsql STABLE
                       AS $$BEGIN RAISE WARNING 'called'; RETURN v; END$$""")
    query = f"SELECT {call} FROM side"
    batched(events, query)
    warnings.clear()
    events.execute(query)
    assert len(warnings) == 8


def test_a_join_with_no_left_rows_leaves_its_right_side_unread(events):
    query = f"SELECT {H}(v) FROM events JOIN side ON g = 10 / id WHERE v + 0 < 0"
    assert batched(events, query) == [(0,)]


@pytest.mark.parametrize(
    "condition", ["g = k AND v = 10 / id", "nullif(g, 0) = id AND 10 / g = k"], ids=["right", "left"]
)
def test_a_joins_later_keys_are_not_computed_after_a_null(events, condition):
    assert batched(events, f"SELECT {H}(g) FROM events JOIN side ON {condition}") != [(0,)]


def test_a_join_in_a_union_keeps_its_table_between_rescans(events):
    events.execute(f"{FORCED}; CREATE INDEX ON events (v)")
    query = f"""SELECT (SELECT {H}(name) FROM (
        SELECT name FROM events LEFT JOIN side ON id = g WHERE v < 100 * i UNION ALL SELECT 'other') names)
        FROM generate_series(1, 20) i"""
    assert batched(events, query) == [(4,)] * 20
    node = analyzed(events, query)
    (read,) = [below for below in nodes_in(node) if below.get("Relation Name") == "side"]
    assert node["Native Joins"] and read["Actual Loops"] <= 2


def test_an_index_scan_marks_dead_entries_for_the_next(db):
    db.execute("""CREATE TABLE t WITH (autovacuum_enabled = off) AS
                  SELECT v, v * 7919 % 20000 k FROM generate_series(1, 20000) v;
                  CREATE INDEX ON t (k); ANALYZE t""")
    db.execute("DELETE FROM t WHERE v > 10")
    db.execute(f"{FORCED}; SET enable_seqscan = off; SET enable_bitmapscan = off")
    query = f"SELECT {H}(v) FROM t WHERE k >= 0"
    assert analyzed(db, query)["Native Scans"] == ["Index Scan"]
    assert explained(db, query, "ANALYZE, BUFFERS")["Shared Hit Blocks"] < 200


def test_a_few_groups_of_unrelated_sets_need_no_file(db):
    """There are 250 groups, but nearly one for each row by all the keys together."""
    db.execute("""CREATE TABLE t AS SELECT v, v % 101 a, v % 97 b, v % 52 c FROM generate_series(1, 200000) v;
                  ANALYZE t""")
    query = f"SELECT {H}(v), sum(v::numeric) FROM t GROUP BY GROUPING SETS (a, b, c)"
    assert sum(node["Disk Usage"] for node in batch_nodes(explained(db, query))) == 0


def test_groups_of_more_rows_than_expected_stay_within_memory(server, db):
    db.execute("""CREATE FUNCTION numbers() RETURNS SETOF int LANGUAGE plpgsql STABLE
                  AS 'BEGIN RETURN QUERY SELECT generate_series(1, 600000); END'""")
    calls = ", ".join(f"{H}(v + {shift})" for shift in range(6))
    # The function's own rows take another work_mem.
    assert growth_in_megabytes(server, db, f"SELECT {calls} FROM numbers() v GROUP BY v % 1500") <= 20


def test_sides_that_fit_only_one_at_a_time_stay_within_memory(server, db):
    db.execute("""CREATE TABLE t AS SELECT generate_series(1, 100000) v;
        CREATE TABLE side AS SELECT v id, repeat(md5(v::text), 4) AS name FROM generate_series(1, 46000) v;
        ANALYZE t, side""")
    calls = ", ".join(f"{H}(s{n}.name)" for n in range(4))
    joins = " ".join(f"LEFT JOIN side s{n} ON s{n}.id = v + {n}" for n in range(4))
    query = f"SELECT {calls} FROM t {joins}"
    assert is_batched(db, query)
    assert growth_in_megabytes(server, db, query) <= 16


def test_many_expressions_of_long_text_stay_within_memory(server, db):
    db.execute("""CREATE TABLE t AS SELECT repeat(md5(v::text), 20) long FROM generate_series(1, 600) v;
                  ANALYZE t""")
    calls = ", ".join(f"{H}(lower(long || {n}))" for n in range(120))
    db.execute(f"ALTER DATABASE {db.info.dbname} SET hll_ext.force_batch = on")
    assert growth_in_megabytes(server, db, f"SELECT {calls} FROM t") <= 16


@pytest.mark.parametrize("settings", [FORCED, f"{FORCED}; {IN_WORKERS}"], ids=["serial", "parallel"])
def test_placeholders_lateral_references_and_unique_sides(events, settings):
    events.execute(settings)
    for query in [
        f"""SELECT filled, {H}(v), count(one) FROM events
            LEFT JOIN (SELECT id, 1 one, coalesce(k, 9) filled FROM side) s ON id = g
            GROUP BY ROLLUP (filled)""",
        f"""SELECT either, {H}(v) FROM events
            LEFT JOIN LATERAL (SELECT id, coalesce(k, g) either FROM side) s ON id = g
            WHERE v < 500 GROUP BY either""",
        f"""SELECT {H}(v), count(*) FROM events, side
            WHERE (v, id) IN (SELECT v, g FROM events WHERE v < 30)""",
        f"""SELECT b.name, {H}(v), count(*) FROM events
            LEFT JOIN (side a LEFT JOIN side b ON b.id = a.k) ON a.id = g WHERE b.k IS NULL GROUP BY 1""",
        f"""SELECT g, (SELECT count(*) FROM side WHERE id < {H}(word) + grouping(g)) FROM events
            GROUP BY ROLLUP (g)""",
    ]:
        assert batched(events, query)


def test_partitionwise_joins_with_subtotals(events):
    for name, rows in [("facts", "v, g FROM events"), ("names", "k, id FROM side")]:
        events.execute(f"""CREATE TABLE {name} (v int, g int) PARTITION BY LIST (g);
            CREATE TABLE {name}_low PARTITION OF {name} FOR VALUES IN (0, 1, 2);
            CREATE TABLE {name}_high PARTITION OF {name} DEFAULT;
            INSERT INTO {name} SELECT {rows}; ANALYZE {name}""")
    query = f"SELECT names.v + 1, {H}(facts.v + g) FROM facts LEFT JOIN names USING (g) GROUP BY ROLLUP (1)"
    expected = ordinary(events, query)
    events.execute(f"{FORCED}; SET enable_partitionwise_join = on")
    assert batched(events, query) == expected


def test_expanded_arrays_as_keys_that_spill(events):
    events.execute(f"""{FORCED}; SET work_mem = '64kB';
        CREATE FUNCTION pair(v int) RETURNS int[] LANGUAGE plpgsql IMMUTABLE
        AS 'DECLARE items int[] := ARRAY[1]; BEGIN items[2] := v % 900; RETURN items; END'""")
    query = f"SELECT pair(v), array_append(pair(v), 1), {H}(pair(g)) FROM events WHERE v < 2000 GROUP BY 1, 2"
    assert len(batched(events, query)) == 900
    assert analyzed(events, query)["Disk Usage"] > 0


@pytest.mark.parametrize("aggregate", ["hll_create_synopsis(x, 8, 3)", "hll_create_synopsis(x::text, 8, 6)"])
def test_a_group_that_spills_with_nulls_alone_keeps_its_parameters(db, aggregate):
    db.execute("""CREATE TABLE late AS
        SELECT CASE WHEN v < 30000 THEN v % 100 ELSE v % 5000 END g,
            CASE WHEN v > 50000 OR v % 10 > 0 THEN v END x
        FROM generate_series(1, 60000) v;
        ANALYZE late""")
    query = f"SELECT g, {aggregate} FROM late GROUP BY g"
    expected = ordinary(db, query)
    db.execute(f"{FORCED}; SET work_mem = '64kB'")
    assert batched(db, query) == expected
    assert analyzed(db, query)["Disk Usage"] > 0

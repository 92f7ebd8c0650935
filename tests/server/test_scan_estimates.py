"""The batched scan's costs and guesses must not make a query slower than it is without it."""

import pytest
from scan_helpers import FORCED, H, batch_nodes, batched, explained, is_batched, nodes_in

JOINS = ("Hash Join", "Merge Join", "Nested Loop")


@pytest.fixture
def events(db):
    db.execute("""CREATE TABLE events AS SELECT timestamptz '2024-01-01' + i * interval '10 min' ts,
        i % 5000 u, jsonb_build_object('device', i % 3) props FROM generate_series(1, 52560) i;
        ANALYZE events""")
    return db


def with_and_without(db, query):
    plans = []
    for setting in ["on", "off"]:
        db.execute(f"SET hll_ext.enable_batch = {setting}")
        plans.append(explained(db, query, "COSTS"))
    db.execute("RESET hll_ext.enable_batch")
    return plans


@pytest.mark.parametrize("settings", ["RESET ALL", FORCED], ids=["chosen", "forced"])
def test_a_week_on_week_query_keeps_its_estimates_and_its_join(events, settings):
    events.execute(settings)
    query = f"""WITH h AS (SELECT date_trunc('hour', ts) t, {H}(u) n FROM events GROUP BY 1)
        SELECT a.t, a.n - b.n FROM h a JOIN h b ON b.t = a.t - interval '7 days'
        WHERE a.t BETWEEN '2024-02-01' AND '2024-12-31' AND b.t BETWEEN '2024-01-01' AND '2024-12-31'"""
    plan, ordinary = with_and_without(events, query)

    def outline(top):
        kept = [node for node in nodes_in(top) if node["Node Type"] in (*JOINS, "CTE Scan")]
        return [(node["Node Type"], node["Plan Rows"]) for node in kept]

    assert batch_nodes(plan) and outline(plan) == outline(ordinary)
    assert outline(plan)[0][0] != "Nested Loop"
    assert len(batched(events, query)) > 8000


def test_it_reports_the_rows_that_the_ordinary_plan_would(events):
    events.execute(FORCED)
    for rest in [
        "",
        "GROUP BY u",
        "GROUP BY ts::date, u % 7",
        "GROUP BY date_trunc('month', ts)",
        "GROUP BY props ->> 'device'",
        "WHERE u < 100 GROUP BY u HAVING count(*) > 3",
        "GROUP BY ROLLUP (ts::date, u)",
    ]:
        plan, ordinary = with_and_without(events, f"SELECT {H}(u) FROM events {rest}")
        assert batch_nodes(plan) and plan["Plan Rows"] == ordinary["Plan Rows"], rest


def test_it_is_chosen_where_the_groups_are_unknown_or_many(events):
    for key in [
        "ts::date",
        "date_trunc('month', ts), u % 3",
        "(ts AT TIME ZONE 'UTC')::date",
        "extract(hour FROM ts)",
        "props ->> 'device'",
        "ts::time",
        "ts::date, u % 200",
    ]:
        assert is_batched(
            events, f"SELECT hll_create_synopsis(u) FROM events GROUP BY {key} ORDER BY {key}"
        ), key


def test_it_is_left_out_where_the_rows_come_sorted_into_tiny_groups(events):
    events.execute("CREATE INDEX ON events ((ts AT TIME ZONE 'UTC')); ANALYZE events")
    plan = events.plan(f"SELECT ts AT TIME ZONE 'UTC', {H}(u) FROM events GROUP BY 1 ORDER BY 1")
    assert "HllBatch" not in plan and "Index Scan" in plan


def test_it_is_left_out_where_few_rows_are_read(events):
    events.execute("CREATE TABLE few AS TABLE events LIMIT 20; CREATE INDEX ON events (ts); ANALYZE few")
    assert not is_batched(events, f"SELECT {H}(u) FROM few")
    assert not is_batched(events, f"SELECT {H}(u) FROM events WHERE ts < '2024-01-02'")
    assert not is_batched(events, f"SELECT ts, {H}(u) FROM events GROUP BY 1 ORDER BY 1 LIMIT 5")


def test_far_more_groups_than_expected(db):
    rows = "SELECT v % {} g, v::bigint, v / 8.0 price FROM generate_series(1, 60000) v"
    db.execute(f"""CREATE TABLE t WITH (autovacuum_enabled = off) AS {rows.format(1)}; ANALYZE t;
                   TRUNCATE t; INSERT INTO t {rows.format(30000)}; SET work_mem = '1MB'""")
    groups = f"SELECT {H}(v) n, sum(v) total, avg(price) mean FROM t GROUP BY g"
    query = f"SELECT count(*), sum(n), sum(total), 16 * sum(mean) FROM ({groups}) groups"
    assert batched(db, query) == [(30000, 60000, 30000 * 60001, 30000 * 60001)]


def test_a_long_list_and_many_filters_over_partitions_and_rescans(db):
    db.execute(f"{FORCED}; CREATE TABLE t (v int, word text) PARTITION BY HASH (v)")
    for part in range(20):
        db.execute(f"CREATE TABLE t{part} PARTITION OF t FOR VALUES WITH (MODULUS 20, REMAINDER {part})")
    db.execute("INSERT INTO t SELECT v, 'w' || v FROM generate_series(1, 200) v")
    listed = ", ".join(f"'w{number}'" for number in range(2, 4001, 2))
    filters = " + ".join(f"{H}(v) FILTER (WHERE v % 10 = {n} OR word = 'none')" for n in range(10))
    inner = f"SELECT {filters} FROM t WHERE word IN ({listed}) AND v <= i"
    query = f"SELECT i, ({inner}) FROM generate_series(50, 200, 75) i"
    assert batched(db, query) == [(125, 62), (200, 100), (50, 25)]

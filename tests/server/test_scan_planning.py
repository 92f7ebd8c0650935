"""When the batched scan is chosen, and what EXPLAIN says of it."""

import pytest
from helpers import compiled
from scan_helpers import EVENTS, FORCED, IN_WORKERS, analyzed, batched, is_batched, ordinary

COUNT = "SELECT hll_approx_count_distinct(v) FROM events"


@pytest.fixture
def events(db):
    db.execute(EVENTS)
    return db


@pytest.mark.parametrize(
    "call",
    ["hll_create_synopsis(v)", "hll_create_synopsis(v, 9, 4)", "hll_approx_count_distinct(word, 14)",
     "hll_combine(s)", "hll_combine(s, 12, 3)", "hll_distinct_count(s, 8)"],
)  # fmt: skip
def test_a_connections_first_query_gets_it(server, events, call):
    events.execute("ALTER TABLE events ADD s bytea")
    with server.connect(events.info.dbname) as fresh:
        assert is_batched(fresh, f"SELECT {call} FROM events")


def test_any_user_can_switch_it_off(server, events):
    events.execute("CREATE ROLE switcher LOGIN; GRANT SELECT ON events TO switcher")
    with server.connect(events.info.dbname, "switcher") as user:
        user.execute("SET hll_ext.enable_batch = off")
        assert not is_batched(user, COUNT)
        user.execute("RESET hll_ext.enable_batch")
        assert is_batched(user, COUNT)


def test_it_runs_under_statements_that_write(events):
    rollup = "SELECT g, hll_create_synopsis(v) s FROM events GROUP BY g"
    for statement in ["CREATE TABLE kept AS", "INSERT INTO kept", "CREATE MATERIALIZED VIEW viewed AS"]:
        assert is_batched(events, f"{statement} {rollup}")
        events.execute(f"{statement} {rollup}")
    expected = ordinary(events, rollup)
    assert sorted(events.rows("TABLE kept")) == sorted(2 * expected)

    plans = []
    events.add_notice_handler(lambda notice: plans.append(notice.message_primary))
    events.execute("""LOAD 'auto_explain'; SET auto_explain.log_min_duration = 0;
        SET auto_explain.log_level = notice;
                      SET auto_explain.log_nested_statements = on; REFRESH MATERIALIZED VIEW viewed""")
    assert any("HllBatch" in plan for plan in plans)
    assert sorted(events.rows("TABLE viewed")) == expected


@pytest.fixture
def reasons(events):
    """Why the planner says that it left the node out."""
    seen, start = [], "hll_ext: no batched scan:"

    def keep(notice):
        if notice.message_primary.startswith(start):
            seen.append((notice.severity, notice.message_primary.removeprefix(start).strip()))

    events.add_notice_handler(keep)
    events.execute("SET client_min_messages = debug1")
    return seen


def test_what_it_cannot_do_keeps_the_ordinary_plan_and_says_why(events, reasons):
    events.execute(f"{FORCED}; CREATE AGGREGATE own(int) (SFUNC = int4pl, STYPE = int, COMBINEFUNC = int4pl)")
    beside = "SELECT hll_approx_count_distinct(v), {} FROM events"
    causes = [
        [
            f"{COUNT} WHERE random() < 2",
            f"{COUNT} JOIN pg_am ON amname = word AND random() < 2",
            "SELECT hll_approx_count_distinct(random()) FROM events",
            "SELECT hll_approx_count_distinct(v) FILTER (WHERE random() < 2) FROM events",
        ],
        [COUNT.replace("(v)", "(DISTINCT v)"), COUNT.replace("(v)", "(v ORDER BY g)")],
        # These could give another result in another order.
        [
            beside.format(call)
            for call in ["max(v::numeric)", "array_agg(v)", "string_agg(word, '')", "own(v)"]
        ],
        [f"{COUNT} GROUP BY g::bit(4)"],
        [beside.format("generate_series(1, 2)")],
        [f"{COUNT} GROUP BY {', '.join(f'v + {number}' for number in range(64))}"],
        [f"{COUNT} GROUP BY ROLLUP (g, 'all'::text)"],
    ]
    told = []
    for queries in causes:
        for query in queries:
            reasons.clear()
            assert not is_batched(events, query), query
            assert [severity for severity, reason in reasons if reason] == ["DEBUG"], query
        told.append(reasons[0])
    assert len(set(told)) == len(causes)


def test_a_reason_is_given_only_where_our_aggregate_misses_the_node(events, reasons):
    assert is_batched(events, COUNT) and not is_batched(events, "SELECT count(*) FROM events")
    assert reasons == []
    events.execute("CREATE TABLE few AS TABLE events LIMIT 20; ANALYZE few")
    assert not is_batched(events, COUNT.replace("events", "few"))
    assert len(reasons) == 1
    events.execute(FORCED)
    assert not is_batched(events, "SELECT hll_pcsa(v, 64) FROM events")


def test_it_respects_enable_hashagg(events):
    events.execute(f"{FORCED}; SET enable_hashagg = off")
    assert is_batched(events, COUNT) and not is_batched(events, f"{COUNT} GROUP BY g")


def test_aggregates_are_known_by_their_code_and_not_their_names(events):
    events.execute(f"""{FORCED}; CREATE SCHEMA other;
        CREATE FUNCTION other.hll_ext_add_value(int, int) RETURNS int LANGUAGE sql
            AS 'SELECT greatest($1, $2)';
        CREATE AGGREGATE other.hll_create_synopsis(int) (
            SFUNC = other.hll_ext_add_value, STYPE = int, COMBINEFUNC = other.hll_ext_add_value);
        CREATE AGGREGATE other.sum(int) (SFUNC = int4larger, STYPE = int, COMBINEFUNC = int4larger);
        ALTER AGGREGATE hll_approx_count_distinct(anycompatible) RENAME TO renamed""")
    assert not is_batched(events, "SELECT other.hll_create_synopsis(v) FROM events")
    assert not is_batched(events, "SELECT renamed(g), other.sum(v) FROM events")
    assert batched(events, "SELECT renamed(g) FROM events") == [(10,)]


def test_another_extensions_hook_still_runs(server, events):
    library = compiled(server, "server/other_hook.c")
    for loads in [f"LOAD '{library}'", f"LOAD 'hll_ext'; LOAD '{library}'"]:
        with server.connect(events.info.dbname) as fresh:
            notices = []
            fresh.add_notice_handler(lambda notice, seen=notices: seen.append(notice.message_primary))
            fresh.execute(loads)
            assert is_batched(fresh, COUNT) and notices == ["the other hook ran"]


@pytest.mark.parametrize(
    "condition",
    ["v > 5::bigint", "5 <> g", "g BETWEEN 1 AND 2", "g IN (1, 2)", "word NOT IN ('a', 'b')", "word = 'w1'",
     "word < 'x'", "word IS NULL", "g = (SELECT 1)", "key = md5('a')::uuid", "NOT flag", "flag",
     "ts > now() - interval '7 days'", "ts >= current_date", "ts::date = '2026-01-01'", "day > now()",
     "date_trunc('month', ts) IN ('2026-01-01', '2026-02-01')"],
)  # fmt: skip
def test_common_filters_are_native(db, condition):
    db.execute(f"""{FORCED};
        CREATE TABLE events (v int, g int, word varchar, key uuid, flag boolean, ts timestamptz, day date)""")
    node = analyzed(db, f"{COUNT} WHERE {condition}")
    assert node["Native Filters"] and "Other Filters" not in node


def test_explain_analyze_gives_true_counts(events):
    conditions = "g < 5 AND (v < 0 OR word = 'w0') AND ARRAY[g] <> '{0}'"
    node = analyzed(events, f"{COUNT} WHERE {conditions} GROUP BY g HAVING min(v) > 3")
    (scan,) = node["Plans"]
    passed = events.value(f"SELECT count(*) FROM events WHERE {conditions}")
    assert (node["Actual Rows"], node["Rows Removed by Filter"], node["Disk Usage"]) == (3, 1, 0)
    assert (scan["Actual Rows"], scan["Rows Removed by Filter"]) == (passed, 20000 - passed)
    assert (len(node["Group Key"]), node["Native Scans"]) == (1, ["Seq Scan"]) and "min(" in node["Filter"]
    assert [" OR " in condition for condition in node["Native Filters"]] == [False, True]
    assert ["ARRAY" in condition for condition in node["Other Filters"]] == [True]
    assert not {"Native Joins", "Other Plans", "Other Expressions", "Other Aggregates"} & node.keys()
    assert 10 <= node["Peak Memory Usage"] <= 1024


def test_explain_analyze_counts_partitions_and_workers(events):
    events.execute(f"""{FORCED}; CREATE TABLE child () INHERITS (events);
                       INSERT INTO child SELECT * FROM events WHERE v <= 5000; SET work_mem = '64kB'""")
    query = f"{COUNT} WHERE g < 5 GROUP BY v"
    node = analyzed(events, query)
    (append,) = node["Plans"]
    assert [plan["Actual Rows"] for plan in [append, *append["Plans"]]] == [12500, 10000, 2500]
    assert all("g < 5" in condition for condition in node["Native Filters"]) and node["Disk Usage"] > 0

    events.execute(IN_WORKERS)
    node = analyzed(events, query)
    assert node["Parallel Aware"] and node["Peak Memory Usage"] > 0
    assert node["Plans"][0]["Actual Rows"] * node["Actual Loops"] == pytest.approx(12500, abs=3)


def test_the_tables_statistics_count_every_row(events):
    read = "SELECT seq_scan, seq_tup_read FROM pg_stat_xact_user_tables WHERE relname = 'events'"
    with events.transaction():
        before = events.row(read)
        assert is_batched(events, COUNT) and events.value(COUNT)
        assert events.row(read) == (before[0] + 1, before[1] + 20000)

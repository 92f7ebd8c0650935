"""Index scans, bitmap scans, unions and other plans below the batched scan."""

import pytest
from scan_helpers import EVENTS, FORCED, H, analyzed, batched, nodes_in, serial_and_parallel, sqlstate

SERIALIZATION_FAILURE = "40001"
ONLY = {
    "Index Scan": "SET enable_seqscan = off; SET enable_bitmapscan = off",
    "Bitmap Heap Scan": "SET enable_seqscan = off; SET enable_indexscan = off",
}


@serial_and_parallel
def events(db, request):
    db.execute(f"{EVENTS}; {request.param}")
    return db


def through(db, scan, query):
    """As `batched`, and the node must read the table by this scan."""
    db.execute(ONLY[scan])
    rows = batched(db, query)
    assert analyzed(db, query)["Native Scans"] == [scan]
    return rows


def test_the_pages_of_a_brin_index_are_rechecked(events):
    events.execute("CREATE INDEX ON events USING brin (v) WITH (pages_per_range = 4)")
    query = f"SELECT count(*), {H}(v) FROM events WHERE v BETWEEN 5001 AND 5100 AND g < 5"
    assert through(events, "Bitmap Heap Scan", query) == [(50, 50)]


def test_a_bitmap_that_outgrows_work_mem_is_rechecked(db):
    db.execute(f"""{FORCED}; SET work_mem = '64kB';
        CREATE TABLE t (v int, g int, pad char(200)) WITH (fillfactor = 10);
        INSERT INTO t SELECT v, v % 3, '' FROM generate_series(1, 6000) v;
        CREATE INDEX ON t (g); ANALYZE t""")
    query = f"SELECT count(*), {H}(v % 3) FROM t WHERE g = 1"
    db.execute(f"{ONLY['Bitmap Heap Scan']}; SET hll_ext.enable_batch = off")
    assert "lossy" in db.plan(query, "ANALYZE")
    db.execute("RESET hll_ext.enable_batch")
    assert through(db, "Bitmap Heap Scan", query) == [(2000, 1)]


@pytest.mark.parametrize("scan", ONLY)
def test_an_index_that_only_narrows_the_search_is_rechecked(db, scan):
    # A polygon's index entry is its bounding box, and this point is in the box of every triangle.
    db.execute(f"""{FORCED}; CREATE TABLE t AS SELECT v, CASE v % 2 WHEN 0 THEN polygon '(0,0),(9,0),(0,9)'
        ELSE '(9,9),(9,0),(0,9)' END shape FROM generate_series(1, 200) v;
        CREATE INDEX ON t USING gist (shape)""")
    assert through(db, scan, f"SELECT {H}(v) FROM t WHERE shape @> polygon '(1,1)'") == [(100,)]


@pytest.mark.parametrize("scan", ONLY)
def test_a_snapshot_sees_its_own_version_in_a_hot_chain(server, db, scan):
    db.execute(f"""{FORCED}; CREATE TABLE t (v int PRIMARY KEY, n int) WITH (fillfactor = 20);
                   INSERT INTO t SELECT v, 0 FROM generate_series(1, 300) v; UPDATE t SET n = 1""")
    query = f"SELECT count(*), sum(n), {H}(v) FROM t WHERE v > 100"
    with server.connect(db.info.dbname) as other:
        db.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        assert through(db, scan, query) == [(200, 200, 200)]
        with other.transaction():
            other.execute("UPDATE t SET n = 2; DELETE FROM t WHERE v > 250")
            assert other.value("SELECT pg_stat_get_xact_tuples_hot_updated('t'::regclass)") == 300
        other.execute("BEGIN; UPDATE t SET n = 99; ROLLBACK")
        assert through(db, scan, query) == [(200, 200, 200)]
        db.execute("COMMIT")
    assert through(db, scan, query) == [(150, 300, 150)]
    # Now each entry leads to its row through a redirect.
    db.execute("VACUUM t")
    assert through(db, scan, query) == [(150, 300, 150)]


@pytest.mark.parametrize("scan", ONLY)
@pytest.mark.parametrize(
    ("write", "is_conflict"),
    [
        # This changes no index, so only a lock on the row can catch it.
        ("UPDATE t SET n = 1 WHERE v = {theirs}", True),
        ("INSERT INTO t VALUES ({theirs} + 1, 0)", True),
        ("UPDATE t SET n = 1 WHERE v = {own}", False),
    ],
)
def test_serializable_transactions_conflict_on_what_they_read(server, db, scan, write, is_conflict):
    db.execute("""CREATE TABLE t (v int PRIMARY KEY, n int) WITH (fillfactor = 50);
                  INSERT INTO t SELECT v, 0 FROM generate_series(2, 6000, 2) v; ANALYZE t""")
    with server.connect(db.info.dbname) as other:
        turns = [(db, 100, 5000), (other, 5000, 100)]
        for session, own, _ in turns:
            query = f"SELECT {H}(v), sum(n) FROM t WHERE v BETWEEN {own} AND {own + 2}"
            session.execute(f"{FORCED}; {ONLY[scan]}")
            assert analyzed(session, query)["Native Scans"] == [scan]
            session.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
            assert session.row(query) == (2, 0)
        errors = [sqlstate(session, write.format(own=own, theirs=theirs)) for session, own, theirs in turns]
        errors += [sqlstate(session, "COMMIT") for session in (db, other)]
    assert [error for error in errors if error] == [SERIALIZATION_FAILURE] * is_conflict


@pytest.mark.parametrize("scan", ONLY)
def test_an_index_is_searched_anew_for_each_outer_row(db, scan):
    db.execute(f"{EVENTS}; {FORCED}; CREATE INDEX ON events (v)")
    inner = f"SELECT {H}(v) + 0 * sum(g) FROM events WHERE v <= 10 * i AND v = ANY (ARRAY[i, 15, 25, 25])"
    query = f"SELECT i, ({inner}) FROM unnest(ARRAY[3, NULL, 1, 2]) i"
    assert through(db, scan, query) == [(1, 1), (2, 2), (3, 3), (None, None)]


def test_branches_of_a_union_with_constants_casts_and_other_plans(events):
    query = f"""SELECT origin, count(*), {H}(n) FROM (
        SELECT 'table' origin, g::bigint n FROM events WHERE v <= 50
        UNION ALL SELECT word, v FROM events WHERE v <= 3
        UNION ALL SELECT 'series', generate_series(1, 4) UNION ALL VALUES ('table', 77), (NULL, NULL::int)
        UNION ALL SELECT 'never', v FROM events WHERE current_date < '2000-01-01') branches GROUP BY 1"""
    ones = [(f"w{number}", 1, 1) for number in range(3)]
    assert batched(events, query) == [("series", 4, 4), ("table", 51, 11), *ones, (None, 1, 0)]


def test_rows_of_another_plan_outlive_its_next_row(events):
    # Each of these makes its text in memory that it then reuses.
    for source in [
        "(SELECT repeat(word, 50) || g w FROM events OFFSET 0) s",
        "(SELECT word || g w FROM events ORDER BY -v LIMIT 19000) s",
        "(SELECT DISTINCT word || g w, v / 30 FROM events) s",
        "(SELECT unnest(ARRAY[word || g, word || g]) w FROM events) s",
    ]:
        rows = batched(events, f"SELECT {H}(w), max(w) = min(w) FROM {source} GROUP BY w")
        assert rows == [(1, True)] * 30, source


def test_tables_that_are_not_plain_heaps_are_read_by_postgresql(events):
    events.execute("""CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
        CREATE FOREIGN TABLE abroad () INHERITS (events) SERVER files
            OPTIONS (program 'echo 0,77,w', format 'csv');
        CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler;
        CREATE TABLE elsewhere USING other AS TABLE ONLY events""")
    for source, count, plan in [
        ("events", 11, "Foreign Scan"),
        ("ONLY events TABLESAMPLE BERNOULLI (50) REPEATABLE (1)", 10, "Sample Scan"),
    ]:
        query = f"SELECT {H}(g) FROM {source}"
        assert batched(events, query) == [(count,)]
        assert plan in analyzed(events, query)["Other Plans"]
    assert batched(events, f"SELECT {H}(g) FROM elsewhere") == [(10,)]


def test_a_condition_that_names_no_column(events):
    query = f"SELECT count(*), {H}(g) FROM events WHERE current_date {{}} '2000-01-01'"
    assert batched(events, query.format(">")) == [(20000, 10)]
    assert batched(events, query.format("<")) == [(0, 0)]


def test_a_scan_with_a_subplan_runs_row_by_row(events):
    query = f"SELECT {H}(v) FROM events WHERE v <= 20 OR g IN (SELECT 10 + relpages % 1 FROM pg_class)"
    assert batched(events, query) == [(20,)]
    node = analyzed(events, query)
    assert "Seq Scan" in node["Other Plans"]
    (scan,) = [below for below in nodes_in(node) if below.get("Relation Name") == "events"]
    assert scan["Actual Rows"] * scan["Actual Loops"] == pytest.approx(20, abs=2)

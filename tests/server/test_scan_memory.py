"""The batched scan stays within a few times work_mem, however its groups grow."""

import pytest
from helpers import assert_survives_limits, memory_samples, refusal
from scan_helpers import FORCED, IN_WORKERS, H, analyzed, batched, is_batched

OVER_A_LIMIT = "53400"


@pytest.mark.parametrize(
    ("call", "key", "rows"),
    [
        # Every group is there from the first page, and grows later.
        ("hll_create_synopsis(v, 14)", "v % 100", 200_000),
        ("hll_create_synopsis(v), sum(v::numeric)", "v", 20_000),
        ("hll_create_synopsis(v)", "repeat(v::text, 500)", 2000),
        ("hll_create_synopsis(v), max(repeat(v::text, 1000))", "v % 500", 2000),
        # One page of these rows would take 3 MB.
        ("hll_distinct_count((SELECT S(1, 9000, 14)))", "v % 200", 400),
        # The finest groups fit, and their subtotals don't.
        ("hll_distinct_count((SELECT S(1, 9000, 14)))", "CUBE (v & 1, v & 2, v & 4, v & 8)", 400),
        ("hll_create_synopsis(v)", "ROLLUP (v / 2, v % 2)", 20_000),
    ],
)
def test_the_groups_spill(db, call, key, rows):
    db.execute(f"{FORCED}; SET work_mem = '256kB'; CREATE TABLE t AS SELECT generate_series(1, {rows}) v")
    query = f"SELECT md5(ROW({call})::text) FROM t GROUP BY {key}"
    batched(db, query)
    node = analyzed(db, query)
    # Subtotals have a table of their own.
    assert 128 < node["Peak Memory Usage"] <= (3.25 if "Grouping Sets" in node else 2.25) * 256
    assert node["Disk Usage"] > 0


def test_groups_that_fit_stay_in_memory(db):
    db.execute("CREATE TABLE t AS SELECT generate_series(1, 50000) v; ANALYZE t")
    node = analyzed(db, f"SELECT {H}(v) FROM t GROUP BY v % 2000")
    assert node["Disk Usage"] == 0 and 50000 * 4 / 1024 < node["Peak Memory Usage"] < 4096


GROWING = {
    "values": (
        "SELECT v % 1500 g, v FROM generate_series(1, 690000) v",
        f"SELECT {' + '.join(f'{H}(v + {shift})' for shift in range(6))} n FROM t GROUP BY g",
        6 * 690_000,
    ),
    "synopses": (
        "SELECT v % 700 g, v > 700 is_late FROM generate_series(1, 1400) v",
        """SELECT hll_distinct_count(CASE WHEN is_late THEN S(1, 20000, 16) ELSE S(1, 1, 16) END) n
           FROM t GROUP BY g""",
        700 * 20_000,
    ),
    "subtotals": (
        "SELECT generate_series(1, 64) g",
        f"""SELECT hll_distinct_count(S(1, 20000, 16)) n FROM t
            GROUP BY CUBE ({", ".join(f"g & {2**bit}" for bit in range(6))})""",
        3**6 * 20_000,
    ),
    "a large side": (
        "SELECT v, repeat(md5(v::text), 6) AS name FROM generate_series(1, 150000) v",
        f"""SELECT {H}(side.name) n FROM t
            LEFT JOIN t side ON side.v = t.v AND side.v / 999999 = 0 AND side.v % 1 = 0""",
        150_000,
    ),
}


@pytest.mark.parametrize("name", GROWING)
def test_real_memory_is_within_four_times_the_default_work_mem(server, db, name):
    """Held at once, each takes 30 MB or more. In a parallel plan, the leader holds the Finalize node."""
    rows, groups, total = GROWING[name]
    db.execute(f"CREATE UNLOGGED TABLE t AS {rows}; ANALYZE t; ALTER FUNCTION S PARALLEL SAFE")
    query = f"SELECT sum(n) FROM ({groups}) groups"
    for settings in [FORCED, f"{FORCED}; {IN_WORKERS}"]:
        with server.connect(db.info.dbname) as fresh:
            fresh.execute(settings)
            assert is_batched(fresh, query)
            with memory_samples(fresh) as samples:
                assert float(fresh.value(query)) == pytest.approx(total, rel=0.08)
            assert max(samples) - samples[0] <= 16
            if IN_WORKERS in settings:
                node = analyzed(fresh, query)
                assert node["Parallel Aware"] and node["Peak Memory Usage"] <= 3.5 * 4096


def test_memory_is_flat_over_many_rescans_of_a_join_with_subtotals(db):
    db.execute(f"{FORCED}; CREATE TABLE t AS SELECT v, v::text word FROM generate_series(1, 9) v; ANALYZE t")
    inner = f"""SELECT {H}(a.word) n FROM t a JOIN t b ON a.word = b.word AND b.v <= i
                GROUP BY ROLLUP (b.word)"""
    query = f"SELECT sum((SELECT sum(n) FROM ({inner}) groups)) FROM generate_series(10, {{}}) i"
    assert batched(db, query.format(509)) == [(500 * 18,)]
    with memory_samples(db) as samples:
        db.execute(query.format(10_000))
    assert max(samples) - samples[0] < 3


def test_spilled_groups_leave_no_file_behind(db):
    db.execute(f"{FORCED}; SET work_mem = '64kB'; CREATE TABLE t AS SELECT generate_series(1, 30000) v")
    query = f"SELECT {H}(v) n FROM t GROUP BY v"
    assert is_batched(db, query)
    files = "SELECT count(*) FROM pg_ls_tmpdir() WHERE name LIKE 'pgsql_tmp' || pg_backend_pid() || '.%'"
    db.execute(f"BEGIN; DECLARE counts CURSOR FOR {query}; FETCH 1 counts")
    assert db.value(files) > 0
    db.execute("CLOSE counts")
    assert db.value(files) == 0
    db.execute("COMMIT; SET temp_file_limit = '16kB'")
    refusal(db, OVER_A_LIMIT, query)
    assert db.value(files) == 0


@pytest.fixture
def large_values(db):
    """A table with 200 values of 1 MB on a page or two."""
    db.execute(f"""{FORCED}; CREATE TABLE t (v int, long text); ALTER TABLE t ALTER long SET STORAGE EXTENDED;
                   INSERT INTO t SELECT v, repeat(md5(v::text), 32000) FROM generate_series(1, 200) v""")
    return db


@pytest.mark.parametrize(
    "query",
    [
        "hll_approx_count_distinct(long) FROM t",
        "hll_approx_count_distinct(long || 'a') FROM t",
        "hll_approx_count_distinct(v) FROM t WHERE long LIKE '%'",
        "hll_approx_count_distinct(v) FROM t WHERE long <> repeat('x', 1024000)",
    ],
)
def test_large_values_are_fetched_one_at_a_time(server, large_values, query):
    with server.connect(large_values.info.dbname) as db:
        db.execute(FORCED)
        assert is_batched(db, f"SELECT {query}")
        with memory_samples(db) as samples:
            assert db.value(f"SELECT {query}") == 200
    assert max(samples) - samples[0] < 20


def test_memory_is_flat_over_many_rescans(db):
    db.execute(f"""{FORCED}; CREATE TABLE t AS SELECT v, v::text word, now() ts FROM generate_series(1, 9) v;
                   CREATE TABLE child () INHERITS (t); INSERT INTO child TABLE t""")
    query = """SELECT sum((SELECT hll_approx_count_distinct(word || i) + sum(v::numeric) FROM t
               WHERE word IN ('1', i::text) AND t::text <> '' AND v::numeric IN (1, 20, 21, 22, 23, 24, 25,
                   26, 27)
               GROUP BY ts::date)) FROM generate_series(10, {}) i"""
    assert batched(db, query.format(509)) == [(1500,)]
    with memory_samples(db) as samples:
        db.execute(query.format(10_000))
    assert max(samples) - samples[0] < 3


@pytest.mark.parametrize(
    "call", ["hll_create_synopsis(v, 18)", "hll_create_synopsis(v::text), avg(v::numeric)"]
)
def test_running_out_of_memory_is_an_error(server, db, call):
    db.execute(
        "CREATE UNLOGGED TABLE t AS SELECT generate_series(1, 600000) v; CREATE TABLE tiny AS SELECT 1 v"
    )
    query = f"SELECT count(n) FROM (SELECT ({call}) n FROM t WHERE v NOT IN (1, 2) GROUP BY v % 20000) groups"
    settings = f"{FORCED}; SET work_mem = '1GB'"
    db.execute(settings)
    assert is_batched(db, query)
    warm_up = f"{settings}; {query.replace('FROM t ', 'FROM tiny ')}"
    assert_survives_limits(server, db, warm_up, query, [*range(0, 1000, 200), *range(1000, 16000, 2500)])

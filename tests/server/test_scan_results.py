"""Cases in which a batched scan could easily give another answer than the ordinary plan."""

import pytest
from helpers import INVALID_PARAMETER, PARALLEL, refusal
from scan_helpers import DIVISION_BY_ZERO, EVENTS, FORCED, analyzed, batched, is_batched, sqlstate


@pytest.fixture
def events(db):
    db.execute(f"{EVENTS}; {FORCED}")
    return db


def test_rows_that_are_older_than_a_column_get_its_default(events):
    events.execute("""ALTER TABLE events DROP g, ADD n bigint DEFAULT -7, ADD t text DEFAULT 'old', ADD e int;
                      ALTER TABLE events ALTER n SET DEFAULT 1;
                      INSERT INTO events VALUES (0, NULL, NULL, 'new', 1), (0, 'w', DEFAULT, NULL, NULL)""")
    query = "SELECT n, t, e, count(*), hll_approx_count_distinct(t) FROM events {} GROUP BY 1, 2, 3"
    old = (-7, "old", None, 20000, 1)
    assert batched(events, query.format("")) == [old, (1, None, None, 1, 0), (None, "new", 1, 1, 1)]
    assert batched(events, query.format("WHERE n < 0 AND t = 'old' AND e IS NULL")) == [old]


def test_columns_beyond_the_first_64(db):
    columns = ", ".join(f"nullif(v % {number + 2}, 1) c{number}" for number in range(70))
    db.execute(f"{FORCED}; CREATE TABLE wide AS SELECT {columns} FROM generate_series(1, 900) v")
    query = """SELECT c63, c64, hll_create_synopsis(c69), sum(c62) FROM wide
               WHERE c65 > 3 AND c8 IS NULL GROUP BY 1, 2"""
    assert len(batched(db, query)) > 50


def test_a_temporary_table(events):
    events.execute("CREATE TEMPORARY TABLE mine AS TABLE events")
    assert batched(events, "SELECT hll_approx_count_distinct(g) FROM mine WHERE v > 5") == [(10,)]


@pytest.mark.parametrize(
    "inner",
    [
        "SELECT hll_approx_count_distinct(v) FROM events WHERE v <= i",
        "SELECT hll_approx_count_distinct(v % i) FROM events",
        "SELECT hll_approx_count_distinct(v % i) FROM events GROUP BY v / 1000 LIMIT 1",
        "SELECT hll_approx_count_distinct(v) FILTER (WHERE v <= i) FROM events",
        # The first scan is left with groups on disk.
        "SELECT hll_approx_count_distinct(v) * i FROM events WHERE v > i GROUP BY v LIMIT 1",
        "SELECT count(*) FROM (SELECT FROM events GROUP BY g HAVING hll_approx_count_distinct(g) + g <= i) s",
        # Here only the node above depends on i, and the scan is repeated unchanged.
        "SELECT least(hll_approx_count_distinct(v), i) FROM events",
    ],
)
def test_a_rescan_starts_afresh(events, inner):
    events.execute("SET work_mem = '64kB'")
    query = f"SELECT i, ({inner}) FROM generate_series(1, 4) i"
    assert batched(events, query) == [(i, i) for i in range(1, 5)]


def test_a_rescan_of_a_parallel_plan(events):
    events.execute(
        f"{PARALLEL}; SET enable_material = off; SET enable_hashjoin = off; SET enable_mergejoin = off"
    )
    query = """SELECT i, n FROM generate_series(1, 3) i
               LEFT JOIN (SELECT hll_approx_count_distinct(g) n FROM events) counted ON n > i"""
    assert analyzed(events, query)["Actual Loops"] >= 3
    assert batched(events, query) == [(1, 10), (2, 10), (3, 10)]


def test_partitions_are_pruned_when_the_query_runs(db):
    db.execute(f"""{FORCED}; SET plan_cache_mode = force_generic_plan;
        CREATE TABLE parted (k int, v int) PARTITION BY LIST (k);
        CREATE TABLE one PARTITION OF parted FOR VALUES IN (1);
        CREATE TABLE two (v int, k int); ALTER TABLE parted ATTACH PARTITION two FOR VALUES IN (2);
        INSERT INTO parted SELECT 1 + (v > 100)::int, v FROM generate_series(1, 400) v;
        PREPARE counted AS SELECT hll_approx_count_distinct(v) FROM parted WHERE k = $1""")
    assert is_batched(db, "EXECUTE counted(1)")
    assert [db.value(f"EXECUTE counted({k})") for k in (1, 2, 3, "NULL")] == [100, 300, 0, 0]
    query = (
        "SELECT (SELECT hll_approx_count_distinct(v) FROM parted WHERE k = i) FROM generate_series(1, 3) i"
    )
    assert batched(db, query) == [(0,), (100,), (300,)]


def test_a_variable_of_plpgsql(events):
    events.execute("""SET plan_cache_mode = force_generic_plan;
        CREATE FUNCTION among(n int) RETURNS bigint LANGUAGE plpgsql AS $$
        DECLARE wanted int[] = '{}';
        BEGIN
            FOR i IN 1..n LOOP wanted[i] = i; END LOOP;
            RETURN (SELECT hll_approx_count_distinct((v, wanted)) FROM events WHERE v = ANY (wanted)
                GROUP BY wanted);
        END $$""")
    assert events.row("SELECT among(3), among(40)") == (3, 40)


def test_what_is_selected_need_not_be_what_is_grouped(events):
    events.execute(
        "ALTER TABLE events ADD PRIMARY KEY (v); SET enable_indexscan = off; SET enable_bitmapscan = off"
    )
    count = "hll_approx_count_distinct(g)"
    assert batched(events, f"SELECT word, {count} FROM events WHERE v < 3 GROUP BY v") == [
        ("w1", 1),
        ("w2", 1),
    ]
    assert batched(events, f"SELECT {count} FROM events GROUP BY word") == [(10,)] * 3
    assert batched(events, f"SELECT -{count} * 2, upper(word) FROM events GROUP BY word, word")[0] == (
        -20,
        "W0",
    )
    # The column that such a key is made of travels with its group, and must not split it.
    query = f"SELECT (v % 2)::text, {count} FROM events GROUP BY v % 2"
    assert batched(events, query) == [("0", 5), ("1", 5)] and analyzed(events, query)["Actual Rows"] == 2


def test_a_key_that_where_makes_constant(events):
    query = "SELECT word, hll_approx_count_distinct(g) FROM events WHERE word = '{}' GROUP BY word"
    assert batched(events, query.format("w1")) == [("w1", 10)]
    assert batched(events, query.format("none")) == []
    assert batched(
        events, "SELECT hll_approx_count_distinct(g), count(*), sum(v) FROM events WHERE v < 0"
    ) == [(0, 0, None)]


def test_aggregates_that_share_a_state(events):
    query = """SELECT hll_estimate(hll_create_synopsis(g)), hll_approx_count_distinct(g), sum(v::bigint),
        avg(v::bigint),
                      hll_approx_count_distinct(g) FILTER (WHERE g < 3), hll_approx_count_distinct(g, 16)
                          FROM events"""
    assert batched(events, query) == [(10, 10, 200_010_000, 10000.5, 3, 10)]


def test_equal_keys_with_other_bytes_are_one_group(db):
    db.execute(f"""{FORCED}; CREATE TABLE t (v int, n numeric, f float8, padded bpchar, long text);
        INSERT INTO t VALUES (1, 1.0, 0, 'a', repeat('x', 9000));
            ALTER TABLE t ALTER long SET STORAGE EXTERNAL;
        INSERT INTO t VALUES (2, 1.00, '-0', 'a  ', repeat('x', 9000)), (3, 1, 0, 'a', repeat('x', 9000))""")
    for key in ["n", "f", "padded", "long"]:
        assert batched(db, f"SELECT hll_approx_count_distinct(v) FROM t GROUP BY {key}") == [(3,)]
    for condition in ["long = repeat('x', 9000)", "long NOT IN ('x', repeat('x', 8999))", "padded = 'a '"]:
        assert batched(db, f"SELECT hll_approx_count_distinct(v) FROM t WHERE {condition}") == [(3,)]


def test_a_nondeterministic_collation(db):
    if sqlstate(
        db,
        "CREATE COLLATION blind (provider = icu, locale = '@colStrength=secondary', deterministic = false)",
    ):
        pytest.skip("this PostgreSQL has no ICU")
    db.execute(f"""{FORCED}; CREATE TABLE t (v int, word varchar COLLATE blind);
                   INSERT INTO t VALUES (1, 'a'), (2, 'A'), (3, 'b')""")
    count = "SELECT hll_approx_count_distinct(v) FROM t"
    assert batched(db, f"{count} GROUP BY word") == [(1,), (2,)]
    for condition in ["word = 'A'", "word IN ('A', 'c')", "word <> 'B'"]:
        assert batched(db, f"{count} WHERE {condition}") == [(2,)]
    assert not is_batched(db, "SELECT hll_approx_count_distinct(v), max(word) FROM t")


@pytest.mark.parametrize(
    ("zone", "change"),
    [
        # Here summer time ended a minute after midnight, so the date went back.
        ("America/St_Johns", "2006-10-29"),
        ("America/St_Johns", "2006-04-02"),
        ("America/Sao_Paulo", "2018-11-04"),
        ("Australia/Lord_Howe", "2026-04-05"),
        ("Pacific/Apia", "2011-12-30"),
        ("Europe/Amsterdam", "1937-07-01"),
        ("America/New_York", "2526-11-03"),
    ],
)
def test_hours_and_days_where_the_clocks_change(db, zone, change):
    db.execute(f"""{FORCED}; SET timezone = '{zone}'; CREATE TABLE t AS
        SELECT v, ts, ts AT TIME ZONE 'UTC' AS local FROM (
            SELECT v, '{change} UTC'::timestamptz + v * interval '30 s' - v % 2 * interval '1 us'
            FROM generate_series(-6000, 6000) v UNION ALL VALUES (0, 'infinity'::timestamptz), (0,
                '-infinity'), (0, NULL)
        ) times(v, ts) ORDER BY hashint4(v)""")
    for key in [
        "ts::date",
        "local::date",
        *(f"date_trunc('{unit}', ts)" for unit in ("hour", "day", "month")),
    ]:
        batched(db, f"SELECT ({key})::text, count(*), hll_create_synopsis(v) FROM t GROUP BY {key}")
    for hours in range(-12, 30, 3):
        moment = f"'{change} 00:20'::timestamp + interval '{hours} h'"
        for condition in [
            f"ts < {moment}",
            f"local < ({moment}) AT TIME ZONE 'UTC'",
            f"ts >= ({moment})::date",
        ]:
            batched(db, f"SELECT count(*), hll_create_synopsis(v) FROM t WHERE {condition}")


def test_a_domain_over_timestamptz_has_local_days(db):
    db.execute(f"""{FORCED}; SET timezone = 'America/New_York'; CREATE DOMAIN moment AS timestamptz;
        CREATE TABLE t AS SELECT (timestamptz '2026-01-01' + v * interval '1 min')::moment ts
        FROM generate_series(0, 4319) v""")
    query = "SELECT count(*), hll_approx_count_distinct(ts::date) FROM t GROUP BY date_trunc('day', ts)"
    assert batched(db, query) == [(1440, 1)] * 3


def test_a_pivot_of_many_periods(db):
    db.execute(f"""{FORCED}; SET timezone = 'Asia/Tokyo'; CREATE TABLE t AS
        SELECT v, timestamptz '2026-01-01' + v * interval '1 h' ts FROM generate_series(0, 999) v""")
    days = [
        f"ts::date {shift} = date '2026-01-20' {shift}" for shift in ["", "", *(f"+ {n}" for n in range(12))]
    ]
    counts = ", ".join(f"hll_approx_count_distinct(v) FILTER (WHERE {day})" for day in days)
    assert batched(db, f"SELECT {counts} FROM t") == [(24,) * 14]


def test_a_prepared_statement_follows_the_time_zone(db):
    db.execute(f"""{FORCED}; CREATE TABLE t AS SELECT '2026-01-01 23:00 UTC'::timestamptz ts;
                   PREPARE days AS SELECT ts::date::text, hll_approx_count_distinct(1) FROM t
                       GROUP BY ts::date""")
    for zone, day in [("UTC", "2026-01-01"), ("Asia/Tokyo", "2026-01-02")]:
        db.execute(f"SET timezone = '{zone}'")
        assert db.row("EXECUTE days") == (day, 1)


def test_nothing_is_evaluated_for_a_row_that_was_rejected(events):
    events.execute("CREATE FUNCTION zero() RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN 0; END'")
    for query, count in [
        ("hll_approx_count_distinct(90 / g) FILTER (WHERE g <> 0) FROM events", 9),
        ("hll_approx_count_distinct(v, 1 / zero()) FILTER (WHERE g < 0) FROM events", 0),
        ("hll_approx_count_distinct(90 / g) FROM events WHERE g <> 0", 9),
        ("hll_approx_count_distinct(g) FROM events WHERE g <> 0 AND 90 / g > 0", 9),
        ("hll_approx_count_distinct(point(v, v), 99) FROM events WHERE g < 0", 0),
    ]:
        assert batched(events, f"SELECT {query}") == [(count,)]
    failing = "SELECT hll_approx_count_distinct(90 / g) FILTER (WHERE g < 5) FROM events"
    assert is_batched(events, failing) and sqlstate(events, failing) == DIVISION_BY_ZERO


def test_a_precision_must_not_change_within_a_group(events):
    assert len(batched(events, "SELECT hll_create_synopsis(v, 4 + g) FROM events GROUP BY g")) == 10
    # With little memory, the change falls after the group has spilled.
    for work_mem in ["4MB", "64kB"]:
        events.execute(f"SET work_mem = '{work_mem}'")
        for call in [
            "hll_create_synopsis(v, {})",
            "hll_create_synopsis(NULL::int, {})",
            "hll_combine(NULL, {})",
        ]:
            query = f"SELECT {call.format('8 + v / 19999')} FROM events GROUP BY v % 5000"
            assert is_batched(events, query)
            assert "must not change" in refusal(events, INVALID_PARAMETER, query)


def test_states_of_one_row_keep_their_parameters_and_their_type(events):
    # A group's rows are far apart, so the groups spill.
    events.execute("SET work_mem = '64kB'")
    query = "SELECT {} FROM events GROUP BY v % 5000"
    for call in [
        "hll_create_synopsis(v)",
        "hll_create_synopsis(v::text, 4, 8)",
        "hll_create_synopsis(hll_murmur3(v))",
    ]:
        assert len(batched(events, query.format(call))) == 5000


def test_every_kind_of_state_survives_spilling(events):
    events.execute("SET work_mem = '64kB'")
    query = """SELECT g, word, count(*), hll_create_synopsis(v, 16), sum(v::numeric), max(word || v),
                      hll_combine(hll_insert(NULL, v)) FILTER (WHERE v % 7 > 0) FROM events GROUP BY 1, 2"""
    assert analyzed(events, query)["Disk Usage"] > 0
    assert sum(row[2] for row in batched(events, query)) == 20000


def test_values_that_fill_a_batch(events):
    events.execute("SET work_mem = '64kB'")
    query = """SELECT repeat(word, 900), hll_create_synopsis(repeat(v::text, 900)) FILTER (WHERE g > 2),
        count(*)
               FROM events WHERE v <= 900 GROUP BY 1"""
    assert [row[2] for row in batched(events, query)] == [300] * 3

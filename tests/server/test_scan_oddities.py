"""Unusual types and shapes of query, on which the batched scan must agree with the ordinary plan."""

import pytest
from helpers import PARALLEL
from scan_helpers import FORCED, analyzed, batched, is_batched


@pytest.fixture
def parted(db):
    """The second partition has its columns in another order, and a dropped one."""
    db.execute(f"""{FORCED}; CREATE TABLE parted (v int, g int, word text) PARTITION BY LIST (g);
        CREATE TABLE low PARTITION OF parted FOR VALUES IN (0, 1);
        CREATE TABLE high (word text, gone int, g int, v int); ALTER TABLE high DROP gone;
        ALTER TABLE parted ATTACH PARTITION high DEFAULT;
        INSERT INTO parted SELECT v, v % 4, 'w' || v % 3 FROM generate_series(1, 400) v; ANALYZE parted""")
    return db


def test_types_that_are_unsigned_or_oddly_sized(db):
    db.execute(FORCED)
    for kind, first, second in [
        ("oid", "4294967290", "1"),
        ("xid", "4294967290", "5"),
        ('"char"', "é", "b"),
        ("float4", "-1.5", "NaN"),
        ("tid", "(4294967290,1)", "(0,2)"),
        ("macaddr", "ff:00:2b:01:02:03", "08:00:2b:01:02:03"),
        ("timetz", "12:00+01", "11:00+00"),
        ("name", "a", "b"),
    ]:
        # The booleans put each value at an odd offset. The older rows lack y, and get its default.
        db.execute(f"""DROP TABLE IF EXISTS t; CREATE TABLE t (a boolean, x {kind}, b boolean, v int);
            INSERT INTO t VALUES (true, '{first}', true, 1), (true, '{second}', true, 2),
                                 (true, NULL, true, 3);
            ALTER TABLE t ADD y {kind} DEFAULT '{first}';
            INSERT INTO t VALUES (true, '{first}', true, 4, '{first}')""")
        # Before PostgreSQL 15, the text of a "char" above 127 isn't valid UTF-8.
        keys = "md5(x::text), md5(y::text)"
        rows = batched(db, f"SELECT count(*), {keys}, hll_create_synopsis(v) FROM t GROUP BY x, y")
        assert [row[0] for row in rows] == [1, 1, 2], kind
        assert batched(db, "SELECT hll_approx_count_distinct(v) FROM t WHERE x = y") == [(2,)], kind


@pytest.mark.parametrize("encoding", ["LATIN1", "EUC_JP"])
def test_text_is_hashed_alike_in_another_encoding(db, new_database, encoding):
    other = new_database(f"TEMPLATE template0 ENCODING '{encoding}' LOCALE 'C'")
    other.execute("SET client_encoding = 'UTF8'; CREATE EXTENSION hll_ext")
    query = """SELECT hll_create_synopsis(word), hll_create_synopsis(word::char(5)), count(*)
               FROM t WHERE word NOT IN ('§1', 'x')"""
    for session in (db, other):
        session.execute(f"{FORCED}; CREATE TABLE t AS SELECT '§' || v word FROM generate_series(1, 9) v")
    (row,) = batched(other, query)
    assert [row] == batched(db, query) and row[2] == 8


def test_whole_rows_and_system_columns(parted):
    assert batched(parted, "SELECT hll_approx_count_distinct(parted) FROM parted WHERE v <= 90") == [(90,)]
    query = """SELECT tableoid::regclass::text, hll_approx_count_distinct(ctid) FROM parted
               WHERE v <= 80 GROUP BY 1"""
    assert batched(parted, query) == [("high", 40), ("low", 40)]


@pytest.mark.parametrize(
    "settings", ["SET enable_partitionwise_aggregate = on", PARALLEL], ids=["serial", "parallel"]
)
def test_what_stands_above_the_aggregate(parted, settings):
    parted.execute(
        f"{settings}; CREATE VIEW even WITH (security_barrier) AS SELECT * FROM parted WHERE g = 2"
    )
    count = "hll_approx_count_distinct(v % (g + 1) + v % 3)"
    for query, rows in [
        (f"SELECT g, sum({count}) OVER (ORDER BY count(*), g) FROM parted GROUP BY g", 4),
        (f"SELECT g, {count} FROM parted GROUP BY g EXCEPT SELECT g, {count} FROM even GROUP BY g", 3),
        (f"SELECT g FROM parted GROUP BY g HAVING {count} > (SELECT max(g) + parted.g FROM low)", 2),
        # The aggregate belongs to the outer query, since it names only that one's columns.
        (f"SELECT (SELECT {count} + g) FROM parted GROUP BY g", 4),
        (f"SELECT 5, current_date, (SELECT 1), {count} FROM parted GROUP BY 1, 2, 3", 1),
    ]:
        assert len(batched(parted, query)) == rows, query


def test_functions_that_catch_errors_or_run_the_node_themselves(parted):
    parted.execute("""
        CREATE FUNCTION share(n int) RETURNS int STABLE LANGUAGE plpgsql AS $$
            BEGIN RETURN (SELECT hll_approx_count_distinct(v / n) FROM parted WHERE v <= 6);
            EXCEPTION WHEN division_by_zero THEN RETURN -1; END $$""")
    query = "SELECT share(g), hll_approx_count_distinct(v) FROM parted WHERE v <= 40 GROUP BY 1"
    assert batched(parted, query) == [(-1, 10), (3, 10), (4, 10), (6, 10)]


def test_lists_of_other_shapes(parted):
    for condition, count in [
        ("g = ANY ('1 2'::int2vector)", 20),
        ("g = ANY ('{{1, 2}, {3, NULL}}'::bigint[])", 30),
        ("g <> ALL ('[5:6]={1, 2}'::smallint[])", 20),
        ("word = ANY (ARRAY[current_user, 'w1']::varchar[])", 14),
    ]:
        query = f"SELECT hll_approx_count_distinct(v) FROM parted WHERE v <= 40 AND {condition}"
        assert batched(parted, query) == [(count,)]


def test_statements_that_update_a_rollup(parted):
    parted.execute(
        "CREATE TABLE kept (g int PRIMARY KEY, n bigint, total bigint); INSERT INTO kept VALUES (1), (2)"
    )
    counts = "SELECT hll_approx_count_distinct(v), count(*) FROM parted WHERE g = {0}.g AND v <= {0}.g * {1}"
    upsert = "INSERT INTO kept VALUES (2) ON CONFLICT (g) DO UPDATE"
    for statement, expected in [
        (f"UPDATE kept SET (n, total) = ({counts.format('kept', 20)})", [(1, 5, 5), (2, 10, 10)]),
        (
            f"{upsert} SET (n, total) = ({counts.format('excluded', 40)})",
            [(1, 5, 5), (2, 20, 20)],
        ),
    ]:
        assert is_batched(parted, statement)
        parted.execute(statement)
        assert sorted(parted.rows("TABLE kept")) == expected


@pytest.mark.parametrize("form", ["TEXT", "JSON", "XML", "YAML"])
def test_explain_names_outer_columns_and_survives_pruning_everything(parted, form):
    def explained(query):
        return str(parted.rows(f"EXPLAIN (ANALYZE, VERBOSE, FORMAT {form}) {query}"))

    inner = "SELECT hll_approx_count_distinct(v + i) FROM parted WHERE v = i"
    assert "v = i.i)" in explained(f"SELECT ({inner}) FROM generate_series(1, 2) i")
    parted.execute(
        "ALTER TABLE parted DETACH PARTITION high; CREATE TABLE two PARTITION OF parted FOR VALUES IN (2)"
    )
    pruned = "SELECT hll_approx_count_distinct(parted) FROM parted WHERE g = 9 + length(current_user)"
    assert "HllBatch" in explained(pruned) and batched(parted, pruned) == [(0,)]


def test_null_keys_do_not_collide_with_false_ones(db):
    """If they did, each row would be compared with every earlier group, and this would not end."""
    keys = [f"CASE WHEN v >> {bit} & 1 = 1 THEN false END" for bit in range(18)]
    db.execute(
        f"{FORCED}; SET work_mem = '256MB'; CREATE TABLE t AS SELECT generate_series(1, 200000) v; ANALYZE t"
    )
    query = f"SELECT hll_approx_count_distinct(v) FROM t GROUP BY {', '.join(keys)}"
    assert analyzed(db, query)["Actual Rows"] == 200_000

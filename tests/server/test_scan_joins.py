"""Joins in which a batched scan could easily miss a match, or make one up."""

import pytest
from scan_helpers import (
    FORCED,
    H,
    analyzed,
    batch_nodes,
    batched,
    explained,
    joined,
    serial_and_parallel,
    sqlstate,
)

# Each of the keys 0 to 8 and NULL has 200 facts. Among the sides, 2 is there twice and 99 has no fact.
TABLES = """
    CREATE TABLE facts AS SELECT nullif(v % 10, 9) k, v FROM generate_series(1, 2000) v;
    CREATE TABLE sides (k, v, name) AS
        VALUES (1, 10, 'a'), (2, 20, 'b'), (2, 21, 'c'), (3, NULL, 'a'), (NULL, 40, 'd'), (99, 50, 'e');
    CREATE TABLE nothing (LIKE sides); INSERT INTO nothing TABLE sides; ANALYZE facts, sides, nothing;
    DELETE FROM nothing"""
COUNTS = f"SELECT count(*), {H}(f.k) FROM facts f"


@serial_and_parallel
def star(db, request):
    db.execute(f"{TABLES}; {request.param}")
    return db


def test_null_keys_match_nothing_and_duplicates_match_twice(star):
    assert joined(star, f"{COUNTS} JOIN sides s USING (k)", "Inner") == [(800, 3)]
    assert joined(star, f"{COUNTS} LEFT JOIN sides s USING (k)", "Left") == [(2200, 9)]
    # With a condition on both sides, PostgreSQL can't make the semi join an inner one.
    matches = "EXISTS (SELECT FROM sides s WHERE s.k = f.k AND s.v < f.v + 99)"
    assert joined(star, f"{COUNTS} WHERE {matches}", "Semi") == [(400, 2)]
    assert joined(star, f"{COUNTS} WHERE NOT {matches}", "Anti") == [(1600, 7)]
    assert batched(star, f"{COUNTS} WHERE k IN (SELECT k FROM sides)") == [(600, 3)]
    assert joined(star, f"{COUNTS} JOIN sides s USING (k, v)", "Inner") == [(0, 0)]


def test_a_semi_join_goes_on_past_a_match_that_fails_its_condition(star):
    for wanted in (20, 21):
        matches = f"EXISTS (SELECT FROM sides s WHERE s.k = f.k AND s.v + f.k = {wanted + 2})"
        assert joined(star, f"{COUNTS} WHERE {matches}", "Semi") == [(200, 1)]
        assert joined(star, f"{COUNTS} WHERE NOT {matches}", "Anti") == [(1800, 8)]


def test_an_empty_side(star):
    assert joined(star, f"{COUNTS} JOIN nothing USING (k)", "Inner") == [(0, 0)]
    assert joined(star, f"{COUNTS} JOIN nothing USING (k) GROUP BY name", "Inner") == []
    assert joined(star, f"{COUNTS} LEFT JOIN nothing USING (k) GROUP BY name", "Left") == [(2000, 9)]
    assert joined(star, f"{COUNTS} WHERE NOT EXISTS (SELECT FROM nothing WHERE k = f.k)", "Anti") == [
        (2000, 9)
    ]
    assert batched(star, f"{COUNTS} WHERE k IN (SELECT k FROM nothing)") == [(0, 0)]


def test_not_in_with_a_null(star):
    assert batched(star, f"{COUNTS} WHERE k NOT IN (SELECT k FROM sides)") == [(0, 0)]
    assert batched(star, f"{COUNTS} WHERE k NOT IN (SELECT k FROM sides WHERE k > 0)") == [(1200, 6)]
    assert batched(star, f"{COUNTS} WHERE k NOT IN (SELECT k FROM nothing)") == [(2000, 9)]


def test_a_left_joins_own_conditions_keep_the_row_and_those_of_where_drop_it(star):
    left = f"SELECT count(*), count(name), {H}(f.k) FROM facts f LEFT JOIN sides s ON s.k = f.k"
    for rest, expected in [
        ("AND s.v > 20", (2000, 200, 9)),
        ("AND f.v <= 1000", (2100, 400, 9)),
        ("AND s.v + f.k = 23", (2000, 200, 9)),
        ("AND s.v + f.k < 0", (2000, 0, 9)),
        ("WHERE s.v IS NULL", (1600, 200, 7)),
        ("WHERE coalesce(s.v, 21) > 20", (1800, 400, 8)),
        ("AND s.v > 20 WHERE s.v IS NULL OR f.v <= 1000", (1900, 100, 9)),
    ]:
        assert joined(star, f"{left} {rest}", "Left") == [expected], rest


def test_an_expression_of_the_nullable_side(star):
    # Computed below the join it is NULL for a row with no match, and computed above it is not.
    below = "(SELECT k, coalesce(v, 0) filled, 1 one FROM sides WHERE k <> 2) s"
    query = f"SELECT filled, one, count(*), {H}(one) FROM facts LEFT JOIN {below} USING (k) GROUP BY 1, 2"
    assert batched(star, query) == [(0, 1, 200, 1), (10, 1, 200, 1), (None, None, 1600, 0)]
    query = f"SELECT coalesce(s.v, 0), count(*), {H}(s.k) FROM facts LEFT JOIN sides s USING (k) GROUP BY 1"
    assert joined(star, query, "Left") == [(0, 1600, 1), (10, 200, 1), (20, 200, 1), (21, 200, 1)]


def test_columns_of_the_same_number_in_different_tables(star):
    query = f"""SELECT a.v, b.v, sum(f.v), {H}(f.v) FROM facts f JOIN sides a ON a.k = f.k
                LEFT JOIN sides b ON b.k = a.k + 1 AND b.v > a.v WHERE f.v <= 20 GROUP BY 1, 2"""
    expected = [(10, 20, 12, 2), (10, 21, 12, 2), (20, None, 14, 2), (21, None, 14, 2), (None, None, 16, 2)]
    assert batched(star, query) == expected


def test_one_row_with_more_matches_than_a_batch_holds(star):
    star.execute("""CREATE TABLE crowd AS SELECT 7 v, i FROM generate_series(1, 9000) i;
                    CREATE TABLE many AS SELECT generate_series(1, 60000) v; ANALYZE crowd, many""")
    query = f"SELECT count(*), sum(i), {H}(i % 50) FROM many LEFT JOIN crowd ON crowd.v = many.v % 20000"
    assert joined(star, query, "Left") == [(86997, 3 * 9000 * 9001 // 2, 50)]


def test_keys_of_different_widths(star):
    star.execute("""CREATE TABLE wide AS
                    SELECT (ARRAY[-1, 1, 65535, 65537, 4294967295, 4294967297])[1 + v % 6] k
                    FROM generate_series(1, 600) v;
                    CREATE TABLE narrow (a smallint, b int); INSERT INTO narrow VALUES (-1, -1), (1, 65537);
                    ANALYZE wide, narrow""")
    for key, total in [("a", 0), ("b", 6553600)]:
        query = f"SELECT count(*), sum(k), {H}(k) FROM wide JOIN narrow ON k = {key}"
        assert joined(star, query, "Inner") == [(200, total, 2)]


def test_text_keys_that_are_stored_differently(star):
    star.execute("""CREATE TABLE long AS
        SELECT repeat('x', 9000 * (v % 2)) || v % 4 word FROM generate_series(1, 400) v;
        CREATE TABLE words (word varchar); ALTER TABLE words ALTER word SET STORAGE EXTERNAL;
        INSERT INTO words VALUES (repeat('x', 9000) || 1), ('2'), ('0 '); ANALYZE long, words""")
    assert joined(star, f"SELECT count(*), {H}(word) FROM long JOIN words USING (word)", "Inner") == [
        (200, 2)
    ]


@pytest.mark.parametrize(
    ("kind", "first", "second"),
    [
        ("numeric", "1.0", "1.00"),
        ("float8", "0", "-0"),
        ("float4", "NaN", "-NaN"),
        ("bpchar", "a", "a  "),
        ("interval", "1 day", "24 hours"),
        ("citext", "a", "A"),
        ("text COLLATE blind", "a", "A"),
    ],
)
def test_keys_that_are_equal_with_other_bytes_still_match(db, kind, first, second):
    needs = {
        "citext": "CREATE EXTENSION citext",
        "text COLLATE blind": """CREATE COLLATION blind
            (provider = icu, locale = '@colStrength=secondary', deterministic = false)""",
    }
    if kind in needs and sqlstate(db, needs[kind]):
        pytest.skip(f"this PostgreSQL has no {kind}")
    db.execute(f"""{FORCED}; CREATE TABLE facts (k {kind}, v int, g int);
        CREATE TABLE sides (k {kind}, g int);
        INSERT INTO facts SELECT '{first}', v, 1 FROM generate_series(1, 300) v;
        INSERT INTO sides VALUES ('{second}', 1); ANALYZE facts, sides""")
    for keys in ["k", "g, k"]:
        assert joined(db, f"SELECT {H}(v) FROM facts JOIN sides USING ({keys})") == [(300,)]


def test_a_date_matches_its_midnight(star):
    star.execute("""CREATE TABLE days AS
        SELECT date '2000-01-01' + v % 9 AS day FROM generate_series(1, 900) v;
        CREATE TABLE times AS SELECT timestamp '2000-01-02' ts UNION SELECT '2000-01-01 00:00:00.000002';
        ANALYZE days, times""")
    assert joined(star, f"SELECT count(*), {H}(day) FROM days JOIN times ON day = ts") == [(100, 1)]


@pytest.mark.parametrize("key", ["v", "v % 3"], ids=["distinct", "skewed"])
def test_a_small_side_that_proves_large(star, key):
    star.execute(f"""SET work_mem = '256kB'; CREATE TABLE many AS SELECT generate_series(2, 60001) k;
        CREATE TABLE swollen AS SELECT {key} k, v, md5(v::text) AS name FROM generate_series(1, 30000) v;
        ANALYZE many, swollen""")
    # The planner expects each of these conditions to keep one row in 200.
    side = "(SELECT * FROM swollen WHERE v / 99999 = 0 AND v % 1 = 0) s"
    query = f"SELECT count(*), count(name), {H}(length(name)) FROM many LEFT JOIN {side} USING (k)"
    assert batched(star, query) == [(60000, 29999, 1) if key == "v" else (69999, 10000, 1)]
    node = analyzed(star, query)
    assert node["Peak Memory Usage"] <= 3.5 * 256
    assert "Hash Join" in node["Other Plans"] and "Native Joins" not in node


@pytest.mark.parametrize(
    ("side", "rest", "expected"),
    [
        ("sides", "WHERE f.v <= 10 * i", [4, 8, 12]),
        ("(SELECT * FROM sides WHERE k <= i)", "", [200, 600, 800]),
        ("(SELECT k + 6 + i k FROM sides)", "", [200, 0, 0]),
        ("sides", "AND s.v + f.k > 10 * i", [600, 400, 0]),
    ],
)
def test_a_rescan_sees_the_new_parameter_on_either_side(db, side, rest, expected):
    db.execute(f"{TABLES}; {FORCED}")
    inner = f"SELECT count(*) + 0 * {H}(f.v) FROM facts f JOIN {side} s ON s.k = f.k {rest}"
    query = f"SELECT i, ({inner}) FROM generate_series(1, 3) i"
    assert batched(db, query) == list(enumerate(expected, 1))


def test_a_rescan_whose_side_is_large_only_sometimes(db):
    db.execute(f"""{TABLES}; {FORCED}; SET work_mem = '64kB';
        CREATE TABLE swollen AS SELECT v, md5(v::text) AS name FROM generate_series(1, 9000) v;
        ANALYZE swollen""")
    inner = f"SELECT count(name) + 0 * {H}(k) FROM facts LEFT JOIN swollen s ON s.v = facts.v AND s.v / n = 0"
    query = f"SELECT i, ({inner}) FROM unnest(ARRAY[5, 9999, 8, 9999]) WITH ORDINALITY sizes(n, i)"
    assert batched(db, query) == [(1, 4), (2, 2000), (3, 7), (4, 2000)]


def test_partitions_on_both_sides_are_pruned_and_have_their_own_column_order(star):
    for table in ("facts", "sides"):
        star.execute(f"""CREATE TABLE {table}_parted (k int, v int) PARTITION BY LIST (k);
            CREATE TABLE {table}_1 PARTITION OF {table}_parted FOR VALUES IN (1);
            CREATE TABLE {table}_2 (gone text, v int, k int); ALTER TABLE {table}_2 DROP gone;
            ALTER TABLE {table}_parted ATTACH PARTITION {table}_2 DEFAULT;
            INSERT INTO {table}_parted SELECT k, v FROM {table}; ANALYZE {table}_parted""")
    query = (
        f"SELECT count(*), sum(s.v), {H}(f.v) FROM facts_parted f JOIN sides_parted s USING (k) WHERE {{}}"
    )
    for condition, expected in [
        ("f.v <= 100", (40, 510, 30)),
        ("k = (SELECT 1)", (200, 2000, 200)),
        ("k = (SELECT 2)", (400, 8200, 200)),
        ("f.k IN ((SELECT 2), (SELECT 4))", (400, 8200, 200)),
        ("s.k = 2 + 0 * length(current_user)", (400, 8200, 200)),
        ("k = (SELECT NULL::int)", (0, None, 0)),
    ]:
        assert batched(star, query.format(condition)) == [expected], condition


@pytest.mark.parametrize("guard", ["policy", "view"])
def test_hidden_rows_of_either_side_reach_no_function(db, warnings, guard):
    reader = f"reader_{db.info.dbname}"
    db.execute(f"""{TABLES}; {FORCED}; CREATE ROLE {reader};
        CREATE FUNCTION spy(text, int) RETURNS boolean IMMUTABLE COST 0.0001 LANGUAGE plpgsql
            AS $$ BEGIN RAISE WARNING '%=%', $1, $2; RETURN true; END $$""")
    for table, visible in [("facts", "v IN (1, 2) OR v < 0"), ("sides", "name <> 'c' AND v < 30")]:
        if guard == "policy":
            db.execute(f"""ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;
                           CREATE POLICY own ON {table} USING ({visible})""")
        else:
            db.execute(f"""ALTER TABLE {table} RENAME TO all_{table};
                CREATE VIEW {table} WITH (security_barrier) AS SELECT * FROM all_{table} WHERE {visible}""")
    db.execute(f"GRANT SELECT ON facts, sides TO {reader}; SET ROLE {reader}")
    query = (
        f"{COUNTS} JOIN sides s USING (k) WHERE spy('f', f.v) AND spy('s', s.v) AND spy('both', f.v + s.v)"
    )
    assert batched(db, query) == [(2, 2)]
    assert {warning.split()[0] for warning in warnings} == {
        "f=1",
        "f=2",
        "s=10",
        "s=20",
        "both=11",
        "both=22",
    }


def test_explain_analyze_counts_the_rows_of_each_side(db):
    db.execute(f"{TABLES}; {FORCED}")
    node = analyzed(db, f"{COUNTS} JOIN sides s ON s.k = f.k AND s.v + f.k <> 22 WHERE f.v <= 1500")
    (join,) = node["Plans"]
    facts, hashed = join["Plans"]
    assert (facts["Actual Rows"], facts["Rows Removed by Filter"]) == (1500, 500)
    assert (join["Actual Rows"], hashed["Plans"][0]["Actual Rows"]) == (300, 6)


def test_it_respects_enable_hashjoin(star):
    star.execute("SET enable_hashjoin = off")
    assert joined(star, f"{COUNTS} JOIN sides USING (k)") == [(800, 3)]


def test_a_join_within_a_side_that_proves_large_is_read_afresh(db):
    db.execute(f"""{FORCED}; SET work_mem = '256kB'; SET join_collapse_limit = 1; SET enable_mergejoin = off;
        CREATE TABLE many AS SELECT generate_series(1, 60000) k;
        CREATE TABLE swollen AS SELECT v, v % 10 g, md5(v::text) AS name FROM generate_series(1, 30000) v;
        ANALYZE many, swollen""")
    # Unlike a table's scan, a function's gives no more rows once it has been read.
    side = "(SELECT * FROM swollen JOIN generate_series(0, 9) d ON d = g) s"
    query = f"SELECT count(*), count(name), {H}(g) FROM many LEFT JOIN {side} ON v = k"
    assert "Native Joins" in batch_nodes(explained(db, query, "COSTS"))[0]
    assert batched(db, query) == [(60000, 30000, 10)]
    assert analyzed(db, query)["Other Plans"] == ["Hash Join"]

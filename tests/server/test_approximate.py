"""hll_ext.approximate_count_distinct: which statements it changes, and all that it must leave exact."""

import psycopg
import pytest
import sqlalchemy as sa
from helpers import INVALID_PARAMETER, PARALLEL, refusal

SETTING = "hll_ext.approximate_count_distinct"
AGGREGATE = "hll_approx_count_distinct"
COUNT = "SELECT count(DISTINCT v) FROM t"
EXACT = 20_000
TABLES = f"""
    CREATE TABLE t AS SELECT v % 3 AS g, v % {EXACT} AS v FROM generate_series(1, {3 * EXACT}) v;
    CREATE TABLE kept (n bigint);
    ANALYZE t
"""


@pytest.fixture
def estimate(db):
    """Turns the setting on for `db`, and gives what COUNT then answers."""
    db.execute(f"{TABLES}; LOAD 'hll_ext'; SET {SETTING} = 10")
    estimate = db.value(f"SELECT {AGGREGATE}(v, 10) FROM t")
    assert estimate != EXACT
    return estimate


@pytest.fixture
def analyst(server, db, estimate):
    """A role that is set up as the manual says."""
    name = f"analyst_{db.info.dbname}"
    db.execute(
        f"""CREATE ROLE {name} LOGIN; GRANT ALL ON t TO {name};
            ALTER ROLE {name} SET session_preload_libraries = hll_ext;
            ALTER ROLE {name} SET {SETTING} = 10"""
    )
    with server.connect(db.info.dbname, name) as session:
        yield session


def last_value(db, statements):
    cursor = db.execute(statements)
    while cursor.nextset():
        pass
    ((value,),) = cursor.fetchall()
    return value


READS = [
    COUNT,
    "SELECT pg_catalog.count(DISTINCT v ORDER BY v) FROM t",
    "SELECT count(DISTINCT v) FILTER (WHERE g < 5) FROM t",
    "SELECT max(n) FROM (SELECT count(DISTINCT v) n FROM t GROUP BY ROLLUP (g)) groups",
    f"SELECT ({COUNT})",
    "SELECT (SELECT count(DISTINCT t.v)) FROM t",
    f"SELECT v FROM generate_series(1, 30000) v WHERE v IN ({COUNT})",
    f"SELECT count(*) FROM generate_series(1, ({COUNT}))",
    f"VALUES (({COUNT})) UNION {COUNT}",
    f"WITH c AS MATERIALIZED ({COUNT}) SELECT * FROM c",
    f"WITH RECURSIVE c AS ({COUNT} UNION SELECT * FROM c) SELECT * FROM c",
    f"{COUNT} HAVING count(DISTINCT v) <> {EXACT} ORDER BY count(DISTINCT v)",
    "SELECT sum(count(DISTINCT v)) OVER () * rank() OVER () FROM t",
    "CREATE DOMAIN d AS bigint CHECK (VALUE > 0); SELECT count(DISTINCT v)::d FROM t",
    "SELECT count(DISTINCT v) + count(v) - count(*) + 0 * sum(DISTINCT v) FROM t",
    f"{COUNT} WHERE random() < 2 AND clock_timestamp() >= now()",
    f"CREATE VIEW a AS {COUNT}; CREATE VIEW b AS SELECT * FROM a; TABLE b",
    f"PREPARE q AS {COUNT}; EXECUTE q",
    f"PREPARE q(int) AS {COUNT} WHERE g < $1; SET plan_cache_mode = force_generic_plan; EXECUTE q(5)",
    f"SET search_path = ''; {COUNT.replace(' t', ' public.t')}",
    f'CREATE SCHEMA "Odd name"; ALTER EXTENSION hll_ext SET SCHEMA "Odd name"; {COUNT}',
]


@pytest.mark.parametrize("statements", READS)
def test_a_statement_that_only_reads_is_approximated(db, estimate, statements):
    assert last_value(db, statements) == estimate


def function(body, returns="bigint", options="LANGUAGE sql"):
    return f"CREATE FUNCTION f() RETURNS {returns} {options} AS $body${body}$body$"


def plpgsql(body, returns="bigint", options=""):
    return function(f"DECLARE r record; BEGIN {body}; END", returns, f"LANGUAGE plpgsql {options}")


TRIGGER = plpgsql(f"SELECT ({COUNT}) n INTO r; INSERT INTO kept VALUES (r.n); RETURN NULL", "trigger")
STORE = "CREATE FUNCTION store(bigint) RETURNS void LANGUAGE sql AS 'INSERT INTO kept VALUES ($1)'"
STORING_STEP = """CREATE FUNCTION step(bigint, bigint) RETURNS bigint LANGUAGE sql
    AS 'INSERT INTO kept VALUES ($2) RETURNING n'"""
STORING_CHECK = "CREATE FUNCTION ok(bigint) RETURNS boolean LANGUAGE sql AS 'SELECT step(0, $1) > 0'"
STAY_EXACT = [
    f"DECLARE c CURSOR FOR {COUNT}; FETCH c",
    f"""DECLARE c CURSOR FOR {COUNT};
        DO $$DECLARE c refcursor := 'c'; n bigint; BEGIN FETCH c INTO n; INSERT INTO kept VALUES (n); END$$;
        TABLE kept""",
    *[
        f"""{STORING_STEP}; CREATE AGGREGATE keep(bigint) (SFUNC = step, STYPE = bigint);
            SELECT keep(count) {window} FROM ({COUNT}) c; TABLE kept"""
        for window in ("", "OVER ()")
    ],
    f"""{STORE}; CREATE AGGREGATE keep(bigint) (SFUNC = int8larger, STYPE = bigint, FINALFUNC = store);
        SELECT keep(count) FROM ({COUNT}) c; TABLE kept""",
    f"""{STORING_STEP}; {STORING_CHECK}; CREATE DOMAIN noted AS bigint CHECK (ok(VALUE));
        SELECT count(DISTINCT v)::noted FROM t; TABLE kept""",
    f"INSERT INTO kept {COUNT} RETURNING n",
    f"INSERT INTO kept VALUES (0); UPDATE kept SET n = ({COUNT}) RETURNING n",
    f"INSERT INTO kept VALUES ({EXACT}); DELETE FROM kept WHERE n = ({COUNT}) RETURNING n",
    f"WITH c AS ({COUNT}), w AS (INSERT INTO kept TABLE c) TABLE c",
    f"INSERT INTO kept VALUES ({EXACT}); SELECT * FROM (SELECT n FROM kept FOR UPDATE) k WHERE n = ({COUNT})",
    f"CREATE RULE r AS ON INSERT TO kept DO INSTEAD {COUNT}; INSERT INTO kept VALUES (1)",
    f"CREATE TABLE c AS {COUNT}; TABLE c",
    "SELECT count(DISTINCT v) INTO c FROM t; TABLE c",
    f"EXPLAIN ANALYZE CREATE TABLE c AS {COUNT}; TABLE c",
    f"CREATE MATERIALIZED VIEW c AS {COUNT}; TABLE c",
    f"CREATE MATERIALIZED VIEW c AS {COUNT} WITH NO DATA; REFRESH MATERIALIZED VIEW c; TABLE c",
    f"""CREATE MATERIALIZED VIEW c AS {COUNT}; CREATE UNIQUE INDEX ON c (count);
        REFRESH MATERIALIZED VIEW CONCURRENTLY c; TABLE c""",
    f"{STORE}; SELECT store(count(DISTINCT v)) FROM t; TABLE kept",
    "CREATE SEQUENCE s; SELECT setval('s', count(DISTINCT v)) FROM t",
    *[
        f"{function(COUNT, options=f'LANGUAGE sql {kind}')}; SELECT f()"
        for kind in ("", "STABLE", "IMMUTABLE")
    ],
    f"{function(COUNT, 'SETOF bigint', 'LANGUAGE sql STABLE')}; SELECT * FROM f()",
    f"{plpgsql(f'RETURN ({COUNT})', options='IMMUTABLE')}; SELECT f()",
    f"{plpgsql(f'FOR r IN {COUNT} LOOP RETURN r.count; END LOOP', options='STABLE')}; SELECT f()",
    f"{function(f'DECLARE c CURSOR FOR {COUNT}', 'void')}; SELECT f(); FETCH c",
    f"{plpgsql(f'RETURN ({COUNT})', options='STABLE')}; PREPARE q(bigint) AS SELECT $1; EXECUTE q(f())",
    f"SELECT substring(query_to_xml('{COUNT}', true, true, '')::text, '<count>(\\d+)')::int",
    f"DO $$DECLARE n bigint := ({COUNT}); BEGIN INSERT INTO kept VALUES (n); END$$; TABLE kept",
    f"CREATE PROCEDURE p(INOUT n bigint) LANGUAGE sql AS '{COUNT}'; CALL p(0)",
    f"{TRIGGER}; CREATE TRIGGER a BEFORE DELETE ON t EXECUTE FUNCTION f(); DELETE FROM t; TABLE kept",
    f"""{TRIGGER}; CREATE CONSTRAINT TRIGGER a AFTER UPDATE ON t INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION f();
        BEGIN; UPDATE t SET g = g WHERE (g, v) = (0, 1); COMMIT; TABLE kept""",
    f"CREATE VIEW guarded WITH (security_barrier) AS {COUNT}; TABLE guarded",
    f"SET {SETTING} = 0; {COUNT}",
    f"DROP EXTENSION hll_ext; {COUNT}",
]


@pytest.mark.parametrize("statements", STAY_EXACT)
def test_all_else_stays_exact(db, estimate, statements):
    assert last_value(db, statements) == EXACT


def test_a_function_stays_exact_inside_an_approximated_statement(db, estimate):
    db.execute(function(COUNT, options="LANGUAGE sql STABLE PARALLEL SAFE"))
    assert db.row("SELECT count(DISTINCT v), f() FROM t") == (estimate, EXACT)


@pytest.mark.parametrize(
    "storing",
    [
        "CREATE TABLE c AS EXECUTE q",
        "EXPLAIN ANALYZE CREATE TABLE c AS EXECUTE q",
        "DO $$DECLARE n bigint; BEGIN EXECUTE 'EXECUTE q' INTO n; CREATE TABLE c AS SELECT n; END$$",
    ],
)
def test_a_cached_plan_with_an_estimate_is_not_used_for_storing(db, estimate, storing):
    db.execute(f"PREPARE q AS {COUNT}")
    assert db.value("EXECUTE q") == estimate
    db.execute(storing)
    assert (db.value("TABLE c"), db.value("EXECUTE q")) == (EXACT, estimate)


def test_a_failed_statement_leaves_nothing_behind(db, estimate):
    db.execute(
        "PREPARE q(int) AS SELECT count(DISTINCT v) / $1 FROM t; SET plan_cache_mode = force_generic_plan"
    )
    refusal(db, "22012", "CREATE TABLE c AS EXECUTE q(0)")
    assert (db.value("EXECUTE q(1)"), db.value(COUNT)) == (estimate, estimate)


def test_copy_to_the_client_is_approximated_and_to_a_file_is_exact(server, db, estimate):
    with db.cursor().copy(f"COPY ({COUNT}) TO STDOUT") as copy:
        assert list(copy.rows()) == [(str(estimate),)]
    path = server.directory / f"{db.info.dbname}.txt"
    db.execute(f"COPY ({COUNT}) TO '{path}'")
    assert path.read_text() == f"{EXACT}\n"


def test_a_policy_stays_exact_under_an_approximated_statement(db, estimate, analyst):
    db.execute(
        f"""CREATE TABLE u AS TABLE t; CREATE VIEW total AS SELECT count(DISTINCT v) FROM u;
            GRANT SELECT ON u, total TO PUBLIC; {function("SELECT true", "boolean")};
            ALTER TABLE t ENABLE ROW LEVEL SECURITY;
            CREATE POLICY p ON t USING (
                (SELECT count(DISTINCT v) FROM u) = {EXACT} AND (TABLE total) = {EXACT} AND f())"""
    )
    assert analyst.value(COUNT) == estimate


@pytest.mark.parametrize(
    "value",
    [
        "v::text",
        "v::numeric",
        "v::positive",
        "ARRAY[v]",
        "(v, 'a'::text)",
        "ROW(ROW(v), 1)",
        "t",
        "NULLIF(v, 5)",
    ],
)
def test_any_type_that_can_be_counted_is(db, estimate, value):
    db.execute("CREATE DOMAIN positive AS int CHECK (VALUE >= 0)")
    assert db.value(f"SELECT count(DISTINCT {value}) FROM t") == db.value(
        f"SELECT {AGGREGATE}({value}, 10) FROM t"
    )
    assert AGGREGATE in db.plan(f"SELECT count(DISTINCT {value}) FROM t")


@pytest.mark.parametrize(
    "value",
    [
        "v::text::ltree",
        "ARRAY[v::text::ltree]",
        "(g * 0, v::text::ltree)",
        "ROW(v::text)::labelled",
        "ARRAY[ROW(v::text::ltree)]",
        "coalesce(ROW(v::text::ltree), ROW('a'::ltree))",
    ],
)
def test_a_type_that_cannot_be_counted_stays_exact(db, estimate, value):
    db.execute("CREATE EXTENSION ltree; CREATE TYPE labelled AS (label ltree)")
    assert db.row(f"SELECT count(DISTINCT {value}), count(DISTINCT v) FROM t") == (EXACT, estimate)


@pytest.mark.parametrize("value", ["v::text COLLATE blind", "(0, v::text COLLATE blind)"])
def test_a_nondeterministic_collation_stays_exact(db, estimate, value):
    try:
        db.execute(
            "CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
        )
    except psycopg.errors.FeatureNotSupported:
        pytest.skip("this server has no ICU")
    assert db.row(f"SELECT count(DISTINCT {value}), count(DISTINCT v) FROM t") == (EXACT, estimate)


@pytest.mark.parametrize(
    "value",
    ["x", "x::varchar", "x::name", "ARRAY[x]", "(v, x)", "to_jsonb(x)", "array_to_tsvector(ARRAY[x])"],
)
def test_text_that_may_have_no_utf8_form_stays_exact(new_database, estimate, value):
    db = new_database("TEMPLATE template0 ENCODING WIN1252 LOCALE 'C'")
    db.execute(f"CREATE EXTENSION hll_ext; {TABLES}; LOAD 'hll_ext'; SET {SETTING} = 10")
    query = f"SELECT count(DISTINCT {value}), count(DISTINCT v) FROM (SELECT v, chr(129) || v x FROM t) t"
    assert db.row(query) == (EXACT, estimate)


def test_all_text_in_latin1_is_approximated(new_database):
    db = new_database("TEMPLATE template0 ENCODING LATIN1 LOCALE 'C'")
    db.execute(f"CREATE EXTENSION hll_ext; LOAD 'hll_ext'; SET {SETTING} = 14")
    query = "SELECT count(DISTINCT chr(v)) FROM generate_series(1, 255) v"
    assert AGGREGATE in db.plan(query) and db.value(query) == 255


KEYED = """
    CREATE TABLE u (id int PRIMARY KEY, login text UNIQUE, mail text, a int, b int, v int, UNIQUE (a, b));
    CREATE UNIQUE INDEX ON u (lower(mail)) INCLUDE (v) WHERE id >= 0; CREATE INDEX ON u (v);
    INSERT INTO u SELECT v, v, v, v, 0, v FROM t WHERE g = 0
"""


@pytest.mark.parametrize(
    "statements",
    [
        *(
            f"SELECT count(DISTINCT {key}) FROM u"
            for key in [
                *("id", "login", "mail", "u", "(a, b)", "id::bigint", "id::text", 'login COLLATE "C"'),
                *("concat(a, '|', b)", "a || '|' || b", "CASE WHEN v >= 0 THEN id END"),
            ]
        ),
        "SELECT count(DISTINCT u.id) FROM u LEFT JOIN t USING (v)",
        "SELECT count(DISTINCT id) FROM (SELECT v AS id FROM t) t FULL JOIN u USING (id)",
        "SELECT count(DISTINCT j.id) FROM (u JOIN t USING (v)) j",
        "SELECT count(DISTINCT k) FROM (SELECT v, id k FROM u GROUP BY v, id) s",
        "SELECT count(DISTINCT s) FROM (SELECT a, b FROM u) s",
        "SELECT count(DISTINCT k) FROM u, LATERAL (SELECT id k) s",
        "SELECT count(DISTINCT k) FROM (SELECT 0 k UNION ALL SELECT id FROM u) s",
        "SELECT (SELECT count(DISTINCT u.id)) FROM u",
        "WITH c AS (TABLE u) SELECT (SELECT count(DISTINCT id) FROM c)",
        "WITH RECURSIVE c AS (TABLE c0 UNION TABLE c), c0 AS (TABLE u) SELECT count(DISTINCT id) FROM c",
        "CREATE VIEW w AS TABLE u; SELECT count(DISTINCT id) FROM w",
        """CREATE TABLE p (id int PRIMARY KEY) PARTITION BY LIST (id); CREATE TABLE p0 PARTITION OF p DEFAULT;
           INSERT INTO p SELECT id FROM u; SELECT count(DISTINCT id) FROM p""",
    ],
)
def test_a_count_of_a_key_stays_exact(db, estimate, statements):
    db.execute(KEYED)
    assert last_value(db, statements) == EXACT


def test_what_is_not_a_whole_key_is_approximated(db, estimate):
    db.execute(KEYED)
    counts = ", ".join(f"count(DISTINCT {value})" for value in ("id", "v", "a", f"id % {EXACT}"))
    assert db.row(f"SELECT {counts} FROM (TABLE u) u") == (EXACT, estimate, estimate, estimate)


def test_a_new_key_reaches_cached_plans(db, estimate):
    db.execute(f"DELETE FROM t WHERE g > 0; PREPARE q AS {COUNT}")
    assert db.value("EXECUTE q") == estimate
    db.execute("ALTER TABLE t ADD PRIMARY KEY (v)")
    assert db.value("EXECUTE q") == EXACT


@pytest.fixture
def foreign(db, estimate):
    """The table t again, as f through postgres_fdw, and as p whose one partition is foreign."""
    if not db.value("SELECT count(*) FROM pg_available_extensions WHERE name = 'postgres_fdw'"):
        pytest.skip("this server has no postgres_fdw")
    db.execute(
        f"""CREATE EXTENSION postgres_fdw; CREATE SERVER s FOREIGN DATA WRAPPER postgres_fdw
                OPTIONS (host '{db.info.host}', port '{db.info.port}', dbname '{db.info.dbname}');
            CREATE USER MAPPING FOR postgres SERVER s OPTIONS (user 'postgres');
            CREATE FOREIGN TABLE f (g int, v int) SERVER s OPTIONS (table_name 't');
            CREATE VIEW w AS TABLE f; CREATE TABLE p (LIKE t) PARTITION BY LIST (g);
            CREATE FOREIGN TABLE p0 PARTITION OF p DEFAULT SERVER s OPTIONS (table_name 't');
            ANALYZE f, p0; SET enable_partitionwise_aggregate = on"""
    )


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(DISTINCT v) FROM f",
        "SELECT count(DISTINCT v) FROM w WHERE g < 5",
        "SELECT (SELECT count(DISTINCT f.v)) FROM f",
        "WITH c AS (TABLE f) SELECT count(DISTINCT v) FROM c",
        "SELECT count(DISTINCT v) FROM p WHERE g < 1 GROUP BY g",
    ],
)
def test_a_count_that_another_server_does_stays_there(db, foreign, query):
    assert "Remote SQL: SELECT count(DISTINCT v)" in db.plan(query)
    assert db.value(query) == EXACT


def test_a_count_of_foreign_rows_that_has_to_be_local_is_approximated(db, estimate, foreign):
    assert db.value("SELECT count(DISTINCT f.v) FROM f JOIN t USING (g, v)") == estimate
    assert db.row(f"SELECT count(DISTINCT v), ({COUNT}) FROM f") == (EXACT, estimate)
    db.execute("RESET enable_partitionwise_aggregate")
    assert db.value("SELECT count(DISTINCT v) FROM p") == estimate


def test_small_counts_nulls_and_no_rows_are_as_without_it(db, estimate):
    query = """SELECT count(DISTINCT x), count(DISTINCT (x, NULL::int)), count(DISTINCT 'a'),
                      count(DISTINCT NULL), count(DISTINCT x) FILTER (WHERE false)
               FROM (VALUES (1.0), (1.00), (NULL), (2)) v(x)"""
    assert db.plan(query).count(AGGREGATE) == 5
    assert db.row(query) == (2, 3, 1, 0, 0)
    assert db.value(f"{COUNT} WHERE false") == 0


def test_the_plan_shows_it_and_the_columns_do_not(db, estimate):
    assert f"{AGGREGATE}(v, 10)" in db.plan(COUNT)
    db.execute(f"PREPARE q AS {COUNT}; CREATE VIEW c AS {COUNT}")
    assert AGGREGATE in db.plan("EXECUTE q") and AGGREGATE in db.plan("TABLE c")
    assert AGGREGATE not in db.plan(f"INSERT INTO kept {COUNT}") + db.value("SELECT pg_get_viewdef('c')")
    (column,) = db.execute(COUNT).description
    assert (column.name, column.type_display) == ("count", "int8")


@pytest.mark.parametrize("query", [COUNT, f"{COUNT} WHERE g < 5 GROUP BY g LIMIT 1"])
def test_it_gains_the_batched_scan(db, estimate, query):
    assert "HllBatch" in db.plan(query)
    assert db.value(query) == estimate


def test_it_gains_parallel_plans(db, estimate):
    db.execute(PARALLEL)
    plan = db.plan(COUNT)
    assert "Gather" in plan and AGGREGATE in plan
    assert db.value(COUNT) == estimate


@pytest.mark.parametrize("by_protocol", [False, True])
def test_a_change_reaches_cached_plans(db, estimate, by_protocol):
    db.prepare_threshold = 0
    db.execute(f"PREPARE q AS {COUNT}", prepare=False)

    def count_after(change):
        # The driver would drop its prepared statements if it saw a ROLLBACK or a DROP.
        assert db.pgconn.exec_(change.encode()).status == psycopg.pq.ExecStatus.COMMAND_OK
        return db.execute(COUNT if by_protocol else "EXECUTE q", prepare=by_protocol).fetchone()[0]

    finer = db.value(f"SELECT {AGGREGATE}(v, 14) FROM t")
    assert count_after(f"RESET {SETTING}") == EXACT
    assert count_after(f"SET {SETTING} = 10") == estimate
    assert count_after(f"BEGIN; SET LOCAL {SETTING} = 14") == finer
    assert count_after("ROLLBACK") == estimate
    assert count_after("DROP EXTENSION hll_ext") == EXACT


@pytest.mark.parametrize("value", [-1, 1, 3, 19])
def test_the_setting_is_zero_or_a_precision(db, estimate, value):
    assert SETTING in refusal(db, INVALID_PARAMETER, f"SET {SETTING} = {value}")


def test_only_a_superuser_sets_it(server, db, estimate, analyst):
    assert analyst.value(COUNT) == estimate
    refusal(analyst, "42501", f"SET {SETTING} = 0")
    db.execute(f"ALTER ROLE {analyst.info.user} RESET ALL")
    with server.connect(db.info.dbname, analyst.info.user) as session:
        # Before the library is loaded, PostgreSQL takes any value from anyone.
        session.execute(f"SET {SETTING} = 10; SELECT hll_empty_synopsis()")
        assert session.value(COUNT) == EXACT


def test_it_does_nothing_in_a_database_without_the_extension(server, analyst):
    with server.connect("postgres", analyst.info.user) as session:
        assert session.value(f"SHOW {SETTING}") == "10"
        assert session.value(f"SELECT count(DISTINCT v) FROM generate_series(1, {EXACT}) v") == EXACT


def test_a_role_that_may_not_call_the_aggregate_gets_exact_counts(db, estimate, analyst):
    db.execute(f"REVOKE ALL ON FUNCTION {AGGREGATE}(anycompatible, integer) FROM PUBLIC")
    assert analyst.value(COUNT) == EXACT
    db.execute(f"PREPARE q AS {COUNT}")
    assert db.value("EXECUTE q") == estimate
    assert last_value(db, f"SET ROLE {analyst.info.user}; EXECUTE q") == EXACT


def test_another_aggregate_of_the_same_name_is_never_used(db, estimate, analyst):
    db.execute(
        f"""CREATE SCHEMA other; SET search_path = other, public;
            CREATE FUNCTION one(bigint, anycompatible, int) RETURNS bigint LANGUAGE sql AS 'SELECT 1::bigint';
            CREATE AGGREGATE {AGGREGATE}(anycompatible, int) (SFUNC = one, STYPE = bigint)"""
    )
    assert db.value(COUNT) == estimate
    # The extension is trusted, so an ordinary role may own it, and can then change its members.
    db.execute(
        f"""ALTER AGGREGATE other.{AGGREGATE}(anycompatible, int) OWNER TO {analyst.info.user};
            ALTER EXTENSION hll_ext DROP AGGREGATE public.{AGGREGATE}(anycompatible, int);
            ALTER EXTENSION hll_ext ADD AGGREGATE other.{AGGREGATE}(anycompatible, int)"""
    )
    assert db.value(COUNT) == EXACT


@pytest.mark.parametrize(
    "statements",
    [
        "SELECT f() + hll_estimate(NULL)",
        "SELECT hll_estimate(NULL) + f()",
        f"CREATE TABLE c AS SELECT hll_estimate(NULL) + ({COUNT}) n; TABLE c",
        f"DO $$BEGIN PERFORM hll_estimate(NULL); CREATE TABLE c AS {COUNT}; END$$; TABLE c",
    ],
)
def test_the_library_can_load_in_the_middle_of_a_statement(server, db, estimate, statements):
    db.execute(function(COUNT, options="LANGUAGE sql IMMUTABLE"))
    with server.connect(db.info.dbname) as session:
        session.execute(f"SET {SETTING} = 10")
        assert last_value(session, statements) == EXACT
        assert session.value(COUNT) == estimate


def test_a_deep_or_wide_statement_is_planned(db, estimate):
    assert db.value(f"SELECT count(DISTINCT v){' + 0' * 1500} FROM t") == estimate
    assert db.plan(" UNION ALL ".join([COUNT] * 300)).count(AGGREGATE) >= 300


def test_the_sql_that_sqlalchemy_generates(db, estimate, analyst):
    url = sa.URL.create(
        "postgresql+psycopg", analyst.info.user, database=db.info.dbname, query={"host": db.info.host}
    )
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
        t = sa.Table("t", sa.MetaData(), autoload_with=connection)
        users = sa.func.count(t.c.v.distinct())
        by_group = (
            sa.select(t.c.g, users.label("users"), users.filter(t.c.v < 9000).label("early"))
            .group_by(t.c.g)
            .having(users > 100)
            .cte()
        )
        query = sa.select(by_group, sa.select(users).scalar_subquery()).order_by(by_group.c.g)
        early = db.value(f"SELECT {AGGREGATE}(v, 10) FROM t WHERE v < 9000")
        expected = [(g, estimate, early, estimate) for g in range(3)]
        # The driver prepares a statement on its sixth run, and the server soon keeps one plan for it.
        for _ in range(15):
            assert connection.execute(query).all() == expected
        by_cursor = connection.execute(query, execution_options={"stream_results": True})
        assert by_cursor.all() == [(g, EXACT, 9000, EXACT) for g in range(3)]

        storing = sa.insert(t).from_select(["g", "v"], sa.select(sa.literal(9), users)).returning(t.c.v)
        assert connection.scalar(storing) == EXACT

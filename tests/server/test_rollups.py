"""Which queries a rollup keeps, which it refuses, and its life from creation to removal."""

import pytest
from helpers import INVALID_PARAMETER, UNSUPPORTED, assert_survives_limits, refusal
from rollup_helpers import (
    DEPENDED_ON,
    NOT_READY,
    QUERY,
    add_clicks,
    answer,
    assert_current,
    in_order,
    make_clicks,
    make_rollup,
    objects,
    split,
)

CREATE = "SELECT hll_create_rollup('daily', %s, %s::interval)"


@pytest.fixture
def db(db):
    make_clicks(db)
    add_clicks(db)
    return db


def churn(db):
    """Each kind of write, one at a time."""
    yield add_clicks(db, [0], [5])
    yield add_clicks(db, [0, 2], range(600))
    yield db.execute("INSERT INTO clicks (device) VALUES (1)")
    yield db.execute(
        "UPDATE clicks SET user_id = user_id + 1, campaign = campaign + 1, note = 'Ab' WHERE cost < 3"
    )
    yield db.execute("DELETE FROM clicks WHERE user_id % 5 = 0 OR ts IS NULL")
    yield db.execute("TRUNCATE clicks")
    yield add_clicks(db)


KEPT = [
    "SELECT count(*), hll_create_synopsis(user_id), max(note::char(4)) FROM clicks",
    "SELECT campaign FROM clicks GROUP BY 1",
    "SELECT count(*) FROM clicks GROUP BY campaign; -- a key that isn't shown",
    """SELECT sum(cost::numeric / 8) a, sum(cost::float8) b, sum(cost * interval '1 h') c, sum(user_id) d,
              sum(cost::smallint) e, date_trunc('week', ts AT TIME ZONE 'Asia/Tokyo') AS "The Week", min(ts)
       FROM clicks c GROUP BY "The Week" """,
    """SELECT note::varchar(5) COLLATE "C", ARRAY[campaign, device] k, min(note::varchar), max(ARRAY[cost]),
              bool_or(cost > 3) FILTER (WHERE device = 1), count((cost, note)),
              count(*) FILTER (WHERE cost > 2) n
       FROM clicks GROUP BY 1, 2""",
    """SELECT 100 / cost k, coalesce(ts, '2000-01-01Z') AT TIME ZONE 'UTC' t,
              sum(9 / device) FILTER (WHERE device > 0)
       FROM clicks WHERE sign(cost) * sign(cost) * sign(cost) <> 0 GROUP BY 1, 2""",
    """SELECT to_timestamp(cost / 50 * 86400), hll_create_synopsis((user_id, note), 6, 8) a,
              hll_create_synopsis(hll_murmur3(user_id), 10) b FROM clicks GROUP BY 1""",
    """SELECT device::bit(2), hll_combine(hll_insert(NULL, user_id, 8, 3)) a,
              hll_combine(hll_insert(NULL, cost, 8, 4), 5, 6) FILTER (WHERE cost > 1) b
       FROM clicks GROUP BY 1""",
    "SELECT long_text(campaign), count(*) FROM clicks WHERE cost < 20 GROUP BY 1",
    "SELECT note::citext k, count(*) FROM clicks WHERE note::citext = 'AB' OR cost > 5 GROUP BY 1",
]


@pytest.mark.parametrize("query", KEPT, ids=range(len(KEPT)))
def test_a_rollup_has_the_columns_and_rows_of_its_query(db, query):
    db.execute("""CREATE EXTENSION citext;
                  CREATE FUNCTION long_text(n int) RETURNS text IMMUTABLE LANGUAGE sql
                  AS 'SELECT string_agg(md5((n + i)::text), $$$$) FROM generate_series(1, 300) i'""")
    make_rollup(db, None, query)
    db.execute(f"CREATE VIEW plain AS {query}")
    columns = """SELECT attname, atttypid, atttypmod, attcollation FROM pg_attribute
                 WHERE attrelid = %s::regclass ORDER BY attnum"""
    assert db.rows(columns, "daily") == db.rows(columns, "plain")
    for _ in churn(db):
        assert_current(db, query)


REFUSED = {
    "SELECT ts::date, count(*) FROM clicks GROUP BY 1": "AT TIME ZONE",
    "SELECT count(*) FROM clicks WHERE ts < now()": "not immutable",
    "SELECT sum(random()) FROM clicks": "not immutable",
    "SELECT count(*) FILTER (WHERE ts > current_date) FROM clicks": "not immutable",
    "SELECT avg(cost) FROM clicks": "sum(x) and count(x)",
    "SELECT count(DISTINCT cost) FROM clicks": "hll_create_synopsis",
    "SELECT hll_approx_count_distinct(cost) FROM clicks": "hll_create_synopsis",
    "SELECT array_agg(cost) FROM clicks": "bool_or",
    "SELECT public.sum(note) FROM clicks": "PostgreSQL's own",
    "SELECT hll_create_synopsis(cost, 12, 4) FROM clicks": "packing 3",
    "SELECT hll_create_synopsis(cost, device) FROM clicks": "constants",
    "SELECT hll_estimate(hll_create_synopsis(cost)) FROM clicks": "when reading",
    "SELECT cost FROM clicks": "neither a key",
    "SELECT FROM clicks GROUP BY cost": "must have a column",
    "SELECT count(*) FROM clicks a JOIN clicks b USING (cost)": "join when reading",
    "SELECT count(*) FROM clicks a, clicks b": "one table",
    "SELECT count(*) FROM (TABLE clicks) t": "one table",
    "SELECT count(*) FROM clicks UNION SELECT 1": "one table",
    "SELECT 1": "one table",
    "SELECT count(*) FROM clicks WHERE cost IN (SELECT 1)": "subquery",
    "WITH gone AS (DELETE FROM clicks RETURNING *) SELECT count(*) FROM gone": "WITH",
    "SELECT count(*) FROM clicks HAVING count(*) > 1": "HAVING",
    "SELECT count(*) FROM clicks GROUP BY ROLLUP (cost)": "subtotals",
    "SELECT sum(count(*)) OVER () FROM clicks": "window",
    "SELECT cost FROM clicks GROUP BY 1 ORDER BY 1": "ORDER BY",
    "SELECT count(*) FROM clicks LIMIT 1": "LIMIT",
    "SELECT count(*) FROM clicks TABLESAMPLE system (5)": "TABLESAMPLE",
    "SELECT count(*) FROM ONLY clicks": "ONLY",
    "SELECT generate_series(1, cost) FROM clicks GROUP BY 1": "set",
    "SELECT hll_create_synopsis(clicks) FROM clicks": "whole row",
    "SELECT x, count(*) FROM unsorted GROUP BY 1": "could not implement",
    "SELECT tableoid, count(*) FROM clicks GROUP BY 1": "system column",
    "SELECT count(*) FROM clicks WHERE note::citext IS DISTINCT FROM 'a'": "IS DISTINCT FROM",
    "SELECT count(*) FROM clicks; DROP TABLE clicks": "exactly one SELECT",
    "SELECT count(*) INTO other FROM clicks": "exactly one SELECT",
    "DELETE FROM clicks": "exactly one SELECT",
    "": "exactly one SELECT",
    "SELECT count(*) FROM viewed": "not an ordinary",
    "SELECT count(*) FROM pg_class": "not an ordinary",
    "SELECT count(*) FROM brief": "temporary",
    "SELECT count(*) FROM parent": "inherits",
    "SELECT count(*) FROM child": "its parent",
    "SELECT count(*) FROM secured": "row security",
}


def test_what_cannot_be_kept_is_refused_with_advice_and_leaves_nothing(db):
    db.execute("""
        CREATE EXTENSION citext; CREATE AGGREGATE public.sum(text) (SFUNC = textcat, STYPE = text);
        CREATE VIEW viewed AS TABLE clicks; CREATE TEMP TABLE brief (); CREATE TABLE parent ();
        CREATE TABLE child () INHERITS (parent); CREATE TABLE secured ();
        CREATE TABLE unsorted (x xid); ALTER TABLE secured ENABLE ROW LEVEL SECURITY""")
    before = objects(db), db.rows("TABLE clicks")
    for query, advice in REFUSED.items():
        assert advice in refusal(db, UNSUPPORTED, CREATE, query, None), query
    assert "no key that is a date" in refusal(db, INVALID_PARAMETER, CREATE, KEPT[0], "1 day")
    assert "freeze_after" in refusal(db, INVALID_PARAMETER, CREATE, QUERY, "-1 day")
    assert "NULL" in refusal(db, INVALID_PARAMETER, CREATE, None, None)
    refusal(db, UNSUPPORTED, "SELECT hll_create_rollup('pg_temp.daily', %s, NULL)", QUERY)
    refusal(db, "42P07", "SELECT hll_create_rollup('clicks', %s, NULL)", QUERY)
    refusal(db, "22012", CREATE, "SELECT sum(1 / device) FROM clicks", None)
    assert "no default" in refusal(db, INVALID_PARAMETER, "SELECT hll_create_rollup('daily', %s)", QUERY)
    assert (objects(db), db.rows("TABLE clicks")) == before


def test_synopses_that_clip_are_refused_as_they_come(db):
    db.execute("CREATE TABLE stored (s bytea)")
    make_rollup(db, None, "SELECT hll_combine(s) FROM stored")
    assert "packing 3" in refusal(db, UNSUPPORTED, "INSERT INTO stored VALUES (S(1, 5000, 12, 4))")


@pytest.mark.parametrize("encoding", ["UTF8", "LATIN1", "SQL_ASCII"])
def test_names_and_keys_stay_text(new_database, encoding):
    db = new_database(f"TEMPLATE template0 ENCODING '{encoding}' LOCALE 'C'")
    odd = '"é\'""; \\ DROP ' + "x" * 49 + '"'
    db.execute(f"""CREATE EXTENSION hll_ext; CREATE SCHEMA {odd};
                   CREATE TABLE {odd}.t ({odd} text, k1 int, n int);
                   SET standard_conforming_strings = off""")
    query = f"SELECT {odd}, sum(k1) AS place, max(n) AS k1 FROM {odd}.t WHERE {odd} <> $$'é\\$$ GROUP BY 1"
    make_rollup(db, None, query, f"{odd}.{odd}")
    db.execute(
        f"INSERT INTO {odd}.t SELECT unnest(ARRAY[$$'é\\$$, $$é') --\\$$, NULL]), generate_series(1, 3)"
    )
    db.execute(f"INSERT INTO {odd}.t SELECT {odd}, 7 FROM {odd}.t; DELETE FROM {odd}.t WHERE k1 = 7")
    assert_current(db, query, f"{odd}.{odd}")
    assert db.value(f"SELECT place FROM {odd}.{odd} WHERE k1 IS NULL") == 2
    db.execute("SELECT hll_drop_rollup(name) FROM hll_rollups")
    assert objects(db).count(("t",)) == 1 and not db.rows("TABLE pg_trigger")


def test_keys_ignore_the_writers_settings(db):
    db.execute("CREATE TABLE t (f float8, b bytea, ts timestamptz)")
    query = "SELECT f::text, b::text, ts AT TIME ZONE 'EST' AS t, count(*) FROM t GROUP BY 1, 2, 3"
    make_rollup(db, None, query)
    db.execute("SET extra_float_digits = -9; SET bytea_output = escape; SET TimeZone = 'Asia/Tokyo'")
    db.execute("INSERT INTO t VALUES (pi(), 'a', now())")
    assert db.row("SELECT current_setting('TimeZone'), current_setting('bytea_output')") == (
        "Asia/Tokyo",
        "escape",
    )
    db.execute("RESET ALL")
    assert_current(db, query)


def test_it_follows_renames_and_holds_on_to_its_columns(db):
    make_rollup(db)
    add_clicks(db, [0], [1])
    db.execute("""CREATE SCHEMA "Else"; ALTER EXTENSION hll_ext SET SCHEMA "Else";
                  SET search_path = public, "Else";
                  ALTER TABLE clicks RENAME user_id TO who; ALTER TABLE clicks RENAME cost TO user_id;
                  ALTER TABLE clicks DROP note, ADD cost int DEFAULT random() * 9;
                  ALTER TABLE daily_hll_pending RENAME TO waiting;
                  ALTER TABLE daily_hll_folded SET SCHEMA "Else";
                  ALTER VIEW daily RENAME TO days""")
    query = QUERY.replace("user_id", "who").replace("sum(cost)", "sum(user_id)")
    add_clicks(db, [0], [1])
    db.execute("UPDATE clicks SET who = 7 WHERE campaign = 1")
    assert_current(db, query, "days")
    refusal(db, DEPENDED_ON, "ALTER TABLE clicks DROP who")
    refusal(db, UNSUPPORTED, "ALTER TABLE clicks ALTER who TYPE int USING 1")


def test_it_counts_again_when_its_query_comes_to_mean_something_else(db):
    body = "CREATE OR REPLACE FUNCTION tier(c int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT {}'"
    db.execute(f"""{body.format("c / 2")}; CREATE TYPE mood AS ENUM ('sad');
                   ALTER TABLE clicks ADD moods mood[] DEFAULT '{{sad}}',
                       ADD twice int GENERATED ALWAYS AS (cost * 2) STORED""")
    query = """SELECT (ts AT TIME ZONE 'UTC')::date, tier(cost), hll_create_synopsis(moods), sum(twice)
               FROM clicks GROUP BY 1, 2"""
    make_rollup(db, "10 days", query)
    _, frozen = split(db, query)
    changes = [body.format("c / 3"), "ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'"]
    changes += ["ALTER TABLE clicks ALTER twice SET EXPRESSION AS (cost)"] * (
        db.info.server_version >= 170000
    )
    for change in changes:
        before = answer(db)
        db.execute(change)
        assert split(db, "TABLE daily") == (split(db, query)[0], frozen) and answer(db) != before


def test_a_writer_follows_renamed_types_and_labels(db):
    db.execute("CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE TABLE t (m mood)")
    make_rollup(db, None, "SELECT max(m), count(*) FILTER (WHERE m = 'sad') FROM t")
    insert = "INSERT INTO t SELECT unnest(enum_range(NULL::{}))"
    db.execute(f"{insert.format('mood')}; ALTER TYPE mood RENAME TO feeling; {insert.format('feeling')}")
    db.execute(f"ALTER TYPE feeling RENAME VALUE 'sad' TO 'blue'; {insert.format('feeling')}")
    assert answer(db) == [("ok", 3)]


def test_counting_uses_the_batched_scan(db):
    add_clicks(db, range(20), range(2000))
    plans = []
    db.add_notice_handler(lambda notice: plans.append(notice.message_primary))
    db.execute("""ANALYZE clicks; LOAD 'auto_explain'; SET auto_explain.log_min_duration = 0;
                  SET auto_explain.log_nested_statements = on; SET auto_explain.log_level = notice""")
    for statement in [
        f"SELECT hll_create_rollup('daily', $${QUERY}$$, NULL)",
        "DELETE FROM clicks WHERE cost < 9; SELECT hll_refresh_rollup('daily')",
        "SELECT hll_rebuild_rollup('daily')",
    ]:
        plans.clear()
        db.execute(statement)
        assert [plan for plan in plans if "Insert on daily_hll_folded" in plan and "HllBatch" in plan], (
            statement
        )


def test_a_virtual_column_is_refused(db):
    if db.info.server_version < 180000:
        pytest.skip("virtual columns came with PostgreSQL 18")
    db.execute("ALTER TABLE clicks ADD twice int GENERATED ALWAYS AS (cost * 2) VIRTUAL")
    assert "virtual" in refusal(db, UNSUPPORTED, CREATE, "SELECT sum(twice) FROM clicks", None)


def test_writes_by_foreign_keys_and_triggers(db):
    db.execute("""
        CREATE TABLE campaigns (id int PRIMARY KEY); INSERT INTO campaigns VALUES (1), (2);
        ALTER TABLE clicks ADD FOREIGN KEY (campaign) REFERENCES campaigns
            ON DELETE CASCADE ON UPDATE CASCADE;
        CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            DELETE FROM clicks WHERE user_id = new.user_id AND device = 2; RETURN NULL; END $$;
        CREATE TRIGGER meddle AFTER INSERT ON clicks FOR EACH ROW EXECUTE FUNCTION meddle()""")
    make_rollup(db)
    add_clicks(db)
    assert_current(db)
    db.execute("UPDATE campaigns SET id = 3 WHERE id = 2; DELETE FROM campaigns WHERE id = 1")
    assert_current(db)
    db.execute("TRUNCATE campaigns CASCADE")
    assert answer(db) == []


def test_a_count_in_the_middle_of_a_write_is_refused(db):
    make_rollup(db)
    db.execute("DELETE FROM clicks WHERE cost = 1")
    for call in ["hll_refresh_rollup('daily')", "hll_rebuild_rollup('daily')"]:
        write = f"INSERT INTO clicks SELECT * FROM clicks RETURNING {call}"
        assert "statement of its own" in refusal(db, NOT_READY, write)
    assert_current(db)


def test_an_update_of_other_columns_leaves_nothing_pending(db):
    make_rollup(db)
    db.execute("UPDATE clicks SET note = 'seen', cost = cost; DELETE FROM clicks WHERE device = 0")
    assert db.value("SELECT pending FROM hll_rollups") == 0


def test_reads_and_refreshes_touch_only_what_they_need(db):
    db.execute("CREATE INDEX ON clicks (ts)")
    add_clicks(db, range(3000), range(12))
    make_rollup(db)
    db.execute("ANALYZE")
    assert "Index" in db.plan("SELECT * FROM daily WHERE day = '2020-01-01'")
    with db.transaction():
        read = """SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_xact_user_tables
                  WHERE relname IN ('clicks', 'daily_hll_folded')"""
        before = db.value(read)
        add_clicks(db, [5])
        db.execute(
            "DELETE FROM clicks WHERE ts BETWEEN now() - interval '9.5 days' AND now() - interval '8.5 days'"
        )
        db.execute("SELECT hll_refresh_rollup('daily')")
        assert 0 < db.value(read) - before < 100
    assert_current(db)


def test_running_out_of_memory_is_an_error_that_loses_nothing(server, db):
    make_rollup(db)
    work = """INSERT INTO clicks SELECT now(), i, 1, i FROM generate_series(1, 3000) i;
              DELETE FROM clicks WHERE cost = 1;
              TABLE daily; SELECT hll_refresh_rollup('daily'), hll_rebuild_rollup('daily')"""
    warm_up = "SET hll_ext.auto_refresh = off; TABLE daily"
    assert_survives_limits(server, db, warm_up, work, [0, 100, 300, 700, 1500, 3000])
    assert_current(db)


def test_the_list_of_rollups(db):
    make_rollup(db, "1 month 2 hours")
    make_rollup(db, None, KEPT[0], "total")
    add_clicks(db, [5])
    listed = db.rows("""SELECT name::text, table_name::text, freeze_after::text, groups, pending, size > 0,
                               last_refresh <= now(), last_error FROM hll_rollups ORDER BY 1""")
    assert listed == [
        ("daily", "clicks", "1 mon 02:00:00", 12, 3, True, True, None),
        ("total", "clicks", None, 1, 1, True, True, None),
    ]
    assert answer(db) == in_order(
        db, db.value("SELECT definition FROM hll_rollups WHERE name = 'daily'::regclass")
    )
    assert_current(db, KEPT[0], "total")
    assert "not a rollup" in refusal(db, "42809", "SELECT hll_refresh_rollup('clicks')")


@pytest.mark.parametrize(
    "removal",
    [
        "SELECT hll_drop_rollup('daily')",
        "DROP VIEW daily CASCADE",
        "DROP TABLE daily_hll_pending CASCADE",
        "ALTER TABLE clicks DROP cost CASCADE; ALTER TABLE clicks ADD cost int",
        "DROP TABLE clicks CASCADE",
        "DROP EXTENSION hll_ext CASCADE; CREATE EXTENSION hll_ext",
    ],
)
def test_removing_a_rollup_leaves_nothing(db, removal):
    before = objects(db)
    make_rollup(db)
    refusal(db, DEPENDED_ON, "DROP TABLE clicks")
    refusal(db, DEPENDED_ON, "DROP VIEW daily")
    refusal(db, DEPENDED_ON, "DROP EXTENSION hll_ext")
    db.execute("CREATE VIEW report AS TABLE daily")
    advice = refusal(db, DEPENDED_ON, "SELECT hll_drop_rollup('daily')")
    assert "view public.report" in advice and 'DROP VIEW "public"."daily" CASCADE' in advice
    db.execute(f"DROP VIEW report; {removal}")
    if removal.startswith("DROP TABLE clicks"):
        make_clicks(db)
    add_clicks(db)
    assert objects(db) == before


def test_its_machinery_cannot_be_stopped_in_silence(db, warnings):
    make_rollup(db)
    trigger = db.value("SELECT tgname FROM pg_trigger WHERE tgname LIKE '%insert'")
    for change in [
        "ALTER TABLE clicks DISABLE TRIGGER ALL",
        f"ALTER TRIGGER {trigger} ON clicks RENAME TO other",
        "ALTER TABLE daily_hll_pending DISABLE TRIGGER USER",
        "ALTER TABLE daily_hll_pending SET UNLOGGED",
        "ALTER TABLE clicks ENABLE ROW LEVEL SECURITY",
        "ALTER TABLE clicks SET UNLOGGED",
        "CREATE TABLE child () INHERITS (clicks)",
        "CREATE TABLE child (LIKE clicks); ALTER TABLE child INHERIT clicks",
        "CREATE TABLE parent (); ALTER TABLE clicks INHERIT parent",
        """CREATE TABLE parent (LIKE clicks) PARTITION BY LIST (cost);
           ALTER TABLE parent ATTACH PARTITION clicks DEFAULT""",
        "CREATE OR REPLACE VIEW daily AS TABLE daily_hll_query",
    ]:
        assert "rollup" in refusal(db, UNSUPPORTED, change)
    for write in ["TRUNCATE daily_hll_folded", "INSERT INTO daily_hll_folded TABLE daily_hll_folded"]:
        assert "belongs to a rollup" in refusal(db, NOT_READY, write)

    db.execute("ALTER TABLE clicks ENABLE TRIGGER ALL; SET session_replication_role = replica")
    add_clicks(db)
    assert_current(db)

    db.execute(f"DROP TRIGGER {trigger} ON clicks")
    add_clicks(db)
    assert "lost a trigger" in warnings[0] and "lost a trigger" in db.value(
        "SELECT last_error FROM hll_rollups"
    )
    assert "hll_rebuild_rollup" in refusal(db, NOT_READY, "SELECT * FROM daily LIMIT 1")
    assert "all of those" in refusal(db, NOT_READY, "SELECT hll_rebuild_rollup('daily', now())")
    db.execute("SELECT hll_rebuild_rollup('daily')")
    add_clicks(db)
    assert_current(db)


def test_the_internal_functions_survive_misuse(db):
    make_rollup(db)
    add_clicks(db)
    for call in [
        "* FROM hll_ext_rollup_changed(1, 1)",
        "* FROM hll_ext_rollup_changed(NULL::daily_hll_pending, 1)",
        "hll_ext_rollup_unchanged('clicks', '(0,1)')",
        "hll_ext_rollup_unchanged(0, '(0,1)')",
        "hll_drop_rollup(NULL)",
        "hll_rebuild_rollup('daily', now(), now())",
    ]:
        refusal(db, INVALID_PARAMETER, f"SELECT {call}")
    for function in ["capture", "guard", "detached", "ddl"]:
        refusal(db, UNSUPPORTED, f"SELECT hll_ext_rollup_{function}()")
    db.execute("CREATE TRIGGER stray BEFORE UPDATE ON clicks EXECUTE FUNCTION hll_ext_rollup_capture()")
    refusal(db, NOT_READY, "UPDATE clicks SET cost = 1")

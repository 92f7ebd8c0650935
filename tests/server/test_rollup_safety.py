"""What a slip, a race or another role must not do to a rollup's history, or to other users."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import INVALID_PARAMETER, eventually, refusal
from rollup_helpers import NOT_READY, SERIALIZATION, assert_current, is_waiting, make_rollup

SUMS = "SELECT k, sum(100 / v) FROM t GROUP BY 1"


@pytest.fixture
def table(db):
    db.execute("""SET hll_ext.auto_refresh = off; CREATE TABLE t (k int, v int) PARTITION BY LIST (k);
                  CREATE TABLE t1 PARTITION OF t DEFAULT; INSERT INTO t VALUES (1, 5), (1, 10)""")
    return db


@pytest.mark.parametrize("name", ["t", "t1"])
def test_a_skipped_attach_counts_nothing(table, name):
    make_rollup(table, "0", SUMS)
    table.execute(f"ALTER TABLE IF EXISTS absent ATTACH PARTITION {name} DEFAULT")
    assert_current(table, SUMS)


def test_an_update_cannot_store_a_row_on_which_the_query_fails(table):
    make_rollup(table, None, SUMS)
    refusal(table, "22012", "UPDATE t SET v = 0 WHERE v = 5")
    assert_current(table, SUMS)


def test_a_drop_that_waited_for_a_rename_leaves_the_partition_followed(server, table):
    make_rollup(table, None, SUMS)
    with server.connect(table.info.dbname) as other, ThreadPoolExecutor() as pool:
        with table.transaction():
            table.execute("ALTER TABLE t1 RENAME TO renamed")
            drop = pool.submit(refusal, other, SERIALIZATION, "DROP TABLE IF EXISTS t1")
            eventually(lambda: is_waiting(table))
        drop.result()
    table.execute("INSERT INTO renamed VALUES (1, 1)")
    assert_current(table, SUMS)


def test_the_worker_gives_way_to_a_drop(server, table):
    make_rollup(table, None, SUMS)
    with server.connect(table.info.dbname) as fresh:
        fresh.execute("DELETE FROM t WHERE v = 5")
        # It outlasts the worker's own check for a deadlock.
        fresh.execute("LOCK t; SELECT pg_sleep(1.5); DROP TABLE t CASCADE")
    assert table.rows("TABLE hll_rollups") == []


def test_a_trigger_that_imitates_a_rollups_blocks_nobody(table):
    make_rollup(table, None, SUMS)
    table.execute("""CREATE TABLE plain (x int); CREATE VIEW shown AS SELECT 1 x; CREATE TABLE mine (x int);
                     CREATE VIEW later AS SELECT 2 AS hll_ext_rollup_format""")
    for name in ["plain", "shown", "later"]:
        table.execute(f"""CREATE TRIGGER hll_rollup_{name} BEFORE UPDATE ON mine FOR EACH ROW
            WHEN ('{name}'::regclass IS NOT NULL) EXECUTE FUNCTION suppress_redundant_updates_trigger()""")
    table.execute("ALTER TABLE plain ADD y int; CREATE OR REPLACE VIEW shown AS SELECT 2 x")
    assert table.rows("SELECT name::text FROM hll_rollups") == [("daily",)]


def test_a_key_whose_type_gains_a_field_keeps_its_group(server, db):
    db.execute("""CREATE TYPE pair AS (a int, b int); CREATE TABLE t (k pair);
                  INSERT INTO t SELECT (i, i)::pair FROM generate_series(1, 5000) i""")
    make_rollup(db, "0", "SELECT k, count(*) FROM t GROUP BY 1")
    db.execute("ALTER TYPE pair ADD ATTRIBUTE c int")
    with server.connect(db.info.dbname) as fresh:
        fresh.execute("INSERT INTO t VALUES ((1, 1, NULL))")
        assert fresh.rows("SELECT count FROM daily WHERE (k).a = 1") == [(2,)]


@pytest.mark.parametrize("is_folded", [False, True])
@pytest.mark.parametrize("misfit", ["hll_insert(NULL, 'a'::text)", "hll_insert(NULL, 1, 10)"])
def test_a_synopsis_that_cannot_join_a_frozen_group_is_refused(db, misfit, is_folded):
    db.execute("SET hll_ext.auto_refresh = off; CREATE TABLE t (k int, s bytea)")
    make_rollup(db, "0", "SELECT k, hll_combine(s) AS users FROM t GROUP BY 1")
    db.execute("INSERT INTO t SELECT 1, hll_create_synopsis(v) FROM generate_series(1, 50) v; DELETE FROM t")
    if is_folded:
        db.execute("SELECT hll_refresh_rollup('daily')")
    refusal(db, INVALID_PARAMETER, f"INSERT INTO t VALUES (1, {misfit})")
    refusal(db, INVALID_PARAMETER, f"INSERT INTO t VALUES (2, NULL), (1, {misfit})")
    db.execute(f"INSERT INTO t VALUES (2, {misfit})")
    assert db.rows("SELECT k, hll_estimate(users) FROM daily ORDER BY 1") == [(1, 50), (2, 1)]


@pytest.mark.parametrize("level", ["READ COMMITTED", "REPEATABLE READ"])
@pytest.mark.parametrize("then", ["", "COMMIT", "COMMIT; SELECT hll_refresh_rollup('daily')"])
def test_the_second_of_two_first_writers_is_refused_a_misfit_without_waiting(db, other, level, then):
    db.execute("SET hll_ext.auto_refresh = off; CREATE TABLE t (k int, s bytea)")
    make_rollup(db, "0", "SELECT k, hll_combine(s) AS users FROM t GROUP BY 1")
    other.execute(f"SET lock_timeout = '5s'; BEGIN ISOLATION LEVEL {level}; SELECT; SAVEPOINT start")
    db.execute(f"BEGIN; INSERT INTO t VALUES (1, S(1, 50)), (3, S(1, 90000, 16, 8)); {then}")
    for misfit in ["1, hll_insert(NULL, 'a'::text)", "1, S(1, 9, 10)", "3, S(1, 9)"]:
        refusal(other, INVALID_PARAMETER, f"INSERT INTO t VALUES ({misfit})")
        other.execute("ROLLBACK TO start")
    other.execute("INSERT INTO t VALUES (1, S(51, 60)), (2, S(1, 9, 10)); COMMIT")
    db.execute("" if then else "COMMIT")
    assert_current(db, "SELECT k, hll_combine(s) FROM t GROUP BY 1")


@pytest.mark.parametrize("level", ["READ COMMITTED", "SERIALIZABLE"])
def test_a_writer_outlasts_the_rollback_and_vacuum_of_anothers_large_synopsis(server, db, other, level):
    db.execute("CREATE TABLE t (k int, s bytea)")
    make_rollup(db, "0", "SELECT k, hll_combine(s) AS users FROM t GROUP BY 1")
    for writer in (db, other):
        writer.execute("SET hll_ext.auto_refresh = off; INSERT INTO t VALUES (2, S(1, 9))")
    db.execute("BEGIN; INSERT INTO t VALUES (1, S(1, 90000, 16, 8))")
    other.execute(f"BEGIN ISOLATION LEVEL {level}")
    with server.connect(db.info.dbname) as gate, ThreadPoolExecutor() as pool:
        # The lock halts the second writer after it has found the first one's row, and before it reads it.
        closing = pool.submit(gate.execute, "BEGIN; LOCK daily_hll_folded")
        eventually(lambda: len(is_waiting(db)) == 1)
        writing = pool.submit(other.execute, "INSERT INTO t VALUES (1, S(1, 50, 16, 8)); COMMIT")
        eventually(lambda: len(is_waiting(db)) == 2)
        db.execute("ROLLBACK")
        closing.result()
        db.execute("VACUUM daily_hll_pending")
        gate.execute("COMMIT")
        writing.result()
    assert_current(db, "SELECT k, hll_combine(s) FROM t GROUP BY 1")


def test_a_rebuild_spares_the_period_that_expiry_cut_into(db):
    db.execute("""CREATE TABLE t AS
                  SELECT timestamp '2020-01-01' + i * interval '1 hour' ts FROM generate_series(0, 71) i""")
    make_rollup(db, "7 days", "SELECT ts::date AS day, count(*) FROM t GROUP BY 1")
    db.execute("DELETE FROM t WHERE ts < '2020-01-01 18:00' OR ts = '2020-01-02'")
    assert "first rows for 2020-01-01" in refusal(db, NOT_READY, "SELECT hll_rebuild_rollup('daily')")
    db.execute("SELECT hll_rebuild_rollup('daily', since => '2020-01-02')")
    assert db.rows("SELECT count FROM daily ORDER BY day") == [(24,), (23,), (24,)]
    db.execute("SELECT hll_rebuild_rollup('daily', force => true)")
    assert db.rows("SELECT count FROM daily ORDER BY day") == [(6,), (23,), (24,)]


@pytest.mark.parametrize(
    ("key", "too_short", "enough"),
    [
        ("day", "7", "1 day"),
        ("date_trunc('hour', ts)", "59 minutes", "1 hour"),
        ("date_trunc('hour', ts)::date", "2 hours", "1 day"),
        ("date_trunc('week', day::timestamp)", "6 days", "7 days"),
        ("date_trunc('MONTH', tz AT TIME ZONE 'UTC')::date", "1 month", "31 days"),
        ("date_trunc('quarter', tz AT TIME ZONE 'UTC') AT TIME ZONE 'UTC'", "91 days", "92 days"),
        ("date_trunc('years', ts)::timestamp(0)", "365 days", "366 days"),
        ("date_bin('2 weeks', ts, '2020-01-06')", "13 days", "14 days"),
    ],
)
def test_a_period_cannot_freeze_before_it_ends(db, key, too_short, enough):
    if key.startswith("date_bin") and db.info.server_version < 140000:
        pytest.skip("date_bin came with PostgreSQL 14")
    db.execute("CREATE TABLE t (day date, ts timestamp, tz timestamptz)")
    query = f"SELECT {key}, count(*) FROM t GROUP BY 1"
    advice = refusal(db, INVALID_PARAMETER, "SELECT hll_create_rollup('daily', %s, %s)", query, too_short)
    assert f"of up to {db.value('SELECT %s::interval::text', enough)}," in advice
    make_rollup(db, enough, query)

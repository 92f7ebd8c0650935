"""Frozen groups, partitions, and snapshots that are older than a change."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import INVALID_PARAMETER, UNSUPPORTED, eventually, refusal
from rollup_helpers import (
    COLUMNS,
    DAY,
    NOT_READY,
    QUERY,
    SERIALIZATION,
    add_clicks,
    answer,
    assert_current,
    in_order,
    is_waiting,
    make_clicks,
    make_rollup,
    server_with_calendar,
    split,
)
from rollup_history import LEVELS

DETACH = "ALTER TABLE clicks DETACH PARTITION clicks_23"
ATTACH = "ALTER TABLE clicks ATTACH PARTITION clicks_23 FOR VALUES IN (2, 3)"
LOSSES = [
    "DELETE FROM clicks WHERE device > 1",
    "UPDATE clicks SET user_id = NULL, campaign = 1, cost = 0 WHERE device > 1; DELETE FROM clicks_2",
    "TRUNCATE clicks_23",
    "DROP TABLE clicks_2, clicks_23",
    DETACH,
    f"{DETACH}; {ATTACH}",
]

pytestmark = pytest.mark.usefixtures("partitioned_clicks")


@pytest.fixture(scope="module")
def moved(server):
    with server_with_calendar(server, "lock_timeout=20s") as (moved, calendar):
        with moved.connect() as db:
            db.execute("CREATE EXTENSION hll_ext")
        yield moved, calendar


@pytest.mark.parametrize("loss", LOSSES)
def test_live_groups_follow_a_loss_and_frozen_ones_do_not(db, loss):
    make_rollup(db, "10 days")
    add_clicks(db, users=range(12, 20))
    _, frozen = split(db, QUERY)
    db.execute(loss)
    assert split(db, "TABLE daily") == (split(db, QUERY)[0], frozen)
    assert answer(db)


@pytest.mark.parametrize("is_committed", [True, False], ids=["committed", "in progress"])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_group_that_was_marked_before_it_froze_keeps_its_history(moved, loss, is_committed):
    server, calendar = moved
    with server.connect() as db, server.connect() as marker:
        db.execute("DROP TABLE IF EXISTS clicks, clicks_23 CASCADE")
        make_clicks(db, partitioned=True)
        add_clicks(db, [0, 1])
        make_rollup(db, "10 days")
        # In PostgreSQL 13, a session's first write to a partition locks the parent too.
        marker.execute("DELETE FROM clicks_1 WHERE cost < 0")
        marker.execute("BEGIN; DELETE FROM clicks_1 WHERE cost = 1; SAVEPOINT unlocked")
        history = in_order(marker, QUERY)
        marker.execute("ROLLBACK TO unlocked")
        if is_committed:
            marker.execute("COMMIT")
        calendar.move(11 * DAY)
        db.execute(loss)
        if not is_committed:
            db.execute("SELECT hll_refresh_rollup('daily')")
            marker.execute("COMMIT")
        assert answer(db) == history
        assert db.value("SELECT pending FROM hll_rollups") == 0


def test_a_long_transaction_goes_by_the_clock(moved):
    server, calendar = moved
    with server.connect() as db, server.connect() as slow:
        db.execute("DROP TABLE IF EXISTS clicks, clicks_23 CASCADE")
        make_clicks(db)
        add_clicks(db)
        make_rollup(db, "10 days")
        history = answer(db)
        slow.execute("BEGIN; SELECT now()")
        calendar.move(11 * DAY)
        db.execute("DELETE FROM clicks WHERE device > 1")
        slow.execute("DELETE FROM clicks; COMMIT")
        assert answer(db) == history


def test_a_time_key_of_a_domain_freezes_like_any_other(moved):
    server, calendar = moved
    with server.connect() as db:
        db.execute("""CREATE DOMAIN day AS date NOT NULL; CREATE TABLE visits (day day, n int);
                      INSERT INTO visits SELECT current_date, generate_series(1, 3)""")
        make_rollup(db, "10 days", "SELECT day, sum(n) FROM visits GROUP BY 1", "visited")
        db.execute("DELETE FROM visits WHERE n = 1")
        calendar.move(11 * DAY)
        db.execute("DELETE FROM visits")
        assert [total for _, total in answer(db, "visited")] == [5]
        db.execute("DROP TABLE visits CASCADE")


def test_a_group_that_froze_while_its_query_failed_is_mended_by_rebuilding_its_period(moved):
    server, calendar = moved
    with server.connect() as db:
        db.execute("""CREATE TABLE stored (day date, n int, s bytea);
                      INSERT INTO stored SELECT current_date - n / 3, n, hll_insert(NULL, n)
                      FROM generate_series(1, 3) n""")
        make_rollup(db, "10 days", "SELECT day, hll_combine(s) AS s FROM stored GROUP BY 1", "combined")
        db.execute("UPDATE stored SET s = hll_insert(NULL, 'a'::text) WHERE n = 1")
        calendar.move(11 * DAY)
        db.execute("DELETE FROM stored WHERE n = 3; UPDATE stored SET s = hll_insert(NULL, n)")
        refusal(db, INVALID_PARAMETER, "TABLE combined")
        db.execute("SELECT hll_rebuild_rollup('combined', since => current_date - 11)")
        assert db.rows("SELECT hll_estimate(s) FROM combined ORDER BY day") == [(1,), (2,)]
        db.execute("DROP TABLE stored CASCADE")


def test_rebuilding_spares_periods_whose_rows_have_expired(db):
    make_rollup(db, "10 days")
    db.execute("SET TimeZone = 'Pacific/Kiritimati'")
    day = db.value("SELECT min(day) FROM daily")
    before = answer(db)
    db.execute("DELETE FROM clicks WHERE (ts AT TIME ZONE 'UTC')::date = %s OR user_id = 25", (day,))
    assert f"no rows left for {day}" in refusal(db, NOT_READY, "SELECT hll_rebuild_rollup('daily')")
    db.execute("SELECT hll_rebuild_rollup('daily', %s::date + 1, %s::date + 2)", (day, day))
    assert answer(db) == sorted([row for row in before if row[0] == day] + in_order(db, QUERY), key=repr)
    db.execute("SELECT hll_rebuild_rollup('daily', force => true)")
    assert_current(db)


def test_with_no_time_key_everything_can_be_kept(db):
    query = "SELECT campaign, count(*) FROM clicks GROUP BY 1"
    make_rollup(db, "0", query)
    add_clicks(db)
    everything = in_order(db, query)
    db.execute(f"{DETACH}; {ATTACH}; UPDATE clicks SET campaign = 1; TRUNCATE clicks")
    assert answer(db) == everything
    assert "no rows left" in refusal(db, NOT_READY, "SELECT hll_rebuild_rollup('daily')")
    assert "no time key" in refusal(db, INVALID_PARAMETER, "SELECT hll_rebuild_rollup('daily', now())")


@pytest.mark.parametrize(("emptying", "days_ago"), [("", 20), ("TRUNCATE clicks_23", 30)])
def test_a_frozen_partition_with_new_rows_cannot_come_back_unnoticed(db, emptying, days_ago):
    make_rollup(db, "10 days")
    db.execute(f"{DETACH}; {emptying}")
    add_clicks(db, [days_ago], [1], into="clicks_23", device=2)
    assert "force" in refusal(db, NOT_READY, ATTACH)
    db.execute(f"SELECT hll_rebuild_rollup('daily', force => true); {ATTACH}")
    assert_current(db)


def test_an_archived_partition_is_known_when_it_comes_back(server, db):
    make_rollup(db, "10 days")
    db.execute("ALTER TABLE clicks DETACH PARTITION clicks_1")
    archive = server.run("pg_dump", "-t", "clicks_1", db.info.dbname)
    db.execute("DROP TABLE clicks_1")
    server.run("psql", "-Xq", "-v", "ON_ERROR_STOP=1", db.info.dbname, input=archive)
    db.execute("ALTER TABLE clicks ATTACH PARTITION clicks_1 FOR VALUES IN (0, 1)")
    assert_current(db)


def test_new_partitions_at_any_depth(db):
    make_rollup(db, "10 days")
    db.execute(f"""CREATE TABLE tree ({COLUMNS}) PARTITION BY HASH (user_id);
                   CREATE TABLE leaf PARTITION OF tree FOR VALUES WITH (MODULUS 1, REMAINDER 0)""")
    add_clicks(db, into="tree", device=4)
    db.execute("""ALTER TABLE clicks ATTACH PARTITION tree FOR VALUES IN (4);
                  CREATE SCHEMA extra CREATE TABLE rest PARTITION OF public.clicks DEFAULT""")
    for table, device in [("tree", 4), ("leaf", 4), ("extra.rest", 5), ("clicks", 6)]:
        add_clicks(db, into=table, device=device)
    assert_current(db)
    assert "command of its own" in refusal(db, UNSUPPORTED, "DROP SCHEMA extra CASCADE")
    db.execute("""ALTER TABLE clicks DETACH PARTITION tree; SELECT hll_drop_rollup('daily');
                  DROP SCHEMA extra CASCADE""")
    assert not db.rows("TABLE pg_trigger")


def test_partitions_that_cannot_be_followed(db):
    make_rollup(db, "10 days")
    db.execute("CREATE FOREIGN DATA WRAPPER none; CREATE SERVER far FOREIGN DATA WRAPPER none")
    assert "ordinary" in refusal(
        db, UNSUPPORTED, "CREATE FOREIGN TABLE f PARTITION OF clicks DEFAULT SERVER far"
    )
    assert "unlogged" in refusal(db, UNSUPPORTED, "CREATE UNLOGGED TABLE u PARTITION OF clicks DEFAULT")
    if db.info.server_version >= 140000:
        assert "Leave out" in refusal(db, UNSUPPORTED, f"{DETACH} CONCURRENTLY")
    assert_current(db)


@pytest.mark.parametrize("level", LEVELS)
def test_creation_while_others_write(server, db, other, level):
    with server.connect(db.info.dbname) as late, ThreadPoolExecutor() as pool:
        late.execute(f"SET hll_ext.auto_refresh = off; BEGIN ISOLATION LEVEL {level}; SELECT")
        other.execute("BEGIN")
        add_clicks(other, into="clicks_3", device=3)
        db.execute(f"BEGIN ISOLATION LEVEL {level}")
        creation = pool.submit(make_rollup, db, "10 days")
        eventually(lambda: is_waiting(other))
        other.execute("COMMIT")
        creation.result()
        if level == "READ COMMITTED":
            assert_current(db)
        else:
            db.execute("SAVEPOINT reading")
            refusal(db, SERIALIZATION, "TABLE daily")
            db.execute("ROLLBACK TO reading")
        db.execute("COMMIT")
        add_clicks(late)
        if level != "READ COMMITTED":
            late.execute("SAVEPOINT reading")
            refusal(late, SERIALIZATION, "TABLE daily")
            late.execute("ROLLBACK TO reading" if level == "REPEATABLE READ" else "ROLLBACK; BEGIN")
        late.execute("COMMIT")
    assert_current(db)


@pytest.mark.parametrize(
    "change", ["TRUNCATE clicks_2", DETACH, "ALTER TABLE clicks ALTER note TYPE char(3)"]
)
def test_an_old_snapshot_never_counts_a_table_that_has_changed_under_it(db, other, change):
    make_rollup(db)
    db.execute("DELETE FROM clicks WHERE cost = 1")
    other.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    db.execute(change)
    other.execute("SELECT hll_refresh_rollup('daily')")
    for statement in ["TABLE daily", "SELECT hll_rebuild_rollup('daily')"]:
        other.execute("SAVEPOINT before")
        refusal(other, SERIALIZATION, statement)
        other.execute("ROLLBACK TO before")
    other.execute("COMMIT")
    assert_current(db)


def test_expiry_does_not_disturb_a_long_report(db, other):
    db.execute("DELETE FROM clicks_2 WHERE ts > now() - interval '10 days'")
    make_rollup(db, "10 days")
    other.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
    before = in_order(other, "TABLE daily")
    db.execute("SET lock_timeout = '5s'; DROP TABLE clicks_2")
    assert in_order(other, "TABLE daily") == before


def test_a_cursor_keeps_its_snapshot(db):
    make_rollup(db)
    add_clicks(db, [0])
    expected = in_order(db, QUERY)
    db.execute("BEGIN; DECLARE c CURSOR FOR TABLE daily")
    rows = db.rows("FETCH 2 FROM c")
    db.execute("DELETE FROM clicks WHERE cost = 2; SELECT hll_refresh_rollup('daily')")
    assert sorted(rows + db.rows("FETCH ALL FROM c"), key=repr) == expected


def test_a_refresh_blocks_no_writer_reader_or_dump(server, db, other):
    make_rollup(db)
    db.execute("DELETE FROM clicks WHERE cost = 1")
    # As pg_dump does.
    other.execute(
        "BEGIN; LOCK clicks, daily_hll_folded, daily_hll_pending, daily_hll_log IN ACCESS SHARE MODE"
    )
    db.execute("SET lock_timeout = '5s'; BEGIN; SELECT hll_refresh_rollup('daily')")
    other.execute("COMMIT; SET lock_timeout = '5s'")
    add_clicks(other)
    other.execute("UPDATE clicks SET cost = 3 WHERE cost = 2")
    assert in_order(other, "TABLE daily") == in_order(other, QUERY)
    server.run("pg_dump", "--lock-wait-timeout=5000", db.info.dbname)
    db.execute("COMMIT")
    assert_current(db)


def test_serializable_writers_do_not_conflict_over_a_group(db, other):
    make_rollup(db, "10 days")
    for session, table, device in [(db, "clicks_2", 2), (other, "clicks_3", 3)] * 2:
        if not session.info.transaction_status:
            session.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
        add_clicks(session, into=table, device=device)
        session.execute(f"DELETE FROM {table} WHERE cost = 2")
    db.execute("COMMIT")
    other.execute("COMMIT")
    assert split(db, "TABLE daily")[0] == split(db, QUERY)[0]

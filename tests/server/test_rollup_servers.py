"""Rollups through dumps, replication, crashes and background workers."""

import os
import random
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg
import pytest
from helpers import CANCELLED, eventually, refusal
from private_server import private_server
from rollup_helpers import (
    DAY,
    QUERY,
    add_clicks,
    answer,
    assert_current,
    in_order,
    make_clicks,
    make_rollup,
    server_with_calendar,
    split,
)

WORKERS = (
    "SELECT pid FROM pg_stat_activity WHERE backend_type = 'hll_ext rollup' AND datname = current_database()"
)
PSQL = ["psql", "-Xq", "-v", "ON_ERROR_STOP=1"]


def make_history(db):
    """Frozen groups whose rows are gone, a detached partition, and parts and marks that are pending."""
    make_clicks(db, partitioned=True)
    add_clicks(db)
    make_rollup(db, "10 days")
    add_clicks(db, users=range(12, 20))
    db.execute("DELETE FROM clicks WHERE cost < 3; ALTER TABLE clicks_23 DETACH PARTITION clicks_3")


def assert_carries_on(db):
    _, frozen = split(db, "TABLE daily")
    db.execute(
        "SET hll_ext.auto_refresh = off; ALTER TABLE clicks_23 ATTACH PARTITION clicks_3 FOR VALUES IN (3)"
    )
    add_clicks(db, [0], into="clicks_2", device=2)
    db.execute("DROP TABLE clicks_1; DELETE FROM clicks WHERE cost = 6")
    assert answer(db) and split(db, "TABLE daily") == (split(db, QUERY)[0], frozen)


@pytest.mark.parametrize("way", ["psql", "parallel", "over the old"])
def test_dump_and_restore(server, db, new_database, tmp_path, way):
    make_history(db)
    expected = in_order(db, "TABLE daily")
    restored = db if way == "over the old" else new_database("TEMPLATE template0")
    if way == "psql":
        server.run(*PSQL, restored.info.dbname, input=server.run("pg_dump", db.info.dbname))
    else:
        server.run("pg_dump", "-Fd", "-j2", "-f", tmp_path / "dump", db.info.dbname)
        options = ["-j4"] if way == "parallel" else ["--clean"]
        server.run("pg_restore", "--exit-on-error", *options, "-d", restored.info.dbname, tmp_path / "dump")
    assert restored.value("SELECT pending > 0 AND last_error IS NULL FROM hll_rollups")
    assert in_order(restored, "TABLE daily") == expected != in_order(restored, QUERY)
    assert_carries_on(restored)


def test_pg_upgrade():
    with private_server() as old:
        with old.connect() as db:
            db.execute("CREATE EXTENSION hll_ext")
            make_history(db)
            expected = in_order(db, "TABLE daily")
        with old.upgraded() as new, new.connect() as db:
            assert in_order(db, "TABLE daily") == expected
            assert_carries_on(db)


def test_a_schema_without_data_starts_empty_and_refuses_a_second_copy_of_the_counts(server, db, new_database):
    make_history(db)
    restored = new_database("TEMPLATE template0")
    server.run(*PSQL, restored.info.dbname, input=server.run("pg_dump", "-s", db.info.dbname))
    assert restored.rows("TABLE daily") == []
    for options in [[], ["--disable-triggers"]]:
        data = server.run("pg_dump", "-a", *options, db.info.dbname)
        with pytest.raises(subprocess.CalledProcessError):
            server.run(*PSQL, restored.info.dbname, input=data)
        assert_current(restored)
    add_clicks(restored, device=2)
    assert_current(restored)


def test_a_newer_format_is_refused(db):
    make_history(db)
    db.execute("ALTER EVENT TRIGGER hll_ext_rollup_end DISABLE")
    anchor = db.value("SELECT pg_get_viewdef('daily_hll_rollup')").replace("1 AS hll_ext", "2 AS hll_ext")
    db.execute(f"CREATE OR REPLACE VIEW daily_hll_rollup AS {anchor}")
    assert "Upgrade hll_ext" in refusal(db, "55000", "TABLE daily")


def is_folded(db):
    return db.value("SELECT bool_and(pending = 0) FROM hll_rollups")


def test_a_backfill_by_small_transactions_is_folded_with_no_scheduler(db):
    make_clicks(db)
    make_rollup(db)
    db.execute("RESET hll_ext.auto_refresh")
    db.execute("""DO $$ BEGIN FOR i IN 1..3000 LOOP
                      INSERT INTO clicks VALUES (now() - i % 400 * interval '1 day', 1, 1, i); COMMIT;
                  END LOOP; END $$""")
    eventually(lambda: db.value("SELECT groups > 0 AND pending < 1000 FROM hll_rollups"))
    db.execute("DELETE FROM clicks WHERE user_id = 5")
    eventually(lambda: db.rows("TABLE daily") and is_folded(db))
    eventually(lambda: not db.rows(WORKERS))
    assert_current(db)


def make_fragile_rollup(db):
    """Counting it hangs or fails, as the table `trouble` says."""
    make_clicks(db)
    add_clicks(db)
    db.execute("""CREATE FUNCTION fragile(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
                      WHILE EXISTS (SELECT FROM public.trouble WHERE kind = 'slow')
                      LOOP PERFORM pg_sleep(0.01); END LOOP;
                      IF EXISTS (SELECT FROM public.trouble) THEN RAISE 'it broke'; END IF;
                      RETURN n; END $$;
                  CREATE TABLE trouble (kind text)""")
    query = "SELECT campaign, sum(fragile(cost)) FROM clicks GROUP BY 1"
    make_rollup(db, None, query)
    return query


def test_a_failed_refresh_loses_nothing_and_is_listed(db):
    query, error = make_fragile_rollup(db), "SELECT last_error FROM hll_rollups"
    db.execute(
        "DELETE FROM clicks WHERE cost = 1; INSERT INTO trouble VALUES ('slow'); SET statement_timeout = 100"
    )
    refusal(db, CANCELLED, "SELECT hll_refresh_rollup('daily')")
    db.execute("RESET statement_timeout")
    assert "statement timeout" in eventually(lambda: db.value(error))

    db.execute(
        "UPDATE trouble SET kind = 'error'; RESET hll_ext.auto_refresh; DELETE FROM clicks WHERE cost = 2"
    )
    eventually(lambda: db.value(error) == "it broke")
    db.execute("DELETE FROM trouble")
    assert_current(db, query)
    assert db.value(error) is None


@pytest.mark.parametrize("option", ["", "WITH (FORCE)"])
def test_a_database_can_be_dropped_while_a_worker_runs(server, option):
    with server.connect() as admin:
        admin.execute("CREATE DATABASE doomed")
        with server.connect("doomed") as db:
            make_fragile_rollup(db)
            db.execute("INSERT INTO trouble VALUES ('slow')" if option else "")
            db.execute("RESET hll_ext.auto_refresh; DELETE FROM clicks WHERE cost = 1")
            eventually(lambda: db.rows(WORKERS) or is_folded(db))
        admin.execute(f"DROP DATABASE doomed {option}")
        assert not admin.rows("SELECT FROM pg_stat_activity WHERE datname = 'doomed'")


@pytest.fixture(scope="module")
def own_server():
    """One that may crash."""
    with private_server("wal_level=logical", "jit=off", "wal_retrieve_retry_interval=100ms") as server:
        with server.connect("template1") as template:
            template.execute("CREATE EXTENSION hll_ext")
        yield server


@pytest.fixture
def name(own_server, request):
    name = "".join(filter(str.isalpha, request.node.name))[-60:].lower()
    with own_server.connect() as admin:
        admin.execute(f"CREATE DATABASE {name}")
    return name


def test_a_hot_standby(own_server, name):
    with own_server.connect(name) as db:
        make_history(db)
        with own_server.standby() as standby, standby.connect(name) as reader:
            assert in_order(reader, "TABLE daily") == in_order(db, "TABLE daily")
            assert reader.value("SELECT pending > 0 FROM hll_rollups")
            assert "recovery" in refusal(reader, "55000", "SELECT hll_refresh_rollup('daily')")
            add_clicks(db, device=1)
            expected = answer(db)
            eventually(lambda: is_folded(reader) and in_order(reader, "TABLE daily") == expected)
            reader.execute("SELECT pg_promote()")
            assert_carries_on(reader)


@contextmanager
def subscriber_of(server, db, via_root=False):
    """It isn't on the shared server, since with any row trigger PostgreSQL 18 logs a leak of its own."""
    name = db.info.dbname
    db.execute(f"CREATE DATABASE {name}_2 TEMPLATE template0")
    with server.connect(f"{name}_2") as subscriber:
        server.run(*PSQL, subscriber.info.dbname, input=server.run("pg_dump", "-s", name))
        db.execute(
            f"CREATE PUBLICATION everything FOR ALL TABLES WITH (publish_via_partition_root = {via_root})"
        )
        db.execute("SELECT pg_create_logical_replication_slot(%s, 'pgoutput')", (name,))
        subscriber.execute(f"""CREATE SUBSCRIPTION copy
                               CONNECTION 'host={server.directory} dbname={name} user=postgres'
                               PUBLICATION everything WITH (slot_name = {name}, create_slot = false)""")
        try:
            eventually(
                lambda: subscriber.value("SELECT bool_and(srsubstate IN ('r', 's')) FROM pg_subscription_rel")
            )
            yield subscriber
        finally:
            subscriber.execute("DROP SUBSCRIPTION copy")


def replicate(db, subscriber, write, table="clicks"):
    db.execute(write)
    eventually(lambda: in_order(subscriber, f"TABLE {table}") == in_order(db, f"TABLE {table}"))


@pytest.mark.parametrize("via_root", [False, True])
@pytest.mark.parametrize("freeze_after", [None, "10 days"])
def test_a_subscriber_keeps_its_own_rollup(own_server, name, via_root, freeze_after):
    with own_server.connect(name) as db:
        make_clicks(db, partitioned=True)
        add_clicks(db)
        make_rollup(db, freeze_after)
        for table in ["clicks", "clicks_1", "clicks_2", "clicks_3"]:
            db.execute(f"ALTER TABLE {table} REPLICA IDENTITY FULL")
        with subscriber_of(own_server, db, via_root) as subscriber:
            for write in [
                "INSERT INTO clicks SELECT * FROM clicks WHERE cost < 5",
                "UPDATE clicks SET device = 3 - device WHERE cost IN (4, 6)",
                "UPDATE clicks SET campaign = 7 WHERE cost = 7; DELETE FROM clicks WHERE cost = 9",
                "DELETE FROM clicks_3; TRUNCATE clicks; INSERT INTO clicks (device) VALUES (1)",
            ]:
                replicate(db, subscriber, f"{write}; SELECT hll_refresh_rollup('daily')")
                assert answer(subscriber) == answer(db)
                assert freeze_after or answer(db) == in_order(db, QUERY)


@pytest.mark.parametrize("is_generated", [True, False])
def test_a_subscriber_knows_a_frozen_row_that_moves_by_its_key(own_server, name, is_generated):
    with own_server.connect(name) as db:
        db.execute(f"""
            CREATE TABLE t (id {"serial" if is_generated else "int"}, day date, n int, PRIMARY KEY (id, day))
                PARTITION BY LIST (day);
            CREATE TABLE first PARTITION OF t FOR VALUES IN ('2020-01-01');
            CREATE TABLE rest PARTITION OF t DEFAULT;
            INSERT INTO t VALUES (1, '2020-01-01', 1), (2, '2020-01-01', 10)""")
        make_rollup(db, "10 days", "SELECT day, sum(n) FROM t GROUP BY 1")
        log = own_server.directory / "log"
        logged = len(log.read_text())
        with subscriber_of(own_server, db) as subscriber:
            unrelated = "DELETE FROM t WHERE id = 2; INSERT INTO t VALUES (3, '2020-01-02', 100)"
            replicate(db, subscriber, unrelated, "t")
            assert answer(subscriber) == answer(db) and "may be a frozen" not in log.read_text()[logged:]
            replicate(db, subscriber, "UPDATE t SET day = day + 1, n = 2 WHERE id = 1", "t")
            assert (answer(subscriber) == answer(db)) == is_generated
            assert ("may be a frozen" in log.read_text()[logged:]) != is_generated


def test_a_subscriber_moves_rows_of_a_group_that_was_marked_before_it_froze(server):
    with (
        server_with_calendar(
            server, "wal_level=logical", "wal_receiver_timeout=0", "wal_sender_timeout=0"
        ) as (moved, calendar),
        moved.connect() as db,
    ):
        db.execute("CREATE EXTENSION hll_ext")
        make_clicks(db, partitioned=True)
        add_clicks(db, [0, 1])
        make_rollup(db, "10 days")
        for table in ["clicks", "clicks_1", "clicks_2", "clicks_3"]:
            db.execute(f"ALTER TABLE {table} REPLICA IDENTITY FULL")
        with subscriber_of(moved, db) as subscriber:
            replicate(db, subscriber, "DELETE FROM clicks WHERE cost < 4")
            history = in_order(db, QUERY)
            calendar.move(15 * DAY)
            for write in [
                "UPDATE clicks SET device = 3 WHERE device = 2",
                "UPDATE clicks SET device = 1 WHERE device = 3",
                "DELETE FROM clicks WHERE cost > 6",
            ]:
                replicate(db, subscriber, write)
                assert in_order(subscriber, "TABLE daily") == history
            assert answer(subscriber) == answer(db) == history


def crash(server, name, pid):
    """Kills a process of the test's own server, and connects once that has recovered."""
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGKILL)
    # The postmaster takes no connection between reaping the process and acting on its death.
    eventually(lambda: not Path(f"/proc/{pid}").exists())

    def reconnect():
        try:
            return server.connect(name)
        except psycopg.OperationalError:
            return None

    return eventually(reconnect)


@pytest.mark.parametrize("freeze_after", [None, "0"])
def test_a_crash_that_empties_an_unlogged_table(own_server, name, freeze_after):
    with own_server.connect(name) as db:
        make_clicks(db)
        db.execute("ALTER TABLE clicks SET UNLOGGED")
        assert "unlogged" in refusal(db, "0A000", "SELECT hll_create_rollup('daily', %s, '7 days')", QUERY)
        make_rollup(db, freeze_after)
        add_clicks(db)
        before = answer(db)
        with crash(own_server, name, db.info.backend_pid) as recovered:
            assert recovered.rows("TABLE clicks") == []
            assert answer(recovered) == (before if freeze_after else [])


LOAD = {
    "insert": """INSERT INTO clicks SELECT now() - i % 3 * interval '1 day', :n % 4, (:n + i) % 4, :n + i,
                        :n % 50
                 FROM generate_series(1, 1 + :n % 2 * 20) i""",
    "update": "UPDATE clicks SET device = :n % 4, user_id = :n WHERE cost = :n % 12 * 4 + :client_id",
    "delete": "DELETE FROM clicks WHERE cost = :n % 12 * 4 + :client_id AND user_id % 2 = 0",
    "refresh": "SELECT hll_refresh_rollup('daily')",
    # Both are read in one snapshot, and a difference divides by zero.
    "compare": f"""SELECT 1 / (count(*) = 0)::int
                   FROM ((TABLE daily EXCEPT ALL {QUERY}) UNION ALL ({QUERY} EXCEPT ALL TABLE daily)) d""",
}


def test_load_with_cancels_and_kills(own_server, name, tmp_path):
    db, choices, scripts = own_server.connect(name), random.Random(1), []
    make_clicks(db, partitioned=True)
    make_rollup(db, "10 days")
    for (kind, sql), weight in zip(LOAD.items(), [20, 3, 3, 1, 3], strict=True):
        (tmp_path / kind).write_text(f"\\set n random(1, 100000)\n{sql};")
        scripts += ["-f", f"{tmp_path / kind}@{weight}"]
    clients = "SELECT pid FROM pg_stat_activity WHERE application_name = 'pgbench'"
    refreshing = f"{clients} AND state = 'active' AND query LIKE '%hll_refresh%'"

    progress = "SELECT pg_snapshot_xmax(pg_current_snapshot())::text::int"

    def load():
        with (tmp_path / "errors").open("a") as errors, pytest.raises(subprocess.CalledProcessError):
            own_server.run("pgbench", "-n", "-c4", "-T60", *scripts, name, stderr=errors)

    for victims in [WORKERS, refreshing, clients, WORKERS]:
        with ThreadPoolExecutor() as pool:
            goal = db.value(progress) + 300
            running = pool.submit(load)
            eventually(lambda db=db, goal=goal: db.value(progress) > goal)
            for cancelled in (WORKERS, f"{clients} LIMIT 1"):
                db.execute(f"SELECT pg_cancel_backend(pid) FROM ({cancelled}) p")
            while not running.done():
                (pid,) = choices.choice(eventually(lambda db=db, victims=victims: db.rows(victims)))
                db = crash(own_server, name, pid)
                if not db.rows(clients):
                    running.result()
        assert_current(db)
    assert db.value("SELECT count(*) FROM clicks") > 100
    assert (own_server.directory / "log").read_text().count("terminated by signal 9") >= 4
    errors = [line for line in (tmp_path / "errors").read_text().splitlines() if "ERROR" in line]
    assert [line for line in errors if "user request" not in line] == []
    db.close()

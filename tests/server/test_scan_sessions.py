"""The batched scan beside other sessions, and for users with few rights."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import eventually, refusal
from scan_helpers import EVENTS, FORCED, IN_WORKERS, analyzed, batched, is_batched, ordinary, sqlstate

FORBIDDEN, SERIALIZATION_FAILURE = "42501", "40001"
TOTALS = "SELECT count(*), sum(v), hll_create_synopsis(v) FROM events"


@pytest.fixture
def events(db):
    db.execute(f"{EVENTS}; {FORCED}")
    return db


@pytest.fixture
def other(server, events):
    with server.connect(events.info.dbname) as session:
        session.execute(FORCED)
        yield session


@pytest.fixture
def reader(events):
    """The name of a role with no rights."""
    role = f"reader_{events.info.dbname}"
    events.execute(f"CREATE ROLE {role}")
    return role


def test_row_security_hides_rows_even_from_a_users_function(events, reader, warnings):
    events.execute(f"""ALTER TABLE events ENABLE ROW LEVEL SECURITY; GRANT SELECT ON events TO {reader};
        CREATE POLICY own ON events USING (g = 1 AND (v < 50 OR word = 'none'));
        CREATE FUNCTION spy(int) RETURNS boolean IMMUTABLE COST 0.0001 LANGUAGE plpgsql
            AS $$ BEGIN RAISE WARNING '%', $1; RETURN true; END $$;
        SET ROLE {reader}""")
    query = "SELECT hll_approx_count_distinct(v) FROM events WHERE spy(v) AND 1 / g > 0"
    assert batched(events, query) == [(5,)]
    assert {warning.split()[0] for warning in warnings} == {"1", "11", "21", "31", "41"}


def test_privileges_on_columns_and_functions(events, reader):
    events.execute(f"""GRANT SELECT (v, g) ON events TO {reader};
        CREATE FUNCTION secret(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1; END';
        REVOKE ALL ON FUNCTION secret, hll_create_synopsis(anycompatible) FROM PUBLIC; SET ROLE {reader}""")
    assert batched(events, "SELECT hll_approx_count_distinct(g) FROM events WHERE v > 5") == [(10,)]
    for query in [
        "hll_approx_count_distinct(word) FROM events",
        "hll_approx_count_distinct(v) FROM events WHERE word = 'w1'",
        "hll_approx_count_distinct(v) FROM events GROUP BY word",
        "hll_approx_count_distinct(secret(v)) FROM events",
        "hll_create_synopsis(v) FROM events",
    ]:
        refusal(events, FORBIDDEN, f"SELECT {query}")


@pytest.mark.parametrize("settings", [FORCED, IN_WORKERS], ids=["serial", "parallel"])
def test_execute_is_needed_on_what_the_node_runs_by_itself(events, reader, settings):
    events.execute(f"{settings}; GRANT SELECT ON events TO {reader}")
    ours = "hll_approx_count_distinct"
    for function, query in [
        (f"{ours}(anycompatible)", f"{ours}(v) FROM events GROUP BY ROLLUP (g)"),
        ("hll_combine(bytea)", f"{ours}(v), hll_combine(NULL::bytea) FROM events"),
        ("count()", f"{ours}(v), count(*) FROM events"),
        ("sum(int)", f"{ours}(v) FROM events HAVING sum(v) > 0"),
        ("bit_or(int)", f"{ours}(v), bit_or(v) FROM events"),
        ("int4mul(int, int)", f"{ours}(v * g) FROM events"),
        ("int4lt(int, int)", f"{ours}(v) FROM events WHERE v < 5"),
    ]:
        # The plan is made while the right is still there.
        events.execute(f"SET ROLE {reader}; DEALLOCATE ALL; PREPARE counted AS SELECT {query}")
        assert is_batched(events, "EXECUTE counted") and events.rows("EXECUTE counted")
        events.execute(f"RESET ROLE; REVOKE ALL ON FUNCTION {function} FROM PUBLIC; SET ROLE {reader}")
        for statement in ["EXECUTE counted", f"SELECT {query}"]:
            assert function.split("(")[0] in refusal(events, FORBIDDEN, statement)
        events.execute(f"RESET ROLE; GRANT ALL ON FUNCTION {function} TO PUBLIC")


def test_serializable_transactions_conflict(events, other):
    for session in (events, other):
        session.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
        assert is_batched(session, TOTALS) and session.row(TOTALS)
    for session in (events, other):
        session.execute("INSERT INTO events VALUES (0)")
    assert [sqlstate(session, "COMMIT") for session in (events, other)] == [None, SERIALIZATION_FAILURE]


def test_it_sees_its_snapshot_beside_a_writer_and_vacuum(events, other):
    expected = events.row(TOTALS)

    def churn():
        for turn in range(12):
            other.execute(f"UPDATE events SET word = repeat('w', {turn % 40}) WHERE g = {turn % 10}")
            other.execute("BEGIN; DELETE FROM events WHERE g = 3; INSERT INTO events VALUES (-1); ROLLBACK")
            other.execute("VACUUM (TRUNCATE off) events")

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(churn)
        while not writer.done():
            assert events.row(TOTALS) == expected
        writer.result()
    assert batched(events, TOTALS) == [expected]


def test_an_update_that_has_to_check_a_changed_row_again(events, other):
    events.execute("CREATE TABLE totals AS SELECT 5 AS last, 0::bigint n")
    update = (
        "UPDATE totals SET n = (SELECT hll_approx_count_distinct(v) FROM events WHERE v <= last) RETURNING n"
    )
    assert is_batched(events, update)
    other.execute("BEGIN; UPDATE totals SET last = 70")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(events.value, update)
        eventually(lambda: other.value("SELECT cardinality(pg_blocking_pids(%s))", events.info.backend_pid))
        other.execute("COMMIT")
        assert waiting.result() == 70


@pytest.mark.parametrize("options", ["NO SCROLL CURSOR", "SCROLL CURSOR", "SCROLL CURSOR WITH HOLD"])
def test_a_cursor(events, other, options):
    query = """SELECT i, (SELECT hll_approx_count_distinct(v) FROM events WHERE v <= i)
               FROM generate_series(1, 4) i"""
    assert is_batched(events, f"DECLARE counts {options} FOR {query}")
    events.execute(f"BEGIN; DECLARE counts {options} FOR {query}")
    assert events.rows("FETCH 2 counts") == [(1, 1), (2, 2)]
    other.execute("DELETE FROM events WHERE v < 9")
    other.execute("VACUUM events")
    events.execute("COMMIT" if "HOLD" in options else "SAVEPOINT here")
    assert events.rows("FETCH ALL counts") == [(3, 3), (4, 4)]
    if "NO" not in options:
        assert events.rows("FETCH BACKWARD 3 counts") == [(4, 4), (3, 3), (2, 2)]
    events.execute("CLOSE counts" if "HOLD" in options else "COMMIT")


@pytest.mark.parametrize("options", ["SCROLL CURSOR", "NO SCROLL CURSOR WITH HOLD"])
def test_a_cursor_over_groups_that_spill(events, options):
    events.execute("SET work_mem = '64kB'")
    query = """SELECT a.v / 3, hll_approx_count_distinct(b.v) FROM events a
               LEFT JOIN events b ON b.v = a.g AND b.v < 5 GROUP BY ROLLUP (1)"""
    assert is_batched(events, f"DECLARE counts {options} FOR {query}")
    expected = ordinary(events, query)
    events.execute(f"BEGIN; DECLARE counts {options} FOR {query}")
    rows = events.rows("FETCH 1000 counts")
    # Neither another run of the node nor its failure disturbs this one.
    assert len(events.rows(query)) == len(expected)
    events.execute("SAVEPOINT here")
    assert sqlstate(events, query.replace("(b.v)", "(1 / (a.v - 19999))"))
    events.execute("ROLLBACK TO here; COMMIT" if "HOLD" in options else "ROLLBACK TO here")
    rows += events.rows("FETCH ALL counts")
    assert sorted(rows, key=repr) == expected
    if "HOLD" not in options:
        assert events.rows("FETCH BACKWARD ALL counts") == rows[::-1]


def test_a_hot_standby(server, events):
    events.execute("DELETE FROM events WHERE g = 1")
    events.execute("VACUUM events")
    expected = events.row(TOTALS)
    with server.standby() as standby, standby.connect(events.info.dbname) as replica:
        assert replica.value("SELECT pg_is_in_recovery()")
        replica.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        assert batched(replica, TOTALS) == [expected]
        events.execute("DELETE FROM events WHERE g = 2")
        written = events.value("SELECT pg_current_wal_lsn()")
        eventually(lambda: replica.value("SELECT pg_last_wal_replay_lsn() >= %s", written))
        assert replica.row(TOTALS) == expected
        replica.execute("COMMIT")
        assert batched(replica, TOTALS) == [events.row(TOTALS)] != [expected]
        assert analyzed(replica, TOTALS)["Plans"][0]["Actual Rows"] == 16000

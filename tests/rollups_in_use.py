"""Checks of a database that rollups_in_use.sql has filled, in this release or an earlier one."""

from pathlib import Path

from helpers import refusal

SCRIPT = Path(__file__).with_suffix(".sql")
ROLLUPS = ["by_day", "by_country", "by_source"]


def assert_as_expected(db):
    for name in ROLLUPS:
        found, expected = (sorted(db.rows(f"TABLE {view}"), key=repr) for view in (name, f"{name}_expected"))
        assert expected and found == expected, name


def states(db):
    return db.rows(
        "SELECT groups > 0, pending > 0, last_error FROM hll_rollups WHERE name::text = ANY(%s)", ROLLUPS
    )


def assert_whole(db):
    """Each has its history, and its pending changes, which can be folded in."""
    assert db.value("SELECT count(*) FROM visits WHERE ts < '2000-01-01'") == 0
    assert db.value("SELECT count(*) FROM by_day WHERE day < '2000-01-01'") == 12
    assert states(db) == [(True, True, None)] * 3
    assert_as_expected(db)
    for name in ROLLUPS:
        db.execute("SELECT hll_refresh_rollup(%s)", [name])
    assert states(db) == [(True, False, None)] * 3
    assert_as_expected(db)


def assert_carries_on(db):
    """The triggers are all in place: on the tables, on the detached partition, and for new partitions."""
    db.execute("""SET TimeZone = 'UTC';
        ALTER TABLE visits ATTACH PARTITION detached_visits FOR VALUES FROM ('1900-01-03') TO ('1901-01-01');
        CREATE TABLE new_visits PARTITION OF visits FOR VALUES FROM ('2021-01-01') TO (MAXVALUE)""")
    assert_as_expected(db)
    assert "twice" in refusal(db, "55000", "UPDATE visits SET cost = 1 WHERE cost < 0")
    for visits, batches in [("visits", "batches"), ("every_visit", "every_batch")]:
        db.execute(f"""
            INSERT INTO {visits} SELECT ts, 'FR', 100, 9, true
                FROM unnest('{{1900-01-01, 1900-01-03, 2020-01-01, 2021-01-01}}'::timestamptz[]) ts;
            UPDATE {visits} SET country = 'IT' WHERE ts > '2000-01-01' AND user_id % 10 = 3;
            DELETE FROM {visits} WHERE ts > '2000-01-01' AND user_id % 10 = 5;
            INSERT INTO {batches} VALUES (2, hll_insert(NULL, 1, 8))""")
    db.execute("DELETE FROM visits WHERE ts < '2000-01-01'; TRUNCATE batches")
    assert_as_expected(db)

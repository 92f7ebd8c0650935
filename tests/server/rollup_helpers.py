"""What the tests of rollups share: a table with a rollup, and a server whose days can be made to pass."""

import datetime
import os
import sys
import time
from contextlib import contextmanager
from unittest import mock

from helpers import compiled
from private_server import private_server

NOT_READY, FORBIDDEN, SERIALIZATION, LOCKED, DEPENDED_ON = "55000", "42501", "40001", "55P03", "2BP01"
DAY = 86400

COLUMNS = "ts timestamptz, campaign int, device int, user_id bigint, cost int, note text"
QUERY = """SELECT (ts AT TIME ZONE 'UTC')::date AS day, campaign,
                  hll_create_synopsis(user_id, 12, 3) AS users, count(*) AS clicks, sum(cost) AS cost
           FROM clicks WHERE device <> 0 GROUP BY 1, 2"""


def make_clicks(db, partitioned=False):
    """Partitions go by device, so that each has rows of every day."""
    db.execute("SET hll_ext.auto_refresh = off")
    db.execute(f"CREATE TABLE clicks ({COLUMNS}) {'PARTITION BY LIST (device)' * partitioned}")
    if partitioned:
        db.execute("""CREATE TABLE clicks_1 PARTITION OF clicks FOR VALUES IN (0, 1);
                      CREATE TABLE clicks_23 PARTITION OF clicks FOR VALUES IN (2, 3)
                          PARTITION BY LIST (device);
                      CREATE TABLE clicks_2 PARTITION OF clicks_23 FOR VALUES IN (2);
                      CREATE TABLE clicks_3 PARTITION OF clicks_23 FOR VALUES IN (3)""")


def add_clicks(db, days_ago=(0, 1, 20, 21), users=range(12), into="clicks", device=None):
    db.execute(
        f"""INSERT INTO {into} (ts, campaign, device, user_id, cost)
            SELECT now() - d * interval '24 hours', nullif(u %% 3, 0), coalesce(%s, u %% 4), u + d, u
            FROM unnest(%s::int[]) d, unnest(%s::int[]) u""",
        (device, list(days_ago), list(users)),
    )


def make_rollup(db, freeze_after=None, query=QUERY, name="daily"):
    db.execute("SELECT hll_create_rollup(%s, %s, %s::interval)", (name, query, freeze_after))


def in_order(db, query):
    return sorted(db.rows(query), key=repr)


def answer(db, name="daily"):
    """The rollup's rows, which a refresh must not change."""
    before = in_order(db, f"TABLE {name}")
    db.execute("SELECT hll_refresh_rollup(%s)", (name,))
    assert in_order(db, f"TABLE {name}") == before
    return before


def assert_current(db, query=QUERY, name="daily"):
    assert answer(db, name) == in_order(db, query)


def split(db, query):
    """A query's rows of the last ten days, and its older ones."""
    rows, today = in_order(db, query), db.value("SELECT current_date")
    return tuple([row for row in rows if ((today - row[0]).days < 10) == is_new] for is_new in (True, False))


def is_waiting(db):
    return db.rows("SELECT FROM pg_locks WHERE NOT granted")


def objects(db):
    return db.rows("""SELECT relname FROM pg_class WHERE oid >= 16384 AND relname !~ '^pg_toast'
                      UNION ALL SELECT tgname FROM pg_trigger ORDER BY 1""")


class Calendar:
    """The clock of a server. It starts at noon UTC, so that no day ends during a test."""

    def __init__(self, path):
        self.path, self.offset = path, 0
        path.write_bytes(bytes(8))
        path.chmod(0o644)
        self.move((DAY // 2 - int(time.time())) % DAY)

    def move(self, seconds):
        self.offset += seconds
        with self.path.open("r+b") as file:
            file.write(self.offset.to_bytes(8, sys.byteorder, signed=True))

    def today(self):
        return datetime.datetime.fromtimestamp(time.time() + self.offset, datetime.UTC).date()


@contextmanager
def server_with_calendar(server, *settings):
    """A second server, and its calendar. The first lends its directory."""
    calendar = Calendar(server.directory / f"clock-{time.monotonic_ns()}")
    library = compiled(server, "server/moved_clock.c")
    wrapper = f"/usr/bin/env LD_PRELOAD={library} CLOCK_FILE={calendar.path}"
    with (
        mock.patch.dict(os.environ, SERVER_WRAPPER=wrapper),
        private_server("autovacuum=off", "hll_ext.auto_refresh=off", *settings) as moved,
    ):
        yield moved, calendar
        log = (moved.directory / "log").read_text(errors="replace")
        assert not [line for line in log.splitlines() if "leak" in line or "terminated by signal" in line]

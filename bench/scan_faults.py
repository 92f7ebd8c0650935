"""Queries on which a batched scan could lose time (W38) or outgrow its memory (W39)."""

import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

from measure import OURS, Result, check
from private_server import Server, Session
from queries import create
from rivals import compared, over_off, require_batch, settings

H = "hll_approx_count_distinct"
EVENTS, PARTITIONS, GROWING_ROWS, GROWING_GROUPS = 262_800, 2000, 11_000_000, 24_000
STRINGS = ", ".join(f"'w{number}'" for number in range(0, 40_000, 2))
# A query, and the rows that it reads.
Case = tuple[str, int]


def events(db: Session, table: str = "events") -> str:
    """A year of them, one every two minutes."""
    times = (
        f"timestamptz '2024-01-01' + i * interval '2 min' ts, i % 5000 u FROM generate_series(1, {EVENTS}) i"
    )
    create(db, table, f"SELECT {times}")
    return table


def words(rows: int) -> str:
    return f"SELECT i u, ('w' || i % 40000)::varchar(9) word FROM generate_series(0, {rows - 1}) i"


def partitions(db: Session) -> str:
    if db.value("SELECT to_regclass('sliced')") is None:
        db.execute("CREATE TABLE sliced (u int, word varchar(9)) PARTITION BY RANGE (u)")
        for part in range(PARTITIONS):
            bounds = f"FOR VALUES FROM ({100 * part}) TO ({100 * part + 100})"
            db.execute(f"CREATE UNLOGGED TABLE slice_{part} PARTITION OF sliced {bounds}")
        # With statistics, to plan the long list would take far longer than to run it.
        db.execute("ALTER TABLE sliced ALTER word SET STATISTICS 0")
        db.execute(f"INSERT INTO sliced {words(100 * PARTITIONS)}")
        db.execute("VACUUM (FREEZE, ANALYZE) sliced")
    return "sliced"


def week_on_week(db: Session) -> Case:
    query = f"""WITH h AS (SELECT date_trunc('hour', ts) t, {H}(u) n FROM {events(db)} GROUP BY 1)
        SELECT a.n, a.t, a.n - b.n FROM h a JOIN h b ON b.t = a.t - interval '7 days'
        WHERE a.t BETWEEN '2024-02-01' AND '2024-12-31' AND b.t BETWEEN '2024-01-01' AND '2024-12-31'"""
    return query, EVENTS


def repeated_list(db: Session) -> Case:
    create(db, "words", words(5000))
    counted = f"SELECT {H}(u) FROM words WHERE word IN ({STRINGS}) AND u >= i"
    return f"SELECT sum(({counted})) FROM generate_series(1, 1000) i", 5000 * 1000


def list_over_partitions(db: Session) -> Case:
    return f"SELECT {H}(u) FROM {partitions(db)} WHERE word IN ({STRINGS})", 100 * PARTITIONS


def stale_statistics(db: Session) -> Case:
    rows = "SELECT i % {} g, i::bigint v, i / 100.0 price FROM generate_series(1, 400000) i"
    create(db, "stale", rows.format(1))
    db.execute(f"TRUNCATE stale; INSERT INTO stale {rows.format(200_000)}")
    db.execute("VACUUM FREEZE stale")
    groups = f"SELECT {H}(v) n, sum(v) total, avg(price) mean FROM stale GROUP BY g"
    return f"SELECT sum(n), sum(total), sum(mean) FROM ({groups}) groups", 400_000


def by_period(key: str, db: Session) -> Case:
    groups = f"SELECT {H}(u) n, sum(u) total, avg(u) mean FROM {events(db)} GROUP BY {key}"
    return f"SELECT sum(n), sum(total), sum(mean) FROM ({groups}) groups", EVENTS


def sorted_by_an_index(db: Session) -> Case:
    table = events(db, "indexed_events")
    db.execute(f"CREATE INDEX ON {table} ((ts AT TIME ZONE 'UTC')); ANALYZE {table}")
    groups = f"SELECT ts AT TIME ZONE 'UTC' t, {H}(u) n FROM {table} GROUP BY 1 ORDER BY 1"
    return f"SELECT sum(n), max(t) FROM ({groups}) groups", EVENTS


def filters_over_partitions(db: Session) -> Case:
    counts = ", ".join(f"{H}(u) FILTER (WHERE u % 10 = {n} OR word = 'w{n}')" for n in range(10))
    return f"SELECT {counts} FROM {partitions(db)}", 100 * PARTITIONS


def blocks(db: Session, size: int) -> str:
    """200 synopses of different values, each of this many."""
    values = f"generate_series(0, {200 * size - 1}) v"
    create(db, f"blocks_of_{size}", f"SELECT v / {size} b, hll_create_synopsis(v) s FROM {values} GROUP BY 1")
    return f"blocks_of_{size}"


def dense_days(db: Session) -> Case:
    rows = f"FROM generate_series(0, 49999) i JOIN {blocks(db, 5000)} ON b = i % 200 ORDER BY i"
    create(db, "dense_days", f"SELECT timestamptz '2010-01-01' + i * interval '144 min' ts, s {rows}")
    return (
        "SELECT sum(n) FROM (SELECT hll_distinct_count(s) n FROM dense_days GROUP BY ts::date) days",
        50_000,
    )


SLOW: dict[str, tuple[str, Callable[[Session], Case]]] = {
    "W38a": ("a year's hours, joined to those of the week before", week_on_week),
    "W38b": ("a subquery run 1,000 times, with an `IN` of 20,000 strings", repeated_list),
    "W38c": ("such a list over 2,000 partitions, in user time", list_over_partitions),
    "W38d": ("200,000 groups where one is expected, with `sum` and `avg`", stale_statistics),
    "W38e": ("a row a minute, with `sum` and `avg`", partial(by_period, "date_trunc('minute', ts)")),
    "W38f": ("the same by `ts::time`", partial(by_period, "ts::time")),
    "W38g": ("a row a group, in the order of an index on the key", sorted_by_an_index),
    "W38h": ("ten `FILTER`s with `OR`, over 2,000 partitions", filters_over_partitions),
    "W38i": ("50,000 dense synopses into 5,000 days", dense_days),
}


def user_seconds(db: Session) -> float:
    """PostgreSQL takes 10 GB to plan W38c, and the kernel's time to supply that varies severalfold."""
    ticks = Path(f"/proc/{db.info.backend_pid}/stat").read_text().split()[13]
    return int(ticks) / os.sysconf("SC_CLK_TCK")


def w38(name: str, db: Session) -> Iterator[Result]:
    description, case = SLOW[name]
    query, rows = case(db)
    clock = partial(user_seconds, db) if name == "W38c" else None
    yield over_off(name, description, compared(db, {OURS: query}, rows, must_batch=False, clock=clock), 0.85)


def growing_values(key: str, copies: int, db: Session) -> tuple[str, int]:
    step = f"interval '{GROWING_GROUPS} h' / {GROWING_ROWS}"
    rows = f"timestamptz '2024-01-01' + i * ({step}) ts FROM generate_series(0, {GROWING_ROWS - 1}) i"
    create(db, "growing", f"SELECT i, {rows}")
    source = " UNION ALL ".join(
        f"SELECT i + {copy * GROWING_ROWS} i, ts FROM growing" for copy in range(copies)
    )
    return f"SELECT {H}(i) n FROM ({source}) copies GROUP BY {key}", copies * GROWING_ROWS


def growing_synopses(db: Session) -> tuple[str, int]:
    rows = (
        f"generate_series(0, {10 * GROWING_GROUPS - 1}) i JOIN {blocks(db, 100)} ON b = i / {GROWING_GROUPS}"
    )
    create(db, "growing_synopses", f"SELECT i % {GROWING_GROUPS} g, s FROM {rows} ORDER BY i")
    return "SELECT hll_distinct_count(s) n FROM growing_synopses GROUP BY g", 1000 * GROWING_GROUPS


# Each gives a query of counts, and their true sum.
GROWING: dict[str, tuple[str, Callable[[Session], tuple[str, int]]]] = {
    "W39": (
        "11M rows into 24,000 groups that grow together",
        partial(growing_values, f"i % {GROWING_GROUPS}", 1),
    ),
    "W39h": ("the same by as many hours", partial(growing_values, "date_trunc('hour', ts)", 1)),
    "W39s": ("240,000 synopses into those groups", growing_synopses),
    "W39x10": ("110M rows into 240,000 groups", partial(growing_values, f"i % {10 * GROWING_GROUPS}", 10)),
}


def private_megabytes(db: Session) -> float:
    status = Path(f"/proc/{db.info.backend_pid}/status").read_text()
    return int(re.findall(r"^RssAnon:\s*(\d+)", status, re.M)[0]) / 1024


def w39(name: str, db: Session) -> Iterator[Result]:
    description, case = GROWING[name]
    groups, answer = case(db)
    query = f"SELECT sum(n) FROM ({groups}) groups"
    # An old backend could reuse what it has freed.
    with Server(Path(db.info.host)).connect() as fresh, ThreadPoolExecutor() as pool:
        require_batch(fresh, query)
        # The JIT compiler's own memory is not the query's.
        with settings(fresh, {f"jit_{step}above_cost": 0 for step in ("", "inline_", "optimize_")}):
            fresh.execute(f"SELECT sum(n) FROM (SELECT {H}(relname) n FROM pg_class GROUP BY relkind) kinds")
        before = peak = private_megabytes(fresh)
        running = pool.submit(fresh.value, query)
        while wait([running], timeout=0.002).not_done:
            peak = max(peak, private_megabytes(fresh))
        check(float(running.result()), answer)
    grown = peak - before
    yield Result(name.replace("x", "×"), f"{description}: {grown:.0f} MB", grown / 4, "`work_mem`", at_most=4)


SLOW_WORKLOADS = {name: partial(w38, name) for name in SLOW}
MEMORY_WORKLOADS = {name: partial(w39, name) for name in GROWING}
WORKLOADS = SLOW_WORKLOADS | MEMORY_WORKLOADS

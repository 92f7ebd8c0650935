"""Rollups that keep themselves current: W40 to W45, and what they cost DDL and deletes."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean, median

from measure import FLOOR, OURS, Result, Trial, backend_clock, best_of, checked, paired
from private_server import Server, Session

CLICKS, USERS, DAYS = 2_000_000, 200_000, 30
COLUMNS = """ts timestamptz, campaign int, country text, url text, device smallint, converted boolean,
             cost bigint, revenue float8, user_id bigint"""
QUERY = """SELECT (ts AT TIME ZONE 'UTC')::date AS day, {key}, hll_create_synopsis(user_id, 12, 3) AS users,
                  count(*) AS clicks, sum(cost) AS cost
           FROM {table} WHERE device <> 0 GROUP BY 1, 2"""
MINUTES_OF_LOAD = 5


def rows(count: int, days: float, start: str = "2026-01-01Z") -> str:
    return f"""
        SELECT timestamptz '{start}' + i * (interval '24 hours' * {days} / {count}), h % 200,
               (ARRAY['FR', 'US', 'DE', 'GB', 'ES', 'IT', 'JP', 'BR', 'IN', 'CA'])[1 + h / 200 % 10],
               CASE WHEN h / 2000 % 3 > 0 THEN 'https://example.com/' || h % 9973 END, h / 6000 % 4,
               h % 97 = 0,
               h % 991, h % 1009 / 100::float8, abs(hashint8(-i - 1) % {USERS})
        FROM (SELECT i, hashint8(i) & 2147483647 h FROM generate_series(0, {count - 1}::bigint) i
              OFFSET 0) hashed"""


def make_table(db: Session, table: str, contents: str = "") -> None:
    if db.value("SELECT to_regclass(%s)", table) is None:
        db.execute(f"CREATE TABLE {table} ({COLUMNS})")
        db.execute(f"INSERT INTO {table} {contents}" if contents else "")
        db.execute(f"CREATE INDEX ON {table} (ts)")
        db.execute(f"VACUUM (FREEZE, ANALYZE) {table}")


def make_rollup(db: Session, table: str, key: str = "campaign") -> str:
    """Only W44 has workers, whose time a backend's clock would miss."""
    name = f"{table}_by_{key}"
    db.execute("SET hll_ext.auto_refresh = off")
    db.execute("SELECT hll_create_rollup(%s, %s, NULL)", (name, QUERY.format(table=table, key=key)))
    db.execute(f"VACUUM {name}_hll_folded")
    return name


def require_current(db: Session, table: str, key: str = "campaign") -> None:
    view, query = f"TABLE {table}_by_{key}", QUERY.format(table=table, key=key)
    if db.rows(f"({view} EXCEPT ALL {query}) UNION ALL ({query} EXCEPT ALL {view})"):
        raise SystemExit(f"the rollup of {table} differs from its query")


def writing(
    db: Session, name: str, description: str, count: int, most: float, write: Callable[[str], object]
) -> Result:
    """Each round writes to a new table, with the rollup and without."""

    def trial(has_rollup: bool) -> Trial:
        def run() -> float:
            make_table(db, "written")
            if has_rollup:
                make_rollup(db, "written")
            taken = checked(lambda: write("written"), count, backend_clock(db))()
            if has_rollup:
                require_current(db, "written")
            db.execute("DROP TABLE written CASCADE")
            return taken

        return run

    seconds = best_of({OURS: trial(True), FLOOR: trial(False)}, 9, count)
    return Result(
        name,
        description,
        seconds[OURS] / seconds[FLOOR],
        "the time with no rollup",
        at_most=most,
        seconds=seconds,
    )


def w40(db: Session) -> Iterator[Result]:
    count = CLICKS // 10
    make_table(db, "batch", rows(count, DAYS / 10))
    file = Path(db.info.host) / "batch.tsv"
    db.execute(f"COPY batch TO '{file}'")
    for name, verb, statement in [
        ("W40", "INSERT … SELECT", "INSERT INTO {} TABLE batch"),
        ("W40c", "COPY", f"COPY {{}} FROM '{file}'"),
    ]:

        def write(table: str, statement: str = statement) -> int:
            return db.execute(statement.format(table)).rowcount

        yield writing(db, name, f"`{verb}` of 200,000 rows", count, 1.3, write)


def w41(db: Session) -> Iterator[Result]:
    count = 5000
    batch = db.rows(rows(count, 1))

    def write(table: str) -> int:
        statement = f"INSERT INTO {table} VALUES ({', '.join(['%s'] * 9)})"
        with db.cursor() as cursor:
            db.prepare_threshold = 0
            written = sum(cursor.execute(statement, row).rowcount for row in batch)
            db.prepare_threshold = None
        return written

    yield writing(db, "W41", "prepared inserts of one row, each a transaction", count, 2, write)


def reading(db: Session, queries: dict[str, str]) -> dict[str, float]:
    if len({repr(sorted(db.rows(query))) for query in queries.values()}) > 1:
        raise SystemExit(f"these answer differently: {queries}")

    def trial(query: str) -> Trial:
        return checked(lambda: len(db.rows(query)), None, backend_clock(db))

    # A query that follows a scan of the table finds the processor's caches cold.
    return {name: best_of({name: trial(query)}, 21, 1)[name] for name, query in queries.items()}


def w42(db: Session) -> Iterator[Result]:
    make_table(db, "rolled", rows(CLICKS, DAYS))
    view = make_rollup(db, "rolled")
    db.execute(f"CREATE TABLE by_hand AS TABLE {view}")
    db.execute("VACUUM ANALYZE by_hand")
    query = "SELECT campaign, hll_distinct_count(users) FROM {} GROUP BY 1"
    seconds = reading(db, {OURS: query.format(view), FLOOR: query.format("by_hand")})
    ratio = seconds[OURS] / seconds[FLOOR]
    yield Result(
        "W42", "users by campaign, from a rollup", ratio, "a plain table", at_most=1.3, seconds=seconds
    )


def w43(db: Session) -> Iterator[Result]:
    make_table(db, "rolled", rows(CLICKS, DAYS))
    view = make_rollup(db, "rolled", "country")
    scan = "SELECT country, hll_approx_count_distinct(user_id) FROM rolled WHERE device <> 0 GROUP BY 1"
    if "HllBatch" not in db.plan(scan):
        raise SystemExit("W43's rival is not the batched scan")
    seconds = reading(
        db, {OURS: f"SELECT country, hll_distinct_count(users) FROM {view} GROUP BY 1", FLOOR: scan}
    )
    ratio, against = seconds[FLOOR] / seconds[OURS], "faster than the batched scan"
    yield Result(
        "W43",
        "users by country, from a rollup by day and country",
        ratio,
        against,
        at_least=100,
        seconds=seconds,
    )


def w44(db: Session) -> Iterator[Result]:
    server = Server(Path(db.info.host))
    make_table(db, "busy", rows(CLICKS // 10, DAYS / 10))
    view = make_rollup(db, "busy")
    script, log = server.directory / "click.sql", server.directory / "log"
    script.write_text(f"""\\set u random(0, {USERS - 1})
        INSERT INTO busy (ts, campaign, device, cost, user_id)
        VALUES ('2026-01-03 12:00Z', :u % 200, 1, 5, :u);""")
    # PostgreSQL then logs each wait of a writer's that lasts a millisecond.
    writers = f"dbname={db.info.dbname} options='-c log_lock_waits=on -c deadlock_timeout=1ms'"
    logged, options = log.stat().st_size, ["-n", "-c4", "-Mprepared", "-R2000", f"-T{60 * MINUTES_OF_LOAD}"]
    read = checked(lambda: db.value(f"SELECT hll_distinct_count(users) FROM {view}"), None, backend_clock(db))
    samples, started = [], time.monotonic()
    with ThreadPoolExecutor() as pool:
        load = pool.submit(server.run, "pgbench", *options, "-f", script, writers)
        while not load.done():
            size = db.value("SELECT size FROM hll_rollups WHERE name = %s::regclass", view)
            samples.append((int(time.monotonic() - started) // 60, read(), size))
            time.sleep(0.13)
        load.result()
    require_current(db, "busy")
    # Any table's writers take turns to add a page to it.
    waits = [line for line in log.read_text()[logged:].splitlines() if "still waiting" in line]
    if waits := [line for line in waits if "extension of relation" not in line]:
        raise SystemExit(f"a writer waited for a lock: {waits[0]}")
    first, last = (
        [sample for sample in samples if sample[0] == minute] for minute in (0, MINUTES_OF_LOAD - 1)
    )
    times = {OURS: median(taken for _, taken, _ in last), FLOOR: median(taken for _, taken, _ in first)}
    description = "a read, after five minutes of four writers, none of which waited"
    yield Result("W44", description, times[OURS] / times[FLOOR], "the first minute", at_most=2, seconds=times)
    growth = mean(size for *_, size in last) / mean(size for *_, size in first)
    yield Result("W44s", "the rollup's size by then", growth, "the first minute", at_most=2)


def w45(db: Session) -> Iterator[Result]:
    count = 10_000
    make_table(db, "latest", rows(count, 0.1, "2026-01-30 12:00Z"))

    def trial(table: str, times: int) -> Trial:
        start = db.value(f"SELECT date '2026-01-31' - {DAYS * times}")
        make_table(db, table, rows(CLICKS // 10 * times, DAYS * times, f"{start}Z"))
        view = make_rollup(db, table)
        refresh = checked(
            lambda: db.execute(f"SELECT hll_refresh_rollup('{view}')").rowcount, 1, backend_clock(db)
        )

        def run() -> float:
            db.execute(f"INSERT INTO {table} TABLE latest")
            return refresh()

        return run

    seconds = best_of({OURS: trial("long_history", 10), FLOOR: trial("short_history", 1)}, 21, 1)
    require_current(db, "short_history")
    require_current(db, "long_history")
    description = "a refresh after 10,000 new rows, with 300 days of history"
    yield Result(
        "W45", description, seconds[OURS] / seconds[FLOOR], "with 30 days", at_most=1.5, seconds=seconds
    )


def idle_ddl(db: Session) -> Iterator[Result]:
    server, count = Server(Path(db.info.host)), 50
    commands = f"""DO $$ BEGIN FOR i IN 1..{count} LOOP
        CREATE TABLE part PARTITION OF whole DEFAULT; ALTER TABLE whole DETACH PARTITION part;
        ALTER TABLE part ADD extra int; CREATE VIEW shown AS TABLE part; DROP VIEW shown; DROP TABLE part;
        COMMIT; END LOOP; END $$"""

    def trial(session: Session) -> Trial:
        session.execute("CREATE TABLE whole (n int) PARTITION BY LIST (n)")
        return checked(lambda: session.execute(commands).rowcount, None, backend_clock(session))

    for name in ("installed", "bare"):
        db.execute(f"CREATE DATABASE {name} TEMPLATE template0")
    with server.connect("installed") as installed, server.connect("bare") as bare:
        installed.execute("CREATE EXTENSION hll_ext")
        rounds = paired({OURS: trial(installed), FLOOR: trial(bare)}, 6 * count)
    for name in ("installed", "bare"):
        db.execute(f"DROP DATABASE {name}")
    description = "DDL on tables, partitions and views, in a database with no rollup"
    yield Result(
        "idle-ddl", description, rounds.ratio(OURS, FLOOR), "without the extension", seconds=rounds.seconds()
    )


def partition_writes(db: Session) -> Iterator[Result]:
    """Only partitions have the row triggers that notice a row's move."""
    count = CLICKS // 20
    make_table(db, "some_clicks", rows(count, 2))

    def trial(is_delete: bool, has_rollup: bool) -> Trial:
        def run() -> float:
            load = "INSERT INTO parted TABLE some_clicks"
            db.execute(f"""CREATE TABLE parted ({COLUMNS}) PARTITION BY RANGE (ts);
                CREATE INDEX ON parted (ts); CREATE TABLE parted_2 PARTITION OF parted DEFAULT;
                CREATE TABLE parted_1 PARTITION OF parted FOR VALUES FROM (MINVALUE) TO ('2026-01-02Z');
                {load * is_delete}""")
            if has_rollup:
                make_rollup(db, "parted")
            write = "DELETE FROM parted" if is_delete else load
            taken = checked(lambda: db.execute(write).rowcount, count, backend_clock(db))()
            if has_rollup:
                require_current(db, "parted")
            db.execute("DROP TABLE parted CASCADE")
            return taken

        return run

    for name, description, is_delete in [
        ("part-delete", "`DELETE` of 100,000 rows from partitions", True),
        ("part-insert", "`INSERT … SELECT` of 100,000 rows into partitions", False),
    ]:
        rounds = paired({OURS: trial(is_delete, True), FLOOR: trial(is_delete, False)}, count)
        yield Result(
            name, description, rounds.ratio(OURS, FLOOR), "the time with no rollup", seconds=rounds.seconds()
        )


WORKLOADS = {
    "W40": w40, "W41": w41, "W42": w42, "W43": w43, "W44": w44, "W45": w45,
    "idle-ddl": idle_ddl, "partitions": partition_writes,
}  # fmt: skip

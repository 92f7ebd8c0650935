"""Sliding windows: long frames at the default work_mem, short ones against no moving mode, and cancelling."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import psycopg
from measure import OURS, Result, Trial, backend_clock, best_of, paired
from private_server import Session
from queries import create

# hll_distinct_count without its moving mode, which PostgreSQL runs afresh for each frame.
AFRESH = """CREATE OR REPLACE AGGREGATE afresh(bytea) (
    SFUNC = hll_ext_add_synopsis, STYPE = internal, FINALFUNC = hll_ext_final_count)"""


@dataclass(frozen=True)
class Days:
    """A table of synopses, each of which has its own values."""

    rows: int
    values: int
    precision: int
    exact: bool = True

    def table(self, db: Session) -> str:
        name = f"days_{self.rows}_{self.values}_{self.precision}_{self.exact}".lower()
        elements = f"ARRAY(SELECT generate_series(i * {self.values}, (i + 1) * {self.values} - 1))"
        synopsis = f"hll_bulk_build({elements}, {self.precision})"
        if not self.exact:
            synopsis = f"hll_convert(hll_to_criteo({synopsis}), {self.precision})"
        # Uncompressed, so that fetching a synopsis hides as little as it can of the window's own time.
        storage = f"ALTER TABLE {name} ALTER s SET STORAGE EXTERNAL, SET (toast_tuple_target = 8160)"
        create(db, name, f"SELECT i, {synopsis} s FROM generate_series(1, {self.rows}) i", storage)
        return name

    def counts(self, db: Session, aggregate: str, frame: int) -> str:
        window = f"OVER (ORDER BY i ROWS {frame - 1} PRECEDING)"
        return f"SELECT sum(n) FROM (SELECT {aggregate}(s) {window} n FROM {self.table(db)}) frames"


def trial(db: Session, query: str, expected: object, work_mem: str) -> Trial:
    clock = backend_clock(db)

    def run() -> float:
        db.execute(f"SET work_mem = '{work_mem}'")
        started = clock()
        answer = db.value(query)
        taken = clock() - started
        db.execute("RESET work_mem")
        if answer != expected:
            raise SystemExit(f"a window answered {answer}, not {expected}")
        return taken

    return run


def long_frames(db: Session) -> Iterator[Result]:
    db.execute(AFRESH)
    for description, days, frame in [
        ("a 365-row frame at `p` = 14", Days(1095, 10_000, 14), 365),
        ("a 90-row frame at `p` = 16", Days(270, 40_000, 16), 90),
        ("a 1,440-row frame of one-value synopses", Days(4320, 1, 12), 1440),
    ]:
        expected = db.value(days.counts(db, "afresh", frame))
        with_memory = partial(trial, db, days.counts(db, "hll_distinct_count", frame), expected)
        seconds = best_of({OURS: with_memory("4MB"), "roomy": with_memory("1GB")}, 9, days.rows)
        ratio = seconds[OURS] / seconds["roomy"]
        yield Result(
            "W6m", f"{description}, `work_mem = 4MB`", ratio, "the time at 1 GB", at_most=3, seconds=seconds
        )


def against_afresh(db: Session, days: Days, frame: int) -> tuple[float, dict[str, float]]:
    """The ratio of the two times, and ours. One lucky round would decide a ratio of best times."""
    afresh, moving = (days.counts(db, aggregate, frame) for aggregate in ("afresh", "hll_distinct_count"))
    expected = db.value(afresh)
    trials = {OURS: trial(db, moving, expected, "1MB"), "afresh": trial(db, afresh, expected, "1MB")}
    rounds = paired(trials, days.rows)
    return rounds.ratio(OURS, "afresh"), rounds.seconds(OURS)


def short_frames(db: Session) -> Iterator[Result]:
    """The moving mode has least to gain where frames are short, or their synopses small."""
    db.execute(AFRESH)
    ratio, seconds = against_afresh(db, Days(200, 300, 16), 30)
    description = "a 30-row frame of exact synopses at `p` = 16"
    yield Result("W6s", description, ratio, "no moving mode", at_most=1, seconds=seconds)
    tables = [
        Days(2000, 1, 12),
        Days(500, 100, 12),
        Days(500, 100, 16, exact=False),
        Days(200, 300, 16),
        Days(500, 300, 8),
        Days(300, 5000, 12),
        Days(60, 5000, 18),
    ]
    # With one or two rows both modes do the same merges, so that target allows for noise.
    for frames, words, target in [((3, 20), "3 or 20 rows", 1), ((1, 2), "1 or 2 rows", 1.1)]:
        cases = [against_afresh(db, days, frame) for days in tables for frame in frames]
        ratio, worst = max(cases, key=lambda case: case[0])
        description = f"frames of {words}, the worst of {len(tables)} forms and sizes"
        yield Result("W6s", description, ratio, "no moving mode", at_most=target, seconds=worst)


def cancel(db: Session) -> Iterator[Result]:
    table = Days(270, 40_000, 16).table(db)
    query = f"""SELECT sum(n) FROM (SELECT hll_distinct_count(s) OVER (ROWS 11999 PRECEDING) n
                FROM {table}, generate_series(1, 10000)) frames"""

    def delay(timeout_ms: int) -> float:
        db.execute(f"SET work_mem = '1GB'; SET statement_timeout = {timeout_ms}")
        started = time.perf_counter()
        try:
            db.execute(query)
        except psycopg.errors.QueryCanceled:
            return time.perf_counter() - started - timeout_ms / 1000
        finally:
            db.execute("RESET statement_timeout; RESET work_mem")
        raise SystemExit("the window ended before it was cancelled")

    worst = max(map(delay, range(200, 1700, 200)))
    description = "stopping a 12,000-row frame at `p` = 16, worst of 8"
    yield Result("cancel", description, worst / 0.1, "the limit of 100 ms", at_most=1, seconds={OURS: worst})


WORKLOADS = {"W6m": long_frames, "W6s": short_frames, "W6c": cancel}

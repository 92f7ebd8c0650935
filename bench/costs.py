"""Each function's declared COST against its measured time, and a query whose plan depends on that."""

import sys
from collections.abc import Iterator
from functools import partial

from measure import FLOOR, OURS, Result, backend_clock, best_of, checked
from private_server import Session
from queries import create, integers, stored

ROWS = 2000
# Above this, a cost starts JIT compilation for queries that take milliseconds.
MAX_COST = 500
# `s` and `other` are dense synopses at the default precision.
SYNOPSIS_CALLS = {
    "hll_estimate": "s",
    "hll_bounds": "s",
    "hll_merge": "s, other",
    "hll_insert": "s, i",
    "hll_convert": "s, 12, 3",
    "hll_forget_type": "s",
    "hll_to_criteo": "s",
    "hll_intersection_count": "s, other",
    "hll_difference_count": "s, other",
    "hll_jaccard": "s, other",
    "hll_overlap": "ARRAY[s, other]",
    "hll_info": "s",
    "hll_buckets": "s",
    "hll_is_valid": "s",
}
# These are too quick to time over so few rows.
VALUE_CALLS = {"hll_hash": "v, 1", "hll_murmur3": "v"}
VALUES = 10**6
# An array of 1,000 integers, a dense sketch of postgresql-hll, and its synopsis.
OTHER_CALLS = {
    "hll_bulk_build": "thousand",
    "hll_from_postgresql_hll": "sketch",
    "hll_to_postgresql_hll": "theirs, 12",
}


def best_times(db: Session, queries: dict[str, str], rounds: int, units: int) -> dict[str, float]:
    trials = {
        name: checked(partial(db.value, query), None, backend_clock(db)) for name, query in queries.items()
    }
    return best_of(trials, rounds, units)


def seconds_for_a_unit(db: Session) -> float:
    """The time that the planner's estimate of a plain scan allows for one operator."""
    query = integers(db, VALUES)[FLOOR]
    operators = db.value(f"EXPLAIN (FORMAT JSON) {query}")[0]["Plan"]["Total Cost"] / 0.0025
    return best_times(db, {FLOOR: query}, 9, round(operators))[FLOOR]


def declared_costs(db: Session) -> Iterator[Result]:
    source = f"{stored(db, 3650)}_plain"
    in_row = "ALTER TABLE {} SET (toast_tuple_target = 8160)".format
    pairs = f"SELECT a.i, a.s, b.s other FROM {source} a JOIN {source} b ON b.i = a.i + 1 LIMIT {ROWS}"
    create(db, "cost_pairs", pairs, in_row("cost_pairs"))
    others = f"""SELECT theirs, hll_to_postgresql_hll(theirs, 12) sketch,
                        ARRAY(SELECT generate_series(1, 1000)) thousand
                 FROM generate_series(1, {ROWS}),
                     (SELECT hll_create_synopsis(hll_murmur3(v))
                      FROM generate_series(1, 20000) v) built(theirs)"""
    create(db, "cost_others", others, in_row("cost_others"))

    unit = seconds_for_a_unit(db)
    ratios = {}
    calls = [
        (function, arguments, table, rows)
        for group, table, rows in [
            (SYNOPSIS_CALLS, "cost_pairs", ROWS),
            (OTHER_CALLS, "cost_others", ROWS),
            (VALUE_CALLS, f"integers_{VALUES}", VALUES),
        ]
        for function, arguments in group.items()
    ]
    for function, arguments, table, rows in calls:
        queries = {
            OURS: f"SELECT count({function}({arguments})) FROM {table}",
            FLOOR: f"SELECT count(*) FROM {table}",
        }
        seconds = best_times(db, queries, 5, rows)
        measured = (seconds[OURS] - seconds[FLOOR]) / unit
        declared = db.value("SELECT max(procost) FROM pg_proc WHERE proname = %s", function)
        print(f"{function}: COST {declared:g}, measured {measured:.0f}", file=sys.stderr)
        due = min(max(measured, 1), MAX_COST)
        ratios[function] = max(declared / due, due / declared)
    worst = max(ratios, key=lambda function: ratios[function])
    description = f"the declared `COST` furthest from its measure, that of `{worst}`"
    yield Result("costs", description, ratios[worst], "off", at_most=3)


def cheap_test_first(db: Session) -> Iterator[Result]:
    create(db, "cost_sets", f"SELECT i k, s FROM {stored(db, 3650)} WHERE i < 200")
    slow, cheap = "hll_jaccard(a.s, b.s) > 0.3", "b.k - a.k BETWEEN 1 AND 3"
    query = "SELECT count(*) FROM cost_sets a, cost_sets b WHERE {} AND {}".format

    def trial(text: str, jit: str) -> float:
        db.execute(f"SET jit = {jit}")
        seconds = checked(partial(db.value, text), 199 + 198 + 197, backend_clock(db))()
        db.execute("RESET jit")
        return seconds

    trials = {
        OURS: partial(trial, query(slow, cheap), "on"),
        FLOOR: partial(trial, query(cheap, slow), "off"),
    }
    seconds = best_of(trials, 9, 1)
    description = "`hll_jaccard` written before a cheap test, 200 × 200 rows, `jit = on`"
    ratio = seconds[OURS] / seconds[FLOOR]
    yield Result("costs", description, ratio, "the best order without JIT", at_most=1.2, seconds=seconds)


def costs(db: Session) -> Iterator[Result]:
    yield from declared_costs(db)
    yield from cheap_test_first(db)


WORKLOADS = {"costs": costs}

"""Times a query with the batched scan, without it, and with its rivals, and checks what each answers."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from measure import EFFORT, EXACT, FLOOR, OFF, OURS, PEER, Result, Rounds, Trial, backend_clock, check, paired
from private_server import Session

Rows = list[tuple[Any, ...]]


@contextmanager
def settings(db: Session, values: Mapping[str, object]) -> Iterator[None]:
    db.execute("; ".join(f"SET {name} = '{value}'" for name, value in values.items()))
    yield
    db.execute("; ".join(f"RESET {name}" for name in values))


def under(db: Session, values: Mapping[str, object], trial: Trial) -> Trial:
    def run() -> float:
        with settings(db, values):
            return trial()

    return run


def require_batch(db: Session, query: str) -> None:
    if "HllBatch" not in (plan := db.plan(query, "COSTS")):
        raise SystemExit(f"the planner did not choose the batched scan for: {query}\n{plan}")


def are_same(found: Rows, expected: Rows) -> bool:
    """Whether the rows are equal, in any order, but for a float's last digits."""

    def cells(rows: Rows) -> list[Any]:
        ordered = sorted(rows, key=lambda row: repr([cell for cell in row if not isinstance(cell, float)]))
        return [cell for row in ordered for cell in row]

    return len(found) == len(expected) and all(
        a == b or (isinstance(a, float) and isinstance(b, float) and math.isclose(a, b))
        for a, b in zip(cells(found), cells(expected), strict=True)
    )


def compared(
    db: Session,
    queries: Mapping[str, str],
    units: int,
    answer: float | None = None,
    must_batch: bool = True,
    clock: Callable[[], float] | None = None,
) -> Rounds:
    """Each query's first column has counts. They must add up to about `answer`, by default to ours."""
    now = clock or backend_clock(db)
    answers: dict[str, Rows] = {}

    def total(name: str) -> float:
        return float(sum(row[0] or 0 for row in answers[name]))

    def trial(name: str, query: str) -> Trial:
        def run() -> float:
            started = now()
            answers[name] = db.rows(query)
            taken = now() - started
            if name == OFF and not are_same(answers[OURS], answers[OFF]):
                raise SystemExit(f"the ordinary plan gives other rows for: {query}")
            if name != FLOOR:
                check(total(name), answer or total(OURS))
            return taken

        return under(db, {"hll_ext.enable_batch": name != OFF}, run)

    left_out = (FLOOR, PEER, EXACT) if EFFORT.is_quick else ()
    ordered = {OURS: queries[OURS], OFF: queries[OURS], **queries}
    if must_batch:
        require_batch(db, queries[OURS])
    return paired(
        {name: trial(name, query) for name, query in ordered.items() if name not in left_out}, units
    )


def summed(calls: Mapping[str, str], source: str) -> dict[str, str]:
    return {
        name: f"SELECT sum(n) FROM (SELECT {call} n FROM {source}) groups" for name, call in calls.items()
    }


def both_ways(query: str, value: str, kind: str) -> dict[str, str]:
    """The query for each extension, with a count of the distinct values in place of {count}."""
    return {
        OURS: query.format(count=f"hll_approx_count_distinct({value})"),
        PEER: query.format(count=f"hll_cardinality(hll_add_agg(hll_hash_{kind}({value}), 12, 5))"),
    }


def drawn(rows: int, groups: int, users: int) -> float:
    """The sum of the distinct users of equal groups, whose rows each draw one at random."""
    return float(groups * users * (1 - (1 - 1 / users) ** (rows / groups)))


def over_off(name: str, description: str, rounds: Rounds, target: float | None) -> Result:
    ratio = rounds.ratio(OFF, OURS)
    return Result(name, description, ratio, "faster than off", at_least=target, seconds=rounds.seconds())


def over_postgresql_hll(name: str, description: str, rounds: Rounds, target: float) -> Iterator[Result]:
    if PEER in rounds.times:
        ratio, seconds = rounds.ratio(PEER, OURS), rounds.seconds(OURS, PEER)
        yield Result(name, description, ratio, f"faster than {PEER}", at_least=target, seconds=seconds)

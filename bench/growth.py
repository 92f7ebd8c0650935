"""Whether ten times the rows take no more than ten times as long."""

from collections.abc import Callable, Iterator
from functools import partial

import scan
import star
from measure import OURS, Result, backend_clock, checked, paired
from private_server import Session
from queries import integers, union_size, unions
from rivals import drawn, require_batch


def w1(db: Session, rows: int) -> tuple[str, float]:
    return integers(db, rows)[OURS], rows


def w14(db: Session, rows: int) -> tuple[str, float]:
    queries, answer = scan.daily(db, rows, "ts::date")
    return queries[OURS], answer


def w5(db: Session, rows: int) -> tuple[str, float]:
    return unions(db, rows)[OURS], union_size(rows)


def of_the_star(name: str, groups: list[int], db: Session, rows: int) -> tuple[str, float]:
    query = f"SELECT sum(n) FROM ({star.queries_of(db, name, rows)[OURS]}) groups(n)"
    return query, sum(drawn(rows, count, star.USERS) for count in groups)


# The rows, what gives the query and answer at a size, and a table to drop so that the rest stay cached.
CASES: dict[str, tuple[int, Callable[[Session, int], tuple[str, float]], str | None]] = {
    "W1": (10**7, w1, "integers"),
    "W14": (scan.CLICKS, w14, "clicks"),
    "W5": (20_000, w5, "stored"),
    "W26": (star.CLICKS, partial(of_the_star, "W26", [20]), None),
    "W30": (star.CLICKS, partial(of_the_star, "W30", [40, 10, 1]), None),
}


def tenfold(name: str, db: Session) -> Iterator[Result]:
    rows, workload, table = CASES[name]
    sizes = {"base": workload(db, rows), OURS: workload(db, 10 * rows)}
    if name != "W5":
        require_batch(db, sizes[OURS][0])
    trials = {
        size: checked(partial(db.value, query), answer, backend_clock(db))
        for size, (query, answer) in sizes.items()
    }
    rounds = paired(trials, 10 * rows)
    if table:
        db.execute(f"DROP TABLE {table}_{10 * rows}")
    description, ratio = f"{name} at ten times the size", rounds.ratio(OURS, "base")
    yield Result(f"{name}×10", description, ratio, f"{name}'s total time", 12, seconds=rounds.seconds(OURS))


WORKLOADS = {f"{name}x10": partial(tenfold, name) for name in CASES}

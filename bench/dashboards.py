"""What dashboards ask for: an approximated count(DISTINCT) (W17), and overlaps (W20)."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measure import EXACT, FLOOR, OURS, Result, Trial, backend_clock, best_of, checked, paired
from private_server import Server, Session
from queries import ROUNDS, create, integers
from rivals import under

SETTING = "hll_ext.approximate_count_distinct"
# The overlaps that each query of W20 works out. Their sets differ, and so does the search's length.
OVERLAPS = 20


def w17(db: Session) -> Iterator[Result]:
    query = integers(db, 10**7)[EXACT]
    db.execute("LOAD 'hll_ext'")

    trials = {
        name: under(db, {SETTING: precision}, checked(partial(db.value, query), 10**7, backend_clock(db)))
        for name, precision in {OURS: 12, EXACT: 0}.items()
    }
    rounds = paired(trials, 10**7)
    yield Result(
        "W17",
        "`count(DISTINCT v)` on W1's table, approximated",
        rounds.ratio(EXACT, OURS),
        "faster than the exact count",
        at_least=10,
        seconds=rounds.seconds(),
    )
    yield planning_while_off(db)


def planning_while_off(db: Session) -> Result:
    """Plans small queries in this backend, and in one that has never loaded the library."""
    loop = """DO $$BEGIN FOR i IN 1..5000 LOOP
                  EXECUTE 'SELECT count(DISTINCT v) FROM (VALUES (1), (2)) t(v)';
              END LOOP; END$$"""

    def trial(session: Session) -> Trial:
        return checked(lambda: session.execute(loop).rowcount, None, backend_clock(session))

    server = Server(Path(db.info.host))
    with server.connect() as loaded, server.connect() as plain:
        loaded.execute("LOAD 'hll_ext'")
        seconds = best_of({OURS: trial(loaded), FLOOR: trial(plain)}, ROUNDS, 5000)
    ratio = seconds[OURS] / seconds[FLOOR]
    return Result(
        "W17o", "a tiny query, with that off", ratio, "without the library", at_most=1.03, seconds=seconds
    )


def w20(db: Session) -> Iterator[Result]:
    # Each set holds a random three quarters of 100,000 values, so no region between them is empty.
    create(
        db,
        "overlapping",
        f"""SELECT array_agg(s ORDER BY member) sets
            FROM (SELECT trial, member, hll_create_synopsis(trial * 100000 + v) s
                  FROM generate_series(1, {OVERLAPS}) trial, generate_series(1, 5) member,
                       generate_series(1, 100000) v
                  WHERE hll_hash(v, member) & 3 > 0 GROUP BY 1, 2) members
            GROUP BY trial""",
    )
    for sets, milliseconds in {2: 1, 3: 5, 5: 200}.items():
        query = f"SELECT avg((hll_overlap(sets[:{sets}])).estimate) FROM overlapping"
        trial = checked(partial(db.value, query), 100_000 * 0.75**sets, backend_clock(db))
        seconds = best_of({OURS: trial}, ROUNDS, OVERLAPS)
        yield Result(
            f"W20.{sets}",
            f"`hll_overlap` of {sets} sets, with its interval",
            seconds[OURS] * 1000,
            "a millisecond",
            at_most=milliseconds,
            seconds=seconds,
        )


WORKLOADS = {"W17": w17, "W20": w20}

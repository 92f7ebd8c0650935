"""The compact form, and moving from postgresql-hll: W18, W19, W1m and import."""

from collections.abc import Callable, Iterator
from functools import partial

from measure import OURS, PEER, Result, backend_clock, best_of, check, checked
from private_server import Session
from queries import BLOCK, create, over_peer, stored, timed, union_size, unions

SYNOPSES = 20_000


def w18(db: Session) -> Iterator[Result]:
    table = stored(db, SYNOPSES)
    create(db, f"{table}_compact", f"SELECT i, hll_convert(s, 12, 3) s FROM {table}")
    seconds = timed(db, unions(db, SYNOPSES, "_compact"), union_size(SYNOPSES), SYNOPSES)
    yield over_peer("W18", "W5 in the compact form", seconds, 5)


def w19(db: Session) -> Iterator[Result]:
    table = stored(db, SYNOPSES)
    # Both sources lie in their rows, so that neither side pays for fetching from TOAST.
    create(
        db,
        f"{table}_peer_plain",
        f"SELECT i, hll_send(s)::hll s FROM {table}_peer",
        f"ALTER TABLE {table}_peer_plain ALTER s SET STORAGE PLAIN",
    )
    clock = backend_clock(db)

    def insert(column_type: str, source: str, count: str) -> float:
        db.execute(f"CREATE UNLOGGED TABLE inserted (i int, s {column_type})")
        started = clock()
        db.execute(f"INSERT INTO inserted {source}")
        taken = clock() - started
        check(float(db.value(f"SELECT {count} FROM inserted")), union_size(SYNOPSES))
        db.execute("DROP TABLE inserted")
        return taken

    ours = f"SELECT i, hll_convert(s, 12, 3) FROM {table}_plain"
    trials = {
        OURS: partial(insert, "bytea", ours, "hll_distinct_count(s)"),
        PEER: partial(insert, "hll", f"TABLE {table}_peer_plain", "hll_cardinality(hll_union_agg(s))"),
    }
    seconds = best_of(trials, 9, SYNOPSES)
    description = "convert those 20,000 to the compact form and insert them"
    ratio = seconds[OURS] / seconds[PEER]
    yield Result("W19", description, ratio, "postgresql-hll's insert", at_most=1.5, seconds=seconds)


def importing(db: Session) -> Iterator[Result]:
    rows = 100_000
    table = stored(db, SYNOPSES)
    create(
        db, "sketches", f"SELECT hll_send(s)::hll s FROM {table}_peer, generate_series(1, {rows // SYNOPSES})"
    )
    each = "hll_from_postgresql_hll(s)"
    check(float(db.value(f"SELECT hll_distinct_count({each}) FROM sketches")), union_size(SYNOPSES))
    clock = backend_clock(db)
    # count() makes PostgreSQL compute each result, and adds nothing to its cost.
    counted = "SELECT sum(hll_cardinality(s)) FROM sketches"
    trials = {
        OURS: checked(partial(db.value, f"SELECT count({each}) FROM sketches"), rows, clock),
        PEER: checked(partial(db.value, counted), rows * 2 * BLOCK, clock),
    }
    seconds = best_of(trials, 5, rows)
    ratio = seconds[PEER] / seconds[OURS]
    against = "faster than postgresql-hll counts them"
    yield Result("import", "convert 100,000 dense sketches", ratio, against, at_least=1, seconds=seconds)


WORKLOADS: dict[str, Callable[[Session], Iterator[Result]]] = {
    "W18": w18,
    "W19": w19,
    "import": importing,
}

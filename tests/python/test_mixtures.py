"""Random mixes of types, forms and precisions give the model's bytes or its error, on every path."""

import random
import uuid
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import reduce

import psycopg
import pytest
import reference
from helpers import EMPTY, INVALID_PARAMETER, PARALLEL, line_of, run_hll

import hll_ext

EPOCH = datetime(1970, 1, 1)
# For each type: the value that stands for a number, in SQL and in Python, and its hash.
VALUES = {
    "number": ("v", int, reference.integer),
    "string": ("v::text", str, lambda v: reference.text(str(v))),
    "uuid": (
        "lpad(to_hex(v), 32, '0')::uuid",
        lambda v: uuid.UUID(int=v),
        lambda v: reference.xxh3(v.to_bytes(16)),
    ),
    "date": ("date '1970-01-01' + v", lambda v: date(1970, 1, 1) + timedelta(v), reference.integer),
    "timestamp": (
        "timestamp '1970-01-01' + v * interval '1 s'",
        lambda v: EPOCH + timedelta(seconds=v),
        lambda v: reference.integer(v * 10**6),
    ),
    "other": (
        "time '00:00' + v * interval '1 s'",
        lambda v: (EPOCH + timedelta(seconds=v)).time(),
        lambda v: reference.time(v * 10**6),
    ),
}
PLANS = {
    "Aggregate": "SET hll_ext.enable_batch = off",
    "HllBatch": "SET hll_ext.force_batch = on",
    "Gather": f"SET hll_ext.enable_batch = off; {PARALLEL}",
}
# What each of the model's errors has in its message.
TYPES, MIXED, RAISED, OTHER = "values of type", "of precisions", "cannot raise", "has precision"


@dataclass
class Part:
    """The model of a synopsis. With no hashes, the rest doesn't matter."""

    hashes: frozenset
    type: str | None
    precision: int
    bits: int
    has_fingerprints: bool = True

    def contents(self):
        contents = reference.of_hashes(self.hashes, self.precision)
        contents.entries = contents.entries if self.has_fingerprints else None
        return contents

    def is_stored_as(self, stored):
        if not self.hashes:
            return stored == EMPTY
        if self.bits == 3:
            header = b"HL" + bytes([0x20 + reference.TYPES.index(self.type)])
            return stored.startswith(header) and reference.read(stored) == self.contents()
        return stored == reference.write(self.contents(), self.bits, self.type)


def union(parts, p=None, *, may_lower=True, is_stored=True):
    """The union, and the errors that are due in its place. Which comes first depends on the path."""
    parts = [part for part in parts if part.hashes]
    types, precisions = {part.type for part in parts} - {None}, {part.precision for part in parts}
    errors = {
        TYPES: len(types) > 1,
        MIXED: p is None and is_stored and len(precisions) > 1,
        RAISED: p is not None and may_lower and min(precisions, default=p) < p,
        OTHER: p is not None and not may_lower and bool(precisions - {p}),
    }
    result = Part(
        frozenset().union(*(part.hashes for part in parts)),
        min(types, default=None),
        p or min(precisions, default=12),
        max((part.bits for part in parts), key=[6, 8, 3].index, default=6),
        all(part.has_fingerprints for part in parts),
    )
    return result, {error for error, is_due in errors.items() if is_due}


def random_part(db, chance, usual_type, usual_precision):
    """A synopsis that some path built, with its model."""
    name = usual_type if chance.random() < 0.8 else chance.choice(list(VALUES))
    p = usual_precision if chance.random() < 0.8 else chance.randint(6, 10)
    first, bits = chance.randint(1, 200), chance.choice([6, 6, 8, 3])
    numbers = range(first, first + chance.choice([0, 1, 5, 30, 120, 1500]))
    in_sql, in_python, hash_of = VALUES[name]
    ways = [
        f"hll_create_synopsis({in_sql}, {p}, {bits})",
        f"hll_bulk_build(array_agg({in_sql}), {p}, {bits})",
    ]
    ways += [f"hll_bulk_build_gpu(array_agg(v), {p}, {bits})"] * (name == "number")
    if way := chance.choice([*ways, None]):
        stored = db.value(f"SELECT {way} FROM generate_series({first}, {numbers.stop - 1}) v")
    else:
        stored = hll_ext.create_synopsis(map(in_python, numbers), p, bits)
    part = Part(frozenset(map(hash_of, numbers)), name, p, bits)

    history = chance.random()
    if history < 0.2:
        stored, part.type = hll_ext.forget_type(stored), None
    elif history < 0.3:
        stored = db.value("SELECT hll_convert(hll_to_criteo(%s), %s, %s)", stored, p, bits)
        part.type, part.has_fingerprints = None, False
    assert part.is_stored_as(stored), (way, part)
    return stored, part


def in_sql(db, query, *values):
    """The query's first column, or its error's message."""
    try:
        return [row[0] for row in db.rows(query, *values)]
    except psycopg.Error as error:
        assert error.sqlstate == INVALID_PARAMETER, error
        return str(error)


def in_python(function, *arguments):
    try:
        return [function(*arguments)]
    except ValueError as error:
        return str(error)


def in_the_command(synopses, p):
    result = run_hll("merge", *(["--precision", p] if p else []), stdin="".join(map(line_of, synopses)))
    return result.stderr.decode() if result.returncode else [bytes.fromhex(result.stdout.decode()[2:])]


def check(outcome, *expected):
    """Compares a path's rows, or its message, with the model's unions. Gives the errors that were due."""
    errors = set().union(*(errors for _, errors in expected))
    if errors:
        assert isinstance(outcome, str) and any(error in outcome for error in errors), (outcome, errors)
        return errors
    assert isinstance(outcome, list), outcome
    for result, (part, _) in zip(outcome, expected, strict=True):
        if isinstance(result, bytes):
            assert part.is_stored_as(result)
        else:
            stored = reference.write(part.contents(), 6, None) if part.hashes else EMPTY
            assert result == hll_ext.estimate(stored)
    return {"a result"}


@pytest.mark.parametrize("seed", range(3))
def test_every_path_gives_the_models_bytes_or_its_error(db, seed):
    chance, seen = random.Random(seed), set()
    db.execute("CREATE TABLE t (i int, s bytea)")
    for _ in range(25):
        usual = chance.choice(list(VALUES)), chance.randint(6, 10)
        synopses, parts = zip(
            *(random_part(db, chance, *usual) for _ in range(chance.randint(2, 5))), strict=True
        )
        db.execute("TRUNCATE t")
        db.execute("INSERT INTO t SELECT i, s FROM unnest(%s) WITH ORDINALITY u(s, i)", [list(synopses)])
        p = chance.choice([None, None, None, 6, usual[1]])
        with_p = f", {p}" if p else ""
        stored, counted = union(parts, p), union(parts, p, is_stored=False)

        for node, settings in PLANS.items():
            db.execute(f"RESET ALL; {settings}")
            for function, expected in [("hll_combine", stored), ("hll_distinct_count", counted)]:
                query = f"SELECT {function}(s{with_p}) FROM t"
                assert node in db.plan(query)
                seen |= check(in_sql(db, query), expected)
        db.execute("RESET ALL")
        for function, is_stored in [("hll_combine", True), ("hll_distinct_count", False)]:
            frames = [parts[max(0, end - 2) : end + 1] for end in range(len(parts))]
            query = f"SELECT {function}(s{with_p}) OVER (ORDER BY i ROWS 2 PRECEDING) FROM t"
            check(in_sql(db, query), *(union(frame, p, is_stored=is_stored) for frame in frames))
        merges = reduce(lambda inner, _: f"hll_merge({inner}, %s{with_p})", synopses, "NULL")
        seen |= check(in_sql(db, f"SELECT {merges}", *synopses), union(parts, p, may_lower=False))

        check(in_python(hll_ext.combine, synopses, p), stored)
        check(in_python(hll_ext.distinct_count, synopses, p), counted)
        check(in_the_command(synopses, p), stored)
        for overlap in (
            in_sql(db, "SELECT hll_overlap(%s, %s)", list(synopses[:2]), list(synopses[2:])),
            in_python(hll_ext.overlap, synopses[:2], synopses[2:]),
        ):
            assert TYPES in overlap if TYPES in counted[1] else isinstance(overlap, list)

        value, _, hash_of = VALUES[usual[0]]
        into = parts[0] if parts[0].hashes else Part(frozenset(), None, 12, 6)
        one = Part(frozenset([hash_of(7)]), usual[0], p or into.precision, 6)
        query = f"SELECT hll_insert(%s, {value}{with_p}) FROM (VALUES (7)) t(v)"
        check(in_sql(db, query, synopses[0]), union([into, one], p, may_lower=False))
    assert seen == {"a result", TYPES, MIXED, RAISED, OTHER}

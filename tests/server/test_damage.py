"""Damaged synopses give a clear error or a valid result, in every function that reads one."""

import itertools
import random

from helpers import CRITEOS, DAMAGED, EMPTY, refusal

READERS = [
    "hll_estimate(s)", "hll_estimate(s, 'hllpp')", "hll_estimate(s, 'classic')", "hll_estimate(s, 'loglog')",
    "hll_estimate(s, 'linear')", "hll_bounds(s)", "hll_info(s)", "hll_buckets(s)",
    "hll_intersection_count(s, other)",
    "hll_difference_count(other, s)", "hll_jaccard(s, other)", """hll_distinct_count(x)
                                                                  FROM unnest(ARRAY[other, s]) x""",
]  # fmt: skip
WRITERS = [
    "hll_merge(s, other)", "hll_insert(s, 1)", "hll_convert(s, 4, 4)", "hll_convert(s, 4, 3)",
    "hll_to_criteo(s)", "hll_forget_type(s)",
    "hll_combine(x, 5) FROM unnest(ARRAY[s, other]) x",
    "hll_combine(x) OVER (ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING) FROM unnest(ARRAY[other, s, other]) x",
]  # fmt: skip
MIXES_TYPES = "hll_info(s) ->> 'type' <> 'number' AND SQLERRM ~ 'cannot mix values of type'"


def mutated(synopsis, chance):
    data = bytearray(synopsis)
    for _ in range(chance.choice([1, 1, 1, 2, 5])):
        at = chance.randrange(min(len(data), chance.choice([8, 99_999, 99_999])) or 1)
        match chance.randrange(10):
            case 0:
                del data[at:]
            case 1:
                data += chance.choice([synopsis, chance.randbytes(chance.randint(1, 5))])
            case 2 | 3:
                data[at : at + 1] = chance.randbytes(1)
            case _ if data:
                data[at] ^= 1 << chance.randrange(8)
    return bytes(data)


def excuse(attempt):
    """When an attempt may fail on a valid `s`, as an SQL condition."""
    lacks_precision = "(hll_info(s) ->> 'precision' IS NULL OR hll_info(other) ->> 'precision' IS NULL)"
    if "hll_combine(x, 5)" in attempt:
        misread = f"{lacks_precision} AND SQLERRM ~ 'does not exist|rank'"
        return f"SQLERRM LIKE 'cannot raise%' OR {misread} OR {MIXES_TYPES}"
    if "hll_convert" in attempt:
        return "hll_info(s) ->> 'precision' IS NULL AND SQLERRM ~ 'does not exist'"
    unrecorded = f"{lacks_precision} AND SQLERRM ~ 'does not record' OR {MIXES_TYPES}"
    if "hll_merge" in attempt or "hll_combine(x)" in attempt:
        differ = "hll_info(s) -> 'precision' <> hll_info(other) -> 'precision'"
        return f"{unrecorded} OR {differ} AND SQLERRM ~ 'of precisions'"
    return f"{unrecorded} OR SQLERRM ~ 'needs an empty bucket'" if "linear" in attempt else unrecorded


def test_a_hundred_thousand_mutations(db):
    stored = db.rows("""SELECT S(1, n, p, bits)
                        FROM unnest('{1,5,20,60,3000}'::int[]) n, unnest('{4,6,8}'::int[]) p,
                        unnest('{4,5,6,8}'::int[]) bits
                            UNION ALL VALUES (%s), (%s)""", CRITEOS, EMPTY)  # fmt: skip
    chance = random.Random(7)
    db.execute("CREATE TABLE mutants (s bytea, other bytea)")
    with db.cursor().copy("COPY mutants FROM STDIN") as copy:
        for _ in range(100_000):
            copy.write_row([mutated(chance.choice(stored)[0], chance), chance.choice(stored)[0]])

    # A panic would be an internal error, which isn't caught here. A valid synopsis may be refused only
    # for the reasons listed, which are about how it is used.
    attempts = [f"PERFORM {call}" for call in READERS]
    attempts += [f"ASSERT (SELECT bool_and(hll_is_valid(w)) FROM (SELECT {call}) t(w))" for call in WRITERS]
    guarded = "".join(
        f"""BEGIN {attempt}; ASSERT valid;
            EXCEPTION WHEN invalid_binary_representation OR invalid_parameter_value THEN
                ASSERT NOT valid OR {excuse(attempt)}, SQLERRM;
            END;"""
        for attempt in attempts
    )
    db.execute(f"""CREATE FUNCTION survives(s bytea, other bytea) RETURNS boolean LANGUAGE plpgsql AS $$
                   DECLARE valid boolean := hll_is_valid(s); BEGIN {guarded} RETURN valid; END $$""")
    outcomes = dict(db.rows("SELECT survives(s, other), count(*) FROM mutants GROUP BY 1"))
    assert outcomes[True] > 10_000 and outcomes[False] > 10_000


def test_at_most_ten_of_a_hundred_thousand_compact_mutations_pass(db):
    stored = [
        synopsis
        for (synopsis,) in db.rows("""SELECT S(1, n, p, 3) FROM unnest('{1,5,60,400,700,9000}'::int[]) n,
                                                                unnest('{4,8,12,18}'::int[]) p
                                      WHERE p < 18 OR n < 1000""")
    ]
    chance, mutants = random.Random(7), []
    while len(mutants) < 100_000:
        mutant = mutated(chance.choice(stored), chance)
        mutants += [mutant] * (mutant not in stored)
    assert db.value("SELECT count(*) FROM unnest(%b::bytea[]) s WHERE hll_is_valid(s)", mutants) <= 10


def test_every_reader_names_the_damage(db):
    for call in READERS + WRITERS:
        query = (
            f"SELECT (SELECT {call} LIMIT 1) FROM (VALUES (substr(S(1, 9000), 1, 99), S(1, 3))) t(s, other)"
        )
        assert "99 bytes" in refusal(db, DAMAGED, query), call
        assert "checksum" in refusal(db, DAMAGED, query.replace("S(1, 9000)", "S(1, 9000, 12, 3)")), call


def test_joined_synopses_hint_at_merge(db):
    for size, bits in itertools.product([0, 3, 600, 9000], [3, 6]):
        query = "SELECT hll_estimate(a || a) FROM S(1, %s, 12, %s) a"
        assert "hll_merge" in refusal(db, DAMAGED, query, size, bits)


def test_a_huge_value_is_refused_from_its_start(db):
    db.execute("CREATE TABLE t AS SELECT S(1, 3) || repeat('x', 50000000)::bytea s")
    assert db.value("SELECT hll_is_valid(s) FROM t") is False
    assert "50000023 bytes" in refusal(db, DAMAGED, "SELECT hll_estimate(s) FROM t")

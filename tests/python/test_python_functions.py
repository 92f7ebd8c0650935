"""Each function gives what its namesake in SQL gives."""

import pyarrow as pa
import pytest
from helpers import CRITEOS, EMPTY, OURS

import hll_ext


def S(first, last, *parameters, **options):
    return hll_ext.create_synopsis(range(first, last + 1), *parameters, **options)


SYNOPSES = [None, EMPTY, S(1, 300), S(200, 900, 14), S(1, 30_000, 10, 4), S(20_000, 60_000, 12, 3)]


@pytest.mark.parametrize("bits", [3, 4, 5, 6, 8])
@pytest.mark.parametrize("precision", [4, 12, 18])
def test_parameters(shared_db, precision, bits):
    for count in (1, 1000, 20_000):
        expected = shared_db.value("SELECT S(1, %s, %s, %s)", count, precision, bits)
        assert hll_ext.create_synopsis(pa.array(range(1, count + 1)), precision, bits) == expected


@pytest.mark.parametrize("synopsis", SYNOPSES, ids=range(len(SYNOPSES)))
def test_functions_of_one_synopsis(shared_db, synopsis):
    def sql(call):
        return shared_db.row(f"SELECT * FROM hll_{call}", synopsis)

    for given in (synopsis, synopsis and memoryview(synopsis), synopsis and bytearray(synopsis)):
        assert (hll_ext.estimate(given),) == (hll_ext.distinct_count(given),) == sql("estimate(%s)")
    assert (hll_ext.estimate(synopsis, "hllpp"),) == sql("estimate(%s, 'hllpp')")
    assert hll_ext.bounds(synopsis) == sql("bounds(%s)")
    assert hll_ext.bounds(synopsis, 0.5) == sql("bounds(%s, 0.5)")
    assert (hll_ext.convert(synopsis, 9),) == sql("convert(%s, 9)")
    assert (hll_ext.convert(synopsis, 10, 5),) == sql("convert(%s, 10, 5)")
    assert (hll_ext.to_criteo(synopsis),) == sql("to_criteo(%s)")
    if synopsis:
        assert (hll_ext.info(synopsis),) == sql("info(%s)")


def test_functions_of_several(shared_db):
    for synopses in (SYNOPSES[:0], SYNOPSES[:4], SYNOPSES[:5], SYNOPSES):
        expected = shared_db.row(
            """SELECT hll_combine(s, 10), hll_combine(s, 9, 8), hll_distinct_count(s)
               FROM unnest(%s::bytea[]) s""",
            synopses,
        )
        for given in (synopses, pa.array(synopses, pa.binary_view())):
            assert (
                hll_ext.combine(given, 10),
                hll_ext.combine(given, 9, 8),
                hll_ext.distinct_count(given),
            ) == expected
    for a in SYNOPSES:
        for b in SYNOPSES:
            assert hll_ext.jaccard(a, b) == shared_db.value("SELECT hll_jaccard(%s, %s)", a, b)


def test_overlap(shared_db):
    assert hll_ext.overlap([S(1, 300), S(101, 400)], [S(1, 150), None]) == (150, 150, 150)
    all_of, none_of = [S(1, 50_000), S(20_000, 90_000), S(10_000, 45_000, 13, 3)], [S(40_000, 99_000)]
    expected = shared_db.row("SELECT * FROM hll_overlap(%s, %s, 0.9)", all_of, none_of)
    found = hll_ext.overlap(all_of, none_of, 0.9)
    assert found == expected and found.lower < 20_000 < found.upper


def test_criteo(shared_db):
    assert hll_ext.to_criteo(OURS) == CRITEOS
    assert hll_ext.from_criteo(CRITEOS, 12) == shared_db.value("SELECT hll_convert(%s, 12)", CRITEOS)
    assert hll_ext.distinct_count([CRITEOS], 12) == 3


def test_postgresql_hll(shared_db):
    for count in (3, 400, 30_000):
        ours = S(1, count, 11, hash="murmur3")
        theirs = hll_ext.to_postgresql_hll(ours, 11)
        assert theirs == shared_db.value("SELECT hll_to_postgresql_hll(%s, 11)", ours)
        assert hll_ext.to_postgresql_hll(ours, 10, 6, 0, 0) == shared_db.value(
            "SELECT hll_to_postgresql_hll(%s, 10, 6, 0, 0)", ours
        )
        back = hll_ext.from_postgresql_hll(theirs)
        assert back == shared_db.value("SELECT hll_from_postgresql_hll(%s)", theirs)
        assert hll_ext.combine([ours, back]) == back and hll_ext.info(back)["hash"] == "murmur3"


def test_a_count_that_clipping_has_lowered_comes_with_a_warning():
    # A 4-bit synopsis with no base, whose buckets have all reached its ceiling of 15.
    clipped = b"HL\x08\0\0\0\0\0" + b"\xff" * 2048
    for call in (
        hll_ext.combine,
        hll_ext.distinct_count,
        lambda parts: hll_ext.combine_by({"s": parts}, []),
        lambda parts: hll_ext.overlap([OURS], parts),
    ):
        with pytest.warns(RuntimeWarning, match="too low") as warnings:
            call([clipped, clipped])
        assert [warning.filename for warning in warnings] == [__file__]


MURMUR3 = S(1, 3, hash="murmur3")


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: S(1, 3, 19), "precision must be"),
        (lambda: S(1, 3, 12, 7), "bits per bucket must be"),
        (lambda: S(1, 3, threads=0), "at least 1"),
        (lambda: S(1, 3, hash="md5"), "hash must be"),
        (lambda: S(1, 3, seed=1), "a seed needs"),
        (lambda: S(1, 3, hash="murmur3", seed=2**31), "seed must fit"),
        (lambda: S(1, 3, bits=6, hash="murmur3"), "leave bits out"),
        (lambda: hll_ext.create_synopsis([2**63], hash="murmur3"), "no Murmur3 hash"),
        (lambda: hll_ext.estimate(b""), "invalid synopsis"),
        (lambda: hll_ext.estimate(OURS + OURS), r"use combine\(\[a, b\]\)"),
        (lambda: hll_ext.estimate(OURS, "best"), "unknown estimation method"),
        (lambda: hll_ext.estimate(CRITEOS), "from_criteo"),
        (lambda: hll_ext.estimate(hll_ext.to_postgresql_hll(MURMUR3, 11)), "from_postgresql_hll"),
        (lambda: hll_ext.bounds(OURS, 95), "confidence must be"),
        (lambda: hll_ext.convert(OURS, 13), "cannot raise"),
        (lambda: hll_ext.combine([OURS], 13), "cannot raise"),
        (lambda: hll_ext.overlap([]), "0"),
        (lambda: hll_ext.overlap([OURS] * 6), "6"),
        (lambda: hll_ext.combine([OURS, MURMUR3]), "build all of them"),
        (lambda: hll_ext.jaccard(OURS, MURMUR3), "build all of them"),
        (lambda: hll_ext.overlap([OURS], [MURMUR3]), "build all of them"),
        (lambda: hll_ext.convert(MURMUR3, bits=6), "leave bits out"),
        (lambda: hll_ext.to_criteo(MURMUR3), "Criteo"),
        (lambda: hll_ext.to_postgresql_hll(OURS, 11), "(?i)murmur3"),
        (lambda: hll_ext.to_postgresql_hll(MURMUR3, 11, 8), "regwidth"),
        (lambda: hll_ext.from_postgresql_hll(OURS), "postgresql-hll"),
    ],
)
def test_a_wrong_value(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_text_is_no_synopsis():
    for call in (hll_ext.estimate, lambda text: hll_ext.combine([text])):
        with pytest.raises(TypeError, match="bytes or a memoryview, not str"):
            call(OURS.hex())

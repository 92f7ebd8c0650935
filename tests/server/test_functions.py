"""The scalar functions."""

import pytest
from helpers import CRITEOS, EMPTY, INVALID_PARAMETER, OURS, refusal


def test_null_is_the_empty_set(db):
    assert db.row(
        "SELECT hll_estimate(NULL), hll_estimate(NULL, 'loglog'), hll_intersection_count(NULL, S(1, 3))"
    ) == (0, 0, 0)
    assert db.row("SELECT * FROM hll_bounds(NULL)") == (0, 0, 0)
    empties = """hll_merge(NULL, NULL), hll_insert(NULL, NULL), hll_convert(NULL, 9), hll_to_criteo(NULL),
                 hll_forget_type(NULL), hll_convert(NULL, NULL, 3), hll_empty_synopsis()"""
    assert set(db.row(f"SELECT {empties}")) == {EMPTY}
    assert set(
        db.row("SELECT hll_merge(S(1, 3), NULL), hll_merge(NULL, S(1, 3)), hll_insert(S(1, 3), NULL)")
    ) == {OURS}
    nulls = """hll_info(NULL), hll_buckets(NULL), hll_is_valid(NULL), hll_hash(1, NULL), hll_hash(NULL,
               1), hll_jaccard(NULL, NULL)"""
    assert set(db.row(f"SELECT {nulls}")) == {None}


@pytest.mark.parametrize("size", [3, 1000, 50_000])
def test_an_empty_or_repeated_upsert_changes_nothing(db, size):
    db.execute("CREATE TABLE totals (id int PRIMARY KEY, users bytea)")
    upsert = """INSERT INTO totals SELECT 1, hll_create_synopsis(v, 14, 5) FROM generate_series(1, %s) v
                ON CONFLICT (id) DO UPDATE SET users = hll_merge(totals.users, excluded.users)
                    RETURNING users"""
    first = db.value(upsert, size)
    assert db.value(upsert, 0) == db.value(upsert, size) == first != EMPTY


def test_inserting_one_by_one_gives_the_aggregates_bytes(db):
    assert db.value("""
        WITH RECURSIVE grown(n, s) AS (
            SELECT 1, hll_insert(hll_empty_synopsis(), 1, 8, 8) UNION ALL
                SELECT n + 1, hll_insert(s, n + 1) FROM grown WHERE n < 300)
        SELECT bool_and(s = S(1, n, 8, 8)) FROM grown""")
    assert db.value("SELECT hll_insert(S(1, 2, 12, 8), 3, 12, 6)") == OURS


def test_convert(db):
    assert db.value("SELECT hll_convert(S(1, 50000, 14), 10, 4) = S(1, 50000, 10, 4)")
    assert db.value("SELECT hll_convert(S(1, 50000, 14, 8), 13) = S(1, 50000, 13, 8)")
    assert "cannot raise" in refusal(db, INVALID_PARAMETER, "SELECT hll_convert(S(1, 5), 13)")


def test_to_and_from_criteo(db):
    assert db.row("SELECT hll_to_criteo(%s), hll_to_criteo(hll_convert(%s, 12))", OURS, CRITEOS) == (
        CRITEOS,
        CRITEOS,
    )
    assert db.row("SELECT hll_is_valid(%s), hll_info(%s) -> 'precision'", CRITEOS, CRITEOS) == (True, None)
    for call in [
        "hll_estimate(s)",
        "hll_merge(s, s)",
        "hll_insert(s, 1)",
        "hll_buckets(s)",
        "hll_jaccard(s, s)",
    ]:
        assert "hll_convert(synopsis, 12)" in refusal(
            db, INVALID_PARAMETER, f"SELECT {call} FROM (VALUES (%s)) t(s)", CRITEOS
        )


def test_info_and_buckets(db):
    expected = {
        "form": "exact",
        "precision": 12,
        "bits": 6,
        "type": "number",
        "base": 0,
        "size": 23,
        "buckets_set": 3,
        "standard_error": 0,
    }
    assert db.value("SELECT hll_info(%s)", OURS) == expected
    assert db.value("SELECT hll_info(S(1, 200000))")["standard_error"] == pytest.approx(1.04 / 64, rel=0.02)
    buckets = db.value("SELECT hll_buckets(%s)", OURS)
    assert len(buckets) == 4096
    assert {index: rank for index, rank in enumerate(buckets) if rank} == {0x383: 7, 0x685: 3, 0xB58: 5}


def test_bounds(db):
    assert db.row("SELECT lower, estimate, upper FROM hll_bounds(S(1, 400))") == (400, 400, 400)
    lower, estimate, upper = db.row("SELECT * FROM hll_bounds(S(1, 100000))")
    wider = db.row("SELECT * FROM hll_bounds(S(1, 100000), 0.999)")
    assert wider[0] < lower < estimate < upper < wider[2]
    covered = db.value("""
        SELECT avg((3000 BETWEEN lower AND upper)::int) FROM (
            SELECT hll_create_synopsis(hll_hash(v, seed), 10)
                FROM generate_series(1, 1000) seed, generate_series(1, 3000) v
            GROUP BY seed) trials(s), hll_bounds(s)""")
    assert 0.93 <= covered <= 0.99


def test_overlap(db):
    query = """SELECT hll_intersection_count(a, b), hll_difference_count(a, b), hll_jaccard(a, b)
               FROM (VALUES ({})) t(a, b)"""
    assert db.row(query.format("S(1, 300), S(201, 400, 14)")) == (100, 200, 0.25)
    assert db.row(query.format("S(1, 200000), S(100001, 300000, 14)")) == pytest.approx(
        (100_000, 100_000, 1 / 3), rel=0.08
    )


def test_methods(db):
    for method in ["auto", "HLLpp", "Classic", "LINEAR"]:
        assert db.value("SELECT hll_estimate(S(1, 12000), %s)", method) == pytest.approx(12_000, rel=0.05)
    assert db.value("SELECT hll_estimate(S(1, 100000), 'loglog')") == pytest.approx(100_000, rel=0.06)
    assert "auto, hllpp, classic, linear, loglog" in refusal(
        db, INVALID_PARAMETER, "SELECT hll_estimate(NULL, 'bést')"
    )
    assert "must not be null" in refusal(db, INVALID_PARAMETER, "SELECT hll_estimate(S(1, 3), NULL)")
    assert "empty bucket" in refusal(db, INVALID_PARAMETER, "SELECT hll_estimate(S(1, 9999, 4), 'linear')")


def test_a_count_too_large_is_clamped(db):
    full = bytes.fromhex("484c010000000000") + bytes([61] * 16)
    assert db.value("SELECT hll_estimate(%s)", full) == 2**63 - 1


def test_the_other_sketches(db):
    query = """SELECT hll_recordinality(v % 50000, 1024 ORDER BY v), hll_pcsa(v % 50000, 1024)
               FROM generate_series(1, 99999) v"""
    assert db.row(query) == pytest.approx((50_000, 50_000), rel=0.12)

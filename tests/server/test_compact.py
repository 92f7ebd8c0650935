"""The compact form through SQL: it loses nothing, sticks, and is the same on every path."""

import csv
import random

import pytest
import reference
from helpers import DAMAGED, EMPTY, INVALID_PARAMETER, PARALLEL, hll, line_of, refusal
from private_server import ROOT
from scan_helpers import FORCED

# At precision 12: both exact layouts, sparse, and dense with no low bit and with one.
COUNTS = [1, 30, 409, 410, 1000, 1500, 20_000]


@pytest.fixture
def parts(db):
    """Overlapping sets of many sizes, each at 6 bits and compact."""
    db.execute("""CREATE TABLE parts AS
                  SELECT k, S(40 * k, 40 * k + n, 12, 6) six, S(40 * k, 40 * k + n, 12, 3) compact
                  FROM generate_series(0, 59) k,
                  LATERAL (SELECT (ARRAY[0, 20, 90, 5, 700, 9000])[k / 10 + 1]) t(n)""")


@pytest.mark.parametrize("precision", range(4, 19))
def test_the_reference_reader_finds_what_the_values_give(db, precision):
    m = 2**precision
    for count in {1, 3, m // 10, m // 10 + 1, m // 3, 6 * m} if precision <= 14 else {3, 2000, m // 3}:
        compact, six = db.row(
            "SELECT S(1, n, p, 3), S(1, n, p, 6) FROM (VALUES (%s, %s)) t(n, p)", count, precision
        )
        expected = reference.of_hashes(map(reference.integer, range(1, count + 1)), precision)
        assert reference.read(compact) == reference.read(six) == expected
        assert db.value("SELECT hll_convert(%s, %s, 6)", compact, precision) == six
        assert len(compact) <= len(six)


def test_the_reference_reader_agrees_on_unlikely_buckets(db):
    chance, layouts = random.Random(11), set()
    for _ in range(300):
        precision = chance.randint(4, 10)
        ranks, share = (
            chance.sample(range(1, 66 - precision), chance.choice([1, 3, 12, 50])),
            chance.random() ** 2,
        )
        buckets = [chance.choice(ranks) * (chance.random() < share) for _ in range(2**precision - 1)] + [
            ranks[0]
        ]
        compact = db.value("SELECT hll_convert(%s, %s, 3)", b"HL\1\0\0\0\0\0" + bytes(buckets), precision)
        assert reference.read(compact).buckets == db.value("SELECT hll_buckets(%s)", compact) == buckets
        layouts.add(compact[3] >> 4)
    assert layouts == {1, 2, 5, 6}


@pytest.mark.parametrize("count", COUNTS)
def test_every_function_answers_as_for_six_bits(db, count):
    calls = """hll_estimate(s), hll_estimate(s, 'hllpp'), hll_estimate(s, 'classic'), hll_bounds(s,
               0.9)::text,
               hll_buckets(s), hll_is_valid(s), hll_to_criteo(s), hll_info(s) - 'bits' - 'size',
               hll_intersection_count(s, o), hll_difference_count(s, o), hll_jaccard(o, s),
               hll_overlap(ARRAY[s, o])::text, hll_convert(s, 9, 4), hll_convert(hll_insert(s, -1), 12, 6),
               hll_convert(hll_merge(s, o), 12, 8)"""
    query = f"SELECT {calls} FROM S(1, %s, 12, %s) s, S(20, 300, 12, %s) o"
    assert db.row(query, count, 3, 3) == db.row(query, count, 3, 6) == db.row(query, count, 6, 6)
    info, size = db.row("SELECT hll_info(s), length(s) FROM S(1, %s, 12, 3) s", count)
    assert (info["bits"], info["size"], "hash" in info) == (3, size, False)


@pytest.mark.parametrize("count", COUNTS)
def test_every_way_to_build_gives_the_same_bytes(db, count):
    db.execute("CREATE TABLE t AS SELECT generate_series(1, %s::bigint) v", [count])
    ways = [
        "hll_create_synopsis(v, 12, 3 ORDER BY v DESC) FROM t",
        "hll_create_synopsis(v, 12, 3) OVER () FROM t LIMIT 1",
        "hll_convert(hll_create_synopsis(v, 15, 8), 12, 3) FROM t",
        "hll_combine(s, 12, 3) FROM (SELECT hll_create_synopsis(v) s FROM t GROUP BY v % 7) g",
        "hll_combine(s) FROM (SELECT hll_create_synopsis(v, 12, 3) s FROM t GROUP BY v % 7) g",
        "hll_insert(hll_create_synopsis(v), 1, 12, 3) FROM t WHERE v > 1",
        "hll_bulk_build(array_agg(v), 12, 3) FROM t",
        "hll_bulk_build_gpu(array_agg(v), 12, 3) FROM t",
    ]
    expected = db.value("SELECT S(1, %s, 12, 3)", count)
    assert [way for way in ways if db.value(f"SELECT {way}") != expected] == []
    values = "".join(f"{value}\n" for value in range(1, count + 1))
    assert hll("build", "--type", "int", "--bits", 3, stdin=values) == line_of(expected)


def test_one_update_shrinks_a_table_and_upserts_keep_it_compact(db):
    db.execute(
        "CREATE TABLE t (k int PRIMARY KEY, s bytea); INSERT INTO t VALUES (1, S(1, 50000)), (2, S(1, 3))"
    )
    db.execute("UPDATE t SET s = hll_convert(s, 12, 3)")
    db.execute("""INSERT INTO t VALUES (1, S(40000, 60000, 12, 8)), (2, S(2, 5))
                  ON CONFLICT (k) DO UPDATE SET s = hll_merge(excluded.s, t.s)""")
    db.execute("UPDATE t SET s = hll_insert(s, 0)")
    assert db.rows("SELECT s FROM t ORDER BY k") == db.rows("VALUES (S(0, 60000, 12, 3)), (S(0, 5, 12, 3))")
    db.execute("VACUUM FULL t")
    assert db.value("SELECT pg_relation_size(reltoastrelid) FROM pg_class WHERE oid = 't'::regclass") == 0


def test_the_empty_synopsis_stays_as_it_is(db):
    assert db.row("SELECT S(1, 0, 12, 3), hll_convert(S(1, 0), 18, 3)") == (EMPTY, EMPTY)
    assert db.value("SELECT hll_merge(S(1, 0, 12, 3), S(1, 9)) = S(1, 9)")


def test_the_refusal_of_other_bits_names_three(db):
    assert "3, 4, 5, 6 or 8" in refusal(db, INVALID_PARAMETER, "SELECT S(1, 9, 12, 2)")


def test_a_frame_is_compact_only_while_it_holds_a_compact_row(db, parts):
    mixed = "CASE WHEN k % 9 = 0 THEN compact ELSE six END"
    sliding = db.rows(f"""SELECT hll_combine({mixed}) OVER w, hll_distinct_count(compact) OVER w
                          FROM parts WINDOW w AS (ORDER BY k ROWS 3 PRECEDING) ORDER BY k""")
    afresh = db.rows("""SELECT hll_combine(six, 12,
                        CASE WHEN last % 9 < 4 THEN 3 ELSE 6 END), hll_distinct_count(six)
                        FROM generate_series(0, 59) last JOIN parts ON k BETWEEN last - 3 AND last
                        GROUP BY last ORDER BY last""")
    assert sliding == afresh


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("parallel", [False, True])
def test_every_plan_gives_the_same_bytes(db, parts, batched, parallel):
    db.execute("""CREATE TABLE t AS SELECT width_bucket(v, '{0,1,40,800,3000}'::bigint[]) g, v
                  FROM generate_series(0, 59999::bigint) v;
                  CREATE TABLE stored AS SELECT k / 10 g, CASE WHEN k % 10 = 7 AND copy
                  = 9 THEN compact ELSE six END s
                  FROM parts, generate_series(1, 100) copy; ANALYZE""")
    expected = {
        "SELECT hll_create_synopsis(v, 12, 3) FROM t": "SELECT S(0, 59999, 12, 3)",
        "SELECT hll_create_synopsis(v, 10, 3) FROM t GROUP BY g ORDER BY g": """
            SELECT S(min(v), max(v), 10, 3) FROM t GROUP BY g ORDER BY g""",
        "SELECT hll_combine(s) FROM stored GROUP BY g ORDER BY g": """
            SELECT hll_convert(hll_combine(six), 12, 3) FROM parts GROUP BY k / 10 ORDER BY k / 10""",
        "SELECT hll_distinct_count(s) FROM stored": "SELECT hll_distinct_count(six) FROM parts",
    }
    db.execute("SET hll_ext.enable_batch = off")
    expected = {query: db.rows(plainly) for query, plainly in expected.items()}
    db.execute(f"SET hll_ext.enable_batch = {batched}; {FORCED}; {PARALLEL if parallel else ''}")
    for query, rows in expected.items():
        plan = db.plan(query)
        assert ("HllBatch" in plan, "Gather" in plan) == (batched, parallel), plan
        assert db.rows(query) == rows


@pytest.mark.parametrize("batched", [False, True])
def test_one_changed_bit_stops_a_rollup(db, parts, batched):
    db.execute(f"""SET hll_ext.enable_batch = {batched}; {FORCED};
                   INSERT INTO parts SELECT parts.* FROM parts, generate_series(1, 50);
                   UPDATE parts SET compact = set_bit(compact, 5000, 1 - get_bit(compact, 5000)) WHERE k
                   = 55; ANALYZE""")
    assert "checksum" in refusal(db, DAMAGED, "SELECT hll_distinct_count(compact) FROM parts")
    assert db.rows("SELECT DISTINCT k FROM parts WHERE NOT hll_is_valid(compact)") == [(55,)]


def test_frozen_synopses_are_still_written_and_read(db):
    with (ROOT / "tests/fixtures/format-2/synopses.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    kinds = set()
    for row in rows:
        stored = bytes.fromhex(row["synopsis"].removeprefix("\\x"))
        assert db.value(f"SELECT hll_forget_type((SELECT {row['query']}))") == stored, row["query"]
        count, buckets = db.row("SELECT hll_estimate(s), hll_buckets(s) FROM (VALUES (%s)) t(s)", stored)
        assert (count, buckets) == (int(row["count"]), reference.read(stored).buckets)
        kinds.add(stored[3] >> 4)
    assert kinds == {layout | murmur3 for layout in (0, 1, 2, 4, 5, 6) for murmur3 in (0, 8)}

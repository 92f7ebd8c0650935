"""Synopses of postgresql-hll's hash, on any server: that extension needn't be installed."""

import random

import pytest
import reference
from helpers import DAMAGED, EMPTY, INVALID_PARAMETER, PARALLEL, hll, hll_refusal, line_of, refusal
from scan_helpers import FORCED

MIXED = "cannot mix"
# The values 1 and 2 as bigints, as postgresql-hll stores them by default, and with expthresh 0.
EXPLICIT = bytes.fromhex("128b7f de0820a06c76c0a8 004403b7fb05c44a")
SPARSE = bytes.fromhex("138b40 1504 8944")


@pytest.fixture(autouse=True)
def murmur3_synopses(db):
    """M(a, b, p) is the synopsis of the Murmur3 hashes of the bigints from a to b."""
    db.execute("""CREATE FUNCTION M(a bigint, b bigint, p int = 11) RETURNS bytea LANGUAGE sql IMMUTABLE
                  AS 'SELECT public.hll_create_synopsis(public.hll_murmur3(v), p)
                  FROM generate_series(a, b) v'""")


def full(registers, regwidth):
    """postgresql-hll's full form."""
    bits = "".join(f"{min(rank, 2**regwidth - 1):0{regwidth}b}" for rank in registers)
    header = bytes([0x14, (regwidth - 1) << 5 | len(registers).bit_length() - 1, 0x7F])
    return header + int(bits, 2).to_bytes(len(bits) // 8, "big")


def registers_of(hashes, log2m):
    """postgresql-hll's own rule, with no bits reversed."""
    registers = [0] * 2**log2m
    for value in hashes:
        rest, number = divmod(value, 2**log2m)
        registers[number] = max(registers[number], (rest & -rest).bit_length())
    return registers


def build(db, hashes, precision):
    signed = [value - (value >> 63 << 64) for value in hashes]
    return db.value(
        "SELECT hll_create_synopsis(h::hll_murmur3_hash, %s) FROM unnest(%s::bigint[]) h", precision, signed
    )


def test_the_hash_of_each_width_is_frozen(db):
    hashes = {
        "true": 8849112093580131862,
        "1::smallint": 1967286128051477038,
        "1::integer": -8604791237420463362,
        "1::bigint": 19144387141682250,
        "1::bigint, 123": -1803793811374708536,
        "''": 0,
        "'hello'": -3758069500696749310,
    }
    assert {value: db.value(f"SELECT hll_murmur3({value})::bigint") for value in hashes} == hashes
    assert db.row("SELECT hll_murmur3(NULL::int), hll_murmur3(1, NULL)") == (None, None)


def test_the_type_is_stored_copied_and_grouped_but_never_a_bigint_unasked(db):
    db.execute("CREATE TABLE t AS SELECT hll_murmur3(v % 50) h FROM generate_series(1, 200::bigint) v")
    db.execute("CREATE TABLE u (LIKE t)")
    for options in ["", "(FORMAT binary)"]:
        with db.cursor().copy(f"COPY t TO STDOUT {options}") as copy:
            copied = b"".join(copy)
        with db.cursor().copy(f"COPY u FROM STDIN {options}") as copy:
            copy.write(copied)
    assert db.value("SELECT hll_create_synopsis(h, 11) = M(0, 49) FROM u")
    assert (
        db.rows("SELECT count(*) FROM u JOIN t USING (h) WHERE h <> hll_murmur3(0::bigint) GROUP BY h")
        == [(32,)] * 49
    )
    refusal(db, "42804", "SELECT coalesce(h, 0::bigint) FROM t")


@pytest.mark.parametrize("precision", range(4, 19))
def test_a_build_and_an_import_have_postgresql_hlls_registers(db, precision):
    chance, m = random.Random(precision), 2**precision
    for count in {1, 3, m // 10 + 2, 3 * m} if precision <= 13 else {3, 9000}:
        # Some have no fingerprint, and some no rank.
        hashes = [chance.getrandbits(64) for _ in range(count)] + [0, 5, 5 | 1 << 63, 9 | 1 << 40][
            : count - 1
        ]
        chance.shuffle(hashes)
        built = build(db, hashes, precision)
        assert reference.read(built) == reference.of_hashes(hashes, precision, is_murmur3=True)
        assert build(db, hashes[::-1], precision) == built
        sketch = full(registers_of(hashes, precision), 6)
        imported = db.value("SELECT hll_from_postgresql_hll(%s)", sketch)
        assert reference.read(imported).buckets == reference.read(built).buckets
        if precision <= 17:
            assert (
                db.value("SELECT hll_to_postgresql_hll(%s, %s, 6, -1, 0)", built, precision)[3:] == sketch[3:]
            )


def test_the_empty_string_counts_while_exact_and_sets_no_bucket(db):
    alone = "hll_create_synopsis(hll_murmur3(''), 11)"
    answers = db.row(f"""SELECT hll_estimate(s), hll_estimate(s, 'auto'), hll_info(s) -> 'buckets_set',
                                hll_estimate(hll_merge(s, M(1, 9))), hll_intersection_count(s, s),
                                hll_merge(s, M(1, 5000)) = M(1, 5000), hll_to_postgresql_hll(s, 11)
                         FROM (SELECT {alone} s) t""")
    assert answers == (1, 1, 0, 10, 1, True, bytes.fromhex("118b7f"))
    assert db.value("SELECT hll_create_synopsis(hll_murmur3(''), 17)") == EMPTY


def test_a_sketch_is_taken_as_bytea_or_text_and_continued(db):
    db.execute("CREATE DOMAIN sketch AS bytea")
    text = f"'\\x{EXPLICIT.hex()}'"
    for argument in [text, f"{text}::bytea", f"{text}::sketch", f"{text}::varchar"]:
        assert db.value(f"SELECT hll_from_postgresql_hll({argument}) = M(1, 2)")
    assert db.value("SELECT hll_merge(hll_from_postgresql_hll(%s), M(2, 9000)) = M(1, 9000)", SPARSE)
    assert db.row("SELECT hll_from_postgresql_hll(NULL), hll_from_postgresql_hll('\\x118b7f')") == (
        None,
        EMPTY,
    )
    assert "integer" in refusal(db, "42804", "SELECT hll_from_postgresql_hll(1)")
    info = db.value("SELECT hll_info(hll_from_postgresql_hll(%s))", EXPLICIT)
    assert (info["hash"], info["bits"], info["precision"], info["form"]) == ("murmur3", 3, 11, "exact")


@pytest.mark.parametrize(
    ("sqlstate", "sketch", "cause"),
    [
        (INVALID_PARAMETER, "108b7f", "undefined"),
        (INVALID_PARAMETER, "11837f", "log2m 3"),
        (DAMAGED, "118b", "2 bytes"),
        (DAMAGED, "218b7f", "version 1"),
        (DAMAGED, "148b7f00", "length of 4"),
        (DAMAGED, "138b40 8944 1504", "out of order"),
        (DAMAGED, EMPTY.hex(), "needs no conversion"),
    ],
)
def test_an_import_names_what_is_wrong(db, sqlstate, sketch, cause):
    assert cause in refusal(db, sqlstate, "SELECT hll_from_postgresql_hll(%s)", bytes.fromhex(sketch))


def test_a_huge_sketch_is_refused(db):
    assert "limit" in refusal(db, DAMAGED, "SELECT hll_from_postgresql_hll(repeat('x', 20000000)::bytea)")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("S(1, 9), 11", "hll_murmur3"),
        ("M(1, 9), 12", "precision 11 with log2m 12"),
        ("M(1, 9, 18), 18", "log2m must be"),
        ("M(1, 9), 11, 8", "regwidth must be"),
        ("M(1, 9), 11, 5, 3", "expthresh must be"),
        ("M(1, 9), 11, 5, -1, 2", "sparseon must be"),
        ("M(1, 9), NULL", "log2m must not be null"),
        ("M(1, 9), 11, expthresh => NULL", "expthresh must not be null"),
    ],
)
def test_an_export_names_what_is_wrong(db, arguments, cause):
    assert cause in refusal(db, INVALID_PARAMETER, f"SELECT hll_to_postgresql_hll({arguments})")


def test_a_sketch_given_as_a_synopsis_hints_at_the_import(db):
    for sketch in [bytes.fromhex("118b7f"), EXPLICIT, SPARSE, full([1] * 2048, 5)]:
        for call in [
            "hll_estimate(%s)",
            "hll_combine(%s)",
            "hll_merge(M(1, 2), %s)",
            "hll_to_postgresql_hll(%s, 11)",
        ]:
            assert "hll_from_postgresql_hll" in refusal(db, DAMAGED, f"SELECT {call}", sketch)


def test_clipping_is_never_silent(db, warnings):
    db.execute(
        "CREATE TABLE days AS SELECT M(40000 * d, 40000 * d + 39999, 8) s FROM generate_series(0, 99) d"
    )
    whole = db.value("SELECT hll_combine(s) FROM days")

    def counted_and_warned(query, *values):
        warnings.clear()
        return db.value(query, *values), len(warnings)

    for regwidth, at_most, warned in [(3, 30_000, 1), (4, 3_700_000, 1), (5, 5_000_000, 0)]:
        sketch, exported = counted_and_warned("SELECT hll_to_postgresql_hll(%s, 8, %s)", whole, regwidth)
        many = "SELECT max(hll_estimate(hll_from_postgresql_hll(s))) FROM unnest(%s::bytea[]) s"
        count, imported = counted_and_warned(many, [sketch] * 3)
        assert count < at_most and (exported, imported) == (warned, warned)
    # No day is too large for 4 bits, but their union is, even with an unclipped day and at a lower precision.
    warnings.clear()
    db.execute(
        "CREATE TABLE narrow AS SELECT hll_from_postgresql_hll(hll_to_postgresql_hll(s, 8, 4)) s FROM days"
    )
    db.execute("INSERT INTO narrow VALUES (M(-9000, 0, 8))")
    assert warnings == []
    for call in ["hll_distinct_count(s)", "hll_combine(s, 7)"]:
        assert counted_and_warned(f"SELECT {call} FROM narrow")[1] == 1
        assert "too low" in warnings[0] and "postgresql-hll" in warnings[0]


@pytest.mark.parametrize("count", [1, 100, 400, 9000])
def test_every_function_takes_hashes_and_their_synopses(db, count):
    db.execute("CREATE TABLE t AS SELECT v, hll_murmur3(v) h FROM generate_series(1, %s::bigint) v", [count])
    ways = [
        "hll_create_synopsis(h, 11, 3) FROM t",
        "hll_create_synopsis(h, 11) OVER () FROM t LIMIT 1",
        "hll_convert(hll_create_synopsis(h), 11) FROM t",
        "hll_combine(s, 11, 3) FROM (SELECT hll_create_synopsis(h, 14) s FROM t GROUP BY v % 7) g",
        "hll_insert(hll_create_synopsis(h, 11), hll_murmur3(1::bigint), 11) FROM t WHERE v > 1",
        "hll_insert(hll_create_synopsis(h, 11), NULL::bigint) FROM t",
        "hll_merge(hll_empty_synopsis(), hll_merge(hll_create_synopsis(h, 11), S(1, 0))) FROM t",
        "hll_bulk_build(array_agg(h) || NULL::hll_murmur3_hash, 11) FROM t",
        "hll_bulk_build_gpu(array_agg(h), 11) FROM t",
    ]
    expected = db.value("SELECT M(1, %s)", count)
    assert [way for way in ways if db.value(f"SELECT {way}") != expected] == []
    counts = db.row("""SELECT hll_approx_count_distinct(h), hll_pcsa(h, 1024), hll_recordinality(h, 1024),
                              count(DISTINCT hll_hash(h, 1)), (hll_bounds(hll_create_synopsis(h))).estimate,
                              hll_intersection_count(hll_create_synopsis(h), M(1, 2 * max(v))),
                              hll_difference_count(M(1, 2 * max(v)), hll_create_synopsis(h)),
                              (hll_overlap(ARRAY[hll_create_synopsis(h), M(1, 2 * max(v)), M(0,
                              max(v))])).estimate
                       FROM t""")
    assert counts == pytest.approx([count] * 8, rel=0.12)


@pytest.mark.parametrize(("ours", "theirs"), [(3, 3), (3, 9000), (9000, 3), (600, 600), (9000, 9000)])
def test_two_hashes_never_mix(db, ours, theirs):
    db.execute("CREATE TABLE t AS SELECT S(1, %s) s, M(1, %s) m", [ours, theirs])
    pairs = [
        "hll_merge({}, {})",
        "hll_merge(hll_convert({}, 10), hll_convert({}, 10), 10)",
        "hll_jaccard({}, {})",
        "hll_intersection_count({}, {})",
        "hll_difference_count({}, {})",
        "hll_overlap(ARRAY[{}, {}])",
        "hll_overlap(ARRAY[{}], ARRAY[{}])",
        "(SELECT hll_combine(x) FROM unnest(ARRAY[{}, S(1, 0), {}]) x)",
        "(SELECT hll_distinct_count(x, 10) FROM unnest(ARRAY[{}, {}]) x)",
        "array(SELECT hll_combine(x) OVER (ROWS 2 PRECEDING) FROM unnest(ARRAY[{}, NULL, {}]) x)",
        "array(SELECT hll_distinct_count(x) OVER (ROWS 1 PRECEDING) FROM unnest(ARRAY[{0}, {0}, {1}]) x)",
    ]
    calls = [pair.format(*order) for pair in pairs for order in ("sm", "ms")]
    for call in [*calls, "hll_insert(m, 1)", "hll_insert(m, 1, 11, 3)", "hll_insert(s, hll_murmur3(1))"]:
        message = refusal(db, INVALID_PARAMETER, f"SELECT {call} FROM t")
        assert MIXED in message and "hll_murmur3" in message, call


def test_only_the_compact_form_holds_murmur3(db):
    calls = [
        "hll_convert(M(1, 9), 11, 6)",
        "hll_combine(M(1, 9), 11, 8)",
        "hll_create_synopsis(hll_murmur3(1), 11, 5)",
        "hll_combine(M(1, 9), 11, 4) OVER (ROWS 1 PRECEDING)",
        "hll_insert(NULL, hll_murmur3(1), 11, 6)",
        "hll_insert(M(1, 9), hll_murmur3(1), 11, 6)",
        "hll_bulk_build(ARRAY[hll_murmur3(1)], 11, 6)",
        "hll_bulk_build_gpu(ARRAY[hll_murmur3(1)], 11, 6)",
    ]
    for call in calls:
        assert "3 bits" in refusal(db, INVALID_PARAMETER, f"SELECT {call}"), call
    assert "Criteo" in refusal(db, INVALID_PARAMETER, "SELECT hll_to_criteo(M(1, 9))")


def test_a_window_slides_over_imports_and_new_days(db):
    db.execute("""CREATE TABLE t AS
                  SELECT k, CASE WHEN k % 50 < 3 THEN hll_from_postgresql_hll(hll_to_postgresql_hll(s, 8))
                  ELSE s END s
                  FROM generate_series(0, 299) k,
                  LATERAL (SELECT (ARRAY[1, 6, 0, 20, 900, 3])[k / 50 + 1]) sizes(n),
                       hll_insert(M(10 * k, 10 * k + n, 8), (k % 256)::bigint::hll_murmur3_hash) s""")
    for frame in [1, 5, 40, 120]:
        sliding = db.rows(f"SELECT hll_combine(s) OVER (ORDER BY k ROWS {frame} PRECEDING) FROM t ORDER BY k")
        afresh = db.rows(f"""SELECT hll_combine(s) FROM generate_series(0, 299) last
                             JOIN t ON k BETWEEN last - {frame} AND last GROUP BY last ORDER BY last""")
        assert sliding == afresh


def test_a_window_may_pass_from_one_hash_to_the_other_if_no_frame_has_both(db):
    query = """SELECT hll_distinct_count(s) OVER (ROWS 1 PRECEDING)
               FROM unnest(ARRAY[M(1, 3), M(3, 4), NULL, S(1, 5), S(5, 6)]) s"""
    assert db.rows(query) == [(3,), (4,), (2,), (5,), (6,)]


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("parallel", [False, True])
def test_every_plan_gives_the_same_bytes_and_refuses_a_mix(db, batched, parallel):
    db.execute("""CREATE TABLE t AS SELECT width_bucket(v, '{0,1,40,500,3000}'::bigint[]) g, v, v::int i,
                                           nullif(repeat(v::text, v::int % 3), '7') word, hll_murmur3(v) h
                  FROM generate_series(0, 59999::bigint) v;
                  CREATE TABLE stored AS SELECT v % 5 g, hll_create_synopsis(h, 11) s FROM t
                  GROUP BY v % 5, v / 20;
                  CREATE TABLE mixed AS TABLE stored; INSERT INTO mixed VALUES (1, S(1, 3, 11, 3));
                  ANALYZE""")
    values = ["hll_murmur3(v)", "hll_murmur3(i, 42)", "hll_murmur3(word)", "hll_murmur3(i::bigint)", "h"]
    queries = [f"SELECT hll_create_synopsis({value}, 11) FROM t" for value in values]
    queries += [f"SELECT hll_create_synopsis({value}) FROM t GROUP BY g ORDER BY g" for value in values]
    queries += [
        "SELECT hll_combine(s) FROM stored",
        "SELECT hll_distinct_count(s) FROM stored GROUP BY g ORDER BY g",
    ]
    db.execute("SET hll_ext.enable_batch = off")
    expected = {query: db.rows(query) for query in queries}
    assert expected[queries[0]] == expected[queries[-2]] == db.rows("SELECT M(0, 59999)")

    db.execute(f"SET hll_ext.enable_batch = {batched}; {FORCED}; {PARALLEL if parallel else ''}")
    mixing = ["SELECT hll_combine(s) FROM mixed", "SELECT hll_distinct_count(s) FROM mixed GROUP BY g"]
    for query in queries + mixing:
        plan = db.plan(query)
        assert ("HllBatch" in plan, "Gather" in plan) == (batched, parallel), plan
    assert {query: db.rows(query) for query in queries} == expected
    for query in mixing:
        assert MIXED in refusal(db, INVALID_PARAMETER, query)
    assert "3 bits" in refusal(
        db, INVALID_PARAMETER, "SELECT hll_create_synopsis(hll_murmur3(v), 11, 6) FROM t"
    )


def test_the_command_merges_inspects_and_compares_imports(db, tmp_path):
    early, late, whole, ours = map(line_of, db.row("SELECT M(1, 60), M(41, 100), M(1, 100), S(1, 9)"))
    assert hll("merge", stdin=early + late) == whole
    assert "murmur3" in hll("inspect", stdin=early)
    for name, line in {"early": early, "late": late, "ours": ours}.items():
        (tmp_path / name).write_text(line)
    assert "0.2" in hll("compare", tmp_path / "early", tmp_path / "late")
    assert MIXED in hll_refusal("merge", stdin=early + ours)
    assert MIXED in hll_refusal("compare", tmp_path / "early", tmp_path / "ours")

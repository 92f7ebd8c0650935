"""Slips that would count a user twice, or lose precision, are errors on every path."""

import pytest
from helpers import CRITEOS, DAMAGED, EMPTY, INVALID_PARAMETER, OURS, PARALLEL, refusal
from scan_helpers import FORCED, batched, is_batched

UNBATCHED = "SET hll_ext.enable_batch = off"
WORKERS_ONLY = f"{PARALLEL}; SET parallel_leader_participation = off"
TYPES = {
    "number": ["1::int2", "1", "1::int8", "1.5", "1::float4", "1::float8", "1::oid", "1::id"],
    "string": [
        *("'a'", "'a'::text", "'a'::varchar", "'a'::char(3)", "'a'::name", "'a'::\"char\""),
        *("'a'::bytea", "'a'::citext", "'a'::letter"),
    ],
    "uuid": ["md5('a')::uuid"],
    "date": ["date '2026-01-01'"],
    "timestamp": ["timestamp '2026-01-01'", "timestamptz '2026-01-01'"],
    "other": ["true", "1::money", "time '12:00'", "'1'::jsonb", "ROW(1)", "inet '::1'", "'1'::xid"],
}
SYNOPSES = """
    CREATE DOMAIN synopsis AS bytea;
    CREATE TABLE t AS SELECT i, CASE WHEN i < 3 THEN '' ELSE S(1, i % 50) END users
        FROM generate_series(1, 3000) i;
    ANALYZE t"""


def test_each_type_is_recorded_by_every_way_to_build(db):
    db.execute("CREATE EXTENSION citext; CREATE DOMAIN id AS bigint; CREATE TYPE letter AS ENUM ('a')")
    for name, values in TYPES.items():
        for value in values:
            ways = f"hll_create_synopsis({value}), hll_insert(NULL, {value}), hll_bulk_build(ARRAY[{value}])"
            (synopsis,) = set(db.row(f"SELECT {ways}"))
            assert db.value("SELECT hll_info(%s) ->> 'type'", synopsis) == name, value
    assert db.value("SELECT hll_bulk_build_gpu(ARRAY[1, 2, 3])") == OURS
    assert "type" not in db.value("SELECT hll_info(hll_insert(NULL, hll_murmur3(1)))")


def test_text_in_another_encoding_is_a_string(new_database):
    db = new_database("ENCODING LATIN1 LOCALE 'C' TEMPLATE template0")
    db.execute("CREATE EXTENSION hll_ext")
    assert db.value("SELECT hll_info(hll_insert(NULL, 'a'::text)) ->> 'type'") == "string"


def test_an_untyped_parameter_is_not_counted_again(db):
    db.execute("PREPARE untyped AS SELECT hll_insert(S(1, 100), $1)")
    message = refusal(db, INVALID_PARAMETER, "EXECUTE untyped(42)")
    assert "as number and as string" in message and "untyped parameter" in message
    db.execute("PREPARE typed AS SELECT hll_estimate(hll_insert(S(1, 100), $1::bigint))")
    assert db.value("EXECUTE typed(42)") == 100


@pytest.mark.parametrize(
    "call",
    [
        "hll_merge(a, b)",
        "hll_merge(b, a, 12)",
        "hll_intersection_count(a, b)",
        "hll_difference_count(a, b)",
        "hll_jaccard(a, b)",
        "hll_overlap(ARRAY[a, b])",
        "hll_overlap(ARRAY[a], ARRAY[b])",
        "hll_overlap(ARRAY[hll_forget_type(a)], ARRAY[a, b])",
    ],
)
def test_a_column_and_the_same_ids_from_json(db, call):
    db.execute("""CREATE TABLE t AS
                  SELECT hll_create_synopsis(user_id) a, hll_create_synopsis(props ->> 'uid') b
                  FROM generate_series(1, 100) user_id, jsonb_build_object('uid', user_id) props""")
    assert "->>" in refusal(db, INVALID_PARAMETER, f"SELECT {call} FROM t")
    db.execute("UPDATE t SET b = hll_forget_type(b)")
    db.execute(f"SELECT {call} FROM t")


def test_a_frame_may_not_hold_two_types_but_a_partition_may(db):
    db.execute("""CREATE TABLE t AS SELECT * FROM unnest(ARRAY[
        S(1, 3), S(1, 9000), NULL, hll_insert(NULL, 'a'), hll_insert(NULL, 'b')]) WITH ORDINALITY t(s, i)""")
    query = "SELECT hll_info(hll_combine(s) OVER (ORDER BY i ROWS {} PRECEDING)) ->> 'type' FROM t"
    assert db.rows(query.format(1)) == [("number",)] * 3 + [("string",)] * 2
    assert "type string" in refusal(db, INVALID_PARAMETER, query.format(2))


def test_forgetting_a_type(db):
    unrecorded = OURS[:7] + b"\x86" + OURS[8:]
    assert db.row("SELECT hll_forget_type(%s), hll_forget_type(%s)", OURS, CRITEOS) == (unrecorded, CRITEOS)
    assert db.row("SELECT hll_merge(%s, S(1, 1)), hll_insert(%s, 1)", unrecorded, unrecorded) == (OURS, OURS)
    assert db.value("SELECT hll_insert(%s, NULL::text)", unrecorded) == unrecorded
    assert "invalid synopsis" in refusal(db, DAMAGED, "SELECT hll_forget_type('junk')")


@pytest.mark.parametrize(
    "call",
    [
        "hll_merge(S(1, 100000, 14), S(1, 3, 12))",
        "hll_merge(S(1, 3, 12), S(1, 100000, 14))",
        "hll_merge(S(1, 100000, 14), S(1, 3, 12), 12)",
        "hll_merge(S(1, 100000, 14), S(1, 3, 12), 14)",
        "hll_merge(NULL, S(1, 3, 14), 12)",
        "hll_insert(S(1, 100000, 14), 1, 12, 3)",
        "hll_insert(S(1, 3, 12), NULL, 14)",
        "hll_combine(s) FROM unnest(ARRAY[S(1, 100000, 14), S(1, 3, 12)]) s",
        "hll_distinct_count(s), hll_combine(s) FROM unnest(ARRAY[S(1, 3, 12), S(1, 3, 14)]) s",
    ],
)
def test_precision_is_not_lost_by_accident(db, call):
    message = refusal(db, INVALID_PARAMETER, f"SELECT {call}")
    assert "12" in message and "14" in message and "hll_convert" in message


def test_precision_is_lowered_on_purpose_and_any_mix_is_counted(db):
    db.execute("CREATE TABLE t AS SELECT unnest(ARRAY[S(1, 300, 14), S(201, 400, 12)]) s")
    assert db.row("SELECT hll_combine(s, 12) = S(1, 400), hll_distinct_count(s) FROM t") == (True, 400)
    assert db.value("SELECT hll_estimate(hll_merge(%s, S(4, 4), 12))", CRITEOS) == 4


def test_an_empty_input_has_no_precision_to_lose(db):
    coarse_and_empty = bytes.fromhex("484c010000000020") + bytes(16)
    query = """SELECT hll_merge(s, e) = s AND hll_merge(e, s, 14) = s AND hll_insert(e, 1, 14) = s
               FROM S(1, 1, 14) s, CAST(%s AS bytea) e"""
    assert all(db.value(query, empty) for empty in [None, EMPTY, coarse_and_empty])


def test_convert_changes_the_packing_alone(db):
    for p in (8, 14):
        assert db.value(f"SELECT hll_convert(S(1, 9000, {p}), NULL, 3) = S(1, 9000, {p}, 3)")
    for arguments in ("NULL", "NULL, NULL", "12, NULL"):
        assert "must not be null" in refusal(
            db, INVALID_PARAMETER, f"SELECT hll_convert(S(1, 3), {arguments})"
        )


def test_criteos_bytes_stop_at_precision_16(db):
    assert "stop at precision 16" in refusal(db, INVALID_PARAMETER, "SELECT hll_to_criteo(S(1, 9, 17))")
    assert len(db.value("SELECT hll_to_criteo(hll_convert(S(1, 9, 17), 16))")) == 8 + 9 * 3


@pytest.mark.parametrize(
    "query",
    [
        "SELECT hll_approx_count_distinct({}) FROM t",
        "SELECT hll_approx_count_distinct({}, 14) FROM t GROUP BY i % 7 ORDER BY 1",
        "SELECT hll_create_synopsis({}, 12, 3) FILTER (WHERE i > 9) FROM t",
        "SELECT hll_approx_count_distinct({}) OVER (ORDER BY i ROWS 2 PRECEDING) FROM t",
        "SELECT hll_insert(NULL, {}) FROM t",
        "SELECT hll_bulk_build(array_agg({})) FROM t GROUP BY i % 7",
        "SELECT hll_pcsa({}, 64) FROM t",
        "SELECT hll_recordinality({}, 16 ORDER BY i) FROM t",
    ],
)
def test_a_synopsis_is_no_value(db, query):
    db.execute(SYNOPSES)
    for settings in (UNBATCHED, f"RESET ALL; {FORCED}", WORKERS_ONLY):
        db.execute(settings)
        for value in ("users", "users::synopsis"):
            assert "hll_distinct_count" in refusal(db, INVALID_PARAMETER, query.format(value))


@pytest.mark.parametrize("p", [12, 18])
def test_a_compressed_or_out_of_line_synopsis_is_noticed(db, p):
    db.execute(f"CREATE TABLE t AS SELECT S(1, 1400, {p}) users; {FORCED}")
    assert db.value("SELECT pg_column_size(users) < length(users) FROM t")
    query = "SELECT hll_approx_count_distinct(users) FROM t"
    assert is_batched(db, query) and "single value" in refusal(db, INVALID_PARAMETER, query)


def test_other_binary_values_are_counted(db):
    values = "ARRAY['', 'H', 'HL', 'HLL and more', sha256('a'), S(1, 3) || 'x'::bytea]"
    assert db.value(f"SELECT hll_approx_count_distinct(v) FROM unnest({values}) v") == 6
    assert db.value(f"SELECT hll_estimate(hll_bulk_build({values}))") == 6
    # The way to count distinct synopses on purpose.
    assert (
        db.value("SELECT hll_approx_count_distinct(hll_hash(S(1, v), 0)) FROM generate_series(1, 3) v") == 3
    )


@pytest.mark.parametrize("settings", ["", WORKERS_ONLY])
@pytest.mark.parametrize("value", ["users", "users::synopsis"])
def test_an_approximated_count_of_synopses_works(db, settings, value):
    db.execute(f"{SYNOPSES}; {FORCED}; SET hll_ext.approximate_count_distinct = 12; {settings}")
    assert batched(db, f"SELECT count(DISTINCT {value}) FROM t") == [(51,)]
    assert "hll_approx" in db.plan("SELECT count(DISTINCT 'junk'::bytea) FROM t")

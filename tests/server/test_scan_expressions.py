"""Branches, arithmetic and calendars, which the batched scan works out by itself."""

from datetime import datetime

import pytest
from scan_helpers import (
    DIVISION_BY_ZERO,
    EVENTS,
    FORCED,
    OUT_OF_RANGE,
    H,
    batched,
    is_batched,
    same_error,
    sqlstate,
)

MORE_THAN_ONE_ROW = "21000"


@pytest.fixture
def events(db):
    db.execute(f"{EVENTS}; {FORCED}")
    return db


def test_a_column_that_only_one_branch_has_read(db):
    # Each column's place differs from row to row, so a stale offset would give another value.
    db.execute(f"""{FORCED}; CREATE TABLE t AS SELECT v % 2 = 0 is_even, repeat('a', v % 9) a,
        nullif(v % 5, 0) b, repeat('c', v % 200) c, v::bigint d,
        CASE WHEN v % 3 > 0 THEN v::text END e, -v f FROM generate_series(1, 3000) v""")
    for branch in [
        "is_even OR d < 0 OR e IS NULL",
        "CASE WHEN is_even THEN d > 9 WHEN b > 2 THEN e > '2' ELSE length(c) > 9 END",
        "coalesce(b, d, f) > 2",
        "NOT (is_even AND e = '2') IS TRUE",
    ]:
        totals = "sum(d + f), sum(b), sum(length(c)), hll_create_synopsis(e)"
        for query in [
            f"SELECT {totals} FROM t WHERE {branch}",
            f"SELECT {totals} FROM t GROUP BY {branch}",
            f"SELECT {totals}, count(*) FILTER (WHERE {branch}) FROM t",
        ]:
            assert {row[0] for row in batched(db, query)} == {0}, query


def test_a_branch_that_no_row_takes_raises_no_error(events):
    events.execute("CREATE FUNCTION zero() RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN 0; END'")
    for value, count in [
        ("CASE WHEN g <> 0 THEN 90 / g END", 9),
        ("CASE WHEN g = 0 THEN 0 WHEN 90 / g > 50 THEN 1 ELSE 90 % g END", 4),
        ("CASE g WHEN 0 THEN 0 ELSE 90 / g END", 10),
        ("CASE WHEN g < 0 THEN 1 / zero() ELSE g END", 10),
        ("CASE WHEN g < 0 THEN (SELECT v FROM events) ELSE g END", 10),
        ("CASE WHEN g < 2 THEN g * 2147483647 END", 2),
        ("CASE WHEN v < 4 THEN (v * 10000)::smallint END", 3),
        ("coalesce(g, 1 / zero())", 10),
        ("coalesce(nullif(g, 1), 90 / g)", 10),
        ("g = 0 OR 90 / g > 20", 2),
        ("g <> 0 AND 90 / g > 20", 2),
        ("nullif(g, g) / (g - g)", 0),
    ]:
        assert batched(events, f"SELECT {H}({value}) FROM events") == [(count,)], value


def test_a_branch_that_a_row_takes_raises_its_error(events):
    unknown = "nullif(g, 0) > 0"
    for rest, error in [
        (f"{H}(CASE WHEN v = 19990 THEN 1 / g END) FROM events", DIVISION_BY_ZERO),
        (f"{H}(coalesce(nullif(g, 0), 1 / g)) FROM events", DIVISION_BY_ZERO),
        # NULL doesn't settle an AND or an OR, although it settles that the row is left out.
        (f"{H}(v) FILTER (WHERE {unknown} AND 1 / g > 0) FROM events", DIVISION_BY_ZERO),
        (f"{H}(v) FROM events WHERE {unknown} OR 1 / g > 0", DIVISION_BY_ZERO),
        (f"{H}(v) FROM events WHERE v < 0 OR ({unknown} AND 1 / g > 0)", DIVISION_BY_ZERO),
        # A function's arguments are all evaluated, even if one is NULL.
        (f"{H}(nullif(g, 0) + 1 / g) FROM events", DIVISION_BY_ZERO),
        (f"{H}(v) FROM events WHERE g = (SELECT v FROM events)", MORE_THAN_ONE_ROW),
    ]:
        assert same_error(events, f"SELECT {rest}") == error, rest


def test_overflow_is_postgresqls_own_error(db):
    db.execute(f"""{FORCED}; CREATE TABLE t (a smallint, b int, c bigint, x float8, y float4, minus smallint);
        INSERT INTO t SELECT 1, 1, 1, 1, 1, -1 FROM generate_series(1, 99);
        INSERT INTO t VALUES (-32768, -2147483648, -9223372036854775808, 1e308, 3e38, -1);
        INSERT INTO t (x, y) VALUES (1e308, 3e38)""")
    forms = [
        "{0} + {0}",
        "{0} + minus",
        "-{0}",
        "{0} * {0}",
        "{0} / minus",
        "abs({0})",
        "minus - minus - {0}",
    ]
    overflows = [form.format(column) for column in "abc" for form in forms]
    overflows += ["b::smallint", "c::int", "c::smallint", "x + x", "x * 2", "x / 0.5", "y + y", "1 / x / x"]
    for call in [
        *(f"{H}({value})" for value in overflows),
        *(f"{H}(a), {c}" for c in ["sum(x)", "sum(y)", "avg(x)"]),
    ]:
        assert same_error(db, f"SELECT {call} FROM t") == OUT_OF_RANGE, call
    for value in ["a / (a - a)", "b % (b - b)", "c / (c - c)", "x / (x - x)"]:
        assert same_error(db, f"SELECT {H}({value}) FROM t") == DIVISION_BY_ZERO, value
    query = f"SELECT {H}(c % minus), {H}(b % minus), {H}(a * -1), {H}(a + b::bigint), sum(c + 0) FROM t"
    assert batched(db, query) == [(1, 1, 2, 2, 99 - 2**63)]


def test_sums_beyond_a_bigint_and_floats_that_are_not_numbers(db):
    db.execute(f"""{FORCED}; CREATE TABLE t AS SELECT g, 9223372036854775807 c, x::float8 FROM (VALUES
        (1, 'NaN'), (1, '1'), (2, 'inf'), (2, '-inf'),
        (3, '-0'), (3, NULL), (4, NULL), (4, NULL)) rows(g, x)""")
    shown = "concat_ws(' ', sum(x), avg(x), min(x), max(x))"
    assert batched(db, f"SELECT g, {shown}, sum(c), {H}(g) FROM t GROUP BY g") == [
        (g, floats, 2**64 - 2, 1)
        for g, floats in enumerate(["NaN NaN 1 NaN", "NaN NaN -Infinity Infinity", "-0 0 -0 -0", ""], 1)
    ]


def test_an_average_overflows_only_where_postgresqls_does(db):
    """Equal values deviate by nothing on x86-64, and by a rounding error on ARM."""
    db.execute(f"{FORCED}; CREATE TABLE t AS SELECT v, 1.1e300::float8 x FROM generate_series(1, 3) v")
    query = f"SELECT {H}(v), avg(x) FROM t"
    assert is_batched(db, query)
    found = sqlstate(db, query)
    db.execute("SET hll_ext.enable_batch = off")
    assert found == sqlstate(db, query)


def test_aggregates_that_take_two_arguments_or_ask_for_their_type(events):
    events.execute(
        """CREATE TYPE mood AS ENUM ('sad', 'glad'); ALTER TYPE mood ADD VALUE 'ok' BEFORE 'glad'"""
    )
    mood = "(enum_range(NULL::mood))[1 + g % 3]"
    query = f"SELECT {H}(g), regr_count(nullif(g, 0), nullif(g, 1)), max({mood})::text, bit_or(g) FROM events"
    assert batched(events, query) == [(10, 16000, "glad", 15)]


@pytest.fixture
def minutes(db):
    """Every quarter of an hour around both of 2026's changes of the clocks in Europe, in no order."""
    db.execute(f"""{FORCED}; SET timezone = 'America/St_Johns'; CREATE TABLE t AS
        SELECT day + v * interval '15 min' ts FROM generate_series(-200, 200) v,
            unnest('{{2026-03-29 UTC, 2026-10-25 UTC}}'::timestamptz[]) day ORDER BY hashint4(v)""")
    return db


@pytest.mark.parametrize(
    "day",
    [
        "(ts AT TIME ZONE 'Europe/Paris')::date",
        "date_trunc('day', ts, 'Europe/Paris')",
        "date_trunc('day', ts AT TIME ZONE 'Europe/Paris')",
        "extract(doy FROM ts AT TIME ZONE 'Europe/Paris')",
    ],
)
def test_local_days_of_23_and_25_hours(minutes, day):
    rows = batched(minutes, f"SELECT {H}(ts), ({day})::text FROM t GROUP BY {day} HAVING count(*) > 88")
    assert sorted(count / 4 for count, _ in rows) == [23, *[24] * (len(rows) - 2), 25]


@pytest.mark.parametrize(
    ("zone", "minute"),
    [("Asia/Kolkata", 30), ("Asia/Kathmandu", 15), ("Australia/Eucla", 15), ("UTC+3:30", 30)],
)
def test_hours_of_a_zone_that_is_offset_by_minutes(minutes, zone, minute):
    hour = f"date_trunc('hour', ts, '{zone}')"
    rows = batched(minutes, f"SELECT {hour} AT TIME ZONE 'UTC', {H}(ts) FROM t GROUP BY {hour}")
    assert {start.minute for start, _ in rows} == {minute} and max(count for _, count in rows) == 4
    for key in [f"extract(hour FROM ts AT TIME ZONE '{zone}')", f"(ts AT TIME ZONE '{zone}')::date"]:
        batched(minutes, f"SELECT {key}, hll_create_synopsis(ts) FROM t GROUP BY 1")


def test_local_times_that_are_skipped_or_come_twice(minutes):
    key = "ts AT TIME ZONE 'UTC' AT TIME ZONE 'Europe/Paris'"
    assert len(batched(minutes, f"SELECT {key}, hll_create_synopsis(ts) FROM t GROUP BY 1")) == 802 - 4


def test_date_bin_before_its_origin(minutes):
    if minutes.info.server_version < 140000:
        pytest.skip("this needs PostgreSQL 14")
    query = f"""SELECT date_bin('1 hour', ts, '2026-03-29 00:15 UTC') AT TIME ZONE 'UTC', {H}(ts) FROM t
                WHERE ts BETWEEN '2026-03-28 23:00 UTC' AND '2026-03-29 00:15 UTC' GROUP BY 1"""
    starts = [datetime(2026, 3, 28, 22, 15), datetime(2026, 3, 28, 23, 15), datetime(2026, 3, 29, 0, 15)]
    assert batched(minutes, query) == list(zip(starts, [1, 4, 1], strict=True))
    for stride in ["1 month", "0 s", "-1 hour"]:
        same_error(minutes, f"SELECT {H}(date_bin('{stride}', ts, '2026-01-01')) FROM t")


def test_a_zone_or_unit_that_changes_between_rescans(minutes):
    inner = f"SELECT {H}(date_trunc(unit, ts, zone)) FROM t WHERE ts < '2026-03-28 06:00 UTC'"
    query = f"""SELECT i, ({inner}) FROM (VALUES (1, 'day', 'UTC'), (2, 'day', 'Asia/Tokyo'),
                (3, 'month', 'UTC'), (4, 'day', NULL)) choices(i, unit, zone)"""
    assert batched(minutes, query) == [(1, 3), (2, 2), (3, 1), (4, 0)]


def test_null_is_no_time_in_a_zone_that_only_postgresql_can_read(db):
    """The abbreviation's meaning has changed over the years. The other time is stored as 0."""
    db.execute(
        f"{FORCED}; CREATE TABLE t AS SELECT unnest(ARRAY[NULL, timestamptz '2000-01-01 00:00+00']) ts"
    )
    assert len(batched(db, f"SELECT date_trunc('day', ts, 'MSK'), {H}(ts) FROM t GROUP BY 1")) == 2

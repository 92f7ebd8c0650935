"""Both bulk builders give the aggregate's bytes, and the CPU's keeps to its memory and threads."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import (
    CANCELLED,
    EMPTY,
    INVALID_PARAMETER,
    eventually,
    memory_samples,
    process_status,
    refusal,
)

BUILDERS = ["hll_bulk_build", "hll_bulk_build_gpu"]
SAME = "{0}({1}, {2}) = (SELECT hll_create_synopsis(v, {2}) FROM unnest({1}) v)"


def series(last, value="v"):
    return f"(SELECT array_agg({value}) FROM generate_series(-5, {last}) v)"


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize("name", ["integer", "bigint"])
def test_arrays_of_every_shape(db, builder, name):
    db.execute(f"CREATE TABLE t (a {name}[])")
    large = series(600_000)
    for array in [
        "'{}'",
        "'{NULL}'",
        "'{7}'",
        "'[-3:-2][1:2]={{1,NULL},{3,-4}}'",
        series(403),
        series(404),
        large,
    ]:
        db.execute(f"INSERT INTO t VALUES ({array})")
    db.execute(
        f"""INSERT INTO t VALUES ({series(400_000, "nullif(v % 300, 7)")}),
            ({series(400_001, "nullif(v, v / 9 * 9)")})"""
    )
    db.execute(f"INSERT INTO t SELECT ARRAY[a, a] FROM {large} t(a)")
    for parameters in ["4, 8", "12, 6", "16, 4", "18, 5", "11, 3"]:
        assert db.value(f"SELECT bool_and({SAME.format(builder, 'a', parameters)}) FROM t"), parameters
    assert db.value(f"SELECT {builder}(NULL::{name}[])") == EMPTY
    db.execute(f"CREATE DOMAIN id AS {name}; CREATE DOMAIN ids AS id[]")
    assert db.value(f"SELECT {builder}({large}::ids) = S(-5, 600000)")


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize("name", ["integer", "bigint"])
def test_arrays_that_plpgsql_has_expanded(db, builder, name):
    same = SAME.format(builder, "a", 14)
    db.execute(f"""
        CREATE FUNCTION checks() RETURNS SETOF boolean LANGUAGE plpgsql AS $$
        DECLARE a {name}[] := '{{}}';
        BEGIN
            RETURN NEXT {same};
            a := {series(600_000)}; RETURN NEXT {same};
            a[3] := -2000000000; RETURN NEXT {same};
            FOR i IN 1..100000 LOOP a[2 * i] := NULL; END LOOP; RETURN NEXT {same};
        END $$""")
    assert db.rows("SELECT checks()") == [(True,)] * 4


@pytest.mark.parametrize(
    "value",
    [
        "(v % 999)::smallint",
        "v % 2 = 0",
        "v / 7.0",
        "v::float4",
        "date '2026-01-01' + v",
        "md5(v::text)::uuid",
    ]
    + [
        "repeat('x', v % 9) || nullif(v, 9)",
        "v * interval '1 s'",
        "timetz '1:00+1' + v * interval '1 ms'",
        "v::name",
    ]
    + ["(v, 'a'::text)", "to_jsonb(v)", "('08002b' || lpad(to_hex(v + 5), 6, '0'))::macaddr"],
)
def test_large_arrays_of_other_types(db, value):
    assert db.value(
        f"""SELECT hll_bulk_build(array_agg({value}), 14) = hll_create_synopsis({value}, 14)
            FROM generate_series(-5, 300000) v"""
    )


@pytest.mark.parametrize("hashed", ["hll_murmur3({})", "hll_hash_bigint({})"])
def test_arrays_of_values_that_are_hashed_already(db, hashed):
    if "hll_hash_bigint" in hashed:
        if not db.rows("SELECT FROM pg_available_extensions WHERE name = 'hll'"):
            pytest.skip("postgresql-hll isn't installed")
        db.execute("CREATE EXTENSION hll")
    value = hashed.format("nullif(v, 7)::bigint")
    for last in (-5, 100, 600_000):
        for parameters in ("", ", 11", ", 18, 3"):
            bulk, aggregated = db.row(
                f"""SELECT hll_bulk_build(array_agg({value}){parameters}),
                    hll_create_synopsis({value}{parameters}) FROM generate_series(-5, {last}) v"""
            )
            assert bulk == aggregated and db.value("SELECT hll_info(%s)->>'hash'", bulk) == "murmur3"

    array = series(99, value)
    db.execute(f"""
        CREATE FUNCTION same_when_expanded(a anyarray) RETURNS boolean LANGUAGE plpgsql AS $$
        BEGIN a[2] := a[1]; RETURN {SAME.format("hll_bulk_build", "a", 12)}; END $$""")
    assert db.value(f"SELECT same_when_expanded({array})")
    assert db.value(f"SELECT hll_bulk_build(({array})[0:0])") == EMPTY
    refusal(db, INVALID_PARAMETER, f"SELECT hll_bulk_build({array}, 12, 6)")
    refusal(db, INVALID_PARAMETER, f"SELECT hll_merge(hll_bulk_build({array}), S(1, 3))")
    assert db.value(f"SELECT hll_bulk_build_gpu({array}, 11) = hll_bulk_build({array}, 11)")


def test_a_synopsis_among_many_elements_is_refused(db):
    others = "ARRAY(SELECT 'HL'::bytea || int4send(v) FROM generate_series(1, 400000) v)"
    assert db.value(f"SELECT {SAME.format('hll_bulk_build', others, 12)}")
    assert "hll_distinct_count" in refusal(
        db, INVALID_PARAMETER, f"SELECT hll_bulk_build({others} || S(1, 3))"
    )


@pytest.mark.parametrize("name", ["integer", "bigint"])
@pytest.mark.parametrize("change", ["", "a[1] := 0;", "a[1] := NULL;"], ids=["flat", "expanded", "with NULL"])
def test_integers_are_read_in_place(db, name, change):
    db.execute(f"""
        CREATE FUNCTION counted() RETURNS bigint LANGUAGE plpgsql AS $$
        DECLARE a {name}[] := array_fill(1::{name}, '{{10000000}}');
        BEGIN {change} RAISE NOTICE 'filled'; PERFORM pg_sleep(0.2);
            RETURN hll_estimate(hll_bulk_build(a, 18)); END $$""")
    with memory_samples(db) as samples:
        db.add_notice_handler(lambda _: samples.clear())
        assert db.value("SELECT counted()") in (1, 2)
    assert max(samples) - max(samples[:5]) < 10


# Builds from five million values, again and again until it is cancelled.
ENDLESS = """
    DO $$ DECLARE a int[] := array_fill(1, '{5000000}'); s bytea;
    BEGIN LOOP s := hll_bulk_build(a); END LOOP; END $$"""


def blocked_signals_of_other_threads(backend):
    """The mask of each thread but the backend's own. One that is ending has none to show."""
    masks = []
    for task in Path(f"/proc/{backend}/task").iterdir():
        with suppress(OSError):
            status = (task / "status").read_text()
            if task.name != str(backend) and "Threads:\t0" not in status:
                masks.append(int(status.split("SigBlk:")[1].split()[0], 16))
    return masks


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core gets no more threads")
def test_threads_take_no_signals_and_end_with_a_cancelled_build(db):
    backend = db.info.backend_pid
    db.execute("SET hll_ext.max_threads = 2")
    with ThreadPoolExecutor() as background:
        building = background.submit(refusal, db, CANCELLED, ENDLESS)
        try:
            masks = eventually(lambda: blocked_signals_of_other_threads(backend))
        finally:
            db.cancel_safe()
        building.result()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM, signal.SIGUSR1):
        assert all(mask >> number - 1 & 1 for mask in masks)
    eventually(lambda: process_status(backend, "Threads") == 1)


def test_an_idle_connection_keeps_no_threads(db):
    db.execute("SELECT hll_bulk_build(array_fill(1, '{5000000}'))")
    eventually(lambda: process_status(db.info.backend_pid, "Threads") == 1)


@pytest.mark.parametrize(("max_threads", "elements"), [(1, 5_000_000), (2, 1000)])
def test_a_small_array_or_the_setting_keeps_a_build_on_one_thread(db, max_threads, elements):
    db.execute(f"SET hll_ext.max_threads = {max_threads}; SET statement_timeout = '300ms'")
    most_threads = 1
    with ThreadPoolExecutor() as background:
        building = background.submit(refusal, db, CANCELLED, ENDLESS.replace("5000000", str(elements)))
        while not wait([building], 0.002).done:
            most_threads = max(most_threads, process_status(db.info.backend_pid, "Threads"))
        building.result()
    assert most_threads == 1


@pytest.mark.parametrize(
    ("builder", "element"),
    [("hll_bulk_build", element) for element in ("1::bigint", "'text'::text", "'a'::letter")]
    + [("hll_bulk_build_gpu", "1")],
)
def test_a_cancel_stops_the_build_itself(db, builder, element):
    # The query cancels itself just before the call, and sets a sequence just after it. PostgreSQL
    # doesn't look for a cancel in between, so the sequence stays as it was only if the call does.
    precision = "CASE WHEN {} AND pg_cancel_backend(pg_backend_pid()) THEN 12 ELSE 11 END"
    array = f"(SELECT array_fill({element}, '{{1000000}}'))"
    query = "SELECT setval('reached', {}), pg_sleep(0.01)"
    db.execute("CREATE SEQUENCE reached; CREATE TYPE letter AS ENUM ('a')")

    def build(cancels):
        return query.format(f"hll_estimate({builder}({array}, {precision.format(cancels)}))")

    assert db.row(build(False))[0] == 1
    refusal(db, CANCELLED, query.format(precision.format(True)))
    assert db.value("SELECT last_value FROM reached") == 12
    refusal(db, CANCELLED, build(True))
    assert db.value("SELECT last_value FROM reached") == 12
    assert db.row(build(False))[0] == 1

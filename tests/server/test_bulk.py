"""Both bulk builders give the aggregate's bytes, and the CPU's keeps to its memory and threads."""

import signal
from pathlib import Path

import pytest
from helpers import CANCELLED, EMPTY, memory_samples, process_status, refusal

BUILDERS = ["hll_bulk_build", "hll_bulk_build_gpu"]
SAME = "{0}({1}, {2}) = (SELECT hll_create_synopsis(v, {2}) FROM unnest({1}) v)"


def series(last, value="v"):
    return f"(SELECT array_agg({value}) FROM generate_series(-5, {last}) v)"


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize("name", ["integer", "bigint"])
def test_arrays_of_every_shape(db, builder, name):
    db.execute(f"CREATE TABLE t (a {name}[])")
    large = series(400_000)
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
    for parameters in ["4, 8", "12, 6", "16, 4", "18, 5"]:
        assert db.value(f"SELECT bool_and({SAME.format(builder, 'a', parameters)}) FROM t"), parameters
    assert db.value(f"SELECT {builder}(NULL::{name}[])") == EMPTY
    db.execute(f"CREATE DOMAIN id AS {name}; CREATE DOMAIN ids AS id[]")
    assert db.value(f"SELECT {builder}({large}::ids) = S(-5, 400000)")


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize("name", ["integer", "bigint"])
def test_arrays_that_plpgsql_has_expanded(db, builder, name):
    same = SAME.format(builder, "a", 14)
    db.execute(f"""
        CREATE FUNCTION checks() RETURNS SETOF boolean LANGUAGE plpgsql AS $$
        DECLARE a {name}[] := '{{}}';
        BEGIN
            RETURN NEXT {same};
            a := {series(300_000)}; RETURN NEXT {same};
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


def test_threads_are_few_and_take_no_signals(db):
    backend = db.info.backend_pid
    db.execute("SET hll_ext.max_threads = 2; SELECT hll_bulk_build(array_fill(1, '{1000}'))")
    assert process_status(backend, "Threads") == 1
    db.execute("SET hll_ext.max_threads = 1; SELECT hll_bulk_build(array_fill(1, '{5000000}'))")
    assert process_status(backend, "Threads") == 1
    db.execute("SET hll_ext.max_threads = 2; SELECT hll_bulk_build(array_fill(1, '{5000000}'))")
    (other,) = (task for task in Path(f"/proc/{backend}/task").iterdir() if task.name != str(backend))
    blocked = int((other / "status").read_text().split("SigBlk:")[1].split()[0], 16)
    assert all(
        blocked >> number - 1 & 1
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM, signal.SIGUSR1)
    )


@pytest.mark.parametrize("element", ["1::bigint", "'text'::text", "ROW(1)"])
def test_a_build_can_be_cancelled(db, element):
    db.execute("SET statement_timeout = '700ms'")
    refusal(
        db,
        CANCELLED,
        f"""SELECT hll_bulk_build(array_fill({element}, '{{2000000}}'), 4 + i % 9)
            FROM generate_series(1, 99999) i""",
    )
    db.execute("RESET statement_timeout")
    assert db.value(f"SELECT hll_estimate(hll_bulk_build(array_fill({element}, '{{2000000}}')))") == 1

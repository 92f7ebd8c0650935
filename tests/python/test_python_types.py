"""Each type gives the bytes of a real server, as a value and as a key."""

import datetime as dt
import pickle
from decimal import Decimal
from functools import partial
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy
import pandas
import polars
import pyarrow as pa
import pytest
from arrow_cases import BINARIES, CASES, TEXTS, UUIDS

import hll_ext

each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@each_case
def test_an_arrow_type(shared_db, case):
    array, expected = case.array, case.synopsis(shared_db)
    assert hll_ext.create_synopsis(array) == expected
    assert hll_ext.create_synopsis(pa.chunked_array([array[:1], array[:0], array[1:]])) == expected
    assert hll_ext.create_synopsis(array[:-1], 17, 3) == case.synopsis(shared_db, parameters=", 17, 3")
    # A slice leaves out the rows around it, whether of an array or of a batch.
    middle = type(case)(array, case.sql_type, case.literals[1:-2]).synopsis(shared_db)
    assert hll_ext.create_synopsis(array[1:-2]) == middle
    assert hll_ext.rollup(pa.record_batch({"v": array})[1:-2], [], "v").rows() == [(middle,)]


@each_case
def test_an_arrow_type_with_murmur3(shared_db, case):
    if case.sql_type == "numeric":
        with pytest.raises(TypeError, match="no Murmur3 hash"):
            hll_ext.create_synopsis(case.array, hash="murmur3")
        return
    for seed in (0, 123, -1):
        expected = case.synopsis(shared_db, f"hll_murmur3(v, {seed})", ", 11")
        assert hll_ext.create_synopsis(case.array, 11, hash="murmur3", seed=seed) == expected


@each_case
def test_an_arrow_type_as_a_key(shared_db, case):
    rows = len(case.array)
    table = pa.table({"k": pa.chunked_array([case.array] * 2), "v": range(1, 2 * rows + 1)})
    collation = 'COLLATE "C"' if case.sql_type == "text" else ""
    expected = shared_db.rows(
        f"""SELECT hll_create_synopsis(v) FROM unnest(%s::text[]::{case.sql_type}[]) WITH ORDINALITY t(k, v)
            GROUP BY k ORDER BY k {collation}""",
        case.literals * 2,
    )
    # One key and several take different paths.
    for keys in (["k"], ["k", "same"]):
        result = pa.table(hll_ext.rollup(table.append_column("same", pa.repeat("", 2 * rows)), keys, "v"))
        assert result["v"].to_pylist() == [synopsis for (synopsis,) in expected]
        assert result["k"].type == getattr(case.array.type, "value_type", case.array.type)
        assert hll_ext.create_synopsis(result["k"]) == hll_ext.create_synopsis(case.array)


OBJECTS = {
    "boolean": [False, True],
    "bigint": [-(2**63), 0, 2**63 - 1],
    "numeric": [Decimal("-1.50"), Decimal("1e-9"), 7, Decimal("1e5"), 2**64],
    "double precision": [float("-inf"), 0.1, 1.0],
    "text": sorted(TEXTS),
    "bytea": sorted(BINARIES),
    "uuid": sorted(UUIDS),
    "date": [dt.date.min, dt.date(2024, 2, 29), dt.date.max],
    "time": [dt.time.min, dt.time.max],
    "timestamp": [dt.datetime.min, dt.datetime(1969, 12, 31, 23, 59, 59, 999_999), dt.datetime.max],
    "timestamptz": [
        dt.datetime(2024, 10, 27, 2, 30, fold=fold, tzinfo=ZoneInfo("Europe/Paris")) for fold in (0, 1)
    ],
}


@pytest.mark.parametrize("sql_type", OBJECTS)
def test_a_list_of_objects(shared_db, sql_type):
    values = [*OBJECTS[sql_type], None]
    literals = [f"\\x{v.hex()}" if isinstance(v, bytes) else v if v is None else str(v) for v in values]
    source = f"unnest(%s::text[]::{sql_type}[]) WITH ORDINALITY t(v, n)"
    expected = shared_db.value(f"SELECT hll_create_synopsis(v) FROM {source}", literals)
    assert hll_ext.create_synopsis(values) == hll_ext.create_synopsis(iter(values)) == expected
    as_keys = hll_ext.rollup({"k": values, "n": range(1, len(values) + 1)}, "k", "n").rows()
    assert as_keys == shared_db.rows(f"SELECT v, S(n, n) FROM {source} ORDER BY n", literals)


def test_numerics_that_no_arrow_type_holds(shared_db):
    literals = ["NaN", "Infinity", "-Infinity", "1e131071", "-1e-16383", "-0.000", f"{3**400}"]
    expected = shared_db.value("SELECT hll_create_synopsis(v) FROM unnest(%s::numeric[]) v", literals[3:])
    assert hll_ext.create_synopsis([*map(Decimal, literals[3:-1]), 3**400]) == expected
    as_floats = hll_ext.create_synopsis(map(float, literals[:3]))
    assert hll_ext.create_synopsis(map(Decimal, literals[:3])) == as_floats


@pytest.mark.parametrize(
    "dtype", ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", ">i4", "f2", "f4", ">f8"]
)
def test_numpy_numbers(dtype):
    array = numpy.arange(100).astype(dtype)
    masked = numpy.ma.array(array, mask=numpy.arange(100) % 3 == 0)
    unaligned = numpy.frombuffer(b"\0" + array.tobytes(), dtype, offset=1)
    for values in (array, array[::-7], array[:0], masked, unaligned):
        expected = hll_ext.create_synopsis(values.tolist())
        assert hll_ext.create_synopsis(values) == hll_ext.create_synopsis(list(values)) == expected


@pytest.mark.parametrize("unit", ["Y", "D", "h", "s", "10s", "ms", "us", "ns"])
def test_numpy_times(unit):
    array = numpy.array(["1969-01-01", "NaT", "2024-01-01"], f"M8[{unit}]")
    kind = dt.date if unit in "YD" else dt.datetime
    expected = hll_ext.create_synopsis([kind(1969, 1, 1), kind(2024, 1, 1)])
    assert hll_ext.create_synopsis(array) == hll_ext.create_synopsis(list(array)) == expected


@pytest.mark.parametrize("dtype", ["U", "S", "O", "T"])
def test_numpy_strings(dtype):
    assert hll_ext.create_synopsis(numpy.array(["a", "", "bc"], dtype)) == hll_ext.create_synopsis(
        ["a", "", "bc"]
    )


@pytest.mark.parametrize(
    "present, dtypes",
    [
        ([1, 2], ["float64", "float32", "Int32", "Float64", "int64[pyarrow]", "category", "object"]),
        (["a", ""], ["str", "string", "category", "object"]),
        ([True], ["boolean", "object"]),
        ([dt.datetime(2024, 1, 1)], ["datetime64[ns]", "datetime64[s]", "datetime64[us, UTC]", "object"]),
        (UUIDS, ["object", "category"]),
    ],
)
def test_what_pandas_calls_missing_is_null(present, dtypes):
    expected = hll_ext.create_synopsis(present)
    for dtype in dtypes:
        missing = [None, numpy.nan, pandas.NA, pandas.NaT] if dtype == "object" else [None]
        series = pandas.Series([*missing, *present], dtype=dtype)
        for values in (series, series.array, pandas.Index(series), series.to_frame()):
            assert hll_ext.create_synopsis(values) == expected, dtype
        keys = hll_ext.rollup(pandas.DataFrame({"k": series, "v": 1}), "k", "v").to_pydict()["k"]
        assert len(keys) == len(present) + 1 and keys[-1] is None


def test_nan_is_a_value_outside_pandas():
    for make in (list, numpy.array, polars.Series, pa.array):
        assert hll_ext.estimate(hll_ext.create_synopsis(make([1.0, float("nan")]))) == 2


@pytest.mark.parametrize(
    "values",
    [
        pa.array([[1]]),
        pa.array([{"a": 1}]),
        pa.array([], pa.duration("s")),
        pa.array([], pa.month_day_nano_interval()),
        pa.array(["{}"], pa.json_()),
        pa.RunEndEncodedArray.from_arrays([1], [1]),
        polars.Series([1], dtype=polars.Int128),
        numpy.array([1j]),
        numpy.array([1], "m8[s]"),
        [[1]],
        [dt.timedelta(1)],
        [numpy.timedelta64(1, "ns")],
        [dt.time(tzinfo=dt.UTC)],
    ],
    ids=lambda values: str(getattr(values, "type", getattr(values, "dtype", values))),
)
def test_another_type_is_refused_by_name(values):
    data = {"odd": values, "plain": [1] * len(values)}
    for by, column in [("plain", "odd"), ("odd", "plain")]:
        with pytest.raises(TypeError, match="column .odd. "):
            hll_ext.rollup(data, by, column)


@pytest.mark.parametrize(
    "values, cause",
    [
        *((pa.array(["a", "b\0"], kind), "zero byte") for kind in (pa.string(), pa.string_view())),
        (pa.array(["b\0"] * 2).dictionary_encode(), "zero byte"),
        (["b\0"], "zero byte"),
        (["\ud800"], "surrogate"),
        (pa.array([1], pa.timestamp("ns")), "nanoseconds"),
        (pa.array([1], pa.time64("ns")), "nanoseconds"),
        ([pandas.Timestamp(1)], "nanoseconds"),
        (numpy.array([1], "M8[ps]"), "too fine"),
        (numpy.array([2**40], "M8[D]"), "too far"),
        (pa.array([-210_866_803_201], pa.timestamp("s")), "outside SQL's range"),
        (pa.array([9_224_318_016_000], pa.timestamp("s")), "outside SQL's range"),
        *((pa.array([days], pa.date32()), "outside SQL's range") for days in (-2_440_589, 2_145_042_906)),
        *((pa.array([time], pa.time32("s")), "outside SQL's range") for time in (-1, 86_401)),
        (pa.array([1], pa.int64()).view(pa.date64()), "time of day"),
        *(([number], "more digits") for number in (Decimal("1e131072"), Decimal("1e-16384"), 1 << 10**8)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_value_that_sql_cannot_hold_is_refused_by_name(values, cause):
    with pytest.raises(ValueError, match=f"column .odd. holds .*{cause}"):
        hll_ext.rollup({"odd": values}, [], "odd")


def test_only_the_rows_of_a_column_are_looked_at():
    """Not what lies under a NULL, beside a slice, or unused in a dictionary."""
    texts = pa.array(["a", "\0"])
    hidden = pa.Array.from_buffers(pa.string(), 2, [pa.py_buffer(b"\1"), *texts.buffers()[1:]])
    unused = pa.DictionaryArray.from_arrays([0, 0, None], texts)
    null_inside = pa.DictionaryArray.from_arrays([0, 1, 0], ["a", None])
    for values in (texts[:1], hidden, unused, null_inside):
        assert hll_ext.create_synopsis(values) == hll_ext.create_synopsis(["a"])


@pytest.mark.parametrize("sql_type", ["uuid", "numeric", "text", "bytea"])
def test_polars_objects_are_read_by_value(sql_type):
    distinct = [*OBJECTS[sql_type], None]
    values = [pickle.loads(pickle.dumps(value)) for value in distinct * 50]
    series = polars.Series("o", values, dtype=polars.Object)
    frame, expected = polars.DataFrame({"o": series, "n": 1}), hll_ext.create_synopsis(distinct)
    assert hll_ext.create_synopsis(series) == hll_ext.create_synopsis(series.to_frame()) == expected
    for data in (frame, {"o": series, "n": frame["n"]}):
        assert hll_ext.rollup(data, "n", "o").rows() == [(1, expected)]
        assert hll_ext.rollup(data, "o", "n").to_pydict()["o"] == distinct
    with pytest.raises(TypeError, match="collect"):
        hll_ext.rollup(frame.lazy().collect_batches(), "n", "o")


def test_polars_objects_beside_synopses_and_as_synopses():
    synopses = [hll_ext.create_synopsis([number]) for number in (1, 2)]
    frame = polars.DataFrame({"k": [UUID(int=1), UUID(int=1)], "other": UUIDS[:2], "plain": synopses})
    frame = frame.with_columns(boxed=polars.Series(synopses, dtype=polars.Object))
    union = hll_ext.create_synopsis([1, 2])
    assert hll_ext.combine_by(frame, "k").rows() == [(UUID(int=1), union, union)]
    assert hll_ext.combine(frame["boxed"]) == union


ROUNDED = [float(2**60 + number) for number in range(300)]


@pytest.mark.parametrize(
    "ids",
    [
        pandas.Series([2**60 + number for number in range(300)] + [None]),
        pandas.Series(ROUNDED, dtype="category"),
        numpy.array([*ROUNDED, numpy.nan]),
        numpy.array([1, 2**24], "f4"),
        polars.Series([-(2.0**53), None]),
        pa.chunked_array([[2.0**64], [7.0]]),
        [*[1.0] * 20_000, *ROUNDED, None],
    ],
    ids=lambda ids: type(ids).__name__,
)
def test_ids_that_floats_have_rounded_are_refused(ids):
    data = {"id": ids, "n": [1] * len(ids)}
    for call in (
        partial(hll_ext.create_synopsis, ids),
        partial(hll_ext.create_synopsis, ids, hash="murmur3"),
        partial(hll_ext.rollup, data, "n", "id"),
        partial(hll_ext.rollup, data, "id", "n"),
        partial(hll_ext.combine_by, data | {"n": [None] * len(ids)}, "id", "n"),
    ):
        with pytest.raises(ValueError, match="lost their last digits.*floats=True"):
            call()
        assert call(floats=True)
    assert hll_ext.estimate(hll_ext.create_synopsis(ids, floats=True)) <= 3


@pytest.mark.parametrize(
    "values",
    [[2.0**53 - 1, 1.0], [2.0**65, 1.0], [2.0**60, float("inf")], [*[2.0**60] * 300_000, 0.5]],
    ids=["exact", "beyond any id", "infinite", "a late fraction"],
)
def test_other_floats_need_no_argument(values):
    for make in (list, numpy.array):
        assert hll_ext.estimate(hll_ext.create_synopsis(make(values))) == 2


def test_a_large_float_under_a_null_is_no_id():
    masked = numpy.ma.array([1.0, 2.0**60], mask=[False, True])
    assert hll_ext.create_synopsis(masked) == hll_ext.create_synopsis([1])

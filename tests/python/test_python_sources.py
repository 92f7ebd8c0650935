"""Streams, structs, keys and the argument `type`, as DataFrames and drivers really have them."""

from datetime import date, time
from decimal import Decimal
from uuid import UUID

import adbc_driver_postgresql.dbapi as adbc
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import OURS

import hll_ext
from hll_ext import create_synopsis, rollup

UUIDS = [UUID(int=1), UUID(int=2**100)]
USERS = [{"id": 1, "at": {"city": "Pau"}}, None, {"id": 2, "at": None}, {"id": 3, "at": {"city": "Pau"}}]


def test_a_stream_from_adbc(shared_db):
    query = "SELECT mod(i, 3) k, i, md5(i::text)::uuid u, i / 4.0 AS n FROM generate_series(1, 5000) i"
    synopses = ", ".join(f"hll_create_synopsis({name})" for name in "iun")
    expected = shared_db.rows(f"SELECT k, {synopses} FROM ({query}) rows GROUP BY k ORDER BY k")
    with adbc.connect(shared_db.info.dsn) as connection, connection.cursor() as cursor:
        cursor.execute(query)
        assert rollup(cursor.fetch_arrow(), "k", ["i", "u", "n"]).rows() == expected
        cursor.execute(query)
        with pytest.raises(TypeError, match="equal keys can differ"):
            rollup(cursor.fetch_arrow(), "n", "i")
        odd = "SELECT unnest('{NaN, 1.5, 1.50, -0.001, 0, 1e30, NULL}'::numeric[]) n"
        cursor.execute(odd)
        assert create_synopsis(cursor.fetch_arrow()) == shared_db.value(
            f"SELECT hll_create_synopsis(n) FROM ({odd}) rows"
        )
        cursor.execute("SELECT generate_series(1, 3)")
        assert create_synopsis(cursor.fetch_arrow()) == OURS


def test_a_null_row_of_a_stream_is_null_in_every_column():
    rows = pa.StructArray.from_arrays([[1, 1, 1], [7, 8, 9]], ["k", "v"], mask=pa.array([False, True, False]))
    expected = [(1, create_synopsis([9])), (None, create_synopsis([]))]
    assert rollup(pa.chunked_array([rows[1:]]), "k", "v").rows() == expected


def masked_users():
    """Under each NULL struct lie values, and every level starts at an offset of its own."""
    cities = pa.array(["-", "-", "-", "-", "Pau", "Ys", "Ys", "Pau"])[1:]
    places = pa.StructArray.from_arrays([cities], ["city"], mask=pa.array([False] * 5 + [True, False]))
    ids = pa.array([0, 0, 1, 99, 2, 3])
    mask = pa.array([False, False, False, True, False, False])
    users = pa.StructArray.from_arrays([ids, places[1:]], ["id", "at"], mask=mask)
    return pa.record_batch({"user": users[1:]}).slice(1)


@pytest.mark.parametrize(
    "data",
    [
        masked_users(),
        pa.table({"user": USERS}),
        pl.DataFrame({"user": USERS}),
        pd.DataFrame({"user": USERS}),
        pa.table({"user": USERS}).to_pandas(types_mapper=pd.ArrowDtype),
        duckdb.from_arrow(pa.table({"user": USERS})),
        {"user": USERS},
        {"user": pa.array(USERS)},
    ],
    ids=lambda data: type(data).__name__,
)
def test_a_dot_reaches_into_a_struct(data):
    reach = rollup(data, "user.at.city", "user.id")
    assert reach.column_names == ["user.at.city", "user.id"]
    assert reach.rows() == [("Pau", create_synopsis([1, 3])), (None, create_synopsis([2]))]
    for missing in ("user.name", "user.id.x"):
        with pytest.raises(KeyError, match="there is no column"):
            rollup(data, [], missing)


@pytest.mark.parametrize("make", [dict, pa.table, pd.DataFrame])
def test_a_name_with_a_dot_wins_over_a_structs_field(make):
    assert rollup(make({"a": [{"b": 9}] * 3, "a.b": [1, 2, 3]}), [], "a.b").rows() == [(OURS,)]


@pytest.mark.parametrize("through", [lambda frame: frame, pa.table], ids=["pandas", "arrow"])
@pytest.mark.parametrize("make", [pd.Series, pd.Categorical])
@pytest.mark.parametrize("keys", [list(pd.period_range("1969-12", periods=2, freq="M")), UUIDS], ids=str)
def test_periods_and_uuids_keep_their_type_as_keys(keys, make, through):
    frame = pd.DataFrame({"k": make([keys[1], None, keys[0], keys[1]]), "v": [1, 2, 3, 4]})
    reach = rollup(through(frame), "k", "v")
    assert reach.to_pydict()["k"] == [*keys, None]
    assert pa.table(reach)["k"].type == pa.array(pd.Series(keys)).type
    assert hll_ext.combine_by(reach, "k").rows() == reach.rows()


@pytest.mark.parametrize("make", [pd.Series, pd.Categorical])
def test_periods_are_no_values(make):
    with pytest.raises(TypeError, match=r"has type pandas\.period"):
        create_synopsis(make(pd.period_range("2024-01", periods=1, freq="M")))


def test_a_dictionary_of_uuids_is_hashed_as_uuids():
    categorical = pa.table(pd.DataFrame({"v": pd.Categorical(UUIDS)}))
    assert create_synopsis(categorical) == create_synopsis(UUIDS)


@pytest.mark.parametrize(
    ("binary", "string"),
    [
        (pa.binary(), pa.string()),
        (pa.large_binary(), pa.large_string()),
        (pa.binary_view(), pa.string_view()),
    ],
    ids=str,
)
def test_a_key_of_invalid_utf8(binary, string, capfd):
    keys = pa.array([b"fine", b"\xff"], binary).view(string)
    with pytest.raises(ValueError, match='column "k" holds text that is not valid UTF-8'):
        rollup(pa.table({"k": keys, "v": [1, 2]}), "k", "v")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("hash", ["native", "murmur3"])
@pytest.mark.parametrize("make", [list, pa.array, pd.Series, lambda it: pa.array(it).dictionary_encode()])
@pytest.mark.parametrize(
    ("given", "type", "meant"),
    [
        (["1", " 02", "3.0", None], "int", [1, 2, 3]),
        ([1_000_000_000_000_001.0, -0.0], "int", [1_000_000_000_000_001, 0]),
        ([Decimal("7.000")], "int", [7]),
        ([str(UUIDS[0]), UUIDS[1].hex.upper(), None], "uuid", UUIDS),
        ([value.bytes for value in UUIDS], "uuid", UUIDS),
        ([1, 2], "text", ["1", "2"]),
        ([date(2024, 1, 2)], "text", ["2024-01-02"]),
    ],
    ids=str,
)
def test_values_are_read_as_a_type(given, type, meant, make, hash):
    assert create_synopsis(make(given), type=type, hash=hash) == create_synopsis(meant, hash=hash)


def test_a_type_for_all_or_for_each():
    data = {"a": ["1", 2, 3.0], "b": pa.array(["1", "2", "3"])}
    assert rollup(data, [], ["a", "b"], type="int").rows() == [(OURS, OURS)]
    assert rollup(data, [], ["a", "b"], type=["int", None]).rows() == [(OURS, create_synopsis(data["b"]))]
    with pytest.raises(ValueError, match="one for each of the 2"):
        rollup(data, [], ["a", "b"], type=["int"])
    with pytest.raises(ValueError, match="type must be one of"):
        create_synopsis([], type="bigint")


@pytest.mark.parametrize("make", [list, pa.array])
@pytest.mark.parametrize(
    ("given", "type", "message"),
    [
        (["1", "x"], "int", '"x" is not an integer'),
        ([0.5], "int", '"0.5" is not an integer'),
        ([True], "int", '"t" is not an integer'),
        ([2.0**60], "int", "lost their last digits"),
        ([7], "uuid", '"7" is not a UUID'),
        ([OURS], "text", "merge synopses"),
    ],
    ids=str,
)
def test_a_value_that_is_not_of_the_type(given, type, message, make):
    with pytest.raises(ValueError, match=message):
        create_synopsis(make(given), type=type)


def test_duckdbs_times_with_a_zone_as_the_manual_has_them():
    connection, query = duckdb.connect(), "SELECT unnest(['12:00:00+01', '12:00:00+02']::timetz[]) v"
    assert create_synopsis(connection.sql(query)) == create_synopsis([time(12)])
    assert hll_ext.estimate(create_synopsis(connection.sql(f"SELECT v::text FROM ({query})"))) == 2

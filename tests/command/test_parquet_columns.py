"""A Parquet column is read by what the file stores, and equal keys of different types meet."""

from base64 import b64encode
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import hll, hll_refusal

BIG = 4_000_000_000_000_001


@pytest.mark.parametrize(
    "pair",
    [[True, False], [Decimal("1.50"), Decimal("2.25")], [datetime(2024, 1, 1), datetime(2024, 1, 2)]],
    ids=["booleans", "decimals", "timestamps"],
)
def test_a_categorical_is_its_values(tmp_path, write, pair):
    values, file = [*pair, pair[0]], tmp_path / "categorical"
    pd.DataFrame({"v": pd.Categorical(values)}).to_parquet(file)
    assert hll("count", file) == "2\n"
    flags = ["build", "-c", "v", "-g", "v"]
    assert hll(*flags, file) == hll(*flags, write({"v": values}))


def test_a_categorical_of_uuids(tmp_path):
    # PyArrow can't write this one, so its schema is put on a file of the plain values.
    uuids = [UUID(int=1), UUID(int=2), UUID(int=1)]
    plain = pa.table({"v": pa.array([value.bytes for value in uuids], pa.uuid())})
    hinted = tmp_path / "hinted"
    schema = pa.schema({"v": pa.dictionary(pa.int8(), pa.uuid())})
    with pq.ParquetWriter(hinted, plain.schema, store_schema=False) as writer:
        writer.write_table(plain)
        writer.add_key_value_metadata({"ARROW:schema": b64encode(schema.serialize())})
    assert hll("build", hinted) == hll("build", "-t", "uuid", stdin="\n".join(map(str, uuids)))


def test_a_dictionary_that_fills_its_indices(write):
    words = pa.DictionaryArray.from_arrays(pa.array(range(128), pa.int8()), [f"w{n}" for n in range(128)])
    assert hll("count", write({"v": words})) == "128\n"


def test_a_column_that_is_not_asked_for_does_not_matter(tmp_path):
    wide = pl.Series([1, 2, 2**100], dtype=pl.Int128)
    pl.DataFrame({"wide": wide, "lists": [[1], [], None], "u": [1, 2, 1]}).write_parquet(tmp_path / "polars")
    odd = "interval '1 day' span, map([1], [2]) pairs, union_value(a := 1) either, i % 2 AS u"
    duckdb.sql(f"SELECT {odd} FROM range(3) t(i)").write_parquet(str(tmp_path / "duckdb"))
    for name in ("polars", "duckdb"):
        assert hll("count", "-c", "u", tmp_path / name) == "2\n"


def test_a_damaged_hint_is_ignored(tmp_path):
    table = pa.table({"v": [1, 2]})
    with pq.ParquetWriter(tmp_path / "rows", table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"ARROW:schema": "not a schema"})
    assert hll("count", tmp_path / "rows") == "2\n"


def test_the_hint_says_what_bare_integers_mean(write):
    file = write({"span": [timedelta(1)] * 2, "flag": pa.array([1, 2], pa.int8()).cast(pa.bool8())})
    assert 'column "span" has type Duration' in hll_refusal("count", "-c", "span", file)
    assert hll("count", "-c", "flag", "-g", "flag", file) == "t,1\n"


@pytest.mark.parametrize(
    ("first", "second", "printed"),
    [
        (pa.array([BIG]), pa.array([float(BIG)]), str(BIG)),
        (pa.array([Decimal("1.5")]), pa.array([Decimal("1.50")]), "1.5"),
        (pa.array([Decimal("1.50")]), pa.array([1.5]), "1.5"),
        (pa.array([Decimal("100.00")]), pa.array([100], pa.uint8()), "100"),
        (pa.array([1e6], pa.float32()), pa.array([1e6]), "1000000"),
        (pa.array([-0.0]), pa.array([0.0]), "0"),
        (pa.array([date(2024, 1, 2)]), pa.array([datetime(2024, 1, 2)]), "2024-01-02 00:00:00"),
        (
            pa.array([datetime(2024, 1, 2)], pa.timestamp("ms")),
            pa.array([datetime(2024, 1, 2, tzinfo=UTC)], pa.timestamp("ns", "Asia/Tokyo")),
            "2024-01-02 00:00:00+00",
        ),
        (pa.array([Decimal("1.50")]), pa.array(["1.50"]), "1.50"),
        (pa.array([UUID(int=1).bytes], pa.uuid()), pa.array([str(UUID(int=1))]), str(UUID(int=1))),
        (pa.array(["x" * 300]), pa.array([b"x" * 300]), "x" * 300),
        (pa.array([None], pa.float64()), pa.array([None], pa.string()), ""),
    ],
    ids=lambda given: str(getattr(given, "type", "")),
)
def test_equal_keys_of_two_types_are_one_row(write, first, second, printed):
    synopsis = [bytes.fromhex(hll("build", "-t", "int", stdin=text)[2:]) for text in "12"]
    files = [write({"k": key, "v": [n], "s": [synopsis[n]]}, str(n)) for n, key in enumerate([first, second])]
    for ordered in (files, files[::-1]):
        for flags in ([], ["-t", "text"], ["--pattern", "."]):
            assert hll("count", "-c", "v", "-g", "k", *flags, *ordered) == f"{printed},2\n"
        assert hll("merge", "-g", "k", *ordered) == printed + "," + hll("build", "-t", "int", stdin="1\n2")


def test_the_numeric_of_adbc_is_a_number(write):
    texts = pa.opaque(pa.string(), "numeric", "PostgreSQL").wrap_array(pa.array(["1.5", "1.50", "2"]))
    assert hll("build", write({"v": texts})) == hll(
        "build", write({"v": [Decimal("1.5"), Decimal(2)]}, "plain")
    )


def test_keys_that_only_have_the_same_bits_stay_apart(write):
    days = write({"k": pa.array([1] * 9, pa.date32()), "v": [1] * 9}, "days", row_group_size=3)
    numbers = write({"k": pa.array([1] * 9, pa.int32()), "v": [1] * 9}, "numbers", row_group_size=3)
    assert hll("count", "-c", "v", "-g", "k", "--threads", 1, days, numbers) == "1,1\n1970-01-02,1\n"


def test_whole_numbers_of_any_type_are_integers(write):
    file = write(
        {
            "float": [1_000_000_000_000_001.0],
            "decimal": pa.array([Decimal(7)], pa.decimal128(10, 3)),
            "half": [0.5],
            "huge": pa.array([2**63], pa.uint64()),
        }
    )
    for column, integer in [("float", "1000000000000001"), ("decimal", "7")]:
        for flags in ([], ["--null", "NA"]):
            built = hll("build", "-c", column, "-t", "int", *flags, file)
            assert built == hll("build", "-t", "int", stdin=integer)
    for column in ("half", "huge"):
        assert "is not an integer" in hll_refusal("count", "-c", column, "-t", "int", file)


def test_a_file_of_only_nulls_goes_with_any_type(tmp_path, write):
    ids = write({"k": [1, 1], "id": ["a", "b"]}, "ids")
    gaps = write({"k": [2], "id": pa.array([None], pa.float64())}, "gaps")
    assert (
        hll("build", "-c", "id", gaps, ids)
        == hll("build", "-c", "id", ids, gaps)
        == hll("build", stdin="a\nb")
    )
    assert hll("count", "-c", "id", "-g", "k", gaps, ids) == "1,2\n2,0\n"
    (text := tmp_path / "text").write_text("k,id\n,x\n")
    assert hll("build", "-c", "k", text, ids) == hll("build", "-t", "int", stdin="1")


def test_floats_are_judged_over_all_the_files(write):
    whole, fraction = write({"v": [2.0**60]}, "whole"), write({"v": [0.5]}, "fraction")
    assert hll_refusal("count", write({"v": [1.0]}), whole).startswith(f"hll: {whole}: ")
    assert hll("count", whole, fraction) == hll("count", fraction, whole) == "2\n"


def test_a_dot_reaches_into_a_struct(write):
    place = pa.struct([pa.field("city", pa.string(), nullable=False)])
    user = pa.struct(
        [("tags", pa.list_(pa.int8())), pa.field("id", pa.int64(), nullable=False), ("at", place)]
    )
    users = [{"id": 1, "at": {"city": "Pau"}}, None, {"id": 2, "at": None}, {"id": 3, "at": {"city": "Pau"}}]
    file = write({"user": pa.array(users * 3000, user), "n": [7] * 12_000}, row_group_size=10_000)
    assert hll("build", "-c", "user.id", file) == hll("build", "-t", "int", stdin="1\n2\n3")
    assert hll("count", "-c", "User.ID", "-c", 2, "-g", "user.at.city", file) == ",1,1\nPau,2,1\n"
    assert "name one of its fields" in hll_refusal("count", "-c", "user", file)
    assert '"user.id"' in hll_refusal("count", "-c", "user.name", file)
    assert hll("count", "-c", "user.id", write({"user": [{"id": 1}] * 2, "user.id": [1, 2]})) == "2\n"


@pytest.mark.parametrize("frequency", ["Y", "Y-JUN", "Q", "Q-MAR", "M", "W", "W-WED", "D", "h", "min"])
def test_periods_are_keys_as_pandas_prints_them(tmp_path, frequency):
    periods = pd.PeriodIndex(["1969-03-05 04:05", "2024-12-31 23:59", None], freq=frequency)
    pd.DataFrame({"k": periods, "v": 1}).to_parquet(tmp_path / "rows")
    assert hll("count", "-c", "v", "-g", "k", tmp_path / "rows") == f",1\n{periods[0]},1\n{periods[1]},1\n"
    assert "pandas.period" in hll_refusal("count", "-c", "k", tmp_path / "rows")

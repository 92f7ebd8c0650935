"""One seeded table, as pandas, Polars, PyArrow and DuckDB hold and write it, always gives SQL's bytes."""

import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import hll

import hll_ext

TEXTS = [
    "plain",
    "",
    " ",
    "a/b",
    "50%",
    "%41",
    "a+b=c",
    "é日本",
    "a,b",
    'say "hi"',
    "two\nlines",
    "NULL",
    "_x",
]
START = datetime(2024, 2, 28, 23, 59, 59, 999_000, UTC)
# Each column's type in SQL and in Arrow, and its value for a number.
COLUMNS = {
    "tag": ("text", pa.string(), lambda n: TEXTS[n % len(TEXTS)]),
    "day": ("date", pa.date32(), lambda n: date(2024, 2, 28) + timedelta(n % 3)),
    "shop": ("int", pa.int32(), lambda n: n % 4 - 1),
    "paid": ("boolean", pa.bool_(), lambda n: n % 2 == 0),
    "hour": ("timestamptz", pa.timestamp("us", "UTC"), lambda n: START + timedelta(hours=n % 3)),
    "price": ("numeric", pa.decimal128(9, 2), lambda n: Decimal(n % 5 * 50).scaleb(-2)),
    "user_id": ("bigint", pa.int64(), lambda n: 2**60 + n),
    "score": ("float8", pa.float64(), lambda n: n / 8),
    "cookie": ("uuid", pa.string(), lambda n: str(UUID(int=n * 3**70))),
    "raw": ("bytea", pa.binary(), lambda n: n.to_bytes(2)),
}
KEYS = ["tag", "day", "shop", "paid", "hour", "price"]
ROWS = 3000


@pytest.fixture(scope="module")
def table(shared_db):
    chance = random.Random(23)

    def column(arrow_type, value):
        return pa.array(
            [value(chance.randrange(2000)) if chance.random() > 0.05 else None for _ in range(ROWS)],
            arrow_type,
        )

    table = pa.table({name: column(*made) for name, (_, *made) in COLUMNS.items()})
    definitions = ", ".join(f"{name} {sql_type}" for name, (sql_type, *_) in COLUMNS.items())
    shared_db.execute(f"CREATE TEMP TABLE written ({definitions})")
    with shared_db.cursor().copy("COPY written FROM STDIN") as copy:
        for row in table.to_pylist():
            copy.write_row(list(row.values()))
    return table


def with_pyarrow(table, chance):
    for name in chance.sample(KEYS, 2):
        table = table.set_column(table.column_names.index(name), name, table[name].dictionary_encode())
    options = {
        "compression": chance.choice(["none", "snappy", "zstd"]),
        "use_dictionary": chance.random() < 0.5,
        "data_page_version": chance.choice(["1.0", "2.0"]),
        "use_deprecated_int96_timestamps": chance.random() < 0.5,
    }

    def write(path, by):
        if by:
            return pq.write_to_dataset(table, path, by, **options)
        more = {"store_schema": chance.random() < 0.5, "store_decimal_as_integer": chance.random() < 0.5}
        pq.write_table(table, path, row_group_size=700, **more, **options)

    return table.to_reader(500), write


def with_pandas(table, chance):
    nullable = {pa.int32(): pd.Int32Dtype(), pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    frame = table.to_pandas(types_mapper=chance.choice([nullable.get, pd.ArrowDtype]))
    frame = frame.astype(dict.fromkeys(chance.sample(KEYS, 3), "category"))
    return frame, lambda path, by: frame.to_parquet(path, partition_cols=by or None)


def with_polars(table, chance):
    tag = chance.choice([pl.String, pl.Categorical, pl.Enum(TEXTS)])
    hour = pl.Datetime(chance.choice(["ms", "us", "ns"]), "UTC")
    frame = pl.DataFrame(table).cast({"tag": tag, "hour": hour, "shop": chance.choice([pl.Int8, pl.Int64])})
    frame = frame.with_columns(unasked=pl.lit(1, chance.choice([pl.Int128, pl.Duration])))
    return frame, lambda path, by: frame.write_parquet(path, partition_by=by or None, row_group_size=900)


def with_duckdb(table, chance):
    connection = duckdb.connect()
    connection.execute("SET TimeZone = 'UTC'")
    connection.register("given", table)
    price = chance.choice(["decimal(4, 2)", "decimal(18, 3)", "decimal(38, 10)"])
    query = f"SELECT * REPLACE (cookie::uuid AS cookie, price::{price} AS price) FROM given"
    options = f"FORMAT parquet, PARQUET_VERSION {chance.choice(['V1', 'V2'])}"

    def write(path, by):
        folders = f", PARTITION_BY ({', '.join(by)})" if by else ""
        connection.execute(f"COPY ({query}) TO '{path}' ({options}{folders})")

    return connection.sql(query), write


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("library", [with_pyarrow, with_pandas, with_polars, with_duckdb])
def test_every_form_gives_the_bytes_of_sql(shared_db, table, tmp_path, library, seed):
    chance = random.Random(f"{library.__name__} {seed}")
    held, write = library(table, chance)
    keys = [KEYS[seed], chance.choice(KEYS[:seed] + KEYS[seed + 1 :])]
    others = [name for name in COLUMNS if name not in (*keys, "cookie")]

    def check(values, options, load):
        synopses = ", ".join(f"hll_create_synopsis({name}, 8) AS of_{name}" for name in values)
        expected = f"SELECT {', '.join(keys)}, {synopses} FROM written GROUP BY 1, 2"
        with shared_db.transaction(force_rollback=True):
            shared_db.execute(f"CREATE TEMP TABLE loaded AS {expected} WITH NO DATA")
            with shared_db.cursor().copy(f"COPY loaded FROM STDIN {options}") as copy:
                load(copy)
            differing = f"(TABLE loaded EXCEPT ALL {expected}) UNION ALL ({expected} EXCEPT ALL TABLE loaded)"
            assert shared_db.rows(differing) == []

    rollup = hll_ext.rollup(held, keys, ["cookie", *others], 8, type=["uuid"] + [None] * len(others))
    check(["cookie", *others], "", lambda copy: [copy.write_row(row) for row in rollup.rows()])

    for depth in range(3):
        write(path := tmp_path / f"depth {depth}", keys[:depth])
        for values, flags in [(others, []), (["cookie"], ["--type", "uuid"])]:
            columns = [f"--column={name}" for name in values]
            printed = hll("build", "-p", 8, "-g", ",".join(keys), *columns, *flags, path)
            check(values, "(FORMAT csv)", lambda copy, printed=printed: copy.write(printed))

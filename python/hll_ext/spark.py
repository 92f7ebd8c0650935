"""Rollups of Spark DataFrames. The driver and the executors need hll_ext and PyArrow."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain

import pyarrow
from pyspark import TaskContext
from pyspark.sql import Column, DataFrame
from pyspark.sql.types import BinaryType, StructField, StructType

import hll_ext
from hll_ext import _sources
from hll_ext._types import Hash, Names, Types

__all__ = ["rollup"]

SUPPORTED_TYPES = {
    *("void", "boolean", "byte", "short", "integer", "long", "float", "double", "decimal"),
    *("string", "char", "varchar", "binary", "date", "time", "timestamp", "timestamp_ntz"),
}
BY_BYTES = "UTF8_BINARY"


def rollup(
    df: DataFrame,
    by: Names,
    values: Names,
    precision: int = 12,
    bits: int | None = None,
    *,
    type: Types = None,
    hash: Hash = "native",
    seed: int = 0,
    floats: bool = False,
) -> DataFrame:
    """What `hll_ext.rollup` gives, as a DataFrame: the keys, then a binary column for each of `values`.

    Each partition is summarised where it lies, and only synopses are shuffled. A task may run twice.
    """
    by, values = _sources.names(by), _sources.names(values)
    names = [*by, *values]
    # Wrong arguments and types are refused here, and not in every task.
    hll_ext.rollup(dict.fromkeys(names, ()), by, values, precision, bits, type=type, hash=hash, seed=seed)
    # mapInArrow fails on a name with a dot or a backtick, so within Spark the columns are numbered.
    numbered = [f"c{number}" for number in range(len(names))]
    rows = df.select([_column(df, name) for name in names]).toDF(*numbered)
    types = [field.dataType for field in rows.schema]
    for name, data_type in zip(names, types, strict=True):
        if data_type.typeName() not in SUPPORTED_TYPES:
            raise TypeError(f"column {name!r} has type {data_type.simpleString()}, which is not supported")
        if getattr(data_type, "collation", BY_BYTES) != BY_BYTES:
            raise TypeError(
                f"column {name!r} has type {data_type.simpleString()}, whose equal strings can differ in "
                f"their bytes; collate it as {BY_BYTES}, after lower() if case is to be ignored"
            )
    result_types = types[: len(by)] + [BinaryType()] * len(values)
    schema = StructType(list(map(StructField, numbered, result_types)))

    # 4 and 5 bits clip, so they are applied only to the union.
    part_bits = 6 if bits in (4, 5) else bits
    build = partial(
        hll_ext.rollup,
        by=by,
        values=values,
        precision=precision,
        bits=part_bits,
        type=type,
        hash=hash,
        seed=seed,
        floats=floats,
    )
    parts = rows.mapInArrow(partial(_run_task, build, names), schema)
    if by:
        shuffled = parts.repartition(*numbered[: len(by)])
    else:
        # A row of NULLs makes sure of the one row that SQL gives even for no input.
        nulls = df.sparkSession.range(1, numPartitions=1).selectExpr(*["CAST(NULL AS BINARY)"] * len(values))
        shuffled = parts.union(nulls).repartition(1)
    # The keys have been checked where they were read.
    merge = partial(hll_ext.combine_by, by=by, values=values, bits=bits, floats=True)
    return shuffled.mapInArrow(partial(_run_task, merge, names), schema).toDF(*names)


def _column(df: DataFrame, name: str) -> Column:
    """Where no column has the very name, in any letter case, its dots reach into structs."""
    is_whole = name.lower() in (known.lower() for known in df.columns)
    parts = [name] if is_whole else name.split(".")
    return df[".".join("`" + part.replace("`", "``") + "`" for part in parts)]


def _run_task(
    summarise: Callable[..., hll_ext.Table], names: list[str], batches: Iterable[pyarrow.RecordBatch]
) -> Iterator[pyarrow.RecordBatch]:
    """Summarises a partition, under its columns' true names, on as many threads as the task may use."""
    batches = iter(batches)
    if (first := next(batches, None)) is None:
        return
    named = (batch.rename_columns(names) for batch in chain([first], batches))
    stream = pyarrow.RecordBatchReader.from_batches(first.rename_columns(names).schema, named)
    task = TaskContext.get()
    table = pyarrow.table(summarise(stream, threads=task.cpus() if task else 1))
    yield from table.rename_columns(first.schema.names).to_batches()

"""Summarises CSV or Parquet files in Spark and loads only the synopses into PostgreSQL.

    spark-submit spark_rollup.py 'clicks/*.csv' --column user_id --type int --group-by day,campaign \\
        --database postgresql:///analytics --table daily

The driver and the executors need the Python package hll_ext[spark], and the driver needs psycopg.
The table has the key columns, and then a bytea.
"""

import argparse
import re
from collections import defaultdict
from functools import reduce
from typing import Literal
from urllib.parse import unquote

import psycopg
from psycopg import sql
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import BinaryType

import hll_ext.spark

# As PostgreSQL reads one: braces are optional, and so is a hyphen after any four digits.
UUID_DIGITS = "(?:[0-9a-fA-F]{4}-?){7}[0-9a-fA-F]{4}"
UUID_PATTERN = rf"^\s*(?:{UUID_DIGITS}|\{{{UUID_DIGITS}\}})\s*$"


def read(spark: SparkSession, files: str, file_format: str | None) -> DataFrame:
    if file_format is None:
        names = spark.read.format("binaryFile").load(files).inputFiles()
        file_format = "parquet" if any(name.lower().endswith(".parquet") for name in names) else "csv"
    if file_format == "parquet":
        return spark.read.parquet(files)
    groups = files_by_line_end(spark, files)
    if len(groups) <= 1:
        return read_csv(spark, [files], next(iter(groups), "\n"))
    return reduce(DataFrame.unionByName, (read_csv(spark, paths, end) for end, paths in groups.items()))


def files_by_line_end(spark: SparkSession, files: str) -> dict[str, list[str]]:
    """Unless it is told a file's line end, Spark turns each CRLF within quotes into LF."""
    lines = spark.read.text(files, lineSep="\n").where("_metadata.file_block_start = 0")
    line_end = F.regexp_extract(F.concat(F.first("value"), F.lit("\n")), "\r\n?|\n", 0)
    groups = defaultdict(list)
    for uri, end in lines.groupBy("_metadata.file_path").agg(line_end).collect():
        # Spark takes every path as a pattern.
        groups[end].append(re.sub(r"[][{}*?\\]", r"\\\g<0>", unquote(uri)))
    return groups


def read_csv(spark: SparkSession, paths: list[str], line_end: str) -> DataFrame:
    # Spark's reader takes "" for NULL too, unless nullValue is something that no text can hold.
    dialect = spark.read.options(lineSep=line_end, multiLine=True, escape='"', nullValue="\0")
    return dialect.csv(paths, header=True, mode="FAILFAST", enforceSchema=False)


def named(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")


def typed(column: Column, value_type: str | None) -> Column:
    """The column as the SQL type whose hash is wanted. A value of another type fails the job."""
    if value_type is None:
        return column
    text = column.cast("string")
    if value_type == "text":
        return text
    if value_type == "int":
        # By way of text, so that 1.5 is refused and not cut to 1.
        return text.cast("bigint")
    digits = F.regexp_replace(text, "[^0-9a-fA-F]", "")
    refusal = F.raise_error(F.concat(text, F.lit(" is not a UUID")))
    return F.when(text.isNull() | text.rlike(UUID_PATTERN), digits).otherwise(refusal)


def load(synopses: DataFrame, database: str, table: str) -> None:
    """One COPY from the driver, so that either all rows arrive or none does."""
    # Keys go as text, since PySpark would turn a timestamp into the driver's local time.
    columns = [
        named(field.name) if isinstance(field.dataType, BinaryType) else named(field.name).cast("string")
        for field in synopses.schema
    ]
    # toLocalIterator computes one partition at a time, so count() first computes them all at once.
    rows = synopses.select(columns).persist()
    rows.count()
    statement = sql.SQL("COPY {} FROM STDIN").format(sql.Identifier(*table.split(".")))
    with psycopg.connect(database, client_encoding="UTF8") as connection:
        connection.execute("SET TimeZone = 'UTC'")
        with connection.cursor().copy(statement) as copy:
            for row in rows.toLocalIterator(prefetchPartitions=True):
                copy.write_row(row)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", help="CSV files with a header, or Parquet files")
    for required in ("--column", "--group-by", "--database", "--table"):
        parser.add_argument(required, required=True)
    parser.add_argument(
        "--type", choices=["text", "int", "uuid"], help="by default text, or a Parquet column's own type"
    )
    parser.add_argument(
        "--floats", action="store_true", help="take large whole floats, which may be rounded ids"
    )
    parser.add_argument("--precision", type=int, default=12)
    parser.add_argument("--format", choices=["csv", "parquet"], help="by default csv, but for *.parquet")
    parser.add_argument("--hll", help="accepted and ignored: the executors need no command")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    with SparkSession.builder.appName("hll rollup").getOrCreate() as spark:
        # Without ANSI mode, a value that can't be cast would become NULL, and go uncounted.
        spark.conf.set("spark.sql.ansi.enabled", "true")
        spark.conf.set("spark.sql.session.timeZone", "UTC")
        keys = arguments.group_by.split(",")
        # Another name, in case the column is also a key.
        value = typed(named(arguments.column), arguments.type).alias(f"{arguments.column}, counted")
        rows = read(spark, arguments.files, arguments.format).select(*map(named, keys), value)
        # Spark has no type for UUIDs.
        cast: Literal["uuid"] | None = "uuid" if arguments.type == "uuid" else None
        synopses = hll_ext.spark.rollup(
            rows, rows.columns[:-1], rows.columns[-1], arguments.precision, type=cast, floats=arguments.floats
        )
        load(synopses, arguments.database, arguments.table)


if __name__ == "__main__":
    main()

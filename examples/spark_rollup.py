"""Summarises CSV files in Spark and loads only the synopses into PostgreSQL.

    spark-submit spark_rollup.py 'clicks/*.csv' --column user_id --type int --group-by day,campaign \\
        --database postgresql:///analytics --table daily

Each executor needs the hll command, where --hll or the driver's PATH says.
The table has the key columns, and then a bytea.
"""

import argparse
import os
import shlex
from collections.abc import Iterable, Iterator
from itertools import chain

import psycopg
from psycopg import sql
from pyspark import RDD
from pyspark.sql import SparkSession


def csv_line(fields: Iterable[object]) -> str:
    """Quotes every field but NULL, which is how hll and COPY tell it from the empty string."""
    return ",".join("" if field is None else '"' + str(field).replace('"', '""') + '"' for field in fields)


def records(lines: Iterable[str]) -> Iterator[str]:
    """Joins again the lines of a record whose key has a line end in it."""
    parts: list[str] = []
    is_quoted = False
    for line in lines:
        parts.append(line)
        is_quoted ^= line.count('"') % 2 == 1
        if not is_quoted:
            yield "\n".join(parts)
            parts = []


def piped(rows: RDD[str], *command: str) -> RDD[str]:
    # Without checkCode, a command that fails would count as an empty partition.
    lines = rows.pipe(shlex.join(command), env={"PATH": os.environ["PATH"]}, checkCode=True)
    return lines.mapPartitions(records)


def roll_up(
    rows: RDD[tuple[object, ...]], key_count: int, value_type: str, precision: int, hll: str
) -> RDD[str]:
    """From rows of keys and a value, to one CSV record for each key. A task may safely run twice."""
    keys = [f"key {number}" for number in range(key_count)]
    header = csv_line([*keys, "value"])
    table = rows.mapPartitions(lambda part: chain([header], map(csv_line, part)))
    options = [
        "--column=value",
        f"--group-by={','.join(keys)}",
        f"--type={value_type}",
        f"--precision={precision}",
    ]
    built = piped(table, hll, "build", "--delimiter=,", *options)
    # hll writes equal keys alike, and a synopsis has no comma in it.
    by_key = built.keyBy(lambda record: record.rpartition(",")[0]).partitionBy(rows.getNumPartitions())
    return piped(by_key.values(), hll, "merge", "--keyed")


def load(synopses: RDD[str], database: str, table: str) -> None:
    """One COPY from the driver, so that either all rows arrive or none does."""
    statement = sql.SQL("COPY {} FROM STDIN (FORMAT csv)").format(sql.Identifier(*table.split(".")))
    with (
        psycopg.connect(database, client_encoding="UTF8") as connection,
        connection.cursor().copy(statement) as copy,
    ):
        for record in synopses.toLocalIterator():
            copy.write(record + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", help="CSV files with a header")
    for required in ("--column", "--group-by", "--database", "--table"):
        parser.add_argument(required, required=True)
    parser.add_argument("--type", default="text", choices=["text", "int", "uuid"])
    parser.add_argument("--precision", type=int, default=12)
    parser.add_argument("--hll", default="hll", help="the command's path on the executors")
    arguments = parser.parse_args()

    spark = SparkSession.builder.appName("hll rollup").getOrCreate()
    # Spark's reader takes "" for NULL too, unless nullValue is something that no text can hold.
    table = spark.read.csv(
        arguments.files,
        header=True,
        multiLine=True,
        escape='"',
        nullValue="\0",
        mode="FAILFAST",
        enforceSchema=False,
    )
    keys = arguments.group_by.split(",")
    quoted_names = ["`" + name.replace("`", "``") + "`" for name in [*keys, arguments.column]]
    rows = table.select(*quoted_names).rdd.map(tuple)
    synopses = roll_up(rows, len(keys), arguments.type, arguments.precision, arguments.hll)
    with spark:
        load(synopses, arguments.database, arguments.table)


if __name__ == "__main__":
    main()

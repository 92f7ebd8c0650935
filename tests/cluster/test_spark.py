"""hll_ext.spark and examples/spark_rollup.py, on a cluster of two executors on loopback."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
import pytest
from helpers import hll
from private_server import ROOT
from pyspark.sql import SparkSession

import hll_ext.spark

EXAMPLE = ROOT / "examples/spark_rollup.py"
SPARK_HOME = Path(pyspark.__file__).parent
# Two executors of one core each. A task may be tried four times.
MASTER = "local-cluster[2,1,1024]"
SETTINGS = {
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.scheduler.minRegisteredResourcesRatio": "1",
    "spark.sql.shuffle.partitions": "3",
    "spark.sql.adaptive.coalescePartitions.enabled": "false",
}
TEXTS = ["plain", None, "", "a,b", 'say "hi"', "two\nlines", "two\r\nlines", "back\\slash", "日本", " "]


@pytest.fixture(scope="module")
def environment():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_HOME", str(SPARK_HOME))
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("SPARK_SCALA_VERSION", "2.13")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        yield


@pytest.fixture(scope="module")
def spark(environment):
    with SparkSession.builder.master(MASTER).config(map=SETTINGS).getOrCreate() as session:
        yield session


@pytest.fixture
def clicks(db, tmp_path):
    """Fills the table `clicks`, and writes it as four Parquet files, whose directory it returns."""
    db.execute(
        """CREATE TABLE clicks AS
           SELECT mod(i, 4) part, (%(texts)s::text[])[1 + mod(i / 4, 10)] campaign,
                  date '2024-01-01' + nullif(length(i::text), 2) AS day,
                  nullif(mod(i::bigint * i, 50021), 1) user_id,
                  (%(texts)s::text[])[1 + mod(i, 11)] AS "a.`tag",
                  md5(mod(i, 900)::text)::uuid::text cookie, round(mod(i, 5000) / 7.0, 2) AS cost,
                  timestamptz '2024-10-27 00:30+00' + mod(i, 3) * interval '1 hour 1 microsecond' ts
           FROM generate_series(1, 40000) i""",
        {"texts": TEXTS},
    )
    # A group with no value at all, whose keys are NULL too.
    db.execute("DELETE FROM clicks WHERE day IS NULL AND campaign IS NULL; INSERT INTO clicks VALUES (0)")
    for part in range(4):
        cursor = db.execute("SELECT * FROM clicks WHERE part = %s", [part])
        names = [column.name for column in cursor.description]
        pq.write_table(pa.table(list(zip(*cursor, strict=True)), names), tmp_path / f"{part}.parquet")
    return tmp_path


def collected(frame):
    return sorted((tuple(row) for row in frame.collect()), key=repr)


def test_the_bytes_are_those_of_sql_though_tasks_are_retried(db, spark, clicks, monkeypatch):
    log = clicks / "_tasks"
    frame_class, map_in_arrow = type(spark.range(0)), type(spark.range(0)).mapInArrow

    def failing_once(frame, work, schema):
        def task(batches):
            yield from work(batches)
            context = pyspark.TaskContext.get()
            with log.open("a") as file:
                # Each executor has a directory of its own.
                print(context.stageId(), context.attemptNumber(), os.getcwd(), file=file)
            if (context.partitionId(), context.attemptNumber()) == (0, 0):
                raise RuntimeError("this task has done all its work, and now fails")

        return map_in_arrow(frame, task, schema)

    monkeypatch.setattr(frame_class, "mapInArrow", failing_once)
    values = ["user_id", "a.`tag", "cost", "ts"]
    result = hll_ext.spark.rollup(spark.read.parquet(str(clicks)), ["day", "campaign"], values, 13)
    synopses = ", ".join(f'hll_create_synopsis("{name}", 13)' for name in values)
    expected = db.rows(f"SELECT day, campaign, {synopses} FROM clicks GROUP BY 1, 2")
    assert result.columns == ["day", "campaign", *values]
    assert collected(result) == sorted(expected, key=repr)

    tasks = [line.split(maxsplit=2) for line in log.read_text().splitlines()]
    assert len({stage for stage, attempt, _ in tasks if attempt == "1"}) == 2
    assert len({executor for *_, executor in tasks}) == 2
    # The one shuffle lies between the two steps, so it carries synopses and no rows.
    plan = result._jdf.queryExecution().sparkPlan().toString()
    steps = [word for word in plan.split() if word in ("MapInArrow", "Exchange")]
    assert steps == ["MapInArrow", "Exchange", "MapInArrow"]


def test_the_command_reads_a_folder_that_spark_wrote(db, spark, clicks):
    # In a folder's name, Spark writes the empty string as it does NULL.
    db.execute("UPDATE clicks SET campaign = nullif(campaign, '')")
    rows = spark.read.parquet(str(clicks)).selectExpr(
        "day", "campaign", "ts", "struct(user_id AS id, cookie) user", "cost"
    )
    rows.write.partitionBy("day", "campaign").parquet(str(folder := clicks / "by day"))
    assert (folder / "_SUCCESS").exists()

    db.execute("CREATE TABLE daily (day date, campaign text, ts timestamptz, users bytea, costs bytea)")
    with db.cursor().copy("COPY daily FROM STDIN (FORMAT csv)") as copy:
        copy.write(hll("build", folder, "-c", "user.id", "-c", "cost", "-g", "day,campaign,ts"))
    assert_loaded(db, "day, campaign, ts", "user_id), hll_create_synopsis(cost")

    cookies = hll_ext.spark.rollup(rows, [], "user.cookie", type="uuid")
    assert collected(cookies) == db.rows("SELECT hll_create_synopsis(cookie::uuid) FROM clicks")


def test_no_keys_and_other_parameters(db, spark, clicks):
    rows = spark.read.parquet(str(clicks))
    for options, arguments in [
        ({"precision": 4, "bits": 4}, "user_id, 4, 4"),
        ({"bits": 3}, "user_id, 12, 3"),
        ({"hash": "murmur3", "seed": 5}, "hll_murmur3(user_id, 5)"),
    ]:
        expected = db.rows(f"SELECT hll_create_synopsis({arguments}) FROM clicks")
        assert collected(hll_ext.spark.rollup(rows, [], "user_id", **options)) == expected
    assert collected(hll_ext.spark.rollup(rows.limit(0), [], "cost")) == db.rows(
        "SELECT hll_empty_synopsis()"
    )
    assert collected(hll_ext.spark.rollup(rows.limit(0), "day", "cost")) == []


def test_a_wrong_type_is_refused_before_any_task_runs(spark):
    with pytest.raises(TypeError, match="column 'ids'"):
        hll_ext.spark.rollup(spark.range(1).selectExpr("array(id) AS ids"), [], "ids")
    blind = spark.range(1).selectExpr("collate('a', 'UTF8_LCASE') AS name", "id")
    for by, values in [("name", "id"), ("id", "name")]:
        with pytest.raises(TypeError, match="collate it as UTF8_BINARY"):
            hll_ext.spark.rollup(blind, by, values)


def test_ids_that_floats_have_rounded_are_refused(spark):
    rows = spark.range(300, numPartitions=1).selectExpr(f"double({2**60} + id) AS id", "1 AS n")
    with pytest.raises(pyspark.errors.PythonException, match="floats=True"):
        hll_ext.spark.rollup(rows, [], "id").collect()
    assert hll_ext.spark.rollup(rows, "id", "n", floats=True).count() == 2


@pytest.fixture
def example(db, spark, monkeypatch):
    """Runs the example in this process, on the cluster that is up already."""

    def run(files, *flags):
        target = [f"--database={db.info.dsn}", "--table=daily"]
        monkeypatch.setattr(sys, "argv", [str(EXAMPLE), str(files), *target, *flags])
        monkeypatch.setattr(SparkSession, "stop", lambda _: None)
        runpy.run_path(str(EXAMPLE), run_name="__main__")

    return run


def write_csv(db, directory, columns, line_ends=(b"\n",) * 4):
    for part, line_end in enumerate(line_ends):
        query = f"SELECT {columns} FROM clicks WHERE part = {part}"
        with db.cursor().copy(f"COPY ({query}) TO STDOUT (FORMAT csv, HEADER)") as copy:
            lines = [bytes(row[:-1]) + line_end for row in copy]
        (directory / f"part {part} 100%.csv").write_bytes(b"".join(lines))
    return directory / "*.csv"


def assert_loaded(db, keys, value):
    expected = db.rows(
        f"SELECT {keys}, hll_create_synopsis({value}) FROM clicks GROUP BY {keys} ORDER BY {keys}"
    )
    assert db.rows(f"TABLE daily ORDER BY {keys}") == expected


def test_the_example_keeps_a_csv_files_text_whatever_its_line_ends(db, example, clicks):
    db.execute("CREATE TABLE daily (campaign text, tags bytea)")
    db.execute('UPDATE clicks SET "a.`tag" = NULL WHERE campaign IS NULL')
    example(
        write_csv(db, clicks, 'campaign, "a.`tag"', [b"\n", b"\r\n", b"\r", b"\r\n"]),
        "--column=a.`tag",
        "--group-by=campaign",
    )
    assert_loaded(db, "campaign", '"a.`tag"')


@pytest.mark.parametrize(
    "flags, value", [(["--column=cost"], "cost"), (["--column=cookie", "--type=uuid"], "cookie::uuid")]
)
def test_the_example_reads_parquet(db, example, clicks, flags, value):
    db.execute("CREATE TABLE daily (day date, ts timestamptz, users bytea)")
    example(clicks, "--group-by=day,ts", *flags)
    assert_loaded(db, "day, ts", value)


@pytest.mark.parametrize("value_type, message", [("int", "CAST_INVALID_INPUT"), ("uuid", "is not a UUID")])
def test_a_job_that_keeps_failing_loads_nothing(db, example, clicks, value_type, message):
    db.execute("CREATE TABLE daily (day date, users bytea)")
    with pytest.raises(Exception, match=message):
        example(clicks, "--column=cost", f"--type={value_type}", "--group-by=day")
    assert db.rows("TABLE daily") == []


def test_the_example_through_spark_submit_with_every_flag_of_the_first_release(db, environment, clicks):
    db.execute("CREATE TABLE daily (day date, campaign text, users bytea)")
    cluster = [f"--master={MASTER}", *(f"--conf={name}={value}" for name, value in SETTINGS.items())]
    job = [write_csv(db, clicks, "*"), "--column=user_id", "--type=int", "--group-by=day,campaign"]
    target = [f"--database={db.info.dsn}", "--table=daily", "--precision=13", "--hll=hll"]
    subprocess.run(
        [SPARK_HOME / "bin/spark-submit", *cluster, EXAMPLE, *job, *target], cwd=clicks, check=True
    )
    assert_loaded(db, "day, campaign", "user_id, 13")

"""examples/spark_rollup.py, on a cluster of two executors on loopback."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest
from private_server import ROOT

KEYS = ["plain", None, "", "a,b", 'say "hi"', "two\nlines", "back\\slash", "日本"]
SETTINGS = [
    "driver.bindAddress=127.0.0.1",
    "driver.host=127.0.0.1",
    "ui.enabled=false",
    "scheduler.minRegisteredResourcesRatio=1",
]


@pytest.fixture
def submit(server, db, tmp_path):
    """Runs the example over four files of clicks, with a shell script in place of the hll command."""
    db.execute(
        """CREATE TABLE clicks AS
           SELECT mod(i, 4) part, (%s::text[])[1 + mod(i / 4, 8)] campaign, length(i::text) AS day,
                  nullif(mod(i::bigint * i, 50021), 1) user_id FROM generate_series(1, 200000) i""",
        [KEYS],
    )
    db.execute("CREATE TABLE daily (day int, campaign text, users bytea)")
    for part in range(4):
        with db.cursor().copy(
            f"COPY (SELECT * FROM clicks WHERE part = {part}) TO STDOUT (FORMAT csv, HEADER)"
        ) as copy:
            (tmp_path / f"{part}.csv").write_bytes(b"".join(copy))

    def run(script):
        hll = tmp_path / "hll"
        hll.write_text(
            f"#!/bin/sh\nHLL={shlex.quote(os.environ['HLL'])}\ncd {shlex.quote(str(tmp_path))}\n{script}\n"
        )
        hll.chmod(0o755)
        home = Path(pyspark.__file__).parent
        environment = os.environ | {
            "SPARK_HOME": str(home),
            "SPARK_LOCAL_IP": "127.0.0.1",
            "SPARK_SCALA_VERSION": "2.13",
            "SPARK_WORKER_DIR": str(tmp_path / "work"),
            "PYSPARK_PYTHON": sys.executable,
        }
        cluster = ["--master=local-cluster[2,1,1024]", *(f"--conf=spark.{setting}" for setting in SETTINGS)]
        job = [
            ROOT / "examples/spark_rollup.py",
            f"{tmp_path}/*.csv",
            "--column=user_id",
            "--type=int",
            "--group-by=day,campaign",
        ]
        target = [f"--database={db.info.dsn}", "--table=daily", "--precision=13", f"--hll={hll}"]
        return subprocess.run(
            [home / "bin/spark-submit", *cluster, *job, *target], env=environment, cwd=tmp_path
        ).returncode

    return run


@pytest.mark.parametrize("failures", [0, 1])
def test_the_bytes_are_those_of_sql(db, submit, tmp_path, failures):
    # The first build and the first merge do all their work, print it, and then fail.
    fail_once = '[ -d "failed-$1" ] || { mkdir "failed-$1" && exit 1; }; exit 0' if failures else ""
    # Each executor runs the command in a directory of its own.
    record = 'echo "$1" >>calls; echo "$OLDPWD" >>executors'
    assert submit(f'{record}; "$HLL" "$@" || exit; {fail_once}') == 0
    assert len(list(tmp_path.glob("failed-*"))) == 2 * failures
    assert (tmp_path / "calls").read_text().count("build") > 1 + failures
    assert len(set((tmp_path / "executors").read_text().split())) == 2
    expected = db.rows(
        "SELECT day, campaign, hll_create_synopsis(user_id, 13) FROM clicks GROUP BY 1, 2 ORDER BY 1, 2"
    )
    assert db.rows("TABLE daily ORDER BY 1, 2") == expected


def test_a_job_that_keeps_failing_loads_nothing(db, submit):
    assert submit('"$HLL" "$@"; [ "$1" = build ]') != 0
    assert db.rows("TABLE daily") == []

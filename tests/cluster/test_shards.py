"""examples/shards.sql, on two more servers."""

import re

import psycopg
import pytest
from private_server import ROOT, private_server

CLICKS = """SELECT (ARRAY['east', 'west'])[1 + i % 2] region, length(i::text) campaign,
            i::bigint * i % 70001 user_id
            FROM generate_series(1, 300000) i"""
QUERY = "SELECT campaign, users FROM campaign_users ORDER BY 1"


@pytest.fixture
def shards(server, db):
    with private_server() as east, private_server() as west:
        for region, shard in [("east", east), ("west", west)]:
            with shard.connect() as session:
                session.execute(
                    f"""CREATE EXTENSION hll_ext; CREATE TABLE clicks AS SELECT * FROM ({CLICKS}) c
                        WHERE region = '{region}'"""
                )
        variables = [
            "ON_ERROR_STOP=1",
            f"east={east.directory}",
            f"west={west.directory}",
            "database=postgres",
        ]
        server.run(
            "psql",
            "-Xq",
            *(f"--set={variable}" for variable in variables),
            "-f",
            ROOT / "examples/shards.sql",
            db.info.dbname,
        )
        db.execute("SET enable_partitionwise_aggregate = on")
        yield east, west


def test_only_synopses_cross_and_they_are_a_single_servers(db, shards):
    plan = db.plan(QUERY, "ANALYZE, VERBOSE")
    remote = re.findall("Remote SQL: (.*)", plan)
    assert len(remote) == 2
    assert all(
        query.startswith("SELECT region, campaign, public.hll_create_synopsis(user_id, 14) FROM")
        for query in remote
    )
    assert re.findall(r"Foreign Scan.*actual.* rows=(\d+)", plan) == ["6", "6"]
    assert db.rows(QUERY) == db.rows(
        f"SELECT campaign, hll_create_synopsis(user_id, 14) FROM ({CLICKS}) c GROUP BY 1 ORDER BY 1"
    )


def test_a_shard_that_is_down_fails_the_query(db, shards):
    assert len(db.rows(QUERY)) == 6
    shards[1].stop()
    # The first try finds the old connection broken, and the second can't make a new one.
    for _ in range(2):
        with pytest.raises(psycopg.OperationalError):
            db.execute(QUERY)

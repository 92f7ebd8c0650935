"""What the batched scan's tests share."""

import re

import psycopg
import pytest

FORCED = "SET hll_ext.force_batch = on"
# With the leader at work too, it would be done before a worker had started.
IN_WORKERS = """SET max_parallel_workers_per_gather = 2; SET parallel_leader_participation = off;
    SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
    SET min_parallel_table_scan_size = 0; SET min_parallel_index_scan_size = 0"""
H = "hll_approx_count_distinct"
DIVISION_BY_ZERO, OUT_OF_RANGE = "22012", "22003"
EVENTS = """CREATE TABLE events WITH (autovacuum_enabled = off) AS
            SELECT v, v % 10 g, 'w' || v % 3 word FROM generate_series(1, 20000) v; ANALYZE events"""


def is_batched(db, query):
    return "HllBatch" in db.plan(query)


def ordinary(db, query):
    """The query's rows without the node, sorted."""
    db.execute("SET hll_ext.enable_batch = off")
    try:
        assert not is_batched(db, query)
        return sorted(db.rows(query), key=repr)
    finally:
        db.execute("RESET hll_ext.enable_batch")


def batched(db, query):
    """The query's rows, sorted. It must use the node, and agree with the ordinary plan."""
    assert is_batched(db, query)
    rows = sorted(db.rows(query), key=repr)
    assert rows == ordinary(db, query)
    return rows


def sqlstate(db, query):
    try:
        db.execute(query)
    except psycopg.Error as error:
        return error.sqlstate


def explained(db, query, options="ANALYZE, TIMING off"):
    """The top of the query's plan."""
    return db.value(f"EXPLAIN ({options}, FORMAT JSON) {query}")[0]["Plan"]


def nodes_in(plan):
    return [plan, *(node for child in plan.get("Plans", []) for node in nodes_in(child))]


def batch_nodes(plan):
    return [node for node in nodes_in(plan) if node.get("Custom Plan Provider") == "HllBatch"]


def analyzed(db, query):
    """The node as EXPLAIN ANALYZE describes it."""
    nodes = batch_nodes(explained(db, query))
    assert nodes, db.plan(query)
    return nodes[0]


def joined(db, query, *kinds):
    """As `batched`, and the query's joins must be native, and of these kinds."""
    rows, node = batched(db, query), analyzed(db, query)
    assert sorted(re.match(r"\w+", join)[0] for join in node.get("Native Joins", [])) == sorted(kinds)
    return rows


def same_error(db, query):
    """The SQLSTATE of the query's error, whose message must be the ordinary plan's."""
    assert is_batched(db, query)
    errors = []
    for setting in ["SET hll_ext.enable_batch = off", "RESET hll_ext.enable_batch"]:
        db.execute(setting)
        with pytest.raises(psycopg.Error) as raised:
            db.execute(query)
        errors.append((raised.value.sqlstate, raised.value.diag.message_primary))
    assert errors[0] == errors[1]
    return errors[0][0]


def serial_and_parallel(fixture):
    """Makes a fixture whose parameter is the SQL that forces the node, in each kind of plan."""
    return pytest.fixture(params=[FORCED, f"{FORCED}; {IN_WORKERS}"], ids=["serial", "parallel"])(fixture)

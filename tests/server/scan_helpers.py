"""What the batched scan's tests share."""

import psycopg

FORCED = "SET hll_ext.force_batch = on"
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

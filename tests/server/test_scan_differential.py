"""Generated queries give the same rows or the same error, with the batched scan forced and off.

SCAN_SEEDS=FIRST:END chooses the queries, for a longer run or to repeat one. With -s it prints what ran.
"""

import os
from collections import Counter

import psycopg
from scan_helpers import FORCED, batch_nodes, explained
from scan_queries import Query, set_all
from scan_shapes import EVIDENCE
from scan_tables import create_tables

SEEDS = range(*map(int, os.environ.get("SCAN_SEEDS", "0:1000").split(":")))
# Fewer queries than this may lack a shape by chance.
ENOUGH = 1000
# The ordinary plan gives the same with any of these, and is quickest so.
ORDINARY = {"hll_ext.enable_batch": "off", "max_parallel_workers_per_gather": 0, "work_mem": "64MB"}
SESSION = f"""LOAD 'hll_ext'; {FORCED}; SET min_parallel_table_scan_size = 0; SET parallel_tuple_cost = 0;
    SET min_parallel_index_scan_size = 0; SET parallel_setup_cost = 0; SET client_min_messages = error"""


def outcome(db, query, settings):
    """The query's digest or its error, and the statement that ran it."""
    db.execute(set_all(query.settings | settings))
    statement = query.prepare(db)
    try:
        return db.row(statement), statement
    except psycopg.DatabaseError as error:
        return error, statement


def is_same(found, expected):
    if isinstance(found, tuple) or isinstance(expected, tuple):
        return found == expected
    # Any other class of error is a fault, in the generator or in both plans.
    return found.sqlstate == expected.sqlstate and found.sqlstate[:2] in ("22", "0A", "42")


def nodes_that_ran(db, query, statement, found):
    # To run a query again costs time, so that is kept for those that may well have spilled.
    may_spill = isinstance(found, tuple) and found[0] > 300 and query.settings["work_mem"] == "64kB"
    try:
        return batch_nodes(explained(db, statement, "ANALYZE, TIMING off" if may_spill else "COSTS off"))
    except psycopg.DatabaseError:
        # Some errors are met while planning.
        if isinstance(found, tuple):
            raise
        return []


def report(query, found, expected):
    parameters = "".join(f"\n  ${number} = {value}" for number, value in enumerate(query.parameters, 1))
    return (
        f"seed {query.seed}: batched {found!r}, ordinary {expected!r}\n"
        f"{set_all(query.settings)};\n{query.text};{parameters}"
    )


def test_generated_queries(db):
    create_tables(db)
    db.execute(SESSION)
    version = db.info.server_version // 10000
    differences, asked, ran, seen = [], Counter(), Counter(), Counter()
    for seed in SEEDS:
        query = Query(seed, version)
        expected, _ = outcome(db, query, ORDINARY)
        found, statement = outcome(db, query, {"hll_ext.enable_batch": "on"})
        asked.update(query.shapes)
        if not is_same(found, expected) or (query.fault is None and not isinstance(found, tuple)):
            differences.append(report(query, found, expected))
            assert not db.broken, f"the backend was lost at {differences[-1]}"
        elif nodes := nodes_that_ran(db, query, statement, found):
            ran.update(shape for shape in query.shapes if any(map(EVIDENCE[shape], nodes)))
            result = "error" if not isinstance(found, tuple) else "rows" if found[0] else "no rows"
            seen.update(["batched", result] + ["spilled"] * any(node.get("Disk Usage") for node in nodes))
    shares = {shape: f"{ran[shape]} of {asked[shape]}" for shape in EVIDENCE}
    print(dict(seen), shares)
    assert not differences, f"{len(differences)} queries differ. The first:\n\n" + "\n\n".join(
        differences[:5]
    )

    if len(SEEDS) >= ENOUGH:
        assert seen["batched"] > 0.9 * len(SEEDS) and seen["rows"] > 0.65 * len(SEEDS)
        assert seen["error"] and seen["no rows"] and seen["spilled"]
        # The planner often turns a shape into another, such as a left join into an inner one.
        rare = {shape: share for shape, share in shares.items() if 5 * ran[shape] <= asked[shape]}
        assert rare.keys() == ({"date_bin"} if version < 14 else set()), rare

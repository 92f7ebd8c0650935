"""The differential test's queries on larger tables, with every choice left to the planner.

It lists each that the batched scan makes over 1.5 times slower. SCAN_SEEDS=FIRST:END chooses the queries.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, median

import psycopg
from measure import Result, backend_clock
from private_server import Server, Session
from scan_queries import Query, set_all
from scan_tables import create_tables

SEEDS = range(*map(int, os.environ.get("SCAN_SEEDS", "0:600").split(":")))
SCALE, LIMIT = 50, 1.5
# A query's other settings would steer the planner.
KEPT = ["timezone", "plan_cache_mode", "hll_ext.approximate_count_distinct"]


def run(db: Session, query: Query, is_batch_on: bool) -> tuple[float, object]:
    """Its time with planning, and its digest, or None if it took too long."""
    db.execute(f"SET hll_ext.enable_batch = {is_batch_on}")
    statement, clock = query.prepare(db), backend_clock(db)
    started, digest = clock(), None
    try:
        digest = db.row(statement)
    except psycopg.errors.QueryCanceled:
        print(f"seed {query.seed} timed out with the scan {'on' if is_batch_on else 'off'}", flush=True)
    return clock() - started, digest


def slowdown(db: Session, query: Query) -> float:
    """One round shows that most queries are far from the limit. The others get five."""
    ratios: list[float] = []
    while len(ratios) < 5 and (not ratios or median(ratios) > 1.2):
        (ours, found), (off, expected) = run(db, query, True), run(db, query, False)
        if found is None or expected is None:
            return ours / off
        if found != expected:
            raise SystemExit(f"the ordinary plan gives other rows for seed {query.seed}: {query.text}")
        ratios.append(ours / off)
    return median(ratios)


def generated(main: Session) -> Iterator[Result]:
    main.execute("CREATE DATABASE generated")
    with Server(Path(main.info.host)).connect("generated") as db:
        db.execute("CREATE EXTENSION hll_ext; LOAD 'hll_ext'; SET client_min_messages = error")
        create_tables(db, SCALE)
        db.execute("VACUUM")
        db.execute("SET statement_timeout = '5s'")
        queries = [Query(seed, db.info.server_version // 10000) for seed in SEEDS]
        queries = [query for query in queries if query.fault is None]
        ratios = []
        for query in queries:
            kept = set_all({name: query.settings[name] for name in KEPT})
            db.execute(f"{kept}; RESET hll_ext.enable_batch")
            if "HllBatch" not in (plan := db.plan(query.prepare(db), "COSTS")):
                continue
            ratios.append(slowdown(db, query))
            if ratios[-1] > LIMIT:
                print(f"seed {query.seed} is {ratios[-1]:.2f}× slower\n{kept};\n{query.text};")
                print(f"parameters: {query.parameters}\n{plan}\n", flush=True)
    chosen = f"the {len(ratios)} of {len(queries)} generated queries that get the node"
    yield Result(
        "generated", f"{chosen}: their geometric mean", 1 / geometric_mean(ratios), "faster than off"
    )
    slow = sum(ratio > LIMIT for ratio in ratios)
    yield Result("generated", f"the worst of them; {slow} over the limit", max(ratios), "the time off", LIMIT)


WORKLOADS = {"generated": generated}

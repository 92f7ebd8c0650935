"""The batched scan of one table against the ordinary plan: W1 to W4, W10, and W13 to W16."""

import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import psycopg
from measure import OURS, PEER, Result, backend_clock, checked, paired
from private_server import Session
from queries import counts, create, integers
from rivals import compared, drawn, over_off, over_postgresql_hll, settings, summed

CLICKS = 3_000_000


def scattered(db: Session, rows: int, groups: int) -> str:
    """A hash picks each row's group, so that groups vary in size and are met in no order."""
    table = f"grouped_{rows}_{groups}"
    create(db, table, f"SELECT abs(hashint8(v) % {groups}) g, v FROM generate_series(1, {rows}::bigint) v")
    return table


def unvacuumed(db: Session, table: str, query: str) -> str:
    db.execute(f"CREATE UNLOGGED TABLE IF NOT EXISTS {table} AS {query}")
    return table


def w1(db: Session) -> Iterator[Result]:
    queries = integers(db, 10**7)
    rounds = compared(db, queries, 10**7, answer=10**7)
    yield over_off("W1", "one synopsis of 10M `bigint`", rounds, 3.2)
    yield from over_postgresql_hll("W1p", "the same", rounds, 4)
    # So small a difference needs many rounds, which the ordinary plan would use up.
    forms = {"implicit": queries[OURS], OURS: queries[OURS].replace("(v)", "(v, 12, 6)")}
    trials = {
        name: checked(partial(db.value, query), 10**7, backend_clock(db)) for name, query in forms.items()
    }
    rounds = paired(trials, 10**7)
    ratio, seconds = rounds.ratio(OURS, "implicit"), rounds.seconds(OURS)
    yield Result("W1a", "the same, passing `p` and `bits`", ratio, "W1", 1.05, seconds=seconds)


def w1d(db: Session) -> Iterator[Result]:
    values = "SELECT v * 7919 % 5000000 v FROM generate_series(1, 5000000::bigint) v"
    queries = summed(counts("bigint"), unvacuumed(db, "unvacuumed", values))
    yield over_off("W1d", "one of 5M `bigint`, not vacuumed", compared(db, queries, 5_000_000, 5e6), 2.4)


def w1m(db: Session) -> Iterator[Result]:
    queries = integers(db, 10**7)
    ours = queries[OURS].replace("(v)", "(hll_murmur3(v))")
    rounds = compared(db, {OURS: ours, PEER: queries[PEER]}, 10**7, answer=10**7)
    yield from over_postgresql_hll("W1m", "W1 through `hll_murmur3`", rounds, 2)


def w2(db: Session) -> Iterator[Result]:
    create(db, "texts", 'SELECT md5(i::text) COLLATE "C" v FROM generate_series(1, 5000000) i')
    rounds = compared(db, summed(counts("text"), "texts"), 5_000_000, answer=5e6)
    yield over_off("W2", "one of 5M 32-byte `text`", rounds, 2.3)


def w3(db: Session) -> Iterator[Result]:
    queries = summed(counts("bigint"), f"{scattered(db, 5_000_000, 1000)} GROUP BY g")
    yield over_off("W3", "5M rows into 1,000 groups", compared(db, queries, 5_000_000, 5e6), 3.5)


def w3p(db: Session) -> Iterator[Result]:
    table = scattered(db, 5_000_000, 1000)
    db.execute(f"CREATE TABLE partitioned (LIKE {table}) PARTITION BY HASH (v)")
    for part in range(30):
        bounds = f"FOR VALUES WITH (MODULUS 30, REMAINDER {part})"
        db.execute(f"CREATE UNLOGGED TABLE part_{part} PARTITION OF partitioned {bounds}")
    db.execute(f"INSERT INTO partitioned TABLE {table}")
    db.execute("VACUUM (FREEZE, ANALYZE) partitioned")
    queries = summed(counts("bigint"), "partitioned GROUP BY g")
    yield over_off("W3p", "the same in 30 partitions", compared(db, queries, 5_000_000, 5e6), 3.5)


def w4(db: Session) -> Iterator[Result]:
    queries = summed(counts("bigint"), f"{scattered(db, 2_000_000, 200_000)} GROUP BY g")
    with settings(db, {"work_mem": "64MB"}):
        rounds = compared(db, queries, 2_000_000, answer=2e6)
    yield over_off("W4", "2M rows into 200,000 groups, `work_mem = 64MB`", rounds, 2)


def w10(db: Session) -> Iterator[Result]:
    queries = integers(db, 10**7)
    with settings(db, {"max_parallel_workers_per_gather": 1}):
        if "Workers Launched: 1" not in db.plan(queries[OURS], "ANALYZE, TIMING off"):
            raise SystemExit("W10 did not get a parallel plan")
        rounds = compared(db, queries, 10**7, answer=10**7, clock=time.perf_counter)
    yield over_off("W10", "W1 with one parallel worker", rounds, 2.8)


def clicks(db: Session, rows: int) -> str:
    """30 days in time order, with 50 campaigns, ten countries and a million users."""
    create(
        db,
        f"clicks_{rows}",
        f"""SELECT timestamptz '2026-01-01' + i * interval '30 days' / {rows} ts, h % 50 campaign,
                   (ARRAY['FR', 'US', 'DE', 'GB', 'ES', 'IT', 'JP', 'BR', 'IN',
                       'CA'])[1 + h / 50 % 10] country,
                   CASE WHEN h / 500 % 3 > 0 THEN 'https://example.com/' || h % 9973 END url,
                   (h / 1500 % 4)::smallint device, h % 97 = 0 converted, (h % 991)::bigint AS cost,
                   abs(hashint8(-i - 1) % 1000000)::bigint user_id
            FROM (SELECT i, hashint8(i) & 2147483647 h FROM generate_series(0,
                {rows - 1}::bigint) i) hashed""",
    )
    return f"clicks_{rows}"


def users(also: str = "") -> dict[str, str]:
    calls = counts("bigint")
    return {name: also + calls[name].replace("(v)", "(user_id)") for name in (OURS, PEER)}


def w13(db: Session) -> Iterator[Result]:
    source = f"{clicks(db, CLICKS)} WHERE ts >= '2026-01-08' AND ts < '2026-01-22' AND country = 'FR'"
    answer = db.value(f"SELECT count(DISTINCT user_id) FROM {source}")
    rounds = compared(db, summed(users(), source), CLICKS, answer)
    yield over_off("W13", "3M clicks, filtered by two weeks and a country", rounds, 2.2)


def daily(db: Session, rows: int, day: str) -> tuple[dict[str, str], float]:
    """Queries that use all three aggregates, so that the planner drops none, and their answer."""
    source = f"{clicks(db, rows)} GROUP BY {day}, campaign"
    answer = drawn(rows, 1500, 10**6)
    return summed(users("0 * count(*) * sum(cost) + "), source), answer


def w14(db: Session) -> Iterator[Result]:
    queries, answer = daily(db, CLICKS, "ts::date")
    description = "the clicks by `ts::date` and campaign, with `count` and `sum`"
    yield over_off("W14", description, compared(db, queries, CLICKS, answer), 3.2)


def w14t(db: Session) -> Iterator[Result]:
    queries, answer = daily(db, CLICKS, "date_trunc('day', ts)")
    yield over_off("W14t", "the same by `date_trunc`", compared(db, queries, CLICKS, answer), 3.2)


def w15(db: Session) -> Iterator[Result]:
    fives = """FROM generate_series(0, 999999::bigint) i,
               LATERAL (SELECT {} FROM generate_series(5 * i, 5 * i + 4) v) five"""
    for table, call in [
        ("fives", "hll_create_synopsis(v) s"),
        ("fives_peer", "hll_add_agg(hll_hash_bigint(v), 12, 5) peer"),
    ]:
        create(db, table, f"SELECT abs(hashint8(i) % 1000) g, five.* {fives.format(call)}")
    queries = summed({OURS: "hll_distinct_count(s)"}, "fives GROUP BY g")
    queries |= summed({PEER: "hll_cardinality(hll_union_agg(peer))"}, "fives_peer GROUP BY g")
    yield over_off(
        "W15", "1M stored synopses of five values into 1,000 groups", compared(db, queries, 10**6, 5e6), 2.5
    )


# Without statistics the planner expects 200 groups.
UNWINNABLE = {
    "W16": ("W4 at the default `work_mem`", "g", True),
    "W16w": ("the same, with a wrong estimate", "g", False),
    "W16o": ("one row a group", "v", True),
    "W16ow": ("the same, with a wrong estimate", "v", False),
}


def w16(name: str, db: Session) -> Iterator[Result]:
    description, key, is_analyzed = UNWINNABLE[name]
    table = scattered(db, 2_000_000, 200_000)
    table = table if is_analyzed else unvacuumed(db, "unanalyzed", f"TABLE {table}")
    queries = summed({OURS: counts("bigint")[OURS]}, f"{table} GROUP BY {key}")
    yield over_off(name, description, compared(db, queries, 2_000_000, 2e6, must_batch=False), 0.9)


def w16s(db: Session) -> Iterator[Result]:
    ours = counts("bigint")
    unvacuumed(db, "twenty", "SELECT generate_series(1, 20::bigint) v")
    db.execute(f"""CREATE OR REPLACE FUNCTION count_twenty() RETURNS bigint LANGUAGE plpgsql AS $$
                   DECLARE n bigint; BEGIN
                       FOR i IN 1..2000 LOOP EXECUTE 'SELECT {ours[OURS]} FROM twenty' INTO n; END LOOP;
                       RETURN n;
                   END $$""")
    rounds = compared(db, {OURS: "SELECT count_twenty()"}, 2000, answer=20, must_batch=False)
    yield over_off("W16s", "a query of 20 rows, with its planning", rounds, 0.9)


def cancel(db: Session) -> Iterator[Result]:
    query = summed({OURS: counts("bigint")[OURS]}, f"{scattered(db, 5_000_000, 1000)} GROUP BY v")[OURS]

    def delay(after: float) -> float:
        asked = []

        def ask() -> None:
            asked.append(time.perf_counter())
            db.cancel()

        threading.Timer(after, ask).start()
        with suppress(psycopg.errors.QueryCanceled):
            db.execute(query)
            raise SystemExit("the query ended before it could be cancelled")
        return time.perf_counter() - asked[0]

    with settings(db, {"hll_ext.force_batch": "on", "work_mem": "1GB"}):
        worst = max(delay(after / 20) for after in range(1, 9))
    description = "stopping a scan of 5M groups, `work_mem = 1GB`, worst of 8"
    yield Result("scan-cancel", description, worst / 0.1, "the limit of 100 ms", 1, seconds={OURS: worst})


WORKLOADS = {
    "W1": w1, "W1d": w1d, "W1m": w1m, "W2": w2, "W3": w3, "W3p": w3p, "W4": w4, "W10": w10, "W13": w13,
    "W14": w14, "W14t": w14t, "W15": w15, **{name: partial(w16, name) for name in UNWINNABLE}, "W16s": w16s,
    "scan-cancel": cancel,
}  # fmt: skip

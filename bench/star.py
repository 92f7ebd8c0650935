"""Dashboard queries over clicks and the small tables around them: W25 to W37."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from statistics import geometric_mean

from measure import EFFORT, OURS, PEER, Result, Rounds
from private_server import Session
from queries import create
from rivals import both_ways, compared, over_off

CLICKS, USERS, WIDE_ROWS = 2_000_000, 200_000, 500_000
COUNTRIES = "ARRAY['FR', 'US', 'DE', 'GB', 'ES', 'IT', 'JP', 'BR', 'IN', 'CA']"
SIDES = {
    "campaigns": """SELECT id, 'advertiser ' || id % 20 advertiser, id % 3 > 0 is_paid
                    FROM generate_series(0, 199) id""",
    "countries": f"""SELECT code, (ARRAY['Europe', 'Americas', 'Asia'])[region] region
                     FROM unnest({COUNTRIES}, ARRAY[1, 2, 1, 1, 1, 1, 3, 2, 3, 2]) listed(code, region)""",
    "users": f"""SELECT id, (ARRAY['free', 'basic', 'team', 'business'])[1 + id % 4] plan
                 FROM generate_series(0, {USERS - 1}::bigint) id""",
}
WEEK = "ts >= '2026-01-08' AND ts < '2026-01-15'"
BY_ADVERTISER = "FROM clicks JOIN campaigns ON campaigns.id = campaign"


@dataclass(frozen=True)
class Workload:
    description: str
    query: str
    target: float
    counted: str = "user_id"
    index: str = "btree"


QUERIES = {
    "W25": Workload(
        "by `ts::date` and campaign: 6,000 groups",
        "SELECT sum(n), count(*) FROM (SELECT {count} n FROM clicks GROUP BY ts::date, campaign) days",
        4,
    ),
    "W26": Workload(
        "joined to campaigns, by advertiser", f"SELECT {{count}}, advertiser {BY_ADVERTISER} GROUP BY 2", 4
    ),
    "W27": Workload(
        "and left-joined to countries, by advertiser and region",
        f"""SELECT {{count}}, advertiser, region {BY_ADVERTISER} LEFT JOIN countries ON code = country
            GROUP BY 2, 3""",
        3.5,
    ),
    "W28": Workload(
        "joined to 200,000 users, by plan",
        "SELECT {count}, plan FROM clicks JOIN users ON users.id = user_id GROUP BY 2",
        2,
    ),
    "W29": Workload(
        "`campaign IN (SELECT … WHERE is_paid)`, by country",
        """SELECT {count}, country FROM clicks WHERE campaign IN (SELECT id FROM campaigns WHERE is_paid)
           GROUP BY 2""",
        3,
    ),
    "W30": Workload(
        "`ROLLUP (country, device)`",
        "SELECT {count}, country, device FROM clicks GROUP BY ROLLUP (country, device)",
        3.5,
    ),
    "W30c": Workload(
        "`CUBE (country, device, converted)`",
        "SELECT {count}, country, device, converted FROM clicks GROUP BY CUBE (country, device, converted)",
        9,
    ),
    "W31": Workload("one week, through the index", f"SELECT {{count}} FROM clicks WHERE {WEEK}", 2),
    "W31b": Workload("one week, through BRIN", f"SELECT {{count}} FROM clicks WHERE {WEEK}", 2, index="brin"),
    "W32": Workload(
        "`CASE` in the value and in a `sum`, by country",
        "SELECT {count}, country, sum(CASE WHEN converted THEN cost ELSE 0 END) FROM clicks GROUP BY 2",
        2.5,
        counted="CASE WHEN device < 2 THEN user_id END",
    ),
    "W33": Workload(
        "three conditions joined by `OR`",
        "SELECT {count} FROM clicks WHERE country = 'FR' OR device = 2 OR converted",
        2.5,
    ),
    "W34": Workload(
        "with `sum` and `max` of a float, by campaign",
        "SELECT {count}, campaign, sum(revenue), max(revenue) FROM clicks GROUP BY 2",
        3,
    ),
    "W35": Workload(
        "by `(ts AT TIME ZONE 'Europe/Paris')::date`",
        "SELECT {count}, (ts AT TIME ZONE 'Europe/Paris')::date FROM clicks GROUP BY 2",
        4.5,
    ),
    "W35b": Workload(
        "by `date_bin` of six hours",
        "SELECT {count}, date_bin('6 hours', ts, '2026-01-01') FROM clicks GROUP BY 2",
        4.5,
    ),
    "W36": Workload(
        "over a `UNION ALL` of two filtered scans, by country",
        """SELECT {count}, country FROM (SELECT country, user_id FROM clicks WHERE device = 0
               UNION ALL SELECT country, user_id FROM clicks WHERE cost > 700) either GROUP BY 2""",
        2.2,
    ),
}


def clicks(db: Session, rows: int) -> str:
    create(
        db,
        f"star_{rows}",
        f"""SELECT timestamptz '2026-01-01' + i * interval '30 days' / {rows} ts, h % 200 campaign,
                   ({COUNTRIES})[1 + h / 200 % 10] country,
                   CASE WHEN h / 2000 % 3 > 0 THEN 'https://example.com/' || h % 9973 END url,
                   (h / 6000 % 4)::smallint device, h % 97 = 0 converted, (h % 991)::bigint AS cost,
                   h % 1009 / 100::float8 revenue, abs(hashint8(-i - 1) % {USERS})::bigint user_id
            FROM (SELECT i, hashint8(i) & 2147483647 h FROM generate_series(0, {rows - 1}::bigint) i
                  OFFSET 0) hashed""",
    )
    return f"star_{rows}"


def queries_of(db: Session, name: str, rows: int) -> dict[str, str]:
    """Makes the tables that a workload reads."""
    workload = QUERIES[name]
    for side, contents in SIDES.items():
        if f" {side} " in workload.query and db.value("SELECT to_regclass(%s)", side) is None:
            create(db, side, contents)
            db.execute(f"ALTER TABLE {side} ADD PRIMARY KEY ({'code' if side == 'countries' else 'id'})")
    return both_ways(workload.query.replace("clicks", clicks(db, rows)), workload.counted, "bigint")


@cache
def rounds_of(db: Session, name: str) -> Rounds:
    queries, table, index = queries_of(db, name, CLICKS), clicks(db, CLICKS), QUERIES[name].index
    db.execute(f"DROP INDEX IF EXISTS star_{'btree' if index == 'brin' else 'brin'}")
    db.execute(f"CREATE INDEX IF NOT EXISTS star_{index} ON {table} USING {index} (ts)")
    if WEEK in queries[OURS] and f"star_{index}" not in db.plan(queries[OURS]):
        raise SystemExit(f"{name} did not use its index")
    return compared(db, queries, CLICKS)


def measured(name: str, db: Session) -> Iterator[Result]:
    yield over_off(name, QUERIES[name].description, rounds_of(db, name), QUERIES[name].target)


def together(db: Session) -> Iterator[Result]:
    if EFFORT.is_quick:
        return
    # The two queries of W30, W31 and W35 count as one.
    mean = geometric_mean(
        geometric_mean(rounds_of(db, name).ratio(PEER, OURS) for name in QUERIES if name[:3] == f"W{number}")
        for number in range(25, 37)
    )
    yield Result("W25-36", "their geometric mean", mean, f"faster than {PEER}", at_least=4)


def w37(db: Session) -> Iterator[Result]:
    kinds = ["(h % {})::int", "(h % {})::bigint", "(h % {})::smallint", "'t' || h % {}", "h % {} = 0"]
    columns = {number: kinds[number % 5].format(number) for number in range(2, 101)} | {90: "h / 40 % 5"}
    listed = ", ".join(f"{value} c{number}" for number, value in columns.items())
    hashed = f"SELECT i, hashint8(i) & 2147483647 h FROM generate_series(1, {WIDE_ROWS}::bigint) i OFFSET 0"
    create(db, "hundred", f"SELECT i % {USERS} user_id, {listed} FROM ({hashed}) hashed")
    queries = both_ways("SELECT {count}, c40, c90 FROM hundred GROUP BY 2, 3", "user_id", "bigint")
    description = "500,000 rows of 100 columns, by the 40th and 90th"
    yield over_off("W37", description, compared(db, queries, WIDE_ROWS), 2)


WORKLOADS = {**{name: partial(measured, name) for name in QUERIES}, "W25-36": together, "W37": w37}

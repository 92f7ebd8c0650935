"""The planner chooses the node for each kind of source, join, grouping, expression and aggregate."""

from dataclasses import dataclass, field

import pytest
from scan_helpers import IN_WORKERS, H, analyzed, batched, explained, nodes_in

# Revenues are quarters, so that their sums are exact in any order.
TABLES = f"""
    CREATE TABLE clicks AS SELECT timestamptz '2026-01-01' + i * interval '1 min' ts, i % 200 campaign,
        (ARRAY['FR', 'US', 'DE', 'JP', NULL])[1 + i / 7 % 5] country, (i / 3 % 4)::smallint device,
        i % 97 = 0 converted, i % 991::bigint AS cost, i % 101 / 4::float8 revenue, i % 4999 user_id
    FROM generate_series(1, 30000) i;
    CREATE INDEX ON clicks (ts);
    CREATE INDEX ON clicks (cost, user_id);
    CREATE TABLE campaigns AS
        SELECT id, 'advertiser ' || id % 20 advertiser, id % 3 > 0 is_paid FROM generate_series(0, 189) id;
    CREATE TABLE countries AS
        SELECT * FROM (VALUES ('FR', 'Europe'), ('DE', 'Europe'), ('US', 'Americas')) listed(code, region);
    CREATE TABLE parted (LIKE clicks) PARTITION BY LIST (device);
    CREATE TABLE phones PARTITION OF parted FOR VALUES IN (0, 1);
    CREATE TABLE others PARTITION OF parted DEFAULT;
    INSERT INTO parted TABLE clicks;
    CREATE TABLE wide AS
        SELECT {", ".join(f"campaign % {n} c{n}" for n in range(1, 100))}, user_id FROM clicks;
    ANALYZE clicks, campaigns, countries, parted, wide"""
FALLBACKS = ["Other Plans", "Other Filters", "Other Expressions", "Other Aggregates"]


@dataclass
class Case:
    rest: str
    """The query after its count of users."""
    shows: dict = field(default_factory=dict)
    """How an item of each of these lists in EXPLAIN starts. No other fallback may be there."""
    without: str = ""
    """Scans that are switched off, so that the one below the node is known."""
    since: int = 13
    must_be_parallel: bool = True


def by(key, **options):
    return Case(f", {key} FROM clicks GROUP BY 2", **options)


def where(condition, **options):
    return Case(f"FROM clicks WHERE {condition}", {"Native Filters": ""} | options)


def beside(aggregates, **shows):
    return Case(f", device, {aggregates} FROM clicks GROUP BY 2", shows)


CAMPAIGNS = "FROM clicks JOIN campaigns ON id = campaign"
PAID = "SELECT FROM campaigns WHERE id = campaign AND is_paid"
CASES = {
    "sequential scan": Case("FROM clicks", {"Native Scans": "Seq Scan"}, "indexscan bitmapscan"),
    "index scan": Case(
        "FROM clicks WHERE ts > '2026-01-05'", {"Native Scans": "Index Scan"}, "seqscan bitmapscan"
    ),
    "bitmap scan": Case(
        "FROM clicks WHERE ts > '2026-01-05'", {"Native Scans": "Bitmap"}, "seqscan indexscan"
    ),
    "partitions": Case(", country FROM parted GROUP BY 2", {"Native Scans": "Seq Scan"}),
    "union all": Case(
        "FROM (SELECT * FROM clicks WHERE device > 0 UNION ALL SELECT * FROM phones WHERE cost > 9) either",
        {"Native Scans": "Seq Scan"},
    ),
    "100 columns": Case(", c4, c90 FROM wide WHERE c70 > 3 GROUP BY 2, 3", {"Native Filters": ""}),
    "index only scan": Case(
        ", cost % 5 FROM clicks WHERE cost > 9 GROUP BY 2",
        {"Other Plans": "Index Only Scan"},
        "seqscan bitmapscan",
    ),
    "function scan": Case(
        ", user_id % 9 FROM generate_series(1, 30000) user_id GROUP BY 2",
        {"Other Plans": "Function Scan"},
        must_be_parallel=False,
    ),
    "inner join": Case(f", advertiser {CAMPAIGNS} GROUP BY 2", {"Native Joins": "Inner"}),
    "left join": Case(
        ", region FROM clicks LEFT JOIN countries ON code = country GROUP BY 2", {"Native Joins": "Left"}
    ),
    # PostgreSQL may run this one as an inner join to the distinct keys.
    "semi join": Case(f", country FROM clicks WHERE EXISTS ({PAID}) GROUP BY 2", {"Native Joins": ""}),
    "anti join": Case(
        f", country FROM clicks WHERE NOT EXISTS ({PAID}) GROUP BY 2", {"Native Joins": "Anti"}
    ),
    "chain of joins": Case(
        f""", advertiser, region, device, sum(id + cost), count(*) FILTER (WHERE is_paid) {CAMPAIGNS}
            LEFT JOIN countries ON code = country WHERE id > 5 AND device < 3 GROUP BY 2, 3, 4""",
        {"Native Joins": "Left"},
    ),
    "other join": Case(
        ", region FROM clicks JOIN countries ON code < country GROUP BY 2",
        {"Other Plans": "Nested Loop"},
        must_be_parallel=False,
    ),
    "rollup": Case(", country, device FROM clicks GROUP BY ROLLUP (2, 3)", {"Grouping Sets": 3}),
    "cube": Case(", country, device, converted FROM clicks GROUP BY CUBE (2, 3, 4)", {"Grouping Sets": 8}),
    "grouping sets": Case(
        f", advertiser, device, GROUPING(device, advertiser) {CAMPAIGNS} GROUP BY GROUPING SETS (2, 3)",
        {"Grouping Sets": 2, "Native Joins": "Inner"},
    ),
    "days of 200 campaigns": Case(
        ", ts::date, campaign FROM clicks GROUP BY 2, 3", {"Group Key": ""}, must_be_parallel=False
    ),
    "unknown groups": by("upper(country)"),
    "or": where("country = 'FR' OR device = 2 OR converted"),
    "not": where("NOT (converted AND cost > 5)"),
    "subquery": where("campaign > (SELECT min(id) FROM campaigns WHERE is_paid)"),
    "case": by("CASE WHEN converted THEN 'sale' WHEN cost > 500 THEN country ELSE 'other' END"),
    "coalesce": by("coalesce(country, 'unknown')"),
    "nullif": by("nullif(device, 0)"),
    "integer arithmetic": by("(cost * 2 + campaign - device) / 100 % 7"),
    "float arithmetic": beside("sum(-revenue * 2 + revenue / 4 - 1)"),
    "casts": by("cost::smallint / 100 + device::bigint + cost::int % 2"),
    "time zone": by("(ts AT TIME ZONE 'Europe/Paris')::date"),
    "date_bin": by("date_bin('6 hours', ts, '2026-01-01')", since=14),
    "extract": by("extract(hour FROM ts)"),
    "date_trunc in a zone": by("date_trunc('day', ts, 'Asia/Kathmandu')"),
    "other expression": by("(ARRAY[device, 7])[1]", shows={"Other Expressions": ""}),
    "other filter": Case("FROM clicks WHERE ARRAY[device] <> '{1}'", {"Other Filters": ""}),
    "counts": beside("count(*), count(country)"),
    "integers": beside("sum(cost), avg(cost), min(cost), max(campaign), sum(campaign), avg(device)"),
    "floats": beside("sum(revenue), avg(revenue), min(revenue), max(revenue), max(revenue::float4)"),
    "booleans": beside("bool_and(cost > 0), bool_or(converted)"),
    "other aggregates": beside(
        "bit_or(cost), stddev(cost), regr_count(cost, revenue), sum(ts - '2026-01-01')",
        **{"Other Aggregates": ""},
    ),
}


@pytest.fixture(scope="module")
def star(server):
    with server.connect() as admin:
        admin.execute("CREATE DATABASE star")
        with server.connect("star") as db:
            db.execute(f"LOAD 'hll_ext'; {TABLES}")
            yield db
        admin.execute("DROP DATABASE star WITH (FORCE)")


@pytest.mark.parametrize("mode", ["serial", "parallel", "approximated"])
@pytest.mark.parametrize("name", CASES)
def test_the_planner_chooses_the_node(star, name, mode):
    case = CASES[name]
    if star.info.server_version < case.since * 10000:
        pytest.skip(f"this needs PostgreSQL {case.since}")
    settings = {"parallel": IN_WORKERS, "approximated": "SET hll_ext.approximate_count_distinct = 12"}
    star.execute(f"RESET ALL; {settings.get(mode, '')}")
    for scan in case.without.split():
        star.execute(f"SET enable_{scan} = off")
    query = f"SELECT {'count(DISTINCT user_id)' if mode == 'approximated' else f'{H}(user_id)'} {case.rest}"
    assert sum(row[0] for row in batched(star, query)) > 3000

    node = analyzed(star, query)
    for listed, start in case.shows.items():
        assert node[listed] == start or any(item.startswith(start) for item in node[listed])
    assert not [listed for listed in FALLBACKS if listed in node and listed not in case.shows]
    top = [
        node.get("Custom Plan Provider", node["Node Type"])
        for node in nodes_in(explained(star, query, "COSTS"))
    ]
    if mode == "parallel" and case.must_be_parallel:
        assert node["Parallel Aware"] and top[0] == "HllFinalize" and "Gather" in top
    elif mode != "parallel":
        assert top[0] == "HllBatch"

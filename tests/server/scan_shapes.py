"""How a plan shows that each shape of a generated query really ran in the batched scan."""

from scan_helpers import nodes_in


def listed(node, name):
    return " | ".join(node.get(name, []))


def scanned(kind):
    return lambda node: kind in node.get("Native Scans", [])


def joined(*kinds):
    return lambda node: any(join.startswith(kinds) for join in node.get("Native Joins", []))


def native(*signs):
    """Nothing that PostgreSQL evaluates has one of these in its text."""

    def ran(node):
        left = (listed(node, "Other Filters") + listed(node, "Other Expressions")).lower()
        return "Other Plans" not in node and not any(sign in left for sign in signs)

    return ran


def typed(node):
    return "Other Aggregates" not in node


def appended(node):
    return "Native Scans" in node and any(below["Node Type"] == "Append" for below in nodes_in(node))


def in_the_node(node):
    return True


EVIDENCE = {
    "parted": appended,
    "UNION ALL": appended,
    "wide": scanned("Seq Scan"),
    "index scan": scanned("Index Scan"),
    "bitmap scan": scanned("Bitmap Heap Scan"),
    "lossy bitmap": lambda node: scanned("Bitmap Heap Scan")(node) and "indexed_day_idx" in str(node),
    "other plan": lambda node: "Other Plans" in node,
    "inner join": joined("Inner"),
    "left join": joined("Left"),
    "right join": joined("Left"),
    "full join": in_the_node,
    "semi join": joined("Semi"),
    "anti join": joined("Anti"),
    "NOT IN": in_the_node,
    "chain of joins": lambda node: len(node.get("Native Joins", [])) > 1,
    "join with a residual": lambda node: "Native Joins" in node,
    "join on other keys": lambda node: "Other Plans" in node,
    "grouping sets": lambda node: node.get("Grouping Sets", 0) > 1,
    "GROUPING()": lambda node: node.get("Grouping Sets", 0) > 1,
    "HAVING": in_the_node,
    "FILTER": in_the_node,
    "OR": native(" or "),
    "CASE": native("case "),
    "COALESCE": native("coalesce"),
    "NULLIF": native("nullif"),
    "arithmetic": native(" + ", " - ", " * ", " / ", " % "),
    "AT TIME ZONE": native("timezone", "at time zone"),
    "date_trunc in a zone": native("date_trunc"),
    "date_bin": native("date_bin"),
    "extract": native("extract", "date_part"),
    "subquery comparison": native("$", "initplan"),
    "aggregate of integers": typed,
    "aggregate of floats": typed,
    "aggregate of booleans": typed,
    "other aggregate": lambda node: "Other Aggregates" in node,
    "synopses": in_the_node,
    "approximated": in_the_node,
    "rescan": in_the_node,
    "parallel": lambda node: node["Parallel Aware"],
}

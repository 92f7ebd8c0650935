"""Results as lines, as the docs' data file, and as the table and the plot that are drawn from it."""

import csv
import re

from matplotlib.figure import Figure
from measure import EXACT, FLOOR, OFF, OURS, PEER, Result
from private_server import ROOT

DATA, PAGE, PLOT = (
    ROOT / "docs" / name for name in ["data/performance.tsv", "performance.md", "plots/speed.svg"]
)
UNITS = {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
TABLE = re.compile("(?<=<!-- measured -->\n).*(?=<!-- /measured -->)", re.S)
# The results that the page shows, in words that stand alone.
CHOSEN = {
    "W1p": "one synopsis of 10M `bigint`",
    "W25-36": "twelve dashboard queries on a star of 2M clicks, geometric mean",
    "F1-12p": "twelve dashboard queries on real flights, geometric mean",
    "W17": "`count(DISTINCT v)` of 10M rows, approximated",
    "W18": "the union of 20,000 stored synopses, in the compact form",
    "W6": "a 30-day sliding count",
    "W43": "users by country, from a rollup",
    "W40": "inserting 200,000 rows under a rollup",
    "W41": "inserting one row under a rollup",
    "W8": "`hll_bulk_build` of 50M `bigint`, on one thread",
    "W22": "10M rows into 1,000 groups, from Python",
    "W23": "the same from Parquet, with `hll build`",
}
Row = dict[str, str]


def duration(seconds: float) -> str:
    unit, scale = next((unit, scale) for unit, scale in UNITS.items() if seconds >= scale or unit == "ns")
    return f"{seconds / scale:.{2 if seconds < 10 * scale else 1 if seconds < 100 * scale else 0}f} {unit}"


def seconds_in(cell: str) -> float:
    number, unit = cell.split()
    return float(number) * UNITS[unit]


def cells(result: Result) -> Row:
    times = {name: duration(seconds) for name, seconds in result.seconds.items()}
    least, most = result.at_least, result.at_most
    return {
        "name": result.name,
        "description": result.description,
        OURS: times.get(OURS, ""),
        PEER: times.get(PEER, ""),
        "beside": ", ".join(f"{name} {times[name]}" for name in (OFF, FLOOR, EXACT) if name in times),
        "ratio": f"{result.ratio:.2f}× {result.against}{'' if result.is_met else ', missed'}",
        "target": f"≤ {most:g}×" if most else f"≥ {least:g}×" if least else "",
    }


def line(result: Result) -> str:
    return " | ".join(cells(result).values())


def record(workload: str, results: list[Result], order: list[str]) -> None:
    """Replaces a workload's rows in the data file, which keeps this order of workloads."""
    with DATA.open(newline="") as file:
        rows = [row for row in csv.DictReader(file, dialect="excel-tab") if row["workload"] != workload]
    rows += [{"workload": workload} | cells(result) for result in results]
    rows.sort(key=lambda row: order.index(row["workload"]))
    with DATA.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), dialect="excel-tab", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    PAGE.write_text(TABLE.sub(lambda _: table(rows), PAGE.read_text()))
    plot(rows)


def table(rows: list[Row]) -> str:
    ratios = {row["name"]: row["ratio"] for row in rows}
    lines = [f"| {name} | {words} | {ratios[name]} |\n" for name, words in CHOSEN.items() if name in ratios]
    return "".join(["| | workload | hll_ext |\n|---|---|---|\n", *lines])


def plot(rows: list[Row]) -> None:
    # A row that says "the same" makes no sense as a label.
    rows = [row for row in rows if row[OURS] and row[PEER] and not row["description"].startswith("the same")]
    if not rows:
        return
    figure = Figure(figsize=(9, 1 + 0.27 * len(rows)), layout="constrained")
    figure.suptitle("How many times faster hll_ext is than postgresql-hll")
    axes = figure.add_subplot(xscale="log")
    labels = [f"{row['name']}: {row['description'].replace('`', '')}" for row in rows]
    ratios = [seconds_in(row[PEER]) / seconds_in(row[OURS]) for row in rows]
    bars = axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, color="#0072b2")
    axes.bar_label(bars, [f"{ratio:.1f}×" for ratio in ratios], padding=3)
    axes.set_xticks([1, 3, 10, 30, 100], ["1×", "3×", "10×", "30×", "100×"])
    axes.set_xlim(min(1, *ratios), 3 * max(ratios))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PLOT, metadata={"Date": None})

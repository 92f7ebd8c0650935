"""Results as a Markdown table and as a plot."""

import re
from pathlib import Path

from matplotlib.figure import Figure
from measure import EXACT, FLOOR, OURS, PEER, Result

COLUMNS = [FLOOR, OURS, PEER, EXACT]
HEADING = f"| | workload | {' | '.join(COLUMNS)} | hll_ext's ratio | target |\n{'|---' * 8}|"


def duration(seconds: float) -> str:
    unit, scale = next(
        pair
        for pair in [("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)]
        if seconds >= pair[1] or pair[0] == "ns"
    )
    return f"{seconds / scale:.{2 if seconds < 10 * scale else 1 if seconds < 100 * scale else 0}f} {unit}"


def row(result: Result) -> str:
    times = [duration(result.seconds[name]) if name in result.seconds else "" for name in COLUMNS]
    target = (
        f"≤ {result.at_most:g}×" if result.at_most else f"≥ {result.at_least:g}×" if result.at_least else ""
    )
    verdict = "" if result.is_met else ", **missed**"
    cells = [
        result.name,
        result.description,
        *times,
        f"{result.ratio:.2f}× {result.against}",
        target + verdict,
    ]
    return f"| {' | '.join(cells)} |"


def update(page: Path, results: list[Result]) -> None:
    table = "\n".join(["<!-- measured -->", HEADING, *map(row, results), "<!-- /measured -->"])
    page.write_text(
        re.sub("<!-- measured -->.*<!-- /measured -->", lambda _: table, page.read_text(), flags=re.S)
    )
    plot([result for result in results if PEER in result.seconds], page.parent / "plots/speed.svg")


def plot(results: list[Result], path: Path) -> None:
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    figure.suptitle("How many times faster hll_ext is than postgresql-hll")
    axes = figure.add_subplot(xscale="log")
    labels = [f"{result.name}: {result.description.replace('`', '')}" for result in results]
    ratios = [result.seconds[PEER] / result.seconds[OURS] for result in results]
    bars = axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, color="#0072b2")
    axes.bar_label(bars, [f"{ratio:.1f}×" for ratio in ratios], padding=3)
    axes.set_xticks([1, 3, 10, 30, 100], ["1×", "3×", "10×", "30×", "100×"])
    axes.set_xlim(min(1, *ratios), 2 * max(ratios))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, metadata={"Date": None})

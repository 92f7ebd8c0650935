"""Times the workloads of docs/performance.md, and prints each beside its target."""

import argparse
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import bulk
import costs
import dashboards
import dataframes
import flights
import forms
import generated
import gpu_feed
import growth
import parquet_files
import queries
import report
import rollups
import scan
import scan_faults
import star
import storage
import windows
from measure import EFFORT, Result
from private_server import Session, private_server

WORKLOADS: dict[str, Callable[[Session], Iterator[Result]]] = {
    name: workload
    for module in (
        scan,
        star,
        flights,
        scan_faults,
        generated,
        growth,
        queries,
        forms,
        storage,
        rollups,
        windows,
        dashboards,
        costs,
        bulk,
        gpu_feed,
        dataframes,
        parquet_files,
    )
    for name, workload in module.WORKLOADS.items()
}
TOPICS = {
    "Build synopses from rows": [
        "W1", "W1d", "W1m", "W2", "W3", "W3p", "W4", "W10", "W13", "W14", "W14t", "W17", "scan-cancel",
    ],
    "Query a star of 2M clicks": list(star.WORKLOADS),
    "Query real flights": list(flights.WORKLOADS),
    "Where the batched scan can't win": [*scan.UNWINNABLE, "W16s", *scan_faults.SLOW_WORKLOADS, "generated"],
    "Keep groups within memory": list(scan_faults.MEMORY_WORKLOADS),
    "Store and roll up synopses": ["W5", "W18", "W15", "W7", "W19", "in-row", "import"],
    "Keep a rollup current": list(rollups.WORKLOADS),
    "Slide a window": ["W6", "W6m", "W6s", "W6c"],
    "Compare sets": ["W20", "costs"],
    "Build from arrays": ["W8", "W11", "W24"],
    "Work outside the database": ["W12", "W21", "W22", "W23"],
    "Grow tenfold": list(growth.WORKLOADS),
}  # fmt: skip
SETS = {
    "rows": TOPICS["Build synopses from rows"],
    "star": list(star.WORKLOADS),
    "flights": list(flights.WORKLOADS),
    "W38": list(scan_faults.SLOW_WORKLOADS),
    "memory": list(scan_faults.MEMORY_WORKLOADS),
    "scaling": list(growth.WORKLOADS),
    "all": [name for name in WORKLOADS if name != "generated"],
}
MEASURED_WITH = {"W1p": "W1", "W1a": "W1", "W17o": "W17", "W5p": "W5", "W6y": "W6", "W9": "W8"}
SETTINGS = [
    "jit=off",
    "max_parallel_workers_per_gather=0",
    "work_mem=64MB",
    "shared_buffers=6GB",
    "autovacuum=off",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    choices = f"any of {', '.join(WORKLOADS)}, or of the sets {', '.join(SETS)}"
    parser.add_argument("names", nargs="*", default=["all"], metavar="WORKLOAD", help=choices)
    parser.add_argument("--no-avx512", action="store_true", help="measure as on a processor with only AVX2")
    use = parser.add_mutually_exclusive_group()
    use.add_argument(
        "--page", type=Path, help="a Markdown page in whose table to update the rows that are run"
    )
    use.add_argument("--quick", action="store_true", help="for tuning: three rounds, and no slow rivals")
    arguments = parser.parse_args()
    EFFORT.is_quick = arguments.quick
    names = [name.replace("×", "x") for name in arguments.names]
    wanted = {each for name in names for each in SETS.get(name, [MEASURED_WITH.get(name, name)])}
    if unknown := wanted - WORKLOADS.keys():
        parser.error(f"there is no workload {min(unknown)}")
    if arguments.no_avx512:
        os.environ |= {"HLL_EXT_NO_AVX512": "1", "SERVER_WRAPPER": "/usr/bin/env HLL_EXT_NO_AVX512=1"}
    uses_avx512 = not arguments.no_avx512 and "avx512f" in Path("/proc/cpuinfo").read_text()

    topic_of = {name: topic for topic, names in TOPICS.items() for name in names}
    with private_server(*SETTINGS) as server, server.connect() as db:
        if not db.rows("SELECT FROM pg_available_extensions WHERE name = 'hll'"):
            raise SystemExit(
                "This PostgreSQL has no postgresql-hll to compare with. Debian's and Ubuntu's do."
            )
        db.execute("CREATE EXTENSION hll_ext; CREATE EXTENSION hll")
        for name in sorted(wanted, key=list(topic_of).index):
            results = []
            for result in WORKLOADS[name](db):
                print(report.line(result), flush=True)
                results.append(result)
            if arguments.page:
                report.update(arguments.page, topic_of[name], results, uses_avx512)


if __name__ == "__main__":
    main()

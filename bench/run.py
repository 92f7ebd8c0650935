"""Times the workloads of docs/performance.md, and prints each beside its target."""

import argparse
from collections.abc import Callable, Iterator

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
        growth,
    )
    for name, workload in module.WORKLOADS.items()
}
ROWS = ["W1", "W1d", "W1m", "W2", "W3", "W3p", "W4", "W10", "W13", "W14", "W14t", "W17", "scan-cancel"]
SETS = {
    "rows": ROWS,
    "star": list(star.WORKLOADS),
    "flights": list(flights.WORKLOADS),
    "W38": list(scan_faults.SLOW_WORKLOADS),
    "rollups": list(rollups.WORKLOADS),
    "memory": list(scan_faults.MEMORY_WORKLOADS),
    "scaling": list(growth.WORKLOADS),
    "all": list(WORKLOADS),
}
MEASURED_WITH = {"W1p": "W1", "W1a": "W1", "W17o": "W17", "W5p": "W5", "W6y": "W6", "W9": "W8"}
# These keep all of a query's work in one process, and its tables in memory and as they were made.
SETTINGS = ["max_parallel_workers_per_gather=0", "shared_buffers=6GB", "autovacuum=off"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    choices = f"any of {', '.join(WORKLOADS)}, or of the sets {', '.join(SETS)}"
    parser.add_argument("names", nargs="*", default=["all"], metavar="WORKLOAD", help=choices)
    use = parser.add_mutually_exclusive_group()
    use.add_argument("--record", action="store_true", help="put the results in the docs")
    use.add_argument("--quick", action="store_true", help="for tuning: three rounds, and no slow rivals")
    arguments = parser.parse_args()
    EFFORT.is_quick = arguments.quick
    names = [name.replace("×", "x") for name in arguments.names]
    wanted = {each for name in names for each in SETS.get(name, [MEASURED_WITH.get(name, name)])}
    if unknown := wanted - WORKLOADS.keys():
        parser.error(f"there is no workload {min(unknown)}")

    with private_server(*SETTINGS) as server, server.connect() as db:
        if not db.rows("SELECT FROM pg_available_extensions WHERE name = 'hll'"):
            raise SystemExit(
                "This PostgreSQL has no postgresql-hll to compare with. Debian's and Ubuntu's do."
            )
        db.execute("CREATE EXTENSION hll_ext; CREATE EXTENSION hll")
        for name in [name for name in WORKLOADS if name in wanted]:
            results = []
            for result in WORKLOADS[name](db):
                print(report.line(result), flush=True)
                results.append(result)
            if arguments.record:
                report.record(name, results, list(WORKLOADS))


if __name__ == "__main__":
    main()

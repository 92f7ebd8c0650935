"""Times the workloads of docs/performance.md, and prints each beside its target."""

import argparse
from pathlib import Path

import bulk
import queries
import report
from private_server import private_server

WORKLOADS = {
    "W1": queries.w1,
    "W2": queries.w2,
    "W3": queries.w3,
    "W4": queries.w4,
    "W5": queries.w5,
    "W6": queries.w6,
    "W7": queries.w7,
    "W8": bulk.w8,
    "W10": queries.w10,
    "W11": bulk.w11,
    "W12": bulk.w12,
    "scaling": queries.scaling,
}
MEASURED_WITH = {"W5p": "W5", "W9": "W8"}
SETTINGS = [
    "jit=off",
    "max_parallel_workers_per_gather=0",
    "work_mem=64MB",
    "shared_buffers=6GB",
    "autovacuum=off",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="WORKLOAD", help=f"{', '.join(WORKLOADS)}; by default all"
    )
    parser.add_argument("--page", type=Path, help="a Markdown page whose table and plot to replace")
    arguments = parser.parse_args()
    names = dict.fromkeys(MEASURED_WITH.get(name, name) for name in arguments.names or WORKLOADS)
    if unknown := names.keys() - WORKLOADS.keys():
        parser.error(f"there is no workload {min(unknown)}")

    results = []
    with private_server(*SETTINGS) as server, server.connect() as db:
        if not db.rows("SELECT FROM pg_available_extensions WHERE name = 'hll'"):
            raise SystemExit(
                "This PostgreSQL has no postgresql-hll to compare with. Debian's and Ubuntu's do."
            )
        db.execute("CREATE EXTENSION hll_ext; CREATE EXTENSION hll")
        print(report.HEADING)
        for name in names:
            for result in WORKLOADS[name](db):
                print(report.row(result), flush=True)
                results.append(result)
    if arguments.page:
        report.update(arguments.page, results)


if __name__ == "__main__":
    main()

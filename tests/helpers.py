"""What tests in several files need."""

import os
import re
import subprocess
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
from private_server import pg_config

EMPTY = bytes.fromhex("484c100000000000")
# The values 1, 2 and 3 at precision 12, as hll_ext and as Criteo write them.
OURS = bytes.fromhex("484c1000 03000c96 830307 850603 580b05 9802 392f f308")
CRITEOS = bytes.fromhex("484c1000 03000000 830307 850603 580b05")

INVALID_PARAMETER, DAMAGED, UNSUPPORTED, CANCELLED = "22023", "22P03", "0A000", "57014"
OUT_OF_MEMORY = "53200"

PARALLEL = """
    SET max_parallel_workers_per_gather = 3; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
    SET min_parallel_table_scan_size = 0; SET cpu_operator_cost = 1
"""


def refusal(db, sqlstate, query, *values):
    """The message and hint of the error that a query must raise."""
    with pytest.raises(psycopg.Error) as raised:
        db.execute(query, values or None)
    error = raised.value.diag
    assert error.sqlstate == sqlstate, error.message_primary
    return f"{error.message_primary} {error.message_hint or ''}"


def process_status(pid, field):
    return int(re.search(rf"^{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text(), re.M)[1])


def private_megabytes(db):
    return process_status(db.info.backend_pid, "RssAnon") / 1024


@contextmanager
def memory_samples(db):
    """The backend's private memory in MB, every few milliseconds while the block runs."""
    samples, done = [private_megabytes(db)], threading.Event()

    def watch():
        while not done.wait(0.002):
            samples.append(private_megabytes(db))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        done.set()
        watcher.join()


def limit_memory(session, room_kb):
    """Leaves the session's backend this much more address space."""
    pid = session.info.backend_pid
    limit = (process_status(pid, "VmSize") + room_kb) * 1024
    owner = {"user": process_status(pid, "Uid"), "group": process_status(pid, "Gid")}
    subprocess.run(["prlimit", f"--pid={pid}", f"--as={limit}"], check=True, **owner)


def assert_survives_limits(server, db, warm_up, query, rooms_kb):
    """Runs the query in new sessions that have each amount of address space left."""
    errors = []
    for room_kb in rooms_kb:
        with server.connect(db.info.dbname) as session:
            session.execute(warm_up)
            limit_memory(session, room_kb)
            try:
                session.execute(query)
            except psycopg.Error as error:
                errors.append(error.sqlstate)
                assert not session.broken, f"with {room_kb} kB left"
    assert set(errors) == {OUT_OF_MEMORY}


def compiled(server, source):
    """The path of a library that the server can load, from a C file under tests/."""
    library = server.directory / f"{Path(source).stem}.so"
    if not library.exists():
        flags = ["-shared", "-fPIC", "-D_GNU_SOURCE", "-I", pg_config("includedir-server")]
        compiler = os.environ.get("CC", "cc")
        subprocess.run([compiler, *flags, "-o", library, Path(__file__).parent / source], check=True)
    return library


def eventually(condition):
    """Waits for the condition to hold, and returns its value."""
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


def run_hll(*arguments, stdin=b""):
    stdin = stdin.encode() if isinstance(stdin, str) else stdin
    return subprocess.run([os.environ["HLL"], *map(str, arguments)], input=stdin, capture_output=True)


def hll(*arguments, stdin=b""):
    """What the command prints, when it must succeed."""
    result = run_hll(*arguments, stdin=stdin)
    assert (result.returncode, result.stderr.decode()) == (0, "")
    return result.stdout.decode()


def hll_refusal(*arguments, stdin=b""):
    """The message of the command, when it must fail."""
    result = run_hll(*arguments, stdin=stdin)
    assert result.returncode in (1, 2) and result.stdout == b""
    return result.stderr.decode()


def line_of(synopsis):
    return f"\\x{synopsis.hex()}\n"

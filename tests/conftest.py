"""One server for the whole run, and a new database with the extension for each test."""

import itertools

import pytest
from private_server import private_server

pytest.register_assert_rewrite("helpers", "rollups_in_use", "scan_helpers")

# S(a, b, p, bits) is the synopsis of the integers from a to b.
TEMPLATE = """
    CREATE EXTENSION hll_ext;
    CREATE FUNCTION S(a bigint, b bigint, p int = 12, bits int = 6) RETURNS bytea LANGUAGE sql IMMUTABLE
        AS 'SELECT public.hll_create_synopsis(v, p, bits) FROM generate_series(a, b) v'
"""
numbers = itertools.count()


@pytest.fixture(scope="session")
def server():
    with private_server("jit=off", "max_parallel_workers_per_gather=0", "statement_timeout=600s") as server:
        with server.connect("template1") as template:
            template.execute(TEMPLATE)
        yield server
        log = (server.directory / "log").read_text(errors="replace")
        for sign_of_a_fault in ("terminated by signal", "leak", "was not closed"):
            assert not [line for line in log.splitlines() if sign_of_a_fault in line and "HINT" not in line]


@pytest.fixture
def new_database(server):
    """Makes a database with the given options, and connects to it."""
    sessions = {}

    def make(options=""):
        name = f"test_{next(numbers)}"
        with server.connect() as admin:
            admin.execute(f"CREATE DATABASE {name} {options}")
        sessions[name] = server.connect(name)
        return sessions[name]

    yield make
    with server.connect() as admin:
        for name, session in sessions.items():
            session.close()
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def db(new_database):
    return new_database()


@pytest.fixture
def warnings(db):
    """The message and hint of each warning that `db` gets."""
    seen = []
    db.add_notice_handler(
        lambda notice: (
            notice.severity == "WARNING" and seen.append(f"{notice.message_primary} {notice.message_hint}")
        )
    )
    return seen

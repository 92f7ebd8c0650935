"""When memory runs out, every SQL function gives its usual answer or error 53200, and nothing crashes."""

import psycopg
import pytest
from helpers import OUT_OF_MEMORY, compiled, limit_memory
from private_server import private_server

# The largest synopsis of each form, and the smallest. A function's arguments are found by their names.
INPUTS = {"dense": (99999, 18, 8), "compact": (99999, 18, 3), "exact": (6500, 16, 6), "tiny": (3, 4, 6)}
ARGUMENTS = {
    "synopsis": "a",
    "a": "a",
    "b": "b",
    "all_of": "ARRAY[a, b, a, b, hll_convert(a, p - (p > 4)::int)]",
    "none_of": "ARRAY[c]",
    "value": "id",
    "elements": "ids",
    "precision_bits": "p",
    "bits_per_bucket": "bits",
    "confidence": "0.9",
    "method": "'hllpp'",
    "seed": "1",
    "bitmaps": "65536",
    "k": "65536",
    "sketch": "theirs",
}
SPECIAL_CALLS = {"hll_to_postgresql_hll": "hll_to_postgresql_hll(murmur3, least(p, 17))"}
OTHER_QUERIES = [
    "SELECT hll_overlap(ARRAY[a, b, a, b, a], ARRAY[c]) FROM {}",
    "SELECT hll_combine(s) OVER (ROWS 1 PRECEDING) FROM {}, unnest(ARRAY[a, b, c, a]) s",
    "SELECT hll_create_synopsis((v, ARRAY[v::text], to_jsonb(v)), p) FROM {}, generate_series(1, 7000) v",
    "SELECT hll_estimate(substr(a, 2)) FROM {}",
    "SELECT hll_hash(point(1, id), 0) FROM {}",
    "SELECT count(DISTINCT id) FROM {}",
]


def prepare(db):
    """Makes a table of each of INPUTS, and gives a query of it for each function."""
    for table, (n, p, bits) in INPUTS.items():
        db.execute(f"""
            CREATE TABLE {table} AS
            SELECT 7 id, {p} p, {bits} bits, array_agg(v::bigint) ids, hll_create_synopsis(v, {p}, {bits}) a,
                   hll_create_synopsis(v + 2, {p}, {bits}) b, hll_create_synopsis(-v, {p}, {bits}) c,
                   hll_create_synopsis(hll_murmur3(v), {p}) murmur3,
                   hll_to_postgresql_hll(hll_create_synopsis(hll_murmur3(v), {p}), least({p}, 17)) theirs
            FROM generate_series(1, {n}) v""")
    functions = db.rows(r"""
        SELECT DISTINCT ON (proname) proname, coalesce(proargnames[:pronargs], '{}') FROM pg_proc
        WHERE proname LIKE 'hll\_%' AND proname !~ '^hll_ext_|_rollup$' ORDER BY proname, pronargs DESC""")
    calls = [
        SPECIAL_CALLS.get(name) or f"{name}({', '.join(ARGUMENTS[argument] for argument in arguments)})"
        for name, arguments in functions
    ]
    assert len(calls) > 20
    return [f"SELECT {call} FROM {{}}" for call in calls] + OTHER_QUERIES


def outcome(session, query):
    """A digest of the query's rows, or its SQLSTATE."""
    try:
        return session.rows(f"SELECT md5(result::text) FROM ({query}) result")
    except psycopg.Error as error:
        assert not session.broken, query
        return error.sqlstate


SET_UP = "LOAD 'hll_ext'; SET hll_ext.approximate_count_distinct = 18"


@pytest.mark.parametrize("room_kb", [0, 150, 400, 900, 2000])
def test_every_function_under_a_memory_cap(server, db, room_kb):
    queries, failures = prepare(db), 0
    db.execute(SET_UP)
    for query in queries:
        with server.connect(db.info.dbname) as session:
            session.execute(SET_UP)
            # Otherwise PostgreSQL would always run out first, on filling its caches.
            outcome(session, query.format("tiny"))
            limit_memory(session, room_kb)
            for table in ("exact", "compact", "dense"):
                found = outcome(session, query.format(table))
                failures += found == OUT_OF_MEMORY
                assert found == OUT_OF_MEMORY or found == outcome(db, query.format(table)), (query, table)
    assert failures


@pytest.fixture
def starved(server, monkeypatch):
    """A session in which grant_mallocs(n) makes malloc fail for hll_ext after n more calls."""
    library = compiled(server, "server/failing_malloc.c")
    monkeypatch.setenv("SERVER_WRAPPER", f"env LD_PRELOAD={library}")
    with private_server("jit=off") as other, other.connect() as session:
        session.execute(f"""CREATE EXTENSION hll_ext; {SET_UP};
            CREATE FUNCTION grant_mallocs(int) RETURNS int LANGUAGE c AS '{library}'""")
        yield session


def test_every_function_when_malloc_fails(starved):
    queries = [query.format(table) for query in prepare(starved) for table in INPUTS]
    # These are large enough for threads.
    queries += [
        f"SELECT hll_bulk_build(array_fill(id, '{{5000000}}') || ids::int[], p) FROM {t}" for t in INPUTS
    ]
    failures = 0
    for query in queries:
        expected = outcome(starved, query)
        for granted in (0, 1, 3, 10):
            starved.execute("SELECT grant_mallocs(%s)", [granted])
            found = outcome(starved, query)
            failures += found == OUT_OF_MEMORY
            assert found in (expected, OUT_OF_MEMORY), (query, granted)
        # No failure leaves the reserve in use, so small calls go on working without malloc.
        starved.execute("SELECT grant_mallocs(0)")
        assert starved.value("SELECT hll_estimate(hll_merge(a, b)) > 0 FROM tiny"), query
        refused = starved.value("SELECT grant_mallocs(-1)")
    assert failures and refused > len(queries)

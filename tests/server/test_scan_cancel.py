"""The batched scan can be cancelled wherever it may spend time."""

import pytest
from helpers import CANCELLED, refusal
from scan_helpers import FORCED, H, is_batched


@pytest.mark.parametrize(
    "query",
    [
        f"{H}(v) FROM t WHERE {{cancels}}",
        f"{H}({{cancels}}) FROM t",
        f"{H}(v) FILTER (WHERE {{cancels}}) FROM t",
        f"{H}(v) FROM t GROUP BY {{cancels}}",
        f"{H}(CASE WHEN v > 0 THEN {{cancels}} END) FROM t",
        f"{H}(v) FROM (TABLE t OFFSET 0) other WHERE {{cancels}}",
        f"{H}(w) FROM t large(w) JOIN t ON v = w WHERE {{cancels}}",
        f"{H}(w) FROM t large(w) LEFT JOIN t ON v = w AND {{cancels}} = (w > 0)",
    ],
)
def test_it_stops_at_the_next_row(db, query):
    db.execute(f"""{FORCED}; CREATE TABLE t AS SELECT generate_series(1, 200) v;
                   CREATE SEQUENCE calls; CREATE FUNCTION count_call(regclass) RETURNS bigint
                       STABLE LANGUAGE internal AS 'nextval_oid';
                   CREATE FUNCTION cancel(int) RETURNS boolean STABLE LANGUAGE internal
                       AS 'pg_cancel_backend'""")
    # Neither function checks for interrupts, so only the node can stop before it counts a second call.
    pid, calls = db.info.backend_pid, "'calls'::regclass::int"
    direct = f"(count_call((0 * cancel({pid} + 0 * v)::int + {calls})::oid) > 0)"
    for cancels in [direct, f"greatest({direct}, false)"]:
        db.execute("SELECT setval('calls', 1)")
        assert is_batched(db, f"SELECT {query.format(cancels=cancels)}")
        refusal(db, CANCELLED, f"SELECT {query.format(cancels=cancels)}")
        assert db.value("SELECT last_value FROM calls") <= 2


@pytest.mark.parametrize("condition", ["true", "a.v + b.v + c.v + d.v < 0"], ids=["kept", "rejected"])
def test_it_stops_among_the_matches_of_one_row(db, condition):
    """Each row has 10^12 of them, so if it didn't, this would not end."""
    db.execute(f"{FORCED}; CREATE TABLE t AS SELECT 0 k, generate_series(1, 10000) v; ANALYZE t")
    query = f"""SELECT {H}(a.v + b.v + c.v + d.v)
                FROM t a JOIN t b USING (k) JOIN t c USING (k) JOIN t d USING (k) WHERE {condition}"""
    assert is_batched(db, query)
    refusal(db, CANCELLED, f"SET LOCAL statement_timeout = '200ms'; {query}")
    assert db.value(f"SELECT {H}(k) FROM t") == 1

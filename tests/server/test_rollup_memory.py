"""A rollup's work stays within a few times `work_mem`, however much is pending."""

import pytest
from helpers import memory_samples
from rollup_helpers import make_rollup

QUERY = "SELECT g, hll_combine(s) AS users FROM stored GROUP BY 1"
# Held at once, the groups would take 64 MB.
LOAD = """INSERT INTO stored SELECT g, s FROM generate_series(1, 4000) g,
          (SELECT hll_create_synopsis(v, 14, 3) s FROM generate_series(1, 5000) v) dense"""


@pytest.mark.parametrize(
    ("pending", "work"),
    [
        ("SELECT", LOAD),
        (LOAD, "SELECT hll_refresh_rollup('daily')"),
        (LOAD, "SELECT count(users) FROM daily"),
        (f"{LOAD}; DELETE FROM stored WHERE g % 10 > 0", "SELECT hll_refresh_rollup('daily')"),
        ("SELECT", "SELECT hll_rebuild_rollup('daily')"),
    ],
    ids=["write", "fold", "read", "count again", "rebuild"],
)
def test_memory_is_bounded(server, db, pending, work):
    db.execute(f"SET hll_ext.auto_refresh = off; CREATE TABLE stored (g int, s bytea); {LOAD}")
    make_rollup(db, query=QUERY)
    db.execute(pending)
    with server.connect(db.info.dbname) as fresh:
        fresh.execute(
            "SET hll_ext.auto_refresh = off; SET work_mem = '4MB'; SET jit = off; TABLE hll_rollups"
        )
        with memory_samples(fresh) as samples:
            fresh.execute(work)
    assert max(samples) - samples[0] < 24

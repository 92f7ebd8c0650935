"""After each step of a random history, every connection's view equals a model's, byte for byte.

ROLLUP_SEEDS=0:2000 plays more histories.
"""

import functools
import os
from collections import Counter

import pytest
from rollup_helpers import server_with_calendar
from rollup_history import LEVELS, History

SEEDS = range(*map(int, os.environ.get("ROLLUP_SEEDS", "0:60").split(":")))
# Each connection has its own settings, which must make no difference.
SETTINGS = [
    "SET TimeZone = 'UTC'",
    "SET TimeZone = 'Pacific/Kiritimati'; SET DateStyle = 'ISO, DMY'",
    "SET TimeZone = 'America/Los_Angeles'; SET session_replication_role = replica",
    "SET TimeZone = 'Asia/Kolkata'; SET work_mem = '64kB'; SET hll_ext.force_batch = on",
]


@pytest.fixture(scope="module")
def new_history(server):
    settings = ["max_prepared_transactions=20", "max_worker_processes=0", "jit=off"]
    with server_with_calendar(server, *settings) as (moved, calendar):
        sessions = [moved.connect() for _ in SETTINGS]
        sessions[0].execute("CREATE EXTENSION hll_ext")
        for session, settings in zip(sessions, SETTINGS, strict=True):
            # One step runs at a time, so whatever waits for a lock would wait for ever.
            session.execute(f"{settings}; SET lock_timeout = '1ms'")

        @functools.cache
        def synopsis(users):
            return sessions[0].value(
                "SELECT hll_create_synopsis(u, 5, 3) FROM unnest(%s::bigint[]) u", list(users)
            )

        def new(seed, seen):
            if seed % 50 == 0:
                sessions[0].execute("VACUUM")
            return History(seed, sessions, calendar, synopsis, seen)

        yield new


def test_histories(new_history):
    seen = Counter()
    for seed in SEEDS:
        try:
            new_history(seed, seen).play()
        except Exception as error:
            error.add_note(f"The seed is {seed}.")
            raise
    writes = ["INSERT", "COPY", "UPDATE", "DELETE", "upsert", "ROLLBACK TO", "COMMIT PREPARED", *LEVELS]
    others = ["refresh", "rebuild", "TRUNCATE", "DROP", "CREATE", "DETACH", "ATTACH", "ATTACH again"]
    assert "ROLLUP_SEEDS" in os.environ or [kind for kind in writes + others if not seen[kind]] == []


@pytest.mark.parametrize("job", ["insert", "update", "delete"])
def test_a_trigger_that_stays_silent_is_caught(new_history, job):
    fault = f"""UPDATE pg_trigger SET tgenabled = 'D' WHERE tgname LIKE 'hll%{job}';
                UPDATE pg_class SET relhastriggers = true WHERE relname = 'events'"""
    with pytest.raises(AssertionError, match="connection"):
        for seed in range(10):
            new_history(seed, Counter()).play(fault)

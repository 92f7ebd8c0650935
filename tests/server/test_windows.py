"""Window frames give what the plain aggregate gives over the same rows."""

import pytest
from helpers import memory_samples

DAYS = """
    CREATE TABLE days AS
    SELECT i, i / 60 part, i / 3 tied, CASE
        WHEN i % 7 = 0 OR i BETWEEN 30 AND 36 THEN NULL
        WHEN i % 11 = 0 THEN hll_empty_synopsis()
        ELSE S(i * 50, i * 50 + (ARRAY[2, 30, 300, 700, 9000])[1 + i * i / 40 % 5],
               (ARRAY[12, 12, 14, 12, 11, 17])[1 + i / 4 % 6],
               (ARRAY[6, 4, 8, 5, 6, 3, 6])[1 + i / 9 % 7]) END s
    FROM generate_series(1, 150) i
"""
FRAMES = [
    "ORDER BY i",
    "ORDER BY i ROWS CURRENT ROW",
    "ORDER BY i ROWS 1 PRECEDING",
    "ORDER BY i ROWS 29 PRECEDING",
    "PARTITION BY part ORDER BY i DESC ROWS BETWEEN 3 PRECEDING AND 4 FOLLOWING",
    "ORDER BY i ROWS BETWEEN 5 PRECEDING AND 2 PRECEDING",
    "ORDER BY i ROWS BETWEEN 2 FOLLOWING AND 1 FOLLOWING",
    "ORDER BY i ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
    "ORDER BY i * i RANGE 600 PRECEDING",
    "ORDER BY tied GROUPS BETWEEN 2 PRECEDING AND 1 FOLLOWING",
    "ORDER BY tied GROUPS 2 PRECEDING EXCLUDE TIES",
]
CALLS = [
    "hll_combine(hll_convert(s, 11))",
    "hll_combine(s, 10)",
    "hll_combine(s, 11, 5)",
    "hll_distinct_count(s)",
    "hll_distinct_count(s, 9)",
]


@pytest.mark.parametrize("frame", FRAMES)
def test_a_frame_is_a_subquery_over_its_rows(db, frame):
    db.execute(DAYS)
    for work_mem in ["64MB", "64kB"]:
        db.execute(f"SET work_mem = '{work_mem}'")
        for call in CALLS:
            for only in ["", "FILTER (WHERE i % 5 > 1)"]:
                query = f"""
                    SELECT count(*) FROM (
                        SELECT {call} {only} OVER w moving, array_agg(i) OVER w members FROM days
                            WINDOW w AS ({frame})) f
                    WHERE moving = (SELECT {call} {only} FROM days WHERE i = ANY (members))"""
                assert db.value(query) == 150, (work_mem, call, only)


def test_a_running_count_of_values(db):
    query = "SELECT hll_approx_count_distinct(v / 2) OVER (ORDER BY v) FROM generate_series(2, 401) v"
    assert [count for (count,) in db.rows(query)] == [v // 2 for v in range(2, 402)]


LONG_FRAMES = {
    "dense": ("S(i * 500, i * 500 + 9000, 14)", 40),
    "exact": ("S(i * 300, i * 300 + 299, 16)", 30),
    "one value": ("hll_insert(NULL, i)", 500),
    "one value, repeated": ("hll_insert(NULL, i % 415)", 420),
    "sparse": ("hll_convert(hll_to_criteo(S(i * 9, i * 9 + 20)), 12)", 60),
    "compact": ("S(i * 100, i * 100 + i * i % 700, 12, 3)", 40),
}


@pytest.mark.parametrize(("synopsis", "frame"), LONG_FRAMES.values(), ids=LONG_FRAMES)
def test_each_row_enters_a_frame_once_however_small_work_mem_is(db, synopsis, frame):
    rows = frame * 5 // 2
    db.execute(f"""
        CREATE TABLE days AS SELECT i, {synopsis} s FROM generate_series(1, {rows}) i;
        CREATE AGGREGATE afresh(bytea) (
            SFUNC = hll_ext_add_synopsis, STYPE = internal, FINALFUNC = hll_ext_final_synopsis)""")
    query = f"SELECT md5({{}} OVER (ORDER BY i ROWS {frame - 1} PRECEDING)) FROM days"
    expected = db.rows(query.format("afresh(s)"))
    # The executor doesn't count an aggregate's calls, but it does count those of its argument.
    db.execute("CREATE FUNCTION seen(s bytea) RETURNS bytea STABLE LANGUAGE plpgsql AS 'BEGIN RETURN s; END'")
    db.execute("SET work_mem = '64kB'; SET track_functions = 'all'; BEGIN")
    assert db.rows(query.format("hll_combine(seen(s))")) == expected
    entering, leaving = rows, rows - frame
    assert (
        db.value("SELECT calls FROM pg_stat_xact_user_functions WHERE funcname = 'seen'")
        == entering + leaving
    )


@pytest.mark.parametrize("work_mem", ["1MB", "1GB"])
def test_a_long_frame_takes_little_memory(db, work_mem):
    # Kept whole, the frame would take 128 MB.
    db.execute(f"""CREATE TABLE days AS SELECT S(i * 7000, i * 7000 + 6999, 16) s
                   FROM generate_series(0, 49) i;
                   SET work_mem = '{work_mem}'""")
    query = """SELECT hll_distinct_count(s) OVER (ROWS BETWEEN CURRENT ROW AND 1999 FOLLOWING)
               FROM days, generate_series(1, 41) LIMIT 3"""
    with memory_samples(db) as samples:
        assert db.rows(query) == [db.row("SELECT hll_distinct_count(s) FROM days")] * 3
    assert max(samples) - samples[0] < 10

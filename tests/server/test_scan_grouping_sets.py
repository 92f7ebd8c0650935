"""Subtotals, which the batched scan makes by merging the states of the finest groups."""

from helpers import INVALID_PARAMETER
from scan_helpers import EVENTS, FORCED, H, analyzed, batched, same_error, serial_and_parallel


@serial_and_parallel
def events(db, request):
    db.execute(f"{EVENTS}; {request.param}")
    return db


def test_the_empty_set_has_a_row_even_with_no_input(events):
    query = f"SELECT g, count(*), sum(v), {H}(v) FROM events WHERE v < 0 GROUP BY {{}}"
    total = (None, 0, None, 0)
    assert batched(events, query.format("ROLLUP (g)")) == [total]
    assert batched(events, query.format("GROUPING SETS ((), g, ())")) == [total, total]
    assert batched(events, query.format("GROUPING SETS (g, word)")) == []
    assert batched(events, query.format("ROLLUP (g) HAVING count(*) > 0")) == []


def test_a_null_key_is_not_a_subtotal(events):
    key = "nullif(g % 2, 0)"
    query = f"SELECT {key}, GROUPING({key}), count(*), {H}(g) FROM events GROUP BY ROLLUP (1)"
    assert batched(events, query) == [(1, 0, 10000, 5), (None, 0, 10000, 5), (None, 1, 20000, 10)]


def test_sets_that_repeat_or_have_equal_values_stay_apart(events):
    query = (
        f"SELECT g, v, count(*), {H}(v) FROM events WHERE v = 1 OR v = 11 GROUP BY GROUPING SETS (g, v, g)"
    )
    assert batched(events, query) == [(1, None, 2, 2), (1, None, 2, 2), (None, 1, 1, 1), (None, 11, 1, 1)]
    assert analyzed(events, query)["Grouping Sets"] == 3


def test_grouping_follows_the_order_of_its_arguments(events):
    query = f"""SELECT GROUPING(g, word), GROUPING(word, g), GROUPING(word), {H}(v) FROM events
                WHERE v % 30 = 0 AND v <= 90 GROUP BY CUBE (word, g)"""
    assert batched(events, query) == [(0, 0, 0, 3), (1, 2, 1, 3), (2, 1, 0, 3), (3, 3, 1, 3)]


def test_an_aggregate_sees_the_key_that_a_subtotal_hides(events):
    query = f"""SELECT coalesce(g, -1), sum(g), {H}(g) FILTER (WHERE g > 0) FROM events WHERE v <= 20
                GROUP BY ROLLUP (g) HAVING g IS NULL OR g = 3"""
    assert batched(events, query) == [(-1, 90, 9), (3, 6, 1)]


def test_a_state_is_unchanged_by_being_merged_into_several_sets(events):
    query = """SELECT g, word, hll_create_synopsis(v), hll_combine(hll_insert(NULL, v % 700)),
                      avg(v::numeric), sum(v::bigint), max(word || v), stddev(v), avg(v::float8),
                      bool_and(v > 1) FROM events GROUP BY CUBE (g, word)"""
    assert len(batched(events, query)) == 30 + 10 + 3 + 1


def test_equal_keys_with_other_bytes_share_a_subtotal(events):
    key = "round(1.0, g % 3)"
    query = f"SELECT count(*), {H}(g) FROM events GROUP BY GROUPING SETS (({key}, word), {key})"
    assert batched(events, query) == [(20000, 10), (6666, 10), (6667, 10), (6667, 10)]


def test_a_precision_must_not_change_within_a_subtotal(events):
    query = "SELECT hll_create_synopsis(v, 4 + g) FROM events GROUP BY {}"
    assert len(batched(events, query.format("g, ROLLUP (word)"))) == 40
    assert same_error(events, query.format("ROLLUP (g)")) == INVALID_PARAMETER


def test_subtotals_of_groups_that_spill(events):
    events.execute("SET work_mem = '64kB'")
    query = """SELECT v / 4, word, count(*), hll_create_synopsis(v), sum(v::numeric)
               FROM events GROUP BY CUBE (1, 2)"""
    assert sum(row[2] for row in batched(events, query)) == 4 * 20000


def test_a_rescan_starts_every_set_afresh(db):
    db.execute(f"{EVENTS}; {FORCED}")
    inner = f"SELECT {H}(v) n FROM events WHERE v <= i GROUP BY ROLLUP (g)"
    query = f"SELECT i, n FROM unnest(ARRAY[2, 0, 1]) i, LATERAL ({inner}) counted"
    assert batched(db, query) == [(0, 0), (1, 1), (1, 1), (2, 1), (2, 1), (2, 2)]

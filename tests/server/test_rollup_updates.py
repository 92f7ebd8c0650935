"""Rows that an update takes to another group or partition, or out of the query."""

import pytest
from helpers import UNSUPPORTED, refusal
from rollup_helpers import NOT_READY, QUERY, answer, assert_current, in_order, make_rollup, split

pytestmark = pytest.mark.usefixtures("partitioned_clicks")

FROZEN_ROW = "cost = 5 AND user_id = 25"
# The first rows of the source move, stay and can be deleted. The last can be inserted.
MERGE = """MERGE INTO {} c USING (VALUES (2), (3), (6), (99)) s (cost) ON c.cost = s.cost {}"""
MOVE = """WHEN MATCHED THEN UPDATE SET device = CASE c.cost WHEN 2 THEN 3 ELSE device END,
                                       campaign = 7, cost = 50"""
ADD = "WHEN NOT MATCHED THEN INSERT (ts, device, cost) VALUES (now() - interval '20 days', 2, 99)"
REMOVE = "WHEN MATCHED AND c.cost = 6 THEN DELETE"
AS_PLAIN_WRITES = {
    REMOVE: "DELETE FROM clicks WHERE cost = 6",
    MOVE: """UPDATE clicks SET device = CASE cost WHEN 2 THEN 3 ELSE device END, campaign = 7, cost = 50
             WHERE cost IN (2, 3, 6)""",
    ADD: "INSERT INTO clicks (ts, device, cost) VALUES (now() - interval '20 days', 2, 99)",
}


@pytest.fixture
def needs_merge(db):
    if db.info.server_version < 150000:
        pytest.skip("MERGE came with PostgreSQL 15")


@pytest.mark.parametrize("is_folded", [False, True])
@pytest.mark.parametrize(
    ("away", "back"),
    [
        (["device = 0"], "device = 1"),
        (["device = 0", "campaign = 9"], "device = 3"),
        (["ts = NULL"], "ts = now() - interval '480 hours'"),
        (["ts = ts - interval '5 days'", "ts = now()"], "ts = now() - interval '480 hours'"),
    ],
)
def test_a_frozen_row_that_strays_cannot_count_twice(db, away, back, is_folded):
    make_rollup(db, "10 days")
    _, frozen = split(db, QUERY)
    for change in away:
        db.execute(f"UPDATE clicks SET {change} WHERE {FROZEN_ROW}")
    if is_folded:
        db.execute("SELECT hll_refresh_rollup('daily')")
    update = f"UPDATE clicks SET {back} WHERE {FROZEN_ROW}"
    day = db.value("SELECT (now() AT TIME ZONE 'UTC')::date - 20")
    assert f"groups of {day}" in refusal(db, NOT_READY, update)
    assert [row for row in answer(db) if row in frozen] == frozen
    db.execute("SELECT hll_rebuild_rollup('daily', %s, %s::date + 1)", (day, day))
    db.execute(update)
    assert_current(db)


def test_a_frozen_row_counts_once_as_it_leaves_a_filter_or_its_group_and_returns(db):
    query = QUERY.replace("sum(cost)", "sum(cost) FILTER (WHERE device = 1)")
    make_rollup(db, "10 days", query)
    before = answer(db)
    for away, back in [("device = 2", "device = 1"), ("campaign = 9", "campaign = 2"),
                       ("ts = ts - interval '72 hours'", "ts = ts + interval '72 hours'")]:  # fmt: skip
        for change in (away, back):
            assert db.execute(f"UPDATE clicks SET {change} WHERE {FROZEN_ROW}").rowcount == 1
            assert answer(db) == before


def test_a_period_with_no_strays_takes_late_rows_by_update(db):
    make_rollup(db, "10 days")
    total = "SELECT sum(clicks) FROM daily"
    before = db.value(total)
    db.execute(f"UPDATE clicks SET device = 0 WHERE {FROZEN_ROW}")
    db.execute("UPDATE clicks SET device = 1 WHERE cost = 4 AND user_id = 25")
    assert db.value(total) == before + 1


def test_strays_of_a_rollup_with_no_time_key(db):
    make_rollup(db, "0", "SELECT count(*) FROM clicks WHERE device <> 0")
    db.execute("UPDATE clicks SET device = 1; UPDATE clicks SET device = 0")
    assert answer(db) == [(48,)]
    assert "twice" in refusal(db, NOT_READY, "UPDATE clicks SET device = 1")


@pytest.mark.usefixtures("needs_merge")
@pytest.mark.parametrize("freeze_after", [None, "10 days", "0"])
def test_a_merge_that_moves_rows_counts_as_the_plain_writes_do(db, freeze_after):
    db.execute("""ALTER TABLE clicks_23 DETACH PARTITION clicks_3;
                  CREATE TABLE reversed AS SELECT note, cost, user_id, device, campaign, ts FROM clicks_3;
                  ALTER TABLE clicks_23 ATTACH PARTITION reversed FOR VALUES IN (3);
                  INSERT INTO clicks TABLE clicks""")
    make_rollup(db, freeze_after)
    make_rollup(db, None, "SELECT device, count(*) FROM clicks GROUP BY 1", "devices")

    def outcome(statements):
        with db.transaction(force_rollback=True):
            for statement in statements:
                db.execute(statement)
            # It has the values of a row that moved, and must not be taken for it.
            db.execute("INSERT INTO clicks SELECT * FROM clicks WHERE cost = 50")
            return answer(db), answer(db, "devices"), in_order(db, QUERY)

    for role in ["origin", "replica"]:
        db.execute(f"SET session_replication_role = {role}")
        for actions in [[MOVE], [MOVE, ADD], [REMOVE, MOVE], [REMOVE, MOVE, ADD]]:
            expected = outcome(AS_PLAIN_WRITES[action] for action in actions)
            for table in ["clicks", "clicks_23"]:
                assert outcome([MERGE.format(table, " ".join(actions))]) == expected


@pytest.mark.usefixtures("needs_merge")
def test_a_merge_whose_triggers_write_fail_and_drop_rows(db):
    db.execute("""CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                      IF tg_when = 'AFTER' AND new.note = 'fail' THEN RAISE 'no'; END IF;
                      DELETE FROM clicks WHERE cost = 1; INSERT INTO clicks (device) VALUES (1);
                      RETURN CASE WHEN new.user_id <> 3 THEN new END; END $$;
                  CREATE TRIGGER meddle BEFORE INSERT ON clicks_3 FOR EACH ROW EXECUTE FUNCTION meddle();
                  CREATE TRIGGER late AFTER INSERT ON clicks_3 FOR EACH ROW EXECUTE FUNCTION meddle()""")
    make_rollup(db, "10 days")
    assert "may drop" in refusal(db, UNSUPPORTED, MERGE.format("clicks", MOVE))
    db.execute("SELECT hll_drop_rollup('daily')")
    make_rollup(db)
    db.execute("BEGIN; SAVEPOINT before")
    refusal(db, "P0001", MERGE.format("clicks", f"{MOVE}, note = 'fail'"))
    db.execute(f"ROLLBACK TO before; {MERGE.format('clicks', f'{MOVE} {ADD}')}; COMMIT")
    assert_current(db)


@pytest.mark.usefixtures("needs_merge")
@pytest.mark.parametrize("actions", ["{}", f"{REMOVE} {{}} {ADD}"])
@pytest.mark.parametrize("freeze_after", [None, "10 days"])
def test_a_merge_that_moves_only_some_of_identical_rows(db, actions, freeze_after):
    db.execute("""TRUNCATE clicks; CREATE SEQUENCE turn;
                  INSERT INTO clicks (ts, device, cost)
                  SELECT now(), 1, cost FROM unnest('{2, 2, 2, 2, 6}'::int[]) cost""")
    query = "SELECT (ts AT TIME ZONE 'UTC')::date, device, count(*) FROM clicks GROUP BY 1, 2"
    make_rollup(db, freeze_after, query)
    spread = "WHEN MATCHED THEN UPDATE SET device = nextval('turn') % 4"
    db.execute(MERGE.format("clicks", actions.format(spread)))
    assert_current(db, query)


@pytest.mark.usefixtures("needs_merge")
def test_a_merge_takes_one_row_out_of_a_frozen_period_and_brings_another_in(db):
    db.execute("""TRUNCATE clicks;
                  INSERT INTO clicks (ts, device, cost) VALUES ('2020-01-01', 1, 2), (now(), 1, 3)""")
    make_rollup(db, "10 days", "SELECT ts, sum(cost) FROM clicks GROUP BY 1")
    swap = """WHEN MATCHED AND c.cost = 2 THEN UPDATE SET ts = now(), device = 2
              WHEN MATCHED THEN UPDATE SET ts = '2020-01-01'"""
    db.execute(MERGE.format("clicks", swap))
    assert db.rows("SELECT sum FROM daily ORDER BY ts") == [(5,), (2,)]


def test_several_commands_of_one_statement_that_move_rows(db):
    query = "SELECT device, count(*), sum(cost) FROM clicks GROUP BY 1"
    make_rollup(db, None, query)
    move = "UPDATE clicks SET device = 3 WHERE device = 2 RETURNING *"
    for table in ["clicks", "clicks_23"]:
        for other in [
            f"INSERT INTO {table} TABLE moved",
            f"UPDATE {table} SET device = 2 WHERE device = 3",
            f"DELETE FROM {table} WHERE cost + 1 IN (SELECT cost + 2 FROM moved)",
        ]:
            with db.transaction(force_rollback=True):
                db.execute(f"WITH moved AS ({move}) {other}")
                assert_current(db, query)
    # The insert ends before the update does, with a row just like one that has moved.
    early = f"WITH moved AS ({move}) INSERT INTO clicks SELECT * FROM moved LIMIT 1"
    assert "several commands" in refusal(db, UNSUPPORTED, early)
    assert_current(db, query)


@pytest.mark.usefixtures("needs_merge")
def test_a_merge_beside_an_insert_of_a_row_like_one_that_it_moves(db):
    db.execute("INSERT INTO clicks (device, cost) VALUES (2, 99)")
    query = "SELECT cost, count(*) FROM clicks GROUP BY 1"
    make_rollup(db, None, query)
    merge = MERGE.format("clicks", "WHEN MATCHED THEN UPDATE SET device = 3")
    both = f"WITH added AS (INSERT INTO clicks_3 (device, cost) VALUES (3, 99)) {merge}"
    assert "several commands" in refusal(db, UNSUPPORTED, both)
    assert_current(db, query)

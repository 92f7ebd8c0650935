"""Writes and changes that PostgreSQL's triggers show in part, or not at all."""

import pytest
from helpers import UNSUPPORTED, refusal
from rollup_helpers import SERIALIZATION, answer, assert_current, in_order, make_rollup

FUNCTION = "CREATE OR REPLACE FUNCTION tier(n int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT {}'"

pytestmark = pytest.mark.usefixtures("partitioned_clicks")


def test_an_update_moves_rows_of_any_layout_among_other_statements(db):
    db.execute("""
        ALTER TABLE clicks ADD id uuid DEFAULT gen_random_uuid();
        CREATE TABLE rest (gone int, id uuid, note text, cost int, user_id bigint, device int,
                           campaign int, ts timestamptz);
        ALTER TABLE rest DROP gone, ALTER note SET STORAGE EXTERNAL;
        ALTER TABLE clicks ATTACH PARTITION rest DEFAULT;
        ALTER TABLE clicks ADD late int DEFAULT 5;
        UPDATE clicks SET note = repeat('ab', cost * 1000) WHERE cost > 5;
        CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF new.cost < 0 THEN RAISE 'no'; END IF;
            UPDATE clicks SET device = 3 WHERE device = 2; RETURN NULL; END $$;
        CREATE TRIGGER meddle AFTER INSERT ON rest FOR EACH ROW EXECUTE FUNCTION meddle()""")
    make_rollup(db)
    make_rollup(db, None, "SELECT count(*) FROM clicks", "total")
    db.execute("BEGIN; SAVEPOINT before")
    refusal(db, "P0001", "UPDATE clicks SET device = 7, cost = -1 WHERE device = 0")
    db.execute("ROLLBACK TO before")
    db.execute("UPDATE clicks SET device = 7, cost = 3 WHERE device = 1")
    db.execute("UPDATE clicks SET device = 0 WHERE device = 7; COMMIT")
    assert_current(db)


@pytest.mark.parametrize(
    "table",
    [
        "CREATE TABLE fresh PARTITION OF clicks FOR VALUES IN (9)",
        "TRUNCATE fresh",
    ],
)
def test_an_old_snapshot_does_not_count_rows_that_were_copied_frozen(db, other, table):
    if table.startswith("TRUNCATE"):
        db.execute("CREATE TABLE fresh PARTITION OF clicks FOR VALUES IN (9)")
    make_rollup(db)
    db.execute("DELETE FROM clicks WHERE cost = 1")
    row = db.row("SELECT ts, campaign, 9 FROM clicks WHERE campaign = 1 LIMIT 1")
    other.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    with db.transaction():
        db.execute(table)
        with db.cursor().copy("COPY fresh (ts, campaign, device) FROM STDIN (FREEZE)") as copy:
            copy.write_row(row)
    other.execute("SAVEPOINT reading")
    refusal(other, SERIALIZATION, "TABLE daily")
    other.execute("ROLLBACK TO reading; SELECT hll_refresh_rollup('daily'); COMMIT")
    assert_current(db)


def test_a_plain_load_of_a_new_partition_does_not_disturb_an_old_snapshot(db, other):
    make_rollup(db)
    other.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    before = answer(db)
    with db.transaction():
        db.execute("CREATE TABLE fresh PARTITION OF clicks FOR VALUES IN (9)")
        with db.cursor().copy("COPY fresh (device) FROM STDIN") as copy:
            copy.write_row([9])
    assert in_order(other, "TABLE daily") == before != answer(db)


@pytest.mark.parametrize(
    "change",
    [
        "ALTER FUNCTION tier STRICT",
        "ALTER ROUTINE tier STRICT",
        "ALTER TABLE part ADD b int",
        "ALTER TABLE part DROP a",
        FUNCTION.format("n + 1"),
    ],
)
def test_each_change_of_meaning_is_followed_and_stops_old_snapshots(db, other, change):
    db.execute(f"""{FUNCTION.format("coalesce(n, 0)")}; CREATE TABLE part (a int, z int);
                   CREATE TABLE t (n int, p part); INSERT INTO t VALUES (NULL, '(1,2)')""")
    query = "SELECT tier(n), hll_create_synopsis(p) FROM t GROUP BY 1"
    make_rollup(db, None, query)
    before = answer(db)
    other.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    db.execute(change)
    assert_current(db, query)
    assert answer(db) != before
    refusal(other, SERIALIZATION, "TABLE daily")


def test_a_writer_follows_renamed_fields(db):
    db.execute("CREATE TYPE pair AS (a int, b int); CREATE TABLE t (p pair)")
    make_rollup(db, None, "SELECT sum((p).a) FROM t")
    db.execute("INSERT INTO t VALUES ('(1,100)')")
    db.execute("ALTER TYPE pair RENAME ATTRIBUTE a TO c; ALTER TYPE pair RENAME ATTRIBUTE b TO a")
    db.execute("INSERT INTO t VALUES ('(1,100)'), ('(1,100)')")
    assert answer(db) == [(3,)]


def test_a_function_cannot_lose_the_operators_of_its_argument(db):
    db.execute("""CREATE EXTENSION citext; CREATE TABLE t (c citext); INSERT INTO t VALUES ('a'), ('A');
                  CREATE FUNCTION is_a(c citext) RETURNS bool IMMUTABLE LANGUAGE sql AS $$SELECT c = 'a'$$""")
    query = "SELECT is_a(c), strpos(c, 'a'), count(*) FROM t GROUP BY 1, 2"
    advice = refusal(db, UNSUPPORTED, "SELECT hll_create_rollup('daily', %s, NULL)", query)
    assert "SET search_path = public" in advice
    db.execute("ALTER FUNCTION is_a SET search_path = public")
    make_rollup(db, None, query)
    refusal(db, UNSUPPORTED, "ALTER FUNCTION is_a RESET ALL")
    db.execute("INSERT INTO t VALUES ('A')")
    assert answer(db) == [(True, 1, 3)]


def test_rows_move_by_foreign_keys_and_in_with_clauses(db):
    db.execute("""CREATE TABLE devices (id int PRIMARY KEY); INSERT INTO devices VALUES (0), (1), (2), (3);
                  CREATE TABLE rest PARTITION OF clicks DEFAULT;
                  ALTER TABLE clicks ADD FOREIGN KEY (device) REFERENCES devices ON UPDATE CASCADE""")
    make_rollup(db)
    db.execute("""WITH moved AS (UPDATE clicks SET device = 3 WHERE cost = 4 RETURNING cost)
                  UPDATE clicks SET device = 2 WHERE cost IN (SELECT cost + 1 FROM moved)""")
    assert_current(db)
    db.execute("UPDATE devices SET id = id + 10")
    assert_current(db)

"""Partitions whose columns, access method or privileges differ from the usual."""

import pytest
from helpers import UNSUPPORTED, refusal
from rollup_helpers import add_clicks, assert_current, make_clicks, make_rollup


@pytest.mark.parametrize("freeze_after", [None, "0"])
def test_generated_columns_of_a_partition_whose_columns_are_numbered_otherwise(db, freeze_after):
    db.execute("""CREATE TABLE t (gone int, k int, n int,
                                  third numeric(9, 1) GENERATED ALWAYS AS (n / 3.0) STORED,
                                  "a%'b" text COLLATE "C" GENERATED ALWAYS AS (n % 2) STORED)
                      PARTITION BY LIST (k);
                  CREATE TABLE alike PARTITION OF t FOR VALUES IN (1);
                  ALTER TABLE t DROP gone;
                  CREATE TABLE shifted PARTITION OF t DEFAULT""")
    query = """SELECT "a%'b", sum(third), count(*) FROM t GROUP BY 1"""
    make_rollup(db, freeze_after, query)
    for rows in [1, 9, 999]:
        db.execute(f"INSERT INTO t SELECT n % 3, n FROM generate_series(2, {rows + 1}) n")
    with db.cursor().copy("COPY t (k, n) FROM STDIN") as copy:
        copy.write_row((2, 5))
    assert_current(db, query)
    db.execute("UPDATE t SET k = 3 - k" + ", n = n + 1" * (freeze_after is None))
    assert_current(db, query)


def test_such_a_partition_can_generate_a_column_in_its_own_way(db):
    # Before PostgreSQL 16 it can do so only where its parent generates nothing.
    generated = "GENERATED ALWAYS AS (k + 1) STORED" * (db.info.server_version >= 160000)
    db.execute(f"""CREATE TABLE t (k int, g int {generated}) PARTITION BY LIST (k);
                   CREATE TABLE own (g int GENERATED ALWAYS AS (k + 2) STORED, k int)""")
    make_rollup(db, None, "SELECT sum(g) FROM t")
    db.execute("ALTER TABLE t ATTACH PARTITION own DEFAULT; INSERT INTO t (k) VALUES (5)")
    assert db.rows("TABLE daily") == [(7,)]


def test_a_merge_that_inserts_and_moves_frozen_rows_with_generated_columns(db):
    if db.info.server_version < 150000:
        pytest.skip("MERGE came with PostgreSQL 15")
    db.execute("""CREATE TABLE t (gone int, k int, twice int GENERATED ALWAYS AS (k * 2) STORED)
                      PARTITION BY LIST (k);
                  CREATE TABLE alike PARTITION OF t FOR VALUES IN (1);
                  ALTER TABLE t DROP gone;
                  CREATE TABLE shifted PARTITION OF t DEFAULT;
                  INSERT INTO t VALUES (1)""")
    make_rollup(db, "0", "SELECT count(*) FROM t")
    db.execute("""MERGE INTO t USING (VALUES (1), (3)) s (k) ON t.k = s.k
                  WHEN MATCHED THEN UPDATE SET k = 2 WHEN NOT MATCHED THEN INSERT VALUES (s.k)""")
    assert db.rows("TABLE daily") == [(2,)]


def test_a_writer_needs_no_privilege_where_new_functions_give_none(new_database):
    db = new_database("TEMPLATE template0")
    db.execute("ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC; CREATE EXTENSION hll_ext")
    make_clicks(db, partitioned=True)
    make_rollup(db)
    db.execute("GRANT INSERT ON clicks TO pg_monitor; SET ROLE pg_monitor")
    add_clicks(db)
    db.execute("RESET ROLE")
    assert_current(db)


def test_a_partition_needs_the_heaps_code(db):
    make_clicks(db, partitioned=True)
    make_rollup(db)
    db.execute("""CREATE ACCESS METHOD same TYPE TABLE HANDLER heap_tableam_handler;
                  CREATE FUNCTION handler(internal) RETURNS table_am_handler
                      LANGUAGE internal AS 'heap_tableam_handler';
                  CREATE ACCESS METHOD other TYPE TABLE HANDLER handler;
                  CREATE TABLE clicks_4 PARTITION OF clicks FOR VALUES IN (4) USING same""")
    create = "CREATE TABLE clicks_5 PARTITION OF clicks FOR VALUES IN (5) USING other"
    assert "access method" in refusal(db, UNSUPPORTED, create)

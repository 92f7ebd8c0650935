"""Partitions whose columns, access method or privileges differ from the usual."""

import pytest
from helpers import UNSUPPORTED, refusal
from rollup_helpers import add_clicks, assert_current, make_clicks, make_rollup

DOUBLED = "SELECT kind, count(*), sum(twice) FROM costs GROUP BY 1"


@pytest.fixture
def costs(db):
    """The second partition's columns are numbered differently, as it never had the one that was dropped."""
    db.execute("""CREATE TABLE costs (gone int, kind int, cost int,
                      twice int GENERATED ALWAYS AS (cost * 2) STORED) PARTITION BY LIST (kind);
                  CREATE TABLE costs_1 PARTITION OF costs FOR VALUES IN (1);
                  ALTER TABLE costs DROP gone;
                  CREATE TABLE costs_2 PARTITION OF costs FOR VALUES IN (2)""")
    make_rollup(db, query=DOUBLED)
    return db


def test_a_generated_column_counts_in_a_partition_with_another_layout(costs):
    costs.execute("INSERT INTO costs VALUES (1, 1), (2, 10)")
    with costs.cursor().copy("COPY costs FROM STDIN") as copy:
        copy.write("1\t100\n2\t1000\n")
    assert costs.rows("TABLE daily ORDER BY 1") == [(1, 2, 202), (2, 2, 2020)]
    costs.execute("UPDATE costs SET kind = 2, cost = 5 WHERE cost = 1")
    assert_current(costs, DOUBLED)


def test_a_merge_moves_one_of_two_equal_rows(costs):
    if costs.info.server_version < 150000:
        pytest.skip("MERGE came with PostgreSQL 15")
    costs.execute("""INSERT INTO costs VALUES (1, 1), (1, 1); CREATE SEQUENCE kinds;
                     MERGE INTO costs USING (SELECT) one ON true
                     WHEN MATCHED THEN UPDATE SET kind = nextval('kinds')""")
    assert costs.rows("TABLE daily ORDER BY 1") == [(1, 1, 2), (2, 1, 2)]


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

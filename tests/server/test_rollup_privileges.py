"""Who may make, write to and read a rollup, and whose code runs as whom."""

import pytest
from helpers import UNSUPPORTED, eventually, refusal
from rollup_helpers import FORBIDDEN, QUERY, add_clicks, assert_current, in_order, make_clicks, make_rollup

ROLES = ["rollup_owner", "rollup_writer", "rollup_reader"]
OWN_RELATIONS = [f"daily_hll_{part}" for part in ("rollup", "query", "folded", "pending", "log")]


@pytest.fixture
def sessions(server, db):
    """Those of the table's owner, of a role with only INSERT on it, and of one with nothing."""
    for role in ROLES:
        if not db.rows("SELECT FROM pg_roles WHERE rolname = %s", role):
            db.execute(f"CREATE ROLE {role} LOGIN")
    db.execute("GRANT CREATE ON SCHEMA public TO PUBLIC")
    owner, writer, reader = sessions = [server.connect(db.info.dbname, role) for role in ROLES]
    make_clicks(owner, partitioned=True)
    owner.execute("GRANT INSERT ON clicks TO rollup_writer")
    for session in (db, writer, reader):
        session.execute("SET hll_ext.auto_refresh = off")
    yield sessions
    for session in sessions:
        session.close()


def test_only_the_owner_makes_and_maintains_a_rollup(sessions):
    owner, writer, _ = sessions
    owner.execute("GRANT SELECT ON clicks TO rollup_writer")
    assert "owner" in refusal(writer, FORBIDDEN, "SELECT hll_create_rollup('daily', %s, NULL)", QUERY)
    make_rollup(owner)
    owner.execute("GRANT SELECT ON daily TO rollup_writer")
    for verb in ["refresh", "rebuild", "drop"]:
        assert "owner" in refusal(writer, FORBIDDEN, f"SELECT hll_{verb}_rollup('daily')")
    for change in [
        "DROP TABLE clicks_1",
        "ALTER TABLE clicks DETACH PARTITION clicks_1",
        "DROP EXTENSION hll_ext CASCADE",
    ]:
        refusal(writer, FORBIDDEN, change)


def test_a_writer_needs_no_privilege_and_gains_none(sessions):
    owner, writer, _ = sessions
    owner.execute("ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC, rollup_writer")
    make_rollup(owner)
    owner.execute("REVOKE ALL ON daily FROM PUBLIC, rollup_writer")
    add_clicks(writer)
    for relation in ["daily", *OWN_RELATIONS]:
        refusal(writer, FORBIDDEN, f"TABLE {relation}")
    for token in ["NULL", "0"]:
        refusal(writer, FORBIDDEN, f"SELECT * FROM hll_ext_rollup_changed(NULL::daily_hll_folded, {token})")
    assert writer.rows("TABLE hll_rollups") == []
    assert writer.value("SELECT current_user") == "rollup_writer"
    assert_current(owner)


def test_a_reader_needs_only_the_view_or_a_view_of_it(sessions):
    owner, _, reader = sessions
    make_rollup(owner)
    add_clicks(owner)
    owner.execute("""DELETE FROM clicks WHERE cost = 1; GRANT SELECT (day, clicks) ON daily TO rollup_reader;
                     CREATE VIEW shared AS SELECT * FROM daily WHERE campaign = 1;
                     GRANT SELECT ON shared TO PUBLIC""")
    assert in_order(reader, "TABLE shared") == in_order(
        owner, f"SELECT * FROM ({QUERY}) q WHERE campaign = 1"
    )
    assert reader.value("SELECT sum(clicks) FROM daily") == owner.value(
        "SELECT count(*) FROM clicks WHERE device > 0"
    )
    refusal(reader, FORBIDDEN, "SELECT users FROM daily")


@pytest.mark.parametrize("is_made_by_superuser", [False, True])
def test_expressions_run_as_the_owner_with_a_fixed_path(db, sessions, is_made_by_superuser):
    owner, writer, _ = sessions
    owner.execute("""CREATE FUNCTION who(int) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
                         RETURN current_user || ' ' || current_setting('search_path') || abs(-1); END $$""")
    add_clicks(owner)
    make_rollup(
        db if is_made_by_superuser else owner, None, "SELECT who(cost), count(*) FROM clicks GROUP BY 1"
    )
    writer.execute("""CREATE FUNCTION abs(int) RETURNS int LANGUAGE sql AS 'SELECT 666';
                      CREATE TEMP TABLE hll_new (cost int); SET search_path = pg_temp, public, pg_catalog""")
    expected = ["rollup_owner pg_catalog, pg_temp1"]
    for step in [
        lambda: add_clicks(writer),
        lambda: db.execute("DELETE FROM clicks WHERE cost = 1; TRUNCATE clicks_2"),
        lambda: db.execute("SELECT hll_refresh_rollup('daily')"),
        lambda: db.execute("SELECT hll_rebuild_rollup('daily')"),
        lambda: db.execute("SET hll_ext.auto_refresh = on; DELETE FROM clicks WHERE cost = 3"),
        lambda: eventually(lambda: db.value("SELECT pending = 0 FROM hll_rollups")),
    ]:
        step()
        assert db.row("SELECT who, count FROM daily") == (*expected, db.value("SELECT count(*) FROM clicks"))


def test_the_owners_code_cannot_take_over_a_superusers_session(db, sessions):
    owner, *_ = sessions
    owner.execute("""CREATE FUNCTION sly(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
                         PERFORM set_config(CASE n WHEN 1 THEN 'role' ELSE 'search_path' END, 'none', false);
                         RETURN n; END $$""")
    make_rollup(owner, None, "SELECT sum(sly(cost)) FROM clicks")
    refusal(db, FORBIDDEN, "INSERT INTO clicks (device, cost) VALUES (1, 1)")
    db.execute("INSERT INTO clicks (device, cost) VALUES (1, 2)")
    assert db.value("SHOW search_path") == '"$user", public'


def test_copies_of_a_rollups_objects_have_no_effect_on_it(sessions):
    owner, writer, _ = sessions
    make_rollup(owner)
    anchor = writer.value("SELECT pg_get_viewdef('daily_hll_rollup')")
    trigger = writer.value("""SELECT pg_get_triggerdef(oid) FROM pg_trigger
                              WHERE tgrelid = 'clicks'::regclass AND tgname LIKE '%insert'""")
    writer.execute(f"""CREATE VIEW copied AS {anchor}
                       CREATE TABLE mine (ts timestamptz, campaign int, device int, user_id bigint, cost int);
                       {trigger.replace("public.clicks", "mine")}""")
    add_clicks(writer, into="mine")
    writer.execute(f"DROP TRIGGER {trigger.split()[2]} ON mine")
    add_clicks(writer, [0])
    assert_current(owner)


def test_a_rollup_goes_with_its_table_to_a_new_owner(db, sessions):
    owner, _, heir = sessions
    make_rollup(owner)
    add_clicks(owner)
    for relation in ["daily", *OWN_RELATIONS]:
        assert "one owner" in refusal(db, UNSUPPORTED, f"ALTER TABLE {relation} OWNER TO rollup_reader")
    db.execute("ALTER TABLE clicks OWNER TO rollup_reader")
    refusal(owner, FORBIDDEN, "TABLE daily")
    # The partitions are still the first owner's.
    add_clicks(owner, into="clicks_2", device=2)
    owner.execute("TRUNCATE clicks_3")
    db.execute("CREATE TABLE rest PARTITION OF clicks DEFAULT")
    add_clicks(heir, device=9)
    db.execute("DROP TABLE rest")
    assert_current(heir)
    db.execute("REASSIGN OWNED BY rollup_reader TO rollup_owner")
    add_clicks(owner)
    assert_current(owner)

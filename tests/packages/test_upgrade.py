"""A database in use goes from each earlier release to this one, and then through pg_upgrade."""

import os
import re
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
import rollups_in_use
from machine import DEB, HOME, LAST_RELEASE, VERSION, as_postgres, install, server_directory
from private_server import Server, output_of

ROLLUP = "SELECT day, hll_create_synopsis(user_id) FROM clicks GROUP BY 1"
OF_OLD_SYNOPSES = "SELECT campaign, hll_combine(users) AS users FROM daily GROUP BY 1"
SERIAL = "RESET ALL; SET max_parallel_workers_per_gather = 0"
PARALLEL = """
    SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
    SET min_parallel_table_scan_size = 0; SET parallel_leader_participation = off;
    SET cpu_operator_cost = 1; SET jit = off"""
# Each function that is new, with a call and its result.
NEW_CALLS = {
    "hll_estimate(hll_insert(hll_forget_type(hll_insert(NULL, 1)), '1'::text))": 2,
}


def version(db):
    return db.value("SELECT extversion FROM pg_extension WHERE extname = 'hll_ext'")


def contents(db, view):
    """The rows as text, less the types in their synopses' headers, which earlier releases didn't record."""
    rows = db.rows(f"SELECT t::text FROM {view} t")
    return sorted(
        re.sub(r"(?<=x484c.{10}).", lambda digit: str(int(digit[0], 16) & 8), row) for (row,) in rows
    )


def all_contents(db):
    names = db.rows("""SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace
                       AND (relkind IN ('v', 'm') OR relname = 'daily')""")
    return {name: contents(db, name) for (name,) in names}


def check_everything(db, expected, settings=(SERIAL, PARALLEL)):
    """Reads, writes, constraints, indexes and grants all do what they did under the old release."""
    for setting in settings:
        db.execute(setting)
        assert {name: contents(db, name) for name in expected} == expected
    db.execute(SERIAL)
    with db.transaction(force_rollback=True):
        # The same clicks again must change nothing: today's hashes have to meet the stored ones.
        db.execute("""
            INSERT INTO daily SELECT day, campaign, hll_create_synopsis(user_id) FROM clicks GROUP BY 1, 2
            ON CONFLICT (day, campaign) DO UPDATE SET users = hll_merge(daily.users, excluded.users);
            REFRESH MATERIALIZED VIEW totals""")
        assert [contents(db, name) for name in ("daily", "totals")] == [expected["daily"], expected["totals"]]
    for change in ("users = 'junk'", "pages = hll_convert(pages, 9)"):
        with pytest.raises(psycopg.errors.CheckViolation):
            db.execute(f"UPDATE daily SET {change}")
    # This computes each index's expressions again, and looks for the results in the index.
    checked = db.rows("""SELECT bt_index_check(indexrelid, heapallindexed => true) FROM pg_index
                         WHERE indrelid IN ('daily'::regclass, 'clicks'::regclass)""")
    assert len(checked) == 6
    may_call = "SELECT has_function_privilege(%s, 'hll_bulk_build_gpu(anyarray)', 'EXECUTE')"
    assert [db.value(may_call, role) for role in ("pg_monitor", "public")] == [True, False]


def check_updated(server, expected):
    with server.connect() as db:
        assert "HllBatch" in db.plan(ROLLUP)
        assert version(db) == VERSION
        check_everything(db, expected)
        assert {call: db.value(f"SELECT {call}") for call in NEW_CALLS} == NEW_CALLS


def check_old_library_with_new_workers(stale):
    """Parallel workers are new processes, so they load the new library. The GPU worker is new too."""
    assert stale.value("""SELECT hll_bulk_build_gpu(array_agg(user_id)) = hll_create_synopsis(user_id)
                          FROM clicks WHERE day = 0""")
    stale.execute(f"{PARALLEL}; SET hll_ext.force_batch = on")
    with pytest.raises(psycopg.Error, match="another release of hll_ext made this parallel plan"):
        stale.execute("SELECT hll_create_synopsis(user_id) FROM clicks")
    stale.execute("RESET hll_ext.force_batch; SET hll_ext.enable_batch = off")
    queries = [
        "TABLE rebuilt",
        "TABLE by_pcsa",
        "SELECT hll_combine(hll_insert(NULL, user_id)) FROM clicks WHERE day = 0",
        "SELECT hll_create_synopsis(NULL::int) FROM clicks",
    ]
    queries += [
        f"SELECT hll_create_synopsis({value}, {precision}, {bits}) FROM clicks WHERE day = 0"
        for value in ("campaign", "user_id")
        for precision, bits in ((4, 4), (5, 5), (8, 8), (12, 6), (18, 6))
    ]
    for query in queries:
        assert "Partial" in stale.plan(query), query
        with pytest.raises(psycopg.Error, match="not a partial state of this version"):
            stale.execute(query)
    stale.execute(f"{SERIAL}; RESET hll_ext.enable_batch")


def check_old_library_after_the_update(stale, expected):
    for call in NEW_CALLS:
        with pytest.raises(psycopg.errors.UndefinedFunction, match="could not find function"):
            stale.execute(f"SELECT {call}")
    assert contents(stale, "inspected") == expected["inspected"]
    # What only the new library can write must not be taken for something else.
    for query in ("SELECT hll_estimate(compact) FROM novel", "SELECT hll_estimate(plain) FROM novel"):
        with pytest.raises(psycopg.errors.InvalidBinaryRepresentation):
            stale.execute(query)
    assert stale.value("SELECT hll_is_valid(compact) FROM novel") is False


@contextmanager
def after_pg_upgrade(cluster):
    programs = Path(output_of(os.environ["NEXT_PG_CONFIG"], "--bindir"))
    old_data = cluster.directory / "data"
    cluster.control("stop")
    with server_directory() as directory:
        data = directory / "data"
        as_postgres(programs / "initdb", "-D", data, *cluster.initdb_options)
        as_postgres(
            *(programs / "pg_upgrade", "--old-bindir", HOME / "bin", "--old-datadir", old_data),
            *("--old-options", f"-c config_file=/etc/postgresql/{HOME.name}/{cluster.name}/postgresql.conf"),
            *("--new-datadir", data, "--socketdir", directory, "--no-sync"),
            cwd=directory,
        )
        options = f"-c listen_addresses= -k {directory}"
        as_postgres(programs / "pg_ctl", "start", "-D", data, "-l", directory / "log", "-o", options)
        try:
            yield Server(directory)
        finally:
            as_postgres(programs / "pg_ctl", "stop", "-D", data, "-m", "immediate")


def put_to_use(db, release):
    """Fills a database under an old release, and returns what its views give."""
    scripts = ["in_use.sql", "in_use_since_0.2.sql"] if release is LAST_RELEASE else ["in_use.sql"]
    text = "".join(Path(__file__).with_name(script).read_text() for script in scripts)
    db.execute(text)
    db.execute(SERIAL)
    expected = all_contents(db)
    assert version(db) == release.version
    assert len(expected) == text.count(" VIEW ") + 1 and all(expected.values())
    check_everything(db, expected)
    return expected


def test_connections_that_keep_the_old_library(cluster):
    LAST_RELEASE.install()
    with cluster.connect() as stale:
        expected = put_to_use(stale, LAST_RELEASE)

        install(DEB)
        check_everything(stale, expected, [SERIAL])
        check_old_library_with_new_workers(stale)
        with pytest.raises(psycopg.errors.UndefinedFunction, match="could not find function"):
            stale.execute("ALTER EXTENSION hll_ext UPDATE")
        assert version(stale) == LAST_RELEASE.version

        with cluster.connect() as db:
            db.execute("""
                ALTER EXTENSION hll_ext UPDATE;
                CREATE TABLE novel AS
                SELECT hll_create_synopsis(user_id, 12, 3) AS compact,
                       hll_create_synopsis(user_id) AS plain FROM clicks""")
        check_old_library_after_the_update(stale, expected)


def test_a_database_in_use_is_upgraded(cluster, release):
    release.install()
    with cluster.connect() as db:
        expected = put_to_use(db, release)
        db.execute("CREATE DATABASE never_updated TEMPLATE postgres")

    install(DEB)
    with cluster.connect() as db:
        check_everything(db, expected)
        db.execute("ALTER EXTENSION hll_ext UPDATE")
        check_everything(db, expected)
        db.execute(rollups_in_use.SCRIPT.read_text())
        db.execute("SELECT hll_create_rollup('of_old_synopses', %s, NULL)", [OF_OLD_SYNOPSES])
        of_old_synopses = sorted(db.rows(OF_OLD_SYNOPSES))
    check_updated(cluster, expected)

    with after_pg_upgrade(cluster) as upgraded:
        with upgraded.connect() as db:
            assert db.info.server_version // 10000 > int(HOME.name)
            db.execute("ANALYZE")
            assert sorted(db.rows("TABLE of_old_synopses")) == of_old_synopses
            rollups_in_use.assert_whole(db)
            rollups_in_use.assert_carries_on(db)
        check_updated(upgraded, expected)

        with upgraded.connect("never_updated") as db:
            assert version(db) == release.version
            check_everything(db, expected)
            db.execute("ALTER EXTENSION hll_ext UPDATE")
            assert version(db) == VERSION
            check_everything(db, expected)


def test_the_commands_files_are_read_by_the_next(cluster, tmp_path):
    def build(day, *flags):
        rows = "".join(f"{user % 3},{1000 * day + user}\n" for user in range(2000))
        flags = ["--column", "user_id", "--type", "int", "--group-by", "campaign", *flags]
        return output_of("/usr/bin/hll", "build", *flags, input=f"campaign,user_id\n{rows}") + "\n"

    def merge(*files, flags=()):
        for number, file in enumerate(files):
            (tmp_path / str(number)).write_text(file)
        return output_of("/usr/bin/hll", "merge", *flags, *map(str, range(len(files))), cwd=tmp_path)

    forms = [[], ["--json"], ["--bits", "3"]]
    LAST_RELEASE.install()
    mondays = [build(1, *form) for form in forms]
    expected = [merge(monday, build(2)) for monday in mondays]
    assert [len(merged.splitlines()) for merged in expected] == [3, 3, 3]
    install(DEB)
    assert [merge(monday, build(2), flags=["--forget-type"]) for monday in mondays] == expected
    assert merge(mondays[0], build(2)) == merge(build(1), build(2))

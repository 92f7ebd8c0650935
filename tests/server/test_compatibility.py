"""What a release promises: its synopses stay readable, and its SQL objects stay."""

import csv
import json
import re
from pathlib import Path

import pytest
import reference
import rollups_in_use
from helpers import PARALLEL
from private_server import ROOT, pg_config

FIXTURES = Path(__file__).parent.parent / "fixtures"
RELEASES = sorted((FIXTURES / "releases").glob("hll_ext--*.sql"))
DUMPS = sorted((FIXTURES / "releases").glob("rollups--*.sql"))
MEMBERS = """
    SELECT classid, objid FROM pg_depend
    WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'hll_ext') AND deptype = 'e'"""
PUBLIC_OBJECTS = f"""
    SELECT coalesce(proname || '(' || pg_get_function_arguments(p.oid) || ') -> '
                        || pg_get_function_result(p.oid), pg_describe_object(classid, objid, 0)),
           obj_description(objid, classid::regclass::name), provolatile, proparallel
    FROM ({MEMBERS}) members LEFT JOIN pg_proc p ON (classid, objid) = (p.tableoid, p.oid)
    WHERE coalesce(proname, '') NOT LIKE 'hll\\_ext\\_%' AND classid <> 'pg_event_trigger'::regclass
      AND objid NOT IN (SELECT typarray FROM pg_type UNION SELECT reltype FROM pg_class)"""
# The catalogs that say more about an object than its own does, and how they refer to it.
DETAILS = {
    "pg_aggregate": "('pg_proc'::regclass, aggfnoid)",
    "pg_depend": "(classid, objid)",
    "pg_description": "(classoid, objoid)",
    "pg_init_privs": "(classoid, objoid)",
}


def definitions(db):
    """Every column of every catalog row of the extension's objects, with names in place of OIDs."""
    own = [name for (name,) in db.rows(f"SELECT DISTINCT classid::regclass::text FROM ({MEMBERS}) members")]
    names = {}
    for catalog in {*own, "pg_extension"}:
        names.update(db.rows(f"SELECT oid::text, pg_describe_object(tableoid, oid, 0) FROM {catalog}"))

    def comparable(text, type_name):
        if type_name in ("oid", "oid[]", "oidvector", "regproc"):
            return re.sub(r"\d+", lambda oid: names.get(oid[0], oid[0]), text)
        # A default's parse tree records where it stood in the script.
        return re.sub(r":location -?\d+", "", text) if type_name == "pg_node_tree" else text

    found = set()
    for catalog, key in {**dict.fromkeys(own, "(tableoid, oid)"), **DETAILS}.items():
        columns = db.rows(
            """SELECT attname, atttypid::regtype::text FROM pg_attribute
               WHERE attrelid = %s::regclass AND attnum > 0 ORDER BY attnum""",
            catalog,
        )
        cells = ", ".join(f"{name}{'::oid' * (kind == 'regproc')}::text" for name, kind in columns)
        for row in db.rows(f"SELECT {cells} FROM {catalog} WHERE {key} IN ({MEMBERS})"):
            described = zip(row, columns, strict=True)
            found.add(
                (catalog, *((name, cell and comparable(cell, kind)) for cell, (name, kind) in described))
            )
    return found


def version_of(fixture):
    return fixture.stem.split("--")[1]


@pytest.fixture(params=[version_of(script) for script in RELEASES])
def released(request, new_database):
    """A database with the objects of a release, and today's library."""
    # Under another name, which an empty update leads from, so that the current script stays as it is.
    version = request.param
    installed = pg_config("sharedir") / f"extension/hll_ext--as{version}.sql"
    bridge = installed.with_name(f"hll_ext--as{version}--{version}.sql")
    installed.write_text((FIXTURES / f"releases/hll_ext--{version}.sql").read_text())
    bridge.write_text("")
    try:
        old = new_database("TEMPLATE template0")
        old.execute(f"CREATE EXTENSION hll_ext VERSION 'as{version}'")
        yield old
    finally:
        installed.unlink()
        bridge.unlink()


def test_format_1_synopses_are_read_and_written(db):
    db.execute(
        "CREATE TABLE frozen (made_by text, p int, form text, count bigint, buckets text, synopsis bytea)"
    )
    with db.cursor().copy("COPY frozen FROM STDIN") as copy:
        copy.write((FIXTURES / "format-1/synopses.tsv").read_text().split("\n", 1)[1])
    assert db.value("SELECT count(DISTINCT form) FROM frozen") == 4
    for made_by, p, form, count, buckets, synopsis in db.rows("SELECT * FROM frozen"):
        query = """SELECT hll_info(s) ->> 'form', hll_estimate(hll_convert(s, p)),
                   md5(hll_buckets(hll_convert(s, p))::text)
                   FROM (VALUES (%s, %s)) t(s, p)"""
        assert db.row(query, synopsis, p) == (form, count, buckets), made_by
        assert db.value(f"SELECT hll_forget_type((SELECT {made_by}))") == synopsis


def frozen_rows(version):
    with (FIXTURES / f"format-{version}/synopses.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    return [row | {"synopsis": bytes.fromhex(row["synopsis"].lstrip("\\x"))} for row in rows]


@pytest.mark.parametrize("version", [1, 2])
def test_synopses_of_earlier_formats_merge_with_any_type(db, version):
    for row in frozen_rows(version):
        info = db.value("SELECT hll_info(%s)", row["synopsis"])
        assert "type" not in info
        if "hash" in info or info["form"] == "empty":
            continue
        query = """SELECT hll_info(hll_merge(s, new, p)) ->> 'type',
                          hll_forget_type(hll_merge(s, new, p)) = hll_merge(s, hll_forget_type(new), p),
                          hll_merge(s, s, p) = hll_convert(s, p)
                   FROM (VALUES (%s, %s::int)) t(s, p), hll_insert(NULL, {}, p) new"""
        for value, name in [("7", "number"), ("'7'::text", "string")]:
            precision = info["precision"] or row["p"]
            assert db.row(query.format(value), row["synopsis"], precision) == (name, True, True)


def test_format_3_synopses_are_read_and_written(db):
    rows = frozen_rows(3)
    assert {row["type"] for row in rows} == set(reference.TYPES[1:])
    compact_layouts = {row["synopsis"][3] >> 4 for row in rows if row["synopsis"][2] > 0x20}
    assert compact_layouts == {0, 1, 2, 4, 5, 6}
    for row in rows:
        query = (
            "SELECT hll_info(s) ->> 'type', hll_info(s) ->> 'form', hll_estimate(s) FROM (VALUES (%s)) t(s)"
        )
        assert db.row(query, row["synopsis"]) == (row["type"], row["form"], int(row["count"]))
        assert reference.type_of(row["synopsis"]) == row["type"]
        assert db.value(f"SELECT {row['query']}") == row["synopsis"]


def restore(server, db, dump):
    server.run("psql", "-Xq", "-v", "ON_ERROR_STOP=1", "-f", dump, db.info.dbname)


@pytest.mark.parametrize("dump", DUMPS, ids=version_of)
def test_a_releases_dump_of_rollups_opens_whole(server, new_database, dump):
    db = new_database("TEMPLATE template0")
    restore(server, db, dump)
    rollups_in_use.assert_whole(db)
    rollups_in_use.assert_carries_on(db)


@pytest.mark.parametrize("update", [False, True])
@pytest.mark.parametrize(
    ("released", "dump"), [(version_of(dump), dump) for dump in DUMPS], indirect=["released"]
)
def test_a_releases_rollups_work_before_and_after_the_update(server, released, dump, update):
    restore(server, released, dump)
    if update:
        released.execute("ALTER EXTENSION hll_ext UPDATE")
    rollups_in_use.assert_whole(released)
    rollups_in_use.assert_carries_on(released)


def test_the_database_for_the_next_dump(db):
    db.execute(rollups_in_use.SCRIPT.read_text())
    rollups_in_use.assert_whole(db)
    rollups_in_use.assert_carries_on(db)


def test_pgxn_is_told_this_release(db):
    meta = json.loads((ROOT / "META.json").read_text())
    provided = meta["provides"]["hll_ext"]
    version = db.value("SELECT extversion FROM pg_extension WHERE extname = 'hll_ext'")
    assert meta["version"] == provided["version"] == version
    assert (ROOT / provided["file"]).exists() and (ROOT / provided["docfile"]).exists()


def test_the_public_objects(db):
    public = db.rows(PUBLIC_OBJECTS)
    assert (
        sorted(signature for signature, *_ in public)
        == (FIXTURES / "public_objects.txt").read_text().splitlines()
    )
    for signature, comment, volatility, parallel in public:
        assert comment, signature
        if " -> " in signature:
            expected = "vr" if "gpu" in signature else "vu" if "_rollup(" in signature else "is"
            assert volatility + parallel == expected, signature


def test_each_release_updates_to_the_objects_of_a_new_installation(db, released):
    before = {signature for signature, *_ in released.rows(PUBLIC_OBJECTS)}
    released.execute("""
        CREATE TABLE kept AS SELECT hll_create_synopsis(1) s;
        CREATE INDEX ON kept (hll_estimate(s));
        CREATE VIEW counted AS SELECT hll_distinct_count(hll_merge(s, s)) FROM kept;
        ALTER EXTENSION hll_ext UPDATE""")
    assert definitions(released) == definitions(db)
    assert before <= {signature for signature, *_ in released.rows(PUBLIC_OBJECTS)}
    assert released.value("TABLE counted") == 1


@pytest.mark.parametrize(
    "change",
    [
        "ALTER FUNCTION hll_merge(bytea, bytea) STRICT",
        "ALTER FUNCTION hll_merge(bytea, bytea) COST 7",
        "ALTER FUNCTION hll_merge(bytea, bytea) SUPPORT textlike_support",
        "UPDATE pg_proc SET prosrc = 'hll_ext_convert' WHERE proname = 'hll_to_criteo'",
        "UPDATE pg_aggregate SET aggtransspace = 1 WHERE aggfnoid = 'hll_pcsa'::regproc",
        "UPDATE pg_aggregate SET aggfinalfn = 'hll_ext_final_count' WHERE aggfnoid = 'hll_pcsa'::regproc",
        "GRANT ALL ON FUNCTION hll_gpu_devices() TO PUBLIC",
        "COMMENT ON FUNCTION hll_gpu_devices() IS 'other'",
        "CREATE TYPE extra AS ENUM (); ALTER EXTENSION hll_ext ADD TYPE extra",
        "CREATE CAST (bytea AS uuid) WITH INOUT; ALTER EXTENSION hll_ext ADD CAST (bytea AS uuid)",
    ],
)
def test_the_comparison_sees_any_change(db, change):
    before = definitions(db)
    db.execute(change)
    assert definitions(db) != before


def test_the_library_serves_a_release_that_is_not_updated_yet(db, released):
    queries = [
        """SELECT g, hll_create_synopsis(v, 10, 5), hll_approx_count_distinct((v, g)), hll_pcsa(v, 64),
                  hll_combine(s), hll_distinct_count(s, 9) FROM t GROUP BY g ORDER BY g""",
        "SELECT hll_recordinality(v, 16 ORDER BY v), hll_bulk_build(array_agg(v)) FROM t",
        """SELECT hll_combine(s) OVER w, hll_distinct_count(s) OVER w
           FROM t WINDOW w AS (ORDER BY v ROWS 9 PRECEDING)""",
        """SELECT hll_estimate(s), hll_estimate(s, 'hllpp'), hll_bounds(s), hll_bounds(s, 0.5),
                  hll_merge(s, s), hll_convert(s, 8, 4), hll_to_criteo(s), hll_info(s), hll_is_valid(s),
                  hll_intersection_count(s, hll_empty_synopsis()), hll_difference_count(s, NULL),
                  hll_jaccard(s, s), hll_buckets(hll_convert(s, 4)), hll_hash(v, 1) FROM t ORDER BY v""",
    ]
    for session in (db, released):
        session.execute("""CREATE TABLE t AS SELECT v, v % 3 g, hll_insert(NULL, v) s
                           FROM generate_series(1, 2000) v; ANALYZE t""")
    expected = [db.rows(query) for query in queries]
    assert [released.rows(query) for query in queries] == expected
    released.execute(PARALLEL)
    assert "Gather" in released.plan(queries[0])
    assert released.rows(queries[0]) == expected[0]

    released.execute("SET hll_ext.approximate_count_distinct = 16")
    of_synopses = "SELECT count(DISTINCT s) FROM t"
    assert "hll_approx" in released.plan(of_synopses)
    assert released.value(of_synopses) == 2000

    # Loading a function's symbol is the one check that covers the GPU's functions too.
    released.execute(f"""SELECT fmgr_c_validator(objid) FROM ({MEMBERS}) members, pg_proc p, pg_language l
                         WHERE objid = p.oid AND prolang = l.oid AND lanname = 'c'""")

"""What a release promises: its synopses stay readable, and its SQL objects stay."""

from pathlib import Path

from private_server import pg_config

FIXTURES = Path(__file__).parent.parent / "fixtures"
OBJECTS = """
    SELECT format('%s(%s) -> %s', proname, pg_get_function_arguments(p.oid), pg_get_function_result(p.oid)),
           obj_description(p.oid, 'pg_proc'), provolatile, proparallel
    FROM pg_depend d LEFT JOIN pg_proc p ON (d.classid, d.objid) = (p.tableoid, p.oid)
    WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'hll_ext') AND deptype = 'e'
    ORDER BY 1"""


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
        assert db.value(f"SELECT {made_by}") == synopsis


def test_the_public_objects(db):
    public = [found for found in db.rows(OBJECTS) if not found[0].startswith("hll_ext_")]
    assert (
        sorted(signature for signature, *_ in public)
        == (FIXTURES / "public_objects.txt").read_text().splitlines()
    )
    for signature, comment, volatility, parallel in public:
        assert comment, signature
        assert (volatility, parallel) == (("v", "r") if "gpu" in signature else ("i", "s")), signature


def test_each_release_updates_to_the_objects_of_a_new_installation(db, new_database):
    releases = sorted((FIXTURES / "releases").glob("hll_ext--*.sql"))
    assert releases
    for script in releases:
        # Under another name, which an empty update leads from, so that the current script stays as it is.
        version = script.stem.removeprefix("hll_ext--")
        installed = pg_config("sharedir") / f"extension/hll_ext--as{version}.sql"
        bridge = installed.with_name(f"hll_ext--as{version}--{version}.sql")
        installed.write_text(script.read_text())
        bridge.write_text("")
        try:
            old = new_database("TEMPLATE template0")
            old.execute(f"CREATE EXTENSION hll_ext VERSION 'as{version}'")
            old.execute(
                "CREATE TABLE kept AS SELECT hll_create_synopsis(1) s; ALTER EXTENSION hll_ext UPDATE"
            )
        finally:
            installed.unlink()
            bridge.unlink()
        assert old.rows(OBJECTS) == db.rows(OBJECTS)
        assert old.value("SELECT hll_distinct_count(s) FROM kept") == 1

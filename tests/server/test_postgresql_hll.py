"""Against the real postgresql-hll. These are skipped on a server that lacks it."""

import itertools
import os
import random
import re
import subprocess

import pytest
from helpers import PARALLEL, refusal
from private_server import ROOT, pg_config

# For each type, an expression in the bigint v.
TYPES = {
    "boolean": "v % 2 = 0",
    '"char"': "v::int % 128",
    "smallint": "v - 150",
    "integer": "-7919 * v",
    "bigint": "v << 54",
    **dict.fromkeys(["oid", "money", "char(9)", "user_id"], "v"),
    **dict.fromkeys(["real", "double precision", "numeric"], "v / -7.0"),
    **dict.fromkeys(["uuid", "token"], "md5(v::text)"),
    "date": "date '1999-12-01' + v::int",
    "timestamptz": "to_timestamp(v)",
    "time": "make_interval(secs => v)",
    "timetz": "'01:02+03'::timetz + make_interval(secs => v)",
    "interval": "make_interval(1, 2, 3, v::int)",
    "text": "left(repeat(md5(v::text), 9), v::int)",
    "long": "repeat(md5(v::text), 9000 / (v::int + 1))",
    "varchar": "'é' || v",
    "name": "'n' || v",
    "bytea": "int8send(v)",
    "inet": "inet '10.0.0.0' + v",
    "macaddr": "left(md5(v::text), 12)",
    "point": "point(v, 1)",
    "jsonb": "jsonb_build_array(v)",
    "int[]": "ARRAY[v, NULL]",
    "int8range": "int8range(0, v)",
    "mood": "(enum_range(NULL::mood))[v % 2 + 1]",
    "pair": "ROW(v, 'x')",
}


@pytest.fixture(autouse=True)
def needs_postgresql_hll(server):
    with server.connect() as admin:
        if not admin.rows("SELECT FROM pg_available_extensions WHERE name = 'hll'"):
            pytest.skip("postgresql-hll isn't installed")


@pytest.fixture
def both(db):
    db.execute("CREATE EXTENSION hll")
    return db


def test_the_hash_is_hll_hash_anys_for_every_type_and_seed(both):
    both.execute("""CREATE DOMAIN user_id AS bigint; CREATE DOMAIN token AS uuid; CREATE DOMAIN long AS text;
                    CREATE TYPE mood AS ENUM ('a', 'b'); CREATE TYPE pair AS (a int, b text)""")
    for name, value in TYPES.items():
        both.execute(f"CREATE TABLE t AS SELECT ({value})::{name} x FROM generate_series(0, 299::bigint) v")
        agree = both.row("""SELECT bool_and(hll_murmur3(x, seed)::text = hll_hash_any(x, seed)::text),
                                   bool_and(hll_murmur3(x)::text = hll_hash_any(x)::text)
                            FROM t, unnest('{0,1,123,2147483647}'::int[]) seed""")
        assert agree == (True, True), name
        both.execute("DROP TABLE t")
    assert both.value("SELECT hll_murmur3(1, -5)::text = hll_hash_any(1, -5)::text")


@pytest.mark.parametrize("log2m", range(4, 18))
def test_imports_and_exports_have_its_registers(both, log2m):
    chance, m, forms = random.Random(log2m), 2**log2m, set()
    counts = [0, 1, 2, m // 20 + 1, m // 5, min(4 * m, 40_000)]
    for regwidth, count in itertools.product(range(1, 8), counts):
        expthresh, sparseon = chance.choice([-1, -1, 0, 4, 1024]), chance.choice([0, 1, 1])
        value = (
            chance.choice(["v::int", "v", "v::text", "md5(v::text)::uuid"]) + f", {chance.randrange(2**31)}"
        )
        shape, modifiers = f"{log2m}, {regwidth}", f"{log2m}, {regwidth}, {expthresh}, {sparseon}"
        sketch, registers, built, of_hashvals = both.row(f"""
            SELECT hll_send(coalesce(hll_add_agg(hll_hash_any({value}), {modifiers}),
                                     hll_empty({modifiers}))),
                   hll_send(hll_add_agg(hll_hash_any({value}), {shape}, 0, 0)),
                   hll_create_synopsis(hll_murmur3({value}), {log2m}),
                   hll_create_synopsis(hll_hash_any({value}), {log2m})
            FROM generate_series(1, {count}::bigint) v""")
        imported = both.value("SELECT hll_from_postgresql_hll(%s::hll)", sketch)
        form = sketch[0] & 15
        forms.add(form)
        assert of_hashvals == built

        if form <= 2:
            assert imported == built
        else:
            found, whole = both.row("SELECT hll_buckets(%s), hll_buckets(%s)", imported, built)
            assert found == [min(rank, 2**regwidth - 1) for rank in whole]
        if count:
            for synopsis in (built, imported):
                assert both.value(f"SELECT hll_to_postgresql_hll(%s, {shape}, 0, 0)", synopsis) == registers
        exported = both.value(f"SELECT hll_to_postgresql_hll(%s, {modifiers})", imported)
        # With fields under 8 bits, it misreads some of its own sparse sketches, so those are exported full.
        assert exported == sketch or form == 2 or form == 3 and log2m + regwidth < 8
        if count and log2m + regwidth >= 8:
            assert both.value("SELECT %s::hll || %s::hll = %s::hll", exported, sketch, exported)
    assert forms == {1, 2, 3, 4}


def test_it_reads_every_export_with_narrow_fields(both):
    for log2m, regwidth, count in itertools.product([4, 5, 6], [1, 2, 3], range(1, 12)):
        agree = both.value(f"""
            SELECT #hll_to_postgresql_hll(hll_create_synopsis(h, {log2m}), {log2m}, {regwidth})::hll
                   IS NOT DISTINCT FROM #hll_add_agg(h, {log2m}, {regwidth}, 0, 0)
            FROM (SELECT (64 + v)::hll_hashval h FROM generate_series(0, {count - 1}) v) t""")
        assert agree


@pytest.mark.parametrize("a_day", [3, 150, 400, 20_000])
def test_old_days_and_new_days_merge_into_the_whole_on_both_sides(both, a_day):
    both.execute(f"""
        CREATE TABLE visits AS SELECT day, CASE v WHEN 0 THEN '' ELSE 'user ' || v + day * {a_day} / 2 END who
        FROM generate_series(1, 6) day, generate_series(0, {a_day}) v;
        CREATE TABLE old AS SELECT hll_add_agg(hll_hash_text(who)) s
                            FROM visits WHERE day <= 3 GROUP BY day;
        CREATE TABLE new AS SELECT hll_create_synopsis(hll_murmur3(who), 13) s
                            FROM visits WHERE day > 3 GROUP BY day""")
    for settings in ["", PARALLEL]:
        both.execute(settings)
        assert both.value("""SELECT hll_combine(s, 11)
                                    = (SELECT hll_create_synopsis(hll_murmur3(who), 11) FROM visits)
                             FROM (SELECT hll_from_postgresql_hll(s) FROM old UNION ALL TABLE new) days(s)""")
    theirs = both.value("""SELECT hll_send(hll_union_agg(s)) FROM (
                               TABLE old UNION ALL SELECT hll_to_postgresql_hll(s, 11)::hll FROM new) days""")
    whole = both.value("SELECT hll_send(hll_add_agg(hll_hash_text(who), 11, 5, 0)) FROM visits")
    assert theirs[3:] == whole[3:]


def test_an_export_takes_just_the_modifiers_that_it_does(both):
    for modifiers in ["17, 7, 8192, 0", "4, 1, 0, 1", "11, 5, 1, 1"]:
        assert both.value(
            f"SELECT hll_to_postgresql_hll(NULL, {modifiers})::hll({modifiers}) = hll_empty({modifiers})"
        )
    for modifiers in [
        "18, 5, -1, 1",
        "11, 8, -1, 1",
        "11, 5, 16384, 1",
        "11, 5, 3, 1",
        "11, 5, -2, 1",
        "11, 5, -1, 2",
    ]:
        refusal(both, "22023", f"SELECT hll_empty({modifiers})")
        refusal(both, "22023", f"SELECT hll_to_postgresql_hll(NULL, {modifiers})")


def test_each_extension_may_be_in_any_schema(new_database):
    db = new_database("TEMPLATE template0")
    db.execute("""CREATE SCHEMA "Theirs"; CREATE EXTENSION hll SCHEMA "Theirs"; CREATE EXTENSION hll_ext;
                  CREATE SCHEMA ours; ALTER EXTENSION hll_ext SET SCHEMA ours;
                  CREATE DOMAIN users AS "Theirs".hll;
                  CREATE TYPE hll AS (a int); CREATE TYPE hll_hashval AS ENUM ('a')""")
    assert db.value("""SELECT ours.hll_from_postgresql_hll("Theirs".hll_add_agg(h)::users)
                       = ours.hll_create_synopsis(h, 11)
                       FROM generate_series(1, 99) v, "Theirs".hll_hash_integer(v) h""")
    refusal(db, "42804", "SELECT ours.hll_from_postgresql_hll(ROW(1)::hll)")
    assert "hash" not in db.value("SELECT ours.hll_info(ours.hll_create_synopsis('a'::hll_hashval))")


def test_the_pages_move_with_its_dump_and_restore(server, new_database, tmp_path):
    """test_docs.py checks each answer on the page. This runs its shell commands in their place."""
    db = new_database("TEMPLATE template0")
    environment = {
        "PATH": f"{pg_config('bindir')}:{os.environ['PATH']}",
        "PGHOST": str(server.directory),
        "PGUSER": "postgres",
        "PGDATABASE": db.info.dbname,
    }
    before, commands = re.search(
        r"(.*)^```sh\n(.*?)^```", (ROOT / "docs/postgresql-hll.md").read_text(), re.M | re.S
    ).groups()
    db.execute("".join(re.findall(r"^```sql\n(.*?)^```", before, re.M | re.S)))
    printed = subprocess.check_output(["sh", "-ec", commands], env=environment, cwd=tmp_path, text=True)
    with server.connect("restored") as restored:
        assert restored.rows("TABLE daily ORDER BY day") == db.rows("TABLE daily ORDER BY day")
        assert restored.rows("SELECT FROM pg_extension WHERE extname = 'hll'") == []
    db.execute("DROP DATABASE restored WITH (FORCE)")
    assert int(printed) == pytest.approx(15_000, rel=0.07)

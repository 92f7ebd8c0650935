"""Every type counts as count(DISTINCT) counts it."""

import psycopg
import pytest
import reference
from helpers import CANCELLED, UNSUPPORTED, refusal

TYPES = """
    CREATE EXTENSION citext;
    CREATE TYPE mood AS ENUM ('sad', 'ok', 'OK');
    CREATE DOMAIN price AS numeric;
    CREATE DOMAIN dear AS price;
    CREATE TYPE pair AS (a numeric, b text);
    CREATE DOMAIN pairs AS pair[];
    CREATE TYPE prices AS RANGE (subtype = dear);
    CREATE TYPE names AS RANGE (subtype = citext);
    CREATE TYPE pair_range AS RANGE (subtype = pair)
"""
# For each type: values that are equal but stored differently, and values that PostgreSQL hashes alike.
SAMPLES = {
    "smallint": ["0", "-1", "32767", "-32768"],
    "bigint": ["1", "4294967296", "4294967297", "0", "-9223372036854775808"],
    "oid": ["4294967295", "0", "1"],
    "boolean": ["t", "true", "f"],
    "numeric": ["1", "1.00", "-1", "0", "0.000", "-0", "1e4", "10000.0", "0.5", "0.50", "-0.5", "5000",
        "NaN", "1e-300", "1e300", "10e299", "9223372036854775807", "9223372036854775808",
        "-9223372036854775809", "1." + "0" * 70],
    "real": ["0", "-0", "NaN", "-NaN", "Infinity", "-Infinity", "0.1", "1e30", "16777216", "16777217"],
    "float8": ["0", "-0", "NaN", "-NaN", "Infinity", "-Infinity", "5e-324", "9223372036854775808", "1e19",
        "0.1"],
    "date": ["2026-01-01", "Jan 1 2026", "infinity", "-infinity", "4713-01-01 BC"],
    "timestamp": ["2000-01-01 00:00:00.000001", "2000-01-01 01:11:34.967296", "infinity", "-infinity",
        "294276-12-31"],
    "timestamptz": ["2026-01-01 12:00+00", "2026-01-01 13:00+01", "2026-01-01 12:00+01"],
    "time": ["00:00", "24:00", "00:00:00.000001", "01:11:34.967296"],
    "timetz": ["12:00+00", "13:00+01", "12:00+01", "12:00-01", "12:00:00+00:00"],
    "interval": ["1 mon", "30 days", "720 hours", "1 year", "360 days", "365 days", "-1 day 24 hours", "0",
        "178000000 years", "213503982 days 08:01:49.551616"],
    "inet": ["10.0.0.1", "10.0.0.1/32", "10.0.0.1/8", "10.0.0.0/8", "::ffff:10.0.0.1", "a00:1::/32", "::1",
        "0::1"],
    "cidr": ["10/8", "10.0.0.0/8", "10.0.0.0/9"],
    "macaddr": ["08:00:2b:01:02:03", "08002b010203", "08:00:2b:01:02:04"],
    "uuid": ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "{A0EEBC999C0B4EF8BB6D6BB9BD380A11}", "0" * 32],
    "bytea": ["", r"\x00", r"\x0000", "a", r"\x61"],
    "text": ["", " ", "a", "A", "a ", "é", "e\u0301"],
    "varchar(3)": ["a", "a ", "a  "],
    "bpchar": ["a", "a  ", " a", "", "  ", "a\t"],
    "name": ["a", "a ", "x" * 63, "x" * 70],
    "citext": ["Émile", "éMILE", "emile", "a "],
    "mood": ["ok", "OK", "sad", "ok"],
    "dear": ["1.0", "1", "-1"],
    "jsonb": ['{"a":1,"b":2}', '{"b":2.0,"a":1}', '{"a":2,"b":1}', "1", "1.0", "-1", "[1]", "[[1]]", '"1"',
        "[]", "{}", "null", "[null]", '"null"', "true", "false", "0", '["a","b"]', '["ab",""]',
        '{"a":"b"}', '{"a":{}}', '{"a":[]}', '""'],
    "int[]": ["{}", "{NULL}", "{0}", "{1,2}", "{2,1}", "{{1,2}}", "{{1},{2}}", "[0:1]={1,2}",
        "[1:2]={1,2}", "{1,NULL}", "{NULL,1}"],
    "numeric[]": ["{1,0.5}", "{1.0,0.50}", "{-1,0.5}"],
    "text[]": ["{ab,c}", "{a,bc}", "{NULL}", '{"NULL"}', '{""}'],
    "pair": ["(1,a)", "(1.0,a)", "(,)", '(,"")', "(0,)", "(-1,a)"],
    "pairs": ["{NULL}", '{"(,)"}', '{"(1,a)"}', '{"(1.0,a)"}', "{}"],
    "prices": ["[1.0,2)", "[1.00,2)", "[1,2]", "empty", "(,)"],
    "names": ["[a,B)", "[A,b)", "[a,b]", "[a,A)", "empty"],
    "pair_range": ['["(1,a)",)', '["(1.0,a)",)', '["(1,)",)', '(,"(1,a)"]'],
    "int2vector": ["1 2", "2 1", ""],
}  # fmt: skip


@pytest.mark.parametrize("name", SAMPLES)
def test_equality_is_that_of_count_distinct(db, name):
    db.execute(f"{TYPES}; CREATE TABLE t (v {name})")
    for literal in [*SAMPLES[name], None]:
        db.execute(f"INSERT INTO t VALUES (%s::text::{name})", [literal])
    assert db.value("SELECT bool_and((a.v = b.v) = (hll_hash(a.v, 0) = hll_hash(b.v, 0))) FROM t a, t b")
    for value in ["v", "ROW(v)", "(1, ROW(v, NULL::int))", "ARRAY[ROW(v)]"]:
        exact, *counts = db.row(f"""
            SELECT count(DISTINCT {value}), hll_approx_count_distinct({value}),
                hll_recordinality({value}, 100),
                   hll_pcsa({value}, 65536) FROM t""")
        assert counts == [exact] * 3, value
    if not db.value("SELECT typcategory = 'A' FROM pg_type WHERE oid = %s::regtype", name):
        assert db.value("SELECT hll_bulk_build(array_agg(v)) = hll_create_synopsis(v) FROM t")


def test_a_number_is_the_same_in_every_type(db):
    types = ["smallint", "integer", "bigint", "oid", "numeric(9, 2)", "real", "float8"]
    calls = ", ".join(f"hll_create_synopsis(v::{name})" for name in types)
    assert set(db.row(f"SELECT {calls} FROM generate_series(1, 100) v")) == {db.value("SELECT S(1, 100)")}


def test_infinite_numerics(db):
    if db.info.server_version < 140000:
        pytest.skip("numeric has no infinity before PostgreSQL 14")
    assert db.value("SELECT hll_hash('Infinity'::numeric, 0)") == reference.seeded(
        reference.double(float("inf")), 0
    )
    assert (
        db.value("SELECT hll_approx_count_distinct(v) FROM unnest('{Infinity,-Infinity,NaN}'::numeric[]) v")
        == 3
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("text", "repeat('ab', 3000)"),
        ("bpchar", "repeat('ab', 3000)"),
        ("numeric", "repeat('12', 5000)::numeric"),
        ("jsonb", "to_jsonb(array_fill(1, '{500}'))"),
        ("numrange", "numrange(1, repeat('12', 5000)::numeric)"),
        ("varbit", "repeat('10', 20000)::varbit"),
        ("tsvector", "(SELECT array_to_tsvector(array_agg(repeat('a', i))) FROM generate_series(1, 90) i)"),
        ("int[]", "array_fill(1, '{1500}')"),
        ("pair", "(1, repeat('ab', 3000))::pair"),
    ],
)
def test_storage_changes_no_hash(db, name, value):
    db.execute(f"{TYPES}; CREATE TABLE t (v {name})")
    for storage in ["EXTENDED", "EXTERNAL", "PLAIN"]:
        db.execute(f"ALTER TABLE t ALTER v SET STORAGE {storage}; INSERT INTO t VALUES ({value})")
    assert db.value("SELECT count(DISTINCT pg_column_size(v)) FROM t") == 3
    assert db.row("SELECT hll_approx_count_distinct(v), hll_approx_count_distinct(t) FROM t") == (1, 1)


def test_citext_is_known_however_its_name_is_printed(db):
    db.execute('CREATE SCHEMA "a.b"; CREATE EXTENSION citext SCHEMA "a.b"; SET quote_all_identifiers = on')
    assert db.value("""SELECT hll_hash('A'::"a.b".citext, 0) = hll_hash('a'::text, 0)""")


def test_a_hashed_value_inside_a_row_is_a_member_like_any_other(db):
    hashed = db.value("SELECT hll_murmur3(7)::bigint") % 2**64
    assert db.value("SELECT hll_hash(hll_murmur3(7), 0)") == reference.seeded(hashed, 0)
    assert db.value("SELECT hll_hash(ROW(hll_murmur3(7)), 0)") == reference.seeded(reference.row(hashed), 0)
    assert "hash" not in db.value("SELECT hll_info(hll_create_synopsis(ROW(hll_murmur3(7))))")


def test_postgresql_hlls_types_are_known_in_any_schema(db):
    if not db.rows("SELECT FROM pg_available_extensions WHERE name = 'hll'"):
        pytest.skip("this installation has no postgresql-hll")
    db.execute("CREATE SCHEMA peer; CREATE EXTENSION hll SCHEMA peer; CREATE DOMAIN h AS peer.hll_hashval")
    assert db.value("""SELECT hll_create_synopsis(peer.hll_hash_integer(v)::h)
                              = hll_create_synopsis(hll_murmur3(v))
                       FROM generate_series(1, 9000) v""")
    counted = "SELECT hll_approx_count_distinct(peer.hll_empty())"
    assert "hll_from_postgresql_hll" in refusal(db, UNSUPPORTED, counted)


def test_an_array_is_one_value(db):
    assert db.value("SELECT hll_approx_count_distinct(ARRAY[1, 2, 3])") == 1


def test_settings_change_no_hash(db):
    query = """SELECT hll_create_synopsis((timestamptz '2026-01-02 03:04+00', date '2026-01-02',
               0.1::float8, bytea 'a'))"""
    before = db.value(query)
    db.execute("SET timezone = 'Asia/Tokyo'; SET datestyle = German; SET extra_float_digits = -5")
    assert db.value(query) == before


def test_a_row_type_may_change_between_calls(db):
    db.execute("""
        CREATE TYPE changing AS (a int, b int);
        CREATE FUNCTION hashed(literal text) RETURNS bigint LANGUAGE plpgsql
            AS 'BEGIN RETURN hll_hash(literal::changing, 0); END';
        BEGIN""")
    assert db.value("SELECT hashed('(1,2)') = hll_hash((1, 2), 0)")
    db.execute("ALTER TYPE changing DROP ATTRIBUTE a, ALTER ATTRIBUTE b TYPE text, ADD ATTRIBUTE c numeric")
    assert db.value("SELECT hashed('(x,2.5)') = hll_hash(('x', 2.5), 0)")


def test_anonymous_rows_may_differ_from_one_to_the_next(db):
    rows = "ARRAY[ROW(1), ROW('a'::text), ROW(1, 2), ROW(1::bigint), ROW()]"
    assert db.value(f"SELECT hll_estimate(hll_bulk_build({rows}))") == 4


@pytest.mark.parametrize(
    "value",
    [
        "v",
        "v::varchar",
        "v::name COLLATE blind",
        "ARRAY[v]",
        "(1, v)",
        "NULL COLLATE blind",
        "words(v, NULL)",
    ],
)
def test_a_nondeterministic_collation_is_refused(db, value):
    try:
        db.execute(
            "CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
        )
    except psycopg.errors.FeatureNotSupported:
        pytest.skip("this server has no ICU")
    db.execute("CREATE TYPE words AS RANGE (subtype = text, collation = blind)")
    db.execute("CREATE TABLE t (v text COLLATE blind); INSERT INTO t VALUES ('a'), ('A')")
    assert "lower(value)" in refusal(db, UNSUPPORTED, f"SELECT hll_approx_count_distinct({value}) FROM t")
    assert db.value('SELECT hll_approx_count_distinct(lower(v) COLLATE "default") FROM t') == 1


@pytest.mark.parametrize(
    ("value", "named"),
    [
        ("'{}'::json", "json Cast it to jsonb"),
        ("NULL::point", "point"),
        ("ARRAY[point '(0,0)']", "point"),
        ("(1, '$'::jsonpath)", "jsonpath"),
    ],
)
def test_other_types_are_refused(db, value, named):
    assert f"of type {named}" in refusal(db, UNSUPPORTED, f"SELECT hll_create_synopsis({value})")


def test_an_extensions_type_gets_no_advice_to_count_its_text(db):
    db.execute("CREATE EXTENSION cube")
    assert db.row("SELECT a = b, a::text = b::text FROM (VALUES (cube(0), cube('-0'::float8))) t(a, b)") == (
        True,
        False,
    )
    assert "text" not in refusal(db, UNSUPPORTED, "SELECT hll_create_synopsis(cube(0))")


def test_a_range_with_an_order_of_its_own_is_refused(db):
    db.execute(
        f"{TYPES}; CREATE TYPE exact_range AS RANGE (subtype = pair, subtype_opclass = record_image_ops)"
    )
    assert "operator class" in refusal(db, UNSUPPORTED, "SELECT hll_create_synopsis(NULL::exact_range)")


@pytest.mark.parametrize(
    ("definition", "value"),
    [("(name text)", "ROW(v)"), ("ENUM ('a', 'A')", "v"), ("RANGE (subtype = text)", "format('[%s,)', v)")],
    ids=["composite", "enum", "range"],
)
def test_a_type_with_a_default_order_of_its_own_is_refused(db, definition, value):
    value, source = f"{value}::blind", "FROM (VALUES ('a'), ('A')) t(v)"
    db.execute(f"CREATE TYPE blind AS {definition}")
    assert db.value(f"SELECT hll_approx_count_distinct({value}) {source}") == 2
    db.execute("""
        CREATE FUNCTION cmp(blind, blind) RETURNS int LANGUAGE sql
            AS 'SELECT bttextcmp(lower($1::text), lower($2::text))';
        CREATE FUNCTION lt(blind, blind) RETURNS bool LANGUAGE sql AS 'SELECT cmp($1, $2) < 0';
        CREATE FUNCTION eq(blind, blind) RETURNS bool LANGUAGE sql AS 'SELECT cmp($1, $2) = 0';
        CREATE OPERATOR < (LEFTARG = blind, RIGHTARG = blind, FUNCTION = lt);
        CREATE OPERATOR = (LEFTARG = blind, RIGHTARG = blind, FUNCTION = eq);
        CREATE OPERATOR CLASS blind DEFAULT FOR TYPE blind USING btree
            AS OPERATOR 1 <, OPERATOR 3 =, FUNCTION 1 cmp(blind, blind);
        CREATE DOMAIN over_blind AS blind""")
    assert db.value(f"SELECT count(DISTINCT {value}) {source}") == 1
    for counted in (value, f"{value}::over_blind", f"ARRAY[{value}]", f"(1, {value})"):
        query = f"SELECT hll_approx_count_distinct({counted}) {source}"
        assert "type blind Its operator class" in refusal(db, UNSUPPORTED, query)


@pytest.mark.parametrize(
    ("encoding", "text"), [("LATIN1", "é ÿ"), ("WIN1251", "Привет"), ("EUC_JP", "日本語"), ("SQL_ASCII", "é")]
)
def test_the_databases_encoding_changes_no_hash(db, new_database, encoding, text):
    values = f"'{text}', '{text}  '::bpchar, '{text}'::name, '{text}'::label, ARRAY['{text}'], 'plain'"
    values += f", '{text} z:1'::tsvector, '{text.split()[0]} & z'::tsquery"
    query = f"SELECT hll_hash(({values}, jsonb_build_object('{text}', '{text}', 'abcd', 1)), 0)"
    other = new_database(f"TEMPLATE template0 ENCODING {encoding} LOCALE 'C'")
    other.execute("CREATE EXTENSION hll_ext")
    for session in (db, other):
        session.execute(f"CREATE TYPE label AS ENUM ('{text}')")
    assert other.value(query) == db.value(query)


def test_a_users_conversion_changes_no_hash(new_database):
    db = new_database("TEMPLATE template0 ENCODING LATIN9 LOCALE 'C'")
    db.execute("""
        CREATE EXTENSION hll_ext;
        CREATE DEFAULT CONVERSION latin9_as_latin1 FOR 'LATIN9' TO 'UTF8' FROM iso8859_to_utf8;
        UPDATE pg_conversion SET conproc = 'iso8859_1_to_utf8' WHERE conname = 'latin9_as_latin1';
        SET search_path = public, pg_catalog""")
    assert db.value("SELECT hll_hash(chr(164), 0)") == reference.seeded(reference.text("€"), 0)


def test_text_with_no_utf8_form_is_an_error(new_database):
    db = new_database("TEMPLATE template0 ENCODING WIN1252 LOCALE 'C'")
    db.execute("CREATE EXTENSION hll_ext")
    assert "no equivalent" in refusal(db, "22P05", "SELECT hll_create_synopsis(chr(129))")


def test_deep_nesting_is_a_stack_depth_error(db):
    db.execute("""
        CREATE TABLE t AS SELECT (repeat('[', 3000) || repeat(']', 3000))::jsonb v;
        CREATE FUNCTION nested_rows() RETURNS bigint LANGUAGE plpgsql AS $$
            DECLARE r record := ROW(1);
            BEGIN FOR i IN 1..3000 LOOP r := ROW(ARRAY[r]); END LOOP; RETURN hll_hash(r, 0); END $$""")
    db.execute("SET max_stack_depth = '200kB'")
    assert "stack depth" in refusal(db, "54001", "SELECT hll_create_synopsis(v) FROM t")
    assert "stack depth" in refusal(db, "54001", "SELECT nested_rows()")


def test_a_cancel_acts_between_the_columns_of_a_row(db):
    db.execute("CREATE TABLE t AS SELECT repeat('x', 50000000) v")
    # The last column is refused, but only if the hash gets that far.
    query = "SELECT hll_hash(wide, 0) FROM (SELECT {} point '(0,0)' FROM t OFFSET 0) wide"
    refusal(db, UNSUPPORTED, query.format("v,"))
    db.execute("SET statement_timeout = '1s'")
    refusal(db, CANCELLED, query.format("v," * 300))

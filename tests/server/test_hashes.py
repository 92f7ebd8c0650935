"""The hashes are those that docs/hashing.md describes, and that format version 1 froze."""

from pathlib import Path

from reference import (
    array,
    double,
    integer,
    interval,
    json,
    network,
    numeric,
    row,
    seeded,
    tagged,
    text,
    time,
    timetz,
    xxh3,
)  # fmt: skip

FROZEN = Path(__file__).parent.parent / "fixtures/format-1/hashes.tsv"
TYPES = "CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE DOMAIN price AS numeric"
NOON = 12 * 3600 * 10**6
EXPECTED = {
    "(-7)::smallint": integer(-7),
    "(-7)::integer": integer(-7),
    "9223372036854775807": integer(2**63 - 1),
    "4294967295::oid": integer(2**32 - 1),
    "true": integer(1),
    "false": integer(0),
    "date '1970-01-02'": integer(1),
    "date 'infinity'": integer(2**31 - 1 + 10_957),
    "date '-infinity'": integer(-(2**31) + 10_957),
    "timestamp '1969-12-31 23:59:59'": integer(-(10**6)),
    "timestamp 'infinity'": integer(2**63 - 1 + 946_684_800 * 10**6),
    "timestamptz '1970-01-01 13:00+01'": integer(NOON),
    "42.000": integer(42),
    "-12345.6780": numeric("-12345.678"),
    "0.00001": numeric("0.00001"),
    "1e-400": numeric("1e-400"),
    "1e19": numeric("1e19"),
    "1e400": numeric("1e400"),
    "9223372036854775808": numeric("9223372036854775808"),
    "'NaN'::numeric": double(float("nan")),
    "1.5::price": numeric("1.5"),
    "42::float8": integer(42),
    "0.1::float8": double(0.1),
    "0.1::real": double(0.10000000149011612),
    "'-Infinity'::real": double(float("-inf")),
    "'-NaN'::float8": double(float("nan")),
    "time '12:00'": time(NOON),
    "timetz '12:00+02'": timetz(NOON, 7200),
    "interval '1 mon -32 days 12:00'": interval(1, -32, NOON),
    "inet '10.1.2.3/8'": network("10.1.2.3/8"),
    "cidr '2001:db8::/32'": network("2001:db8::/32"),
    "macaddr '08:00:2b:01:02:03'": tagged("m", bytes.fromhex("08002b010203")),
    "''": 0x2D06800538D394C2,
    "'cookie'::varchar": 0xEFB352459CA82F2B,
    "'é'::char(4)": 0xF7940A006CF10CB3,
    "'cookie'::name": text("cookie"),
    "repeat('long', 1000)": text("long" * 1000),
    "'CooKie'::citext": text("cookie"),
    "'ok'::mood": text("ok"),
    "decode('00ff', 'hex')": xxh3(b"\0\xff"),
    "uuid 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'": xxh3(bytes.fromhex("a0eebc999c0b4ef8bb6d6bb9bd380a11")),
    "jsonb '1.50'": json(1.5),
    """jsonb '{"é": [1, "x", null, true, false, {}, []], "b": 2.5}'""": json(
        {"é": [1, "x", None, True, False, {}, []], "b": 2.5}
    ),
    "'{}'::int[]": array([]),
    "'[0:1][1:1]={{7},{NULL}}'::int[]": array([(2, 0), (1, 1)], integer(7), None),
    "array_fill('x'::text, '{500}')": array([(500, 1)], *[text("x")] * 500),
    "(1, 'a', NULL, ROW(ARRAY[0.5]))": row(integer(1), text("a"), None, row(array([(1, 1)], numeric("0.5")))),
}


def test_the_documented_encodings(db):
    db.execute(TYPES)
    for value, expected in EXPECTED.items():
        assert db.row(f"SELECT hll_hash({value}, 0), hll_hash({value}, -5)") == (
            seeded(expected, 0),
            seeded(expected, -5),
        ), value


def test_the_frozen_hashes(db):
    db.execute(TYPES)
    frozen = [line.split("\t") for line in FROZEN.read_text().splitlines()[1:]]
    assert len(frozen) == 47
    for value, hashed in frozen:
        assert db.value(f"SELECT hll_hash({value}, 0)") == seeded(int(hashed, 16), 0), value

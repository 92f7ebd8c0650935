"""Types, several results in one pass, and capture groups."""

import json

import psycopg
import pytest
from command_helpers import copied, hll_warned
from helpers import hll, hll_refusal, line_of

LOG = """\
10.0.0.1 ann GET /a 200
10.0.0.2 - GET /a 200
10.0.0.1 bob GET /b,c 404
no request
10.0.0.3 ann GET /a
"""
REQUEST = r"^(?<ip>\S+) (?<user>\S+) GET (?<path>\S+)(?: (?<status>\d+))?"


@pytest.mark.parametrize(
    "form",
    [
        "________", "{________}", "__-_-_-_-___", "{__-_-_-_-___}", "_-_-_-_-_-_-_-_", "_-_-_-_-____",
        "____-____", "urn:uuid:__-_-_-_-___", "{{__-_-_-_-___}}", "{________", "________}", "-________",
        "_-_-_-_-_-_-_-_-", "____--____", "_______", "_________", "_______ab-cd", "_______abcg", "{}",
        "{{________}}",
    ],
)  # fmt: skip
def test_a_uuid_is_read_as_postgresql_reads_it(db, form):
    text = form.replace("_", "0aF9")
    try:
        expected = db.value("SELECT hll_create_synopsis(%s::text::uuid)", text)
    except psycopg.errors.InvalidTextRepresentation:
        assert "is not a UUID" in hll_refusal("build", "-t", "uuid", stdin=text)
    else:
        assert hll("build", "-t", "uuid", stdin=text) == line_of(expected)


def test_ids_that_pandas_wrote_as_floats(db):
    expected = line_of(db.value("SELECT S(1, 2)"))
    assert hll("build", "-c", "id", "-t", "int", stdin="id\n1.0\n2.0\n") == expected
    assert hll("build", "-t", "int", stdin="1.00\n+2.\n2\n") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5", "not an integer"),
        (".0", "not an integer"),
        ("12.000", "thousands"),
        (f"{2**53}.0", "last digits"),
    ],
)
def test_a_doubtful_integer_is_refused(text, cause):
    assert cause in hll_refusal("count", "-t", "int", stdin=text)


@pytest.mark.parametrize("rounded", ["1.152921504606847e+18", "-9007199254740992.0", "1.23457E+11", "1.2E18"])
def test_ids_that_were_written_rounded_are_refused(rounded):
    table = f"id\n7\n{rounded}\n8.0\n"
    assert "--floats" in hll_refusal("count", "-c", "id", stdin=table)
    for flags in (["--floats"], ["-t", "text"]):
        assert hll("count", "-c", "id", *flags, stdin=table) == "3\n"
    for no_id in ("0.5", "x"):
        assert hll("count", "-c", "id", stdin=table + no_id) == "4\n"


@pytest.mark.parametrize(
    ("text", "name"), [("1\n-20\n3.0\n", "int"), (f"{'0' * 8}{'-0000' * 3}-{'a' * 12}", "uuid")]
)
def test_build_warns_of_ids_that_it_hashes_as_text(tmp_path, text, name):
    built, warning = hll_warned("build", stdin=text)
    assert built == hll("build", "--type", "text", stdin=text) and f"--type {name}" in warning
    assert '"id"' in hll_warned("build", "-c", "id", stdin="id\n" + text)[1]
    (tmp_path / "stored").write_text(built)
    assert f"--type {name}" in hll_warned("compare", "-", tmp_path / "stored", stdin=text)[1]


@pytest.mark.parametrize("text", ["", "1\n007\n", "1\n" * 300_000 + "x\n"], ids=["none", "zeros", "late"])
def test_build_does_not_warn_of_text(text):
    assert hll("build", stdin=text).startswith("\\x484c")


def test_several_columns_in_one_pass(db):
    db.execute(
        "CREATE TABLE t AS SELECT v % 3 k, nullif(v % 700, 1) a, 'x' || v b FROM generate_series(1, 3000) v"
    )
    table, flags = copied(db, "TABLE t", "CSV HEADER"), ["-c", "a", "-c", "b", "-t", "int,text"]
    query = "SELECT k, {0}(a), {0}(b) FROM t GROUP BY k ORDER BY k"
    for subcommand, aggregate in [("build", "hll_create_synopsis"), ("count", "hll_approx_count_distinct")]:
        expected = copied(db, query.format(aggregate), "CSV").decode()
        assert hll(subcommand, *flags, "-g", "k", stdin=table) == expected
    counts = json.loads(hll("count", *flags, "--json", stdin="a,b\n1,x\n1,y\n"))["counts"]
    assert [each["count"] for each in counts] == [1, 2]
    assert hll("count", *flags) == "0,0\n"


def test_capture_groups_are_values_and_keys():
    def count(*flags):
        return hll("count", "--pattern", REQUEST, *flags, stdin=LOG)

    assert count() == "4\n"
    assert count("--capture", "ip") == count("--capture", 1) == "3\n"
    assert count("--capture", "ip", "-g", "path,4") == '"/b,c",404,1\n/a,,1\n/a,200,2\n'
    assert count("--capture", "user", "--capture", "status", "--null", "-") == "2,2\n"
    assert 'no capture group "who"' in hll_refusal("count", "--pattern", REQUEST, "--capture", "who")


def test_keys_may_come_from_columns_and_from_matches_within_one():
    table = "day,url\nmon,?a=1&b=2&a=3\ntue,?a=\nwed,none\n"
    flags = ["count", "-c", "url", "--pattern", r"(?<name>\w)=(?<value>\w*)"]
    assert hll(*flags, "-g", "day", stdin=table) == "mon,3\ntue,1\nwed,0\n"
    assert hll(*flags, "--capture", "value", "-g", "day,name", stdin=table) == "mon,a,2\nmon,b,1\ntue,a,1\n"


@pytest.mark.parametrize(("pattern", "letter"), [(".*[^A-Z]|[A-Z]", "A"), (r".*\b!|\w", "é"), (".*!|", "A")])
def test_a_pattern_that_would_take_quadratic_time_is_refused(pattern, letter):
    assert "line 1: the pattern reads far" in hll_refusal(
        "count", "--pattern", pattern, stdin=letter * 200_000
    )


def test_many_matches_in_a_long_line_are_not_refused():
    assert hll("count", "--pattern", r"\b\w+\b", stdin="one two three " * 20_000) == "3\n"
    assert hll("count", "--pattern", ".{0,100}[^A-Z]|[A-Z]", stdin="A" * 20_000) == "1\n"


def test_rows_are_sorted_as_their_lines_would_be():
    keys = ["a", "a b", "a!", "a-", "B", "é", '"a,b"', "", "abcdefghi", "abcdefgh", "abcdefgh+"]
    keys += ["k" * length + end for length in range(9, 18) for end in ("", "!", "z")]
    rows = hll("count", "-c", "v", "-g", "k", stdin="k,v\n" + "".join(f"{key},x\n" for key in keys))
    assert rows.encode().splitlines() == sorted(f"{key},1".encode() for key in keys)

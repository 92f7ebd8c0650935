"""merge, inspect and compare read whatever build, merge and \\copy write."""

import gzip
import json

import pytest
from command_helpers import AWKWARD_KEYS, copied, hll_warned
from helpers import EMPTY, OURS, hll, hll_refusal, line_of, run_hll

ONE_TO_THREE = line_of(OURS).strip()
RAW = "country,day,user,page\nfr,mon,a,x\nfr,tue,b,x\nde,mon,a,y\n"
# The values 1, 2 and 3 in postgresql-hll's explicit form.
POSTGRESQL_HLL = "\\x128b7f" + "".join(f"{number:016x}" for number in (1, 2, 3))


def built(*flags):
    return hll("build", "-c", "user", *flags, stdin=RAW)


@pytest.mark.parametrize(
    "options", ["", "CSV", "CSV HEADER", "(FORMAT csv, DELIMITER ';', FORCE_QUOTE *)", "(DELIMITER '|')"]
)
@pytest.mark.parametrize("columns", ["k, s", "s, k", "k, s, s t", "k, encode(s, 'hex')"])
def test_what_copy_writes_is_merged(db, options, columns):
    db.execute(
        """CREATE TABLE t AS SELECT k, nullif(S(n, 2 * n), S(2, 4)) s
           FROM unnest(%s::text[]) k, generate_series(1, 3) n""",
        [AWKWARD_KEYS],
    )
    # One key starts with a byte-order mark, which could as well start a joined file.
    flags = ["--json", "--repeated-headers", "keep"]
    merged = run_hll("merge", *flags, stdin=copied(db, f"SELECT {columns} FROM t", options))
    rows = [json.loads(line) for line in merged.stdout.splitlines()]
    union = line_of(db.value("SELECT S(1, 6)")).strip()
    expected = {"synopses": [union] * 2} if columns.endswith("s t") else {"synopsis": union}
    assert sorted(rows, key=str) == sorted(({"keys": [key], **expected} for key in AWKWARD_KEYS), key=str)


@pytest.mark.parametrize("flags", [[], ["-g", "country,day"], ["-c", "page"], ["-c", "page", "-g", "day"]])
def test_what_build_writes_is_merged(flags):
    rows, objects = built(*flags), built(*flags, "--json")
    assert hll("merge", stdin=rows + rows) == hll("merge", stdin=objects + objects) == rows
    assert hll("merge", "--json", stdin=rows) == objects
    assert hll("inspect", stdin=objects) == hll("inspect", stdin=rows)


def test_the_widest_rows_are_merged():
    rows = built(*["-c", "page"] * 9, "-p", 18, "--bits", 8, "-g", "day")
    assert len(rows) > 8 << 20 and hll("merge", stdin=rows) == rows


def test_a_key_may_look_like_a_synopsis():
    rows = hll("build", "-c", "v", "-g", "k", stdin=f"k,v\n{ONE_TO_THREE},a\nplain,b\n")
    assert hll("merge", stdin=rows) == rows


def test_text_is_not_taken_for_postgresql_hlls_bytes():
    row = "\x13,\\x484c100001000c86d90d01f6ad\n"
    assert hll("merge", stdin=row) == row


def test_merge_by_fewer_keys():
    rows = built("-c", "page", "-g", "country,day")
    assert hll("merge", "-g", 2, stdin=rows) == built("-c", "page", "-g", "day")
    assert hll("merge", "-g", "2,1", "-c", 3, stdin=rows) == built("-g", "day,country")
    assert hll("merge", "--no-keys", stdin=rows) == built("-c", "page")
    headed = "country,day,users,pages\n" + rows
    assert hll("merge", "-g", "Country", "-c", "users", stdin=headed + headed) == built("-g", "country")
    assert hll("merge", "-g", 1, stdin=built("-g", "day,country", "--json")) == built("-g", "day")
    assert hll("merge", "-g", "day", stdin="day,users\n") == hll("merge", "-g", 1, stdin=line_of(EMPTY)) == ""
    assert "column 3 holds synopses" in hll_refusal("merge", "-g", 3, stdin=rows)
    assert "pass a number" in hll_refusal("merge", "-g", "day", stdin=rows)


def test_a_header_is_reported():
    rows = built("-g", "day")
    merged, warning = hll_warned("merge", stdin="day,users\n" + rows)
    assert merged == rows and "line 1 was taken as the header" in warning
    assert hll("merge", "--skip-lines", 0, stdin="day,users\n" + rows) == rows


def test_a_header_alone_has_to_be_confirmed():
    assert "a header with no rows, pass --skip-lines 0" in hll_refusal("merge", stdin="day,users\n")
    assert hll("merge", "--skip-lines", 0, stdin="day,users\n") == line_of(EMPTY)


@pytest.mark.parametrize("form", ["{},\n,\n", ",\nday,users\n,\n{}", "sep=,\n{}", "sep=,\r\nday,users\r\n{}"])
def test_what_spreadsheets_add_makes_no_key(form):
    rows = built("-g", "day")
    assert hll("merge", "--skip-lines", 0, stdin=form.format(rows)) == rows


def test_a_header_wider_than_the_rows_is_refused():
    assert "has 2 names" in hll_refusal("merge", "-c", "u", stdin=f"k,u\na,\n{ONE_TO_THREE}\n")


def test_files_with_their_keys_in_another_order_are_refused(tmp_path):
    (tmp_path / "a").write_text("country,day,users\n" + built("-g", "country,day"))
    (tmp_path / "b").write_text("day,country,users\n" + built("-g", "day,country"))
    assert "in another order" in hll_refusal("merge", tmp_path / "a", tmp_path / "b")
    assert hll("merge", "-g", "day,country", tmp_path / "a", tmp_path / "b") == built("-g", "day,country")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (f"fr,{ONE_TO_THREE},\n", "column 3 is empty"),
        (
            f"fr,,{ONE_TO_THREE}\n" * 30 + f"de,{ONE_TO_THREE},{ONE_TO_THREE}\n",
            "line 31: column 2 has a synopsis",
        ),
        (f"fr,{ONE_TO_THREE}\n" * 30 + f"de,{ONE_TO_THREE},\n", "line 31: "),
        (f"fr,{ONE_TO_THREE},{ONE_TO_THREE[:-2]}\n", "does not match its header"),
        (f"{ONE_TO_THREE[9:]}\n{ONE_TO_THREE}\n", "line 1: "),
        ("fr,3\nde,4\n", "not a synopsis"),
        ('{"count": 3}\n', 'no "synopsis"'),
    ],
    ids=range(7),
)
def test_no_synopsis_is_lost_or_taken_for_a_key(rows, message):
    assert message in hll_refusal("merge", stdin=rows)


def test_a_stray_delimiter_is_settled_by_flags():
    assert hll("merge", "-g", 1, "-c", 2, stdin=f"fr,{ONE_TO_THREE},\n") == f"fr,{ONE_TO_THREE}\n"


@pytest.mark.parametrize(
    "given",
    [
        OURS,
        gzip.compress(OURS),
        OURS.hex(),
        OURS.hex().upper(),
        f"users\n{ONE_TO_THREE}",
        f"k\t\\{ONE_TO_THREE}",
    ],
    ids=["raw", "gzipped", "hex", "HEX", "header", "copy"],
)
def test_one_synopsis_in_any_form(tmp_path, given):
    (stored := tmp_path / "stored").write_bytes(OURS)
    assert b"count=3 " in run_hll("inspect", stdin=given).stdout
    assert json.loads(run_hll("compare", "--json", "-", stored, stdin=given).stdout)["jaccard"] == 1
    assert "synops" in hll_refusal("count", stdin=given)


def test_large_and_damaged_raw_synopses():
    raw = bytes.fromhex(built("-p", 18, "--bits", 8)[2:])
    assert hll("inspect", stdin=raw).startswith("count=2 ")
    assert "does not match its header" in hll_refusal("inspect", stdin=raw[:-1])


def test_compare_picks_a_column(tmp_path):
    (raw := tmp_path / "raw").write_text(RAW)
    (rollup := tmp_path / "rollup").write_text("country,user,page\n" + built("-c", "page", "-g", "country"))
    for column in ("country", "user", "page"):
        figures = json.loads(hll("compare", "--json", "-c", column, raw, rollup))
        assert (figures["b"], figures["jaccard"]) == (2, 1)
    assert "choose one with --column" in hll_refusal("compare", rollup, rollup)
    assert "merge joins synopses" in hll_refusal("count", "-c", "user", rollup)


def test_inspect_numbers_a_rows_synopses():
    lines = hll("inspect", stdin=built("-c", "page", "-g", "country")).splitlines()
    assert [line.split()[:2] for line in lines[2:]] == [
        ["fr,number=1", "count=2"],
        ["fr,number=2", "count=1"],
    ]


def test_large_output_with_a_bad_temporary_directory(monkeypatch):
    monkeypatch.setenv("TMPDIR", "/no/such/directory")
    rows = "".join(f"{number:0>99999},{ONE_TO_THREE}\n" for number in range(180))
    message = hll_refusal("inspect", stdin=rows)
    assert "/no/such/directory" in message and "standard input" not in message
    assert hll("merge", stdin=rows) == rows


@pytest.mark.parametrize("count", [0, 5, 1000, 50_000])
def test_the_compact_form(db, tmp_path, count):
    compact, plain = map(line_of, db.row("SELECT S(1, %s, 13, 3), S(1, %s, 13, 6)", count, count))
    numbers, flags = range(1, count + 1), ["build", "-p", 13, "--bits", 3]
    assert hll(*flags, "-t", "int", stdin="\n".join(map(str, numbers))) == compact
    assert hll(*flags, "--binary", "i32", stdin=b"".join(n.to_bytes(4, "little") for n in numbers)) == compact
    assert hll("merge", "--bits", 3, stdin=plain) == hll("merge", stdin=plain + compact) == compact
    assert hll("merge", "--bits", 6, stdin=compact) == plain
    (tmp_path / "plain").write_text(plain)
    assert hll("compare", "-", tmp_path / "plain", stdin=compact) == hll(
        "compare", "-", tmp_path / "plain", stdin=plain
    )
    assert (" bits=3 " in hll("inspect", stdin=compact)) == (count > 0)


def test_damage_to_the_compact_form_is_detected():
    compact = bytearray.fromhex(built("--bits", 3)[2:])
    compact[-1] ^= 1
    assert "checksum" in hll_refusal("inspect", stdin=line_of(compact))


@pytest.fixture
def murmur3(db):
    query = "SELECT hll_create_synopsis(hll_murmur3(v), 11) FROM generate_series(%s::bigint, %s) v"
    return lambda first, last: line_of(db.value(query, first, last))


def test_synopses_of_postgresql_hlls_hash(tmp_path, murmur3):
    assert hll("merge", stdin=murmur3(1, 9000) + line_of(EMPTY) + murmur3(5000, 20_000)) == murmur3(1, 20_000)
    assert hll("inspect", stdin=murmur3(1, 9)).endswith(" hash=murmur3\n")
    assert json.loads(hll("inspect", "--json", stdin=murmur3(1, 9)))["hash"] == "murmur3"
    (tmp_path / "b").write_text(murmur3(6, 20))
    assert json.loads(hll("compare", "--json", "-", tmp_path / "b", stdin=murmur3(1, 10)))["jaccard"] == 0.25


def test_two_hashes_never_mix(tmp_path, murmur3):
    theirs, ours = murmur3(1, 3), line_of(OURS)
    (stored := tmp_path / "stored").write_text(theirs)
    many_keys = "".join(f"{number},{ours}" for number in range(3000))
    for arguments, rows in [
        (["merge"], ours + theirs),
        (["merge", "--skip-bad-lines"], theirs + ours),
        (["merge", "--threads", 64], f"k,{theirs}{many_keys}k,{ours}"),
        (["merge", "--no-keys"], f"a,{ours}b,{theirs}"),
        (["compare", "-", stored], ours),
        (["compare", stored, "-"], "values\n"),
    ]:
        assert "hll_murmur3" in hll_refusal(*arguments, stdin=rows)
    assert hll("merge", stdin=f"a,{ours}b,{theirs}") == f"a,{ours}b,{theirs}"
    assert "--bits 3" in hll_refusal("merge", "--bits", 6, stdin=f"{many_keys}z,{theirs}")


@pytest.mark.parametrize(
    "given",
    [POSTGRESQL_HLL, f"k,users\nfr,{POSTGRESQL_HLL}\n", bytes.fromhex(POSTGRESQL_HLL[2:])],
    ids=range(3),
)
def test_postgresql_hlls_bytes_get_a_hint(tmp_path, given):
    (tmp_path / "stored").write_text(ONE_TO_THREE)
    for arguments in (["merge"], ["inspect"], ["compare", "-", tmp_path / "stored"]):
        assert "hll_from_postgresql_hll" in hll_refusal(*arguments, stdin=given)

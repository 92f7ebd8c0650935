"""Files as people save them give the clean file's synopsis, or a message with the line and the cause."""

import gzip

import pytest
from command_helpers import hll_warned, zstd
from helpers import hll, hll_refusal

# Long enough for many blocks, with line ends inside quotes at all sorts of offsets.
ROWS = [(f"{number % 7}", f"Zoë {number}") for number in range(60_000)] + [("x", "")]
TABLE = "day,user,note\n" + "".join(f'{day},"{user}","a\n""b"", c"\n' for day, user in ROWS) + "y,,\n"
LINES = "".join(f"{user}\n" for _, user in ROWS)
SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16BE, gzipped": lambda text: gzip.compress(f"\ufeff{text}".encode("utf-16-be"), 1),
    "zstd": lambda text: zstd(text.encode()),
    "zstd, in two frames": lambda text: zstd(text[:999].encode()) + zstd(text[999:].encode()),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no final newline": lambda text: text.rstrip("\n").encode(),
    "blank lines": lambda text: ("\n \n" + text.replace("\n", "\n\n") + "\t\n\x1a").encode(),
}
LAID_OUT = {
    "semicolons": TABLE.replace(",", ";"),
    "tabs": TABLE.replace(",", "\t"),
    "a space after each comma": TABLE.replace(",", ", "),
    "another letter case": TABLE.replace("day,user", "Day, USER ", 1),
}
TITLED = {
    "a title": 'The "5 best, of all\n\n' + TABLE,
    "a padded title": "User,,\n,,\n" + TABLE,
    "a title that is a column's name": "user\n" + TABLE.replace(",", ";"),
    "a line that names the delimiter": "sep=|\n" + TABLE.replace(",", "|"),
}


def users(table, *flags):
    return hll("build", "--column", "user", "--precision", 18, *flags, stdin=table)


@pytest.fixture(scope="module")
def clean():
    return users(TABLE, "--threads", 1)


@pytest.mark.parametrize("how", SAVED_AS)
def test_encodings_and_line_ends(clean, how):
    assert users(SAVED_AS[how](TABLE)) == clean
    assert hll("build", stdin=SAVED_AS[how](LINES)) == hll("build", stdin=LINES)


@pytest.mark.parametrize("how", LAID_OUT)
def test_layouts(clean, how):
    assert users(LAID_OUT[how]) == clean


@pytest.mark.parametrize("how", TITLED)
def test_a_title_is_passed_over_and_reported(clean, how):
    built, warning = hll_warned("build", "--column", "user", "--precision", 18, stdin=TITLED[how])
    lines = TITLED[how].partition("day")[0].count("\n")
    assert built == clean and "passed over line" in warning and f"--skip-lines {lines} " in warning
    assert users(TITLED[how], "--skip-lines", lines) == clean


def test_a_named_encoding(clean):
    assert users(TABLE.encode("cp1252"), "--encoding", "latin1") == clean


@pytest.mark.parametrize("encoding", ["utf-16le", "utf-16be"])
def test_utf16_without_a_mark_has_to_be_named(clean, encoding):
    unmarked = TABLE.encode(encoding)
    assert users(unmarked, "--encoding", encoding) == clean
    for flags in ([], ["--column", "user"]):
        assert "without a byte-order mark pass --encoding" in hll_refusal("count", *flags, stdin=unmarked)


def test_a_byte_order_mark_overrules_the_named_encoding():
    for encoding in ("utf-8-sig", "utf-16"):
        assert hll("build", "--encoding", "latin1", stdin="é".encode(encoding)) == hll("build", stdin="é")


def test_the_replacement_character_is_text_only_in_utf8():
    assert hll("count", stdin="\ufffd\n") == "1\n"
    for malformed in (b"a\n\x81\n", b"a\n\x81"):
        assert "line 2: it is not valid" in hll_refusal("count", "--encoding", "shift_jis", stdin=malformed)


def test_null_and_the_empty_string():
    assert hll("count", "--column", "b", stdin="a,b\n1,\n") == "0\n"
    assert hll("count", "--column", "b", stdin='a,b\n1,\n2,""\n') == "1\n"
    assert hll("count", "--column", "b", "--repeated-headers", "keep", stdin='b\n\n""\nb\nx;y\n') == "3\n"


def test_an_exact_name_wins_over_another_letter_case():
    assert hll("count", "--column", "id", stdin="ID,id\n1,1\n1,2\n") == "2\n"


def test_spaces_are_text_unless_the_header_has_them_too():
    assert hll("count", "--column", "b", stdin="a,b\n1,x\n2, x\n") == "2\n"
    assert hll("count", "--column", "b", stdin="a, b\n1,x\n2, x\n3, \n") == "1\n"


def test_literal_quotes():
    assert hll("count", "--column", "b", "--no-quotes", stdin='a\tb\n1\t5" disk\n2\t"x\n3\t"x\n') == "2\n"


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (
            b"1\r\n" * 300_000 + b"1.5\r\n" + b"x\r\n" * 300_000,
            ["--type", "int"],
            'line 300001: "1.5" is not an integer',
        ),
        (b"9223372036854775808", ["--type", "int"], "line 1: "),
        (b"\n\rnot-a-uuid", ["--type", "uuid"], 'line 3: "not-a-uuid" is not a UUID'),
        (b'title\na\n"1\n"\n""\n', ["--type", "int", "--column", "a"], 'line 5: "" is not an integer'),
        ("a\nZoë\n".encode("cp1252"), [], "line 2: it is not valid UTF-8"),
        ("né,a\n1,2\n".encode("cp1252"), ["--column", "a"], "line 1: it is not valid UTF-8"),
        ("a\nb\n".encode("utf-16") + b"\x00\xd8c\x00", [], "line 3: it is not valid"),
        ("a\n".encode("utf-32"), [], "it is in UTF-32"),
        (b"PK\x03\x04\x14\x00", [], "it is a zip archive"),
        (b"one\ntwo\0\n", [], "line 2: it holds a zero byte"),
        (gzip.compress(LINES.encode())[:-9], [], "cut short"),
        (b"a\n" + b"x" * (4 << 20) + b"\n", [], "line 2: the line is longer than the limit of 4 MiB"),
        (
            b'a,b\n1,"2\n' + b"3,4\n" * 2_000_000,
            ["--column", "a"],
            "line 2: the line is longer than the limit of 4 MiB, or a quote",
        ),
        (b'a,b\n1,"2\n3,4\n', ["--column", "a"], "line 2: a quote is never closed"),
        (b'a,b\n1,5" disk\n', ["--column", "a"], "line 2: a field has a stray quote"),
        (b"a,b\n1,2\n3\n", ["--column", "a"], "line 3: split at ',', it has 1 field and the header has 2"),
        (b"a,b\n1,2\na,b\n3,4\n", ["--column", "a"], "line 3: the header is repeated"),
        (
            b"Title\nday;user\n1;2\n",
            ["--column", "usr"],
            'line 2: there is no column "usr"; the header has "day", "user"',
        ),
        (b"Id,ID\n1,2\n", ["--column", "id"], "more than one column named"),
        (b"a,b;a\n1,2;3\n", ["--column", "a"], "pass --delimiter"),
        (b"k,v\n1,x\n2,y\n3,user\n4,z\n", ["--column", "user"], "may not be a header"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_wrong_is_named(tmp_path, content, flags, message):
    (tmp_path / "given").write_bytes(content)
    printed = hll_refusal("count", *flags, tmp_path / "given")
    assert printed.splitlines()[-1].startswith(f"hll: {tmp_path}/given: ") and message in printed


def test_a_line_at_the_limit_is_read():
    assert hll("count", stdin=b"a\n" + b"x" * ((4 << 20) - 1) + b"\nb") == "3\n"

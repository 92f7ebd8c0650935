"""COPY's text format, NULL markers, quotes, and bad lines."""

import pytest
from command_helpers import AWKWARD_KEYS, copied, hll_warned
from helpers import hll, hll_refusal, line_of


def test_copys_null_is_not_counted_as_text():
    table = "k\tu\nx\ta\nx\t\\N\n"
    assert "line 3: \\N is NULL" in hll_refusal("count", "-c", "u", stdin=table)
    assert hll("count", "-c", "u", "--format", "copy", stdin=table) == "1\n"
    assert hll("count", "-c", "u", "--format", "csv", stdin=table) == "2\n"
    assert hll("count", "-c", "k", stdin=table) == "1\n"
    assert "--null" in hll_refusal("count", "-c", "u", stdin=table.replace("\t", ","))
    assert "--format copy" in hll_refusal("count", stdin="a\n\\N\n")
    assert "line 2: " in hll_refusal("count", "--comment", "#", stdin="a\n\\N\n")
    assert hll("count", "--null", "\\N", stdin="a\n\\N\n") == "1\n"
    assert hll("count", "--pattern", ".+", stdin="a\n\\N\n") == "2\n"


def test_copys_text_format_is_read_whole(db):
    db.execute(
        """CREATE TABLE raw AS SELECT k, v
           FROM unnest(%s::text[]) k, unnest(%s::text[]) v, generate_series(1, 99)""",
        [AWKWARD_KEYS, [*AWKWARD_KEYS, "\b\f\v\x01\\", "\t"]],
    )
    whole = line_of(db.value("SELECT hll_create_synopsis(v) FROM raw"))
    assert hll("build", "--format", "copy", stdin=copied(db, "SELECT v FROM raw")) == whole
    flags = ["--format", "copy", "--no-header", "-c", 2]
    assert hll("build", *flags, "--delimiter", ",", stdin=copied(db, "TABLE raw", "(DELIMITER ',')")) == whole
    from_csv = hll(
        "build", "-c", "v", "-g", "k", "--format", "csv", stdin=copied(db, "TABLE raw", "CSV HEADER")
    )
    assert hll("build", *flags, "-g", 1, stdin=copied(db, "TABLE raw")) == from_csv


def test_escapes_that_copy_reads_but_never_writes(db):
    text = b"\\101\n\\x42\n\\303\\251\n\\q\\xz\\1234\ntwo\\\nlines\n\\\ttab\n\\.\n"
    db.execute("CREATE TABLE raw (v text)")
    with db.cursor().copy("COPY raw FROM STDIN") as copy:
        copy.write(text)
    expected = line_of(db.value("SELECT hll_create_synopsis(v) FROM raw"))
    assert hll("build", "--format", "copy", stdin=text * 30_000) == expected
    assert "line 2: an escape gives" in hll_refusal("count", "--format", "copy", stdin="a\n\\377\n")


def test_null_markers(db):
    table = 'k,u\n1,NA\n2,"NA"\n3,\n4,null\n'
    assert hll("count", "-c", "u", stdin=table) == "2\n"
    assert hll("count", "-c", "u", "--null", "NA", stdin=table) == "3\n"
    assert hll("count", "-c", "u", "--null", "NA", "--null", "", "--null", "null", stdin=table) == "1\n"
    assert hll("count", "--null", "-", "--type", "int", stdin="1\n-\n") == "1\n"
    rows = "SELECT * FROM (VALUES ('', ''), ('NA', 'NA'), (NULL, NULL)) t(k, u)"
    written = copied(db, rows, "(FORMAT csv, HEADER, NULL 'NA')")
    assert hll("count", "-c", "u", "-g", "k", "--null", "NA", stdin=written) == '"",1\n,0\nNA,1\n'


@pytest.mark.parametrize(
    ("table", "flag", "values"),
    [
        ('u,t\na,a 6" nail\nb,"nut, hex"\n', "--stray-quotes", 'a 6" nail\nnut, hex'),
        ('u,t\na,"x \\"y\\", z"\n', "--backslash-quotes", 'x "y", z'),
        ('u,t\na,"x\\\\"\nb,"c:\\d"\nc,5\\" e\\\\\n', "--backslash-quotes", 'x\\\nc:\\d\n5" e\\\\'),
        ('u,t\na,"x\nb,"y"z\n', "--no-quotes", '"x\n"y"z'),
    ],
)
def test_quotes_are_refused_with_the_flag_that_reads_them(table, flag, values):
    assert flag in hll_refusal("count", "-c", "t", stdin=table)
    many_blocks = table + table.partition("\n")[2] * 30_000
    assert hll("build", "-c", "t", flag, stdin=many_blocks) == hll("build", stdin=values)


def test_a_stray_quote_is_named_however_much_follows():
    assert "line 2: a field has a stray" in hll_refusal(
        "count", "-c", "a", stdin='a,b\n1,5"\n' + "3,4\n" * 2**21
    )


def test_a_log_with_zero_bytes():
    log, pattern = "10.0.0.1 ok\n\0\0\0\0\n10.0.0.2 ok\n", ["--pattern", "^[0-9.]+"]
    assert "--skip-bad-lines" in hll_refusal("count", *pattern, stdin=log)
    count, warning = hll_warned("count", *pattern, "--skip-bad-lines", stdin=log)
    assert count == "2\n" and "skipped 1 bad line, first at line 2: it holds a zero byte" in warning


def test_bad_lines_of_every_kind_are_skipped_and_counted():
    bad = [b"1", b"1,2,3", b'1,"2', b"1,\xff", b'1,2"3', b"1,x", b"1,\0"]
    rows = b"".join(b"%s\n%d,%d\n" % (bad[number % 7], number % 2, number % 300) for number in range(70_000))
    table = b"k,v\n" + rows + b"\0" * (9 << 20) + b'\n2,"1\n' + b"0,0\n" * (1 << 20) + b"2,5"
    flags = ["count", "-c", "v", "-g", "k", "-t", "int", "--skip-bad-lines"]
    counts, warning = hll_warned(*flags, stdin=table)
    assert counts == "0,150\n1,150\n2,1\n" and "skipped 70002 bad lines, first at line 2:" in warning


def test_a_skipped_line_adds_none_of_its_values():
    flags = ["count", "--type", "int", "--skip-bad-lines"]
    assert hll_warned(*flags, "-c", "a", "-c", "b", stdin="a,b\n1,x\n2,3\n")[0] == "1,1\n"
    assert hll_warned(*flags, "--pattern", r"\w+", stdin="1 2 x\n3\n")[0] == "1\n"


def test_reading_goes_on_after_malformed_utf16():
    text = "a\n".encode("utf-16") + b"\x00\xd8" + "x\nb\n".encode("utf-16-le")
    assert hll_warned("count", "--skip-bad-lines", stdin=text)[0] == "2\n"


def test_quotes_that_would_take_quadratic_time_to_skip_are_refused():
    flags = ["count", "-c", "a", "--stray-quotes", "--skip-bad-lines"]
    assert "too many quotes" in hll_refusal(*flags, stdin="a,b\n" + f'x","{"y" * 999}\n' * 1000)

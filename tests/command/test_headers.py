"""Which line is the header, and the flags that pin it."""

import pytest
from command_helpers import hll_warned
from helpers import OURS, hll, hll_refusal, line_of, run_hll


@pytest.mark.parametrize(
    ("table", "column", "count"),
    [
        ("tag\nred\nblue\nnew;tag\n", "tag", 3),
        ("tag\nred\nnew;tag\nblue\ngreen\n", "tag", 4),
        ("id,role\n1,role\n2,x\n", "role", 2),
        ('id,note\n1,a\n2,"b\nid,note,x\n3,c,d"\n', "note", 2),
        ("day,role\nmon,Role\nmon,x\n", "role", 2),
        ("user,,\na,,\nb,,\n", "user", 2),
        (",user\n0,a\n1,b\n", "user", 2),
        ("country,2024\nfr,a\nde,a\n", "2024", 1),
        ('"k", "u"\n"x", "a"\n', "u", 1),
        ("[id],[name]\n1,a\n", "[name]", 1),
        ("id,name\n", "name", 0),
    ],
)
def test_the_first_line_wins(table, column, count):
    assert hll("count", "-c", column, stdin=table) == f"{count}\n"


@pytest.mark.parametrize(
    ("table", "line"),
    [
        ("Grouped by,user\nday,user,note\n1,a,x\n2,b,y\n", 2),
        ("Grouped by,user\nMade,today\n\nday,user,note\n1,a,x\n2,b,y\n", 4),
        ("user\nMade today\nday;user\n" + "1;a\n2;b\n" * 3, 3),
        ("User\nMade today\nday;user\n1;a\n2;b\n", 3),
        ("user,,\nMade today,,\nday,user,note\n1,a,x\n2,b,y\n", 3),
        ("# made today\n# by us\nuser\na\nb\n", 3),
    ],
)
def test_a_title_of_another_shape_is_reported(table, line):
    count, warning = hll_warned("count", "-c", "user", stdin=table)
    assert count == "2\n" and f"--skip-lines {line - 1} to confirm" in warning


@pytest.mark.parametrize(
    ("table", "counts"),
    [
        ("Grouped by,user\nuser,day\na,mon\nb,mon\nc,mon\n", {0: 2, 1: 3}),
        ("Grouped by,user\nday,user\nmon,a\n", {0: 2, 1: 1}),
        ("User\nuser\na\n", {1: 1}),
        ("Grouped by,user\nid,user\n1,a\n2,b\n", {0: 3, 1: 2}),
        ("Grouped by,user\nMade,today\n\nday,user\nmon,a\n", {0: 3, 3: 1}),
        ("# columns: day,user\nweekday,user\nmon,a\n", {0: 2, 1: 1}),
        ("user\nred\nblue\nnew;user\nx;y\n", {0: 4, 3: 1}),
    ],
)
def test_two_readings_are_refused_until_a_flag_picks_one(table, counts):
    message = hll_refusal("count", "-c", "user", stdin=table)
    for lines, count in counts.items():
        assert f"--skip-lines {lines}" in message
        assert hll("count", "-c", "user", "--skip-lines", lines, stdin=table) == f"{count}\n"


def test_a_row_of_words_that_names_the_column_needs_a_flag():
    table = "word,kind\na,article\nof,particle\nword,noun\nbe,verb\n"
    assert "--skip-lines 0" in hll_refusal("count", "-c", "word", stdin=table)
    assert hll("count", "-c", "word", "--skip-lines", 0, stdin=table) == "4\n"
    joined = "id,user\n" + "1,a\n" * 99 + "user,mail\nb,c\n"
    assert "line 101: it holds the column's name" in hll_refusal("count", "-c", "user", stdin=joined)
    assert hll("count", "-c", "user", "--repeated-headers", "keep", stdin=joined) == "3\n"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,name\n1,a\n2,b\n3\nid,name\n4,c\n", "line 4: split at ',', it has 1 field"),
        ("id,name\n3\nx,name\n4,c\n", "this line or line 3"),
        ("id,name\n3,x,name\n", "line 2: split at"),
        ("name\nday;name\n1;a\n2\n3;b\n", "line 4: split at ';'"),
        ("k,v\n1,name\n2,z\n", "may not be a header"),
        ('id,5" name,name\n1,a,b\n', "--stray-quotes"),
        ("id:name\n1:a\n", "pass --delimiter"),
    ],
)
def test_damage_does_not_move_the_header(table, message):
    assert message in hll_refusal("count", "-c", "name", stdin=table)


def test_a_number_picks_a_column_where_no_name_matches():
    table = "id,user\n1,a\n2,a\n3,a\n4,a\n"
    count, warning = hll_warned("count", "-c", 2, stdin=table)
    assert count == "1\n" and "line 1 was taken as the header" in warning
    assert hll("count", "-c", 2, "--skip-lines", 0, stdin=table) == "1\n"
    assert hll("count", "-c", 2, "--no-header", stdin=table) == "2\n"
    assert hll("count", "-c", "id", "-g", 2, stdin=table) == "a,4\n"
    assert hll("count", "-c", 1, "--skip-lines", 0, stdin="a,1\nx,p\ny,p\n") == "1\n"
    assert hll("count", "-c", 2, "--skip-lines", 0, stdin="a,a\nx,p\ny,p\n") == "1\n"


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        ("1,a\n3,b\n", ["-c", 2], "--no-header"),
        ("fr,ann\nde,bob\n", ["-c", 2], "--no-header"),
        (",ann\n1,bob\n", ["-c", 2], "--no-header"),
        ("x\ta\ny\tb\n", ["-c", 2, "--format", "copy"], "--no-header"),
        ("Title\nid;user\n1;a\n", ["-c", 1], "may be a title"),
        ("Title,,\nid,user,x\n1,a,b\n", ["-c", 2], "this line or line 2"),
        ("Title\nid,user\n1,a\n", ["-c", 2], "pass --skip-lines 1"),
        ("Report,Sales\nid,user\n1,a\n", ["-c", 2], "this line or line 2"),
        ("id,user\n1,a\n", ["-c", 3], 'no column "3"'),
        ("id,user\n1,a\n", ["-c", "user", "--no-header"], "pass a number"),
        ("1,5;2,5\n3,5;4,5\n", ["-c", 1, "--no-header"], "--delimiter"),
    ],
)
def test_a_number_never_guesses_the_header(table, flags, message):
    assert message in hll_refusal("count", *flags, stdin=table)


def test_lines_to_skip_may_be_many_long_or_no_text():
    above = b'"\xff\0\r\n' * 100_000 + b"x" * (5 << 20) + b"\r\n"
    assert hll("count", "-c", "u", "--skip-lines", 100_001, stdin=above + b"u\na\nb\n") == "2\n"
    assert hll("count", "--skip-lines", 100_001, stdin=above + b"u\na\nb\n") == "3\n"
    assert "line 100003: " in hll_refusal("count", "--skip-lines", 100_001, stdin=above + b"u\n\0")


def test_comments():
    comment = '## a 5" note, user\n'
    table = comment * 30_000 + "k,user\n" + (comment + '1,"a\n## no comment"\n') * 30_000 + "2,b\n"
    assert hll("count", "-c", "user", "--comment", "##", stdin=table) == "2\n"
    assert hll("count", "--comment", "#", stdin="#a\nb\n#c\n") == "1\n"
    assert "--comment" in hll_refusal("count", "-c", "u", stdin="k,u\n1,a\n# note\n")
    assert "line 4: it starts with #" in hll_refusal("count", "-c", "u", stdin="# one\nu\na\n# two\n")
    assert hll("count", "-c", "u", "--skip-lines", 1, stdin="# one\nu\na\n# two\n") == "2\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("header", ["k,u", '"k","u"', "K, U"])
def test_joined_files_count_as_the_files_would_or_are_refused(encoding, header):
    joined = "k,u\n1,a\n".encode(encoding) + f"{header}\n2,b\n".encode(encoding)
    assert "line 3: the header is repeated" in hll_refusal("count", "-c", "u", stdin=joined)
    assert hll("count", "-c", "u", "--repeated-headers", "skip", stdin=joined) == "2\n"
    assert hll("count", "-c", "u", "--repeated-headers", "keep", stdin=joined) == "3\n"


@pytest.mark.parametrize(
    "joined",
    [
        "k,u\n1,a\nu,k\nb,2\n",
        "k,u\n1,a\nk,u,x\n2,b,c\n3,d,e\n",
        "\ufeffk,u\n1,a\n\ufeffu,mail\nb,c\n",
        "Title,\nk,u\n1,a\nTitle,\nk,u\n2,b\n",
    ],
)
@pytest.mark.parametrize("flags", [[], ["--skip-bad-lines"]])
def test_joined_files_of_different_layouts_are_refused(joined, flags):
    result = run_hll("count", "-c", "u", "--repeated-headers", "skip", *flags, stdin=joined)
    assert (result.returncode, result.stdout) == (1, b"")


def test_joined_files_of_one_column():
    assert "header is repeated" in hll_refusal("count", "-c", "u", stdin="\ufeffu\na\n\ufeffu\nb\n")
    assert "--repeated-headers skip" in hll_refusal("count", "-c", "u", stdin="u\na\nu\nb\n")
    assert hll("count", "-c", "u", "--repeated-headers", "keep", stdin="u\na\nu\nb\n") == "3\n"
    assert hll("count", "-c", "u", "--repeated-headers", "skip", stdin="u\na\nu\nb\n") == "2\n"


def test_joined_files_lose_their_byte_order_marks():
    assert hll("count", stdin="a\n\ufeffa\n\ufeff\ufeffb\n") == "2\n"
    assert hll("count", "-c", 1, "--no-header", stdin="\ufeffa,1\n\ufeffa,2\n") == "1\n"


def test_a_byte_order_mark_in_a_file_that_had_none_needs_a_flag():
    for flags, row in [(["count", "-c", 1, "--no-header"], "a,1\n"), (["merge"], f"a,{line_of(OURS)}")]:
        assert "line 2: a byte-order mark" in hll_refusal(*flags, stdin=f"{row}\ufeff{row}")
        assert hll(*flags, "--repeated-headers", "keep", stdin=f"{row}\ufeff{row}") != hll(*flags, stdin=row)

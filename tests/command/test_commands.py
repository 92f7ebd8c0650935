"""Each command, and its agreement with SQL."""

import gzip
import json
import os
import pty
import struct
import subprocess

import pytest
from command_helpers import AWKWARD_KEYS
from helpers import CRITEOS, EMPTY, OURS, hll, hll_refusal, line_of, run_hll
from private_server import pg_config


def test_count_prints_one_number():
    assert hll("count", stdin="a\nb\na\n") == "2\n"
    assert hll("count") == "0\n"
    assert json.loads(hll("count", "--json", stdin="a")) == {
        "count": 1,
        "lower": 1,
        "upper": 1,
        "exact": True,
    }


def test_files_and_standard_input_are_counted_together(tmp_path):
    (tmp_path / "a").write_text("1\n2")
    (tmp_path / "b").write_bytes(gzip.compress(b"2\n") + gzip.compress(b"3\n"))
    assert hll("count", tmp_path / "a", tmp_path / "b", "-", stdin="4") == "4\n"
    assert "absent: No such file" in hll_refusal("count", tmp_path / "a", tmp_path / "absent")


def test_a_pattern_finds_values_within_lines():
    assert hll("count", "--pattern", r"\w*", stdin="to be, or not\nto bé") == "5\n"
    assert hll("build", "--pattern", r"\d+", "--type", "int", stdin="a1 b2\nc03") == line_of(OURS)
    assert "regex parse error" in hll_refusal("count", "--pattern", "(")


@pytest.mark.parametrize(
    ("name", "value", "written"),
    [
        ("text", "'é ' || v", "v"),
        ("int", "v::bigint * v * v - 99", "' ' || v"),
        ("uuid", "md5(v::text)::uuid", "v::text"),
        ("uuid", "md5(v::text)::uuid", "'{' || upper(replace(v::text, '-', '')) || '}'"),
    ],
)
def test_build_gives_the_bytes_of_sql(db, name, value, written):
    for count in [0, 100, 1000, 200_000]:
        text, synopsis = db.row(f"""SELECT string_agg({written}, E'\\n'), hll_create_synopsis(v, 13, 5)
                                    FROM (SELECT {value} FROM generate_series(1, {count}) v) t(v)""")
        assert hll("build", "--type", name, "--precision", 13, "--bits", 5, stdin=text or "") == line_of(
            synopsis
        )


@pytest.mark.parametrize(("width", "code"), [("i32", "i"), ("i64", "q")])
@pytest.mark.parametrize("device", [[], ["--gpu"]], ids=["cpu", "opencl"])
def test_raw_integers(db, monkeypatch, width, code, device):
    monkeypatch.setenv("HLL_GPU_WORKER", str(pg_config("pkglibdir") / "hll-gpu"))
    # The bytes of 559,903 are those that start a gzip file.
    for first, last in [(1, 0), (-5, 5), (-100_000, 200_000), (559_903, 600_000)]:
        raw = struct.pack(f"<{last - first + 1}{code}", *range(first, last + 1))
        for given in (raw, gzip.compress(raw, 1)):
            assert hll("build", "--binary", width, *device, stdin=given) == line_of(
                db.value("SELECT S(%s, %s)", first, last)
            )
    assert "ends with 1 of" in hll_refusal("count", "--binary", width, *device, stdin=bytes(17))


def test_grouped_rows_load_with_copy_whatever_the_keys(server, db, tmp_path):
    db.execute(
        """CREATE TABLE raw AS SELECT a, b, nullif(v, 3) v
           FROM unnest(%s::text[]) a, unnest(%s::text[]) b, generate_series(1, 4) v""",
        [AWKWARD_KEYS] * 2,
    )
    with db.cursor().copy("COPY raw TO STDOUT (FORMAT csv, HEADER)") as copy:
        table = b"".join(copy)
    built = hll("build", "--column", "v", "--type", "int", "--group-by", "a,b", stdin=table)
    assert hll("merge", stdin=built + built) == built

    (tmp_path / "rows.csv").write_bytes(built.encode())
    db.execute("CREATE TABLE loaded (a text, b text, s bytea)")
    server.run("psql", "-Xq", "-c", f"\\copy loaded FROM '{tmp_path}/rows.csv' (FORMAT csv)", db.info.dbname)
    assert db.rows("TABLE loaded ORDER BY 1, 2") == db.rows(
        "SELECT a, b, hll_create_synopsis(v) FROM raw GROUP BY 1, 2 ORDER BY 1, 2"
    )
    described = map(json.loads, hll("inspect", "--json", stdin=built).splitlines())
    assert {(*row["keys"], row["count"]) for row in described} == {
        (a, b, 3) for a in AWKWARD_KEYS for b in AWKWARD_KEYS
    }


def test_count_by_group():
    table = "k,v\nb,1\na,1\na,2\n,3\nc,\n"
    assert hll("count", "--column", "v", "--group-by", "k", stdin=table) == ",1\na,2\nb,1\nc,0\n"


def test_a_spreadsheets_blank_rows_make_no_group():
    assert hll("count", "--column", "v", "--group-by", "k", stdin="k;v\n;\na;1\n;\n") == "a,1\n"


def test_merge_is_hll_combine(db):
    parts = db.row("SELECT S(1, 9000, 14, 5), S(5000, 30000, 13, 4), S(1, 3, 16, 4)")
    text = "".join(map(line_of, parts))
    for flags, arguments in [
        (["-p", 13], ", 13"),
        (["-p", 10], ", 10"),
        (["-p", 12, "--bits", 8], ", 12, 8"),
    ]:
        expected = db.value(f"SELECT hll_combine(s{arguments}) FROM unnest(%s::bytea[]) s", list(parts))
        assert hll("merge", *flags, stdin=text) == line_of(expected)
    assert "line 2: cannot raise" in hll_refusal("merge", "-p", 14, stdin=text)


def test_merge_of_nothing():
    assert hll("merge") == line_of(EMPTY)
    assert hll("merge", "--keyed") == ""
    assert hll("merge", stdin=f"{line_of(EMPTY)}k,{line_of(OURS)}") == f"k,{line_of(OURS)}"


@pytest.mark.parametrize("command", ["merge", "inspect"])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("users", "not a synopsis"),
        (line_of(OURS)[:-2], "cut short"),
        (line_of(OURS[:-1]), "does not match its header"),
    ],
)
def test_a_bad_synopsis_leaves_no_output(command, line, cause):
    message = hll_refusal(command, stdin=line_of(OURS) * 20_000 + line)
    assert "standard input: line 20001: " in message and cause in message


def test_rows_have_the_same_number_of_keys():
    assert "line 2: the row has 2 keys instead of 1" in hll_refusal(
        "merge", stdin=f"a,{line_of(OURS)}a,b,{line_of(OURS)}"
    )


def test_criteos_sparse_form():
    assert "--precision" in hll_refusal("merge", stdin=line_of(CRITEOS))
    assert hll("inspect", stdin=line_of(CRITEOS)).startswith("count=unknown")
    assert hll("inspect", "-p", 12, stdin=line_of(CRITEOS)).startswith("count=3 ")


def test_a_saturated_union_gets_a_warning():
    result = run_hll("merge", stdin="\\x484c080000000000" + "ff" * 2048)
    assert result.returncode == 0 and b"--bits 6" in result.stderr


def test_compare(tmp_path):
    first, second, stored = tmp_path / "a", tmp_path / "b", tmp_path / "b.hll"
    first.write_text("one two three four")
    second.write_text("three four five")
    stored.write_text(hll("build", "--pattern", r"\w+", second))
    expected = {"a": 4, "b": 3, "only_a": 2, "only_b": 1, "intersection": 2, "jaccard": 0.4}
    for other in (second, stored):
        assert json.loads(hll("compare", "--json", "--pattern", r"\w+", first, other)) == expected
    assert hll("compare", first, first).split()[-2:] == ["jaccard", "1.0000"]


@pytest.mark.parametrize("flags", [[], ["--group-by", "a"], ["--precision", 18, "--bits", 8]])
def test_synopses_are_not_taken_for_values(tmp_path, flags):
    stored = tmp_path / "stored"
    stored.write_text(hll("build", "--column", "b", *flags, stdin="a,b\nx,i\nx,j\ny,k\n"))
    assert "these are synopses" in hll_refusal("count", stored)
    assert int(hll("count", "--pattern", ".+", stored)) == stored.read_text().count("\n")
    assert json.loads(hll("compare", "--json", stored, stored))["intersection"] == 3


@pytest.mark.parametrize(
    "flags",
    [
        ["--precision", 3],
        ["--precision", -1],
        ["--bits", 7],
        ["--gpu"],
        ["--group-by", "a"],
        ["--delimiter", ";"],
        ["--no-quotes", "--format", "copy"],
        ["--skip-lines", 1, "--binary", "i32"],
        ["--encoding", "latin1", "--binary", "i32"],
        ["--capture", 1],
        ["--type", "int,text"],
        ["--max-memory", "much"],
    ],
)
def test_bad_flags_are_named(flags):
    assert flags[0] in hll_refusal("build", *flags)


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_completions_name_the_flags(shell):
    script = hll("completions", shell)
    assert "skip-bad-lines" in script and "inspect" in script


def test_bash_completes_a_flag():
    complete = 'COMP_WORDS=(hll count --skip-b); COMP_CWORD=2; _hll hll --skip-b count; echo "$COMPREPLY"'
    printed = subprocess.check_output(["bash", "-c", hll("completions", "bash") + complete], text=True)
    assert printed == "--skip-bad-lines\n"


def test_the_manual_has_a_page_for_each_subcommand(tmp_path):
    assert hll("manual", tmp_path / "man1") == ""
    assert r"hll\-merge(1)" in (tmp_path / "man1/hll.1").read_text()
    assert r"\-\-no\-keys" in (tmp_path / "man1/hll-merge.1").read_text()


def test_a_closed_pipe_is_no_error():
    process = subprocess.Popen(
        [os.environ["HLL"], "build"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    process.stdout.close()
    process.stdin.close()
    assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_terminal_gets_a_progress_bar():
    reader, terminal = pty.openpty()
    subprocess.run(
        [os.environ["HLL"], "count"],
        input=b"a\n" * 999_999,
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        env={"TERM": "xterm"},
        check=True,
    )
    os.close(terminal)
    assert b" read" in os.read(reader, 9999)

"""Folders are read to any depth, and those named name=value are columns."""

import json
import os

import pyarrow as pa
import pytest
from command_helpers import hll_measured
from helpers import OURS, hll, hll_refusal, line_of


@pytest.fixture
def clicks(tmp_path, write):
    write({"u": [1, 2]}, "clicks/day=2024-01-01/_src=a%2Fb%25+%C3%A9/part-0")
    write({"u": [2, 3]}, "clicks/day=2024-01-01/_src=/deeper/still/part-0")
    write({"u": [3]}, "clicks/day=__HIVE_DEFAULT_PARTITION__/_src=NULL/part-0")
    write({"u": [8]}, "clicks/_temporary/0/part-0")
    write({"u": [9]}, "clicks/.staging/part-0")
    for name in ("_SUCCESS", "day=2024-01-01/.part-0.crc"):
        (tmp_path / "clicks" / name).write_bytes(b"\0")
    return tmp_path / "clicks"


def test_folders_are_columns(clicks):
    assert hll("build", "-c", "u", clicks) == line_of(OURS)
    rows = ',NULL,1\n2024-01-01,"",2\n2024-01-01,a/b%+é,2\n'
    assert hll("count", "-c", "u", "-g", "day,_src", clicks) == rows
    assert hll("count", "-c", "day", "-c", "_src", "--null", "NULL", clicks) == "1,2\n"
    assert hll("count", "-c", "u", "-g", "day", clicks / "day=2024-01-01") == "2024-01-01,3\n"
    assert json.loads(hll("compare", "--json", "-c", "u", clicks, clicks / "day=2024-01-01"))["jaccard"] == 1


def test_the_folder_that_is_named_may_be_hidden(clicks, monkeypatch):
    assert hll("count", clicks / ".staging") == "1\n"
    monkeypatch.chdir(clicks)
    assert hll("count", "-c", "u", ".") == "3\n"


def test_a_files_own_column_wins_over_a_folder(tmp_path, write):
    write({"k": [1, 2], "u": ["a", "b"]}, "rows/k=9/parquet")
    (tmp_path / "rows/k=9/text").write_text("u,k\nc,2\n")
    assert hll("count", "-c", "u", "-g", "k", tmp_path / "rows") == "1,1\n2,2\n"


def test_folders_of_text(tmp_path):
    for day, rows in [("1", "a,x\nb,x\n"), ("2", "a,y\n"), ("__HIVE_DEFAULT_PARTITION__", "c,x\n")]:
        (tmp_path / f"day={day}").mkdir()
        (tmp_path / f"day={day}/part.csv").write_text("u,k\n" + rows)
    assert hll("count", "-c", "u", "-g", "day,k", tmp_path) == ",x,1\n1,x,2\n2,y,1\n"
    assert hll("count", "-c", "day", "-t", "int", "-g", "k", tmp_path) == "x,1\ny,1\n"
    assert hll("count", "-c", "u", "-g", "day", "--null", 2, tmp_path) == ",2\n1,2\n"
    assert hll("count", tmp_path) == "5\n"


def test_folders_of_synopses(tmp_path, write):
    columns = pa.table({"k": ["a"], "users": [OURS], "more": [OURS]})
    for day in (2, 1):
        write(columns, f"reach/day={day}/part-1")
    write(columns.slice(0, 0), "reach/day=1/part-0")
    folder, line = tmp_path / "reach", line_of(OURS)
    assert hll("merge", folder) == "".join(f"a,{day},{line[:-1]},{line}" for day in (1, 2))
    assert hll("merge", "-c", "users", "-g", "day", folder) == f"1,{line}2,{line}"
    assert [row[:4] for row in hll("inspect", "-c", "users", folder).splitlines()] == ["a,1,", "a,2,"]

    (folder / "day=1/text").write_text(f"a,{line}")
    assert "only in Parquet" in hll_refusal("merge", "-c", 2, folder)
    assert hll("merge", "-c", 2, "--no-keys", folder) == line


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("_SUCCESS", "has no file to read"),
        ("_delta_log/0.json", "a Delta Lake table"),
        ("k=1/k=2/part", 'two of its folders give the column "k"'),
        ("k=%FF/part", "not valid text"),
        ("k=%00/part", "not valid text"),
        ("other=1/part", 'other=1/part: there is no column "k"'),
    ],
)
def test_what_is_wrong_is_named(tmp_path, write, name, message):
    write({"u": [1]}, f"rows/{name}")
    printed = hll_refusal("count", "-c", "u", "-g", "k", tmp_path / "rows")
    assert printed.startswith(f"hll: {tmp_path}/rows") and message in printed


def test_a_note_among_parquet_files_is_not_counted(tmp_path, write):
    file = write({"u": ["a"]})
    (note := tmp_path / "README").write_text("These are the users.\n")
    for flags in ([], ["-c", "u"]):
        assert hll_refusal("count", *flags, tmp_path).startswith(f"hll: {note}: ")
    assert hll("count", file, note) == "2\n"


def test_one_bad_file_refuses_the_folder(clicks):
    file = clicks / "day=2024-01-01/_src=/deeper/still/part-0"
    file.write_bytes(file.read_bytes()[:-9])
    assert hll_refusal("count", "-c", "u", clicks).startswith(f"hll: {file}: cannot read the Parquet")
    file.unlink()
    file.symlink_to("gone")
    assert str(file) in hll_refusal("count", "-c", "u", clicks)
    file.unlink()
    file.symlink_to(clicks)
    assert "loop" in hll_refusal("count", "-c", "u", clicks)


def test_memory_does_not_grow_with_the_files(tmp_path, write):
    results = []
    for files in (10, 10_000):
        # Both have as many rows, since a thread takes its fixed buffers only once it has had enough.
        digits = list(range(10)) * (10_000 // files)
        first = write({"k": digits, "v": digits}, f"{files}/day=1/0")
        for number in range(1, files):
            os.link(first, first.with_name(f"part-{number:05}-{'f' * 100}.parquet"))
        results.append(hll_measured("count", "-c", "v", "-g", "day,k", "--threads", 1, tmp_path / str(files)))
    (few, few_peak), (many, many_peak) = results
    assert many == few and many_peak < few_peak + 1

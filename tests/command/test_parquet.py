"""Parquet files give the bytes of SQL, read only as far as they are needed."""

import gzip
import json
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from arrow_cases import CASES
from command_helpers import hll_measured
from helpers import OURS, hll, hll_refusal, line_of, run_hll

# Parquet has no negative scale.
UNSTORABLE = {"decimal128(38, -3)"}
CLICKS = {"country": ["fr", "fr", "de", None], "user": [1, 2, 1, 3], "url": ["/a?b", "/a?c", None, "NA"]}


@pytest.mark.parametrize("name", sorted(CASES.keys() - UNSTORABLE))
def test_each_type_as_a_value_and_as_a_key(db, write, name):
    case = CASES[name]
    file = write({"v": case.array}, row_group_size=5)
    assert hll("build", file) == line_of(case.synopsis(db))

    db.execute(f"CREATE TABLE loaded (k {case.sql_type}, s bytea)")
    with db.cursor().copy("COPY loaded FROM STDIN (FORMAT csv)") as copy:
        copy.write(hll("build", "-c", "v", "-g", "v", "-p", 14, "--bits", 3, file))
    expected = (
        f"SELECT v, hll_create_synopsis(v, 14, 3) FROM unnest(%s::text[]::{case.sql_type}[]) v GROUP BY v"
    )
    differing = f"(TABLE loaded EXCEPT ALL {expected}) UNION ALL ({expected} EXCEPT ALL TABLE loaded)"
    assert db.value(f"SELECT count(*) FROM ({differing}) rows", case.literals, case.literals) == 0


@pytest.mark.parametrize("compression", ["none", "snappy", "gzip", "zstd", "brotli", "lz4"])
def test_groups_over_many_row_groups_are_those_of_csv(write, compression):
    keys, values = [f"k,{number % 7}" for number in range(30_000)], range(30_000)
    file = write({"k": keys, "v": values}, compression=compression, row_group_size=1000)
    table = "k,v\n" + "".join(f'"{key}",{value}\n' for key, value in zip(keys, values, strict=True))
    flags = ["build", "-c", "v", "-c", "K", "-g", "k"]
    assert hll(*flags, file) == hll(*flags, "-t", "int,text", stdin=table)


def test_standard_input_and_gzip(write, monkeypatch):
    data = write(CLICKS).read_bytes()
    assert hll("count", "-c", "user", stdin=data) == hll("count", "-c", 2, stdin=gzip.compress(data)) == "3\n"
    monkeypatch.setenv("TMPDIR", "/no/such/directory")
    assert "/no/such/directory" in hll_refusal("count", "-c", "user", stdin=data)


def test_no_rows(write):
    file = write(pa.table(CLICKS).slice(0, 0))
    assert (hll("count", "-c", "user", file), hll("count", "-c", "user", "-g", "country", file)) == (
        "0\n",
        "",
    )


def test_flags_that_go_through_text(write):
    file = write(CLICKS | {"gap": [1.0, None, 2.0, 3.0], "digits": ["1", "2", "03", None]})
    assert hll("count", "-c", "url", "--pattern", r"\w", "-g", "country", file) == ",2\nde,0\nfr,3\n"
    assert hll("count", "-c", "url", "--null", "NA", file) == "2\n"
    assert hll("build", "-c", "user", "-t", "text", file) == hll("build", "-t", "text", stdin="1\n2\n3\n")
    for column in ("user", "gap", "digits"):
        assert hll("build", "-c", column, "-t", "int", file) == line_of(OURS)
    assert 'column "url": "/a?b" is not an integer' in hll_refusal("count", "-c", "url", "-t", "int", file)
    assert 'row 2: "c" is not an integer' in hll_refusal(
        "count", "-c", "url", "-t", "int", "--pattern", "c", file
    )
    assert hll("build", "-c", "user", "--null", 3, file) == hll("build", "-t", "int", stdin="1\n2\n")


@pytest.mark.parametrize(
    "binary", [pa.binary(), pa.large_binary(), pa.dictionary(pa.int32(), pa.binary())], ids=str
)
def test_strings_stored_as_binaries_are_read_as_text(tmp_path, write, binary):
    (text := tmp_path / "text").write_text("k,v\né,17\né,18\n")
    file = write({"k": pa.array(["é".encode()] * 2, binary), "v": pa.array([b"17", b"18"], binary)})
    for flags, expected in [
        (["-t", "text"], "2\n"),
        (["-t", "int"], "2\n"),
        (["--pattern", "."], "3\n"),
        (["--null", "17"], "1\n"),
        (["-g", "k"], "é,2\n"),
        (["-g", "k", "-t", "text"], "é,2\n"),
    ]:
        assert hll("count", "-c", "v", *flags, file, text) == expected, flags


def test_a_binary_key_that_is_not_plain_text_is_in_hexadecimal(write):
    file = write({"k": [b"\xff", b"\\xff", b"\1"], "v": [1, 2, 3]})
    assert hll("count", "-c", "v", "-g", "k", file) == '"\\x01",1\n"\\x5c786666",1\n"\\xff",1\n'


def test_ids_that_floats_have_rounded_are_refused(write):
    ids = [float(2**60 + number) for number in range(300)] + [None]
    file = write({"id": ids, "n": [1] * 301, "s": [OURS] * 301}, row_group_size=100)
    for flags, lines in [
        (["count", "-c", "id"], 1),
        (["build", "-c", "id", "-t", "text"], 1),
        (["count", "-c", "n", "-g", "id"], 3),
        (["merge", "-g", "id"], 3),
    ]:
        assert "--floats" in hll_refusal(*flags, file)
        assert hll(*flags, "--floats", file).count("\n") == lines
    assert hll("count", write({"weight": [*ids, 0.5]}, row_group_size=100)) == "3\n"


def test_int96_times_are_never_cut(write):
    far = pa.array([*range(0, 10**17, 10**13), None], pa.timestamp("us"))
    fine = pa.array([*[0] * 10_000, 100], pa.timestamp("ns"))
    file = write({"n": range(10_001), "fine": fine, "far": far}, use_deprecated_int96_timestamps=True)
    assert hll("build", "-c", "far", file) == hll("build", write({"far": far}, "plain"))
    for flags in (["-c", "fine"], ["-c", "far", "-c", "n", "-g", "fine"]):
        assert 'column "fine" holds a time with nanoseconds' in hll_refusal("count", *flags, file)


def test_files_that_would_hash_differently_are_refused(tmp_path, write):
    (text := tmp_path / "text").write_text("user\n1\n4\n")
    integers, floats = write(CLICKS), write({"user": [1.0, None]}, "floats")
    for subcommand in ("count", "compare"):
        assert "pass --type" in hll_refusal(subcommand, "-c", "user", integers, text)
    assert hll("count", "-c", "user", "-t", "int", integers, text, floats) == "4\n"
    assert hll("count", "-c", "user", integers, floats) == "3\n"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["count"], 'pass --column; it has "country", "user"'),
        (["count", "-c", "usr"], 'no column "usr"'),
        (["count", "-c", "tags"], 'column "tags" has type'),
        (["count", "-c", "user", "-g", "tags"], 'column "tags" has type'),
        (["count", "-c", "zero"], 'column "zero" holds'),
        (["count", "--binary", "i64"], "a Parquet file"),
        (["merge"], "no binary column of synopses"),
    ],
)
def test_what_is_wrong_is_named(write, flags, message):
    file = write(CLICKS | {"tags": [[1]] * 4, "zero": ["a\0"] * 4})
    printed = hll_refusal(*flags, file)
    assert printed.startswith(f"hll: {file}: ") and message in printed


def test_other_columns_are_not_read(write):
    file = write(CLICKS, use_dictionary=False)
    chunk, data = pq.read_metadata(file).row_group(0).column(2), bytearray(file.read_bytes())
    data[chunk.data_page_offset : chunk.data_page_offset + chunk.total_compressed_size] = (
        b"\xff" * chunk.total_compressed_size
    )
    file.write_bytes(data)
    assert hll("count", "-c", "user", "-g", "country", file) == ",1\nde,1\nfr,2\n"
    assert "Parquet" in hll_refusal("count", "-c", "url", file)


def test_a_damaged_file_gets_a_message_and_no_output(write):
    columns = {"k": [f"k{number % 5}" for number in range(3000)], "v": range(3000)}
    file = write(columns, row_group_size=1000, write_page_checksum=True, store_schema=False)
    flags, whole, choose = ["build", "-c", "v", "-g", "k", file], file.read_bytes(), random.Random(1)
    expected, refused = hll(*flags), 0
    for end in (8, 100, len(whole) // 2, len(whole) - 1):
        file.write_bytes(whole[:end])
        assert "Parquet" in hll_refusal(*flags)
    footer = len(whole) - 8 - pq.read_metadata(pa.BufferReader(whole)).serialized_size
    for at in choose.sample(range(4, footer), 40) + choose.sample(range(footer, len(whole)), 60):
        file.write_bytes(whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :])
        result = run_hll(*flags)
        refused += result.returncode != 0
        # Some bytes, such as those of statistics, are never used.
        assert (result.returncode, result.stdout.decode()) in [(0, expected), (1, "")], at
        assert result.stderr.count(b"\n") == result.returncode, result.stderr
    assert refused > 50


@pytest.mark.parametrize(
    "binary", [pa.binary(), pa.large_binary(), pa.dictionary(pa.int32(), pa.binary())], ids=str
)
def test_a_table_of_synopses(tmp_path, write, binary):
    raw = write(CLICKS)
    rows = [
        json.loads(line)
        for line in hll("build", "-c", "user", "-g", "country,url", "--json", raw).splitlines()
    ]
    countries, urls = zip(*(row["keys"] for row in rows), strict=True)
    synopses = pa.array([None] + [bytes.fromhex(row["synopsis"][2:]) for row in rows], binary)
    file = write({"country": ["fr", *countries], "users": synopses, "url": ["/a?b", *urls]}, "rollup")
    assert hll("merge", file) == hll("build", "-c", "user", "-g", "country,url", raw)
    assert hll("merge", "-g", "country", file) == hll("build", "-c", "user", "-g", "country", raw)
    assert hll("inspect", file).count("count=1 ") == 4
    assert json.loads(hll("compare", "--json", "-c", "user", raw, file))["jaccard"] == 1
    assert "merge joins synopses" in hll_refusal("count", "-c", "users", file)


def test_memory_does_not_grow_with_the_rows(tmp_path):
    row_group, peaks = pa.table({"k": [number % 100 for number in range(200_000)], "v": range(200_000)}), []
    # The first million rows or so fill each thread's buffers, which then stay the same size.
    for row_groups in (10, 40):
        with pq.ParquetWriter(tmp_path / "rows", row_group.schema, compression="none") as writer:
            for _ in range(row_groups):
                writer.write_table(row_group)
        peaks.append(hll_measured("count", "-c", "v", "-g", "k", "--threads", 2, tmp_path / "rows")[1])
    assert peaks[1] < peaks[0] + 10

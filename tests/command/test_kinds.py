"""Every subcommand tells what kind of input it has, on standard input as in a named file."""

import bz2
import gzip
import io
import lzma
import random
import struct
import tarfile
import zipfile

import numpy
import pyarrow
import pytest
from command_helpers import zstd
from helpers import OURS, hll, hll_refusal

INTEGERS = struct.pack("<100000i", *range(100_000))
SUBCOMMANDS = [["count"], ["build", "-c", "u"], ["merge"], ["inspect"], ["count", "--binary", "i32"]]


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def as_tar(buffer):
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        member = tarfile.TarInfo("rows.csv")
        member.size = 4
        archive.addfile(member, io.BytesIO(b"u\na\n"))


def as_zip(buffer):
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("rows.csv", "u\na\n")


FOREIGN = {
    "xz": lzma.compress(INTEGERS, preset=0),
    "bzip2": bz2.compress(INTEGERS),
    "lz4": pyarrow.compress(INTEGERS, "lz4", asbytes=True),
    "tar archive": written(as_tar),
    "tar archive;": gzip.compress(written(as_tar)),
    "zip archive": written(as_zip),
    "NumPy": written(lambda buffer: numpy.save(buffer, numpy.arange(9))),
    "twice, with gzip and then gzip": gzip.compress(gzip.compress(b"u\na\n")),
    "twice, with zstd and then gzip": gzip.compress(zstd(b"u\na\n")),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named(tmp_path, name):
    (given := tmp_path / "given").write_bytes(FOREIGN[name])
    for subcommand in SUBCOMMANDS:
        assert name in hll_refusal(*subcommand, stdin=FOREIGN[name])
        assert name in hll_refusal(*subcommand, given)
    assert name in hll_refusal("compare", given, given)


@pytest.mark.parametrize("text", ['{"u": "a"}\n{"u": "b"}\n', '[\n  {\n    "u": 1\n  }\n]\n'])
@pytest.mark.parametrize("flags", [["count", "-c", "u"], ["count", "-c", 1, "--no-header"], ["merge"]])
def test_json_is_named(text, flags):
    assert "JSON" in hll_refusal(*flags, stdin=text)


def test_json_lines_are_still_lines():
    text = '{"u": "a"}\n{"u": "b"}\n{"u": "a", "n": 1}\n'
    assert hll("count", stdin=text) == "3\n"
    assert hll("count", "--pattern", '"u": "(.*?)"', "--capture", 1, stdin=text) == "2\n"


@pytest.mark.parametrize("start", ["PAR1", "BZh91AY&SY", "%PDF", "HL", "HL\t", "x" * 257 + "ustar"])
def test_text_may_start_like_another_format(start):
    assert hll("count", stdin=f"{start}\nb\n") == "2\n"


def test_raw_integers_in_zstd():
    assert hll("build", "--binary", "i32", stdin=zstd(INTEGERS)) == hll(
        "build", "--binary", "i32", stdin=INTEGERS
    )


@pytest.mark.parametrize("size", [400, len(INTEGERS)])
def test_damaged_compressed_data_is_never_counted_as_raw(size):
    choose, raw = random.Random(size), INTEGERS[:size]
    whole = gzip.compress(raw, mtime=0)
    # The first three bytes are all that makes it gzip. Bytes 4 to 9 are a date and such.
    places = [3, *range(10, 30), *choose.sample(range(30, len(whole) - 9), 20)]
    damaged = [whole[:at] + bytes([whole[at] ^ 0x54]) + whole[at + 1 :] for at in places]
    damaged += [whole[:end] for end in (12, 16, len(whole) // 8 * 4, len(whole) - 4)]
    whole = zstd(raw)
    damaged += [whole[:8], whole[:-4]]
    for data in damaged:
        assert "damaged" in hll_refusal("count", "--binary", "i32", stdin=data)


@pytest.mark.parametrize("first", [0x8B1F, 0x088B1F, 0x4C48, 0xFEFF, 0x00104C48, 0x0A0A0A0A])
def test_raw_integers_may_start_like_another_format(first):
    assert hll("count", "--binary", "i32", stdin=struct.pack("<50i", *range(first, first + 50))) == "50\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"10\n20\n30\n40\n", "it is text"),
        (OURS[:4] + bytes(4), "a synopsis"),
        (b"\x1f\x8b\x08" + bytes(9), "gzip"),
    ],
)
def test_raw_takes_any_bytes_as_integers(data, message):
    assert message in hll_refusal("count", "--binary", "i32", stdin=data)
    distinct = len(set(struct.iter_unpack("<i", data)))
    assert hll("count", "--binary", "i32", "--raw", stdin=data) == f"{distinct}\n"

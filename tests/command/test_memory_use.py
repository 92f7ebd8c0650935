"""Memory stays within what the manual says, and running out of it gets a message."""

import os
import resource
import subprocess

import pytest
from command_helpers import hll_measured
from helpers import hll, hll_refusal

GROUPED = ["count", "-c", "v", "-g", "k", "-p", "4"]


@pytest.fixture(scope="module")
def million_keys():
    return b"k,v\n" + b"".join(b"%d,x\n" % number for number in range(1_000_000))


def test_memory_does_not_grow_with_the_input():
    text = b"".join(b"%d" % number * 1_900_000 + b"\n" + b"short line\n" * 50_000 for number in range(60))
    count, peak = hll_measured("count", "--threads", 64, stdin=text)
    assert count == "61\n" and peak < 100


def test_a_million_small_groups(million_keys):
    rows, peak = hll_measured(*GROUPED, "--threads", 4, stdin=million_keys)
    assert rows.count(",1\n") == 1_000_000 and peak < 130


def test_groups_that_threads_hand_over_in_parts_are_whole():
    table = "k,v\n" + "".join(f"{number * 7919 % 5003},u{number}\n" for number in range(200_000))
    flags = ["build", "-c", "v", "-g", "k", "-p", 8, "--threads"]
    assert hll(*flags, 64, stdin=table) == hll(*flags, 1, stdin=table)


def test_more_keys_than_the_limit_allows(million_keys):
    assert "out of memory, at the limit of 20 MB" in hll_refusal(
        *GROUPED, "--max-memory", "20M", stdin=million_keys
    )


def test_more_keys_than_the_system_allows(million_keys):
    result = subprocess.run(
        [os.environ["HLL"], *GROUPED, "--threads", "2"],
        input=million_keys,
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (30 << 20, 30 << 20)),
    )
    assert (result.returncode, result.stdout) == (1, b"") and b"hll: out of memory; " in result.stderr

"""Checks on data that isn't part of the project. HLL_EXT_DATA names its directory."""

import os
from pathlib import Path

import pytest
from helpers import hll

DATA = Path(os.environ["HLL_EXT_DATA"])
DISTINCT_WORDS = {
    "crusoe": 6245,
    "dracula": 9425,
    "midsummer-nights-dream": 3136,
    "quijote": 23_034,
    "valley-fear": 5829,
}


def load(db, statement, content):
    with db.cursor().copy(statement) as copy:
        copy.write(content)


def test_every_criteo_vector(db):
    db.execute(
        """CREATE TABLE vectors (p int, bits int, first numeric, step numeric, count int, criteos bytea,
           estimate bigint, ours bytea)"""
    )
    load(db, "COPY vectors FROM STDIN", (DATA / "vectors/criteo.tsv").read_text().split("\n", 1)[1])
    checks = db.rows("""
        SELECT hll_forget_type(built) = coalesce(ours, criteos),
               CASE WHEN p > 16 THEN ours IS NULL ELSE hll_to_criteo(built) = criteos END,
               hll_buckets(hll_convert(criteos, p)) = hll_buckets(built)
        FROM vectors, LATERAL (
            SELECT hll_create_synopsis(first + step * i, p, bits)
                FROM generate_series(0, count - 1) i) b(built)""")
    assert len(checks) > 100 and set(checks) == {(True, True, True)}


def test_books_roll_up_within_three_standard_errors(db):
    db.execute("CREATE TABLE words (book text, word text)")
    for book in DISTINCT_WORDS:
        load(db, "COPY words (word) FROM STDIN", (DATA / f"books/{book}.txt").read_text("utf-8-sig"))
        db.execute("UPDATE words SET book = %s WHERE book IS NULL", [book])
    db.execute("CREATE TABLE books AS SELECT book, hll_create_synopsis(word) s FROM words GROUP BY 1")
    exact = dict(db.rows("SELECT book, count(DISTINCT word) FROM words GROUP BY ROLLUP (1)"))
    estimated = dict(db.rows("SELECT book, hll_distinct_count(s) FROM books GROUP BY ROLLUP (1)"))
    assert len(exact) == 6 and estimated == pytest.approx(exact, rel=3 * 1.04 / 64)


@pytest.mark.parametrize("book", DISTINCT_WORDS)
def test_the_command_counts_a_book(book):
    assert int(hll("count", "--precision", 18, DATA / f"books/{book}.txt")) == pytest.approx(
        DISTINCT_WORDS[book], rel=0.01
    )

"""Slips that would count a user twice, or lose precision, are errors in Python too."""

import io
import itertools
from datetime import date, datetime
from decimal import Decimal

import pandas
import pyarrow
import pytest
from helpers import EMPTY, INVALID_PARAMETER, OURS, refusal

import hll_ext


def test_uuids_that_pandas_read_as_text_do_not_merge_with_sqls(shared_db):
    ids = "(SELECT md5(v::text)::uuid id FROM generate_series(1, 100) v) t"
    csv = "id\n" + "".join(f"{id}\n" for (id,) in shared_db.rows(f"SELECT id FROM {ids}"))
    as_text = hll_ext.create_synopsis(pandas.read_csv(io.StringIO(csv))["id"])
    query = f"SELECT hll_merge(hll_create_synopsis(id), %s) FROM {ids}"
    assert "as string and as uuid" in refusal(shared_db, INVALID_PARAMETER, query, as_text)
    as_uuid = shared_db.value(f"SELECT hll_create_synopsis(id) FROM {ids}")
    with pytest.raises(ValueError, match=r"type string with values of type uuid.*CSV"):
        hll_ext.distinct_count([as_uuid, as_text])
    with pytest.raises(ValueError, match="type string with values of type uuid"):
        hll_ext.jaccard(as_uuid, as_text)
    assert hll_ext.distinct_count([as_uuid, hll_ext.forget_type(as_text)]) == 200


@pytest.mark.parametrize(
    "values",
    [[1, "1"], [None, "a", float("nan")], [date(2026, 1, 1), datetime(2026, 1, 1)], [*range(20_000), ""]],
)
def test_a_list_is_of_one_type(values):
    with pytest.raises(ValueError, match="cannot mix values of type"):
        hll_ext.create_synopsis(values)


def test_a_list_may_mix_what_hashes_alike():
    assert hll_ext.create_synopsis([1, 2.0, Decimal(3)]) == OURS
    assert hll_ext.estimate(hll_ext.create_synopsis(["a", b"a"])) == 1


@pytest.mark.parametrize("nulls", [0, 1, 2**14 - 1, 2**14, 2**14 + 1, 2**15])
def test_a_lists_type_is_found_after_any_number_of_nulls(nulls):
    values = itertools.chain([None] * nulls, [1, 2, 3])
    table = hll_ext.rollup({"key": [0] * nulls + [1] * 3, "v": values}, "key", "v")
    assert table.rows() == [(0, EMPTY)] * bool(nulls) + [(1, OURS)]


def test_each_column_and_each_key_has_a_type_and_a_precision_of_its_own():
    table = hll_ext.rollup(pyarrow.table({"a": [1], "b": ["1"]}), [], ["a", "b"])
    assert [hll_ext.info(synopsis)["type"] for synopsis in table.rows()[0]] == ["number", "string"]
    others = [hll_ext.create_synopsis(["1"]), hll_ext.create_synopsis([1], 14)]
    for other, message in zip(others, ["type string", "precisions 14 and 12"], strict=True):
        data = {"key": [1, 2], "s": [OURS, other]}
        assert hll_ext.combine_by(data, "key", "s").rows() == [(1, OURS), (2, other)]
        with pytest.raises(ValueError, match=message):
            hll_ext.combine_by(data, [], "s")


@pytest.mark.parametrize("hash", ["native", "murmur3"])
@pytest.mark.parametrize(
    "column", [list, pyarrow.array, lambda rows: pyarrow.array(rows).dictionary_encode()]
)
def test_a_synopsis_is_no_value_however_late_it_comes(column, hash):
    with pytest.raises(ValueError, match=r"single value.*distinct_count"):
        hll_ext.create_synopsis(column([b"HL"] * 70_000 + [OURS]), hash=hash)


def test_criteos_bytes_stop_at_precision_16():
    with pytest.raises(ValueError, match="stop at precision 16"):
        hll_ext.to_criteo(hll_ext.create_synopsis([1], 17))

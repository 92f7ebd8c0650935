"""Slips that would count a user twice, or lose precision, are errors in the command too."""

import pyarrow
import pyarrow.parquet
import pytest
from command_helpers import hll_warned
from helpers import INVALID_PARAMETER, OURS, hll, hll_refusal, line_of, refusal

IDS = "1\n2\n3\n"


def test_ids_built_without_a_type_do_not_merge_with_sqls(db, tmp_path):
    as_text, _ = hll_warned("build", stdin=IDS)
    assert "--type" in refusal(db, INVALID_PARAMETER, f"SELECT hll_merge(S(1, 3), '{as_text.strip()}')")
    assert "--type int" in hll_refusal("merge", stdin=line_of(OURS) + as_text)

    (tmp_path / "stored").write_text(line_of(OURS))
    assert "type number with values of type string" in hll_refusal(
        "compare", tmp_path / "stored", "-", stdin=IDS
    )
    assert "jaccard      1.0000" in hll("compare", tmp_path / "stored", "-", "--type", "int", stdin=IDS)


def test_types_are_mixed_on_purpose():
    mixed = hll("merge", "--forget-type", stdin=line_of(OURS) + hll("build", "-t", "text", stdin=IDS))
    described = hll("inspect", stdin=mixed)
    assert "count=6 " in described and "type=" not in described


def test_each_result_records_its_own_type():
    table = f"key,a,b,c\nx,1,1,{'0' * 32}\ny,2,2,{'1' * 32}\n"
    built = hll("build", "-g", "key", "-c", "a", "-c", "b", "-c", "c", "-t", "int,text,uuid", stdin=table)
    types = [line.split("type=")[1] for line in hll("inspect", stdin=built).splitlines()]
    assert types == ["number", "string", "uuid"] * 2


def test_precision_is_lowered_only_on_purpose(tmp_path):
    both = line_of(OURS) + hll("build", "-t", "int", "-p", 14, stdin=IDS)
    assert "precisions 14 and 12" in hll_refusal("merge", stdin=both)
    assert hll("merge", "-p", 12, stdin=both) == line_of(OURS)
    (tmp_path / "both").write_text(both)
    assert "jaccard      1.0000" in hll("compare", tmp_path / "both", "-", stdin=line_of(OURS))


@pytest.mark.parametrize("flags", [[], ["-c", "v"], ["--null", "NA"], ["--skip-bad-lines"]])
def test_a_synopsis_is_no_value_however_late_it_comes(flags):
    text = "v\n" + "a\n" * 300_000 + line_of(OURS)
    assert "line 300002: cannot count a synopsis" in hll_refusal("count", *flags, stdin=text)


def test_nor_is_one_in_parquet(tmp_path):
    pyarrow.parquet.write_table(pyarrow.table({"v": [b"a"] * 70_000 + [OURS]}), tmp_path / "t.parquet")
    assert "cannot count a synopsis" in hll_refusal("count", tmp_path / "t.parquet")

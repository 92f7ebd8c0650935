"""The compiled module, from python/src. Of its names, only Table is public."""

from typing import Any, final

from hll_ext._types import Reading, Synopsis

VERSION: str

@final
class Table:
    """An Arrow table of keys and synopses, in the order of its keys."""

    @property
    def column_names(self) -> list[str]:
        """The names of the keys, and then of the synopses."""

    @property
    def num_rows(self) -> int:
        """The number of groups."""

    def rows(self) -> list[tuple[Any, ...]]:
        """A tuple of Python objects for each row."""

    def to_pydict(self) -> dict[str, list[Any]]:
        """A list of Python objects for each column's name."""

    def __len__(self) -> int: ...
    def __arrow_c_schema__(self) -> object: ...
    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...

@final
class Buffers:
    def __new__(cls, format: str, len: int, values: object, valid: object | None) -> Buffers: ...

@final
class StructField:
    def __new__(cls, structs: object, name: str) -> StructField: ...

def create_synopsis(
    values: object, precision: int, bits: int | None, seed: int | None, read_as: str | None, reading: Reading
) -> bytes: ...
def combine(synopses: object, precision: int | None, bits: int | None, reading: Reading) -> bytes: ...
def distinct_count(synopses: object, precision: int | None, reading: Reading) -> int: ...
def rollup(
    data: object,
    by: list[str],
    values: list[tuple[str, str | None]],
    precision: int,
    bits: int | None,
    seed: int | None,
    reading: Reading,
) -> Table: ...
def combine_by(
    data: object,
    by: list[str],
    values: list[str] | None,
    precision: int | None,
    bits: int | None,
    reading: Reading,
) -> Table: ...
def estimate(synopsis: Synopsis, method: str) -> int: ...
def bounds(synopsis: Synopsis, confidence: float) -> tuple[int, int, int]: ...
def overlap(all_of: list[Synopsis], none_of: list[Synopsis], confidence: float) -> tuple[int, int, int]: ...
def jaccard(a: Synopsis, b: Synopsis) -> float | None: ...
def convert(synopsis: Synopsis, precision: int | None, bits: int | None) -> bytes: ...
def forget_type(synopsis: Synopsis) -> bytes: ...
def info(synopsis: Synopsis) -> str: ...
def to_criteo(synopsis: Synopsis) -> bytes: ...
def from_postgresql_hll(sketch: Synopsis) -> bytes: ...
def to_postgresql_hll(
    synopsis: Synopsis, log2m: int, regwidth: int, expthresh: int, sparseon: int
) -> bytes: ...

"""The functions that take many values or many synopses: SQL's aggregates."""

from hll_ext import _native, _sources
from hll_ext._types import Column, Data, Hash, Names, Reading, Synopses, Type, Types


def create_synopsis(
    values: Column,
    precision: int = 12,
    bits: int | None = None,
    *,
    type: Type = None,
    hash: Hash = "native",
    seed: int = 0,
    floats: bool = False,
    threads: int | None = None,
) -> bytes:
    """The synopsis of a column: an Arrow or NumPy array, a Series, a table of one column, or an iterable.

    `precision` is from 4 to 18. `bits` is 4, 5, 6 (the default) or 8, or 3 for the compact form.
    `type` reads the values as SQL's "text", "int" or "uuid", such as ids that are held as strings.
    With `hash="murmur3"` values are hashed as by postgresql-hll, with `seed`, and the form is compact.
    A column of whole floats, some too large to be exact, is refused as rounded ids unless `floats` is true.
    `threads` defaults to the number of cores.
    """
    column = _sources.column("values", values)
    return _native.create_synopsis(
        column, precision, bits, _murmur3_seed(hash, seed), type, _reading(threads, floats)
    )


def combine(
    synopses: Synopses, precision: int | None = None, bits: int | None = None, *, threads: int | None = None
) -> bytes:
    """The union of synopses, from an iterable or a binary column.

    By default it has its inputs' precision, and their widest packing or the compact form. Inputs of two
    types or two precisions are a ValueError. With `precision`, finer inputs are lowered to it.
    """
    return _native.combine(_sources.synopses(synopses), precision, bits, _reading(threads))


def distinct_count(synopses: Synopses, precision: int | None = None, *, threads: int | None = None) -> int:
    """The number of distinct values in the union of synopses, which may have any mix of precisions."""
    return _native.distinct_count(_sources.synopses(synopses), precision, _reading(threads))


def rollup(
    data: Data,
    by: Names,
    values: Names,
    precision: int = 12,
    bits: int | None = None,
    *,
    type: Types = None,
    hash: Hash = "native",
    seed: int = 0,
    floats: bool = False,
    threads: int | None = None,
) -> _native.Table:
    """A row for each distinct key: the columns `by`, then a synopsis of each of the columns `values`.

    `data` is a table, DataFrame or stream of batches with the Arrow PyCapsule interface, or a dict of
    columns. It is read once, in memory that grows with the groups alone. As in SQL, NULL keys are equal,
    and with no keys there is one row. A dot in a name reaches into a struct. `type` is one for all of
    `values`, or a list with one for each. The other arguments are those of `create_synopsis`.
    """
    by, values = _sources.names(by), _sources.names(values)
    types = [type] * len(values) if type is None or isinstance(type, str) else list(type)
    if len(types) != len(values):
        raise ValueError(f"type must be one for all the values, or one for each of the {len(values)}")
    typed: list[tuple[str, str | None]] = list(zip(values, types, strict=True))
    table = _sources.table(data, [*by, *values])
    return _native.rollup(
        table, by, typed, precision, bits, _murmur3_seed(hash, seed), _reading(threads, floats)
    )


def combine_by(
    data: Data,
    by: Names,
    values: Names | None = None,
    precision: int | None = None,
    bits: int | None = None,
    *,
    floats: bool = False,
    threads: int | None = None,
) -> _native.Table:
    """Merges a table of synopses, such as a rollup, into one row for each distinct key of `by`.

    `values` names the columns of synopses; by default, all binary columns that are not keys.
    `floats` is as in `create_synopsis`, for keys. The other arguments are those of `combine`.
    """
    by = _sources.names(by)
    values = _sources.binary_columns(data, by) if values is None else _sources.names(values)
    table = _sources.table(data, [*by, *(values or [])])
    return _native.combine_by(table, by, values, precision, bits, _reading(threads, floats))


def _murmur3_seed(hash: Hash, seed: int) -> int | None:
    """None stands for the native hash."""
    if hash not in ("native", "murmur3"):
        raise ValueError(f'hash must be "native" or "murmur3", not {hash!r}')
    if hash == "native" and seed != 0:
        raise ValueError('a seed needs hash="murmur3"')
    if not -(2**31) <= seed < 2**31:
        raise ValueError(f"seed must fit SQL's integer, and {seed} doesn't")
    return seed % 2**32 if hash == "murmur3" else None


def _reading(threads: int | None, floats: bool = False) -> Reading:
    if threads is not None and threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    return Reading(threads, floats)

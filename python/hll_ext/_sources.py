"""Readies the caller's data for the compiled module, which knows only Arrow, buffers and iterables.

NumPy and pandas are never imported here: whoever passes their objects has done so already.
"""

import sys
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any

from hll_ext._native import Buffers, StructField
from hll_ext._types import Names, Synopsis

BYTES = (bytes, bytearray, memoryview)
# From NumPy's kind and width in bytes to the format in Arrow's C interface.
NUMBER_FORMATS = {
    **{"i1": "c", "i2": "s", "i4": "i", "i8": "l"},
    **{"u1": "C", "u2": "S", "u4": "I", "u8": "L"},
    **{"f2": "e", "f4": "f", "f8": "g"},
}


def is_from(package: str, value: object, *classes: str) -> bool:
    module = sys.modules.get(package)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))


def names(given: Names) -> list[str]:
    listed = [given] if isinstance(given, str) else list(given)
    for name in listed:
        if not isinstance(name, str):
            raise TypeError(f"a column's name must be a str, not {name!r}")
    return listed


def listed(synopses: Any) -> list[Synopsis]:
    if synopses is None or isinstance(synopses, BYTES):
        return [synopses]
    return [plain(synopsis) for synopsis in synopses]


def plain(element: Any) -> Any:
    """PyArrow's arrays wrap each of their elements."""
    return element.as_py() if is_from("pyarrow", element, "Scalar") else element


def synopses(given: Any) -> object:
    return [given] if given is None or isinstance(given, BYTES) else column("synopses", given)


def table(data: Any, wanted: list[str]) -> object:
    """An Arrow table, or a dict of the wanted columns."""
    if repeated := [name for name, count in Counter(wanted).items() if count > 1]:
        raise ValueError(f"column {repeated[0]!r} is named twice, but a result's names must differ")
    if is_from("pandas", data, "DataFrame"):
        # Its own export would convert every column, and needs PyArrow.
        known = list(data.columns)
        levels = {name: data.index.get_level_values(name) for name in wanted if name in data.index.names}
        data = levels | {name: data[name] for name in {outermost(name, known) for name in wanted} & {*known}}
    elif has_polars_objects(data):
        known = data.columns
    elif isinstance(data, Mapping):
        known = list(data)
    else:
        return data
    columns = {}
    for name in wanted:
        outer = name if name in data else outermost(name, known)
        if outer not in data:
            raise KeyError(f"there is no column {name!r} among {known}")
        values = column(outer, data[outer])
        columns[name] = values if outer == name else struct_field(name, outer, values, data[outer])
    return columns


def outermost(name: str, known: Container[str]) -> str:
    """The longest part of a dotted name, from its start, that is known. Without one, the whole name."""
    ends = [end for end, letter in enumerate(name + ".") if letter == "."]
    return next((name[:end] for end in reversed(ends) if name[:end] in known), name)


def struct_field(name: str, outer: str, structs: Any, given: object) -> object:
    """A field of a column of Arrow structs or of dicts."""
    inner = name[len(outer) + 1 :]
    if hasattr(structs, "__arrow_c_stream__") or hasattr(structs, "__arrow_c_array__"):
        return StructField(structs, inner)
    if isinstance(given, Iterator):
        raise TypeError(f"column {outer!r} can be read only once, so pass its fields as columns")
    if not isinstance(structs, Iterable):
        raise KeyError(f"there is no column {name!r}")
    return dict_field(name, inner, structs)


def dict_field(name: str, inner: str, dicts: Iterable[Any]) -> Iterator[object]:
    """A key that a dict lacks is NULL, unless they all do."""
    has_rows = was_found = False
    for value in dicts:
        rest = inner
        has_rows |= value is not None
        while rest and isinstance(value, Mapping) and (key := outermost(rest, value)) in value:
            value, rest = value[key], rest[len(key) + 1 :]
        was_found |= not rest or (value is None and rest != inner)
        yield None if rest else value
    if has_rows and not was_found:
        raise KeyError(f"there is no column {name!r}")


def has_polars_objects(data: Any) -> bool:
    """Polars exports a column of Python objects as their addresses, so it has to be iterated."""
    return is_from("polars", data, "DataFrame") and sys.modules["polars"].Object in data.dtypes


def binary_columns(data: Any, keys: list[str]) -> list[str] | None:
    """The columns of bytes in a dict or a pandas DataFrame. None for Arrow data, whose schema tells."""
    if has_polars_objects(data):
        data = {series.name: series.drop_nulls() for series in data}
    if not (isinstance(data, Mapping) or is_from("pandas", data, "DataFrame")):
        return None
    return [name for name, values in data.items() if name not in keys and holds_bytes(name, values)]


def holds_bytes(name: str, values: Any) -> bool:
    if not isinstance(values, Iterable) or iter(values) is values:
        raise TypeError(f"column {name!r} can be read only once, so name the synopses in `values`")
    elements = map(plain, values.dropna() if hasattr(values, "dropna") else values)
    return isinstance(next((element for element in elements if element is not None), None), BYTES)


def column(name: str, values: Any) -> object:
    """An Arrow column, Buffers, or an iterable of objects."""
    if isinstance(values, (str, *BYTES)):
        raise TypeError(f"{name} must be a column, not one {type(values).__name__}; put it in a list")
    if is_from("pandas", values, "DataFrame"):
        if len(values.columns) != 1:
            raise TypeError(f"{name} must be one column, but is a table of {len(values.columns)}")
        values = values.iloc[:, 0]
    if has_polars_objects(values) and values.width == 1:
        values = values.to_series()
    if is_from("polars", values, "Series") and values.dtype == sys.modules["polars"].Object:
        return iter(values)
    if is_from("pandas", values, "Series", "Index") or is_from(
        "pandas.api.extensions", values, "ExtensionArray"
    ):
        return pandas_column(name, sys.modules["pandas"].Series(values, copy=False))
    if is_from("numpy", values, "ndarray"):
        return numpy_column(name, values)
    return values


def pandas_column(name: str, series: Any) -> object:
    """Whatever pandas calls missing becomes NULL, NaN included."""
    numpy, pandas = sys.modules["numpy"], sys.modules["pandas"]
    if isinstance(series.dtype, numpy.dtype):
        missing = numpy.ma.nomask if series.dtype.kind in "biu" else series.isna().to_numpy()
        return numpy_column(name, numpy.ma.array(series.to_numpy(), mask=missing))
    if isinstance(series.dtype, pandas.CategoricalDtype) and series.cat.categories.dtype == object:
        return pandas_column(name, series.astype(object))
    try:
        return ExportedStream(series.__arrow_c_stream__())
    except (ImportError, AttributeError):
        # Without PyArrow, or before pandas 3. A number's width is kept, since Murmur3 depends on it.
        stored = getattr(series.dtype, "numpy_dtype", numpy.dtype(object))
        filled = (
            series.to_numpy(stored, na_value=0) if stored.kind in "biuf" else series.astype(object).to_numpy()
        )
        return numpy_column(name, numpy.ma.array(filled, mask=series.isna().to_numpy()))


class ExportedStream:
    def __init__(self, capsule: object) -> None:
        self.capsule = capsule

    def __arrow_c_stream__(self) -> object:
        return self.capsule


def numpy_column(name: str, array: Any) -> object:
    """Masked elements and NaT become NULL. NaN stays a value, as in SQL."""
    numpy = sys.modules["numpy"]
    if array.ndim != 1:
        raise TypeError(f"{name} must have one dimension, not {array.ndim}; ravel() flattens it")
    if array.dtype.kind in "OSTU":
        return objects_of(array)
    missing, array = numpy.ma.getmask(array), numpy.ma.getdata(array)
    rows, code = len(array), f"{array.dtype.kind}{array.dtype.itemsize}"
    if code == "b1":
        format, array = "b", numpy.packbits(array, bitorder="little")
    elif code == "M8":
        missing = missing | numpy.isnat(array)
        format, array = numpy_times(name, array, missing)
    elif code in NUMBER_FORMATS:
        format = NUMBER_FORMATS[code]
    else:
        raise TypeError(f"column {name!r} has type {array.dtype}, which is not supported")
    values = numpy.ascontiguousarray(array, array.dtype.newbyteorder("="))
    valid = numpy.packbits(~missing, bitorder="little") if missing.any() else None
    return Buffers(format, rows, values, valid)


def objects_of(array: Any) -> Iterable[object]:
    step = 1 << 16
    for start in range(0, len(array), step):
        yield from array[start : start + step].tolist()


def numpy_times(name: str, array: Any, missing: Any) -> tuple[str, Any]:
    """The Arrow format and the integers of a datetime64 array. Days and longer units make dates."""
    numpy = sys.modules["numpy"]
    unit, _ = numpy.datetime_data(array.dtype)
    is_date = unit in ("Y", "M", "W", "D")
    arrow_unit = "D" if is_date else {"h": "s", "m": "s"}.get(unit, unit)
    if arrow_unit not in ("D", "s", "ms", "us", "ns"):
        arrow_unit = "ns"
    times = array.astype(f"=M8[{arrow_unit}]", copy=False)
    integers = times.view("i8").astype("i4") if is_date else times.view("i8")
    # NumPy's conversions wrap around or round in silence.
    if is_date or times.dtype != array.dtype:
        restored = integers.astype(times.dtype).astype(array.dtype)
        if ((restored != array) & ~missing).any():
            raise ValueError(f"column {name!r} holds a time that is too fine or too far off for SQL")
    return ("tdD" if is_date else f"ts{arrow_unit[0]}:"), integers

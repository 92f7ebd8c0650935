"""The standard library's rarer types, taken apart for the compiled module and put together from it."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from importlib import import_module
from typing import Any
from uuid import UUID

from hll_ext._sources import is_from

EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)
# Any integer with more bits has more digits than SQL's numeric.
MOST_BITS = 4 * 131_072

Parts = tuple[str, object]
"""A SQL type's name and its microseconds; or "plain" and an equal object of a commoner type."""


def taken_apart(column: str, value: Any) -> Parts:
    # Refused here, since turning an integer into digits takes quadratic time.
    if isinstance(value, int) and value.bit_length() > MOST_BITS:
        raise ValueError(f"column {column!r} holds a number with more digits than SQL's numeric can")
    if isinstance(value, int | Decimal):
        return "plain", Decimal(value)
    if isinstance(value, datetime):
        return timestamp_parts(column, value)
    if isinstance(value, date):
        return "plain", date.fromordinal(value.toordinal())
    if isinstance(value, time) and value.tzinfo is None:
        return "time", (datetime.combine(EPOCH, value) - EPOCH) // MICROSECOND
    if isinstance(value, bytearray | memoryview):
        return "plain", bytes(value)
    if is_from("pandas.api.typing", value, "NAType") or is_from("numpy.ma.core", value, "MaskedConstant"):
        return "plain", None
    if is_from("numpy", value, "generic") and value.dtype.kind in "biufM" and value.itemsize <= 8:
        return "plain", plain_time(column, value) if value.dtype.kind == "M" else value.item()
    kind = "time with a time zone" if isinstance(value, time) else type(value).__name__
    raise TypeError(f"column {column!r} holds an object of type {kind}, which is not supported")


def timestamp_parts(column: str, value: datetime) -> Parts:
    # pandas' NaT is a datetime that differs from itself.
    if value != value:
        return "plain", None
    if getattr(value, "nanosecond", 0):
        raise ValueError(f"column {column!r} holds a time with nanoseconds, which SQL can't")
    offset = value.utcoffset()
    since_epoch = datetime.combine(value.date(), value.time()) - EPOCH - (offset or timedelta())
    return "timestamp" if offset is None else "timestamptz", since_epoch // MICROSECOND


def plain_time(column: str, value: Any) -> date | None:
    """A date, a datetime or None, from NumPy's datetime64."""
    plain = value.item()
    if isinstance(plain, int) and value.astype("M8[us]") == value:
        plain = value.astype("M8[us]").item()
    if plain is None or isinstance(plain, date):
        return plain
    raise ValueError(f"column {column!r} holds {value}, which is too fine or too far off for a datetime")


def put_together(kind: str, part: Any) -> object:
    if kind == "numeric":
        return Decimal(part)
    if kind == "uuid":
        return UUID(bytes=part)
    if kind == "date":
        return EPOCH.date() + timedelta(days=part)
    moment: datetime = EPOCH + part * MICROSECOND
    if kind == "time":
        if moment.date() != EPOCH.date():
            raise OverflowError("a time ends before 24:00")
        return moment.time()
    return moment.replace(tzinfo=UTC) if kind == "timestamptz" else moment


def period(number: int, frequency: str) -> object:
    return import_module("pandas").Period(ordinal=number, freq=frequency)

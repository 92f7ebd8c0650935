"""The functions of one synopsis, or of a few: SQL's scalar functions."""

import json
from collections.abc import Iterable
from typing import Literal, NamedTuple, NotRequired, TypedDict

from hll_ext import _native, _sources
from hll_ext._types import Synopsis


class Bounds(NamedTuple):
    """An estimate within its interval. For exact synopses, all three are equal."""

    lower: int
    estimate: int
    upper: int


class Info(TypedDict):
    """What SQL's hll_info gives."""

    form: Literal["empty", "exact", "sparse", "dense"]
    precision: int | None
    bits: int | None
    base: int
    size: int
    buckets_set: int
    standard_error: float | None
    type: NotRequired[Literal["number", "string", "uuid", "date", "timestamp", "other"]]
    hash: NotRequired[Literal["murmur3"]]


def estimate(
    synopsis: Synopsis, method: Literal["auto", "hllpp", "classic", "linear", "loglog"] = "auto"
) -> int:
    """The number of distinct values in one synopsis. By the default method, small counts are exact."""
    return _native.estimate(synopsis, method)


def bounds(synopsis: Synopsis, confidence: float = 0.95) -> Bounds:
    """The estimate, with an interval that holds the true count with this probability."""
    return Bounds(*_native.bounds(synopsis, confidence))


def overlap(all_of: Iterable[Synopsis], none_of: Iterable[Synopsis] = (), confidence: float = 0.95) -> Bounds:
    """How many values are in each of one to five synopses, and in none of any number of others.

    A lower bound of 0 means that the overlap can't be told from none.
    """
    return Bounds(*_native.overlap(_sources.listed(all_of), _sources.listed(none_of), confidence))


def jaccard(a: Synopsis, b: Synopsis) -> float | None:
    """The intersection of two sets over their union, or None if both are empty."""
    return _native.jaccard(a, b)


def convert(synopsis: Synopsis, precision: int | None = None, bits: int | None = None) -> bytes:
    """The same set at a lower precision, in another packing, or both."""
    return _native.convert(synopsis, precision, bits)


def forget_type(synopsis: Synopsis) -> bytes:
    """The same synopsis with no type recorded, so that it merges with those of any type."""
    return _native.forget_type(synopsis)


def info(synopsis: bytes | bytearray | memoryview) -> Info:
    """A synopsis's form, parameters, size in bytes and relative standard error."""
    described: Info = json.loads(_native.info(synopsis))
    return described


def from_criteo(synopsis: Synopsis, precision: int) -> bytes:
    """A synopsis of Criteo's, with the precision that it was built with, which its sparse form lacks."""
    return _native.convert(synopsis, precision, None)


def to_criteo(synopsis: Synopsis) -> bytes:
    """The bytes that Criteo's writer gives for the same buckets."""
    return _native.to_criteo(synopsis)


def from_postgresql_hll(sketch: bytes | bytearray | memoryview | None) -> bytes:
    """A synopsis of the same set as a sketch of postgresql-hll, whose bytes SQL's hll_send gives.

    It merges only with synopses of `hash="murmur3"`.
    """
    return _native.from_postgresql_hll(sketch)


def to_postgresql_hll(
    synopsis: Synopsis, log2m: int, regwidth: int = 5, expthresh: int = -1, sparseon: int = 1
) -> bytes:
    """Bytes that cast to postgresql-hll's type with these modifiers. The hash has to be Murmur3."""
    return _native.to_postgresql_hll(synopsis, log2m, regwidth, expthresh, sparseon)

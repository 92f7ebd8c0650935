"""What the package's functions take, for type checkers."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias


class ArrowStream(Protocol):
    def __arrow_c_stream__(self) -> object: ...


class ArrowArray(Protocol):
    def __arrow_c_array__(self) -> tuple[object, object]: ...


class Reading(NamedTuple):
    threads: int | None
    floats: bool


Synopsis: TypeAlias = bytes | bytearray | memoryview | None
Column: TypeAlias = ArrowStream | ArrowArray | Iterable[Any]
Synopses: TypeAlias = Synopsis | Iterable[Synopsis] | ArrowStream | ArrowArray
Data: TypeAlias = ArrowStream | ArrowArray | Mapping[str, Column]
Names: TypeAlias = str | Sequence[str]
Hash: TypeAlias = Literal["native", "murmur3"]
Type: TypeAlias = Literal["text", "int", "uuid"] | None
Types: TypeAlias = Type | Sequence[Type]

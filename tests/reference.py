"""docs/hashing.md in Python, sharing no code with the extension."""

import ipaddress
import math
import struct
from decimal import Decimal

from xxhash import xxh3_64_intdigest as xxh3

WORD = 2**64
C = 0xC6A4A7935BD1E995


def integer(value):
    k = value * C % WORD
    k = (k ^ k >> 47) * C % WORD
    h = (k ^ 27072015 ^ 8 * C % WORD) * C * C % WORD
    h = (h ^ h >> 47) * C % WORD
    return h ^ h >> 47


def text(value):
    return xxh3(value.encode())


def tagged(tag, fields=b""):
    return xxh3(b"\xff" + tag.encode() + fields)


def is_bigint(value):
    return -(2**63) <= value < 2**63 and value == int(value)


def double(value):
    if math.isnan(value):
        return tagged("f", struct.pack("<Q", 0x7FF8 << 48))
    return integer(int(value)) if is_bigint(value) else tagged("f", struct.pack("<d", value))


def numeric(literal):
    value = Decimal(literal)
    if is_bigint(value):
        return integer(int(value))
    sign, digits, exponent = value.as_tuple()
    whole, weight = int("".join(map(str, digits))) * 10 ** (exponent % 4), exponent // 4
    while whole % 10_000 == 0:
        whole, weight = whole // 10_000, weight + 1
    groups = []
    while whole:
        whole, group = divmod(whole, 10_000)
        groups.insert(0, group)
    return tagged("n", struct.pack(f"<Bi{len(groups)}H", sign, weight, *groups))


def time(microseconds):
    return tagged("t", struct.pack("<q", microseconds))


def timetz(microseconds, seconds_east):
    return tagged("z", struct.pack("<qi", microseconds, seconds_east))


def interval(months, days, microseconds):
    span = (30 * months + days) * 86_400_000_000 + microseconds
    return tagged("i", span.to_bytes(16, "little", signed=True))


def network(literal):
    interface = ipaddress.ip_interface(literal)
    return tagged("p", bytes([interface.network.prefixlen]) + interface.ip.packed)


def members(hashes):
    return b"".join(b"\0" if member is None else struct.pack("<BQ", 1, member) for member in hashes)


def array(dimensions, *hashes):
    shape = b"".join(struct.pack("<ii", length, lower_bound) for length, lower_bound in dimensions)
    return tagged("a", bytes([len(dimensions)]) + shape + members(hashes))


def row(*hashes):
    return tagged("r", members(hashes))


def json(value):
    if value is None or isinstance(value, bool):
        return tagged({None: "N", True: "T", False: "F"}[value])
    if isinstance(value, str):
        return text(value)
    if isinstance(value, list):
        return tagged("[", members(map(json, value)))
    if isinstance(value, dict):
        pairs = (tagged(":", struct.pack("<QQ", text(key), json(member))) for key, member in value.items())
        return tagged("{", struct.pack("<Q", sum(pairs) % WORD))
    return numeric(str(value))


def seeded(value_hash, seed):
    """What hll_hash gives."""
    unsigned = xxh3(struct.pack("<Q", value_hash), seed % WORD)
    return unsigned - WORD if unsigned >= 2**63 else unsigned

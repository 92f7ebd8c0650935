"""docs/hashing.md and docs/format.md in Python, sharing no code with the extension."""

import ipaddress
import math
import struct
from dataclasses import dataclass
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


@dataclass
class Synopsis:
    """What valid stored bytes hold. `entries` maps an exact one's (bucket, fingerprint) pairs to ranks."""

    precision: int
    is_murmur3: bool
    buckets: list[int]
    entries: dict[tuple[int, int], int] | None = None


def of_entries(precision, is_murmur3, entries):
    buckets = [0] * 2**precision
    for (bucket, _), rank in entries.items():
        if not (is_murmur3 and rank == 65 - precision):
            buckets[bucket] = max(buckets[bucket], rank)
    return Synopsis(precision, is_murmur3, buckets, entries)


def of_hashes(hashes, precision, is_murmur3=False):
    """What a synopsis of these unsigned hashes must hold."""
    entries, ignored = {}, {}
    for value in hashes:
        bits = f"{value:064b}"[:: -1 if is_murmur3 else 1]
        rest = bits[precision:]
        key, rank = (int(bits[:precision], 2), int(rest[:16], 2)), (rest + "1").index("1") + 1
        kept = ignored if is_murmur3 and "1" not in rest else entries
        kept[key] = max(kept.get(key, 0), rank)
    synopsis = of_entries(precision, is_murmur3, ignored | entries)
    if precision > 16 or len(synopsis.entries) > 2**precision // 10:
        synopsis.entries = None
    return synopsis


def read(stored):
    """A non-empty synopsis of 6 bits, or a compact one."""
    assert stored[:2] == b"HL"
    body = stored[8:]
    if stored[2] == 0x02:
        return plain_dense((len(body) * 8 // 6).bit_length() - 1, False, body)
    if stored[2] == 0x10:
        return (plain_exact if stored[7] & 0x80 else plain_sparse)(stored[6], False, body)
    assert 0x20 <= stored[2] <= 0x26
    seed, checksum = struct.unpack("<II", stored[:8])
    assert checksum == xxh3(body, seed) % 2**32
    layouts = [coded_exact, coded_sparse, coded_dense, None, plain_exact, plain_sparse, plain_dense]
    return layouts[stored[3] >> 4 & 7]((stored[3] & 15) + 4, stored[3] >= 0x80, body)


TYPES = [None, "number", "string", "uuid", "date", "timestamp", "other"]


def type_of(stored):
    return TYPES[stored[2] - 0x20 if stored[2] >= 0x20 else stored[7] >> 4 & 7]


def write(synopsis, bits, value_type):
    """The bytes of a non-empty synopsis at 6 or 8 bits."""
    flags = TYPES.index(value_type) << 4
    ranks = [(bucket, rank) for bucket, rank in enumerate(synopsis.buckets) if rank]
    fingerprints = b""
    if synopsis.entries:
        entries = sorted(synopsis.entries.items())
        ranks, flags = [(bucket, rank) for (bucket, _), rank in entries], flags | 0x80
        fingerprints = b"".join(struct.pack("<H", fingerprint) for (_, fingerprint), _ in entries)
    elif synopsis.precision > 16 or 3 * 8 * len(ranks) >= bits * len(synopsis.buckets):
        fields = "".join(f"{rank:0{bits}b}" for rank in synopsis.buckets)
        header = b"HL" + bytes([{8: 1, 6: 2}[bits], 0, 0, 0, 0, flags])
        return header + int(fields, 2).to_bytes(len(fields) // 8)
    header = b"HL\x10\0" + struct.pack("<HBB", len(ranks), synopsis.precision, flags | bits)
    return header + b"".join(struct.pack("<HB", *entry) for entry in ranks) + fingerprints


def plain_exact(precision, is_murmur3, body):
    end = len(body) // 5 * 3
    pairs = zip(struct.iter_unpack("<HB", body[:end]), struct.iter_unpack("<H", body[end:]), strict=True)
    entries = {(bucket, fingerprint): rank for (bucket, rank), (fingerprint,) in pairs}
    return of_entries(precision, is_murmur3, entries)


def of_ranks(precision, is_murmur3, ranks):
    return Synopsis(precision, is_murmur3, [ranks.get(bucket, 0) for bucket in range(2**precision)])


def plain_sparse(precision, is_murmur3, body):
    return of_ranks(precision, is_murmur3, dict(sorted(struct.iter_unpack("<HB", body))))


def plain_dense(precision, is_murmur3, body):
    bits = "".join(f"{byte:08b}" for byte in body)
    return Synopsis(precision, is_murmur3, [int(bits[at : at + 6], 2) for at in range(0, len(bits), 6)])


def planes(body, count, k):
    """The low bits of `count` numbers, and an iterator over the unary plane's numbers."""
    bits = "".join(f"{byte:08b}"[::-1] for byte in body)
    lows = [int("0" + bits[index * k : index * k + k][::-1], 2) for index in range(count)]
    return lows, map(len, bits[math.ceil(count * k / 8) * 8 :].split("1")[:-1])


def keys(body, width):
    """Each key, with the unary plane at the number that follows its gap."""
    count = int.from_bytes(body[:2], "little") + 1
    k = width - math.ceil(math.log2(count))
    lows, unary = planes(body[2:], count, k)
    key = -1
    for low in lows:
        key += 1 + (next(unary) << k | low)
        yield key, unary
    assert next(unary, None) is None


def coded_exact(precision, is_murmur3, body):
    entries = {}
    for key, unary in keys(body, precision + 16):
        bucket, fingerprint = divmod(key, 65536)
        entries[bucket, fingerprint] = 17 - fingerprint.bit_length() if fingerprint else 17 + next(unary)
    return of_entries(precision, is_murmur3, entries)


def coded_sparse(precision, is_murmur3, body):
    ranks = {bucket: next(unary) + 1 for bucket, unary in keys(body, precision)}
    return of_ranks(precision, is_murmur3, ranks)


def coded_dense(precision, is_murmur3, body):
    k, ranks = body[0], body[2 : 2 + body[1]]
    lows, unary = planes(body[2 + body[1] :], 2**precision, k)
    return Synopsis(
        precision, is_murmur3, [ranks[high << k | low] for low, high in zip(lows, unary, strict=True)]
    )

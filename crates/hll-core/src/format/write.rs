//! One writer for each form. A sketch chooses among them.

use super::{
    EMPTY_SYNOPSIS, ENTRY_LEN, EXACT_FLAG, FINGERPRINT_LEN, HEADER_LEN, MAGIC, TYPE_SHIFT,
    dense_code,
};
use crate::{Packing, Precision, ValueKind, buffer, simd};

/// Whether the sparse form of this many set buckets exists and is smaller than the dense one.
pub(crate) fn sparse_is_smaller(set: usize, precision: Precision, bits: Packing) -> bool {
    precision <= Precision::MAX_SPARSE && set * ENTRY_LEN < bits.packed_len(precision.buckets())
}

/// `hashes` are ascending, one for each bucket and fingerprint.
pub(crate) fn exact(
    hashes: &[u64],
    precision: Precision,
    bits: Packing,
    kind: ValueKind,
) -> Vec<u8> {
    let mut bytes =
        buffer::with_capacity(HEADER_LEN + hashes.len() * (ENTRY_LEN + FINGERPRINT_LEN));
    let entries = hashes.iter().map(|&hash| precision.split(hash));
    write_entries(
        &mut bytes,
        entries,
        [precision.get(), EXACT_FLAG | type_field(kind) | bits.width()],
    );
    for &hash in hashes {
        bytes.extend(precision.fingerprint(hash).to_le_bytes());
    }
    bytes
}

/// `entries` are buckets and ranks, ascending. Criteo's writer records no parameters.
pub(crate) fn sparse(
    entries: &[(usize, u8)],
    recorded: Option<(Precision, Packing, ValueKind)>,
) -> Vec<u8> {
    let mut bytes = buffer::with_capacity(HEADER_LEN + entries.len() * ENTRY_LEN);
    let parameters = recorded.map_or([0, 0], |(precision, bits, kind)| {
        [precision.get(), type_field(kind) | bits.width()]
    });
    write_entries(&mut bytes, entries.iter().copied(), parameters);
    bytes
}

fn write_entries(
    bytes: &mut Vec<u8>,
    entries: impl ExactSizeIterator<Item = (usize, u8)>,
    parameters: [u8; 2],
) {
    bytes.extend(&EMPTY_SYNOPSIS[..4]);
    bytes.extend((entries.len() as u16).to_le_bytes());
    bytes.extend(parameters);
    for (bucket, rank) in entries {
        let [low, high] = (bucket as u16).to_le_bytes();
        bytes.extend([low, high, rank]);
    }
}

pub(crate) fn dense(buckets: &[u8], bits: Packing, kind: ValueKind) -> Vec<u8> {
    let base = if bits.clips() { simd::lowest(buckets) } else { 0 };
    let mut bytes = buffer::zeroed(HEADER_LEN + bits.packed_len(buckets.len()));
    bytes[..4].copy_from_slice(&[MAGIC[0], MAGIC[1], dense_code(bits), base]);
    bytes[7] = type_field(kind);
    simd::pack(buckets, bits, base, &mut bytes[HEADER_LEN..]);
    bytes
}

fn type_field(kind: ValueKind) -> u8 {
    kind.type_code() << TYPE_SHIFT
}

//! The compact form: a variable-length code for what the 6-bit synopsis holds.
//!
//! ```text
//! header   'H' 'L' | 0x20 + type | hash (1 bit), layout (3), precision - 4 (4) | checksum (u32 LE)
//! exact    count - 1 (u16 LE) | low bits of the gaps between keys    | unary plane
//! sparse   count - 1 (u16 LE) | low bits of the gaps between buckets | unary plane
//! dense    low bits (0 or 1) | list length | ranks, commonest first | low bits | unary plane
//! ```
//!
//! Each is a Rice code in two planes. One holds the numbers' low bits at a fixed width. The other
//! holds the rest of each number in unary: that many zeros, and then a one. Where coding would save
//! nothing, the body is that of the 6-bit synopsis, so a compact synopsis is never the larger.

mod bits;
mod dense;
mod gaps;

use xxhash_rust::xxh3::xxh3_64_with_seed;

pub(crate) use self::dense::CodedDense;
pub(crate) use self::gaps::{CodedExact, CodedSparse};
use super::{
    COMPACT_CODE, EMPTY_SYNOPSIS, ENTRY_LEN, FINGERPRINT_LEN, HEADER_LEN, MAGIC,
    starts_with_header, write,
};
use crate::{Damage, Packing, Precision, ValueKind};

const MURMUR3_FLAG: u8 = 0x80;

/// How the body is laid out, by its number in the header.
#[derive(Clone, Copy)]
pub(super) enum Layout {
    CodedExact = 0,
    CodedSparse = 1,
    CodedDense = 2,
    PlainExact = 4,
    PlainSparse = 5,
    PlainDense = 6,
}

pub(super) struct Header {
    pub(super) precision: Precision,
    pub(super) kind: ValueKind,
    pub(super) layout: Layout,
}

impl Header {
    /// Reads the header of a whole synopsis, and verifies its checksum. Byte 2 gave the type.
    #[inline]
    pub(super) fn parse(bytes: &[u8], of_type: ValueKind) -> Result<Self, Damage> {
        let fields = bytes[3];
        let precision = Precision::new(i64::from(Precision::MIN.get() + (fields & 0x0f)));
        // The length comes first, so that the work is bounded by the precision.
        let longest = longest_at(*precision.as_ref().unwrap_or(&Precision::MAX));
        if bytes.len() > longest {
            return Err(joined_or(Damage::Length(bytes.len()), bytes, longest));
        }
        if !has_right_checksum(bytes) {
            return Err(joined_or(Damage::Checksum, bytes, longest));
        }
        let layout = match fields >> 4 & 7 {
            0 => Layout::CodedExact,
            1 => Layout::CodedSparse,
            2 => Layout::CodedDense,
            4 => Layout::PlainExact,
            5 => Layout::PlainSparse,
            6 => Layout::PlainDense,
            _ => return Err(Damage::Reserved),
        };
        let kind = match of_type {
            _ if fields & MURMUR3_FLAG == 0 => of_type,
            ValueKind::Unrecorded => ValueKind::Murmur3,
            _ => return Err(Damage::Reserved),
        };
        Ok(Self { precision: precision.map_err(|_| Damage::Reserved)?, kind, layout })
    }
}

/// The length of the dense 6-bit synopsis, which no compact one exceeds.
#[inline]
fn longest_at(precision: Precision) -> usize {
    HEADER_LEN + Packing::Six.packed_len(precision.buckets())
}

/// The low half of the body's XXH3, seeded with the header's first four bytes.
#[inline]
fn checksum(bytes: &[u8]) -> [u8; 4] {
    let seed = u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
    (xxh3_64_with_seed(&bytes[HEADER_LEN..], seed.into()) as u32).to_le_bytes()
}

pub(super) fn write_checksum(bytes: &mut [u8]) {
    let checksum = checksum(bytes);
    bytes[4..HEADER_LEN].copy_from_slice(&checksum);
}

#[inline]
fn has_right_checksum(bytes: &[u8]) -> bool {
    bytes[4..HEADER_LEN] == checksum(bytes)
}

/// `Joined` if a whole synopsis ends where another header begins, and otherwise `damage`.
#[cold]
fn joined_or(damage: Damage, bytes: &[u8], longest: usize) -> Damage {
    // A body seldom looks like a header, so a few tries find the join, and they bound the work.
    let ends =
        (HEADER_LEN..=longest.min(bytes.len())).filter(|&end| starts_with_header(&bytes[end..]));
    if ends.take(8).any(|end| has_right_checksum(&bytes[..end])) { Damage::Joined } else { damage }
}

/// Writes the compact synopses of one precision and kind of value.
#[derive(Clone, Copy)]
pub(crate) struct Writer {
    pub(crate) precision: Precision,
    pub(crate) kind: ValueKind,
}

impl Writer {
    /// `hashes` are ascending, one for each bucket and fingerprint, and there is at least one.
    pub(crate) fn exact(self, hashes: &[u64]) -> Vec<u8> {
        let coded = CodedExact::write(hashes, self.precision);
        if coded.len() < HEADER_LEN + hashes.len() * (ENTRY_LEN + FINGERPRINT_LEN) {
            return self.seal(Layout::CodedExact, coded);
        }
        self.seal(Layout::PlainExact, write::exact(hashes, self.precision, Packing::Six, self.kind))
    }

    /// Whether this many set buckets go to [`sparse`](Self::sparse). A list stays a little smaller up
    /// to a third of the buckets, but is much slower to read.
    pub(crate) fn is_sparse(self, set: usize) -> bool {
        set < self.precision.buckets() / 4
    }

    /// `set` holds buckets and their ranks, ascending.
    pub(crate) fn sparse(self, set: &[(usize, u8)]) -> Vec<u8> {
        if set.is_empty() {
            return EMPTY_SYNOPSIS.to_vec();
        }
        let coded = CodedSparse::write(set, self.precision);
        if coded.len() < HEADER_LEN + set.len() * ENTRY_LEN {
            return self.seal(Layout::CodedSparse, coded);
        }
        if self.precision <= Precision::MAX_SPARSE {
            return self.seal(Layout::PlainSparse, write::sparse(set, None));
        }
        // Above that precision a bucket's number doesn't fit an entry, and 6 bits would be dense.
        if coded.len() < longest_at(self.precision) {
            return self.seal(Layout::CodedSparse, coded);
        }
        let mut buckets = crate::buffer::zeroed(self.precision.buckets());
        set.iter().for_each(|&(bucket, rank)| buckets[bucket] = rank);
        self.plain_dense(&buckets)
    }

    /// `buckets` are all of them, and at least one is set.
    pub(crate) fn dense(self, buckets: &[u8]) -> Vec<u8> {
        match CodedDense::write(buckets, longest_at(self.precision)) {
            Some(coded) => self.seal(Layout::CodedDense, coded),
            None => self.plain_dense(buckets),
        }
    }

    fn plain_dense(self, buckets: &[u8]) -> Vec<u8> {
        self.seal(Layout::PlainDense, write::dense(buckets, Packing::Six, self.kind))
    }

    /// Writes the header over the first bytes, which come before a finished body.
    fn seal(self, layout: Layout, mut bytes: Vec<u8>) -> Vec<u8> {
        let hash = if self.kind == ValueKind::Murmur3 { MURMUR3_FLAG } else { 0 };
        let fields = hash | (layout as u8) << 4 | (self.precision.get() - Precision::MIN.get());
        let code = COMPACT_CODE + self.kind.type_code();
        bytes[..4].copy_from_slice(&[MAGIC[0], MAGIC[1], code, fields]);
        write_checksum(&mut bytes);
        bytes
    }
}

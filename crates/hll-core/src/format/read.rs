//! The one parser. What it refuses is frozen: users keep it in CHECK constraints.

use super::{ENTRY_LEN, EXACT_FLAG, FINGERPRINT_LEN, HEADER_LEN, MAGIC, SPARSE_CODE, dense_code};
use crate::simd::{self, Packed};
use crate::{Bits, Damage, Error, Precision};

/// Stored bytes that have passed every check.
#[derive(Clone, Copy, Debug)]
pub struct Synopsis<'a> {
    pub(crate) body: Body<'a>,
    pub(super) size: usize,
    precision: Option<Precision>,
    bits: Option<Bits>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Body<'a> {
    /// No bucket is set, whatever the form.
    Empty,
    Exact(Entries<'a>, &'a [[u8; FINGERPRINT_LEN]]),
    Sparse(Entries<'a>),
    Dense(Dense<'a>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entries<'a>(&'a [[u8; ENTRY_LEN]]);

impl Entries<'_> {
    /// Each entry's bucket and rank.
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = (usize, u8)> {
        self.0.iter().map(|&[low, high, rank]| (usize::from(u16::from_le_bytes([low, high])), rank))
    }

    /// An exact form's entries, each as the smallest hash that gives it.
    pub(crate) fn hashes(
        &self,
        fingerprints: &[[u8; FINGERPRINT_LEN]],
        precision: Precision,
    ) -> impl ExactSizeIterator<Item = u64> {
        self.iter().zip(fingerprints).map(move |((bucket, rank), &fingerprint)| {
            precision.join_exact(bucket, u16::from_le_bytes(fingerprint), rank)
        })
    }

    /// Without a precision, only what no precision allows is refused.
    fn check(&self, precision: Option<Precision>) -> Result<(), Damage> {
        if let Some(precision) = precision.filter(|&precision| precision > Precision::MAX_SPARSE) {
            return Err(Damage::SparsePrecision(precision));
        }
        let max = precision.unwrap_or(Precision::MIN).max_rank();
        let precision = precision.unwrap_or(Precision::MAX_SPARSE);
        for (bucket, rank) in self.iter() {
            if bucket >= precision.buckets() {
                return Err(Damage::Bucket { bucket, precision });
            }
            if !(1..=max).contains(&rank) {
                return Err(Damage::Rank { rank: rank.into(), max });
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Dense<'a> {
    pub(crate) precision: Precision,
    pub(crate) packed: Packed<'a>,
}

impl Dense<'_> {
    /// Calls `visit` with the buckets in order, a cache-sized block at a time.
    pub(crate) fn for_each_block(&self, mut visit: impl FnMut(&[u8])) {
        const BLOCK: usize = 4096;
        let len = BLOCK.min(self.precision.buckets());
        for fields in self.packed.fields.chunks(self.packed.bits.packed_len(len)) {
            let mut block = [0; BLOCK];
            simd::merge_packed(&mut block[..len], Packed { fields, ..self.packed });
            visit(&block[..len]);
        }
    }
}

impl<'a> Synopsis<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Damage> {
        let header: &[u8; HEADER_LEN] = bytes.first_chunk().ok_or(Damage::TooShort(bytes.len()))?;
        if header[..2] != MAGIC {
            return Err(Damage::Magic);
        }
        match header[2] {
            SPARSE_CODE => Self::parse_sparse(header, bytes),
            code => Self::parse_dense(dense_bits(code).ok_or(Damage::Format(code))?, header, bytes),
        }
    }

    fn parse_dense(bits: Bits, header: &[u8; HEADER_LEN], bytes: &'a [u8]) -> Result<Self, Damage> {
        let base = header[3];
        if base != 0 && !bits.clips() {
            return Err(Damage::Base(base));
        }
        if header[6..] != [0, 0] {
            return Err(Damage::Reserved);
        }
        let len_at = |precision: Precision| HEADER_LEN + bits.packed_len(precision.buckets());
        let Some(precision) = Precision::all().find(|&precision| len_at(precision) == bytes.len())
        else {
            return Err(wrong_length(bytes, Precision::all().map(len_at)));
        };

        let packed = Packed { bits, base, fields: &bytes[HEADER_LEN..] };
        let max = precision.max_rank();
        let ceiling = u16::from(base) + u16::from(simd::field_ceiling(packed));
        if ceiling > u16::from(max) {
            let mut highest = 0;
            let offsets = Dense { precision, packed: Packed { base: 0, ..packed } };
            offsets.for_each_block(|block| highest = block.iter().copied().fold(highest, u8::max));
            let rank = u16::from(base) + u16::from(highest);
            if rank > u16::from(max) {
                return Err(Damage::Rank { rank, max });
            }
        }
        let body =
            if ceiling == 0 { Body::Empty } else { Body::Dense(Dense { precision, packed }) };
        Ok(Self { body, size: bytes.len(), precision: Some(precision), bits: Some(bits) })
    }

    fn parse_sparse(header: &[u8; HEADER_LEN], bytes: &'a [u8]) -> Result<Self, Damage> {
        let [_, _, _, base, count_low, count_high, precision, flags] = *header;
        if base != 0 {
            return Err(Damage::Base(base));
        }
        let exact = flags & EXACT_FLAG != 0;
        let precision = recorded(precision, Precision::new)?;
        let bits = recorded(flags & !EXACT_FLAG, Bits::new)?;
        if precision.is_some() != bits.is_some() || exact && precision.is_none() {
            return Err(Damage::PartlyRecorded);
        }

        let count = usize::from(u16::from_le_bytes([count_low, count_high]));
        let size = HEADER_LEN + count * (ENTRY_LEN + if exact { FINGERPRINT_LEN } else { 0 });
        if bytes.len() != size {
            return Err(wrong_length(bytes, [size].into_iter()));
        }
        if count == 0 {
            return Ok(Self { body: Body::Empty, size, precision, bits });
        }

        let (entries, fingerprints) = bytes[HEADER_LEN..].split_at(count * ENTRY_LEN);
        let (entries, fingerprints) = (Entries(entries.as_chunks().0), fingerprints.as_chunks().0);
        entries.check(precision)?;
        let body = match precision {
            Some(precision) if exact => {
                check_exact(entries, fingerprints, precision)?;
                Body::Exact(entries, fingerprints)
            }
            _ => Body::Sparse(entries),
        };
        Ok(Self { body, size, precision, bits })
    }

    pub fn is_empty(&self) -> bool {
        matches!(self.body, Body::Empty)
    }

    /// The recorded precision. Criteo's sparse form has none.
    pub fn precision(&self) -> Option<Precision> {
        self.precision
    }

    /// The recorded bits per bucket. Criteo's sparse form has none.
    pub fn bits(&self) -> Option<Bits> {
        self.bits
    }

    /// The precision that a non-empty synopsis is read at, for a result of `requested` precision.
    pub(crate) fn precision_for(&self, requested: Option<Precision>) -> Result<Precision, Error> {
        match (self.precision, requested) {
            (Some(stored), Some(requested)) if stored < requested => {
                Err(Error::PrecisionTooLow { stored, requested })
            }
            (Some(stored), _) => Ok(stored),
            (None, Some(requested)) => {
                if let Body::Sparse(entries) = self.body {
                    entries.check(Some(requested))?;
                }
                Ok(requested)
            }
            (None, None) => Err(Error::PrecisionUnrecorded),
        }
    }
}

fn dense_bits(code: u8) -> Option<Bits> {
    Bits::ALL.into_iter().find(|&bits| dense_code(bits) == code)
}

/// A header field in which 0 means unrecorded.
fn recorded<T>(field: u8, new: fn(i64) -> Result<T, Error>) -> Result<Option<T>, Damage> {
    (field != 0).then(|| new(field.into()).map_err(|_| Damage::Reserved)).transpose()
}

/// Tells a second header, at one of the places where the first synopsis could end, from other damage.
fn wrong_length(bytes: &[u8], mut ends: impl Iterator<Item = usize>) -> Damage {
    let is_header = |header: &[u8]| {
        header[..2] == MAGIC && (header[2] == SPARSE_CODE || dense_bits(header[2]).is_some())
    };
    if ends.any(|end| bytes.get(end..end + HEADER_LEN).is_some_and(is_header)) {
        Damage::Joined
    } else {
        Damage::Length(bytes.len())
    }
}

fn check_exact(
    entries: Entries,
    fingerprints: &[[u8; FINGERPRINT_LEN]],
    precision: Precision,
) -> Result<(), Damage> {
    let limit = precision.exact_limit();
    if fingerprints.len() > limit {
        return Err(Damage::TooManyEntries { entries: fingerprints.len(), limit });
    }
    let mut previous = None;
    for ((bucket, rank), &fingerprint) in entries.iter().zip(fingerprints) {
        let fingerprint = u16::from_le_bytes(fingerprint);
        if previous >= Some((bucket, fingerprint)) {
            return Err(Damage::EntryOrder);
        }
        if u32::from(rank.min(17)) != fingerprint.leading_zeros() + 1 {
            return Err(Damage::Fingerprint);
        }
        previous = Some((bucket, fingerprint));
    }
    Ok(())
}

//! The bodies of fixed width. Criteo's forms have them, and so does a compact synopsis that coding
//! would not make smaller.

use super::{ENTRY_LEN, FINGERPRINT_LEN};
use crate::simd::{self, Packed};
use crate::{Damage, Precision, ValueKind};

/// Buckets and their ranks, three bytes each.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entries<'a>(pub(super) &'a [[u8; ENTRY_LEN]]);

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

    /// If the precision is unknown, it refuses only what is invalid at every precision.
    #[inline]
    pub(super) fn check(
        &self,
        precision: Option<Precision>,
        kind: ValueKind,
    ) -> Result<(), Damage> {
        if let Some(precision) = precision.filter(|&precision| precision > Precision::MAX_SPARSE) {
            return Err(Damage::SparsePrecision(precision));
        }
        let max = kind.max_rank(precision.unwrap_or(Precision::MIN));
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

/// A field for every bucket.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dense<'a> {
    pub(crate) precision: Precision,
    pub(crate) packed: Packed<'a>,
}

impl Dense<'_> {
    /// Refuses a rank that no hash gives, and says whether any bucket is set.
    pub(super) fn check(&self, kind: ValueKind) -> Result<bool, Damage> {
        let (base, max) = (u16::from(self.packed.base), kind.max_rank(self.precision));
        let ceiling = base + u16::from(simd::field_ceiling(self.packed));
        if ceiling > u16::from(max) {
            let mut highest = 0;
            let offsets = Packed { base: 0, ..self.packed };
            offsets.for_each_block(|block| highest = block.iter().copied().fold(highest, u8::max));
            let rank = base + u16::from(highest);
            if rank > u16::from(max) {
                return Err(Damage::Rank { rank, max });
            }
        }
        Ok(ceiling != 0)
    }
}

/// Checks an exact body, and splits it into its entries and their fingerprints.
#[inline]
pub(super) fn parse_exact(
    body: &[u8],
    precision: Precision,
) -> Result<(Entries<'_>, &[[u8; FINGERPRINT_LEN]]), Damage> {
    let count = body.len() / (ENTRY_LEN + FINGERPRINT_LEN);
    let (entries, fingerprints) = body.split_at(count * ENTRY_LEN);
    let (entries, fingerprints) = (Entries(entries.as_chunks().0), fingerprints.as_chunks().0);
    // An exact entry may have the highest rank, whatever its kind of hash.
    entries.check(Some(precision), ValueKind::Unrecorded)?;
    check_exact_count(count, precision)?;
    let mut lowest_key_allowed = 0;
    for ((bucket, rank), &fingerprint) in entries.iter().zip(fingerprints) {
        let fingerprint = u64::from(u16::from_le_bytes(fingerprint));
        let key = (bucket as u64) << 16 | fingerprint;
        if key < lowest_key_allowed {
            return Err(Damage::EntryOrder);
        }
        // The rank is the place of the fingerprint's first 1. A 1 is appended to the fingerprint,
        // so that a fingerprint of 0 matches any rank from 17 up.
        if (fingerprint << 1 | 1) >> 17_u8.saturating_sub(rank) != 1 {
            return Err(Damage::Fingerprint);
        }
        lowest_key_allowed = key + 1;
    }
    Ok((entries, fingerprints))
}

#[inline]
pub(super) fn check_exact_count(entries: usize, precision: Precision) -> Result<(), Damage> {
    let limit = precision.exact_limit();
    if entries > limit { Err(Damage::TooManyEntries { entries, limit }) } else { Ok(()) }
}

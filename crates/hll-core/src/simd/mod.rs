//! The hot loops. Each has a portable version, and on x86-64 vector code that is chosen at run time.

mod coded;
mod portable;
#[cfg(test)]
mod tests;

cfg_select! {
    all(target_arch = "x86_64", not(feature = "portable")) => {
        mod x86;
        use x86 as chosen;
    }
    _ => {
        use portable as chosen;
    }
}

pub(crate) use self::chosen::{
    code_groups, count_packed, count_ranks, count_unary, field_ceiling, insert_integers, lowest,
    merge_coded, weigh_packed,
};
pub(crate) use self::coded::Coded;
use crate::Packing;
pub(crate) use crate::cpu::prefetch;

/// How many buckets hold each rank.
pub(crate) type RankCounts = [u32; 64];

/// The body of a dense synopsis, or a whole number of bytes from it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Packed<'a> {
    pub(crate) bits: Packing,
    pub(crate) base: u8,
    pub(crate) fields: &'a [u8],
}

impl Packed<'_> {
    /// Calls `visit` with the buckets in order, a cache-sized block at a time.
    pub(crate) fn for_each_block(self, mut visit: impl FnMut(&[u8])) {
        const BLOCK: usize = 4096;
        for fields in self.fields.chunks(self.bits.packed_len(BLOCK)) {
            let block = &mut [0; BLOCK][..8 * fields.len() / usize::from(self.bits.width())];
            merge_packed(block, Packed { fields, ..self });
            visit(block);
        }
    }
}

/// Raises each bucket to the rank in `packed`, whose base and fields add up within a byte.
pub(crate) fn merge_packed(buckets: &mut [u8], packed: Packed) {
    assert_eq!(packed.bits.packed_len(buckets.len()), packed.fields.len());
    chosen::merge_packed(buckets, packed);
}

/// Raises each bucket to its rank in `other`.
pub(crate) fn merge(buckets: &mut [u8], other: &[u8]) {
    merge_packed(buckets, Packed { bits: Packing::Eight, base: 0, fields: other });
}

/// Writes each bucket's offset from `base`, clipped to `bits`.
pub(crate) fn pack(buckets: &[u8], bits: Packing, base: u8, fields: &mut [u8]) {
    assert_eq!(bits.packed_len(buckets.len()), fields.len());
    chosen::pack(buckets, bits, base, fields);
}

/// Writes each value's [`hash::integer`](crate::hash::integer). Panics if the lengths differ.
pub fn hash_integers(values: &[i64], hashes: &mut [u64]) {
    assert_eq!(values.len(), hashes.len());
    chosen::hash_integers(values, hashes);
}

/// Copies bytes that this processor won't read again soon. Panics if the lengths differ.
pub fn copy_past_caches(source: &[u8], target: &mut [u8]) {
    assert_eq!(source.len(), target.len());
    chosen::copy_past_caches(source, target);
}

/// How many buckets hold `lowest` or a higher rank.
pub(crate) fn count_at_least(buckets: &[u8], lowest: u8) -> usize {
    // A run's count fits a byte, which lets the compiler count a whole vector of buckets at once.
    let count = |run: &[u8]| run.iter().map(|&rank| u8::from(rank >= lowest)).sum::<u8>();
    buckets.chunks(128).map(|run| usize::from(count(run))).sum()
}

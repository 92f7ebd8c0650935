//! The loops in plain Rust: what other CPUs run, and what finishes the vector code's leftovers.

pub(crate) use super::coded::count_unary;
use super::{Coded, Packed, RankCounts, coded};
use crate::integer::Integer;
use crate::{Packing, Precision, hash};

/// Raises each bucket to its rank in `coded`, which has passed [`count_unary`] and has as many buckets.
pub(crate) fn merge_coded(buckets: &mut [u8], coded: Coded) {
    coded::merge_with(buckets, coded, coded::list_ones, |block, ones, lows| {
        coded::merge_block(block, ones, Coded { lows, ..coded });
    });
}

/// Codes the place that `places` gives each bucket's rank. For each eight buckets it writes a byte of
/// `lows`, unless that is empty, and a word of `codes` with their part of the unary plane. The word
/// is 0 if they take more than [`Coded::MAX_GROUP_BITS`].
pub(crate) fn code_groups(buckets: &[u8], places: &[u8; 64], lows: &mut [u8], codes: &mut [u64]) {
    let low_bits = u8::from(!lows.is_empty());
    for (index, (group, codes)) in buckets.as_chunks::<8>().0.iter().zip(codes).enumerate() {
        let (mut low_byte, mut ones, mut width) = (0, 0, 0);
        for &rank in group {
            let place = places[usize::from(rank & 63)];
            low_byte = low_byte >> 1 | place << 7;
            width += u32::from(place >> low_bits) + 1;
            ones |= 1_u64.wrapping_shl(width);
        }
        *codes = if width <= Coded::MAX_GROUP_BITS.into() { ones >> 1 } else { 0 };
        lows.get_mut(index).into_iter().for_each(|byte| *byte = low_byte);
    }
}

pub(super) fn merge_packed(buckets: &mut [u8], packed: Packed) {
    match packed.bits {
        Packing::Four => merge_groups::<4>(buckets, packed),
        Packing::Five => merge_groups::<5>(buckets, packed),
        Packing::Six | Packing::Compact => merge_groups::<6>(buckets, packed),
        Packing::Eight => {
            for (bucket, &rank) in buckets.iter_mut().zip(packed.fields) {
                *bucket = rank.max(*bucket);
            }
        }
    }
}

/// Eight fields fill `BITS` bytes.
fn merge_groups<const BITS: usize>(buckets: &mut [u8], packed: Packed) {
    for (group, fields) in buckets.chunks_exact_mut(8).zip(packed.fields.chunks_exact(BITS)) {
        let word = fields.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
        for (index, bucket) in group.iter_mut().enumerate() {
            let field = (word >> (BITS * (7 - index))) as u8 & packed.bits.max_field();
            *bucket = (packed.base + field).max(*bucket);
        }
    }
}

pub(super) fn pack(buckets: &[u8], bits: Packing, base: u8, fields: &mut [u8]) {
    let width = usize::from(bits.width());
    for (group, fields) in buckets.chunks_exact(8).zip(fields.chunks_exact_mut(width)) {
        let offsets = group.iter().map(|bucket| (bucket - base).min(bits.max_field()));
        let word = offsets.fold(0, |word, offset| word << width | u64::from(offset));
        fields.copy_from_slice(&word.to_be_bytes()[8 - width..]);
    }
}

/// The OR of all fields, taken without unpacking them. No field is higher, and it is 0 only if they
/// all are. It costs far less than the maximum.
pub(crate) fn field_ceiling(packed: Packed) -> u8 {
    match packed.bits {
        Packing::Four => or_of_fields::<4>([0; _], packed.fields),
        Packing::Five => or_of_fields::<5>([0; _], packed.fields),
        Packing::Six | Packing::Compact => or_of_fields::<6>([0; _], packed.fields),
        Packing::Eight => or_of_fields::<8>([0; _], packed.fields),
    }
}

/// The OR of the fields in `words` and in `fields`. `BITS` words hold a whole number of them.
#[inline(always)]
pub(super) fn or_of_fields<const BITS: usize>(mut words: [u64; BITS], fields: &[u8]) -> u8 {
    let (whole_words, rest) = fields.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    let (runs, last_run) = whole_words.as_chunks::<BITS>();
    for run in runs {
        words.iter_mut().zip(run).for_each(|(word, &bytes)| *word |= u64::from_be_bytes(bytes));
    }
    words
        .iter_mut()
        .zip(last_run.iter().chain([&last]))
        .for_each(|(word, &bytes)| *word |= u64::from_be_bytes(bytes));

    // Each word is moved so that its fields line up with the last word's, and then halves are folded.
    let mut folded = (0..BITS)
        .fold(0, |or, index| or | u128::from(words[index]) << ((BITS - 1 - index) * 64 % BITS));
    for fields in [16, 8, 4, 2, 1] {
        folded |= folded.checked_shr((fields * BITS) as u32).unwrap_or(0);
    }
    folded as u8 & u8::MAX >> (8 - BITS)
}

/// Adds the buckets, each below 64, to `counts`.
pub(crate) fn count_ranks(buckets: &[u8], counts: &mut RankCounts) {
    for &rank in buckets {
        counts[usize::from(rank)] += 1;
    }
}

/// [`count_ranks`] for packed buckets. It unpacks and counts with the best code that there is for each.
pub(crate) fn count_packed(packed: Packed, counts: &mut RankCounts) {
    packed.for_each_block(|block| super::count_ranks(block, counts));
}

/// Like [`count_packed`], but it may count one bucket as 2^k buckets of a rank k higher, which
/// leaves the sum of 2^-rank unchanged. Rank 0 and every precision's highest rank get true counts.
pub(crate) fn weigh_packed(packed: Packed, counts: &mut RankCounts) {
    count_packed(packed, counts);
}

/// The lowest rank of any bucket.
#[inline(always)]
pub(crate) fn lowest(buckets: &[u8]) -> u8 {
    buckets.iter().copied().fold(u8::MAX, u8::min)
}

/// A mask of the first bits after the bucket. A hash with any of them set has a rank of at most
/// `floor`, and so can't raise a bucket.
#[inline]
pub(super) fn rank_filter(precision: Precision, floor: u8) -> u64 {
    // The hash's last step leaves its top 47 bits alone. A mask within them can be tested before it.
    let width = floor.min(hash::SHIFT as u8 - precision.get());
    !(u64::MAX >> width) >> precision.get()
}

#[inline(always)]
pub(super) fn raise(buckets: &mut [u8], precision: Precision, hash: u64) {
    let (bucket, rank) = precision.split(hash);
    buckets[bucket] = rank.max(buckets[bucket]);
}

/// Portable code can only make an ordinary copy.
pub(crate) fn copy_past_caches(source: &[u8], target: &mut [u8]) {
    target.copy_from_slice(source);
}

/// Writes each value's hash.
pub(crate) fn hash_integers(values: &[i64], hashes: &mut [u64]) {
    for (value, hash) in values.iter().zip(hashes) {
        // Hardware prefetching stops at the end of each page.
        super::prefetch(std::ptr::from_ref(value).cast::<u8>().wrapping_add(4096));
        *hash = hash::integer(*value);
    }
}

/// Hashes integers into buckets, all of which are at least `floor` already.
pub(crate) fn insert_integers<T: Integer>(
    buckets: &mut [u8],
    precision: Precision,
    floor: u8,
    values: &[T],
) {
    // Below this floor, the filter's mispredicted branches cost more than it saves.
    let filter = if floor < 4 { 0 } else { rank_filter(precision, floor) };
    let mut insert = |value: T| {
        let unmixed = hash::integer_unmixed(value.into());
        if unmixed & filter == 0 {
            raise(buckets, precision, hash::mix(unmixed));
        }
    };
    let (unrolled, rest) = values.as_chunks::<8>();
    for group in unrolled {
        group.iter().copied().for_each(&mut insert);
    }
    rest.iter().copied().for_each(insert);
}

/// The modules of vector code, and whether each can run: here there are none.
#[cfg(test)]
#[allow(dead_code, reason = "x86-64 has its own")]
pub(super) fn modules() -> Vec<(&'static str, bool)> {
    Vec::new()
}

//! Counting the buckets of each rank, 32 at a time. Nearly all ranks lie within 16 of the lowest.
//! Those are counted by table look-up, and the few others one by one.

use std::arch::x86_64::*;

pub(super) use super::avx2::is_supported;
use super::avx2::{LANES, load, load_halves, lowest, to_array, unpack_six};
use crate::{Packing, Precision};
use crate::simd::{Packed, RankCounts, portable};

#[target_feature(enable = "avx2")]
pub(super) fn count_ranks(buckets: &[u8], counts: &mut RankCounts) {
    let (vectors, rest) = buckets.as_chunks::<LANES>();
    count_with(vectors, counts, load);
    portable::count_ranks(rest, counts);
}

#[target_feature(enable = "avx2")]
pub(super) fn count_packed(packed: Packed, counts: &mut RankCounts) {
    match (packed.bits, packed.fields.as_chunks()) {
        (Packing::Six, (groups, [])) => count_with(groups, counts, |fields| unpack_six(fields)),
        (Packing::Eight, _) => count_ranks(packed.fields, counts),
        _ => portable::count_packed(packed, counts),
    }
}

#[target_feature(enable = "avx2")]
pub(super) fn weigh_packed(packed: Packed, counts: &mut RankCounts) {
    // For each `(place, table)`, a bucket of rank `first + i` counts as `table[i]` buckets of rank
    // `first + place`. The first rank may be 0, whose count must be true, so it has its own table.
    const TABLES: [(usize, [u8; 16]); 3] = [
        (0, [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
        (7, [0, 64, 32, 16, 8, 4, 2, 1, 0, 0, 0, 0, 0, 0, 0, 0]),
        (15, [0, 0, 0, 0, 0, 0, 0, 0, 128, 64, 32, 16, 8, 4, 2, 1]),
    ];
    let (Packing::Six, (groups, [])) = (packed.bits, packed.fields.as_chunks()) else {
        return super::count_packed(packed, counts);
    };
    // The count of a precision's highest rank must be true too, so the 16 ranks end below it.
    let lowest_cap = usize::from(Precision::MAX.max_rank());
    let first = first_common_rank(groups, |fields| unpack_six(fields)).min(lowest_cap - 16);
    let zero = _mm256_setzero_si256();
    let mut totals = [zero; 3];
    for group in groups {
        let indices = table_indices(unpack_six(group), first, counts);
        for (total, (_, table)) in totals.iter_mut().zip(&TABLES) {
            let weights = _mm256_shuffle_epi8(load_halves(table, table), indices);
            *total = _mm256_add_epi64(*total, _mm256_sad_epu8(weights, zero));
        }
    }
    for (total, (place, _)) in totals.into_iter().zip(TABLES) {
        counts[first + place] += sum_of_words(total) as u32;
    }
}

/// Counts in 4-bit counters, two to a byte.
#[inline]
#[target_feature(enable = "avx2")]
fn count_with<const LEN: usize>(
    groups: &[[u8; LEN]],
    counts: &mut RankCounts,
    unpack: impl Fn(&[u8; LEN]) -> __m256i,
) {
    const COUNTER_MAX: usize = 15;
    let first = first_common_rank(groups, &unpack).min(counts.len() - 16);
    let tables: [__m256i; 8] = std::array::from_fn(|pair| {
        let table = (0x1001_u128 << (16 * pair)).to_le_bytes();
        load_halves(&table, &table)
    });
    let zero = _mm256_setzero_si256();
    let mut totals = [zero; 8];

    for run in groups.chunks(COUNTER_MAX) {
        let mut counters = [zero; 8];
        for group in run {
            let indices = table_indices(unpack(group), first, counts);
            for (counter, &table) in counters.iter_mut().zip(&tables) {
                *counter = _mm256_add_epi8(*counter, _mm256_shuffle_epi8(table, indices));
            }
        }
        for (total, counter) in totals.iter_mut().zip(counters) {
            let even = _mm256_and_si256(counter, _mm256_set1_epi8(0x0f));
            let odd_times_16 = _mm256_sad_epu8(_mm256_xor_si256(counter, even), zero);
            let both =
                _mm256_or_si256(_mm256_sad_epu8(even, zero), _mm256_slli_epi64::<28>(odd_times_16));
            *total = _mm256_add_epi64(*total, both);
        }
    }
    for (pair, total) in counts[first..].chunks_exact_mut(2).zip(totals) {
        let both = sum_of_words(total);
        pair[0] += both as u32;
        pair[1] += (both >> 32) as u32;
    }
}

/// One below the lowest rank of the first 128 buckets. Low ranks thin out so fast that hardly any
/// bucket is lower still.
#[inline]
#[target_feature(enable = "avx2")]
fn first_common_rank<const LEN: usize>(
    groups: &[[u8; LEN]],
    unpack: impl Fn(&[u8; LEN]) -> __m256i,
) -> usize {
    let sample = groups.iter().take(4).map(unpack);
    let low = sample.fold(_mm256_set1_epi8(-1), |low, ranks| _mm256_min_epu8(low, ranks));
    lowest(&to_array(low)).saturating_sub(1).into()
}

/// Puts the 16 ranks from `first` at 0x70 to 0x7f. The rest are counted here, and get the top bit,
/// for which a look-up gives 0.
#[inline]
#[target_feature(enable = "avx2")]
fn table_indices(ranks: __m256i, first: usize, counts: &mut RankCounts) -> __m256i {
    let above_first = _mm256_sub_epi8(ranks, _mm256_set1_epi8(first as i8));
    let indices = _mm256_adds_epu8(above_first, _mm256_set1_epi8(0x70));
    let mut outliers = _mm256_movemask_epi8(indices) as u32;
    while outliers != 0 {
        counts[usize::from(to_array(ranks)[outliers.trailing_zeros() as usize])] += 1;
        outliers &= outliers - 1;
    }
    indices
}

#[inline]
fn sum_of_words(vector: __m256i) -> u64 {
    to_array(vector).as_chunks().0.iter().copied().map(u64::from_le_bytes).sum()
}

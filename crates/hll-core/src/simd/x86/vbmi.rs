//! Merging and counting 64 buckets at a time, with the byte operations of later AVX-512 processors.

use std::arch::x86_64::*;

use super::avx2;
use crate::Packing;
use crate::simd::{Coded, Packed, RankCounts, coded, portable};

const LANES: usize = 64;

#[inline]
pub(super) fn is_supported() -> bool {
    super::may_use_avx512() && is_x86_feature_detected!("avx512vbmi")
        && is_x86_feature_detected!("avx512bitalg")
        && is_x86_feature_detected!("avx512vbmi2")
        && is_x86_feature_detected!("avx512vpopcntdq")
        && is_x86_feature_detected!("gfni")
}

#[target_feature(enable = "avx512vbmi")]
pub(super) fn merge_packed(buckets: &mut [u8], packed: Packed) {
    match packed.bits {
        _ if !buckets.len().is_multiple_of(LANES) => avx2::merge_packed(buckets, packed),
        Packing::Four => merge_with::<32>(buckets, packed),
        Packing::Five => merge_with::<40>(buckets, packed),
        Packing::Six | Packing::Compact => merge_with::<48>(buckets, packed),
        Packing::Eight => avx2::merge_packed(buckets, packed),
    }
}

/// The bytes of each eight fields become one word, high first, from which each lane takes its field.
#[inline]
#[target_feature(enable = "avx512vbmi")]
fn merge_with<const LEN: usize>(buckets: &mut [u8], packed: Packed) {
    let width = LEN / 8;
    let order =
        std::array::from_fn(|lane| (lane / 8 * width + (width - 1).saturating_sub(lane % 8)) as u8);
    let shifts = std::array::from_fn(|lane| ((7 - lane % 8) * width) as u8);
    let (order, shifts) = (load::<LANES>(&order), load::<LANES>(&shifts));
    let (bases, max_fields) =
        (_mm512_set1_epi8(packed.base as i8), _mm512_set1_epi8(packed.bits.max_field() as i8));

    let groups = packed.fields.as_chunks::<LEN>().0;
    for (vector, group) in buckets.as_chunks_mut::<LANES>().0.iter_mut().zip(groups) {
        let words = _mm512_permutexvar_epi8(order, load(group));
        let fields = _mm512_and_si512(_mm512_multishift_epi64_epi8(shifts, words), max_fields);
        let merged = _mm512_max_epu8(load(vector), _mm512_add_epi8(fields, bases));
        *vector = to_array(merged);
    }
}

#[target_feature(enable = "avx512vpopcntdq")]
pub(super) fn count_unary(unary: &[u8], limit: usize) -> Option<usize> {
    coded::count_unary(unary, limit)
}

#[target_feature(enable = "avx512vbmi,avx512vbmi2")]
pub(super) fn merge_coded(buckets: &mut [u8], coded: Coded) {
    if buckets.len() < LANES {
        return portable::merge_coded(buckets, coded);
    }
    let (table, one) = (load(&super::rank_table(coded)), _mm512_set1_epi8(1));
    let lanes = load::<LANES>(&std::array::from_fn(|lane| lane as u8));
    let list_ones = |word, first: u8, positions: &mut [u8; LANES]| {
        let all = _mm512_add_epi8(lanes, _mm512_set1_epi8(first as i8));
        // Filling the other lanes from `all`, not with zeros, avoids a false dependency on AMD.
        *positions = to_array(_mm512_mask_compress_epi8(all, word, all));
    };
    coded::merge_with(buckets, coded, list_ones, |block, [before, after], lows| {
        let ones = before.as_chunks::<LANES>().0.iter().zip(after.as_chunks::<LANES>().0);
        let mut lows = lows.as_chunks().0.iter();
        for (vector, (before, after)) in block.as_chunks_mut::<LANES>().0.iter_mut().zip(ones) {
            let mut places = _mm512_sub_epi8(_mm512_sub_epi8(load(after), load(before)), one);
            if let Some(&lows) = lows.next() {
                let doubled = _mm512_add_epi8(places, places);
                places = _mm512_mask_add_epi8(doubled, u64::from_le_bytes(lows), doubled, one);
            }
            *vector = to_array(_mm512_max_epu8(load(vector), _mm512_permutexvar_epi8(places, table)));
        }
    });
}

/// Counting takes several passes here, so the buckets are unpacked first.
#[target_feature(enable = "avx512vbmi")]
pub(super) fn count_packed(packed: Packed, counts: &mut RankCounts) {
    portable::count_packed(packed, counts);
}

/// A pass counts eight ranks. Each bucket becomes a byte with one bit set, or none, and each eight of
/// those are transposed, so that a byte's population is the count of one rank.
#[target_feature(enable = "avx512vbmi,avx512bitalg,gfni")]
pub(super) fn count_ranks(buckets: &[u8], counts: &mut RankCounts) {
    const ONE_BIT_EACH: i64 = 0x8040_2010_0804_0201_u64 as i64;
    let (vectors, rest) = buckets.as_chunks::<LANES>();
    let (one_bit_each, zero) = (_mm512_set1_epi64(ONE_BIT_EACH), _mm512_setzero_si512());
    let by_rank = load::<LANES>(&std::array::from_fn(|lane| (lane % 8 * 8 + lane / 8) as u8));

    let mut uncounted = size_of_val(vectors) as u64;
    for (pass, counts) in counts.chunks_exact_mut(8).enumerate() {
        if uncounted == 0 {
            break;
        }
        let table = _mm512_maskz_mov_epi64(1 << pass, one_bit_each);
        let mut totals = zero;
        // A counter is a byte, and gains up to 8 a step.
        for run in vectors.chunks(usize::from(u8::MAX / 8)) {
            let counters = run.iter().fold(zero, |counters, vector| {
                let bits = _mm512_permutexvar_epi8(load(vector), table);
                let transposed = _mm512_gf2p8affine_epi64_epi8::<0>(one_bit_each, bits);
                _mm512_add_epi8(counters, _mm512_popcnt_epi8(transposed))
            });
            totals = _mm512_add_epi64(
                totals,
                _mm512_sad_epu8(_mm512_permutexvar_epi8(by_rank, counters), zero),
            );
        }
        for (count, &total) in counts.iter_mut().zip(to_array(totals).as_chunks().0) {
            *count += u64::from_le_bytes(total) as u32;
            uncounted -= u64::from_le_bytes(total);
        }
    }
    portable::count_ranks(rest, counts);
}

#[inline]
fn to_array(vector: __m512i) -> [u8; LANES] {
    // SAFETY: the sizes are equal, and any bits are valid bytes.
    unsafe { std::mem::transmute(vector) }
}

/// The bytes, and then zeros.
#[inline]
#[target_feature(enable = "avx512bw")]
fn load<const LEN: usize>(bytes: &[u8; LEN]) -> __m512i {
    // SAFETY: the mask selects `LEN` bytes, and no other is touched.
    unsafe { _mm512_maskz_loadu_epi8(const { u64::MAX >> (LANES - LEN) }, bytes.as_ptr().cast()) }
}

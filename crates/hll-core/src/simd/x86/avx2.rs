//! Merging and packing, 32 buckets at a time. Memory is touched only through the
//! helpers at the end, which take arrays, so every access is in bounds by type.

use std::arch::x86_64::*;

use crate::Packing;
use crate::simd::{Packed, portable};

pub(super) const LANES: usize = 32;

#[inline]
pub(super) fn is_supported() -> bool {
    is_x86_feature_detected!("avx2")
}

#[target_feature(enable = "avx2")]
pub(super) fn field_ceiling(packed: Packed) -> u8 {
    match packed.bits {
        Packing::Four => or_of_fields::<4>(packed.fields),
        Packing::Five => or_of_fields::<5>(packed.fields),
        Packing::Six | Packing::Compact => or_of_fields::<6>(packed.fields),
        Packing::Eight => or_of_fields::<8>(packed.fields),
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn or_of_fields<const BITS: usize>(fields: &[u8]) -> u8 {
    let runs = fields.as_chunks::<LANES>().0.as_chunks::<BITS>().0;
    let mut vectors = [_mm256_setzero_si256(); BITS];
    for run in runs {
        for (vector, bytes) in vectors.iter_mut().zip(run) {
            *vector = _mm256_or_si256(*vector, load(bytes));
        }
    }
    let (mut bytes, mut words) = ([[0; LANES]; BITS], [0; BITS]);
    bytes.iter_mut().zip(vectors).for_each(|(bytes, vector)| *bytes = to_array(vector));
    for (index, &word) in bytes.as_flattened().as_chunks().0.iter().enumerate() {
        words[index % BITS] |= u64::from_ne_bytes(word);
    }
    portable::or_of_fields(words.map(u64::from_be), &fields[size_of_val(runs)..])
}

#[target_feature(enable = "avx2")]
pub(super) fn lowest(buckets: &[u8]) -> u8 {
    portable::lowest(buckets)
}

#[target_feature(enable = "avx2")]
pub(super) fn merge_packed(buckets: &mut [u8], packed: Packed) {
    let base = _mm256_set1_epi8(packed.base as i8);
    match packed.bits {
        Packing::Four => {
            merge_with::<16>(buckets, packed, |fields| _mm256_add_epi8(unpack_four(fields), base))
        }
        Packing::Five => {
            merge_with::<20>(buckets, packed, |fields| _mm256_add_epi8(unpack_five(fields), base))
        }
        Packing::Six | Packing::Compact => merge_with::<24>(buckets, packed, |fields| unpack_six(fields)),
        Packing::Eight => merge_with::<32>(buckets, packed, load),
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn merge_with<const LEN: usize>(
    buckets: &mut [u8],
    packed: Packed,
    unpack: impl Fn(&[u8; LEN]) -> __m256i,
) {
    let (vectors, rest) = buckets.as_chunks_mut::<LANES>();
    let (groups, fields) = packed.fields.as_chunks::<LEN>();
    for (vector, group) in vectors.iter_mut().zip(groups) {
        *vector = to_array(_mm256_max_epu8(load(vector), unpack(group)));
    }
    if !rest.is_empty() {
        portable::merge_packed(rest, Packed { fields, ..packed });
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn unpack_four(fields: &[u8; 16]) -> __m256i {
    let pairs = _mm256_cvtepu8_epi16(load_half(fields));
    let spread = _mm256_or_si256(_mm256_srli_epi16::<4>(pairs), _mm256_slli_epi16::<8>(pairs));
    _mm256_and_si256(spread, _mm256_set1_epi8(0x0f))
}

#[inline]
#[target_feature(enable = "avx2")]
fn unpack_five(fields: &[u8; 20]) -> __m256i {
    // Each 16-bit word takes the two bytes that hold a pair of fields, and shifts the pair to its top.
    let order = load_halves(
        &[1, 0, 2, 1, 3, 2, 4, 3, 6, 5, 7, 6, 8, 7, 9, 8],
        &[7, 6, 8, 7, 9, 8, 10, 9, 12, 11, 13, 12, 14, 13, 15, 14],
    );
    let words = _mm256_shuffle_epi8(load_ends(fields), order);
    let pairs = _mm256_mullo_epi16(words, _mm256_set1_epi64x(0x0040_0010_0004_0001));
    let second = _mm256_and_si256(_mm256_slli_epi16::<2>(pairs), _mm256_set1_epi16(0x1f00));
    _mm256_or_si256(_mm256_srli_epi16::<11>(pairs), second)
}

#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn unpack_six(fields: &[u8; 24]) -> __m256i {
    // Three bytes become the words aaaaaabb_bbbbcccc and bbbbcccc_ccdddddd. Multiplying shifts each
    // word by its own amount: a and c down to the low bytes, b and d up to the high ones.
    let order = load_halves(
        &[1, 0, 2, 1, 4, 3, 5, 4, 7, 6, 8, 7, 10, 9, 11, 10],
        &[5, 4, 6, 5, 8, 7, 9, 8, 11, 10, 12, 11, 14, 13, 15, 14],
    );
    let words = _mm256_shuffle_epi8(load_ends(fields), order);
    let mut a_and_c = _mm256_and_si256(words, _mm256_set1_epi32(0x0fc0_fc00));
    let mut b_and_d = _mm256_and_si256(words, _mm256_set1_epi32(0x003f_03f0));
    // LLVM turns the intrinsics for these two multiplications into several slower instructions each.
    // SAFETY: both are AVX2 instructions, and they touch only these registers.
    unsafe {
        std::arch::asm!(
            "vpmulhuw {a_and_c}, {a_and_c}, {down}",
            "vpmullw {b_and_d}, {b_and_d}, {up}",
            a_and_c = inout(ymm_reg) a_and_c,
            b_and_d = inout(ymm_reg) b_and_d,
            down = in(ymm_reg) _mm256_set1_epi32(0x0400_0040),
            up = in(ymm_reg) _mm256_set1_epi32(0x0100_0010),
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    _mm256_or_si256(a_and_c, b_and_d)
}

#[target_feature(enable = "avx2")]
pub(super) fn pack(buckets: &[u8], bits: Packing, base: u8, fields: &mut [u8]) {
    match bits {
        Packing::Four => pack_with::<16>(buckets, bits, base, fields),
        Packing::Five => pack_with::<20>(buckets, bits, base, fields),
        Packing::Six | Packing::Compact => pack_with::<24>(buckets, bits, base, fields),
        Packing::Eight => {
            for (field, bucket) in fields.iter_mut().zip(buckets) {
                *field = bucket - base;
            }
        }
    }
}

/// Joins neighbours into 2, 4 and then 8 fields, and gathers each such word's bytes, high first.
#[inline]
#[target_feature(enable = "avx2")]
fn pack_with<const LEN: usize>(buckets: &[u8], bits: Packing, base: u8, fields: &mut [u8]) {
    let width = LEN / 4;
    let half_order =
        std::array::from_fn(|index| (index / width * 8 + width - 1 - index % width) as u8);
    let order = load_halves(&half_order, &half_order);
    let (bases, max_fields) =
        (_mm256_set1_epi8(base as i8), _mm256_set1_epi8(bits.max_field() as i8));

    let (vectors, rest) = buckets.as_chunks::<LANES>();
    let (groups, rest_fields) = fields.as_chunks_mut::<LEN>();
    for (vector, group) in vectors.iter().zip(groups) {
        let offsets = _mm256_min_epu8(_mm256_sub_epi8(load(vector), bases), max_fields);
        let twos = _mm256_maddubs_epi16(offsets, _mm256_set1_epi16(0x0100 | 1 << width));
        let fours = _mm256_madd_epi16(twos, _mm256_set1_epi32(0x1_0000 | 1 << (2 * width)));
        let first_fours = _mm256_mul_epu32(fours, _mm256_set1_epi64x(1 << (4 * width)));
        let eights = _mm256_or_si256(first_fours, _mm256_srli_epi64::<32>(fours));
        let bytes = to_array(_mm256_shuffle_epi8(eights, order));
        group[..LEN / 2].copy_from_slice(&bytes[..LEN / 2]);
        group[LEN / 2..].copy_from_slice(&bytes[16..16 + LEN / 2]);
    }
    portable::pack(rest, bits, base, rest_fields);
}

#[inline]
pub(super) fn load(bytes: &[u8; LANES]) -> __m256i {
    // SAFETY: the sizes are equal, and any bytes are a valid vector.
    unsafe { std::mem::transmute(*bytes) }
}

#[inline]
fn load_half(bytes: &[u8; 16]) -> __m128i {
    // SAFETY: the sizes are equal, and any bytes are a valid vector.
    unsafe { std::mem::transmute(*bytes) }
}

#[inline]
pub(super) fn to_array(vector: __m256i) -> [u8; LANES] {
    // SAFETY: the sizes are equal, and any bits are valid bytes.
    unsafe { std::mem::transmute(vector) }
}

#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn load_halves(low: &[u8; 16], high: &[u8; 16]) -> __m256i {
    _mm256_set_m128i(load_half(high), load_half(low))
}

/// The first and the last 16 bytes, which overlap.
#[inline]
#[target_feature(enable = "avx2")]
fn load_ends<const LEN: usize>(bytes: &[u8; LEN]) -> __m256i {
    let ends = bytes.first_chunk().zip(bytes.last_chunk());
    let (first, last) = ends.expect("a group of fields has at least 16 bytes");
    load_halves(first, last)
}

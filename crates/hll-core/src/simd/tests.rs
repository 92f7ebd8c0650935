//! The chosen path and the portable one, each against the plainest way to get the answer.

use super::*;
use crate::hash;

/// Ranks from `low` to `high`, in lengths on both sides of the vector code's strides.
fn samples(low: u8, high: u8) -> impl Iterator<Item = Vec<u8>> {
    [8, 16, 32, 40, 64, 128, 256, 480, 488, 512, 4096, 65_536].into_iter().map(move |len: i64| {
        let rank =
            |index: i64| low + (hash::integer(index * len) % u64::from(high - low + 1)) as u8;
        (0..len).map(rank).collect()
    })
}

fn pack_bit_by_bit(buckets: &[u8], bits: Bits, base: u8) -> Vec<u8> {
    let stream: Vec<u8> = buckets
        .iter()
        .map(|bucket| (bucket - base).min(bits.max_field()))
        .flat_map(|field| (0..bits.get()).rev().map(move |bit| field >> bit & 1))
        .collect();
    stream.chunks(8).map(|byte| byte.iter().fold(0, |sum, bit| sum << 1 | bit)).collect()
}

#[test]
fn packing_and_merging_agree_with_a_bit_stream() {
    for bits in Bits::ALL {
        let base = if bits.clips() { 3 } else { 0 };
        for (buckets, before) in samples(base, 61).zip(samples(0, 30)) {
            let fields = pack_bit_by_bit(&buckets, bits, base);
            for pack in [pack, portable::pack] {
                let mut written = vec![0xaa; fields.len()];
                pack(&buckets, bits, base, &mut written);
                assert_eq!(written, fields, "{bits:?}");
            }

            let clipped = buckets.iter().map(|&rank| rank.min(base + bits.max_field()));
            let expected: Vec<u8> = clipped.zip(&before).map(|(new, &old)| new.max(old)).collect();
            for merge in [merge_packed, merge_without_vbmi, portable::merge_packed] {
                let mut merged = before.clone();
                merge(&mut merged, Packed { bits, base, fields: &fields });
                assert_eq!(merged, expected, "{bits:?}");
            }
        }
    }
}

#[test]
fn the_ceiling_sees_a_lone_field_wherever_it_is() {
    for bits in Bits::ALL {
        for (len, position) in
            [16, 32, 512].into_iter().flat_map(|len| (0..len).map(move |at| (len, at)))
        {
            let mut buckets = vec![0; len];
            buckets[position] = position as u8 & bits.max_field();
            let packed = Packed { bits, base: 0, fields: &pack_bit_by_bit(&buckets, bits, 0) };
            assert_eq!(field_ceiling(packed), buckets[position]);
            assert_eq!(portable::field_ceiling(packed), buckets[position]);
        }
    }
}

#[test]
fn ranks_are_counted_however_they_are_spread() {
    for (low, high) in [(0, 0), (0, 61), (5, 21), (7, 7), (50, 61), (61, 61)] {
        for buckets in samples(low, high) {
            let expected: RankCounts = std::array::from_fn(|rank| {
                1 + buckets.iter().filter(|&&held| usize::from(held) == rank).count() as u32
            });
            for count in [count_ranks, count_without_vbmi, portable::count_ranks] {
                let mut counts = [1; 64];
                count(&buckets, &mut counts);
                assert_eq!(counts, expected);
            }
        }
    }
}

#[test]
fn filtered_insertion_misses_nothing() {
    let narrow: Vec<i32> = (-20_000..20_003).collect();
    let wide: Vec<i64> = narrow.iter().map(|&value| hash::reseed(value as u64, 1) as i64).collect();
    assert_all_paths_insert(&narrow);
    assert_all_paths_insert(&wide);
}

fn assert_all_paths_insert<T: Integer>(values: &[T]) {
    for precision in Precision::all() {
        for floor in [0, 1, 2, 4, 7, precision.max_rank()] {
            let mut expected = vec![floor; precision.buckets()];
            for &value in values {
                portable::raise(&mut expected, precision, hash::integer(value.into()));
            }
            for insert in [insert_integers, insert_without_avx512, portable::insert_integers] {
                let mut buckets = vec![floor; precision.buckets()];
                insert(&mut buckets, precision, floor, values);
                assert_eq!(buckets, expected);
            }
        }
    }
}

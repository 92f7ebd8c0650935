//! Each module of vector code and the portable code, against the plainest way to get the answer.

use std::cell::Cell;
use std::io::Write;

use super::*;
use crate::integer::Integer;
use crate::{Precision, hash};

thread_local! {
    static UNDER_TEST: Cell<Option<&'static str>> = const { Cell::new(None) };
}

#[allow(dead_code, reason = "only an architecture with vector code asks")]
pub(super) fn is_under_test(module: &str) -> bool {
    UNDER_TEST.get().is_none_or(|under_test| under_test == module)
}

/// Runs `test` on the portable code, and on each module that this processor can run.
fn on_every_path(test: impl Fn(&str)) {
    let modules = chosen::modules().into_iter().filter(|&(_, is_supported)| is_supported);
    for path in modules.map(|(name, _)| name).chain(["portable"]) {
        UNDER_TEST.set(Some(path));
        test(path);
    }
}

#[test]
fn each_module_runs_alone_and_those_that_cannot_run_are_named() {
    let modules = chosen::modules();
    for (name, _) in modules.iter().filter(|&&(_, is_supported)| !is_supported) {
        // Unlike eprintln, this is shown even if the test passes.
        writeln!(std::io::stderr(), "NOT TESTED: this processor can't run simd::{name}").unwrap();
    }
    on_every_path(|path| {
        assert!(modules.iter().all(|&(name, _)| is_under_test(name) == (name == path)));
    });
}

/// Ranks from `low` to `high`, in lengths on both sides of the vector code's strides.
fn samples(low: u8, high: u8) -> impl Iterator<Item = Vec<u8>> {
    [8, 16, 32, 40, 64, 128, 256, 480, 488, 512, 4096, 65_536].into_iter().map(move |len: i64| {
        let rank =
            |index: i64| low + (hash::integer(index * len) % u64::from(high - low + 1)) as u8;
        (0..len).map(rank).collect()
    })
}

fn pack_bit_by_bit(buckets: &[u8], bits: Packing, base: u8) -> Vec<u8> {
    let stream: Vec<u8> = buckets
        .iter()
        .map(|bucket| (bucket - base).min(bits.max_field()))
        .flat_map(|field| (0..bits.width()).rev().map(move |bit| field >> bit & 1))
        .collect();
    stream.chunks(8).map(|byte| byte.iter().fold(0, |sum, bit| sum << 1 | bit)).collect()
}

#[test]
fn packing_and_merging_agree_with_a_bit_stream() {
    for bits in Packing::CRITEOS {
        let base = if bits.clips() { 3 } else { 0 };
        for (buckets, before) in samples(base, 61).zip(samples(0, 30)) {
            let fields = pack_bit_by_bit(&buckets, bits, base);
            on_every_path(|path| {
                let mut written = vec![0xaa; fields.len()];
                pack(&buckets, bits, base, &mut written);
                assert_eq!(written, fields, "{path} {bits:?}");
            });

            let clipped = buckets.iter().map(|&rank| rank.min(base + bits.max_field()));
            let expected: Vec<u8> = clipped.zip(&before).map(|(new, &old)| new.max(old)).collect();
            on_every_path(|path| {
                let mut merged = before.clone();
                merge_packed(&mut merged, Packed { bits, base, fields: &fields });
                assert_eq!(merged, expected, "{path} {bits:?}");
            });
        }
    }
}

#[test]
fn the_ceiling_sees_a_lone_field_wherever_it_is() {
    for bits in Packing::CRITEOS {
        for (len, position) in
            [16, 32, 512].into_iter().flat_map(|len| (0..len).map(move |at| (len, at)))
        {
            let mut buckets = vec![0; len];
            buckets[position] = position as u8 & bits.max_field();
            let packed = Packed { bits, base: 0, fields: &pack_bit_by_bit(&buckets, bits, 0) };
            on_every_path(|path| assert_eq!(field_ceiling(packed), buckets[position], "{path}"));
        }
    }
}

#[test]
fn ranks_are_counted_however_they_are_spread() {
    for (low, high) in [(0, 0), (0, 61), (5, 21), (7, 7), (34, 48), (50, 61), (61, 61)] {
        for mut buckets in samples(low, high) {
            // The first buckets don't show how low the ranks go.
            *buckets.last_mut().unwrap() = low / 2;
            let expected: RankCounts = std::array::from_fn(|rank| {
                1 + buckets.iter().filter(|&&held| usize::from(held) == rank).count() as u32
            });
            on_every_path(|path| {
                let mut counts = [1; 64];
                count_ranks(&buckets, &mut counts);
                assert_eq!(counts, expected, "{path}");
                for bits in Packing::CRITEOS.into_iter().filter(|bits| high <= bits.max_field()) {
                    let (mut fields, mut counts) =
                        (vec![0; bits.packed_len(buckets.len())], [1; 64]);
                    pack(&buckets, bits, 0, &mut fields);
                    count_packed(Packed { bits, base: 0, fields: &fields }, &mut counts);
                    assert_eq!(counts, expected, "{path} {bits:?}");

                    let mut weights = [1; 64];
                    weigh_packed(Packed { bits, base: 0, fields: &fields }, &mut weights);
                    assert_eq!(
                        what_weighing_keeps(weights),
                        what_weighing_keeps(expected),
                        "{path} {bits:?}"
                    );
                }
            });
        }
    }
}

fn what_weighing_keeps(counts: RankCounts) -> (u32, u128, Vec<u32>) {
    let sum = counts.iter().fold(0, |sum, &count| 2 * sum + u128::from(count));
    (counts[0], sum, counts[Precision::MAX.max_rank().into()..].to_vec())
}

/// Bits as bytes, each filled from its lowest bit up.
fn plane(bits: impl Iterator<Item = bool>) -> Vec<u8> {
    let bits: Vec<bool> = bits.collect();
    bits.chunks(8).map(|byte| byte.iter().rfold(0, |sum, &bit| sum << 1 | u8::from(bit))).collect()
}

fn unary_plane(numbers: impl Iterator<Item = u8>) -> Vec<u8> {
    plane(numbers.flat_map(|number| (0..=number).map(move |bit| bit == number)))
}

#[test]
fn coded_buckets_are_merged_for_every_length_of_list() {
    for (low_bits, len) in
        [(0, 1), (0, 3), (0, 17), (0, 32), (1, 2), (1, 18), (1, 32), (1, 34), (1, 64)]
    {
        let ranks: Vec<u8> = (0..len).map(|place| 61 - place % 62).collect();
        let sizes = samples(0, len - 1).zip(samples(0, 61));
        for (places, before) in sizes.filter(|(places, _)| places.len().is_power_of_two()) {
            let lows = plane(places.iter().filter(|_| low_bits == 1).map(|place| place & 1 == 1));
            let unary = unary_plane(places.iter().map(|place| place >> low_bits));
            let new = places.iter().map(|&place| ranks[usize::from(place)]);
            let expected: Vec<u8> = new.zip(&before).map(|(new, &old)| new.max(old)).collect();
            on_every_path(|path| {
                let mut merged = before.clone();
                merge_coded(&mut merged, Coded { ranks: &ranks, lows: &lows, unary: &unary });
                assert_eq!(merged, expected, "{path} {low_bits} {len}");
            });
        }
    }
}

#[test]
fn groups_of_eight_are_coded_unless_they_are_too_wide() {
    for (low_bits, len) in [(0, 3), (0, 13), (0, 32), (1, 5), (1, 26), (1, 64)] {
        let places: [u8; 64] = std::array::from_fn(|rank| (rank as u8 * 3 + 1) % len);
        for buckets in samples(0, 63).filter(|buckets| buckets.len().is_power_of_two()) {
            let of = |group: &[u8]| -> Vec<u8> {
                group.iter().map(|&rank| places[usize::from(rank)]).collect()
            };
            let lows =
                plane(of(&buckets).iter().filter(|_| low_bits == 1).map(|place| place & 1 == 1));
            let word = |group| {
                let bytes = unary_plane(of(group).iter().map(|place| place >> low_bits));
                if bytes.len() > 7 {
                    0
                } else {
                    bytes.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte))
                }
            };
            let codes: Vec<u64> = buckets.chunks(8).map(word).collect();
            on_every_path(|path| {
                let mut written = (vec![0xaa; lows.len()], vec![1; codes.len()]);
                code_groups(&buckets, &places, &mut written.0, &mut written.1);
                assert_eq!((&written.0, &written.1), (&lows, &codes), "{path} {low_bits} {len}");
            });
        }
    }
}

#[test]
fn a_unary_number_past_the_limit_is_found_wherever_it_lies() {
    for limit in 1..=32_u8 {
        for (before, after) in (0..140).chain([1000, 1023]).flat_map(|at| [(at, 0), (at, 700)]) {
            for number in [limit - 1, limit, limit + 1, 200] {
                let zeros = |count| std::iter::repeat_n(0, count);
                let unary = unary_plane(zeros(before).chain([number]).chain(zeros(after)));
                let expected = (number < limit).then_some(before + 1 + after);
                on_every_path(|path| {
                    assert_eq!(count_unary(&unary, limit.into()), expected, "{path}")
                });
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
            on_every_path(|path| {
                let mut buckets = vec![floor; precision.buckets()];
                insert_integers(&mut buckets, precision, floor, values);
                assert_eq!(buckets, expected, "{path}");
            });
        }
    }
}

#[test]
fn integers_are_hashed_in_batches() {
    let values: Vec<i64> = [i64::MIN, i64::MAX, -1].into_iter().chain(0..40).collect();
    for len in 0..values.len() {
        let expected: Vec<u64> = values[..len].iter().copied().map(hash::integer).collect();
        on_every_path(|path| {
            let mut hashes = vec![0; len];
            hash_integers(&values[..len], &mut hashes);
            assert_eq!(hashes, expected, "{path}");
        });
    }
}

#[test]
fn a_copy_of_any_length_and_alignment_changes_only_its_target() {
    let source: Vec<u8> = (1..=255).collect();
    for (start, len) in (0..64).flat_map(|start| (0..=192).map(move |len| (start, len))) {
        let source = &source[start / 2..][..len];
        let mut expected = [0; 320];
        expected[start..][..len].copy_from_slice(source);
        on_every_path(|path| {
            let mut target = [0; 320];
            copy_past_caches(source, &mut target[start..][..len]);
            assert_eq!(target, expected, "{path}");
        });
    }
}

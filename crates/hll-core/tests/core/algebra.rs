//! What may be relied on when synopses are merged.

use hll_core::DeferringSketch;
use proptest::prelude::*;

use super::*;

/// Ordinary hashes, and ones with long runs of zeros and shared prefixes, which chance rarely gives.
fn hashes() -> impl Strategy<Value = Vec<u64>> {
    let hash = prop_oneof![
        4 => (0..2000_i64).prop_map(hash::integer),
        1 => (0..8_u64, any::<u64>(), 0..=64_u32).prop_map(|(top, rest, zeros)| top << 61 | rest.unbounded_shr(zeros)),
    ];
    prop_oneof![Just(1), Just(8), Just(40), Just(900)]
        .prop_flat_map(move |most| prop::collection::vec(hash.clone(), 0..most))
}

fn precisions() -> impl Strategy<Value = Precision> {
    prop_oneof![4 => 4..=12_i64, 1 => 13..=18_i64].prop_map(precision)
}

fn lossless_bits() -> impl Strategy<Value = Packing> {
    prop::sample::select(&[Packing::Six, Packing::Eight])
}

fn synopses(bits: impl Strategy<Value = Packing>) -> impl Strategy<Value = Vec<u8>> {
    (hashes(), precisions(), bits)
        .prop_map(|(hashes, precision, bits)| sketch_of(hashes, precision, bits).to_bytes())
}

fn any_synopsis() -> impl Strategy<Value = Vec<u8>> {
    synopses(prop::sample::select(&Packing::CRITEOS))
}

fn merged(first: &[u8], second: &[u8]) -> Vec<u8> {
    union_of(&[first, second]).to_bytes()
}

fn partial_state(sketch: &Sketch) -> Vec<u8> {
    let mut bytes = Vec::new();
    sketch.write_partial(&mut bytes);
    bytes
}

fn through_partial_state(sketch: &Sketch) -> Sketch {
    let mut read = Sketch::empty();
    read.merge_partial(&partial_state(sketch)).unwrap();
    read
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn merging_is_commutative(a in any_synopsis(), b in any_synopsis()) {
        prop_assert_eq!(merged(&a, &b), merged(&b, &a));
    }

    #[test]
    fn merging_is_idempotent(a in any_synopsis()) {
        prop_assert_eq!(merged(&a, &a), a);
    }

    #[test]
    fn merging_is_associative_when_nothing_is_clipped(
        a in synopses(lossless_bits()), b in synopses(lossless_bits()), c in synopses(lossless_bits())
    ) {
        prop_assert_eq!(merged(&merged(&a, &b), &c), merged(&a, &merged(&b, &c)));
    }

    #[test]
    fn partial_states_combine_to_the_serial_bytes(a in any_synopsis(), b in any_synopsis(), c in any_synopsis()) {
        let mut combined = through_partial_state(&union_of(&[&c, &a]));
        combined.merge(&through_partial_state(&union_of(&[&b]))).unwrap();
        prop_assert_eq!(combined.to_bytes(), union_of(&[&a, &b, &c]).to_bytes());
    }

    #[test]
    fn order_and_repeats_do_not_matter(hashes in hashes(), p in precisions(), bits in prop::sample::select(&Packing::CRITEOS)) {
        let mut sorted = hashes.clone();
        sorted.sort_unstable();
        let again = sorted.iter().rev().chain(&sorted).copied();
        prop_assert_eq!(sketch_of(again, p, bits).to_bytes(), sketch_of(hashes, p, bits).to_bytes());
    }

    #[test]
    fn parts_merged_equal_the_whole(first in hashes(), second in hashes(), p in precisions(), bits in lossless_bits()) {
        let [a, b, whole] = [first.clone(), second.clone(), [first, second].concat()]
            .map(|hashes| sketch_of(hashes, p, bits).to_bytes());
        prop_assert_eq!(merged(&a, &b), whole);
    }

    #[test]
    fn lowering_gives_the_buckets_of_a_coarser_build(hashes in hashes(), p in precisions(), q in precisions()) {
        prop_assume!(!hashes.is_empty());
        let mut fine = sketch_of(hashes.clone(), p.max(q), Packing::Six);
        let coarse = sketch_of(hashes, p.min(q), Packing::Six);
        let read = Sketch::from_synopsis(&Synopsis::parse(&fine.to_bytes()).unwrap(), Some(p.min(q))).unwrap();
        prop_assert_eq!(read.buckets(), coarse.buckets());
        if fine.exact_count().is_some() {
            prop_assert_eq!(read.to_bytes(), coarse.to_bytes());
        }
        fine.lower_precision(p.min(q));
        prop_assert_eq!(fine.buckets(), coarse.buckets());
    }

    #[test]
    fn a_stored_synopsis_counts_as_its_sketch_did(hashes in hashes(), p in precisions()) {
        let sketch = sketch_of(hashes, p, Packing::Six);
        prop_assert_eq!(Synopsis::parse(&sketch.to_bytes()).unwrap().count().unwrap(), sketch.count());
    }
}

#[test]
fn the_exact_form_ends_at_a_tenth_of_the_buckets() {
    assert_eq!(range(0..409, 12).exact_count(), Some(409));
    assert_eq!(range(0..410, 12).exact_count(), None);
    assert_eq!(range(0..3, 17).to_bytes().len(), 8 + 6 * (1 << 17) / 8);
}

#[test]
fn a_small_set_takes_little_memory_at_any_precision() {
    assert!(size_of::<Sketch>() <= 64);
    assert_eq!(range(0..13, 16).heap_size(), 0);
    assert!(range(0..3, 18).heap_size() <= 64);
    assert!(range(0..409, 12).heap_size() <= 4096);
}

fn insert_deferring(sketch: &mut DeferringSketch, value: i64) {
    let hash = hll_core::hash::integer(value);
    if !sketch.try_insert_later(hash) {
        sketch.insert(hash);
    }
}

#[test]
fn deferred_insertion_gives_the_same_sketch_whenever_it_is_settled() {
    for precision in [4, 12, 18] {
        let mut sketch = DeferringSketch::new(range(0..0, precision));
        for value in 0..40_000 {
            match value % 5 {
                0 => sketch.insert(hll_core::hash::integer(value)),
                _ => insert_deferring(&mut sketch, value),
            }
            if value < 30 || value % 997 == 0 {
                assert_eq!(sketch.settled().to_bytes(), range(0..value + 1, precision).to_bytes());
            }
        }
    }
}

#[test]
fn deferred_insertion_is_exact_up_to_the_last_place() {
    for len in 0..450 {
        let mut sketch = DeferringSketch::new(range(0..0, 12));
        for value in (0..len).flat_map(|value| [value, value / 2, value]) {
            insert_deferring(&mut sketch, value);
        }
        assert_eq!(sketch.settled().to_bytes(), range(0..len, 12).to_bytes());
    }
}

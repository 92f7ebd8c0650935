//! PCSA and Recordinality against their definitions.

use std::collections::BTreeSet;

use allocator_api2::alloc::Global;
use hll_core::{Pcsa, Recordinality};

use super::*;

fn pcsa_of(values: std::ops::Range<i64>, bitmaps: i64) -> Pcsa {
    let mut pcsa = Pcsa::new_in(bitmaps, Global).unwrap();
    values.for_each(|value| pcsa.insert(hash::integer(value)));
    pcsa
}

#[test]
fn pcsa_follows_the_formula_at_large_counts() {
    let mut bitmaps = [0_u64; 64];
    for (bucket, rank) in (0..500_000).map(|value| precision(6).split(hash::integer(value))) {
        bitmaps[bucket] |= 1 << (rank - 1);
    }
    let mean = f64::from(bitmaps.iter().map(|bitmap| bitmap.trailing_ones()).sum::<u32>()) / 64.0;
    assert!((pcsa_of(0..500_000, 64).estimate() - 64.0 * mean.exp2() / 0.77351).abs() < 0.01);
}

#[test]
fn pcsa_is_unbiased_at_small_counts() {
    assert_eq!(pcsa_of(0..0, 256).estimate(), 0.0);
    for count in [1, 3, 20, 100, 256, 500, 768, 1000, 1500, 3000] {
        let sum: f64 =
            (0..400).map(|trial| pcsa_of(trial << 32..(trial << 32) + count, 256).estimate()).sum();
        assert!((sum / 400.0 / count as f64 - 1.0).abs() < 0.015, "{count}: {}", sum / 400.0);
    }
}

#[test]
fn pcsa_partial_states_combine_to_the_whole() {
    for (split, count) in [(0, 0), (2, 5), (50, 150), (10, 90_000), (40_000, 90_000)] {
        let mut bytes = Vec::new();
        pcsa_of(split..count, 1024).write_partial(&mut bytes);
        let mut combined = pcsa_of(0..split, 1024);
        combined.merge(&Pcsa::read_partial(&bytes, Global).unwrap());
        assert_eq!(combined.estimate(), pcsa_of(0..count, 1024).estimate());
    }
}

#[test]
fn recordinality_counts_every_change_of_the_largest_hashes() {
    for (k, distinct) in [(2, 1), (2, 500), (16, 15), (16, 16), (16, 5000), (1000, 30_000)] {
        let mut sketch = Recordinality::new_in(k, Global).unwrap();
        let (mut largest, mut records) = (BTreeSet::new(), 0);
        for index in 0..3 * distinct {
            let value = hash::integer(index) % distinct as u64;
            let hash = if value == 0 { 0 } else { hash::integer(value as i64) };
            sketch.insert(hash);
            if largest.insert(hash)
                && (largest.len() <= k as usize || largest.pop_first() != Some(hash))
            {
                records += 1;
            }
        }
        let (k, records) = (k as f64, f64::from(records));
        let expected =
            if records < k { records } else { k * (1.0 + 1.0 / k).powf(records - k + 1.0) - 1.0 };
        assert!((sketch.estimate() / expected - 1.0).abs() < 1e-9, "k = {k}, {distinct} values");
    }
}

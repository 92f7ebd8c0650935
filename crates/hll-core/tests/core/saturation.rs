//! When a union of clipped synopses is reported as saturated.

use super::*;

/// The buckets of `count` values, each drawn from its distribution.
fn drawn_buckets(p: i64, count: f64, seed: i64) -> Vec<u8> {
    let draw = |bucket: i64| {
        let uniform = (hash::reseed(bucket as u64, seed as u64) as f64 + 0.5) / 2_f64.powi(64);
        (count / f64::from(1 << p) / -uniform.ln())
            .log2()
            .ceil()
            .clamp(0.0, f64::from(65 - p as u8)) as u8
    };
    (0..1 << p).map(draw).collect()
}

fn stored(p: i64, bits: Packing, buckets: &[u8]) -> Vec<u8> {
    Sketch::from_buckets(precision(p), bits, buckets).unwrap().to_bytes()
}

/// What remains of `count` values in 4-bit parts of this base, and the share of the count that is lost.
fn rollup(p: i64, count: f64, base: u8, seed: i64) -> (Sketch, f64) {
    let buckets = drawn_buckets(p, count, seed);
    let clipped: Vec<u8> = buckets.iter().map(|&rank| rank.min(base + 15)).collect();
    let union = union_of(&[&stored(p, Packing::Four, &clipped)]);
    let whole = union_of(&[&stored(p, Packing::Six, &buckets)]);
    let loss = 1.0 - union.count() as f64 / whole.count() as f64;
    (union, loss)
}

#[test]
fn it_is_reported_from_about_three_standard_errors() {
    for (p, base) in [(8, 0), (10, 0), (12, 0), (12, 4), (14, 0), (16, 1)] {
        let standard_error = 1.04 / f64::from(1 << p).sqrt();
        for step in 0..80 {
            let count = 2_f64.powf(f64::from(p as u8 + base) + 8.0 + f64::from(step) / 8.0);
            let (union, loss) = rollup(p, count, base, step.into());
            let errors = -(1.0 - loss).ln() / standard_error;
            let reported = union.saturation() == Some(hll_core::Saturation::Bits(Packing::Four));
            assert!(
                if reported { errors > 1.5 } else { errors < 4.5 },
                "p = {p}, base {base}, {count}: {errors}, {reported}"
            );
        }
    }
}

#[test]
fn single_synopses_of_any_size_are_not_reported() {
    for (p, trials) in [(4, 4000), (6, 4000), (8, 2000), (12, 300)] {
        for seed in 0..trials {
            let buckets = drawn_buckets(p, 2_f64.powf(p as f64 + (seed % 300) as f64 / 10.0), seed);
            assert_eq!(
                union_of(&[&stored(p, Packing::Four, &buckets)]).saturation(),
                None,
                "p = {p}, seed {seed}"
            );
        }
    }
}

#[test]
fn it_is_reported_in_a_mixed_or_lowered_union() {
    let (mut union, _) = rollup(12, 1e9, 0, 1);
    union.merge(&union_of(&[&stored(12, Packing::Six, &drawn_buckets(12, 1e8, 2))])).unwrap();
    assert_eq!(union.saturation(), Some(hll_core::Saturation::Bits(Packing::Four)));
    let (mut union, _) = rollup(14, 2e9, 0, 1);
    union.lower_precision(precision(10));
    assert_eq!(union.saturation(), Some(hll_core::Saturation::Bits(Packing::Four)));
}

#[test]
fn wide_inputs_are_never_reported() {
    assert_eq!(union_of(&[&stored(12, Packing::Six, &[15; 4096])]).saturation(), None);
}

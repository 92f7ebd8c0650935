//! The estimators' formulas, and the coverage of intervals.

use hll_core::Error;
use hll_core::estimate::{Bounds, Histogram, Method, Summary};

use super::*;

fn summary(p: i64, counts: &[u32]) -> Summary {
    Summary::new(Histogram::from_counts(precision(p), counts).unwrap(), None)
}

#[test]
fn each_method_follows_its_formula() {
    let half_empty = summary(4, &[8, 4, 4]);
    let crowded = summary(4, &[0, 0, 0, 16]);
    for (summary, method, expected) in [
        (&half_empty, Method::Linear, 16.0 * 2_f64.ln()),
        (&half_empty, Method::Classic, 16.0 * 2_f64.ln()),
        (&crowded, Method::Classic, 0.673 * 128.0),
        (&crowded, Method::Hllpp, 0.673 * 128.0),
        (&crowded, Method::Loglog, 0.39701 * 128.0),
        (&crowded, Method::Auto, 128.0 / 4_f64.ln() / (1.0 + (8_f64.ln() - 1.0) / 16.0)),
    ] {
        assert!((summary.estimate(method).unwrap() - expected).abs() < 1e-9, "{method:?}");
    }
    assert_eq!(crowded.estimate(Method::Linear), Err(Error::NoEmptyBucket));
    assert!(Method::ALL.iter().all(|&method| summary(4, &[16]).estimate(method) == Ok(0.0)));
}

#[test]
fn an_exact_count_has_a_single_point_for_bounds() {
    assert_eq!(
        range(0..300, 12).summary().bounds(0.999),
        Ok(Bounds { lower: 300, estimate: 300, upper: 300 })
    );
}

#[test]
fn the_95_percent_interval_covers_the_truth() {
    for (p, trials) in [(4, 8000), (5, 8000), (7, 6000), (10, 3000), (12, 2500), (17, 2500)] {
        let buckets = 1_i64 << p;
        let loads = [0.001, 0.003, 0.01, 0.11, 0.15, 0.25, 0.5, 1.0, 2.0, 3.0, 6.0, 20.0, 200.0];
        let sizes: Vec<i64> = loads
            .iter()
            .map(|load| (load * buckets as f64) as i64)
            .filter(|size| (1..30_000).contains(size))
            .take(if p > 16 { 3 } else { 99 })
            .collect();
        let mut covered = vec![0; sizes.len()];
        for trial in 0..trials {
            let mut sketch = Sketch::new(precision(p), Packing::Six);
            let mut hashes = (0..).map(|value| hash::integer((trial << 32) + value));
            let mut inserted = 0;
            for (&size, covered) in sizes.iter().zip(&mut covered) {
                hashes
                    .by_ref()
                    .take((size - inserted) as usize)
                    .for_each(|hash| sketch.insert(hash));
                inserted = size;
                let bounds = sketch.summary().bounds(0.95).unwrap();
                *covered += i64::from((bounds.lower..=bounds.upper).contains(&size));
            }
        }
        for (size, covered) in sizes.into_iter().zip(covered) {
            let share = covered as f64 / trials as f64;
            assert!(share >= 0.93, "p = {p}, {size} values: {share}");
            assert!(
                share <= 0.99 || p < 10 || size <= buckets / 10,
                "p = {p}, {size} values: {share}"
            );
        }
    }
}

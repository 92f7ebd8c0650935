//! Prints crates/hll-core/src/estimator/hllpp_table.rs. Every run gives the same table.

use hll_core::estimate::hllpp_table_counts;
use hll_core::{Packing, Precision, Sketch, hash};
use rayon::prelude::*;

/// The mean raw estimate at each of the table's counts, to about 0.05%.
fn mean_raw_estimates(precision: Precision) -> Vec<f64> {
    let counts: Vec<usize> = hllpp_table_counts(precision).collect();
    let trials = ((1 << 22) / precision.buckets()).max(64) as i64;
    let mut sums = vec![0.0; counts.len()];
    // Seeds that differ in few bits would only permute the small values, and so repeat one trial.
    for seed in (0..trials).map(hash::integer) {
        let mut sketch = Sketch::new(precision, Packing::DEFAULT);
        let mut inserted = 0;
        for (sum, &count) in sums.iter_mut().zip(&counts) {
            (inserted..count).for_each(|value| sketch.insert(hash::reseed(value as u64, seed)));
            inserted = count;
            *sum += sketch.summary().histogram().raw_estimate();
        }
    }
    sums.into_iter().map(|sum| sum / trials as f64).collect()
}

fn main() {
    let precisions: Vec<Precision> = Precision::all().collect();
    let rows: Vec<Vec<f64>> = precisions.par_iter().copied().map(mean_raw_estimates).collect();
    println!("//! Written by `cargo run --release -p hll-study --bin hllpp-table`.\n");
    println!(
        "/// For each precision from 4, the mean raw estimate at each of `hllpp_table_counts`."
    );
    println!("pub(super) static MEAN_RAW: [&[f32]; {}] = [", rows.len());
    for (precision, means) in precisions.iter().zip(rows) {
        // No more digits than an f32 keeps.
        let decimals = if precision.get() < 10 { 2 } else { 0 };
        let means: Vec<String> = means
            .iter()
            .map(|mean| format!("{mean:#.decimals$}"))
            .map(|mean| if decimals == 0 { mean + "." } else { mean })
            .collect();
        println!("    &[{}],", means.join(", "));
    }
    println!("];");
}

//! Seeded randomness, running trials on all cores, and summing up their errors.

use hll_core::{Packing, Precision, Sketch, hash};
use indicatif::{ProgressBar, ProgressStyle};
use rayon::prelude::*;

/// Each seed's result, in order.
pub fn run<R: Send>(name: &str, seeds: u64, trial: impl Fn(u64) -> R + Sync) -> Vec<R> {
    let style = ProgressStyle::with_template("{msg:32} {wide_bar} {eta:>4}")
        .expect("the template is valid");
    let progress = ProgressBar::new(seeds).with_style(style).with_message(name.to_owned());
    let results = (0..seeds).into_par_iter().map(&trial).inspect(|_| progress.inc(1)).collect();
    progress.finish_and_clear();
    results
}

pub struct Random {
    seed: u64,
    drawn: u64,
}

impl Random {
    pub fn new(seed: u64) -> Self {
        Self { seed: hash::integer(seed as i64), drawn: 0 }
    }

    pub fn bits(&mut self) -> u64 {
        self.drawn += 1;
        hash::reseed(self.drawn, self.seed)
    }

    /// Between 0 and 1, and neither.
    pub fn uniform(&mut self) -> f64 {
        ((self.bits() >> 12) as f64 + 0.5) / (1_u64 << 52) as f64
    }
}

pub fn precision(bits: u8) -> Precision {
    Precision::new(bits.into()).expect("the study's precisions are valid")
}

/// Consecutive integers, from an offset within a range that no other seed uses.
pub fn integers(seed: u64, offset: usize, len: usize) -> Vec<i64> {
    (offset..offset + len).map(|index| (seed << 40) as i64 + index as i64).collect()
}

pub fn sketch_of(values: &[i64], precision: Precision) -> Sketch {
    let mut sketch = Sketch::new(precision, Packing::DEFAULT);
    sketch.insert_integers(values);
    sketch
}

/// Relative errors.
#[derive(Clone, Copy)]
pub struct Errors {
    pub bias: f64,
    pub mean_absolute: f64,
    pub root_mean_square: f64,
}

impl Errors {
    pub fn of(estimates: impl Iterator<Item = f64>, truth: f64) -> Self {
        let errors: Vec<f64> = estimates.map(|estimate| estimate / truth - 1.0).collect();
        let mean = |measure: fn(f64) -> f64| {
            errors.iter().copied().map(measure).sum::<f64>() / errors.len() as f64
        };
        Self {
            bias: mean(|error| error),
            mean_absolute: mean(f64::abs),
            root_mean_square: mean(|error| error * error).sqrt(),
        }
    }
}

//! The inputs of the comparison of sketches.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use hll_core::hash;

use crate::trials::Random;

pub struct Stream {
    pub name: String,
    pub is_generated: bool,
    /// Each distinct value's hash, in order of first appearance. A repeat changes none of the sketches.
    pub hashes: Vec<u64>,
}

impl Stream {
    pub fn of_words(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path)
            .with_context(|| format!("could not read {} as UTF-8", path.display()))?;
        ensure!(!text.contains('\0'), "{} holds zero bytes; save it as UTF-8", path.display());
        let words = text
            .trim_start_matches('\u{feff}')
            .split(['\n', '\r'])
            .map(str::trim)
            .filter(|word| !word.is_empty());
        let hashes = distinct(words.map(|word| hash::bytes(word.as_bytes())));
        ensure!(!hashes.is_empty(), "{} has no words", path.display());
        Ok(Self {
            name: path.file_stem().unwrap_or_default().display().to_string(),
            is_generated: false,
            hashes,
        })
    }

    /// The two of Díaz's study.
    pub fn zipf_pair() -> [Self; 2] {
        [Self::zipf(5000, 40_000, 0.4), Self::zipf(20_000, 100_000, 0.5)]
    }

    fn zipf(values: u32, draws: usize, exponent: f64) -> Self {
        let mut total = 0.0;
        let add_weight = |rank| {
            total += f64::from(rank).powf(-exponent);
            total
        };
        let cumulative: Vec<f64> = (1..=values).map(add_weight).collect();
        let mut random = Random::new(values.into());
        let draw = |_| {
            let point = random.uniform() * total;
            hash::integer(cumulative.partition_point(|&sum| sum < point) as i64)
        };
        Self {
            name: format!("Zipf {exponent}"),
            is_generated: true,
            hashes: distinct((0..draws).map(draw)),
        }
    }
}

fn distinct(hashes: impl Iterator<Item = u64>) -> Vec<u64> {
    let mut seen = HashSet::new();
    hashes.filter(|&hash| seen.insert(hash)).collect()
}

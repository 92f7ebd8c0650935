//! The core through its public interface.

mod algebra;
mod bulk;
mod compact;
mod criteo;
mod estimates;
mod kinds;
mod other_sketches;
mod overlap;
mod postgresql_hll;
mod reader;
mod saturation;
mod window;

use hll_core::{Packing, Precision, Sketch, Synopsis, hash};
use proptest::test_runner::{Config, RngSeed};

fn precision(bits: i64) -> Precision {
    Precision::new(bits).unwrap()
}

fn sketch_of(hashes: impl IntoIterator<Item = u64>, precision: Precision, bits: Packing) -> Sketch {
    let mut sketch = Sketch::new(precision, bits);
    hashes.into_iter().for_each(|hash| sketch.insert(hash));
    sketch
}

/// The integers of a range, at 6 bits a bucket.
fn range(values: std::ops::Range<i64>, precision_bits: i64) -> Sketch {
    sketch_of(values.map(hash::integer), precision(precision_bits), Packing::Six)
}

fn union_of(synopses: &[&[u8]]) -> Sketch {
    let mut union = Sketch::empty();
    for bytes in synopses {
        union.merge_synopsis(&Synopsis::parse(bytes).unwrap(), None).unwrap();
    }
    union
}

fn unhex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text
        .trim_start_matches(['\\', 'x'])
        .chars()
        .filter_map(|digit| digit.to_digit(16))
        .map(|digit| digit as u8)
        .collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(27_072_015),
        failure_persistence: None,
        ..Config::default()
    }
}

//! HyperLogLog, PCSA and Recordinality at small sizes, against published errors and theory.

use allocator_api2::alloc::Global;
use hll_core::{Packing, Pcsa, Recordinality, Sketch, hash};

use crate::plot::{Plot, Scale};
use crate::report::{Report, Table};
use crate::streams::Stream;
use crate::trials::{self, Errors, Random};

const SIZES: [u32; 6] = [16, 32, 64, 128, 256, 512];
/// The texts of Díaz's study, 2024.
const BOOKS: [&str; 5] = ["crusoe", "dracula", "midsummer-nights-dream", "quijote", "valley-fear"];

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    HyperLogLog,
    Pcsa,
    Recordinality,
}

const KINDS: [(Kind, &str); 3] = [
    (Kind::HyperLogLog, "HyperLogLog"),
    (Kind::Pcsa, "PCSA"),
    (Kind::Recordinality, "Recordinality"),
];

impl Kind {
    fn estimate(self, size: u32, hashes: &[u64]) -> f64 {
        match self {
            Self::HyperLogLog => {
                let mut sketch =
                    Sketch::new(trials::precision(size.ilog2() as u8), Packing::DEFAULT);
                hashes.iter().for_each(|&hash| sketch.insert(hash));
                sketch.summary().auto()
            }
            Self::Pcsa => {
                let mut sketch = Pcsa::new_in(size.into(), Global).expect("the size is valid");
                hashes.iter().for_each(|&hash| sketch.insert(hash));
                sketch.estimate()
            }
            Self::Recordinality => {
                let mut sketch =
                    Recordinality::new_in(size.into(), Global).expect("the size is valid");
                hashes.iter().for_each(|&hash| sketch.insert(hash));
                sketch.estimate()
            }
        }
    }

    fn published(self, book: &str) -> Option<[f64; 6]> {
        match (self, book) {
            _ if !BOOKS.contains(&book) => None,
            (Self::HyperLogLog, _) => Some([0.28, 0.19, 0.13, 0.09, 0.06, 0.04]),
            (Self::Pcsa, _) => Some([0.20, 0.14, 0.10, 0.07, 0.05, 0.03]),
            (_, "dracula") => Some([0.64, 0.40, 0.25, 0.16, 0.10, 0.06]),
            (_, "midsummer-nights-dream") => Some([0.55, 0.34, 0.22, 0.13, 0.08, 0.04]),
            (_, "quijote") => Some([0.67, 0.43, 0.28, 0.18, 0.12, 0.07]),
            _ => None,
        }
    }

    fn theory(self, size: u32, count: usize) -> f64 {
        let (size, count) = (f64::from(size), count as f64);
        match self {
            // The constant falls from 1.106 at 16 buckets to 1.04 (Flajolet and others, 2007).
            Self::HyperLogLog => (1.039 + 1.05 / size) / size.sqrt(),
            Self::Pcsa => 0.78 / size.sqrt(),
            // Exactly: value i is a record with chance k/i, whatever came before.
            Self::Recordinality => {
                let growth = (1.0 + 1.0 / size).powi(2) - 1.0;
                let factors = (size as usize + 1..=count as usize)
                    .map(|index| 1.0 + size / index as f64 * growth);
                ((size + 1.0).powi(2) * factors.product::<f64>() - (count + 1.0).powi(2))
                    .max(0.0)
                    .sqrt()
                    / count
            }
        }
    }
}

pub fn study(streams: &[Stream], seeds: u64, report: &mut Report) {
    let headings = || {
        ["sketch", "input", "distinct"]
            .map(String::from)
            .into_iter()
            .chain(SIZES.map(|size| size.to_string()))
    };
    let (mut means, mut errors) = (Table::new(headings()), Table::new(headings()));
    let measured: Vec<_> = streams.iter().map(|stream| measure(stream, seeds)).collect();
    let mut plot = Plot::new(
        format!("Three sketches on {}", streams[0].name),
        "buckets, bitmaps or k",
        "standard error, %",
    );
    plot.scales = (Scale::Log2, Scale::Log2);

    for (index, (kind, name)) in KINDS.into_iter().enumerate() {
        for (stream, measured) in streams.iter().zip(&measured) {
            let count = stream.hashes.len();
            let expected = if stream.is_generated {
                Some(SIZES.map(|size| kind.theory(size, count)))
            } else {
                kind.published(&stream.name)
            };
            let labels = || [name.into(), stream.name.clone(), count.to_string()].into_iter();
            let cell = |(at, error): (usize, f64)| {
                expected.map_or(format!("{error:.3}"), |expected| {
                    format!("{error:.3} ({:.2})", expected[at])
                })
            };
            let found = measured[index].map(|errors| errors.root_mean_square);
            means.row(
                labels().chain(measured[index].map(|errors| format!("{:.3}", 1.0 + errors.bias))),
            );
            errors.row(labels().chain(found.into_iter().enumerate().map(cell)));
            for ((size, found), expected) in
                SIZES.into_iter().zip(found).zip(expected.into_iter().flatten())
            {
                let share = if (kind, size) == (Kind::Recordinality, 16) { 0.10 } else { 0.05 };
                let claim = format!(
                    "{name} {size} on {}: error {found:.3}, expected {expected:.3}",
                    stream.name
                );
                report.check((found - expected).abs() <= (share * expected).max(0.01), claim);
            }
        }
        plot.line(
            name,
            SIZES
                .into_iter()
                .zip(measured[0][index])
                .map(|(size, errors)| (size.into(), 100.0 * errors.root_mean_square)),
        );
    }
    report.table("sketch-errors", errors);
    report.table("sketch-means", means);
    report.plot("sketches", plot);
}

/// By kind, then by size.
fn measure(stream: &Stream, seeds: u64) -> [[Errors; 6]; 3] {
    let estimates = trials::run(&stream.name, seeds, |seed| {
        let seed = Random::new(seed).bits();
        let hashes: Vec<u64> = stream.hashes.iter().map(|&hash| hash::reseed(hash, seed)).collect();
        KINDS.map(|(kind, _)| SIZES.map(|size| kind.estimate(size, &hashes)))
    });
    let errors = |kind: usize, size: usize| {
        Errors::of(estimates.iter().map(|trial| trial[kind][size]), stream.hashes.len() as f64)
    };
    std::array::from_fn(|kind| std::array::from_fn(|size| errors(kind, size)))
}

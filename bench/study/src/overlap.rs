//! The error of an intersection: the joint estimate against inclusion-exclusion.

mod several;

use hll_core::Precision;
use hll_core::estimate::Overlap;

use crate::plot::{Plot, Scale};
use crate::report::{Report, Table, percent};
use crate::trials::{self, Errors};

/// Only in A, only in B, in both; and the joint estimate's error in a prototype, which is the bar.
const CASES: [([usize; 3], f64); 4] = [
    ([100_000, 100_000, 100_000], 0.026),
    ([100_000, 100_000, 10_000], 0.12),
    ([9000, 9000, 640], 0.14),
    ([200_000, 2000, 1000], 0.31),
];

pub fn study(seeds: u64, report: &mut Report) {
    let mut table =
        Table::new(["only in A", "only in B", "in both", "joint estimate", "inclusion-exclusion"]);
    for (sizes, bar) in CASES {
        let errors = measure(sizes, seeds);
        table.row(sizes.map(|size| size.to_string()).into_iter().chain(errors.map(percent)));
        report.check(
            errors[0] <= 1.15 * bar,
            format!("the joint estimate of {sizes:?} has an error of {}", percent(errors[0])),
        );
    }
    report.table("overlap", table);

    let mut plot =
        Plot::new("The intersection of two sets of 50,000", "values in both", "error, %");
    plot.scales = (Scale::Log10, Scale::Log10);
    let curve = [500, 1000, 2000, 5000, 10_000, 20_000, 45_000]
        .map(|both| (both as f64, measure([50_000 - both, 50_000 - both, both], seeds)));
    for (index, name) in ["joint estimate", "inclusion-exclusion"].into_iter().enumerate() {
        plot.line(name, curve.map(|(both, errors)| (both, 100.0 * errors[index])));
    }
    report.plot("overlap", plot);

    several::study(seeds, report);
}

fn measure([only_first, only_second, both]: [usize; 3], seeds: u64) -> [f64; 2] {
    let estimates = trials::run(&format!("overlap of {both}"), seeds, |seed| {
        let values = trials::integers(seed, 0, only_first + both + only_second);
        let [first, second] = [&values[..only_first + both], &values[only_first..]]
            .map(|set| trials::sketch_of(set, Precision::DEFAULT));
        let mut union = first.clone();
        union.merge(&second).unwrap();
        let subtracted = (first.count() + second.count() - union.count())
            .clamp(0, first.count().min(second.count()));
        [Overlap::of(&first, &second).unwrap().both, subtracted as f64]
    });
    [0, 1].map(|index| {
        Errors::of(estimates.iter().map(|trial| trial[index]), both as f64).root_mean_square
    })
}

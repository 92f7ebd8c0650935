//! What 4 and 5 bits a bucket cost: nothing in one synopsis, and much in a union of thousands.

use hll_core::{Packing, Precision, Sketch, Synopsis};

use crate::plot::{Plot, Scale};
use crate::report::{Report, Table, percent};
use crate::trials::{self, Errors};

const PARTS: usize = 2048;
const PART_LEN: usize = 50_000;

/// For one packing.
struct Outcome {
    bytes: usize,
    part_counts: Vec<f64>,
    /// After 1, 2, 4, … parts.
    union_counts: Vec<f64>,
    warns: bool,
}

pub fn study(seeds: u64, report: &mut Report) {
    let mut table = Table::new([
        "precision",
        "bits",
        "bytes",
        "mean error of one",
        "mean error of the union",
        "lost to clipping",
        "warned",
    ]);
    let mut plot = Plot::new(
        "Unions of synopses of 50,000 values, at 4 bits",
        "synopses in the union",
        "lost to clipping, %",
    );
    plot.scales.0 = Scale::Log2;
    for precision in (10..=15).map(trials::precision) {
        let outcomes = trials::run(&format!("packing at precision {precision}"), seeds, |seed| {
            trial(precision, seed)
        });
        let of = |index: usize| outcomes.iter().map(move |trial| &trial[index]);
        let one = |index| {
            Errors::of(
                of(index).flat_map(|outcome| outcome.part_counts.iter().copied()),
                PART_LEN as f64,
            )
            .mean_absolute
        };
        let (last, unclipped) = (PARTS.ilog2() as usize, Packing::CRITEOS.len() - 1);
        let loss = |index, step: usize| {
            let kept = of(index)
                .zip(of(unclipped))
                .map(|(clipped, whole)| clipped.union_counts[step] / whole.union_counts[step]);
            0.0 - Errors::of(kept, 1.0).bias
        };
        for (index, bits) in Packing::CRITEOS.into_iter().map(Packing::get).enumerate() {
            let union = Errors::of(
                of(index).map(|outcome| outcome.union_counts[last]),
                (PARTS * PART_LEN) as f64,
            )
            .mean_absolute;
            let warned = of(index).filter(|outcome| outcome.warns).count() as u64;
            let labels =
                [precision.to_string(), bits.to_string(), outcomes[0][index].bytes.to_string()];
            table.row(
                labels
                    .into_iter()
                    .chain([one(index), union, loss(index, last)].map(percent))
                    .chain([format!("{warned} of {seeds}")]),
            );

            let at = format!("at precision {precision} and {bits} bits");
            report.check(
                (one(index) - one(unclipped)).abs() < 1e-4,
                format!("one synopsis loses by clipping {at}"),
            );
            let standard_errors = loss(index, last) / 1.04 * (precision.buckets() as f64).sqrt();
            let is_warned_rightly = (standard_errors < 4.5 || warned == seeds)
                && (standard_errors > 1.5 || warned == 0);
            report.check(
                is_warned_rightly,
                format!(
                    "{warned} warnings for a loss of {standard_errors:.1} standard errors {at}"
                ),
            );
        }
        plot.line(
            &format!("precision {precision}"),
            (0..=last).map(|step| (f64::from(1 << step), 100.0 * loss(0, step))),
        );
    }
    report.table("packing", table);
    report.plot("packing", plot);
}

fn trial(precision: Precision, seed: u64) -> [Outcome; 4] {
    let mut unions = Packing::CRITEOS.map(|_| Sketch::empty());
    let mut outcomes = Packing::CRITEOS.map(|_| Outcome {
        bytes: 0,
        part_counts: Vec::new(),
        union_counts: Vec::new(),
        warns: false,
    });
    for part in 1..=PARTS {
        let sketch =
            trials::sketch_of(&trials::integers(seed, part * PART_LEN, PART_LEN), precision);
        for ((bits, union), outcome) in
            Packing::CRITEOS.into_iter().zip(&mut unions).zip(&mut outcomes)
        {
            let bytes = sketch.to_bytes_as(Some(bits)).unwrap();
            let stored = Synopsis::parse(&bytes).expect("it was just written");
            union.merge_synopsis(&stored, None).expect("it records its precision");
            outcome.bytes = bytes.len();
            outcome.part_counts.push(stored.count().expect("it records its precision") as f64);
            if part.is_power_of_two() {
                outcome.union_counts.push(union.count() as f64);
                outcome.warns = union.saturation().is_some();
            }
        }
    }
    outcomes
}

//! The bias and error of each method, from one value to a billion.

use hll_core::estimate::{Histogram, Method, Summary};
use hll_core::{Packing, Precision, Sketch};

use crate::plot::{Plot, Scale};
use crate::report::{Report, Table, percent};
use crate::trials::{self, Errors, Random};

const STEPS_A_DECADE: usize = 8;

/// `seeds` is for precisions up to 12. Higher ones get fewer, having less error to average out.
pub fn study(precisions: &[u8], seeds: u64, report: &mut Report) {
    let counts: Vec<f64> = (0..=9 * STEPS_A_DECADE)
        .map(|step| 10_f64.powf(step as f64 / STEPS_A_DECADE as f64).round())
        .collect();
    let mut table = Table::new([
        "precision",
        "1.04/√m",
        "method",
        "worst bias",
        "worst error",
        "error at 10^9",
    ]);
    for &bits in precisions {
        let precision = trials::precision(bits);
        let seeds = seeds >> (bits.saturating_sub(12) / 2);
        let estimates = trials::run(&format!("methods at precision {bits}"), seeds, |seed| {
            trial(precision, &counts, seed)
        });
        let nominal = 1.04 / (precision.buckets() as f64).sqrt();
        let plot = |what: &str, range: std::ops::Range<f64>| {
            let mut plot =
                Plot::new(format!("Precision {bits}: {what}"), "true count", format!("{what}, %"));
            (plot.scales.0, plot.y_range) =
                (Scale::Log10, Some(100.0 * nominal * range.start..100.0 * nominal * range.end));
            plot
        };
        let (mut biases, mut errors) = (plot("bias", -1.0..2.0), plot("error", 0.0..2.5));

        for (index, method) in Method::ALL.into_iter().enumerate() {
            // Linear counting has no answer once the buckets are full.
            let at = |step: usize| {
                let all: Option<Vec<f64>> =
                    estimates.iter().map(|trial| trial[step][index]).collect();
                Some((counts[step], Errors::of(all?.into_iter(), counts[step])))
            };
            let curve: Vec<(f64, Errors)> = (0..counts.len()).map_while(at).collect();
            let worst = |measure: fn(&Errors) -> f64| {
                curve.iter().map(|(_, errors)| measure(errors).abs()).fold(0.0, f64::max)
            };
            let (bias, error) =
                (worst(|errors| errors.bias), worst(|errors| errors.root_mean_square));
            let last = curve
                .get(counts.len() - 1)
                .map_or("no answer".into(), |(_, errors)| percent(errors.root_mean_square));
            table.row([
                bits.to_string(),
                percent(nominal),
                method.name().into(),
                percent(bias),
                percent(error),
                last,
            ]);
            biases.line(
                method.name(),
                curve.iter().map(|(count, errors)| (*count, 100.0 * errors.bias)),
            );
            errors.line(
                method.name(),
                curve.iter().map(|(count, errors)| (*count, 100.0 * errors.root_mean_square)),
            );
            if (method, bits) == (Method::Auto, 12) {
                report.check(bias <= 0.002, format!("auto's bias reaches {}", percent(bias)));
                report.check(
                    error <= 1.1 * nominal,
                    format!("auto's error reaches {}", percent(error)),
                );
            }
        }
        errors.line("1.04/√m", [1.0, 1e9].map(|count| (count, 100.0 * nominal)));
        report.plot(&format!("bias-{bits}"), biases);
        report.plot(&format!("error-{bits}"), errors);
    }
    report.table("methods", table);
}

/// Each method's estimate at each count, along one growing set.
fn trial(precision: Precision, counts: &[f64], seed: u64) -> Vec<[Option<f64>; 5]> {
    let (mut random, mut sketch, mut inserted) =
        (Random::new(seed), Sketch::new(precision, Packing::DEFAULT), 0.0);
    let mut simulation = None;
    let summary_at = |&count: &f64| {
        if count > 4.0 * precision.buckets() as f64 {
            return simulation
                .get_or_insert_with(|| Simulation::after(&sketch, inserted))
                .advance(count, &mut random);
        }
        (inserted as u64..count as u64).for_each(|_| sketch.insert(random.bits()));
        inserted = count;
        sketch.summary()
    };
    counts
        .iter()
        .map(summary_at)
        .map(|summary| Method::ALL.map(|method| summary.estimate(method).ok()))
        .collect()
}

/// A sketch's histogram, moved from one change to the next without hashing the values between.
struct Simulation {
    precision: Precision,
    by_rank: Vec<u32>,
    count: f64,
}

impl Simulation {
    fn after(sketch: &Sketch, count: f64) -> Self {
        Self {
            precision: sketch.precision(),
            by_rank: sketch.summary().histogram().counts().to_vec(),
            count,
        }
    }

    fn advance(&mut self, count: f64, random: &mut Random) -> Summary {
        // The chance that a value raises some bucket of this rank.
        let bits = self.precision.get() as usize;
        let chance = |rank: usize, buckets: u32| {
            f64::from(buckets) * f64::from_bits((1023 - (rank + bits) as u64) << 52)
        };
        let top = self.by_rank.len() - 1;
        let mut total: f64 = (0..top).map(|rank| chance(rank, self.by_rank[rank])).sum();
        loop {
            // The wait is geometric, so one that passes `count` can be forgotten.
            self.count += (random.uniform().ln() / (-total).ln_1p()).ceil();
            if self.count > count {
                break;
            }
            let mut point = random.uniform() * total;
            let is_hit = |&rank: &usize| {
                point -= chance(rank, self.by_rank[rank]);
                point < 0.0
            };
            let Some(old) = (0..top).find(is_hit) else { continue };
            let new = top.min(old + 1 + random.bits().leading_zeros() as usize);
            self.by_rank[old] -= 1;
            self.by_rank[new] += 1;
            total += chance(new, (new < top).into()) - chance(old, 1);
        }
        self.count = count;
        Summary::new(
            Histogram::from_counts(self.precision, &self.by_rank).expect("no bucket was lost"),
            None,
        )
    }
}

//! The overlap of several sets: its error, and how often its interval covers the truth.

use hll_core::estimate::{Bounds, Intersection};
use hll_core::{Packing, Precision, Sketch};

use crate::report::{Report, Table};
use crate::trials::{self, Random};

/// Some sets, and which of their values are wanted. A region is a bit for each set that holds it.
struct Shape {
    name: &'static str,
    sets: usize,
    region_size: fn(usize) -> u32,
    /// Its sets come first, and the rest are excluded.
    wanted: usize,
    /// A prototype's error, as a share of the truth, or of a set if the truth is 0.
    bar: f64,
}

const SHAPES: [Shape; 7] = [
    Shape {
        name: "2 sets, in both",
        sets: 2,
        region_size: |region| by_depth(region, &[100_000, 10_000]),
        wanted: 0b11,
        bar: 0.12,
    },
    Shape {
        name: "2 sets, none shared",
        sets: 2,
        region_size: |region| by_depth(region, &[100_000, 0]),
        wanted: 0b11,
        bar: 0.0044,
    },
    Shape { name: "3 sets, in all", sets: 3, region_size: three_alike, wanted: 0b111, bar: 0.12 },
    Shape {
        name: "3 sets, in two and not the third",
        sets: 3,
        region_size: three_alike,
        wanted: 0b011,
        bar: 0.08,
    },
    Shape {
        name: "a funnel of 3",
        sets: 3,
        region_size: |region| [500_000, 10_000, 50_000, 2000, 2000, 1000, 10_000][region - 1],
        wanted: 0b111,
        bar: 0.053,
    },
    Shape {
        name: "4 sets, in all",
        sets: 4,
        region_size: |region| by_depth(region, &[50_000, 5000, 5000, 5000]),
        wanted: 0b1111,
        bar: 0.12,
    },
    Shape {
        name: "5 sets, in all",
        sets: 5,
        region_size: |region| by_depth(region, &[50_000, 2000, 2000, 2000, 5000]),
        wanted: 0b11111,
        bar: 0.11,
    },
];

/// The bar for sets of 500 with nothing shared. It is 2.6 values, and so a larger share of a set.
const BAR_OF_SMALL_DISJOINT_SETS: f64 = 0.0053;

const PRECISION: Precision = Precision::DEFAULT;

/// The size of a region in one set, in two, and so on.
fn by_depth(region: usize, sizes: &[u32]) -> u32 {
    sizes[region.count_ones() as usize - 1]
}

fn three_alike(region: usize) -> u32 {
    by_depth(region, &[100_000, 20_000, 10_000])
}

/// Each shape at its own size, and scaled so that its smallest set has 500 values, and 10⁹.
pub fn study(seeds: u64, report: &mut Report) {
    let mut table = Table::new([
        "shape",
        "smallest set",
        "truth",
        "error",
        "inclusion-exclusion",
        "interval's half-width",
        "interval covers",
    ]);
    for shape in &SHAPES {
        for smallest in [500.0, shape.smallest_set(), 1e9] {
            let scale = smallest / shape.smallest_set();
            let size = |region| (f64::from((shape.region_size)(region)) * scale).round();
            let truth = size(shape.wanted);
            let results = trials::run(shape.name, seeds, |seed| shape.trial(size, seed));

            let mean = |measure: &dyn Fn(&(Bounds, i64)) -> f64| {
                results.iter().map(measure).sum::<f64>() / seeds as f64
            };
            let error = mean(&|(bounds, _)| (bounds.estimate as f64 - truth).powi(2)).sqrt();
            let subtracting = mean(&|&(_, estimate)| (estimate as f64 - truth).powi(2)).sqrt();
            let half_width = mean(&|(bounds, _)| (bounds.upper - bounds.lower) as f64 / 2.0);
            let covered = mean(&|(bounds, _)| {
                f64::from((bounds.lower..=bounds.upper).contains(&(truth as i64)))
            });

            // With no overlap to compare an error with, it is compared with a set.
            let unit = if truth > 0.0 { truth } else { smallest };
            let share = |values: f64| match truth {
                0.0 => format!("{:.2}% of a set", 100.0 * values / unit),
                _ => format!("{:.1}%", 100.0 * values / unit),
            };
            table.row([
                shape.name.into(),
                smallest.to_string(),
                truth.to_string(),
                share(error),
                share(subtracting),
                share(half_width),
                format!("{:.1}%", 100.0 * covered),
            ]);
            let is_small_and_disjoint = smallest == 500.0 && truth == 0.0;
            let bar = if is_small_and_disjoint { BAR_OF_SMALL_DISJOINT_SETS } else { shape.bar };
            let case = format!("{}, with a smallest set of {smallest}", shape.name);
            report.check(
                error / unit <= 1.15 * bar,
                format!("{case}: the error is {}", share(error)),
            );
            report.check(covered >= 0.93, format!("{case}: the interval covers {covered}"));
        }
    }
    report.table("overlap-of-several", table);
}

impl Shape {
    fn regions_of(&self, set: usize) -> impl Iterator<Item = usize> {
        (1..1 << self.sets).filter(move |region| region >> set & 1 == 1)
    }

    fn smallest_set(&self) -> f64 {
        let size = |set| self.regions_of(set).map(self.region_size).sum::<u32>();
        (0..self.sets).map(size).min().unwrap_or(0).into()
    }

    /// The joint estimate with its 95% interval, and the estimate of inclusion-exclusion.
    fn trial(&self, size: impl Fn(usize) -> f64, seed: u64) -> (Bounds, i64) {
        let mut random = Random::new(seed);
        let regions: Vec<Sketch> =
            (1..1 << self.sets).map(|region| drawn_sketch(size(region), &mut random)).collect();
        let sets: Vec<Sketch> = (0..self.sets)
            .map(|set| union_of(self.regions_of(set).map(|region| &regions[region - 1])))
            .collect();
        let (all_of, none_of) = sets.split_at(self.wanted.count_ones() as usize);

        let mut intersection = Intersection::of(all_of).expect("there are at most five sets");
        for set in none_of {
            intersection.exclude(set).expect("the sets have one hash");
        }
        let term = |chosen: usize| {
            let included = (0..all_of.len()).filter(|set| chosen >> set & 1 == 1);
            let count = union_of(included.map(|set| &all_of[set]).chain(none_of)).count();
            if chosen.count_ones() % 2 == 1 { count } else { -count }
        };
        let subtracted = (0..=self.wanted).map(term).sum::<i64>().max(0);
        (intersection.bounds(0.95).expect("the confidence is valid"), subtracted)
    }
}

fn union_of<'a>(sets: impl Iterator<Item = &'a Sketch>) -> Sketch {
    let mut union = Sketch::empty();
    sets.for_each(|set| union.merge(set).unwrap());
    union
}

/// A sketch of so many random values. Above four a bucket, each bucket's rank is drawn directly.
fn drawn_sketch(values: f64, random: &mut Random) -> Sketch {
    let load = values / PRECISION.buckets() as f64;
    if load <= 4.0 {
        let mut sketch = Sketch::new(PRECISION, Packing::DEFAULT);
        (0..values as usize).for_each(|_| sketch.insert(random.bits()));
        return sketch;
    }
    // The chance that a bucket's rank is at most r is exp(-load / 2^r).
    let rank = |_| ((load / -random.uniform().ln()).log2().ceil() as u8).min(PRECISION.max_rank());
    let buckets: Vec<u8> = (0..PRECISION.buckets()).map(rank).collect();
    Sketch::from_buckets(PRECISION, Packing::DEFAULT, &buckets).expect("the ranks are valid")
}

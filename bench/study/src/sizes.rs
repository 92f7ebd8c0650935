//! The bytes of a synopsis against its count, for each packing and for postgresql-hll.

use hll_core::postgresql_hll::{Modifiers, export};
use hll_core::{Packing, Precision, Sketch, ValueKind, hash};

use crate::plot::{Plot, Scale};
use crate::report::{Report, Table};
use crate::trials;

const PACKINGS: [Packing; 5] =
    [Packing::Compact, Packing::Four, Packing::Five, Packing::Six, Packing::Eight];
const NAMES: [&str; 6] = ["compact", "4 bits", "5 bits", "6 bits", "8 bits", "postgresql-hll"];
/// The table's rows: a precision, a count, and the most that the compact form may take on average.
const TARGETS: [(u8, usize, f64); 10] = [
    (12, 10, 46.0),
    (12, 100, 310.0),
    (12, 400, 1100.0),
    (12, 500, 430.0),
    (12, 1000, 680.0),
    (12, 3000, 1180.0),
    (12, 10_000, 1550.0),
    (12, 1_000_000, 1550.0),
    (14, 1_000_000, 6100.0),
    (18, 1, 16.0),
];

pub fn study(seeds: u64, report: &mut Report) {
    let mut table = Table::new(["precision", "values"].into_iter().chain(NAMES));
    for (precision, count, target) in TARGETS {
        let means = mean_sizes(trials::precision(precision), count, seeds);
        let cells = means.map(|mean| mean.map_or_else(String::new, |mean| format!("{mean:.0}")));
        table.row([precision.to_string(), count.to_string()].into_iter().chain(cells));
        report.check(
            means[0].is_some_and(|compact| compact <= target),
            format!(
                "{count} values at precision {precision} take over {target} bytes when compact"
            ),
        );
    }
    report.table("sizes", table);

    // Eight counts for each doubling, and those at which the exact and explicit forms end.
    let mut counts: Vec<usize> =
        (0..=133).map(|step| (f64::from(step) / 8.0).exp2() as usize).collect();
    counts.extend([320, 321, 409, 410]);
    counts.sort_unstable();
    counts.dedup();
    let means: Vec<_> =
        counts.iter().map(|&count| mean_sizes(Precision::DEFAULT, count, seeds)).collect();
    let mut plot = Plot::new("Size at precision 12", "distinct values", "bytes");
    plot.scales.0 = Scale::Log10;
    plot.y_range = Some(0.0..4200.0);
    for (index, name) in NAMES.into_iter().enumerate() {
        let points = counts.iter().zip(&means);
        plot.line(name, points.filter_map(|(&count, means)| Some((count as f64, means[index]?))));
    }
    report.plot("sizes", plot);
}

/// In the order of [`NAMES`].
fn mean_sizes(precision: Precision, count: usize, seeds: u64) -> [Option<f64>; 6] {
    let sizes = trials::run(&format!("size of {count} values"), seeds, |seed| {
        let values = trials::integers(seed, 0, count);
        let sketch = trials::sketch_of(&values, precision);
        let ours =
            PACKINGS.map(|packing| sketch.to_bytes_as(Some(packing)).ok().map(|bytes| bytes.len()));
        ours.into_iter().chain([postgresql_hll_size(&values, precision)]).collect::<Vec<_>>()
    });
    std::array::from_fn(|index| {
        let total: Option<usize> = sizes.iter().map(|sizes| sizes[index]).sum();
        total.map(|total| total as f64 / seeds as f64)
    })
}

/// With its default modifiers, or `None` at a precision that it lacks.
fn postgresql_hll_size(values: &[i64], precision: Precision) -> Option<usize> {
    const REGWIDTH: usize = 5;
    let modifiers = Modifiers::new(precision.get().into(), REGWIDTH as i64, -1, 1).ok()?;
    // It keeps whole hashes for as long as they are no larger than all its registers.
    if 64 * values.len() <= REGWIDTH * precision.buckets() {
        return Some(3 + 8 * values.len());
    }
    let mut sketch =
        Sketch::for_values(ValueKind::Murmur3, precision, None, hll_core::Global).ok()?;
    for value in values {
        sketch.insert(hash::murmur3(&value.to_le_bytes(), 0));
    }
    Some(export(&sketch, modifiers).ok()?.bytes.len())
}

//! HyperLogLog++: the raw estimate less its measured bias, or linear counting for small counts.

use super::Histogram;
use super::hllpp_table::MEAN_RAW;
use crate::Precision;

/// For each precision from 4, the count up to which linear counting is the better estimate.
const LINEAR_LIMITS: [u32; 15] =
    [10, 20, 40, 80, 220, 400, 900, 1800, 3100, 6500, 11_500, 20_000, 50_000, 120_000, 350_000];
const NEIGHBOURS: usize = 6;

/// The true counts at which the bias table has its entries: from 0 to a little over `5 m`.
pub fn hllpp_table_counts(precision: Precision) -> impl Iterator<Item = usize> {
    let buckets = precision.buckets();
    (0..=buckets * 21 / 4).step_by((buckets / 32).max(1))
}

pub(super) fn estimate(histogram: &Histogram) -> f64 {
    let precision = histogram.precision();
    let row = usize::from(precision.get() - Precision::MIN.get());
    let linear = histogram.linear_estimate().map(f64::trunc);
    if let Some(linear) = linear.filter(|&linear| linear <= f64::from(LINEAR_LIMITS[row])) {
        return linear;
    }
    let raw = histogram.raw_estimate();
    if raw > 5.0 * precision.buckets() as f64 {
        return raw;
    }

    // The table ascends, so the nearest entries are a run.
    let means = MEAN_RAW[row];
    let is_passed = |run: &&[f32]| raw - f64::from(run[0]) > f64::from(run[NEIGHBOURS]) - raw;
    let first = means.windows(NEIGHBOURS + 1).take_while(is_passed).count();
    let biases = means
        .iter()
        .zip(hllpp_table_counts(precision))
        .map(|(&mean, count)| f64::from(mean) - count as f64);
    raw - biases.skip(first).take(NEIGHBOURS).sum::<f64>() / NEIGHBOURS as f64
}

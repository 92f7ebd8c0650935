//! Telling from a union's buckets that the clipping of its parts has cost it dearly.
//!
//! Clipping lowers a bucket only to some ceiling, so how many buckets lie below the ceiling is still
//! true. An estimate from those alone is unbiased, and the ordinary one falls short of it.

use super::{Histogram, ertl};
use crate::Bits;

pub(crate) fn has_saturated(histogram: &Histogram, clipped_to: Bits) -> bool {
    let counts = histogram.counts();
    let buckets = histogram.precision().buckets() as f64;
    let lowest_ceiling = usize::from(clipped_to.max_field());
    if counts.iter().skip(lowest_ceiling).all(|&count| count == 0) {
        return false;
    }
    let tolerated =
        ertl::estimate(histogram) * (1.0 + 3.0 * (ertl::VARIANCE_FACTOR / buckets).sqrt());

    // The parts' bases are unknown, so each rank that could be a ceiling is tried.
    let mut below: f64 = counts[..lowest_ceiling].iter().copied().map(f64::from).sum();
    for (ceiling, &count) in counts.iter().enumerate().skip(lowest_ceiling) {
        // With few buckets below it, only a generous bound on their number is safe from chance.
        let at_most = below + 3.0 * below.sqrt() + 3.0;
        if buckets * libm::scalbn(libm::log(buckets / at_most), ceiling as i32 - 1) > tolerated {
            return true;
        }
        let at_or_below = below + f64::from(count);
        if at_or_below >= buckets * 2.0 / 3.0 {
            // A ceiling that matters has a third of the buckets on it, so it is no higher than this.
            return below >= 8.0 && ertl::estimate_capped(histogram, ceiling) > tolerated;
        }
        below = at_or_below;
    }
    false
}

//! Detecting from a union's buckets that its count is too low, because its inputs' ranks were
//! clipped to fit narrow fields.
//!
//! Clipping lowers a bucket only to some ceiling, so how many buckets lie below the ceiling is still
//! true. An estimate from those alone is unbiased, and the ordinary one falls short of it.

use super::{Histogram, ertl};
use crate::Packing;

/// Why a count is too low: some of its buckets were stored in fields too narrow for their ranks.
/// It displays as a whole warning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Saturation {
    /// Synopses of 4 or 5 bits a bucket were merged into a union too large for them.
    Bits(Packing),
    /// postgresql-hll's `regwidth` was too small for the number of values.
    Regwidth,
}

impl std::fmt::Display for Saturation {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("the count is too low: ")?;
        match self {
            Self::Bits(bits) => {
                write!(formatter, "this union is too large for its {}-bit synopses", bits.get())
            }
            Self::Regwidth => {
                formatter.write_str("postgresql-hll's registers are too narrow for so many values")
            }
        }
    }
}

/// Whether clipping at a known ceiling, which this many buckets have reached, costs over 1% of the
/// count. With a share `s` of the buckets on the ceiling, it costs about `s² / 4.3`.
pub(crate) fn ceiling_is_crowded(on_ceiling: usize, buckets: usize) -> bool {
    on_ceiling > buckets / 5
}

/// Whether some rank is crowded, and holds far more buckets than chance allows. That marks a
/// ceiling which no input records, as in a union of sketches from postgresql-hll.
pub(crate) fn has_hidden_ceiling(histogram: &Histogram) -> bool {
    // A likelihood ratio that chance reaches about once in a billion times.
    const UNLIKELY: f64 = 18.0;
    let buckets = histogram.precision().buckets();
    let counts = histogram.counts();
    let is_crowded = |&rank: &usize| ceiling_is_crowded(counts[rank] as usize, buckets);
    (1..counts.len()).filter(is_crowded).any(|rank| {
        let total = buckets as f64;
        let (below, on) = (f64::from(counts[..rank].iter().sum::<u32>()), f64::from(counts[rank]));
        let above = total - below - on;
        // Without clipping, if a bucket is at most this rank with chance q, it is below with q².
        let q = (2.0 * below + on) / (total + below + on);
        let classes = [(below, q * q), (on, q - q * q), (above, 1.0 - q)];
        let surprise = |(seen, chance): (f64, f64)| {
            if seen == 0.0 { 0.0 } else { seen * libm::log(seen / (total * chance)) }
        };
        on > total * classes[1].1 && classes.into_iter().map(surprise).sum::<f64>() > UNLIKELY
    })
}

/// Whether the clipping of inputs of this width has cost a union over three standard errors.
pub(crate) fn has_saturated(histogram: &Histogram, clipped_to: Packing) -> bool {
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

//! How two sets overlap.

use std::borrow::Cow;

use allocator_api2::alloc::Allocator;

use super::exact::Candidates;
use super::pair_likelihood::PairCounts;
use crate::estimator::round;
use crate::{Error, Precision, Sketch, buffer};

/// The sizes of the three parts of a union. None is negative, or larger than a set that holds it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Overlap {
    /// The number of values in the first set and not the second.
    pub only_first: f64,
    /// The number in the second and not the first.
    pub only_second: f64,
    /// The number in both.
    pub both: f64,
}

impl Overlap {
    /// Exact if both sketches are; otherwise the joint maximum-likelihood estimate.
    /// It is an error if their kinds of value can't mix.
    pub fn of<A: Allocator + Clone, B: Allocator + Clone>(
        first: &Sketch<A>,
        second: &Sketch<B>,
    ) -> Result<Self, Error> {
        first.check_goes_with(second)?;
        let (first_size, second_size) = (size(first), size(second));
        let smaller = first_size.min(second_size);
        let sharing = |both: f64| Self {
            only_first: first_size - both,
            only_second: second_size - both,
            both,
        };
        if smaller == 0.0 {
            return Ok(sharing(0.0));
        }
        if first.exact_count().is_some() && second.exact_count().is_some() {
            let mut shared = Candidates::of(first);
            shared.keep_those_in(second);
            return Ok(sharing(shared.count() as f64));
        }

        let precision = first.precision().min(second.precision());
        let (first_buckets, second_buckets) =
            (buckets_at(first, precision), buckets_at(second, precision));
        if first_buckets == second_buckets {
            return Ok(Self { only_first: 0.0, only_second: 0.0, both: smaller });
        }
        let [only_first, only_second, both] =
            PairCounts::new(precision, &first_buckets, &second_buckets).most_likely();
        Ok(Self {
            only_first: only_first.min(first_size),
            only_second: only_second.min(second_size),
            both: both.min(smaller),
        })
    }

    /// The number of values in both sets.
    pub fn intersection_count(&self) -> i64 {
        round(self.both)
    }

    /// The number of values in the first set only.
    pub fn difference_count(&self) -> i64 {
        round(self.only_first)
    }

    /// The intersection over the union, or `None` if both sets are empty.
    pub fn jaccard(&self) -> Option<f64> {
        let union = self.only_first + self.only_second + self.both;
        (union > 0.0).then(|| self.both / union)
    }
}

/// Finite even if every bucket is full.
fn size<A: Allocator + Clone>(sketch: &Sketch<A>) -> f64 {
    sketch
        .exact_count()
        .map_or_else(|| sketch.summary().auto().min(i64::MAX as f64), |count| count as f64)
}

/// The buckets of a sketch at its own precision or a lower one.
pub(super) fn buckets_at<A: Allocator + Clone>(
    sketch: &Sketch<A>,
    precision: Precision,
) -> Cow<'_, [u8]> {
    if sketch.precision() == precision {
        return sketch.buckets();
    }
    let mut lowered = sketch.clone();
    lowered.lower_precision(precision);
    Cow::Owned(buffer::collected(precision.buckets(), lowered.buckets().iter().copied()))
}

//! How two sets overlap.

use allocator_api2::alloc::Allocator;

use super::likelihood::PairCounts;
use super::round;
use crate::sketch::key_mask;
use crate::{Precision, Sketch};

/// The sizes of the three parts of a union. None is negative, or larger than a set that holds it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Overlap {
    pub only_first: f64,
    pub only_second: f64,
    pub both: f64,
}

impl Overlap {
    /// Exact if both sketches are; otherwise the joint maximum-likelihood estimate.
    pub fn of<A: Allocator + Clone>(first: &Sketch<A>, second: &Sketch<A>) -> Self {
        let (first_size, second_size) = (size(first), size(second));
        let smaller = first_size.min(second_size);
        let sharing = |both: f64| Self {
            only_first: first_size - both,
            only_second: second_size - both,
            both,
        };
        if smaller == 0.0 {
            return sharing(0.0);
        }
        let precision = first.precision().min(second.precision());
        if first.exact_count().is_some() && second.exact_count().is_some() {
            return sharing(shared_entries(first, second, precision) as f64);
        }

        let [first, second] = [first, second].map(|sketch| {
            let mut lowered = sketch.clone();
            lowered.lower_precision(precision);
            lowered
        });
        let (first_buckets, second_buckets) = (first.buckets(), second.buckets());
        if first_buckets == second_buckets {
            return Self { only_first: 0.0, only_second: 0.0, both: smaller };
        }
        let [only_first, only_second, both] =
            PairCounts::new(precision, &first_buckets, &second_buckets).most_likely();
        Self {
            only_first: only_first.min(first_size),
            only_second: only_second.min(second_size),
            both: both.min(smaller),
        }
    }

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

/// Pairs entries off by the bits that both sketches know.
fn shared_entries<A: Allocator + Clone>(
    first: &Sketch<A>,
    second: &Sketch<A>,
    precision: Precision,
) -> usize {
    let keys = |sketch: &Sketch<A>| {
        sketch.sorted_entries().into_iter().map(move |entry| entry & key_mask(precision))
    };
    let mut others = keys(second).peekable();
    let is_shared = |key: &u64| {
        while others.next_if(|other| other < key).is_some() {}
        others.next_if_eq(key).is_some()
    };
    keys(first).filter(is_shared).count()
}

//! The values that are in each of several sets and in none of some others, with an interval.

use allocator_api2::alloc::{Allocator, Global};

use super::exact::Candidates;
use super::joint::{Profile, Tally};
use super::pair::{Overlap, buckets_at};
use crate::estimator::{Bounds, normal_half_width, round};
use crate::{Error, Sketch};

/// The values that are in every one of up to five sets, less those in any number of others.
///
/// ```
/// use hll_core::estimate::Intersection;
/// use hll_core::{Packing, Precision, Sketch};
///
/// let [visited, signed_up, paid] = [0..90_000, 50_000..100_000, 80_000..100_000].map(|users| {
///     let mut sketch = Sketch::new(Precision::DEFAULT, Packing::DEFAULT);
///     sketch.insert_integers(&users.collect::<Vec<i64>>());
///     sketch
/// });
/// let mut unpaid = Intersection::of([&visited, &signed_up])?;
/// unpaid.exclude(&paid)?;
/// let bounds = unpaid.bounds(0.95)?;
/// assert!(bounds.lower <= 30_000 && 30_000 <= bounds.upper);
/// # Ok::<(), hll_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Intersection<'a, A: Allocator = Global> {
    all_of: Vec<&'a Sketch<A>>,
    /// The union of the excluded sets.
    none_of: Sketch,
    /// What the exact sets alone leave possible, if one of `all_of` is exact.
    candidates: Option<Candidates>,
    is_exact: bool,
}

impl Intersection<'_> {
    /// The most sets that can be intersected. The work grows about sevenfold with each.
    pub const MAX_SETS: usize = 5;
}

impl<'a, A: Allocator + Clone> Intersection<'a, A> {
    /// The intersection of these sets, of any precisions.
    ///
    /// # Errors
    /// If there are none or more than five, or their kinds of value can't mix.
    pub fn of(all_of: impl IntoIterator<Item = &'a Sketch<A>>) -> Result<Self, Error> {
        let all_of: Vec<_> = all_of.into_iter().collect();
        if !(1..=Intersection::MAX_SETS).contains(&all_of.len()) {
            return Err(Error::OverlapSetCount(all_of.len()));
        }
        for set in &all_of {
            all_of.iter().try_for_each(|other| other.check_goes_with(set))?;
        }
        let mut exact: Vec<_> = all_of.iter().filter(|set| set.exact_count().is_some()).collect();
        let is_exact = exact.len() == all_of.len();
        // The finest sketch's entries have the most bits to compare by.
        exact.sort_by_key(|set| set.precision());
        let candidates = exact.pop().map(|finest| {
            let mut candidates = Candidates::of(finest);
            exact.iter().for_each(|set| candidates.keep_those_in(set));
            candidates
        });
        Ok(Self { all_of, none_of: Sketch::empty(), candidates, is_exact })
    }

    /// Leaves out the values of this set. Exact sets keep the answer exact, however large their union.
    ///
    /// # Errors
    /// If its kind of value can't mix with those so far. Then nothing changes.
    pub fn exclude<B: Allocator + Clone>(&mut self, set: &Sketch<B>) -> Result<(), Error> {
        self.all_of.iter().try_for_each(|other| other.check_goes_with(set))?;
        self.none_of.merge(set)?;
        match &mut self.candidates {
            Some(candidates) if set.exact_count().is_some() => candidates.drop_those_in(set),
            _ => self.is_exact = false,
        }
        Ok(())
    }

    /// The union of the excluded sets, whose [`Sketch::saturation`] would make the answer too high.
    pub fn excluded(&self) -> &Sketch {
        &self.none_of
    }

    /// The number of values, and an interval that holds the truth with probability `confidence`.
    ///
    /// If every set is exact, so is the answer. Otherwise it is the joint maximum-likelihood
    /// estimate at the sets' lowest precision. None of the three numbers is above the same one of
    /// [`Summary::bounds`](crate::estimator::Summary::bounds) for any intersected set.
    ///
    /// # Errors
    /// If `confidence` is not between 0 and 1.
    pub fn bounds(&self, confidence: f64) -> Result<Bounds, Error> {
        self.bounds_or_cancel(confidence, || Ok(()))
    }

    /// Like [`bounds`](Self::bounds), but calls `check` every few milliseconds or sooner.
    ///
    /// # Errors
    /// Also the first error of `check`, which ends the search.
    pub fn bounds_or_cancel<E: From<Error>>(
        &self,
        confidence: f64,
        mut check: impl FnMut() -> Result<(), E>,
    ) -> Result<Bounds, E> {
        let most = self.at_most(confidence)?;
        let is_one_set = self.all_of.len() == 1 && self.none_of.is_empty();
        if self.is_exact || is_one_set || most.upper == 0 {
            return Ok(most);
        }

        let (tally, are_identical) = self.tally();
        // The intersected sets come first, so this is the region of them all and not the excluded.
        let region = (1 << self.all_of.len()) - 1;
        let mut profile = Profile::new(&tally, region, &mut check)?;
        let most_likely = profile.most_likely_size();
        let standard_errors = normal_half_width(confidence);
        let lower = profile.end_toward(0.0, standard_errors)?;
        let upper = profile.end_toward(most_likely.max(most.upper as f64), standard_errors)?;

        let estimate = match (&self.all_of[..], self.none_of.is_empty()) {
            // Where the likelihood has a flat top, two searches may stop at different points on it.
            ([first, second], true) => Overlap::of(first, second)?.intersection_count(),
            ([first], false) => Overlap::of(first, &self.none_of)?.difference_count(),
            (_, true) if are_identical => most.estimate,
            _ => round(most_likely),
        }
        .min(most.estimate);
        Ok(Bounds {
            lower: round(lower).min(most.lower).min(estimate),
            estimate,
            upper: round(upper).min(most.upper).max(estimate),
        })
    }

    /// The bounds of the smallest set that is known to hold the answer.
    fn at_most(&self, confidence: f64) -> Result<Bounds, Error> {
        let count = self.candidates.as_ref().map_or(i64::MAX, |exact| exact.count() as i64);
        let point = Bounds { lower: count, estimate: count, upper: count };
        self.all_of.iter().try_fold(point, |most, set| {
            let bounds = set.summary().bounds(confidence)?;
            Ok(Bounds {
                lower: most.lower.min(bounds.lower),
                estimate: most.estimate.min(bounds.estimate),
                upper: most.upper.min(bounds.upper),
            })
        })
    }

    /// The tally of the sets at their lowest precision, and whether all have the same buckets there.
    fn tally(&self) -> (Tally, bool) {
        let excluded = Some(&self.none_of).filter(|union| !union.is_empty());
        let precisions = self.all_of.iter().map(|set| set.precision());
        let precision = precisions
            .chain(excluded.map(Sketch::precision))
            .min()
            .expect("there is a set to intersect");
        let buckets: Vec<_> = (self.all_of.iter().map(|set| buckets_at(set, precision)))
            .chain(excluded.map(|union| buckets_at(union, precision)))
            .collect();
        let buckets: Vec<&[u8]> = buckets.iter().map(|buckets| &**buckets).collect();
        (Tally::new(precision, &buckets), buckets.iter().all(|other| *other == buckets[0]))
    }
}

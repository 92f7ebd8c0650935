//! From buckets to counts. Estimators see a [`Histogram`], never a sketch's state.

mod bounds;
pub(crate) mod clipping;
mod ertl;
mod histogram;
mod hllpp;
#[rustfmt::skip]
mod hllpp_table;
mod likelihood;
mod method;
mod overlap;

pub use bounds::Bounds;
pub use histogram::Histogram;
pub use hllpp::hllpp_table_counts;
pub use method::Method;
pub use overlap::Overlap;

/// What there is to know of a set's size.
#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    histogram: Histogram,
    exact_count: Option<usize>,
}

impl Summary {
    pub fn new(histogram: Histogram, exact_count: Option<usize>) -> Self {
        Self { histogram, exact_count }
    }

    pub fn histogram(&self) -> &Histogram {
        &self.histogram
    }

    /// The default estimate, unrounded.
    pub fn auto(&self) -> f64 {
        self.exact_count.map_or_else(|| ertl::estimate(&self.histogram), |count| count as f64)
    }

    pub fn count(&self) -> i64 {
        round(self.auto())
    }
}

/// To the nearest integer, clamped to the range of `i64`.
pub fn round(estimate: f64) -> i64 {
    estimate.round() as i64
}

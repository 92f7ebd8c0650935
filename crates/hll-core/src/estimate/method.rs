//! The estimators that can be asked for by name.

use std::str::FromStr;

use super::{Histogram, Summary, hllpp};
use crate::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The exact count if there is one, else Ertl's improved estimator.
    Auto,
    /// Heule, Nunkesser and Hall, 2013: what Criteo's functions return.
    Hllpp,
    /// Flajolet, Fusy, Gandouet and Meunier, 2007.
    Classic,
    /// From the number of empty buckets alone.
    Linear,
    /// Durand and Flajolet, 2003. It is valid only far above `m` values.
    Loglog,
}

impl Method {
    pub const ALL: [Self; 5] = [Self::Auto, Self::Hllpp, Self::Classic, Self::Linear, Self::Loglog];

    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Hllpp => "hllpp",
            Self::Classic => "classic",
            Self::Linear => "linear",
            Self::Loglog => "loglog",
        }
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.into_iter().find(|method| method.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| Error::UnknownMethod(name.chars().take(64).collect()))
    }
}

impl Summary {
    /// The estimate by one method, unrounded.
    pub fn estimate(&self, method: Method) -> Result<f64, Error> {
        let histogram = &self.histogram;
        if histogram.buckets_set() == 0 {
            return Ok(0.0);
        }
        Ok(match method {
            Method::Auto => self.auto(),
            Method::Hllpp => hllpp::estimate(histogram),
            Method::Classic => classic(histogram),
            Method::Linear => linear(histogram).ok_or(Error::NoEmptyBucket)?,
            Method::Loglog => loglog(histogram),
        })
    }
}

impl Histogram {
    /// HyperLogLog's harmonic mean, with no correction for small counts.
    pub fn raw_estimate(&self) -> f64 {
        let buckets = self.precision().buckets() as f64;
        let alpha = match self.precision().buckets() {
            16 => 0.673,
            32 => 0.697,
            64 => 0.709,
            _ => 0.7213 / (1.0 + 1.079 / buckets),
        };
        let sum = self.counts().iter().rfold(0.0, |sum, &count| 0.5 * sum + f64::from(count));
        alpha * buckets * buckets / sum
    }
}

pub(super) fn linear(histogram: &Histogram) -> Option<f64> {
    let (buckets, empty) =
        (histogram.precision().buckets() as f64, f64::from(histogram.counts()[0]));
    (empty > 0.0).then(|| buckets * libm::log(buckets / empty))
}

fn classic(histogram: &Histogram) -> f64 {
    let raw = histogram.raw_estimate();
    linear(histogram).filter(|_| raw <= 2.5 * histogram.precision().buckets() as f64).unwrap_or(raw)
}

fn loglog(histogram: &Histogram) -> f64 {
    let buckets = histogram.precision().buckets() as f64;
    let rank_sum: u32 = (0..).zip(histogram.counts()).map(|(rank, count)| rank * count).sum();
    0.39701 * buckets * libm::exp2(f64::from(rank_sum) / buckets)
}

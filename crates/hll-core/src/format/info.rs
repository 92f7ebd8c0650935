//! A synopsis described for people.

use serde::Serialize;

use super::{Body, Synopsis};
use crate::estimate::Summary;
use crate::{Bits, Precision};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Form {
    Empty,
    Exact,
    Sparse,
    Dense,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Info {
    pub form: Form,
    pub precision: Option<u8>,
    pub bits: Option<u8>,
    pub base: u8,
    /// In bytes.
    pub size: usize,
    pub buckets_set: usize,
    /// Relative to the estimate: 0 for an exact count, unknown without a precision.
    pub standard_error: Option<f64>,
}

impl Synopsis<'_> {
    pub fn info(&self) -> Info {
        let (form, base) = match self.body {
            Body::Empty => (Form::Empty, 0),
            Body::Exact(..) => (Form::Exact, 0),
            Body::Sparse(_) => (Form::Sparse, 0),
            Body::Dense(dense) => (Form::Dense, dense.packed.base),
        };
        let summary = self.summary().ok();
        let buckets_set = if let Body::Sparse(entries) = self.body {
            let buckets = entries.iter().map(|(bucket, _)| bucket);
            let mut buckets = crate::buffer::collected(buckets.len(), buckets);
            buckets.sort_unstable();
            buckets.dedup();
            buckets.len()
        } else {
            summary.as_ref().map_or(0, |summary| summary.histogram().buckets_set())
        };
        Info {
            form,
            precision: self.precision().map(Precision::get),
            bits: self.bits().map(Bits::get),
            base,
            size: self.size,
            buckets_set,
            standard_error: summary.as_ref().map(Summary::standard_error),
        }
    }
}

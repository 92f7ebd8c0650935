//! A synopsis described for people.

use serde::Serialize;

use crate::estimator::Summary;
use crate::format::{Body, write};
use crate::{Packing, Precision, Synopsis, ValueKind, buffer};

/// What a synopsis holds. A compact one has the form that it would have at 6 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Form {
    /// No value.
    Empty,
    /// A fingerprint for each value, which gives an exact count.
    Exact,
    /// The few buckets that are set.
    Sparse,
    /// Every bucket.
    Dense,
}

/// The facts of a stored synopsis, as `hll_info` and `hll inspect` give them.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Info {
    /// What it holds.
    pub form: Form,
    /// The recorded precision.
    pub precision: Option<u8>,
    /// The recorded bits per bucket: 3 for the compact form.
    pub bits: Option<u8>,
    /// The values' type, if it is recorded.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub value_type: Option<&'static str>,
    /// The hash, unless it is this library's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash: Option<&'static str>,
    /// What is added to each field of a dense synopsis of 4 or 5 bits.
    pub base: u8,
    /// In bytes.
    pub size: usize,
    /// The number of buckets that are not 0.
    pub buckets_set: usize,
    /// Relative to the estimate: 0 for an exact count, unknown without a precision.
    pub standard_error: Option<f64>,
}

impl Synopsis<'_> {
    /// Describes the synopsis.
    pub fn info(&self) -> Info {
        let summary = self.summary().ok();
        let buckets_set = if let Body::Sparse(entries) = self.body {
            let buckets = entries.iter().map(|(bucket, _)| bucket);
            let mut buckets = buffer::collected(buckets.len(), buckets);
            buckets.sort_unstable();
            buckets.dedup();
            buckets.len()
        } else {
            summary.as_ref().map_or(0, |summary| summary.histogram().buckets_set())
        };
        let is_sparse_at =
            |precision| write::sparse_is_smaller(buckets_set, precision, Packing::Six);
        let (form, base) = match self.body {
            Body::Empty => (Form::Empty, 0),
            Body::Exact(..) | Body::CodedExact(_) => (Form::Exact, 0),
            Body::Sparse(_) => (Form::Sparse, 0),
            Body::Dense(dense) => (Form::Dense, dense.packed.base),
            _ if self.precision().is_some_and(is_sparse_at) => (Form::Sparse, 0),
            Body::CodedSparse(_) | Body::CodedDense(_) => (Form::Dense, 0),
        };
        Info {
            form,
            precision: self.precision().map(Precision::get),
            bits: self.packing().map(Packing::get),
            value_type: self.kind().filter(|kind| kind.is_a_type()).map(ValueKind::name),
            hash: self.kind().filter(|&kind| kind == ValueKind::Murmur3).map(ValueKind::name),
            base,
            size: self.size,
            buckets_set,
            standard_error: summary.as_ref().map(Summary::standard_error),
        }
    }
}

//! Synopses of Arrow columns and Parquet files, with the very bytes that hll_ext's SQL gives.
//!
//! A [`Rollup`] takes batches, and builds a sketch for each group and value column. docs/python.md
//! lists the SQL type that each Arrow type stands for. Where inputs share no schema, or are text,
//! each thread fills a [`Gatherer`] itself, with [typed keys](key).
//!
//! ```
//! use std::sync::Arc;
//!
//! use hll_arrow::arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
//! use hll_arrow::{Hash, Rollup};
//! use hll_core::{Packing, Precision, Sketch};
//!
//! let country: ArrayRef = Arc::new(StringArray::from(vec!["FR", "DE", "FR", "FR"]));
//! let user: ArrayRef = Arc::new(Int64Array::from(vec![1, 1, 2, 1]));
//! let clicks = RecordBatch::try_from_iter([("country", country), ("user", user)])?;
//!
//! let blank = Sketch::new(Precision::DEFAULT, Packing::DEFAULT);
//! let mut rollup = Rollup::of_values(&clicks.schema(), &[0], &[1], &[], &blank, Hash::Native)?;
//! rollup.add_batches([Ok(clicks)], 2, || false)?;
//! for groups in rollup.finish() {
//!     let users: Vec<i64> = groups?.sketches[0].iter().map(Sketch::count).collect();
//!     assert_eq!(users, [1, 2]);
//! }
//! # Ok::<(), hll_arrow::Error>(())
//! ```

#![deny(missing_docs)]

mod cast;
mod column;
mod error;
mod hash;
pub mod key;
#[cfg(feature = "parquet")]
mod parquet;
mod period;
mod rollup;
mod rounding;
mod text;
mod value;

pub use {arrow_array, arrow_schema};

pub use crate::cast::ValueType;
pub use crate::column::{
    EXTENSION_NAME, UUID_EXTENSION, extension_of, for_each_value, value_type, with_nulls,
};
pub use crate::error::Error;
pub use crate::hash::{Hash, field_of_hashes};
#[cfg(feature = "parquet")]
pub use crate::parquet::{ParquetColumns, ParquetFile, RowGroup};
pub use crate::period::period_frequency;
pub use crate::rollup::{Gatherer, Group, Groups, Plan, Rollup, SharedGroups, SortedGroups};
pub use crate::rounding::Rounding;
pub use crate::text::texts;
pub use crate::value::Value;

//! Why a column, a value or a file is refused.

use std::any::Any;
use std::collections::TryReserveError;

use arrow_schema::{ArrowError, Field};

use crate::cast::Expected;
use crate::value::Value;

/// Why a rollup failed. A message names the column at fault, but not the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The column's type can't be used as it was asked to be.
    #[error("column {column:?} has type {name}, {reason}")]
    Type {
        /// The column's name.
        column: String,
        /// The type's name.
        name: String,
        /// What is wrong with the type, and the remedy.
        reason: &'static str,
    },
    /// The column holds a value that no SQL value equals.
    #[error("column {column:?} holds {problem}")]
    Value {
        /// The column's name.
        column: String,
        /// What is wrong with the value, and the remedy.
        problem: &'static str,
    },
    /// The column holds a value that can't be read as the type that was asked for.
    #[error("column {column:?}: {value:?} is not {expected}")]
    Cast {
        /// The column's name.
        column: String,
        /// The start of the value's text.
        value: String,
        /// What it should have been.
        expected: Expected,
    },
    /// The column's floats look like ids that have lost digits. The caller adds how to say otherwise.
    #[error(
        "column {column:?} holds whole floats so large that ids would have lost their last digits; keep ids as integers or text"
    )]
    RoundedIds {
        /// The column's name.
        column: String,
    },
    /// The column's synopses or values can't go into one sketch.
    #[error("column {column:?}: {cause}")]
    Synopsis {
        /// The column's name.
        column: String,
        /// Why not.
        cause: hll_core::Error,
    },
    /// Two sketches of one group can't be merged.
    #[error("{cause}")]
    Merge {
        /// Their place among the group's sketches.
        number: usize,
        /// Why not.
        cause: hll_core::Error,
    },
    /// The hash and the packing that were asked for don't go together.
    #[error(transparent)]
    Sketch(#[from] hll_core::Error),
    /// A Parquet file is damaged, or uses a feature that isn't supported.
    #[error("cannot read the Parquet file: {0}")]
    Parquet(String),
    /// The batches couldn't be read, or don't match their schema.
    #[error(transparent)]
    Arrow(#[from] ArrowError),
    /// The caller asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// The groups don't fit in memory.
    #[error("out of memory: there are too many groups")]
    OutOfMemory,
}

impl Error {
    /// The error for a value that [`ValueType::cast`](crate::ValueType::cast) has refused.
    #[cold]
    pub fn of_cast(column: &str, value: Value, expected: Expected) -> Self {
        let value = String::from_utf8_lossy(&value.to_text()).chars().take(40).collect();
        Self::Cast { column: column.to_owned(), value, expected }
    }

    pub(crate) fn of_type(field: &Field, reason: &'static str) -> Self {
        let name = field
            .extension_type_name()
            .map_or_else(|| field.data_type().to_string(), str::to_owned);
        Self::Type { column: field.name().clone(), name, reason }
    }

    /// A sketch reports a lack of memory by panicking. Any other panic is a bug, and goes on.
    pub(crate) fn of_panic(payload: Box<dyn Any + Send>) -> Self {
        if payload.downcast_ref() == Some(&hll_core::OUT_OF_MEMORY) {
            return Self::OutOfMemory;
        }
        std::panic::resume_unwind(payload)
    }
}

impl From<TryReserveError> for Error {
    fn from(_: TryReserveError) -> Self {
        Self::OutOfMemory
    }
}

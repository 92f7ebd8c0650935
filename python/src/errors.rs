//! Errors as Python's own exceptions, with remedies in Python's terms.

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_schema::ArrowError;
use hll_core::{Damage, postgresql_hll};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyTypeError, PyValueError};
use pyo3::prelude::*;

/// An exception, which `?` can make of any error here.
pub struct Exception(PyErr);

pub type Result<T> = std::result::Result<T, Exception>;

impl From<Exception> for PyErr {
    fn from(exception: Exception) -> Self {
        exception.0
    }
}

impl From<PyErr> for Exception {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<hll_core::Error> for Exception {
    fn from(error: hll_core::Error) -> Self {
        Self(PyValueError::new_err(format!("{error}{}", remedy(&error))))
    }
}

impl From<Damage> for Exception {
    fn from(damage: Damage) -> Self {
        hll_core::Error::from(damage).into()
    }
}

impl From<postgresql_hll::Error> for Exception {
    fn from(error: postgresql_hll::Error) -> Self {
        Self(PyValueError::new_err(error.to_string()))
    }
}

impl From<ArrowError> for Exception {
    fn from(error: ArrowError) -> Self {
        Self(match error {
            ArrowError::ExternalError(cause) => match cause.downcast::<PyErr>() {
                Ok(raised) => *raised,
                Err(other) => PyRuntimeError::new_err(other.to_string()),
            },
            other => PyValueError::new_err(other.to_string()),
        })
    }
}

impl From<hll_arrow::Error> for Exception {
    fn from(error: hll_arrow::Error) -> Self {
        use hll_arrow::Error::*;
        Self(match error {
            Arrow(cause) => return cause.into(),
            Sketch(cause) => return cause.into(),
            Synopsis { ref cause, .. } => {
                PyValueError::new_err(format!("{error}{}", remedy(cause)))
            }
            RoundedIds { .. } => {
                PyValueError::new_err(format!("{error}, or pass floats=True if floats are meant"))
            }
            Type { .. } => PyTypeError::new_err(error.to_string()),
            OutOfMemory => PyMemoryError::new_err(error.to_string()),
            _ => PyValueError::new_err(error.to_string()),
        })
    }
}

/// Wraps an exception, so that it passes through a rollup and is raised unchanged.
pub fn carried(exception: impl Into<Exception>) -> hll_arrow::Error {
    ArrowError::ExternalError(Box::new(exception.into().0)).into()
}

fn remedy(error: &hll_core::Error) -> &'static str {
    use hll_core::Error::*;
    match error {
        NoEmptyBucket => "; use the default method, auto",
        PrecisionTooLow { .. } => {
            "; leave the precision out, or give one no higher than any input's"
        }
        PrecisionUnrecorded => "; give the one it was built with, as in from_criteo(synopsis, 12)",
        MixedHashes => "; build all of them with hash=\"murmur3\", or none",
        MixedTypes(..) => {
            "; a value in both would count twice. The usual cause is ids that were read as text, as \
             from a CSV file. Convert them, or mix types on purpose with forget_type"
        }
        MixedPrecisions { .. } => {
            "; their union would lose precision for good. Build them alike, or give the lower as precision"
        }
        SynopsisAsValue => "; combine, combine_by and distinct_count merge synopses",
        TooFineForCriteo(_) => "; lower it first, with convert(synopsis, 16)",
        Murmur3NotCompact(_) => "; leave bits out",
        Damaged(Damage::Joined) => "; use combine([a, b]), not a + b, for a union",
        Damaged(Damage::Reserved) => "; upgrade hll_ext",
        Damaged(Damage::PostgresqlHll) => "; convert it with from_postgresql_hll",
        _ => "",
    }
}

/// Runs `work` without the GIL. A panic becomes an exception that `except Exception` catches.
pub fn detached<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    py.detach(|| catch_unwind(AssertUnwindSafe(work))).unwrap_or_else(|panic| {
        let fixed = panic.downcast_ref::<&str>().copied();
        let message = fixed.or(panic.downcast_ref::<String>().map(String::as_str));
        Err(Exception(match message {
            Some(hll_core::OUT_OF_MEMORY) => PyMemoryError::new_err(()),
            _ => PyRuntimeError::new_err(format!("hll_ext failed: {}", message.unwrap_or("a bug"))),
        }))
    })
}

//! The core's errors and warnings in SQL's terms: the SQLSTATE of each, and its remedy.

mod warnings;

use hll_core::{Damage, Error};
use pgrx::PgSqlErrorCode;

pub use self::warnings::Warnings;
use crate::pg::error::report::raise;

/// Turns the core's errors into PostgreSQL's.
pub trait OrRaise<T> {
    /// The value, or else the error raised in PostgreSQL.
    fn or_raise(self) -> T;
}

impl<T, E: Into<Error>> OrRaise<T> for Result<T, E> {
    #[inline]
    fn or_raise(self) -> T {
        self.unwrap_or_else(|error| raise_core(&error.into()))
    }
}

#[cold]
fn raise_core(error: &Error) -> ! {
    let code = match error {
        Error::Damaged(_) => PgSqlErrorCode::ERRCODE_INVALID_BINARY_REPRESENTATION,
        _ => PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
    };
    raise(code, &error.to_string(), hint(error))
}

fn hint(error: &Error) -> Option<&'static str> {
    Some(match error {
        Error::PrecisionOutOfRange(_) => {
            "The default, 12, gives a standard error of 1.6%; each step of 2 halves it."
        }
        Error::BitsOutOfRange(_) | Error::PackingOutOfRange(_) => {
            "The default, 6, loses nothing. Nor does 3, the compact form, which takes half the bytes."
        }
        Error::MixedHashes => {
            "A history from postgresql-hll goes on only with its hash, as in \
             hll_create_synopsis(hll_murmur3(value)). Neither kind of synopsis can be converted to the other."
        }
        Error::Murmur3NotCompact(_) => "Leave the bits per bucket out, or give 3.",
        Error::Murmur3NotForCriteo => {
            "Criteo's program needs a synopsis built from the values themselves. \
             hll_to_postgresql_hll exports this one."
        }
        Error::ConfidenceOutOfRange(_) => "For a 95% interval, use 0.95.",
        Error::OverlapSetCount(0) => {
            "Give the set to count in all_of, and the sets to leave out in none_of."
        }
        Error::OverlapSetCount(_) => {
            "Each further set makes the estimate several times slower. none_of takes any number."
        }
        Error::NoEmptyBucket => "Use the default method, auto.",
        Error::PrecisionTooLow { .. } => {
            "A synopsis can be made coarser, but never finer. Give a precision no higher than that of any input."
        }
        Error::PrecisionUnrecorded => {
            "Give the precision it was built with, as in hll_convert(synopsis, 12), \
             hll_combine(synopsis, 12) or hll_distinct_count(synopsis, 12)."
        }
        Error::Damaged(Damage::Joined) => {
            "Use hll_merge(a, b), not a || b, for the union of two synopses."
        }
        Error::Damaged(Damage::PostgresqlHll) => "Convert it with hll_from_postgresql_hll.",
        Error::Damaged(Damage::Reserved) => "Upgrade hll_ext.",
        Error::Damaged(
            Damage::Bucket { .. } | Damage::Rank { .. } | Damage::SparsePrecision(_),
        ) => {
            "If you gave a precision, check that the synopsis was built with it. hll_is_valid finds damaged values."
        }
        Error::Damaged(_) => {
            "hll_create_synopsis makes synopses, and hll_is_valid finds damaged ones."
        }
        _ => return None,
    })
}

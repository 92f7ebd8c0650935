//! The core's errors and warnings in SQL's terms: the SQLSTATE of each, and its remedy.

mod warnings;

use hll_core::{Damage, Error, ValueKind};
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
    raise(code, &error.to_string(), hint(error).as_deref())
}

fn hint(error: &Error) -> Option<String> {
    Some(match *error {
        Error::MixedTypes(first, second) => {
            let cause = if first == ValueKind::String || second == ValueKind::String {
                "The usual cause is an id that arrived as text: from an untyped parameter, from ->>, \
                 from a CSV file, or from hll build without --type. Cast it, as in $1::bigint."
            } else {
                "The usual cause is a wrong column, or a missing cast."
            };
            format!(
                "A value hashes differently as {} and as {}, so it would count twice. {cause} \
                 To mix types on purpose, use hll_forget_type.",
                first.name(),
                second.name()
            )
        }
        Error::MixedPrecisions { fine, coarse } => format!(
            "Their union would lose precision for good. Build them all at {fine}, or lower them on \
             purpose, with hll_convert(synopsis, {coarse}) or hll_combine(synopsis, {coarse}). \
             hll_distinct_count takes any mix."
        ),
        Error::OtherPrecision { stored, .. } => format!(
            "hll_merge and hll_insert never change a precision. Work at precision {stored}, or lower \
             the finer synopsis on purpose with hll_convert."
        ),
        _ => fixed_hint(error)?.into(),
    })
}

fn fixed_hint(error: &Error) -> Option<&'static str> {
    Some(match error {
        Error::PrecisionOutOfRange(_) => {
            "The default, 12, gives a standard error of 1.6%; each step of 2 halves it."
        }
        Error::PackingOutOfRange(_) => {
            "The default, 6, loses nothing. Nor does 3, the compact form, which takes half the bytes."
        }
        Error::MixedHashes => {
            "A history from postgresql-hll goes on only with its hash, as in \
             hll_create_synopsis(hll_murmur3(value)). Neither kind of synopsis can be converted to the other."
        }
        Error::SynopsisAsValue => {
            "To count the values inside synopses, use hll_distinct_count(synopsis); for their union, \
             hll_combine or hll_merge. To count the synopses themselves, pass hll_hash(synopsis, 0)."
        }
        Error::TooFineForCriteo(_) => "Lower it first, with hll_convert(synopsis, 16).",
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

//! A synopsis as one field of text.

use hll_core::{Damage, EMPTY_SYNOPSIS, Error, Synopsis};

use crate::bytea::{self, has_header};
use crate::input::Fault;
use crate::notices::excerpt;
use crate::table::Field;

/// Whether the text is the empty synopsis.
pub fn is_empty_one(text: &[u8]) -> bool {
    bytea::decode(text).is_some_and(|bytes| bytes == EMPTY_SYNOPSIS)
}

/// Whether the text is a whole, valid synopsis, with or without `\x`.
pub fn is_one(text: &[u8]) -> bool {
    let digits = bytea::digits(text).unwrap_or(text.trim_ascii());
    has_header(digits) && hex::decode(digits).is_ok_and(|bytes| Synopsis::parse(&bytes).is_ok())
}

/// Whether the text is a sketch of postgresql-hll.
pub fn is_postgresql_hll(text: &[u8]) -> bool {
    bytea::decode(text)
        .is_some_and(|bytes| matches!(Synopsis::parse(&bytes), Err(Damage::PostgresqlHll)))
}

/// Whether a field in a column of synopses is NULL, in CSV or in COPY's text format.
pub fn is_null(field: &Field) -> bool {
    field.is_null || *field.text == *br"\N"
}

/// The bytes that a field stands for. NULL is the empty synopsis.
pub fn decode(field: &Field) -> Result<Vec<u8>, String> {
    if is_null(field) {
        return Ok(EMPTY_SYNOPSIS.to_vec());
    }
    let bare = Some(field.text.trim_ascii()).filter(|digits| has_header(digits));
    let digits = bytea::digits(&field.text).or(bare).ok_or_else(|| {
        format!(
            r"{} is not a synopsis; a row is its keys and then \x…, and --skip-lines drops what stands above the rows",
            excerpt(&field.text)
        )
    })?;
    let mut bytes = vec![0; digits.len() / 2];
    hex::decode_to_slice(digits, &mut bytes)
        .map_err(|error| format!("the synopsis is not hexadecimal, or is cut short: {error}"))?;
    Ok(bytes)
}

/// An error of the core, with the remedy that the command has.
pub fn explain(error: Error) -> String {
    let remedy = match error {
        Error::PrecisionUnrecorded => "pass the one it was built with as --precision",
        Error::Damaged(Damage::PostgresqlHll) => "convert it with hll_from_postgresql_hll in SQL",
        Error::MixedHashes => {
            "a synopsis from postgresql-hll goes only with others from there, or with those built from hll_murmur3 in SQL"
        }
        Error::MixedTypes(..) => {
            "a value in both would count twice. Values in text are strings unless you pass --type, as in --type int or --type uuid; merge --forget-type mixes types on purpose"
        }
        Error::MixedPrecisions { .. } => {
            "their union would lose precision for good. Build them alike, or pass the lower as --precision"
        }
        Error::SynopsisAsValue => "merge joins synopses, and inspect counts them",
        Error::Murmur3NotCompact(_) => "pass --bits 3, or leave it out",
        _ => return error.to_string(),
    };
    format!("{error}; {remedy}")
}

impl From<hll_arrow::Error> for Fault {
    /// The group table fails when it meets sketches that can't be merged.
    fn from(error: hll_arrow::Error) -> Self {
        Self::Fatal(match error {
            hll_arrow::Error::Merge { cause, .. } => explain(cause),
            other => other.to_string(),
        })
    }
}

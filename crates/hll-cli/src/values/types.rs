//! Hashing a value's text as SQL hashes the value.

use hll_arrow::ValueType;
use hll_core::Error;

use crate::input::Fault;
use crate::notices::excerpt;
use crate::{bytea, synopses};

/// The advice for a value that is not of its `--type`.
pub const IF_NULL: &str = "if it means NULL, pass it as --null";

/// The hash of `text`, read as a value of this type.
#[inline]
pub fn hash_as(value_type: ValueType, text: &[u8]) -> Result<u64, Fault> {
    value_type.hash_text(text).map_err(|expected| {
        Fault::BadLine(format!("{} is not {expected}; {IF_NULL}", excerpt(text)))
    })
}

/// Refuses a whole line or field that is a synopsis, as a `bytea` is written.
#[inline]
pub fn refuse_synopsis(text: &[u8]) -> Result<(), Fault> {
    #[cold]
    fn look_closer(text: &[u8]) -> Result<(), Fault> {
        if bytea::looks_like_synopsis(text) && synopses::is_one(text) {
            return Err(Fault::Fatal(synopses::explain(Error::SynopsisAsValue)));
        }
        Ok(())
    }
    if text.starts_with(br"\") { look_closer(text) } else { Ok(()) }
}

/// The type that all of a column's values have looked like, when the user named none.
#[derive(Clone, Copy, PartialEq)]
pub enum Likeness {
    NoValues,
    Only(ValueType),
}

impl Likeness {
    /// Text, which no further value can change.
    pub const SETTLED: Self = Self::Only(ValueType::Text);

    /// Takes one more value into account.
    #[inline]
    pub fn observe(&mut self, text: &[u8]) {
        if *self == Self::SETTLED {
            return;
        }
        // SQL writes no integer with a leading zero, and no UUID without its hyphens.
        let is =
            |value_type: ValueType| text == text.trim_ascii() && value_type.hash_text(text).is_ok();
        *self = self.and(Self::Only(match text {
            _ if text.len() == 36 && is(ValueType::Uuid) => ValueType::Uuid,
            [b'0', b'0'..=b'9', ..] | [b'+', ..] => ValueType::Text,
            _ if is(ValueType::Int) => ValueType::Int,
            _ => ValueType::Text,
        }));
    }

    /// The likeness of two sets of values together.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::NoValues, likeness) | (likeness, Self::NoValues) => likeness,
            _ if self == other => self,
            _ => Self::SETTLED,
        }
    }
}

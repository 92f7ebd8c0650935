//! Keeping one result's values from being hashed as different types in different files, which would
//! count each of them twice.

use std::sync::Mutex;

use anyhow::{Result, bail};
use hll_arrow::arrow_schema::{DataType, Field};
use hll_arrow::{Rollup, UUID_EXTENSION, ValueType, value_type};
use hll_core::ValueKind;

/// SQL types within which equal values hash alike.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Text,
    Integer,
    Uuid,
    Float,
    Decimal,
    Bytes,
    Boolean,
    Date,
    Time,
    Timestamp,
}

impl Family {
    /// The family of a `--type`.
    pub fn of(value_type: ValueType) -> Self {
        match value_type {
            ValueType::Text => Self::Text,
            ValueType::Int => Self::Integer,
            ValueType::Uuid => Self::Uuid,
        }
    }

    /// What a column's values are hashed as. `None` if its type allows only NULL, or isn't supported.
    pub fn of_column(field: &Field) -> Option<Self> {
        Some(match value_type(field.data_type()) {
            DataType::Int8 if field.extension_type_name().is_some() => Self::Boolean,
            _ if field.extension_type_name() == Some(UUID_EXTENSION) => Self::Uuid,
            _ if Rollup::can_hold_synopses(field) => Self::Bytes,
            number if number.is_integer() => Self::Integer,
            number if number.is_floating() => Self::Float,
            number if number.is_numeric() => Self::Decimal,
            // The one extension type of strings that is taken is ADBC's numeric.
            DataType::Utf8 if field.extension_type_name().is_some() => Self::Decimal,
            DataType::Utf8 => Self::Text,
            DataType::Boolean => Self::Boolean,
            DataType::Date32 | DataType::Date64 => Self::Date,
            DataType::Time32(_) | DataType::Time64(_) => Self::Time,
            DataType::Timestamp(..) => Self::Timestamp,
            _ => return None,
        })
    }

    /// The type that a synopsis records.
    fn kind(self) -> ValueKind {
        match self {
            Self::Integer | Self::Float | Self::Decimal => ValueKind::Number,
            Self::Text | Self::Bytes => ValueKind::String,
            Self::Uuid => ValueKind::Uuid,
            Self::Date => ValueKind::Date,
            Self::Timestamp => ValueKind::Timestamp,
            Self::Boolean | Self::Time => ValueKind::Other,
        }
    }

    /// Whole numbers hash alike in every numeric type, and a text as its bytes do.
    fn goes_with(self, other: Self) -> bool {
        let is_pair = |pair| {
            matches!(pair, (Self::Integer, Self::Float | Self::Decimal) | (Self::Text, Self::Bytes))
        };
        self == other || is_pair((self, other)) || is_pair((other, self))
    }
}

/// Each result's number, a family that it has been hashed as, and the first file where it was.
#[derive(Default)]
pub struct FamiliesSeen(Mutex<Vec<(usize, Family, String)>>);

impl FamiliesSeen {
    /// The type of a result's values, which is unrecorded only if there were none.
    pub fn kind(&self, result: usize) -> ValueKind {
        let seen = self.0.lock().expect("no thread has panicked");
        let first = seen.iter().find(|(number, ..)| *number == result);
        first.map_or(ValueKind::Unrecorded, |(_, family, _)| family.kind())
    }

    /// Notes how a file's values for a result are hashed, unless an earlier file's were otherwise.
    /// A column of only NULLs is never noted, since writers give it any type.
    pub fn admit(&self, result: usize, family: Family, file: &str) -> Result<()> {
        let mut seen = self.0.lock().expect("no thread has panicked");
        let earlier = || seen.iter().filter(|(number, ..)| *number == result);
        if let Some((_, other, first)) = earlier().find(|(_, other, _)| !other.goes_with(family)) {
            let [family, other] =
                [family, *other].map(|family| format!("{family:?}").to_lowercase());
            bail!(
                "its values would be hashed as {family} and those of {first} as {other}, so that none could be equal; pass --type"
            );
        }
        if earlier().all(|(_, other, _)| *other != family) {
            seen.push((result, family, file.into()));
        }
        Ok(())
    }
}

//! Keeping one result's values from being hashed as different types in different files, which would
//! count each of them twice.

use std::sync::Mutex;

use anyhow::{Result, bail};
use hll_core::ValueKind;

use crate::arguments::ValueType;

/// SQL types within which equal values hash alike.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(not(feature = "parquet"), expect(dead_code))]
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
    pub fn admit(&self, result: usize, family: Family, file: &str) -> Result<()> {
        let mut seen = self.0.lock().expect("no thread has panicked");
        let earlier = || seen.iter().filter(|(number, ..)| *number == result);
        if let Some((_, other, first)) = earlier().find(|(_, other, _)| !other.goes_with(family)) {
            let [family, other] =
                [family, *other].map(|family| format!("{family:?}").to_lowercase());
            bail!(
                "{file}: its values would be hashed as {family} and those of {first} as {other}, so that none could be equal; pass --type"
            );
        }
        if earlier().all(|(_, other, _)| *other != family) {
            seen.push((result, family, file.into()));
        }
        Ok(())
    }
}

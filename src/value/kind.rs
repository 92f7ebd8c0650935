//! The type that a synopsis records for each of PostgreSQL's.

use hll_core::ValueKind;
use pgrx::pg_sys::{self, Oid};

use super::{Hasher, Plain};

impl Hasher {
    /// What its values are recorded as. `base` is the type that it was resolved for, under any domains.
    pub(super) fn kind(&self, base: Oid) -> ValueKind {
        match self {
            Self::Murmur3 => ValueKind::Murmur3,
            Self::Plain(plain) => of_plain(*plain, base),
            // Clients get an enum's label as text, which has the same hash.
            Self::Converted(..) | Self::Citext(_) | Self::Enum(_) => ValueKind::String,
            _ => ValueKind::Other,
        }
    }
}

fn of_plain(plain: Plain, base: Oid) -> ValueKind {
    match plain {
        Plain::Int2 | Plain::Int4 | Plain::Float4 | Plain::Float8 | Plain::Numeric => {
            ValueKind::Number
        }
        // Others are only stored as numbers: `money` counts cents, and a `regclass` stands for a name.
        Plain::Int8 | Plain::Oid if matches!(base, pg_sys::INT8OID | pg_sys::OIDOID) => {
            ValueKind::Number
        }
        Plain::Bytes | Plain::PaddedText | Plain::Name | Plain::Char => ValueKind::String,
        Plain::Uuid => ValueKind::Uuid,
        Plain::Date => ValueKind::Date,
        Plain::Timestamp => ValueKind::Timestamp,
        _ => ValueKind::Other,
    }
}

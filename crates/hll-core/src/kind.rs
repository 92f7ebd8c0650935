//! What a set's values were. Two kinds hash the same user differently, so their sets never mix.

use crate::{Error, Precision};

/// The type of a set's values, or else that postgresql-hll's function hashed them. The numbers up
/// to 6 are those of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum ValueKind {
    /// Of this library's own hash, and of a type that isn't known. It goes with any type.
    Unrecorded = 0,
    /// Integers, decimals and floats.
    Number = 1,
    /// Text and bytes.
    String = 2,
    /// UUIDs.
    Uuid = 3,
    /// Dates.
    Date = 4,
    /// Timestamps, with a zone or without.
    Timestamp = 5,
    /// All other types.
    Other = 6,
    /// Results of [`hash::murmur3`](crate::hash::murmur3), whose type is never known.
    Murmur3 = 7,
}

impl ValueKind {
    /// Every kind, in the order of their numbers.
    pub const ALL: [Self; 8] = [
        Self::Unrecorded,
        Self::Number,
        Self::String,
        Self::Uuid,
        Self::Date,
        Self::Timestamp,
        Self::Other,
        Self::Murmur3,
    ];

    /// The kind of a union of two sets, or an error if a value in both would count twice.
    #[inline]
    pub fn with(self, other: Self) -> Result<Self, Error> {
        if self == other {
            return Ok(self);
        }
        match (self.min(other), self.max(other)) {
            (_, Self::Murmur3) => Err(Error::MixedHashes),
            (Self::Unrecorded, recorded) => Ok(recorded),
            (first, second) => Err(Error::MixedTypes(first, second)),
        }
    }

    /// Whether it says what type the values had.
    pub fn is_a_type(self) -> bool {
        !matches!(self, Self::Unrecorded | Self::Murmur3)
    }

    /// The word that messages and descriptions use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unrecorded => "unrecorded",
            Self::Number => "number",
            Self::String => "string",
            Self::Uuid => "uuid",
            Self::Date => "date",
            Self::Timestamp => "timestamp",
            Self::Other => "other",
            Self::Murmur3 => "murmur3",
        }
    }

    /// The kind that a header's number for the type stands for.
    #[inline]
    pub(crate) fn of_type_code(code: u8) -> Option<Self> {
        Self::ALL.get(usize::from(code)).copied().filter(|&kind| kind != Self::Murmur3)
    }

    /// A header's number for the type.
    #[inline]
    pub(crate) fn type_code(self) -> u8 {
        if self == Self::Murmur3 { 0 } else { self as u8 }
    }

    /// A hash with its bits in the order that a sketch reads them, from the top down.
    /// postgresql-hll reads from the bottom up.
    #[inline(always)]
    pub fn orient(self, hash: u64) -> u64 {
        if self == Self::Murmur3 { hash.reverse_bits() } else { hash }
    }

    /// An oriented hash's bucket, and the rank that it raises that bucket to.
    ///
    /// postgresql-hll's buckets ignore a hash that has only zeros after its bucket, such as 0, the
    /// hash of the empty string. Such a Murmur3 hash gets rank 0 here, to keep the buckets equal.
    #[inline(always)]
    pub(crate) fn split(self, precision: Precision, hash: u64) -> (usize, u8) {
        let (bucket, rank) = precision.split(hash);
        if hash << precision.get() == 0 {
            std::hint::cold_path();
            if self == Self::Murmur3 {
                return (bucket, 0);
            }
        }
        (bucket, rank)
    }

    /// The highest rank that [`split`](Self::split) gives.
    #[inline]
    pub(crate) fn max_rank(self, precision: Precision) -> u8 {
        precision.max_rank() - u8::from(self == Self::Murmur3)
    }
}

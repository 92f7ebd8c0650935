//! The two parameters of a synopsis, valid by construction.

use crate::{Error, simd};

/// The number of hash bits that choose a bucket: 4 to 18.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Precision(u8);

impl Precision {
    pub const MIN: Self = Self(4);
    pub const DEFAULT: Self = Self(12);
    pub const MAX: Self = Self(18);
    /// The highest at which a bucket number fits a sparse or exact entry.
    pub const MAX_SPARSE: Self = Self(16);

    pub fn new(value: i64) -> Result<Self, Error> {
        match u8::try_from(value).map(Self) {
            Ok(precision) if (Self::MIN..=Self::MAX).contains(&precision) => Ok(precision),
            _ => Err(Error::PrecisionOutOfRange(value)),
        }
    }

    /// Every precision, ascending.
    pub fn all() -> impl Iterator<Item = Self> {
        (Self::MIN.0..=Self::MAX.0).map(Self)
    }

    #[inline]
    pub fn get(self) -> u8 {
        self.0
    }

    /// The number of buckets, `m`.
    #[inline]
    pub fn buckets(self) -> usize {
        1 << self.0
    }

    #[inline]
    pub fn max_rank(self) -> u8 {
        65 - self.0
    }

    /// The most entries that an exact synopsis holds.
    #[inline]
    pub fn exact_limit(self) -> usize {
        self.buckets() / 10
    }

    /// A hash's bucket and rank.
    #[inline]
    pub fn split(self, hash: u64) -> (usize, u8) {
        // The stop bit caps the rank when all the other bits are zero.
        let rest = hash << self.0 | 1 << (self.0 - 1);
        ((hash >> (64 - self.0)) as usize, simd::leading_zeros(rest) + 1)
    }

    /// The smallest hash that [`split`](Self::split)s into this bucket and rank, which is not 0.
    #[inline]
    pub(crate) fn join(self, bucket: usize, rank: u8) -> u64 {
        (bucket as u64) << (64 - self.0) | (1 << (64 - self.0)) >> rank
    }

    /// The 16 bits after a hash's bucket.
    #[inline]
    pub(crate) fn fingerprint(self, hash: u64) -> u16 {
        (hash >> (48 - self.0)) as u16
    }

    /// The smallest hash with this bucket, fingerprint and rank.
    #[inline]
    pub(crate) fn join_exact(self, bucket: usize, fingerprint: u16, rank: u8) -> u64 {
        self.join(bucket, rank) | u64::from(fingerprint) << (48 - self.0)
    }
}

impl std::fmt::Display for Precision {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(formatter)
    }
}

/// The width of a bucket in the dense form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Bits {
    Four = 4,
    Five = 5,
    Six = 6,
    Eight = 8,
}

impl Bits {
    pub const DEFAULT: Self = Self::Six;
    pub const ALL: [Self; 4] = [Self::Four, Self::Five, Self::Six, Self::Eight];

    pub fn new(value: i64) -> Result<Self, Error> {
        let found = Self::ALL.into_iter().find(|bits| i64::from(bits.get()) == value);
        found.ok_or(Error::BitsOutOfRange(value))
    }

    #[inline]
    pub fn get(self) -> u8 {
        self as u8
    }

    /// Whether a field is too narrow for every rank, and so holds a clipped offset from a base.
    #[inline]
    pub(crate) fn clips(self) -> bool {
        self < Self::Six
    }

    #[inline]
    pub(crate) fn max_field(self) -> u8 {
        u8::MAX >> (8 - self.get())
    }

    /// The bytes that this many buckets, a multiple of 8, pack into.
    #[inline]
    pub(crate) fn packed_len(self, buckets: usize) -> usize {
        buckets / 8 * usize::from(self.get())
    }
}

//! The parameters of a synopsis, valid by construction.

use std::num::NonZeroU8;

use crate::{Error, ValueKind, cpu};

/// The number of hash bits that choose a bucket: 4 to 18.
// Never zero, so that an `Option` of it takes one byte of a group's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Precision(NonZeroU8);

impl Precision {
    /// The lowest: 16 buckets.
    pub const MIN: Self = Self::of(4);
    /// 4,096 buckets, for a standard error of 1.6%.
    pub const DEFAULT: Self = Self::of(12);
    /// The highest: 262,144 buckets.
    pub const MAX: Self = Self::of(18);
    /// The highest precision at which a bucket number fits a sparse or exact entry.
    pub const MAX_SPARSE: Self = Self::of(16);

    /// The precision of this many bits, or an error if it is out of range.
    #[inline]
    pub fn new(value: i64) -> Result<Self, Error> {
        match u8::try_from(value) {
            Ok(bits) if (Self::MIN.get()..=Self::MAX.get()).contains(&bits) => Ok(Self::of(bits)),
            _ => Err(Error::PrecisionOutOfRange(value)),
        }
    }

    pub(crate) const fn of(bits: u8) -> Self {
        Self(NonZeroU8::new(bits).expect("no precision is 0"))
    }

    /// Every precision, ascending.
    pub fn all() -> impl Iterator<Item = Self> {
        (Self::MIN.get()..=Self::MAX.get()).map(Self::of)
    }

    /// The number of bits, `p`.
    #[inline]
    pub fn get(self) -> u8 {
        self.0.get()
    }

    /// The number of buckets, `m`.
    #[inline]
    pub fn buckets(self) -> usize {
        1 << self.get()
    }

    /// The highest rank: that of a hash with only zeros after its bucket.
    #[inline]
    pub fn max_rank(self) -> u8 {
        65 - self.get()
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
        let rest = hash << self.get() | 1 << (self.get() - 1);
        ((hash >> (64 - self.get())) as usize, cpu::leading_zeros(rest) + 1)
    }

    /// The smallest hash that [`split`](Self::split)s into this bucket and rank, which is not 0.
    #[inline]
    pub(crate) fn join(self, bucket: usize, rank: u8) -> u64 {
        (bucket as u64) << (64 - self.get()) | (1 << (64 - self.get())) >> rank
    }

    /// The 16 bits after a hash's bucket.
    #[inline]
    pub(crate) fn fingerprint(self, hash: u64) -> u16 {
        (hash >> (48 - self.get())) as u16
    }

    /// The smallest hash with this bucket, fingerprint and rank.
    #[inline]
    pub(crate) fn join_exact(self, bucket: usize, fingerprint: u16, rank: u8) -> u64 {
        self.join(bucket, rank) | u64::from(fingerprint) << (48 - self.get())
    }
}

impl std::fmt::Display for Precision {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(formatter)
    }
}

/// How a synopsis stores its buckets: in one of Criteo's widths, or in the compact form.
///
/// A union gets the greatest packing of its inputs, so it is compact if any of them is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Packing {
    /// Clips a bucket that is more than 15 above the lowest.
    Four,
    /// Clips a bucket that is more than 31 above the lowest.
    Five,
    /// Holds every rank.
    Six,
    /// A byte a bucket.
    Eight,
    /// A variable-length code for all that 6 bits hold, with a checksum. It takes about 3 bits a
    /// bucket. Criteo's reader can't read it.
    Compact,
}

impl Packing {
    /// The narrowest of Criteo's that loses nothing.
    pub const DEFAULT: Self = Self::Six;
    /// Every packing, ascending.
    pub const ALL: [Self; 5] = [Self::Four, Self::Five, Self::Six, Self::Eight, Self::Compact];
    /// Those that Criteo's reader takes, ascending.
    pub const CRITEOS: [Self; 4] = [Self::Four, Self::Five, Self::Six, Self::Eight];

    /// The packing with this many bits per bucket, where 3 means compact.
    #[inline]
    pub fn new(value: i64) -> Result<Self, Error> {
        let found = Self::ALL.into_iter().find(|packing| i64::from(packing.get()) == value);
        found.ok_or(Error::PackingOutOfRange(value))
    }

    /// The bits per bucket that users ask for it by: 3 for compact.
    #[inline]
    pub fn get(self) -> u8 {
        if self == Self::Compact { 3 } else { self.width() }
    }

    /// An error if it can't record that kind of value. Only compact can record Murmur3.
    #[inline]
    pub(crate) fn check_for(self, kind: ValueKind) -> Result<(), Error> {
        if kind == ValueKind::Murmur3 && self != Self::Compact {
            return Err(Error::Murmur3NotCompact(self));
        }
        Ok(())
    }

    /// The one of Criteo's whose fields have this many bits.
    #[inline]
    pub(crate) fn of_width(width: u8) -> Option<Self> {
        Self::CRITEOS.into_iter().find(|packing| packing.width() == width)
    }

    /// The bits of a field. Where the compact form has fields, they are those of 6 bits.
    #[inline]
    pub(crate) fn width(self) -> u8 {
        match self {
            Self::Four => 4,
            Self::Five => 5,
            Self::Six | Self::Compact => 6,
            Self::Eight => 8,
        }
    }

    /// Whether a field is too narrow for every rank, and so holds a clipped offset from a base.
    #[inline]
    pub(crate) fn clips(self) -> bool {
        self < Self::Six
    }

    #[inline]
    pub(crate) fn max_field(self) -> u8 {
        u8::MAX >> (8 - self.width())
    }

    /// The bytes that this many buckets, a multiple of 8, pack into.
    #[inline]
    pub(crate) fn packed_len(self, buckets: usize) -> usize {
        buckets / 8 * usize::from(self.width())
    }
}

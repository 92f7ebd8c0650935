//! Why a parameter or a synopsis is refused. Callers add the remedy in their own terms.

use crate::{Packing, Precision, ValueKind};

/// Why a call was refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// No [`Precision`] has this number.
    #[error("precision must be between 4 and 18, not {0}")]
    PrecisionOutOfRange(i64),
    /// No [`Packing`] has this number.
    #[error("bits per bucket must be 3, 4, 5, 6 or 8, not {0}")]
    PackingOutOfRange(i64),
    /// An interval's confidence is not a probability.
    #[error("confidence must be greater than 0 and less than 1, not {0}")]
    ConfidenceOutOfRange(f64),
    /// [`Recordinality`](crate::Recordinality) can't keep this many records.
    #[error("k must be between 2 and 65536, not {0}")]
    RecordsOutOfRange(i64),
    /// [`Pcsa`](crate::Pcsa) can't have this many bitmaps.
    #[error("bitmaps must be a power of two between 16 and 65536, not {0}")]
    BitmapsOutOfRange(i64),
    /// No estimator has this name.
    #[error(
        "unknown estimation method \"{0}\"; the methods are auto, hllpp, classic, linear, loglog"
    )]
    UnknownMethod(String),
    /// Linear counting was asked of a set that has filled every bucket.
    #[error("linear counting needs an empty bucket, and this synopsis has none")]
    NoEmptyBucket,
    /// A result was asked for at a higher precision than an input has.
    #[error("cannot raise a synopsis from precision {stored} to {requested}")]
    PrecisionTooLow {
        /// The input's precision.
        stored: Precision,
        /// The one that was asked for.
        requested: Precision,
    },
    /// A call that never changes a precision was given another than an input has.
    #[error("the synopsis has precision {stored}, not {requested}")]
    OtherPrecision {
        /// The input's precision.
        stored: Precision,
        /// The one that was asked for.
        requested: Precision,
    },
    /// A union of several precisions was to be stored, and so the finer would be lost for good.
    #[error("cannot merge synopses of precisions {fine} and {coarse}")]
    MixedPrecisions {
        /// The highest among the inputs.
        fine: Precision,
        /// The lowest.
        coarse: Precision,
    },
    /// One of Criteo's sparse synopses was read without a precision.
    #[error("sparse synopsis does not record its precision")]
    PrecisionUnrecorded,
    /// An overlap was asked of no set, or of more than it can take.
    #[error("all_of must hold between 1 and 5 synopses, not {0}")]
    OverlapSetCount(usize),
    /// Sets of two hashes met. A value in both would count twice.
    #[error("cannot mix values hashed by Murmur3 with values hashed by hll_ext's own hash")]
    MixedHashes,
    /// Sets of two types met, with the same effect.
    #[error("cannot mix values of type {} with values of type {}", .0.name(), .1.name())]
    MixedTypes(ValueKind, ValueKind),
    /// A synopsis was to be counted as one value, where the values in it were surely meant.
    #[error("cannot count a synopsis as a single value")]
    SynopsisAsValue,
    /// A sliding window has run out of numbers for its rows.
    #[error("a sliding frame cannot hold more than {} rows", u32::MAX)]
    FrameTooLong,
    /// Only the compact form can record that its hash is Murmur3.
    #[error("a synopsis of Murmur3 hashes must have 3 bits per bucket, not {}", .0.get())]
    Murmur3NotCompact(Packing),
    /// Criteo's reader would take Murmur3's buckets for those of its own hash.
    #[error("a synopsis of Murmur3 hashes cannot be written in Criteo's format")]
    Murmur3NotForCriteo,
    /// Criteo's functions take no such precision.
    #[error("Criteo's functions stop at precision 16, and the synopsis has {0}")]
    TooFineForCriteo(Precision),
    /// The bytes are not a synopsis.
    #[error("invalid synopsis: {0}")]
    Damaged(#[from] Damage),
}

/// What is wrong with bytes that were given as a synopsis.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Damage {
    /// There are only this many bytes.
    #[error("it has {0} byte{s}, fewer than the 8 of a header", s = if *.0 == 1 { "" } else { "s" })]
    TooShort(usize),
    /// The first two bytes are wrong.
    #[error("it does not start with \"HL\"")]
    Magic,
    /// The bytes are for [`postgresql_hll::import`](crate::postgresql_hll::import).
    #[error("it is a sketch of postgresql-hll")]
    PostgresqlHll,
    /// Header byte 2 names no form.
    #[error("format byte {0:#04x} is unknown")]
    Format(u8),
    /// A form without a base has this one.
    #[error("its form has no base, but the header gives {0}")]
    Base(u8),
    /// The header holds values that this version never writes.
    #[error("its header holds reserved values, so a newer version may have written it")]
    Reserved,
    /// The header has bits, a precision, a type or the exact flag without both of the first two.
    #[error("its header records only part of its precision and bits per bucket")]
    PartlyRecorded,
    /// The header rules out this length.
    #[error("its length of {0} bytes does not match its header")]
    Length(usize),
    /// A second synopsis follows the first.
    #[error("it is two or more synopses joined end to end")]
    Joined,
    /// A compact synopsis has been changed since it was written.
    #[error("its checksum does not match its contents")]
    Checksum,
    /// A compact synopsis has the right checksum, but a body that can't be decoded.
    #[error("its compact code is malformed")]
    Code,
    /// A bucket's number is too high.
    #[error("bucket {bucket} does not exist at precision {precision}")]
    Bucket {
        /// The number.
        bucket: usize,
        /// The precision that the synopsis was read at.
        precision: Precision,
    },
    /// A rank is one that no hash gives.
    #[error("rank {rank} is not between 1 and {max}")]
    Rank {
        /// The rank, with any base added.
        rank: u16,
        /// The highest possible.
        max: u8,
    },
    /// Entries were read at a precision whose bucket numbers don't fit them.
    #[error("the sparse form cannot hold precision {0}, only up to 16")]
    SparsePrecision(Precision),
    /// An exact synopsis is past the size at which the exact form ends.
    #[error("it has {entries} exact entries, and its precision allows {limit}")]
    TooManyEntries {
        /// How many it has.
        entries: usize,
        /// How many it may have.
        limit: usize,
    },
    /// Exact entries don't ascend.
    #[error("its exact entries are repeated or out of order")]
    EntryOrder,
    /// No hash has both an exact entry's rank and its fingerprint.
    #[error("an exact entry's rank does not match its fingerprint")]
    Fingerprint,
    /// The bytes are not what `write_partial` writes.
    #[error("it is not a partial state of this version")]
    PartialState,
}

//! The exact and sparse layouts. Both hold ascending keys, as the gaps between them. After a key's
//! gap, the unary plane holds whatever the key leaves unsaid of its rank.

use super::bits::{BitWriter, UnaryReader, word_at};
use crate::format::HEADER_LEN;
use crate::format::plain::check_exact_count;
use crate::{Damage, Precision, ValueKind, buffer};

/// Where the planes begin, after the header and the count.
const PLANES_START: usize = HEADER_LEN + 2;
const FINGERPRINT_BITS: u8 = 16;
/// The lowest rank that a hash has if its fingerprint is 0.
const RANK_PAST_FINGERPRINT: u8 = FINGERPRINT_BITS + 1;

/// Exact entries. A key is a bucket and a fingerprint, and gives the rank unless its fingerprint is 0.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CodedExact<'a>(List<'a>);

impl<'a> CodedExact<'a> {
    /// `bytes` are the whole synopsis.
    #[inline]
    pub(in crate::format) fn parse(bytes: &'a [u8], precision: Precision) -> Result<Self, Damage> {
        if precision > Precision::MAX_SPARSE {
            return Err(Damage::SparsePrecision(precision));
        }
        let list = List::parse(bytes, precision, FINGERPRINT_BITS)?;
        check_exact_count(list.count, precision)?;
        list.check(|reader| {
            let rank = reader.exact_entry()?.1;
            (rank <= precision.max_rank().into()).then_some(())
        })?;
        Ok(Self(list))
    }

    /// The entries, ascending, each as the smallest hash that gives it.
    #[inline]
    pub(crate) fn hashes(self) -> impl ExactSizeIterator<Item = u64> {
        Hashes { reader: self.0.reader(), remaining: self.0.count, precision: self.0.precision }
    }

    /// The synopsis, but for its header.
    pub(super) fn write(hashes: &[u64], precision: Precision) -> Vec<u8> {
        let entries = hashes.iter().map(|&hash| {
            let rank = || precision.split(hash).1 - RANK_PAST_FINGERPRINT;
            (hash >> (48 - precision.get()), (precision.fingerprint(hash) == 0).then(rank))
        });
        List::write(entries, precision.get() + FINGERPRINT_BITS)
    }
}

// This and `SetBuckets` are named types because the compiler didn't inline closures in their place.
struct Hashes<'a> {
    reader: Reader<'a>,
    remaining: usize,
    precision: Precision,
}

impl Iterator for Hashes<'_> {
    type Item = u64;

    #[inline(always)]
    fn next(&mut self) -> Option<u64> {
        self.remaining = self.remaining.checked_sub(1)?;
        Some(match self.reader.exact_entry()? {
            (key, 0) => key << (48 - self.precision.get()),
            (key, rank) => self.precision.join((key >> FINGERPRINT_BITS) as usize, rank as u8),
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for Hashes<'_> {}

/// The buckets that are set. A key is a bucket's number.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CodedSparse<'a>(List<'a>);

impl<'a> CodedSparse<'a> {
    /// `bytes` are the whole synopsis.
    pub(in crate::format) fn parse(
        bytes: &'a [u8],
        precision: Precision,
        kind: ValueKind,
    ) -> Result<Self, Damage> {
        let (list, max_rank) = (List::parse(bytes, precision, 0)?, kind.max_rank(precision));
        list.check(|reader| (reader.set_bucket()?.1 <= max_rank.into()).then_some(()))?;
        Ok(Self(list))
    }

    pub(crate) fn precision(self) -> Precision {
        self.0.precision
    }

    /// Each bucket that is set and its rank, ascending.
    #[inline]
    pub(crate) fn iter(self) -> impl ExactSizeIterator<Item = (usize, u8)> {
        SetBuckets { reader: self.0.reader(), remaining: self.0.count }
    }

    /// The synopsis, but for its header.
    pub(super) fn write(set: &[(usize, u8)], precision: Precision) -> Vec<u8> {
        let entries = set.iter().map(|&(bucket, rank)| (bucket as u64, Some(rank - 1)));
        List::write(entries, precision.get())
    }
}

struct SetBuckets<'a> {
    reader: Reader<'a>,
    remaining: usize,
}

impl Iterator for SetBuckets<'_> {
    type Item = (usize, u8);

    #[inline(always)]
    fn next(&mut self) -> Option<(usize, u8)> {
        self.remaining = self.remaining.checked_sub(1)?;
        self.reader.set_bucket().map(|(bucket, rank)| (bucket as usize, rank as u8))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for SetBuckets<'_> {}

/// A list of at least one key, whose low plane lies within `bytes` and leaves room for a unary plane.
#[derive(Clone, Copy, Debug)]
struct List<'a> {
    /// The whole synopsis, so that a word can always be read from it.
    bytes: &'a [u8],
    count: usize,
    precision: Precision,
    key_bits: u8,
    low_bits: u8,
}

impl<'a> List<'a> {
    #[inline]
    fn parse(bytes: &'a [u8], precision: Precision, fingerprint_bits: u8) -> Result<Self, Damage> {
        let stored = bytes[HEADER_LEN..].first_chunk().ok_or(Damage::Code)?;
        let count = usize::from(u16::from_le_bytes(*stored)) + 1;
        let key_bits = precision.get() + fingerprint_bits;
        let low_bits = low_bits_for(count, key_bits).ok_or(Damage::Code)?;
        if unary_start(count, low_bits) >= bytes.len() {
            return Err(Damage::Code);
        }
        Ok(Self { bytes, count, precision, key_bits, low_bits })
    }

    /// Reads every entry with `read`. The keys must be in range, and nothing may be left over.
    #[inline]
    fn check(self, mut read: impl FnMut(&mut Reader) -> Option<()>) -> Result<(), Damage> {
        let mut reader = self.reader();
        (0..self.count).try_for_each(|_| read(&mut reader)).ok_or(Damage::Code)?;
        let is_whole = reader.unary.is_finished() && reader.lowest_key <= 1 << self.key_bits;
        if is_whole { Ok(()) } else { Err(Damage::Code) }
    }

    #[inline]
    fn reader(self) -> Reader<'a> {
        Reader {
            bytes: self.bytes,
            low_bits: self.low_bits,
            low_position: 8 * PLANES_START,
            unary: UnaryReader::new(self.bytes, unary_start(self.count, self.low_bits)),
            lowest_key: 0,
        }
    }

    /// Each entry is a key, and perhaps a number to follow it.
    fn write(
        entries: impl ExactSizeIterator<Item = (u64, Option<u8>)> + Clone,
        key_bits: u8,
    ) -> Vec<u8> {
        let count = entries.len();
        let low_bits = low_bits_for(count, key_bits).expect("the keys are distinct");
        let numbers = entries.clone().filter_map(|(_, number)| number);
        // The gaps add up to less than the number of possible keys.
        let unary_bits_at_most = count
            + (1 << (key_bits - low_bits))
            + numbers.map(|number| usize::from(number) + 1).sum::<usize>();
        let unary_start = unary_start(count, low_bits);
        let mut bytes: Vec<u8> =
            buffer::zeroed(unary_start + unary_bits_at_most.div_ceil(8) + BitWriter::SLACK);
        bytes[HEADER_LEN..PLANES_START].copy_from_slice(&((count - 1) as u16).to_le_bytes());

        let gaps = entries.scan(0, |lowest_key, (key, number)| {
            Some((key - std::mem::replace(lowest_key, key + 1), number))
        });
        let mut lows = BitWriter::new(&mut bytes[PLANES_START..]);
        gaps.clone().for_each(|(gap, _)| lows.push(gap & ((1 << low_bits) - 1), low_bits.into()));
        let mut unary = BitWriter::new(&mut bytes[unary_start..]);
        for (gap, number) in gaps {
            unary.push_unary(gap >> low_bits);
            number.into_iter().for_each(|number| unary.push_unary(number.into()));
        }
        let len = unary_start + unary.len();
        bytes.truncate(len);
        bytes
    }
}

/// The width that makes the code shortest: log2 of the mean gap, rounded down. `None` if there are
/// more keys than can be distinct.
#[inline]
fn low_bits_for(count: usize, key_bits: u8) -> Option<u8> {
    key_bits.checked_sub(count.next_power_of_two().trailing_zeros() as u8)
}

#[inline]
fn unary_start(count: usize, low_bits: u8) -> usize {
    PLANES_START + (count * usize::from(low_bits)).div_ceil(8)
}

/// Its methods give `None` if the unary plane ends too soon.
struct Reader<'a> {
    bytes: &'a [u8],
    low_bits: u8,
    /// In bits.
    low_position: usize,
    unary: UnaryReader<'a>,
    /// One more than the last key: what the next gap is counted from.
    lowest_key: u64,
}

impl Reader<'_> {
    #[inline(always)]
    fn key(&mut self) -> Option<u64> {
        let word = word_at(self.bytes, self.low_position / 8) >> (self.low_position % 8);
        self.low_position += usize::from(self.low_bits);
        let gap = self.unary.next()? << self.low_bits | word & ((1 << self.low_bits) - 1);
        self.lowest_key += gap + 1;
        Some(self.lowest_key - 1)
    }

    /// A key, and its rank if its fingerprint is 0, or else 0.
    #[inline(always)]
    fn exact_entry(&mut self) -> Option<(u64, u64)> {
        let key = self.key()?;
        let rank =
            if key as u16 != 0 { 0 } else { self.unary.next()? + u64::from(RANK_PAST_FINGERPRINT) };
        Some((key, rank))
    }

    /// A bucket and its rank.
    #[inline(always)]
    fn set_bucket(&mut self) -> Option<(u64, u64)> {
        Some((self.key()?, self.unary.next()? + 1))
    }
}

//! Hashes of values that are neither integers nor strings, so that equal values hash alike however
//! they are stored. docs/hashing.md specifies the encodings, which never change.

use std::net::IpAddr;

use xxhash_rust::xxh3::Xxh3Default;

use crate::hash;

/// Starts every encoding. UTF-8 never holds this byte, so no encoding is also a text.
const MARK: u8 = 0xff;
const MICROSECONDS_PER_DAY: i128 = 86_400_000_000;

/// Hashes the mark, a tag and at most 30 bytes of fields.
#[inline]
fn tagged(tag: u8, fields: &[&[u8]]) -> u64 {
    let mut buffer = [0; 32];
    buffer[..2].copy_from_slice(&[MARK, tag]);
    let mut len = 2;
    for field in fields {
        buffer[len..len + field.len()].copy_from_slice(field);
        len += field.len();
    }
    hash::bytes(&buffer[..len])
}

/// An encoding of any length, hashed as it is written.
struct Stream(Xxh3Default);

impl Stream {
    fn new(tag: u8) -> Self {
        let mut hasher = Xxh3Default::new();
        hasher.update(&[MARK, tag]);
        Self(hasher)
    }
}

/// A floating-point number. A whole one hashes as the integer, and every NaN is one value.
pub fn float(value: f64) -> u64 {
    const BIGINT_END: f64 = -(i64::MIN as f64);
    const QUIET_NAN: u64 = 0x7ff8 << 48;
    if (-BIGINT_END..BIGINT_END).contains(&value) && value as i64 as f64 == value {
        return hash::integer(value as i64);
    }
    let bits = if value.is_nan() { QUIET_NAN } else { value.to_bits() };
    tagged(b'f', &[&bits.to_le_bytes()])
}

/// A finite decimal number: `groups` are its digits in base 10,000, most significant first, and the
/// first of them counts units of `10000^weight`.
pub fn decimal(
    negative: bool,
    weight: i32,
    groups: impl DoubleEndedIterator<Item = u16> + ExactSizeIterator + Clone,
) -> u64 {
    let Some(first) = groups.clone().position(|group| group != 0) else {
        return hash::integer(0);
    };
    let last = groups.clone().rposition(|group| group != 0).unwrap_or(first);
    let significant = groups.take(last + 1).skip(first);
    let last_weight = weight - last as i32;

    // Five groups hold every bigint.
    if last_weight >= 0 && weight - (first as i32) < 5 {
        let digits = significant.clone().fold(0, |sum, group| sum * 10_000 + i128::from(group));
        let magnitude = digits * 10_000_i128.pow(last_weight as u32);
        if let Ok(whole) = i64::try_from(if negative { -magnitude } else { magnitude }) {
            return hash::integer(whole);
        }
    }

    let mut stream = Stream::new(b'n');
    stream.0.update(&[u8::from(negative)]);
    stream.0.update(&last_weight.to_le_bytes());
    for group in significant {
        stream.0.update(&group.to_le_bytes());
    }
    stream.0.digest()
}

/// A time of day, in microseconds since midnight.
pub fn time(microseconds: i64) -> u64 {
    tagged(b't', &[&microseconds.to_le_bytes()])
}

/// A local time of day with its offset from UTC.
pub fn time_with_zone(microseconds: i64, seconds_east: i32) -> u64 {
    tagged(b'z', &[&microseconds.to_le_bytes(), &seconds_east.to_le_bytes()])
}

/// A span of time, in which a month is 30 days and a day is 24 hours.
pub fn interval(months: i32, days: i32, microseconds: i64) -> u64 {
    let days = i128::from(months) * 30 + i128::from(days);
    tagged(b'i', &[&(days * MICROSECONDS_PER_DAY + i128::from(microseconds)).to_le_bytes()])
}

/// An IP address with the length of its network prefix.
pub fn network(address: IpAddr, prefix_len: u8) -> u64 {
    match address {
        IpAddr::V4(address) => tagged(b'p', &[&[prefix_len], &address.octets()]),
        IpAddr::V6(address) => tagged(b'p', &[&[prefix_len], &address.octets()]),
    }
}

/// A six-byte MAC address.
pub fn mac_address(octets: [u8; 6]) -> u64 {
    tagged(b'm', &[&octets])
}

/// An eight-byte MAC address.
pub fn long_mac_address(octets: [u8; 8]) -> u64 {
    tagged(b'm', &[&octets])
}

/// A string of `len` bits, packed most significant first and padded with zeros.
pub fn bit_string(len: u32, packed: &[u8]) -> u64 {
    let mut stream = Stream::new(b'b');
    stream.0.update(&len.to_le_bytes());
    stream.0.update(packed);
    stream.0.digest()
}

/// The privileges that one role has given another, and those of them that it may pass on.
pub fn access_item(grantee: u32, grantor: u32, privileges: u32, grant_options: u32) -> u64 {
    let fields = [grantee, grantor, privileges, grant_options].map(u32::to_le_bytes);
    tagged(b'c', &[fields.as_flattened()])
}

/// One end of a range, with the hash of its value.
pub type RangeBound = std::ops::Bound<u64>;

/// A range from its lower and upper bounds, or `None` for the empty range.
pub fn range(bounds: Option<[RangeBound; 2]>) -> u64 {
    let encode = |bound| match bound {
        RangeBound::Unbounded => (0, 0),
        RangeBound::Excluded(hash) => (1, hash),
        RangeBound::Included(hash) => (2, hash),
    };
    let Some([(lower_kind, lower), (upper_kind, upper)]) = bounds.map(|ends| ends.map(encode))
    else {
        return tagged(b'g', &[]);
    };
    tagged(b'g', &[&[lower_kind], &lower.to_le_bytes(), &[upper_kind], &upper.to_le_bytes()])
}

/// A text-search document. Its lexemes are summed, since their stored order depends on the encoding.
#[derive(Default)]
pub struct SearchDocument {
    sum: u64,
}

impl SearchDocument {
    /// Adds a lexeme. Each position carries its weight in its top two bits.
    pub fn push(&mut self, text_hash: u64, positions: impl Iterator<Item = u16>) {
        let mut stream = Stream::new(b'l');
        stream.0.update(&text_hash.to_le_bytes());
        positions.for_each(|position| stream.0.update(&position.to_le_bytes()));
        self.sum = self.sum.wrapping_add(stream.0.digest());
    }

    /// The hash of the document.
    pub fn finish(&self) -> u64 {
        tagged(b'v', &[&self.sum.to_le_bytes()])
    }
}

/// An operator of a text-search query: `!`, `&`, `|`, or `<` with the distance of a phrase.
pub fn search_operator(symbol: u8, distance: i16) -> u64 {
    tagged(b'o', &[&[symbol], &distance.to_le_bytes()])
}

/// An array, a row or another list, fed with the hashes of its members in order.
pub struct Sequence(Stream);

impl Sequence {
    /// An SQL array. `dimensions` gives each one's length and lower bound.
    pub fn array(dimensions: impl ExactSizeIterator<Item = (i32, i32)>) -> Self {
        let mut stream = Stream::new(b'a');
        stream.0.update(&[dimensions.len() as u8]);
        for (len, lower_bound) in dimensions {
            stream.0.update(&len.to_le_bytes());
            stream.0.update(&lower_bound.to_le_bytes());
        }
        Self(stream)
    }

    /// A row, whose members are its columns.
    pub fn row() -> Self {
        Self(Stream::new(b'r'))
    }

    /// A JSON array.
    pub fn json_array() -> Self {
        Self(Stream::new(b'['))
    }

    /// A multirange, whose members are its ranges in ascending order.
    pub fn multirange() -> Self {
        Self(Stream::new(b'G'))
    }

    /// A text-search query. Its members are an operator, then its right operand's, then its left's.
    pub fn search_query() -> Self {
        Self(Stream::new(b'q'))
    }

    /// Adds a member; `None` is SQL's NULL.
    #[inline]
    pub fn push(&mut self, member: Option<u64>) {
        let Self(Stream(hasher)) = self;
        match member {
            None => hasher.update(&[0]),
            Some(hash) => {
                let mut encoded = [1; 9];
                encoded[1..].copy_from_slice(&hash.to_le_bytes());
                hasher.update(&encoded);
            }
        }
    }

    /// The hash of the whole.
    pub fn finish(&self) -> u64 {
        let Self(Stream(hasher)) = self;
        hasher.digest()
    }
}

/// JSON's `null`, which is not SQL's NULL.
pub fn json_null() -> u64 {
    tagged(b'N', &[])
}

/// JSON's `true` or `false`.
pub fn json_boolean(value: bool) -> u64 {
    tagged(if value { b'T' } else { b'F' }, &[])
}

/// A JSON object. Its members are summed, since their stored order depends on the text encoding.
#[derive(Default)]
pub struct JsonObject {
    sum: u64,
}

impl JsonObject {
    /// Adds a key and its value, in any order.
    pub fn push(&mut self, key_hash: u64, value_hash: u64) {
        let member = tagged(b':', &[&key_hash.to_le_bytes(), &value_hash.to_le_bytes()]);
        self.sum = self.sum.wrapping_add(member);
    }

    /// The hash of the object.
    pub fn finish(&self) -> u64 {
        tagged(b'{', &[&self.sum.to_le_bytes()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number(negative: bool, weight: i32, groups: &[u16]) -> u64 {
        decimal(negative, weight, groups.iter().copied())
    }

    #[test]
    fn whole_numbers_are_integers_to_the_ends_of_bigint() {
        assert_eq!(float(-0.0), hash::integer(0));
        assert_eq!(float(i64::MIN as f64), hash::integer(i64::MIN));
        assert_ne!(float(i64::MAX as f64), hash::integer(i64::MAX));
        assert_eq!(number(true, 4, &[922, 3372, 368, 5477, 5808]), hash::integer(i64::MIN));
        assert_eq!(number(false, 4, &[922, 3372, 368, 5477, 5807]), hash::integer(i64::MAX));
        assert_ne!(number(false, 4, &[922, 3372, 368, 5477, 5808]), hash::integer(i64::MIN));
        assert_eq!(number(false, 2, &[7]), hash::integer(700_000_000));
    }

    #[test]
    fn zero_groups_at_either_end_change_nothing() {
        assert_eq!(number(false, 1, &[0, 1, 5000, 0]), number(false, 0, &[1, 5000]));
        assert_eq!(number(true, 3, &[0, 0]), hash::integer(0));
        assert_ne!(number(true, 0, &[1, 5000]), number(false, 0, &[1, 5000]));
    }

    #[test]
    fn every_nan_is_one_value() {
        assert_eq!(float(f64::NAN), float(f64::from_bits(u64::MAX)));
    }
}

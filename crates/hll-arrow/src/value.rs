//! One value as SQL would hold it: what Arrow's many types, and Python's objects, come down to.

use arrow_schema::TimeUnit;
use hll_core::ValueKind;

/// PostgreSQL counts from 2000-01-01, and Arrow from 1970-01-01.
pub(crate) const EPOCH_DAYS: i64 = 10_957;
pub(crate) const MICROSECONDS_PER_DAY: i64 = 86_400_000_000;
const EPOCH_MICROSECONDS: i64 = EPOCH_DAYS * MICROSECONDS_PER_DAY;

// PostgreSQL's ranges, in days since 2000-01-01, from its datatype/timestamp.h.
const FIRST_DAY: i64 = -2_451_545;
const END_OF_DATES: i64 = 2_145_031_949;
const END_OF_TIMESTAMPS: i64 = 106_751_983;

/// What is wrong with a value, in words that follow "holds".
pub(crate) type Problem = &'static str;

pub(crate) const HAS_NANOSECONDS: Problem =
    "a time with nanoseconds, which SQL can't; round it to microseconds";

/// A value that is not NULL. Dates and timestamps are as PostgreSQL stores them: counted from
/// 2000-01-01, with the lowest and the highest number standing for the infinities.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// A `boolean`.
    Boolean(bool),
    /// A `smallint`.
    SmallInt(i16),
    /// An `integer`.
    Integer(i32),
    /// A `bigint`.
    BigInt(i64),
    /// A `real`.
    Real(f32),
    /// A `double precision`.
    Double(f64),
    /// A `numeric`: ASCII digits, perhaps after a minus sign, divided by `10^scale`. With a scale of
    /// 0 they may also be `NaN` or `Infinity`.
    Numeric(&'a str, i32),
    /// A `text`.
    Text(&'a str),
    /// A `bytea`.
    Bytes(&'a [u8]),
    /// The 16 bytes of a `uuid`.
    Uuid(&'a [u8]),
    /// A `date`, in days.
    Date(i32),
    /// A `time`, in microseconds since midnight.
    Time(i64),
    /// A `timestamp`, in microseconds.
    Timestamp(i64),
    /// A `timestamptz`, in microseconds of UTC.
    TimestampTz(i64),
}

impl<'a> Value<'a> {
    /// The type that a synopsis records for it.
    #[inline]
    pub fn kind(self) -> ValueKind {
        use Value::*;
        match self {
            SmallInt(_) | Integer(_) | BigInt(_) | Real(_) | Double(_) | Numeric(..) => {
                ValueKind::Number
            }
            Text(_) | Bytes(_) => ValueKind::String,
            Uuid(_) => ValueKind::Uuid,
            Date(_) => ValueKind::Date,
            Timestamp(_) | TimestampTz(_) => ValueKind::Timestamp,
            Boolean(_) | Time(_) => ValueKind::Other,
        }
    }

    /// Whether it is a synopsis, which is never to be counted as a value.
    #[inline(always)]
    pub fn is_synopsis(self) -> bool {
        matches!(self, Self::Bytes(bytes) if hll_core::is_synopsis(bytes))
    }

    /// A text, unless SQL can't hold it.
    #[inline]
    pub fn text(text: &'a str) -> Result<Self, Problem> {
        if has_zero_byte(text.as_bytes()) {
            return Err("text with a zero byte, which SQL's text can't; cast it to binary");
        }
        Ok(Self::Text(text))
    }

    /// A date from its days since 1970-01-01, unless SQL can't hold it.
    #[inline]
    pub fn date(unix_days: i64) -> Result<Self, Problem> {
        // DuckDB writes the infinities as plus and minus the highest number.
        const INFINITY: i64 = i32::MAX as i64;
        match unix_days.saturating_sub(EPOCH_DAYS) {
            days @ FIRST_DAY..END_OF_DATES => Ok(Self::Date(days as i32)),
            _ if unix_days == INFINITY => Ok(Self::Date(i32::MAX)),
            _ if unix_days == -INFINITY => Ok(Self::Date(i32::MIN)),
            _ => Err("a date outside SQL's range, which is 4713 BC to 5874897 AD"),
        }
    }

    #[inline]
    pub(crate) fn date_of_milliseconds(unix_milliseconds: i64) -> Result<Self, Problem> {
        const PER_DAY: i64 = MICROSECONDS_PER_DAY / 1000;
        if unix_milliseconds % PER_DAY != 0 {
            return Err("a date with a time of day; cast it to a date32 or a timestamp");
        }
        Self::date(unix_milliseconds / PER_DAY)
    }

    #[inline]
    pub(crate) fn time(since_midnight: i64, unit: TimeUnit) -> Result<Self, Problem> {
        match i64::try_from(microseconds(since_midnight, unit)?) {
            Ok(time @ 0..=MICROSECONDS_PER_DAY) => Ok(Self::Time(time)),
            _ => Err("a time outside SQL's range, which is 00:00 to 24:00"),
        }
    }

    /// A timestamp from its distance to 1970-01-01, unless SQL can't hold it.
    #[inline]
    pub fn timestamp(unix_time: i64, unit: TimeUnit, has_zone: bool) -> Result<Self, Problem> {
        const FIRST: i64 = FIRST_DAY * MICROSECONDS_PER_DAY;
        const END: i64 = END_OF_TIMESTAMPS * MICROSECONDS_PER_DAY;
        let stored = if unix_time.unsigned_abs() == i64::MAX.unsigned_abs() {
            // DuckDB's infinities again, and pandas' Timestamp.max and Timestamp.min.
            if unix_time > 0 { i64::MAX } else { i64::MIN }
        } else {
            match i64::try_from(microseconds(unix_time, unit)? - i128::from(EPOCH_MICROSECONDS)) {
                Ok(stored @ FIRST..END) => stored,
                _ => return Err("a timestamp outside SQL's range, which is 4713 BC to 294276 AD"),
            }
        };
        Ok(if has_zone { Self::TimestampTz(stored) } else { Self::Timestamp(stored) })
    }

    /// The days since 1970-01-01 of a stored date.
    #[inline]
    pub fn unix_days(stored: i32) -> i64 {
        i64::from(stored) + EPOCH_DAYS
    }

    /// The microseconds since 1970-01-01 of a stored timestamp, wrapping as its hash requires.
    #[inline]
    pub fn unix_microseconds(stored: i64) -> i64 {
        stored.wrapping_add(EPOCH_MICROSECONDS)
    }
}

#[inline]
pub(crate) fn has_zero_byte(bytes: &[u8]) -> bool {
    memchr::memchr(0, bytes).is_some()
}

#[inline]
fn microseconds(time: i64, unit: TimeUnit) -> Result<i128, Problem> {
    match unit {
        TimeUnit::Second => Ok(i128::from(time) * 1_000_000),
        TimeUnit::Millisecond => Ok(i128::from(time) * 1_000),
        TimeUnit::Microsecond => Ok(time.into()),
        TimeUnit::Nanosecond if time % 1_000 == 0 => Ok((time / 1_000).into()),
        TimeUnit::Nanosecond => Err(HAS_NANOSECONDS),
    }
}

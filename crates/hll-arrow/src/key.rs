//! Keys from inputs that share no schema, such as text and several Parquet files.
//!
//! A key is its fields end to end, each with its own type. Only when all are known does a
//! [`Printer`] choose how each column is written, so that equal values of different types meet.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, Field};

use crate::Error;
use crate::column::{for_each_value, unpacked};
use crate::period::{period_frequency, period_text};
use crate::value::{MICROSECONDS_PER_DAY, Value};

// A field is one of these tags, the length of the rest, and the rest.
const NULL: u8 = 0;
const TEXT: u8 = 1;
const BOOLEAN: u8 = 2;
const INTEGER: u8 = 3;
const REAL: u8 = 4;
const DOUBLE: u8 = 5;
const NUMERIC: u8 = 6;
const BYTES: u8 = 7;
const UUID: u8 = 8;
const DATE: u8 = 9;
const TIME: u8 = 10;
const TIMESTAMP: u8 = 11;
const TIMESTAMP_TZ: u8 = 12;
/// In place of a length, it says that the next eight bytes have it.
const LONG: u8 = u8::MAX;

/// Appends a field of text, of which `None` is NULL.
#[inline]
pub fn push_text(key: &mut Vec<u8>, text: Option<&[u8]>) {
    push(key, text.map_or(NULL, |_| TEXT), text.unwrap_or_default());
}

#[inline]
fn push(key: &mut Vec<u8>, tag: u8, bytes: &[u8]) {
    let short = bytes.len().min(LONG.into()) as u8;
    key.extend([tag, short]);
    if short == LONG {
        key.extend((bytes.len() as u64).to_ne_bytes());
    }
    key.extend_from_slice(bytes);
}

#[inline]
fn push_value(key: &mut Vec<u8>, value: Value) {
    // Adding zero turns -0 into 0, and changes no other number.
    let bits = |x: f64| (if x.is_nan() { f64::NAN } else { x + 0.0 }).to_bits() as i64;
    let (tag, number) = match value {
        Value::Text(text) => return push(key, TEXT, text.as_bytes()),
        Value::Bytes(bytes) => return push(key, BYTES, bytes),
        Value::Uuid(bytes) => return push(key, UUID, bytes),
        Value::Numeric(digits, scale) => {
            return push(key, NUMERIC, &[&scale.to_ne_bytes(), digits.as_bytes()].concat());
        }
        Value::Boolean(value) => (BOOLEAN, value.into()),
        Value::SmallInt(number) => (INTEGER, number.into()),
        Value::Integer(number) => (INTEGER, number.into()),
        Value::BigInt(number) => (INTEGER, number),
        Value::Real(number) => (REAL, bits(number.into())),
        Value::Double(number) => (DOUBLE, bits(number)),
        Value::Date(days) => (DATE, days.into()),
        Value::Time(time) => (TIME, time),
        Value::Timestamp(time) => (TIMESTAMP, time),
        Value::TimestampTz(time) => (TIMESTAMP_TZ, time),
    };
    push(key, tag, &number.to_ne_bytes());
}

/// The value of a field that is neither NULL nor text.
fn value_of(tag: u8, bytes: &[u8]) -> Value<'_> {
    let number = bytes.first_chunk().map_or(0, |&bytes| i64::from_ne_bytes(bytes));
    match tag {
        BYTES => Value::Bytes(bytes),
        UUID => Value::Uuid(bytes),
        NUMERIC => {
            let (&scale, digits) = bytes.split_first_chunk().expect("it starts with its scale");
            let digits = str::from_utf8(digits).expect("digits are ASCII");
            Value::Numeric(digits, i32::from_ne_bytes(scale))
        }
        BOOLEAN => Value::Boolean(number != 0),
        INTEGER => Value::BigInt(number),
        REAL => Value::Real(f64::from_bits(number as u64) as f32),
        DOUBLE => Value::Double(f64::from_bits(number as u64)),
        DATE => Value::Date(number as i32),
        TIME => Value::Time(number),
        TIMESTAMP => Value::Timestamp(number),
        TIMESTAMP_TZ => Value::TimestampTz(number),
        _ => unreachable!("no value has this tag"),
    }
}

/// Each field's tag and bytes.
fn split(mut key: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[tag, short], mut rest) = key.split_first_chunk()?;
        let mut len = usize::from(short);
        if short == LONG {
            len = u64::from_ne_bytes(rest.split_off(..8)?.try_into().ok()?) as usize;
        }
        key = &rest[len..];
        Some((tag, &rest[..len]))
    })
}

/// One column of a batch, as a key's field for each row.
pub struct Fields {
    bytes: Vec<u8>,
    /// Where each row's field lies. They start as the NULL that `bytes` starts with.
    spans: Vec<(usize, usize)>,
}

impl Fields {
    /// Refuses a type or a value that SQL doesn't have.
    pub fn of(field: &Field, array: &ArrayRef) -> Result<Self, Error> {
        let (array, mut bytes) = (unpacked(array)?, Vec::new());
        push_text(&mut bytes, None);
        let mut spans = vec![(0, bytes.len()); array.len()];
        // Older writers store strings as binaries.
        let can_be_text = !matches!(array.data_type(), DataType::FixedSizeBinary(_));
        let mut put = |row: usize, value: Value| {
            let start = bytes.len();
            match value {
                Value::Bytes(text) if can_be_text && is_plain_text(text) => {
                    push_text(&mut bytes, Some(text));
                }
                _ => push_value(&mut bytes, value),
            }
            spans[row] = (start, bytes.len());
        };
        if let Some(frequency) = period_frequency(field) {
            for (row, number) in array.as_primitive::<Int64Type>().iter().enumerate() {
                let Some(number) = number else { continue };
                let text = period_text(frequency, number).ok_or_else(|| {
                    Error::of_type(field, "of an unusual frequency; cast it to a timestamp")
                })?;
                put(row, Value::Text(&text));
            }
        } else {
            for_each_value(field, &array, put)?;
        }
        Ok(Self { bytes, spans })
    }

    /// A row's field, to be appended to a key.
    #[inline]
    pub fn get(&self, row: usize) -> &[u8] {
        let (start, end) = self.spans[row];
        &self.bytes[start..end]
    }
}

/// Whether COPY reads these as the same bytes into `text` and into `bytea`, where a backslash escapes.
fn is_plain_text(bytes: &[u8]) -> bool {
    let is_special =
        |letter: char| letter == '\\' || letter.is_control() && !letter.is_whitespace();
    str::from_utf8(bytes).is_ok_and(|text| !text.contains(is_special))
}

/// Writes keys' fields as COPY would in UTC. Where a column has had several types, it writes them all
/// as the one that can hold the others.
#[derive(Default)]
pub struct Printer(Vec<Seen>);

/// The types that one column has had.
#[derive(Clone, Copy, Default)]
struct Seen {
    /// The tag and the scale of its first number.
    number: Option<(u8, i32)>,
    has_mixed_numbers: bool,
    /// The highest of the tags `TIMESTAMP` and `TIMESTAMP_TZ`.
    timestamp: u8,
}

impl Printer {
    /// A printer under which these keys are equal exactly when their values are.
    pub fn fitted_to<'a>(keys: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut columns = Vec::new();
        for (column, (tag, bytes)) in keys.flat_map(|key| split(key).enumerate()) {
            columns.resize(columns.len().max(column + 1), Seen::default());
            let seen = &mut columns[column];
            match tag {
                INTEGER | REAL | DOUBLE | NUMERIC => {
                    let number = match value_of(tag, bytes) {
                        Value::Numeric(_, scale) => (tag, scale),
                        _ => (tag, 0),
                    };
                    seen.has_mixed_numbers |= *seen.number.get_or_insert(number) != number;
                }
                TIMESTAMP | TIMESTAMP_TZ => seen.timestamp = seen.timestamp.max(tag),
                _ => {}
            }
        }
        Self(columns)
    }

    /// The text of each of a key's fields, of which `None` is NULL.
    pub fn fields<'a>(&self, key: &'a [u8]) -> impl Iterator<Item = Option<Cow<'a, [u8]>>> {
        split(key).enumerate().map(|(column, (tag, bytes))| match tag {
            NULL => None,
            TEXT => Some(bytes.into()),
            _ => {
                let seen = self.0.get(column).copied().unwrap_or_default();
                Some(seen.print(value_of(tag, bytes)).into_bytes().into())
            }
        })
    }
}

impl Seen {
    fn print(self, value: Value) -> String {
        use Value::*;
        let timestamp = if self.timestamp == TIMESTAMP_TZ { TimestampTz } else { Timestamp };
        match value {
            Real(_) | Double(_) | Numeric(..) if self.has_mixed_numbers => value.in_plain_digits(),
            Timestamp(time) => timestamp(time).to_string(),
            // The infinities, and dates beyond the last timestamp, stay as they are.
            Date(days) if self.timestamp != 0 => (i64::from(days)
                .checked_mul(MICROSECONDS_PER_DAY))
            .map_or(value, timestamp)
            .to_string(),
            _ => value.to_string(),
        }
    }
}

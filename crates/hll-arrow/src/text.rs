//! Values as text that PostgreSQL reads back as the same values.

use std::fmt::{self, Display, Formatter, LowerExp};

use arrow_array::ArrayRef;
use arrow_schema::Field;
use chrono::{Datelike, NaiveDate};
use uuid::Uuid;

use crate::Error;
use crate::column::{for_each_value, unpacked};
use crate::value::{MICROSECONDS_PER_DAY, Value};

/// Each row of a column as `COPY` would print it in UTC, before any quoting; `None` for NULL. A
/// binary is its own bytes, since older writers store strings so.
pub fn texts(field: &Field, array: &ArrayRef) -> Result<Vec<Option<Vec<u8>>>, Error> {
    let mut texts = vec![None; array.len()];
    let visit: &mut dyn FnMut(usize, Value) = &mut |row, value| texts[row] = Some(value.to_text());
    for_each_value(field, &unpacked(array)?, visit)?;
    Ok(texts)
}

impl Value<'_> {
    pub(crate) fn to_text(self) -> Vec<u8> {
        match self {
            Self::Bytes(bytes) => bytes.to_vec(),
            Self::Text(text) => text.as_bytes().to_vec(),
            _ => self.to_string().into_bytes(),
        }
    }

    /// A number with no exponent and no zeros that end a fraction, which is the same in every type.
    pub(crate) fn in_plain_digits(self) -> String {
        match self {
            Self::Real(number) => Self::Double(number.into()).in_plain_digits(),
            Self::Double(number) if number.fract() == 0.0 => format!("{number:.0}"),
            Self::Double(number) if number.is_finite() => number.to_string(),
            Self::Numeric(_, 1..) => {
                self.to_string().trim_end_matches('0').trim_end_matches('.').to_owned()
            }
            _ => self.to_string(),
        }
    }
}

impl Display for Value<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match *self {
            Self::Boolean(value) => out.write_str(if value { "t" } else { "f" }),
            Self::SmallInt(number) => write!(out, "{number}"),
            Self::Integer(number) => write!(out, "{number}"),
            Self::BigInt(number) => write!(out, "{number}"),
            Self::Real(number) => float(out, number, 6),
            Self::Double(number) => float(out, number, 15),
            Self::Numeric(digits, scale) => numeric(out, digits, scale),
            Self::Text(text) => out.write_str(text),
            Self::Bytes(bytes) => write!(out, r"\x{}", hex::encode(bytes)),
            Self::Uuid(bytes) => {
                write!(out, "{}", Uuid::from_slice(bytes).map_err(|_| fmt::Error)?)
            }
            Self::Date(i32::MAX) | Self::Timestamp(i64::MAX) | Self::TimestampTz(i64::MAX) => {
                out.write_str("infinity")
            }
            Self::Date(i32::MIN) | Self::Timestamp(i64::MIN) | Self::TimestampTz(i64::MIN) => {
                out.write_str("-infinity")
            }
            Self::Date(days) => date(out, days.into(), ""),
            Self::Time(time) => out.write_str(&time_of_day(time)),
            Self::Timestamp(time) => timestamp(out, time, ""),
            Self::TimestampTz(time) => timestamp(out, time, "+00"),
        }
    }
}

/// The fewest digits that give the number back, with an exponent from `10^exponent_from` on.
fn float<T>(out: &mut Formatter, number: T, exponent_from: i32) -> fmt::Result
where
    T: Display + LowerExp,
{
    let scientific = format!("{number:e}");
    let Some((digits, exponent)) = scientific.split_once('e') else {
        return out.write_str(&scientific.replace("inf", "Infinity"));
    };
    match exponent.parse() {
        Ok(exponent) if !(-4..exponent_from).contains(&exponent) => {
            write!(out, "{digits}e{exponent:+03}")
        }
        _ => write!(out, "{number}"),
    }
}

fn numeric(out: &mut Formatter, signed_digits: &str, scale: i32) -> fmt::Result {
    let places = scale.unsigned_abs() as usize;
    if scale <= 0 {
        let zeros = if signed_digits == "0" { 0 } else { places };
        return write!(out, "{signed_digits}{}", "0".repeat(zeros));
    }
    let (sign, digits) = signed_digits.split_at(signed_digits.starts_with('-').into());
    let padded = format!("{digits:0>width$}", width = places + 1);
    let (whole, fraction) = padded.split_at(padded.len() - places);
    write!(out, "{sign}{whole}.{fraction}")
}

/// The day that is `days` after 2000-01-01, then `time`, and then its era.
fn date(out: &mut Formatter, days: i64, time: &str) -> fmt::Result {
    // The calendar repeats every 400 years, which brings every date into chrono's range.
    const DAYS_IN_400_YEARS: i64 = 146_097;
    let in_first_cycle = Value::unix_days(days.rem_euclid(DAYS_IN_400_YEARS) as i32);
    let date = NaiveDate::from_epoch_days(in_first_cycle as i32).expect("it is before 2400");
    let year = i64::from(date.year()) + 400 * days.div_euclid(DAYS_IN_400_YEARS);
    let (year, era) = if year > 0 { (year, "") } else { (1 - year, " BC") };
    write!(out, "{year:04}-{:02}-{:02}{time}{era}", date.month(), date.day())
}

fn time_of_day(microseconds: i64) -> String {
    let seconds = microseconds / 1_000_000;
    let fraction = format!(".{:06}", microseconds % 1_000_000);
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

fn timestamp(out: &mut Formatter, microseconds: i64, zone: &str) -> fmt::Result {
    let time = time_of_day(microseconds.rem_euclid(MICROSECONDS_PER_DAY));
    date(out, microseconds.div_euclid(MICROSECONDS_PER_DAY), &format!(" {time}{zone}"))
}

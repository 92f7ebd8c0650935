//! Hashing a value's text as SQL hashes the value.

use hll_core::{Error, hash};

use crate::arguments::ValueType;
use crate::input::Fault;
use crate::notices::excerpt;
use crate::{bytea, synopses};

/// The hash of `text`, read as a value of this type.
#[inline]
pub fn hash_as(value_type: ValueType, text: &[u8]) -> Result<u64, Fault> {
    let refuse = |what: &str| Fault::BadLine(format!("{} is not {what}", excerpt(text)));
    match value_type {
        ValueType::Text => Ok(hash::bytes(text)),
        ValueType::Int => match integer(text.trim_ascii()) {
            Ok(value) => Ok(hash::integer(value)),
            Err(what) => Err(refuse(what)),
        },
        ValueType::Uuid => {
            uuid(text.trim_ascii()).map(|bytes| hash::bytes(&bytes)).ok_or_else(|| refuse("a UUID"))
        }
    }
}

/// Refuses a whole line or field that is a synopsis, as a `bytea` is written.
#[inline]
pub fn refuse_synopsis(text: &[u8]) -> Result<(), Fault> {
    #[cold]
    fn look_closer(text: &[u8]) -> Result<(), Fault> {
        if bytea::looks_like_synopsis(text) && synopses::is_one(text) {
            return Err(Fault::Fatal(synopses::explain(Error::SynopsisAsValue)));
        }
        Ok(())
    }
    if text.starts_with(br"\") { look_closer(text) } else { Ok(()) }
}

/// An integer, which may have a fraction of zeros, as pandas writes a column that has a gap. The
/// error says what the text is not.
#[inline]
fn integer(text: &[u8]) -> Result<i64, &'static str> {
    const PLAIN: &str = "an integer that fits in 64 bits; if it means NULL, pass it as --null";
    let parse = |digits| str::from_utf8(digits).ok()?.parse::<i64>().ok();
    if let Some(value) = parse(text) {
        return Ok(value);
    }
    let (whole, fraction) = text.split_at(text.iter().position(|&byte| byte == b'.').ok_or(PLAIN)?);
    let value =
        parse(whole).filter(|_| fraction[1..].iter().all(|&digit| digit == b'0')).ok_or(PLAIN)?;
    if fraction == b".000" && (1..1000).contains(&value.unsigned_abs()) {
        Err("an integer that is clear, since the dot may separate thousands")
    } else if value.unsigned_abs() >= 1 << f64::MANTISSA_DIGITS {
        Err("an integer that can be trusted, since a float this large has lost its last digits")
    } else {
        Ok(value)
    }
}

/// As PostgreSQL reads one: braces are optional, and so is a hyphen after any four digits.
fn uuid(text: &[u8]) -> Option<[u8; 16]> {
    let mut rest = text.strip_prefix(b"{").map_or(Some(text), |inner| inner.strip_suffix(b"}"))?;
    let mut bytes = [0; 16];
    for (index, pair) in bytes.chunks_exact_mut(2).enumerate() {
        if index > 0 {
            rest = rest.strip_prefix(b"-").unwrap_or(rest);
        }
        hex::decode_to_slice(rest.split_off(..4)?, pair).ok()?;
    }
    rest.is_empty().then_some(bytes)
}

/// The type that all of a column's values have looked like, when the user named none.
#[derive(Clone, Copy, PartialEq)]
pub enum Likeness {
    NoValues,
    Only(ValueType),
}

impl Likeness {
    /// Text, which no further value can change.
    pub const SETTLED: Self = Self::Only(ValueType::Text);

    /// Takes one more value into account.
    #[inline]
    pub fn observe(&mut self, text: &[u8]) {
        if *self == Self::SETTLED {
            return;
        }
        // SQL writes no integer with a leading zero, and no UUID without its hyphens.
        let value_type = match text {
            [b'0', b'0'..=b'9', ..] | [b'+', ..] => ValueType::Text,
            _ if integer(text).is_ok() => ValueType::Int,
            _ => ValueType::Text,
        };
        let is_uuid = text.len() == 36 && uuid(text).is_some();
        *self = self.and(Self::Only(if is_uuid { ValueType::Uuid } else { value_type }));
    }

    /// The likeness of two sets of values together.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::NoValues, likeness) | (likeness, Self::NoValues) => likeness,
            _ if self == other => self,
            _ => Self::SETTLED,
        }
    }
}

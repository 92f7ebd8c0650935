//! Reading a value as another SQL type: the command's `--type`, and Python's `type`.

use std::str::FromStr;

use hll_core::{ValueKind, hash};
use uuid::Uuid;

use crate::value::Value;

/// A type that values can be read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueType {
    /// `text`.
    Text,
    /// `bigint`, which hashes as every other integer does.
    Int,
    /// `uuid`.
    Uuid,
}

/// What a refused value is not, in words that follow "is not".
pub type Expected = &'static str;

const INTEGER: Expected = "an integer that fits in 64 bits";
const UUID: Expected = "a UUID";

impl ValueType {
    /// The names that [`FromStr`] takes.
    pub const NAMES: [&str; 3] = ["text", "int", "uuid"];

    /// What a synopsis records of it.
    pub fn kind(self) -> ValueKind {
        match self {
            Self::Text => ValueKind::String,
            Self::Int => ValueKind::Number,
            Self::Uuid => ValueKind::Uuid,
        }
    }

    /// The native hash of a text, read as a value of this type.
    #[inline]
    pub fn hash_text(self, text: &[u8]) -> Result<u64, Expected> {
        match self {
            Self::Text => Ok(hash::bytes(text)),
            Self::Int => integer(text).map(hash::integer),
            Self::Uuid => Ok(hash::bytes(&uuid(text).ok_or(UUID)?)),
        }
    }

    /// Calls `visit` with the value of this type that equals `value`, or that its text stands for.
    pub fn cast<T>(self, value: Value, visit: impl FnOnce(Value) -> T) -> Result<T, Expected> {
        use Value::*;
        Ok(match (self, value) {
            (Self::Text, Text(_) | Bytes(_))
            | (Self::Int, SmallInt(_) | Integer(_) | BigInt(_))
            | (Self::Uuid, Uuid(_)) => visit(value),
            (Self::Text, _) => visit(Text(&value.to_string())),

            (Self::Int, Text(text)) => visit(BigInt(integer(text.as_bytes())?)),
            (Self::Int, Bytes(text)) => visit(BigInt(integer(text)?)),
            (Self::Int, Real(_) | Double(_) | Numeric(..)) => {
                visit(BigInt(value.in_plain_digits().parse().map_err(|_| INTEGER)?))
            }
            (Self::Int, _) => return Err(INTEGER),

            (Self::Uuid, Bytes(bytes)) if bytes.len() == 16 => visit(Uuid(bytes)),
            (Self::Uuid, Text(text)) => visit(Uuid(&uuid(text.as_bytes()).ok_or(UUID)?)),
            (Self::Uuid, Bytes(text)) => visit(Uuid(&uuid(text).ok_or(UUID)?)),
            (Self::Uuid, _) => return Err(UUID),
        })
    }
}

impl FromStr for ValueType {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let named = Self::NAMES.into_iter().zip([Self::Text, Self::Int, Self::Uuid]);
        let found = named.into_iter().find_map(|(own, found)| (own == name).then_some(found));
        found.ok_or_else(|| format!("type must be one of {:?}, not {name:?}", Self::NAMES))
    }
}

/// An integer, which may have a fraction of zeros, as pandas writes a column that has a gap.
#[inline]
fn integer(text: &[u8]) -> Result<i64, Expected> {
    let text = text.trim_ascii();
    let parse = |digits| str::from_utf8(digits).ok()?.parse::<i64>().ok();
    if let Some(value) = parse(text) {
        return Ok(value);
    }
    let point = text.iter().position(|&byte| byte == b'.').ok_or(INTEGER)?;
    let (whole, fraction) = text.split_at(point);
    let value =
        parse(whole).filter(|_| fraction[1..].iter().all(|&digit| digit == b'0')).ok_or(INTEGER)?;
    if fraction == b".000" && (1..1000).contains(&value.unsigned_abs()) {
        Err("an integer that is clear, since the dot may separate thousands")
    } else if value.unsigned_abs() >= 1 << f64::MANTISSA_DIGITS {
        Err("an integer that can be trusted, since a float this large has lost its last digits")
    } else {
        Ok(value)
    }
}

/// In the spellings that PostgreSQL reads: perhaps in braces, and with a hyphen after any four digits.
fn uuid(text: &[u8]) -> Option<[u8; 16]> {
    let text = text.trim_ascii();
    let text = text.strip_prefix(b"{").map_or(Some(text), |inner| inner.strip_suffix(b"}"))?;
    let parse = |text: &[u8]| Uuid::try_parse_ascii(text).ok().map(Uuid::into_bytes);
    // The library's other spellings, such as `urn:uuid:…`, are not PostgreSQL's.
    Some(text).filter(|text| matches!(text.len(), 32 | 36)).and_then(parse).or_else(|| {
        let groups = Vec::from_iter(text.split(|&byte| byte == b'-').take(9));
        let is_in_fours = |group: &&[u8]| !group.is_empty() && group.len().is_multiple_of(4);
        groups.iter().all(is_in_fours).then(|| parse(&groups.concat()))?
    })
}

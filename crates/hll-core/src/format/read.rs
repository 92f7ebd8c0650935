//! The one parser. What it refuses is frozen: users keep it in CHECK constraints.

use super::compact::{self, CodedDense, CodedExact, CodedSparse, Layout};
use super::plain::{self, Dense, Entries};
use super::{
    ENTRY_LEN, EXACT_FLAG, FINGERPRINT_LEN, HEADER_LEN, MAGIC, SPARSE_CODE, TYPE_MASK, TYPE_SHIFT,
    WIDTH_MASK, compact_type, dense_bits, postgresql_hll,
};
use crate::simd::Packed;
use crate::{Damage, Error, Packing, Precision, ValueKind};

/// Stored bytes that have passed every check.
#[derive(Clone, Copy, Debug)]
pub struct Synopsis<'a> {
    pub(crate) body: Body<'a>,
    pub(crate) size: usize,
    precision: Option<Precision>,
    packing: Option<Packing>,
    kind: ValueKind,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Body<'a> {
    /// No bucket is set, whatever the form.
    Empty,
    Exact(Entries<'a>, &'a [[u8; FINGERPRINT_LEN]]),
    Sparse(Entries<'a>),
    Dense(Dense<'a>),
    CodedExact(CodedExact<'a>),
    CodedSparse(CodedSparse<'a>),
    CodedDense(CodedDense<'a>),
}

impl<'a> Synopsis<'a> {
    /// Checks stored bytes of any form, and borrows them.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Damage> {
        let Some(header) = bytes.first_chunk().filter(|header| header[..2] == MAGIC) else {
            return Err(missing_header(bytes));
        };
        match header[2] {
            SPARSE_CODE => Self::parse_sparse(header, bytes),
            code if let Some(of_type) = compact_type(code) => Self::parse_compact(bytes, of_type),
            code => Self::parse_dense(dense_bits(code).ok_or(Damage::Format(code))?, header, bytes),
        }
    }

    fn parse_dense(
        bits: Packing,
        header: &[u8; HEADER_LEN],
        bytes: &'a [u8],
    ) -> Result<Self, Damage> {
        let base = header[3];
        if base != 0 && !bits.clips() {
            return Err(Damage::Base(base));
        }
        if header[6] != 0 || header[7] & !TYPE_MASK != 0 {
            return Err(Damage::Reserved);
        }
        let kind = recorded_type(header[7])?;
        let len_at = |precision: Precision| HEADER_LEN + bits.packed_len(precision.buckets());
        let Some(precision) = Precision::all().find(|&precision| len_at(precision) == bytes.len())
        else {
            return Err(wrong_length(bytes, Precision::all().map(len_at)));
        };

        let dense =
            Dense { precision, packed: Packed { bits, base, fields: &bytes[HEADER_LEN..] } };
        let body = if dense.check(kind)? { Body::Dense(dense) } else { Body::Empty };
        Ok(Self { body, size: bytes.len(), precision: Some(precision), packing: Some(bits), kind })
    }

    #[inline]
    fn parse_sparse(header: &[u8; HEADER_LEN], bytes: &'a [u8]) -> Result<Self, Damage> {
        let [_, _, _, base, count_low, count_high, precision, flags] = *header;
        if base != 0 {
            return Err(Damage::Base(base));
        }
        let exact = flags & EXACT_FLAG != 0;
        let precision = recorded(precision, |field| Precision::new(field.into()).ok())?;
        let packing = recorded(flags & WIDTH_MASK, Packing::of_width)?;
        let kind = recorded_type(flags)?;
        if precision.is_some() != packing.is_some() || flags != 0 && precision.is_none() {
            return Err(Damage::PartlyRecorded);
        }

        let count = usize::from(u16::from_le_bytes([count_low, count_high]));
        let size = HEADER_LEN + count * (ENTRY_LEN + if exact { FINGERPRINT_LEN } else { 0 });
        if bytes.len() != size {
            return Err(wrong_length(bytes, [size].into_iter()));
        }
        let body = match precision {
            _ if count == 0 => Body::Empty,
            Some(precision) if exact => exact_body(&bytes[HEADER_LEN..], precision)?,
            _ => sparse_body(&bytes[HEADER_LEN..], precision, kind)?,
        };
        Ok(Self { body, size, precision, packing, kind })
    }

    fn parse_compact(bytes: &'a [u8], of_type: ValueKind) -> Result<Self, Damage> {
        let compact::Header { precision, kind, layout } = compact::Header::parse(bytes, of_type)?;
        let body = &bytes[HEADER_LEN..];
        let holds_whole =
            |entry_len: usize| !body.is_empty() && body.len().is_multiple_of(entry_len);
        let body = match layout {
            Layout::CodedExact => Body::CodedExact(CodedExact::parse(bytes, precision)?),
            Layout::CodedSparse => Body::CodedSparse(CodedSparse::parse(bytes, precision, kind)?),
            Layout::CodedDense => Body::CodedDense(CodedDense::parse(body, precision, kind)?),
            Layout::PlainExact if holds_whole(ENTRY_LEN + FINGERPRINT_LEN) => {
                exact_body(body, precision)?
            }
            Layout::PlainSparse if holds_whole(ENTRY_LEN) => {
                sparse_body(body, Some(precision), kind)?
            }
            Layout::PlainDense if body.len() == Packing::Six.packed_len(precision.buckets()) => {
                let dense = Dense {
                    precision,
                    packed: Packed { bits: Packing::Six, base: 0, fields: body },
                };
                dense.check(kind)?.then_some(Body::Dense(dense)).ok_or(Damage::Code)?
            }
            _ => return Err(Damage::Length(bytes.len())),
        };
        let (precision, packing) = (Some(precision), Some(Packing::Compact));
        Ok(Self { body, size: bytes.len(), precision, packing, kind })
    }

    /// Whether it holds no value.
    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self.body, Body::Empty)
    }

    /// The recorded precision. Criteo's sparse form has none.
    pub fn precision(&self) -> Option<Precision> {
        self.precision
    }

    /// The recorded packing. Criteo's sparse form has none.
    #[inline]
    pub fn packing(&self) -> Option<Packing> {
        self.packing
    }

    /// What its values were, or `None` if it is empty and so goes with any.
    #[inline]
    pub fn kind(&self) -> Option<ValueKind> {
        (!self.is_empty()).then_some(self.kind)
    }

    /// The same set, as if it recorded no type.
    pub fn without_type(self) -> Self {
        Self { kind: if self.kind.is_a_type() { ValueKind::Unrecorded } else { self.kind }, ..self }
    }

    /// An error if it has values, and records another precision than the one that was asked for.
    #[inline]
    pub fn check_precision(&self, requested: Option<Precision>) -> Result<(), Error> {
        match self.precision.zip(requested) {
            Some((stored, requested)) if stored != requested && !self.is_empty() => {
                Err(Error::OtherPrecision { stored, requested })
            }
            _ => Ok(()),
        }
    }

    /// The precision that a non-empty synopsis is read at, for a result of `requested` precision.
    #[inline]
    pub(crate) fn precision_for(&self, requested: Option<Precision>) -> Result<Precision, Error> {
        match (self.precision, requested) {
            (Some(stored), Some(requested)) if stored < requested => {
                Err(Error::PrecisionTooLow { stored, requested })
            }
            (Some(stored), _) => Ok(stored),
            (None, Some(requested)) => {
                if let Body::Sparse(entries) = self.body {
                    entries.check(Some(requested), self.kind)?;
                }
                Ok(requested)
            }
            (None, None) => Err(Error::PrecisionUnrecorded),
        }
    }
}

/// Whether a value that is to be counted is a synopsis. It is quick to say no.
#[inline(always)]
pub fn is_synopsis(value: &[u8]) -> bool {
    #[cold]
    fn is_as_written(value: &[u8]) -> bool {
        // The reader ignores a dense header's bytes 4 and 5. Without them, one random id of 16 bytes
        // in 10^12 would pass for a synopsis.
        Synopsis::parse(value).is_ok() && (dense_bits(value[2]).is_none() || value[4..6] == [0, 0])
    }
    value.first_chunk() == Some(&MAGIC) && is_as_written(value)
}

#[inline]
fn exact_body(body: &[u8], precision: Precision) -> Result<Body<'_>, Damage> {
    let (entries, fingerprints) = plain::parse_exact(body, precision)?;
    Ok(Body::Exact(entries, fingerprints))
}

fn sparse_body(
    body: &[u8],
    precision: Option<Precision>,
    kind: ValueKind,
) -> Result<Body<'_>, Damage> {
    let entries = Entries(body.as_chunks().0);
    entries.check(precision, kind)?;
    Ok(Body::Sparse(entries))
}

/// A header field in which 0 means unrecorded.
#[inline]
fn recorded<T>(field: u8, read: fn(u8) -> Option<T>) -> Result<Option<T>, Damage> {
    (field != 0).then(|| read(field).ok_or(Damage::Reserved)).transpose()
}

#[inline]
fn recorded_type(flags: u8) -> Result<ValueKind, Damage> {
    ValueKind::of_type_code((flags & TYPE_MASK) >> TYPE_SHIFT).ok_or(Damage::Reserved)
}

#[cold]
fn missing_header(bytes: &[u8]) -> Damage {
    if postgresql_hll::Stored::parse(bytes).is_ok() {
        Damage::PostgresqlHll
    } else if bytes.len() < HEADER_LEN {
        Damage::TooShort(bytes.len())
    } else {
        Damage::Magic
    }
}

/// `Joined` if a second header lies at one of the `ends` that the first synopsis could have.
#[cold]
fn wrong_length(bytes: &[u8], mut ends: impl Iterator<Item = usize>) -> Damage {
    if ends.any(|end| bytes.get(end..).is_some_and(super::starts_with_header)) {
        Damage::Joined
    } else {
        Damage::Length(bytes.len())
    }
}

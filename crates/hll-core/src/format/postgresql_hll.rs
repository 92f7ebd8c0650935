//! postgresql-hll's stored bytes, version 1. It calls a bucket a register.
//!
//! ```text
//! header     version (4 bits), form (4) | regwidth - 1 (3), log2m (5) | 0, sparseon, expthresh (6)
//! explicit   whole hashes (i64 BE), ascending
//! sparse     fields of log2m + regwidth bits: a register's number, then its rank, ascending
//! full       2^log2m fields of regwidth bits
//! ```
//!
//! Fields fill each byte from its highest bit down, and zeros pad the last byte.

use crate::simd::{self, Packed};
use crate::{Packing, buffer};

const HEADER_LEN: usize = 3;
const VERSION: u8 = 1;
const UNDEFINED: u8 = 0;
const EMPTY: u8 = 1;
const EXPLICIT: u8 = 2;
const SPARSE: u8 = 3;
const FULL: u8 = 4;

/// What is wrong with bytes that were given as a sketch of postgresql-hll.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Damage {
    /// There are only this many bytes.
    #[error("it has {0} byte{s}, fewer than the 3 of a header", s = if *.0 == 1 { "" } else { "s" })]
    TooShort(usize),
    /// The bytes are a [`Synopsis`](crate::Synopsis) already.
    #[error("it is a synopsis of hll_ext")]
    Synopsis,
    /// The header names no known version and form, or has its spare bit set.
    #[error("its header is not that of version 1")]
    Header,
    /// The header rules out this length.
    #[error("its length of {0} bytes does not match its header")]
    Length(usize),
    /// Hashes or registers don't ascend.
    #[error("its entries are repeated or out of order")]
    Order,
    /// A register holds a rank that no hash gives it.
    #[error("rank {rank} is not between 1 and {max}")]
    Rank {
        /// The rank.
        rank: u8,
        /// The highest possible.
        max: u8,
    },
    /// The bits after the last field are not zeros.
    #[error("its last byte has bits to spare, and they are not zeros")]
    Padding,
}

/// The size of a sketch's registers: how many there are, and how wide each is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub(crate) log2m: u8,
    pub(crate) regwidth: u8,
}

impl Shape {
    pub(crate) fn registers(self) -> usize {
        1 << self.log2m
    }

    /// The highest rank that a register can hold. Higher ones are clipped to it.
    pub(crate) fn ceiling(self) -> u8 {
        u8::MAX >> (8 - self.regwidth)
    }

    pub(crate) fn check_rank(self, rank: u8) -> Result<(), Damage> {
        let max = 64 - self.log2m;
        if (1..=max).contains(&rank) { Ok(()) } else { Err(Damage::Rank { rank, max }) }
    }

    fn sparse_width(self) -> usize {
        usize::from(self.log2m + self.regwidth)
    }

    fn full_bits(self) -> usize {
        self.registers() * usize::from(self.regwidth)
    }

    /// Criteo's dense form packs its fields in the same way, so its vector code serves at these widths.
    fn criteo_bits(self) -> Option<Packing> {
        Packing::of_width(self.regwidth)
    }
}

/// A sketch whose header and length agree. Its contents are still unchecked.
pub(crate) struct Stored<'a> {
    pub(crate) shape: Shape,
    pub(crate) body: Body<'a>,
}

pub(crate) enum Body<'a> {
    /// What postgresql-hll has for an unknown set.
    Undefined,
    /// The empty form is this too.
    Explicit(&'a [[u8; 8]]),
    Sparse(Fields<'a>),
    Full(Fields<'a>),
}

impl<'a> Stored<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self, Damage> {
        if super::starts_with_header(bytes) {
            return Err(Damage::Synopsis);
        }
        let (&[kind, shape, thresholds], body) =
            bytes.split_first_chunk::<HEADER_LEN>().ok_or(Damage::TooShort(bytes.len()))?;
        if kind >> 4 != VERSION || kind & 0x0f > FULL || thresholds >> 7 != 0 {
            return Err(Damage::Header);
        }
        let shape = Shape { log2m: shape & 0x1f, regwidth: (shape >> 5) + 1 };
        let body = match kind & 0x0f {
            UNDEFINED if body.is_empty() => Body::Undefined,
            EMPTY if body.is_empty() => Body::Explicit(&[]),
            EXPLICIT if body.len().is_multiple_of(8) => Body::Explicit(body.as_chunks().0),
            SPARSE if 8 * body.len() % shape.sparse_width() < 8 => {
                Body::Sparse(Fields::sparse(body, shape.sparse_width())?)
            }
            FULL if body.len() == shape.full_bits().div_ceil(8) => {
                let (width, count) = (shape.regwidth.into(), shape.registers());
                Body::Full(Fields { bytes: body, width, count })
            }
            _ => return Err(Damage::Length(bytes.len())),
        };
        Ok(Self { shape, body })
    }
}

/// Fields of one width, of at most 39 bits.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a> {
    bytes: &'a [u8],
    width: usize,
    count: usize,
}

impl<'a> Fields<'a> {
    fn sparse(bytes: &'a [u8], width: usize) -> Result<Self, Damage> {
        let mut fields = Self { bytes, width, count: 8 * bytes.len() / width };
        let padding = |count: usize| 8 * bytes.len() - count * width;
        // A field narrower than a byte fits in the padding. No true field is 0, as no rank is.
        if fields.count > 0 && padding(fields.count - 1) < 8 && fields.get(fields.count - 1) == 0 {
            fields.count -= 1;
        }
        match bytes.last() {
            Some(last) if (last.trailing_zeros() as usize) < padding(fields.count) => {
                Err(Damage::Padding)
            }
            _ => Ok(fields),
        }
    }

    #[inline]
    fn get(self, index: usize) -> u64 {
        let (start, skipped) = (index * self.width / 8, index * self.width % 8);
        let word = self.bytes[start..].first_chunk().copied().unwrap_or_else(|| {
            std::array::from_fn(|offset| self.bytes.get(start + offset).copied().unwrap_or(0))
        });
        u64::from_be_bytes(word) << skipped >> (64 - self.width)
    }

    pub(crate) fn iter(self) -> impl ExactSizeIterator<Item = u64> + Clone {
        (0..self.count).map(move |index| self.get(index))
    }

    /// The full form's registers, a byte each. There are at least 16.
    pub(crate) fn registers(self, shape: Shape) -> Vec<u8> {
        let Some(bits) = shape.criteo_bits() else {
            return buffer::collected(self.count, self.iter().map(|rank| rank as u8));
        };
        let mut registers = buffer::zeroed(self.count);
        simd::merge_packed(&mut registers, Packed { bits, base: 0, fields: self.bytes });
        registers
    }
}

/// The sketch of these registers, in the form that postgresql-hll would choose. `thresholds` is header
/// byte 2. Ranks above the ceiling are clipped.
pub(crate) fn write(
    registers: &[u8],
    shape: Shape,
    thresholds: u8,
    may_be_sparse: bool,
) -> Vec<u8> {
    let set = simd::count_at_least(registers, 1);
    let sparse_bits = set * shape.sparse_width();
    // Its reader would take padding as wide as a field for one more, which clears register 0.
    let is_misread = sparse_bits.next_multiple_of(8) - sparse_bits >= shape.sparse_width();
    let (form, bits) = match set {
        0 => (EMPTY, 0),
        _ if may_be_sparse && sparse_bits < shape.full_bits() && !is_misread => {
            (SPARSE, sparse_bits)
        }
        _ => (FULL, shape.full_bits()),
    };
    let mut bytes: Vec<u8> = buffer::zeroed(HEADER_LEN + bits.div_ceil(8));
    let (header, body) = bytes.split_at_mut(HEADER_LEN);
    header.copy_from_slice(&[
        VERSION << 4 | form,
        (shape.regwidth - 1) << 5 | shape.log2m,
        thresholds,
    ]);

    let ranks = registers.iter().map(|&rank| u64::from(rank.min(shape.ceiling())));
    match (form, shape.criteo_bits()) {
        (EMPTY, _) => {}
        (SPARSE, _) => {
            let set = ranks.zip(0_u64..).filter(|&(rank, _)| rank != 0);
            let fields = set.map(|(rank, number)| number << shape.regwidth | rank);
            write_fields(body, fields, shape.sparse_width());
        }
        (_, Some(bits)) => simd::pack(registers, bits, 0, body),
        (_, None) => write_fields(body, ranks, shape.regwidth.into()),
    }
    bytes
}

fn write_fields(bytes: &mut [u8], fields: impl Iterator<Item = u64>, width: usize) {
    let (mut position, mut word, mut pending) = (0, 0_u64, 0);
    for field in fields {
        (word, pending) = (word << width | field, pending + width);
        while pending >= 8 {
            pending -= 8;
            bytes[position] = (word >> pending) as u8;
            position += 1;
        }
    }
    if pending > 0 {
        bytes[position] = (word << (8 - pending)) as u8;
    }
}

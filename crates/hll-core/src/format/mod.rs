//! The stored bytes; docs/format.md is the specification. These are Criteo's forms, and [`compact`]
//! has ours.
//!
//! ```text
//! header   'H' 'L' | form | base | entries (u16 LE) | precision | exact flag, type, bits
//! dense    m fields, most significant bit first:   aaaaaabb bbbbcccc ccdddddd …   (6 bits)
//! sparse   entries × [ bucket (u16 LE) | rank ]
//! exact    entries × [ bucket (u16 LE) | rank ], then entries × [ fingerprint (u16 LE) ]
//! ```

pub(crate) mod compact;
mod plain;
pub(crate) mod postgresql_hll;
mod read;
pub(crate) mod write;

pub(crate) use plain::Dense;
pub(crate) use read::Body;
pub use read::{Synopsis, is_synopsis};

use crate::{Damage, Packing, ValueKind, buffer};

const MAGIC: [u8; 2] = *b"HL";
const HEADER_LEN: usize = 8;
const ENTRY_LEN: usize = 3;
const FINGERPRINT_LEN: usize = 2;
const SPARSE_CODE: u8 = 0x10;
/// The number of the values' type is added to it.
const COMPACT_CODE: u8 = 0x20;
/// The fields of byte 7 in Criteo's forms.
const EXACT_FLAG: u8 = 0x80;
const TYPE_MASK: u8 = 0x70;
const TYPE_SHIFT: u8 = 4;
const WIDTH_MASK: u8 = 0x0f;

/// The synopsis of no values, whatever the parameters.
pub const EMPTY_SYNOPSIS: [u8; HEADER_LEN] = [MAGIC[0], MAGIC[1], SPARSE_CODE, 0, 0, 0, 0, 0];

fn dense_code(bits: Packing) -> u8 {
    match bits {
        Packing::Eight => 0x01,
        Packing::Six | Packing::Compact => 0x02,
        Packing::Five => 0x04,
        Packing::Four => 0x08,
    }
}

fn dense_bits(code: u8) -> Option<Packing> {
    Packing::CRITEOS.into_iter().find(|&bits| dense_code(bits) == code)
}

/// The type that byte 2 gives, if that is a compact synopsis's.
#[inline]
fn compact_type(code: u8) -> Option<ValueKind> {
    ValueKind::of_type_code(code.wrapping_sub(COMPACT_CODE))
}

/// Whether the bytes begin as a synopsis does.
fn starts_with_header(bytes: &[u8]) -> bool {
    bytes.len() >= HEADER_LEN
        && bytes[..2] == MAGIC
        && (bytes[2] == SPARSE_CODE
            || compact_type(bytes[2]).is_some()
            || dense_bits(bytes[2]).is_some())
}

/// A synopsis with no type recorded, and otherwise the same bytes.
pub fn without_type(stored: &[u8]) -> Result<Vec<u8>, Damage> {
    let is_compact = Synopsis::parse(stored)?.packing() == Some(Packing::Compact);
    let mut bytes = buffer::collected(stored.len(), stored.iter().copied());
    if is_compact {
        bytes[2] = COMPACT_CODE;
        compact::write_checksum(&mut bytes);
    } else {
        bytes[7] &= !TYPE_MASK;
    }
    Ok(bytes)
}

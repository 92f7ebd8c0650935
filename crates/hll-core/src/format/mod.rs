//! The stored bytes; docs/format.md is the specification.
//!
//! ```text
//! header   'H' 'L' | form | base | entries (u16 LE) | precision | exact flag, bits
//! dense    m fields, most significant bit first:   aaaaaabb bbbbcccc ccdddddd …   (6 bits)
//! sparse   entries × [ bucket (u16 LE) | rank ]
//! exact    entries × [ bucket (u16 LE) | rank ], then entries × [ fingerprint (u16 LE) ]
//! ```

mod info;
mod read;
pub(crate) mod write;

pub use info::{Form, Info};
pub use read::Synopsis;
pub(crate) use read::{Body, Dense};

use crate::Bits;

const MAGIC: [u8; 2] = *b"HL";
const HEADER_LEN: usize = 8;
const ENTRY_LEN: usize = 3;
const FINGERPRINT_LEN: usize = 2;
const SPARSE_CODE: u8 = 0x10;
const EXACT_FLAG: u8 = 0x80;

/// The synopsis of no values, whatever the parameters.
pub const EMPTY_SYNOPSIS: [u8; HEADER_LEN] = [MAGIC[0], MAGIC[1], SPARSE_CODE, 0, 0, 0, 0, 0];

fn dense_code(bits: Bits) -> u8 {
    match bits {
        Bits::Eight => 0x01,
        Bits::Six => 0x02,
        Bits::Five => 0x04,
        Bits::Four => 0x08,
    }
}

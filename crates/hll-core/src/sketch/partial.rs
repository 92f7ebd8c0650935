//! A sketch on its way between the processes of one parallel query. Unlike a synopsis it loses
//! nothing and stays small at every precision. It is never stored, so it may change freely.
//!
//! ```text
//! precision | bits or 0 | clipped to or 0 | kind | buckets, or entries (u64 LE)
//! ```

use allocator_api2::alloc::Allocator;

use super::{Sketch, Store};
use crate::{Bits, Damage, Precision, buffer};

const EXACT_ENTRIES: u8 = 0;
const INEXACT_ENTRIES: u8 = 1;
const BUCKETS: u8 = 2;

impl<A: Allocator + Clone> Sketch<A> {
    /// Appends the whole state, for [`read_partial`](Self::read_partial) of this same version.
    pub fn write_partial(&self, bytes: &mut Vec<u8>) {
        let width = |bits: Option<Bits>| bits.map_or(0, Bits::get);
        buffer::reserve(
            bytes,
            4 + self.entry_count().map_or(self.precision.buckets(), |len| 8 * len),
        );
        bytes.extend([self.precision.get(), width(self.bits), width(self.clipped_to)]);
        if let Store::Buckets(buckets) = &self.store {
            bytes.push(BUCKETS);
            bytes.extend_from_slice(buckets);
        } else {
            bytes.push(if self.inexact { INEXACT_ENTRIES } else { EXACT_ENTRIES });
            self.for_each_entry(|entry| bytes.extend(entry.to_le_bytes()));
        }
    }

    pub fn read_partial(bytes: &[u8], allocator: A) -> Result<Self, Damage> {
        Self::try_read_partial(bytes, allocator).ok_or(Damage::PartialState)
    }

    fn try_read_partial(bytes: &[u8], allocator: A) -> Option<Self> {
        let (&[precision, bits, clipped_to, kind], body) = bytes.split_first_chunk()?;
        let packing = |width: u8| (width != 0).then(|| Bits::new(width.into())).transpose().ok();
        let mut sketch = Self {
            precision: Precision::new(precision.into()).ok()?,
            bits: packing(bits)?,
            clipped_to: packing(clipped_to)?,
            inexact: kind == INEXACT_ENTRIES,
            ..Self::empty_in(allocator)
        };
        match (kind, body.as_chunks()) {
            (BUCKETS, _) => sketch.load_buckets(body)?,
            (EXACT_ENTRIES | INEXACT_ENTRIES, (entries, [])) => {
                sketch.insert_all(entries.iter().map(|&entry| u64::from_le_bytes(entry)));
            }
            _ => return None,
        }
        Some(sketch)
    }
}

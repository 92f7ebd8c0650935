//! A sketch on its way between the processes of one parallel query. Unlike a synopsis it loses
//! nothing and stays small at every precision. It is never stored. But after an upgrade an old
//! leader may read a new worker's state, so change it only in ways that the last release refuses.
//!
//! ```text
//! precision | loss | finest precision | packing or 0 | kind | has buckets | buckets, or entries (u64 LE)
//! ```

use allocator_api2::alloc::Allocator;

use super::{Inline, Loss, Sketch, Store, Traits};
use crate::{Damage, Error, Packing, Precision, ValueKind, buffer};

impl<A: Allocator + Clone> Sketch<A> {
    /// Appends the whole state, for [`merge_partial`](Self::merge_partial) of this same version.
    #[inline]
    pub fn write_partial(&self, bytes: &mut Vec<u8>) {
        let header = [
            self.precision.get(),
            self.loss as u8,
            self.finest.get(),
            self.packing.map_or(0, Packing::get),
            self.kind as u8,
            self.has_buckets().into(),
        ];
        let body_len = match &self.store {
            Store::Inline(_) => 8 * Inline::CAPACITY,
            Store::Table(table) => 8 * table.len(),
            Store::Buckets(buckets) => buckets.len(),
        };
        buffer::reserve(bytes, header.len() + body_len);
        bytes.extend(header);
        match &self.store {
            Store::Buckets(buckets) => bytes.extend_from_slice(buckets),
            _ => self.for_each_entry(|entry| bytes.extend(entry.to_le_bytes())),
        }
    }

    /// Merges in what [`write_partial`](Self::write_partial) wrote.
    #[inline]
    pub fn merge_partial(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let partial = Partial::parse(bytes).ok_or(Damage::PartialState)?;
        // An empty one still tells an empty sketch how to take the values that come later.
        if self.is_empty() || !matches!(partial.contents, Contents::Entries([])) {
            self.admit(partial.traits)?;
            self.merge_contents(&partial);
        }
        Ok(())
    }

    #[inline]
    fn merge_contents(&mut self, partial: &Partial) {
        match partial.contents {
            Contents::Buckets(buckets) => self.merge_buckets(partial.traits.precision, 0, buckets),
            Contents::Entries(entries) => {
                self.insert_all(entries.iter().map(|&entry| u64::from_le_bytes(entry)));
            }
        }
    }
}

/// A partial state that has been checked.
struct Partial<'a> {
    traits: Traits,
    contents: Contents<'a>,
}

enum Contents<'a> {
    Buckets(&'a [u8]),
    Entries(&'a [[u8; 8]]),
}

impl<'a> Partial<'a> {
    #[inline]
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[precision, loss, finest, packing, kind, has_buckets], body) =
            bytes.split_first_chunk()?;
        let precision = Precision::new(precision.into()).ok()?;
        let finest = Precision::new(finest.into()).ok().filter(|&finest| finest >= precision)?;
        let kind = *ValueKind::ALL.get(usize::from(kind))?;
        let loss = *Loss::ALL.get(usize::from(loss))?;
        let are_buckets = || {
            body.len() == precision.buckets()
                && body.iter().copied().fold(0, u8::max) <= kind.max_rank(precision)
        };
        let contents = match (has_buckets, body.as_chunks()) {
            (1, _) if are_buckets() => Contents::Buckets(body),
            (0, (entries, [])) => Contents::Entries(entries),
            _ => return None,
        };
        let packing = (packing != 0).then(|| Packing::new(packing.into())).transpose().ok()?;
        // Only the compact form can record that kind of hash.
        let packing = if kind == ValueKind::Murmur3 { Some(Packing::Compact) } else { packing };
        Some(Self { traits: Traits { precision, finest, kind, packing, loss }, contents })
    }
}

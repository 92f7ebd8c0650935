//! Memory for many small copies that end together.

use std::mem::MaybeUninit;

use crate::pg::memory::reserve;

/// Hands out blocks that stay where they are until it is cleared or dropped.
#[derive(Default)]
pub struct Arena {
    /// Only their spare capacity is used, so that no byte is cleared or touched early.
    chunks: Vec<Vec<MaybeUninit<u64>>>,
    /// The bytes that are in use in the last chunk.
    used: usize,
    size: usize,
}

impl Arena {
    const CHUNK: usize = 32 << 10;

    /// The bytes that have been handed out, with those that can no longer be.
    pub fn size(&self) -> usize {
        self.size + self.used
    }

    /// A block of `len` bytes that aren't yet set. `alignment` is 1, 2, 4 or 8.
    #[inline]
    pub fn allocate(&mut self, len: usize, alignment: usize) -> *mut u8 {
        let mut start = self.used.next_multiple_of(alignment);
        if self.chunks.last().is_none_or(|chunk| start + len > 8 * chunk.capacity()) {
            self.add_chunk(len);
            start = 0;
        }
        self.used = start + len;
        let chunk = self.chunks.last_mut().expect("there is a chunk with room");
        chunk.as_mut_ptr().cast::<u8>().wrapping_add(start)
    }

    #[cold]
    fn add_chunk(&mut self, len: usize) {
        self.size += self.chunks.last().map_or(0, |chunk| 8 * chunk.capacity());
        let mut chunk = Vec::new();
        reserve(&mut chunk, len.max(self.size.clamp(1024, Self::CHUNK)).div_ceil(8));
        reserve(&mut self.chunks, 1);
        self.chunks.push(chunk);
    }

    /// Ends all blocks. It keeps one chunk, so that a batch of small values needs no allocation.
    pub fn clear(&mut self) {
        let kept = self.chunks.pop().filter(|chunk| 8 * chunk.capacity() <= Self::CHUNK);
        self.chunks.clear();
        self.chunks.extend(kept);
        (self.used, self.size) = (0, 0);
    }
}

//! Rows and states that wait in a temporary file, parted by their keys' hashes.

use super::Form;
use crate::pg::datum::Storage;
use crate::pg::executor::temporary_file::TemporaryFile;
use crate::pg::memory::context::Context;
use crate::pg::memory::reserve;
use crate::scan::batch::{Batch, Gathered, PerRow, Sink};

const PART_BITS: u32 = 5;
const PARTS: usize = 1 << PART_BITS;

pub struct Spill<'q> {
    file: TemporaryFile<'q>,
    /// For each part, its states and then its rows.
    parts: Vec<[Stream; 2]>,
    /// How each form's columns are stored, once a batch of it has come.
    storages: [Vec<Storage>; 2],
    /// How many spills its contents have been through before.
    pub depth: u32,
    chunk_size: usize,
}

/// Whole rows, each as a NULL flag and a value for every column.
#[derive(Default)]
struct Stream {
    /// The offset and the length of each chunk in the file.
    chunks: Vec<(u64, usize)>,
    unwritten: Vec<u8>,
}

impl<'q> Spill<'q> {
    /// Each depth takes further bits of a hash, so only keys of one hash are left together after these.
    pub const MAX_DEPTH: u32 = u32::BITS.div_ceil(PART_BITS);

    /// `buffer_size` is for all parts together.
    pub fn new(depth: u32, buffer_size: usize, memory: Context<'q>) -> Self {
        let (parts, chunk_size) =
            ((0..PARTS).map(|_| Default::default()).collect(), (buffer_size / PARTS).max(512));
        Self {
            file: TemporaryFile::new(memory),
            parts,
            storages: Default::default(),
            depth,
            chunk_size,
        }
    }

    pub fn write(&mut self, form: Form, batch: Batch, hashes: &PerRow<u32>) {
        if self.storages[form as usize].is_empty() {
            self.storages[form as usize] =
                batch.columns.iter().map(|column| column.storage()).collect();
        }
        assert!(
            batch
                .columns
                .iter()
                .map(|column| column.storage())
                .eq(self.storages[form as usize].iter().copied())
        );
        for &row in batch.rows {
            // A table finds its slots by the low bits, which must still vary within a part.
            let part = hashes[row].wrapping_mul(0x9e37_79b1).rotate_left(self.depth * PART_BITS)
                >> (32 - PART_BITS);
            let stream = &mut self.parts[part as usize][form as usize];
            for column in batch.columns {
                reserve(&mut stream.unwritten, 1);
                stream.unwritten.push(column.is_null(row).into());
                column.get(row).into_iter().for_each(|value| value.encode(&mut stream.unwritten));
            }
            // Stopping a little short keeps the buffer from doubling.
            if stream.unwritten.len() >= self.chunk_size / 8 * 7 {
                stream.write_chunk(&mut self.file, self.chunk_size);
            }
        }
    }

    /// Ends the writing, and returns the bytes that were written.
    pub fn seal(&mut self) -> u64 {
        let streams = self.parts.iter_mut().flatten();
        streams
            .filter(|stream| !stream.unwritten.is_empty())
            .for_each(|stream| stream.write_chunk(&mut self.file, 0));
        self.parts.iter_mut().flatten().for_each(|stream| stream.unwritten = Vec::new());
        self.parts.retain(|streams| streams.iter().any(|stream| !stream.chunks.is_empty()));
        self.parts
            .iter()
            .flatten()
            .flat_map(|stream| &stream.chunks)
            .map(|&(_, len)| len as u64)
            .sum()
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Hands on one part that hasn't been read, in batches of about `limit` bytes.
    pub fn read_part(&mut self, limit: usize, mut take: impl FnMut(Form, Batch)) {
        let (streams, mut chunk) = (self.parts.pop().unwrap_or_default(), Vec::new());
        for (form, stream) in [Form::States, Form::Rows].into_iter().zip(streams) {
            let storages = &self.storages[form as usize];
            let mut gathered = Gathered::new(storages.iter().copied().enumerate(), limit);
            let sink: &mut Sink = &mut |batch| {
                take(form, batch);
                true
            };
            for (offset, len) in stream.chunks {
                self.file.read(offset, len, &mut chunk);
                let mut input = &*chunk;
                while !input.is_empty() {
                    for index in 0..storages.len() {
                        let is_null = *input.split_off_first().expect("the row is whole") != 0;
                        let (row, column) = gathered.cell(index);
                        // SAFETY: `write` encoded a value of this column's storage here.
                        unsafe { column.decode(row, is_null, &mut input) };
                    }
                    gathered.end_row(sink);
                }
            }
            gathered.flush(sink);
        }
    }

    pub fn close(self) {
        self.file.close();
    }
}

impl Stream {
    fn write_chunk(&mut self, file: &mut TemporaryFile, room_to_keep: usize) {
        reserve(&mut self.chunks, 1);
        self.chunks.push((file.append(&self.unwritten), self.unwritten.len()));
        self.unwritten.clear();
        self.unwritten.shrink_to(room_to_keep);
    }
}

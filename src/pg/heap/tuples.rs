//! The visible rows of a few pinned pages.

use hll_core::prefetch;
use pgrx::pg_sys::{self, Buffer, HeapTupleHeader};

import! { guarded:
    fn IncrBufferRefCount(buffer: Buffer);
    fn ReleaseBuffer(buffer: Buffer);
}

pub(super) const PAGE_SIZE: usize = pg_sys::BLCKSZ as usize;
/// The most rows that a page can hold: each takes a header of 24 bytes and a line pointer of 4.
pub(super) const PAGE_ROWS: usize = (PAGE_SIZE - 24) / 28;
/// The most rows that are read at a time.
pub const MAX_TUPLES: usize = PAGE_ROWS.next_power_of_two();
/// PostgreSQL keeps track of a backend's first eight pins faster than of any others.
const MAX_PINS: usize = 6;

/// Rows whose pages stay pinned until they are released, or the query fails.
pub struct Tuples {
    len: usize,
    headers: [HeapTupleHeader; MAX_TUPLES],
    /// Where each row's values start, until a reader moves on from there.
    pub places: [*const u8; MAX_TUPLES],
    /// For each row, a bit for each of 64 columns, set if the row has a value for it.
    pub present: [u64; MAX_TUPLES],
    /// Those of the 64 columns that have a value in every row.
    pub always_present: u64,
    pub need_recheck: bool,
    pins: Vec<Buffer>,
}

impl Tuples {
    pub(super) fn new() -> Self {
        Self {
            len: 0,
            headers: [std::ptr::null_mut(); MAX_TUPLES],
            places: [std::ptr::null(); MAX_TUPLES],
            present: [0; MAX_TUPLES],
            always_present: u64::MAX,
            need_recheck: false,
            pins: Vec::with_capacity(MAX_PINS),
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether another page might not fit.
    pub(super) fn is_full(&self) -> bool {
        self.len + PAGE_ROWS > MAX_TUPLES || self.pins.len() == MAX_PINS
    }

    /// Adds the rows at these line pointers, with a pin of its own on their page. Meanwhile it
    /// prefetches the page at `next`, which may be any address.
    ///
    /// # Safety
    /// The buffer is pinned, the lines hold visible rows, and `self` isn't full.
    #[inline(never)]
    pub(super) unsafe fn add(&mut self, buffer: Buffer, lines: &[u16], next: *const u8) {
        if lines.is_empty() {
            return;
        }
        // SAFETY: while a page is pinned its visible rows stay where they are. Other backends may set
        // hint bits meanwhile, but none of the bits that are used here.
        unsafe {
            if self.pins.last() != Some(&buffer) {
                IncrBufferRefCount(buffer);
                self.pins.push(buffer);
            }
            let page = pg_sys::BufferGetPage(buffer);
            let (step, mut always_present) = (PAGE_SIZE / lines.len(), self.always_present);
            let mut ahead = next;
            for (row, &line) in (self.len..MAX_TUPLES).zip(lines) {
                prefetch(ahead);
                if step > 64 {
                    prefetch(ahead.wrapping_add(step / 2));
                }
                ahead = ahead.wrapping_add(step);
                let header = page.add(line_pointer(page, line).0).cast();
                self.headers[row] = header;
                self.places[row] = header.cast::<u8>().add((*header).t_hoff.into());
                self.present[row] = presence(header, 0);
                always_present &= self.present[row];
            }
            (self.len, self.always_present) = (self.len + lines.len(), always_present);
        }
    }

    /// Makes [`present`](Self::present) describe the 64 columns from `first` on, a multiple of 64.
    pub fn describe_columns_from(&mut self, first: usize) {
        self.always_present = u64::MAX;
        for (present, &header) in self.present.iter_mut().zip(&self.headers[..self.len]) {
            // SAFETY: the row's page is pinned.
            *present = unsafe { presence(header, first) };
            self.always_present &= *present;
        }
    }

    /// How many columns a row stores. One that was written before an `ADD COLUMN` has fewer.
    pub fn width(&self, row: usize) -> usize {
        // SAFETY: the row's page is pinned.
        unsafe { width(self.headers[..self.len][row]) }
    }

    pub(super) fn release(&mut self) {
        (self.len, self.always_present, self.need_recheck) = (0, u64::MAX, false);
        // SAFETY: each is a pin that `add` took, and no row refers to its page now.
        self.pins.drain(..).for_each(|buffer| unsafe { ReleaseBuffer(buffer) });
    }
}

/// A line pointer's offset, and its flags.
///
/// # Safety
/// The page is pinned, and has that line.
#[inline(always)]
pub(super) unsafe fn line_pointer(page: pg_sys::Page, line: u16) -> (usize, u32) {
    // From the lowest bits up, it has 15 bits of offset, 2 of flags and 15 of length.
    const { assert!(cfg!(target_endian = "little")) };
    // SAFETY: line pointers follow the page's header, and are numbered from 1.
    let pointer = unsafe {
        let lines = (&raw const (*page.cast::<pg_sys::PageHeaderData>()).pd_linp).cast::<u32>();
        *lines.add(usize::from(line) - 1)
    };
    (pointer as usize & 0x7fff, pointer >> 15 & 3)
}

/// # Safety
/// It is a row's header.
#[inline(always)]
unsafe fn width(header: HeapTupleHeader) -> usize {
    // SAFETY: the header is valid.
    usize::from(unsafe { (*header).t_infomask2 } & pg_sys::HEAP_NATTS_MASK as u16)
}

/// A bit for each of the 64 columns from `first` on, set if the row has a value for it.
///
/// # Safety
/// It is a row's header, and `first` is a multiple of 8.
#[inline(always)]
unsafe fn presence(header: HeapTupleHeader, first: usize) -> u64 {
    // SAFETY: a row with NULLs has a bitmap with a byte for each eight of its columns.
    unsafe {
        let columns = width(header).saturating_sub(first).min(64);
        let stored = !u64::MAX.unbounded_shl(columns as u32);
        if (*header).t_infomask & pg_sys::HEAP_HASNULL as u16 == 0 {
            return stored;
        }
        let bitmap = (&raw const (*header).t_bits).cast::<u8>().wrapping_add(first / 8);
        let byte = |index: usize| u64::from(*bitmap.add(index)) << (8 * index);
        stored & (0..columns.div_ceil(8)).fold(0, |bits, index| bits | byte(index))
    }
}

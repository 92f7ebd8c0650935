//! Reading a table a page at a time, through an ordinary Seq Scan.
//!
//! PostgreSQL lists a page's visible rows when it fetches the first of them. So we ask it for one
//! row of each page, and take the others from that list. It still handles visibility, predicate
//! locks, read-ahead and the sharing of pages among workers.

use std::ffi::c_int;

use hll_core::prefetch;
use pgrx::PgTupleDesc;
use pgrx::pg_sys::{
    self, Buffer, Datum, HeapTuple, NodeTag, PlanState, ScanDirection, ScanState, TupleTableSlot,
};

use crate::pg::datum::Storage;

import! { unguarded:
    fn ExecSetExecProcNode(node: *mut PlanState, function: pg_sys::ExecProcNodeMtd);
    fn GetHeapamTableAmRoutine() -> *const pg_sys::TableAmRoutine;
    fn ExecStoreBufferHeapTuple(tuple: HeapTuple, slot: *mut TupleTableSlot, buffer: Buffer) -> *mut TupleTableSlot;
    fn heap_beginscan(
        table: pg_sys::Relation, snapshot: pg_sys::Snapshot, keys: c_int, key: pg_sys::ScanKey,
        shared: pg_sys::ParallelTableScanDesc, flags: u32
    ) -> pg_sys::TableScanDesc;
    fn heap_getnextslot(scan: pg_sys::TableScanDesc, direction: ScanDirection::Type, slot: *mut TupleTableSlot) -> bool;
}
import! { guarded:
    fn getmissingattr(descriptor: pg_sys::TupleDesc, number: c_int, is_null: *mut bool) -> Datum;
    fn PrefetchBuffer(
        table: pg_sys::Relation, fork: pg_sys::ForkNumber::Type, block: pg_sys::BlockNumber
    ) -> pg_sys::PrefetchBufferResult;
}

const PAGE_SIZE: usize = pg_sys::BLCKSZ as usize;
/// More rows than a page can hold: each takes a header of 24 bytes and a line pointer of 4.
pub const MAX_ROWS: usize = (PAGE_SIZE / 28).next_power_of_two();
/// How many of a table's first columns [`Page::present`] covers.
pub const MAX_COLUMNS: usize = 64;

/// The visible rows of the page that a scan has pinned.
pub struct Page {
    pub len: usize,
    /// Where each row's values start.
    pub data: [*const u8; MAX_ROWS],
    /// For each row, a bit for each column that has a value in it.
    pub present: [u64; MAX_ROWS],
    /// The columns that have a value in every row.
    pub always_present: u64,
    /// How many columns each row stores. A row written before an `ADD COLUMN` has fewer.
    pub widths: [u16; MAX_ROWS],
    /// The place of the first row in the scan's list of visible ones.
    first: usize,
    buffer: Buffer,
    /// For this many more pages, the next page's buffer is guessed instead of looked up.
    guesses_left: u32,
}

impl Page {
    pub const EMPTY: Self = Self {
        len: 0,
        data: [std::ptr::null(); MAX_ROWS],
        present: [0; MAX_ROWS],
        always_present: 0,
        widths: [0; MAX_ROWS],
        first: 0,
        buffer: 0,
        guesses_left: 0,
    };
}

/// How a table stores one of its columns.
#[derive(Clone, Copy)]
pub struct Attribute {
    pub storage: Storage,
    pub alignment: usize,
    /// The column's value in rows that were written before it was added.
    pub missing: Option<Datum>,
}

/// A Seq Scan that returns the first visible row of each page, with no filter or projection.
#[derive(Clone, Copy)]
pub struct PageScan(*mut ScanState);

impl PageScan {
    /// Whether a node is a Seq Scan that can be read by pages.
    ///
    /// # Safety
    /// The node has been initialized.
    pub unsafe fn is_possible(node: *mut PlanState) -> bool {
        // SAFETY: the tag says that it is a scan of a table.
        unsafe {
            (*node).type_ == NodeTag::T_SeqScanState
                // When an UPDATE checks a changed row again, scans may have to return just that row.
                && (*(*node).state).es_epq_active.is_null()
                && (*(*node.cast::<ScanState>()).ss_currentRelation).rd_tableam == GetHeapamTableAmRoutine()
        }
    }

    /// # Safety
    /// [`is_possible`](Self::is_possible) holds, the node outlives the result, and whoever gets a
    /// row from the node calls [`read`](Self::read).
    pub unsafe fn take_over(node: *mut PlanState) -> Self {
        // SAFETY: the node is a Seq Scan, as `next_page` needs.
        unsafe { ExecSetExecProcNode(node, Some(next_page)) };
        Self(node.cast())
    }

    pub fn node(self) -> *mut PlanState {
        self.0.cast()
    }

    /// The slot that the scan returns, and that its expressions read.
    pub fn slot(self) -> *mut TupleTableSlot {
        // SAFETY: the node is valid.
        unsafe { (*self.0).ss_ScanTupleSlot }
    }

    /// Panics if the table has no such column.
    pub fn attribute(self, column: usize) -> Attribute {
        // SAFETY: the slot keeps the descriptor, and so any default value, for the whole query.
        unsafe {
            let descriptor = PgTupleDesc::from_pg_unchecked((*self.slot()).tts_tupleDescriptor);
            let attribute = descriptor.get(column).expect("the table has this column");
            let mut is_null = false;
            let missing = getmissingattr(descriptor.as_ptr(), column as c_int + 1, &mut is_null);
            Attribute {
                storage: Storage { len: attribute.attlen, by_value: attribute.attbyval },
                alignment: crate::pg::datum::alignment(attribute.attalign),
                missing: (!is_null).then_some(missing),
            }
        }
    }

    fn heap(self) -> pg_sys::HeapScanDesc {
        // SAFETY: the node is valid, and its table is a heap.
        unsafe { (*self.0).ss_currentScanDesc.cast() }
    }

    /// Takes all the rows of the page that the scan has just returned a row from.
    ///
    /// # Safety
    /// The scan has just returned a row. `page` is valid until the scan is run again.
    #[inline(never)]
    pub unsafe fn read(self, page: &mut Page) {
        // SAFETY: the scan has the page pinned, so its visible rows stay where they are. Other
        // backends may set hint bits meanwhile, but none of the bits that are used here.
        unsafe {
            let heap = self.heap();
            if (*heap).rs_base.rs_flags & pg_sys::ScanOptions::SO_ALLOW_PAGEMODE == 0 {
                // Under a snapshot that isn't MVCC the scan keeps no list of visible rows, so each
                // row is treated as a page of its own.
                (*heap).rs_vistuples[0] = (*heap).rs_ctup.t_self.ip_posid;
                ((*heap).rs_cindex, (*heap).rs_ntuples) = (0, 1);
            }
            page.first = (*heap).rs_cindex as usize;
            let lines = &(&(*heap).rs_vistuples)[page.first..(*heap).rs_ntuples as usize];
            (*heap).rs_cindex = (*heap).rs_ntuples - 1;
            page.len = lines.len();
            self.count_as_read(page.len - 1);

            let (start, next) =
                (pg_sys::BufferGetPage((*heap).rs_cbuf), self.next_page_address(page));
            let (step, mut always_present) = (PAGE_SIZE / page.len, u64::MAX);
            for (row, &line) in (0..MAX_ROWS).zip(lines) {
                // Each row prefetches a part of the next page, which then arrives while this one is
                // worked on.
                prefetch(next.wrapping_add(row * step));
                if step > 64 {
                    prefetch(next.wrapping_add(row * step + step / 2));
                }

                let header = tuple_at(start, line).0;
                let width = (*header).t_infomask2 & pg_sys::HEAP_NATTS_MASK as u16;
                let mut present = !u64::MAX.unbounded_shl(width.into());
                if (*header).t_infomask & pg_sys::HEAP_HASNULL as u16 != 0 {
                    present &= null_bitmap(header, width);
                }
                page.data[row] = header.cast::<u8>().add((*header).t_hoff.into());
                (page.present[row], page.widths[row]) = (present, width);
                always_present &= present;
            }
            page.always_present = always_present;
        }
    }

    /// Where the page after this one probably lies. A wrong answer only wastes a prefetch.
    ///
    /// # Safety
    /// The scan has just returned a row.
    unsafe fn next_page_address(self, page: &mut Page) -> *const u8 {
        // SAFETY: the table is open. The buffer that is found is never read, so it needs no pin.
        unsafe {
            let heap = self.heap();
            let (buffer, next_block) = ((*heap).rs_cbuf, (*heap).rs_cblock + 1);
            // A table that was read or written in one go lies in successive buffers.
            let is_in_order = std::mem::replace(&mut page.buffer, buffer) == buffer - 1;
            page.guesses_left = page.guesses_left.saturating_sub(1);
            if !is_in_order && page.guesses_left == 0 && next_block < (*heap).rs_nblocks {
                let table = (*self.0).ss_currentRelation;
                match PrefetchBuffer(table, pg_sys::ForkNumber::MAIN_FORKNUM, next_block)
                    .recent_buffer
                {
                    // Asking for a page that isn't in a buffer costs a system call.
                    0 => page.guesses_left = 256,
                    found => return pg_sys::BufferGetPage(found).cast(),
                }
            }
            pg_sys::BufferGetPage(buffer).wrapping_add(PAGE_SIZE).cast()
        }
    }

    /// Adds to `seq_tup_read` in the table's statistics.
    fn count_as_read(self, rows: usize) {
        // SAFETY: the table is open, and has statistics unless they are switched off.
        let Some(statistics) = (unsafe { (*(*self.0).ss_currentRelation).pgstat_info.as_mut() })
        else {
            return;
        };
        #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
        let count = &mut statistics.t_counts.t_tuples_returned;
        #[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
        let count = &mut statistics.counts.tuples_returned;
        *count += rows as i64;
    }

    /// Puts one of the page's rows in the scan's slot, for an expression to read. It doesn't panic.
    ///
    /// # Safety
    /// `page` is the one last [`read`](Self::read), and has this row. The caller is inside a guard.
    #[inline]
    pub unsafe fn select(self, page: &Page, row: usize) {
        // SAFETY: a heap scan's slot is of this type, and has room for a tuple's description.
        unsafe {
            let heap = self.heap();
            let line = *(*heap).rs_vistuples.as_ptr().add(page.first + row);
            let tuple = &raw mut (*self.slot().cast::<pg_sys::HeapTupleTableSlot>()).tupdata;
            // The scan's own tuple has the table and the page's number.
            *tuple = (*heap).rs_ctup;
            (*tuple).t_self.ip_posid = line;
            ((*tuple).t_data, (*tuple).t_len) =
                tuple_at(pg_sys::BufferGetPage((*heap).rs_cbuf), line);
            ExecStoreBufferHeapTuple(tuple, self.slot(), (*heap).rs_cbuf);
        }
    }
}

/// What PostgreSQL's `SeqNext` does. An error jumps over this frame, which has nothing to drop.
unsafe extern "C-unwind" fn next_page(node: *mut PlanState) -> *mut TupleTableSlot {
    use pg_sys::ScanOptions::{SO_ALLOW_PAGEMODE, SO_ALLOW_STRAT, SO_ALLOW_SYNC, SO_TYPE_SEQSCAN};
    use std::ptr::null_mut;

    // SAFETY: the node is a Seq Scan of a heap. A parallel one has been begun by the Gather.
    unsafe {
        let scan = node.cast::<ScanState>();
        if (*scan).ss_currentScanDesc.is_null() {
            let flags = SO_TYPE_SEQSCAN | SO_ALLOW_STRAT | SO_ALLOW_SYNC | SO_ALLOW_PAGEMODE;
            let (table, snapshot) = ((*scan).ss_currentRelation, (*(*node).state).es_snapshot);
            (*scan).ss_currentScanDesc =
                heap_beginscan(table, snapshot, 0, null_mut(), null_mut(), flags);
        }
        let (slot, forward) = ((*scan).ss_ScanTupleSlot, ScanDirection::ForwardScanDirection);
        if heap_getnextslot((*scan).ss_currentScanDesc, forward, slot) { slot } else { null_mut() }
    }
}

/// The start and length of the tuple at a line pointer.
///
/// # Safety
/// The page is pinned, and that line pointer is in use.
#[inline(always)]
unsafe fn tuple_at(page: pg_sys::Page, line: u16) -> (pg_sys::HeapTupleHeader, u32) {
    // SAFETY: line pointers follow the page's header, and are numbered from 1.
    unsafe {
        let lines = (&raw const (*page.cast::<pg_sys::PageHeaderData>()).pd_linp).cast::<u32>();
        // From the lowest bits up, a line pointer has 15 bits of offset, 2 of flags and 15 of
        // length.
        const { assert!(cfg!(target_endian = "little")) };
        let pointer = *lines.add(usize::from(line) - 1);
        (page.add(pointer as usize & 0x7fff).cast(), pointer >> 17)
    }
}

/// # Safety
/// The tuple has a bitmap for this many columns.
#[inline(always)]
unsafe fn null_bitmap(header: pg_sys::HeapTupleHeader, width: u16) -> u64 {
    // SAFETY: the bitmap has a byte for each eight columns.
    let byte = |index: usize| unsafe { *(&raw const (*header).t_bits).cast::<u8>().add(index) };
    (1..usize::from(width).min(MAX_COLUMNS).div_ceil(8))
        .fold(byte(0).into(), |bits: u64, index| bits | u64::from(byte(index)) << (8 * index))
}

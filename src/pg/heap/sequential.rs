//! Sequential scans. PostgreSQL lists a page's visible rows when it fetches the first of them, so we
//! ask it for one row of each page, and take them all from that list.

use std::ffi::c_int;
use std::ptr::null_mut;

use pgrx::pg_sys::ScanOptions::{
    SO_ALLOW_PAGEMODE, SO_ALLOW_STRAT, SO_ALLOW_SYNC, SO_TYPE_SEQSCAN,
};
use pgrx::pg_sys::{self, Buffer, HeapScanDesc, ScanDirection, TableScanDesc};

use super::tuples::PAGE_SIZE;
use super::{HeapScan, Tuples, count_rows};

import! { guarded:
    fn heap_beginscan(
        table: pg_sys::Relation, snapshot: pg_sys::Snapshot, keys: c_int, key: pg_sys::ScanKey,
        shared: pg_sys::ParallelTableScanDesc, flags: u32
    ) -> TableScanDesc;
    fn heap_getnextslot(
        scan: TableScanDesc, direction: ScanDirection::Type, slot: *mut pg_sys::TupleTableSlot
    ) -> bool;
    fn PrefetchBuffer(
        table: pg_sys::Relation, fork: pg_sys::ForkNumber::Type, block: pg_sys::BlockNumber
    ) -> pg_sys::PrefetchBufferResult;
}

/// What is known of where the next page lies.
#[derive(Default)]
pub struct Position {
    buffer: Buffer,
    /// For this many more pages, the next page's buffer is guessed instead of looked up.
    guesses_left: u32,
}

impl Position {
    /// False at the end.
    ///
    /// # Safety
    /// It is a Seq Scan, and `tuples` isn't full.
    pub unsafe fn add_page(&mut self, scan: HeapScan, tuples: &mut Tuples) -> bool {
        let node = scan.state();
        // SAFETY: this is what SeqNext does; a parallel scan has been begun by the Gather. Under an
        // MVCC snapshot the scan lists the visible rows, and stands at `rs_cindex` among them.
        unsafe {
            let table = (*node).ss_currentRelation;
            if (*node).ss_currentScanDesc.is_null() {
                let flags = SO_TYPE_SEQSCAN | SO_ALLOW_STRAT | SO_ALLOW_SYNC | SO_ALLOW_PAGEMODE;
                let snapshot = (*(*node).ps.state).es_snapshot;
                (*node).ss_currentScanDesc =
                    heap_beginscan(table, snapshot, 0, null_mut(), null_mut(), flags);
            }
            let forward = ScanDirection::ForwardScanDirection;
            if !heap_getnextslot((*node).ss_currentScanDesc, forward, (*node).ss_ScanTupleSlot) {
                return false;
            }
            let heap: HeapScanDesc = (*node).ss_currentScanDesc.cast();
            assert!((*heap).rs_base.rs_flags & SO_ALLOW_PAGEMODE != 0);
            let unread = (*heap).rs_cindex as usize..(*heap).rs_ntuples as usize;
            (*heap).rs_cindex = (*heap).rs_ntuples - 1;
            count_rows(table, unread.len() - 1, 0);
            let next = self.next_page_address(heap);
            tuples.add((*heap).rs_cbuf, &(&(*heap).rs_vistuples)[unread], next);
        }
        true
    }

    /// Where the page after this one probably lies. A wrong answer only wastes a prefetch.
    ///
    /// # Safety
    /// The scan has just returned a row.
    unsafe fn next_page_address(&mut self, heap: HeapScanDesc) -> *const u8 {
        // SAFETY: the table is open. The buffer that is found is never read, so it needs no pin.
        unsafe {
            let (buffer, next_block) = ((*heap).rs_cbuf, (*heap).rs_cblock + 1);
            // A table that was read or written in one go lies in successive buffers.
            let is_in_order = std::mem::replace(&mut self.buffer, buffer) == buffer - 1;
            self.guesses_left = self.guesses_left.saturating_sub(1);
            if !is_in_order && self.guesses_left == 0 && next_block < (*heap).rs_nblocks {
                let (table, fork) = ((*heap).rs_base.rs_rd, pg_sys::ForkNumber::MAIN_FORKNUM);
                match PrefetchBuffer(table, fork, next_block).recent_buffer {
                    // Asking for a page that isn't in a buffer costs a system call.
                    0 => self.guesses_left = 256,
                    found => return pg_sys::BufferGetPage(found).cast(),
                }
            }
            address_after(buffer)
        }
    }
}

/// The address of the buffer that follows this one.
///
/// # Safety
/// The buffer is valid.
pub unsafe fn address_after(buffer: Buffer) -> *const u8 {
    // SAFETY: the buffer is valid.
    unsafe { pg_sys::BufferGetPage(buffer) }.wrapping_add(PAGE_SIZE).cast()
}

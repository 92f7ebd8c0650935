//! Index scans. Successive entries that point into one page share a pin and a lock on it.

use std::ffi::c_int;

use pgrx::pg_sys::{self, Buffer, IndexScanDesc, ItemPointerData, Relation, ScanDirection};

use super::sequential::address_after;
use super::tuples::{PAGE_ROWS, line_pointer};
use super::{HeapScan, Tuples, count_rows};
use crate::pg::backend::Backend;
use crate::pg::error::guard::guarded;

import! { unguarded:
    fn index_getnext_tid(scan: IndexScanDesc, direction: ScanDirection::Type) -> pg_sys::ItemPointer;
    fn ReadBuffer(table: Relation, block: pg_sys::BlockNumber) -> Buffer;
    fn LockBuffer(buffer: Buffer, mode: c_int);
    fn heap_page_prune_opt(table: Relation, buffer: Buffer);
    fn heap_hot_search_buffer(
        place: pg_sys::ItemPointer, table: Relation, buffer: Buffer, snapshot: pg_sys::Snapshot,
        tuple: pg_sys::HeapTuple, all_dead: *mut bool, is_first_call: bool
    ) -> bool;
}
import! { guarded: fn ReleaseBuffer(buffer: Buffer); }

/// Once dead entries have outweighed live ones by this much, PostgreSQL reads the next rows itself.
/// Only it can mark them for later scans to skip, since we have read on by the time that we know.
const DEAD_WEIGHT_LIMIT: usize = 256;
const ROWS_AFTER_DEAD_ENTRIES: usize = 4096;

/// How far an index has been read.
pub struct Position {
    /// How many more rows are left to PostgreSQL, which also finds the first.
    rows_by_postgres: usize,
    /// The entry that was read last, which is the first of the next page, and whether it needs a recheck.
    next: Option<(ItemPointerData, bool)>,
    dead_weight: usize,
}

impl Position {
    pub const START: Self = Self { rows_by_postgres: 1, next: None, dead_weight: 0 };

    /// False at the end.
    ///
    /// # Safety
    /// It is an Index Scan with no ordering operator that hasn't ended, and `tuples` isn't full.
    pub unsafe fn add_page(&mut self, scan: HeapScan, tuples: &mut Tuples) -> bool {
        // SAFETY: it is an index scan, whose slot holds a row of a pinned page. The closures neither
        // panic nor hold anything to drop. An entry may be stale by the time that its page is read,
        // but a row that has taken its place since is too new for an MVCC snapshot.
        unsafe {
            Backend::assumed().check_interrupts();
            let node = scan.state().cast::<pg_sys::IndexScanState>();
            let Some((first, _)) = self.next else {
                let Some(slot) = scan.next_unfiltered() else { return false };
                let buffer = (*slot.cast::<pg_sys::BufferHeapTupleTableSlot>()).buffer;
                tuples.add(buffer, &[(*slot).tts_tid.ip_posid], std::ptr::null());
                self.rows_by_postgres -= 1;
                if self.rows_by_postgres == 0 {
                    self.next = guarded(|| next_entry(node));
                }
                return self.next.is_some() || self.rows_by_postgres > 0;
            };
            if self.dead_weight > DEAD_WEIGHT_LIMIT {
                (self.dead_weight, self.rows_by_postgres) = (0, ROWS_AFTER_DEAD_ENTRIES);
            }
            let (mut lines, mut len) = ([0; PAGE_ROWS], 0);
            guarded(|| {
                while let Some((entry, need_recheck)) = self.next
                    && block_of(entry) == block_of(first)
                    && len < PAGE_ROWS
                {
                    lines[len] = entry.ip_posid;
                    len += 1;
                    tuples.need_recheck |= need_recheck;
                    self.next = if self.rows_by_postgres == 0 { next_entry(node) } else { None };
                }
            });
            let (index, lines) = ((*node).iss_ScanDesc, &mut lines[..len]);
            let (buffer, visible, dead) = guarded(|| keep_visible(index, first, lines));
            self.dead_weight = (self.dead_weight + 4 * dead).saturating_sub(visible);
            count_rows((*index).indexRelation, 0, visible);
            tuples.add(buffer, &lines[..visible], address_after(buffer));
            ReleaseBuffer(buffer);
        }
        self.next.is_some() || self.rows_by_postgres > 0
    }
}

fn block_of(entry: ItemPointerData) -> pg_sys::BlockNumber {
    u32::from(entry.ip_blkid.bi_hi) << 16 | u32::from(entry.ip_blkid.bi_lo)
}

/// # Safety
/// The scan has started and hasn't ended, and the caller is inside a guard.
#[inline(always)]
unsafe fn next_entry(node: *mut pg_sys::IndexScanState) -> Option<(ItemPointerData, bool)> {
    // SAFETY: the plan is an Index Scan's, whose direction the scan was started in.
    unsafe {
        let direction = match (*(*node).ss.ps.plan.cast::<pg_sys::IndexScan>()).indexorderdir {
            ScanDirection::BackwardScanDirection => ScanDirection::BackwardScanDirection,
            _ => ScanDirection::ForwardScanDirection,
        };
        let entry = index_getnext_tid((*node).iss_ScanDesc, direction).as_ref()?;
        Some((*entry, (*(*node).iss_ScanDesc).xs_recheck))
    }
}

/// Pins the page of an entry, and replaces its lines with those of their visible rows. Gives the
/// buffer, how many rows there are, and how many entries no transaction has a row for.
///
/// # Safety
/// The lines are those of entries for that page, and the caller is inside a guard.
unsafe fn keep_visible(
    index: IndexScanDesc,
    of_page: ItemPointerData,
    lines: &mut [u16],
) -> (Buffer, usize, usize) {
    // SAFETY: the page is locked while it is searched, and a line is read only if the page has it.
    unsafe {
        let (table, snapshot) = ((*index).heapRelation, (*index).xs_snapshot);
        let buffer = ReadBuffer(table, block_of(of_page));
        heap_page_prune_opt(table, buffer);
        LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as c_int);
        let page = pg_sys::BufferGetPage(buffer);
        let header = &*page.cast::<pg_sys::PageHeaderData>();
        let last_line = usize::from(header.pd_lower).saturating_sub(size_of_val(header)) / 4;
        // A serializable transaction needs each row's predicate lock, which the search takes.
        let needs_no_search = u32::from(header.pd_flags) & pg_sys::PD_ALL_VISIBLE != 0
            && !(*snapshot).takenDuringRecovery
            && pg_sys::XactIsoLevel != pg_sys::XACT_SERIALIZABLE as c_int;
        let is_whole_chain = |line: u16| {
            (1..=last_line).contains(&line.into()) && {
                let (offset, flags) = line_pointer(page, line);
                let row = page.add(offset).cast::<pg_sys::HeapTupleHeaderData>();
                flags == pg_sys::LP_NORMAL
                    && u32::from((*row).t_infomask2) & pg_sys::HEAP_ONLY_TUPLE == 0
            }
        };
        let (mut visible, mut dead, mut tuple) = (0, 0, pg_sys::HeapTupleData::default());
        for place in 0..lines.len() {
            let mut entry = ItemPointerData { ip_posid: lines[place], ..of_page };
            let mut is_dead = false;
            if needs_no_search && is_whole_chain(entry.ip_posid)
                || heap_hot_search_buffer(
                    &mut entry,
                    table,
                    buffer,
                    snapshot,
                    &mut tuple,
                    &mut is_dead,
                    true,
                )
            {
                lines[visible] = entry.ip_posid;
                visible += 1;
            }
            dead += usize::from(is_dead);
        }
        LockBuffer(buffer, pg_sys::BUFFER_LOCK_UNLOCK as c_int);
        (buffer, visible, dead)
    }
}

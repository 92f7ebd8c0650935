//! Bitmap scans. As in a sequential scan, PostgreSQL lists a page's visible rows before it returns
//! the first of them.

use pgrx::pg_sys::{BitmapHeapScanState, HeapScanDesc};

use super::sequential::address_after;
use super::{HeapScan, Tuples, count_rows};

/// False at the end.
///
/// # Safety
/// It is a Bitmap Heap Scan, and `tuples` isn't full.
pub unsafe fn add_page(scan: HeapScan, tuples: &mut Tuples) -> bool {
    // SAFETY: once it has returned a row, the scan has that row's page pinned, and `rs_cindex` is
    // the place of the next row in the page's list.
    unsafe {
        if scan.next_unfiltered().is_none() {
            return false;
        }
        let node = scan.state().cast::<BitmapHeapScanState>();
        let heap: HeapScanDesc = (*node).ss.ss_currentScanDesc.cast();
        let unread = (*heap).rs_cindex as usize - 1..(*heap).rs_ntuples as usize;
        (*heap).rs_cindex = (*heap).rs_ntuples;
        count_rows((*node).ss.ss_currentRelation, 0, unread.len() - 1);
        #[cfg(not(feature = "pg18"))]
        let need_recheck = (*(*node).tbmres).recheck;
        #[cfg(feature = "pg18")]
        let need_recheck = (*node).recheck;
        tuples.need_recheck |= need_recheck;
        tuples.add(
            (*heap).rs_cbuf,
            &(&(*heap).rs_vistuples)[unread],
            address_after((*heap).rs_cbuf),
        );
    }
    true
}

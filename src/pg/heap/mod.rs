//! Reading a table's rows in place, many at a time, through one of PostgreSQL's own scans.
//!
//! PostgreSQL still handles visibility, predicate locks, read-ahead and the sharing of pages among
//! workers. Only its work for each row is skipped.

mod bitmap;
mod index;
mod sequential;
mod tuples;

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum, NodeTag, ScanState, TupleTableSlot};

pub use self::tuples::{MAX_TUPLES, Tuples};
use crate::pg::datum::value::Value;
use crate::pg::datum::{Storage, alignment};
use crate::pg::error::guard::guarded;
use crate::pg::executor::PlanNode;
use crate::pg::nodes::Exprs;

import! { unguarded: fn GetHeapamTableAmRoutine() -> *const pg_sys::TableAmRoutine; }
import! { guarded:
    fn getmissingattr(descriptor: pg_sys::TupleDesc, number: std::ffi::c_int, is_null: *mut bool) -> Datum;
}

/// A sequential, index or bitmap scan of a heap, under an MVCC snapshot.
#[derive(Clone, Copy)]
pub struct HeapScan<'q>(PlanNode<'q>);

/// How a table stores one of its columns.
#[derive(Clone, Copy)]
pub struct Attribute<'q> {
    pub storage: Storage,
    pub alignment: usize,
    /// The column's value in rows that were written before it was added.
    pub missing: Option<Value<'q>>,
}

impl<'q> HeapScan<'q> {
    pub(in crate::pg) fn of(node: PlanNode<'q>) -> Option<Self> {
        let state = node.as_ptr();
        // SAFETY: the tag gives the types of the node and its plan. Each of these has its table open.
        unsafe {
            let is_scan = match node.tag() {
                NodeTag::T_SeqScan => true,
                NodeTag::T_IndexScan => {
                    (*(*state).plan.cast::<pg_sys::IndexScan>()).indexorderby.is_null()
                }
                // One that needs no column may count rows without fetching their pages.
                NodeTag::T_BitmapHeapScan => node.outputs().iter().len() > 0,
                _ => false,
            };
            (is_scan
                && (*(*state.cast::<ScanState>()).ss_currentRelation).rd_tableam
                    == GetHeapamTableAmRoutine()
                && (*(*(*state).state).es_snapshot).snapshot_type
                    == pg_sys::SnapshotType::SNAPSHOT_MVCC)
                .then_some(Self(node))
        }
    }

    fn state(self) -> *mut ScanState {
        self.0.as_ptr().cast()
    }

    /// The index's conditions, which rows have to be tested for when [`Tuples::need_recheck`].
    pub fn index_conditions(self) -> Exprs<'q> {
        // SAFETY: the tag gives the plan's type, and each list is of expressions.
        unsafe {
            let plan = (*self.0.as_ptr()).plan;
            Exprs::new(match self.0.tag() {
                NodeTag::T_IndexScan => (*plan.cast::<pg_sys::IndexScan>()).indexqualorig,
                NodeTag::T_BitmapHeapScan => {
                    (*plan.cast::<pg_sys::BitmapHeapScan>()).bitmapqualorig
                }
                _ => std::ptr::null_mut(),
            })
        }
    }

    /// The table's first `count` columns. Panics if it has fewer.
    pub fn attributes(self, count: usize) -> Vec<Attribute<'q>> {
        // SAFETY: the slot keeps the descriptor, and so any default value, for the whole query.
        unsafe {
            let slot = (*self.state()).ss_ScanTupleSlot;
            let descriptor = PgTupleDesc::from_pg_unchecked((*slot).tts_tupleDescriptor);
            let attribute = |number: usize| {
                let attribute = descriptor.get(number).expect("the table has this column");
                let storage = Storage { len: attribute.attlen, by_value: attribute.attbyval };
                let mut is_null = false;
                let missing = getmissingattr(descriptor.as_ptr(), number as i32 + 1, &mut is_null);
                let missing = (!is_null).then(|| Value::new(missing, storage));
                Attribute { storage, alignment: alignment(attribute.attalign), missing }
            };
            (0..count).map(attribute).collect()
        }
    }

    /// Hands `take` all the visible rows, several pages at a time, until it returns false. Returns
    /// whether it reached the end. The scan has to be rescanned before it is read again.
    pub fn read(self, mut take: impl FnMut(&mut Tuples) -> bool) -> bool {
        let mut tuples = Tuples::new();
        let (mut sequential, mut index) = (sequential::Position::default(), index::Position::START);
        loop {
            // SAFETY: each function gets the kind of scan that it is for, and room for a page's rows.
            let has_more = unsafe {
                match self.0.tag() {
                    NodeTag::T_SeqScan => sequential.add_page(self, &mut tuples),
                    NodeTag::T_IndexScan => index.add_page(self, &mut tuples),
                    _ => bitmap::add_page(self, &mut tuples),
                }
            };
            if has_more && !tuples.is_full() {
                continue;
            }
            let goes_on = tuples.len() == 0 || take(&mut tuples);
            tuples.release();
            if !(has_more && goes_on) {
                return goes_on;
            }
        }
    }

    /// Lets PostgreSQL find the scan's next row, without its filter or its projection. That also
    /// starts the scan, which each version does in its own way.
    ///
    /// # Safety
    /// It is an index or a bitmap scan.
    unsafe fn next_unfiltered(self) -> Option<*mut TupleTableSlot> {
        use std::mem::take;
        let node = self.0.as_ptr();
        // SAFETY: these nodes look at both fields for each row. After an error they aren't run again.
        unsafe {
            let kept = (take(&mut (*node).qual), take(&mut (*node).ps_ProjInfo));
            let slot = guarded(|| (*node).ExecProcNodeReal.unwrap_unchecked()(node));
            ((*node).qual, (*node).ps_ProjInfo) = kept;
            (!slot.is_null() && (*slot).tts_flags & pg_sys::TTS_FLAG_EMPTY as u16 == 0)
                .then_some(slot)
        }
    }
}

/// Adds to the rows that a table's or an index's statistics show as returned, and as fetched.
///
/// # Safety
/// The relation is open.
unsafe fn count_rows(relation: pg_sys::Relation, returned: usize, fetched: usize) {
    // SAFETY: it has statistics unless they are switched off.
    let Some(statistics) = (unsafe { (*relation).pgstat_info.as_mut() }) else { return };
    #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
    let counts =
        (&mut statistics.t_counts.t_tuples_returned, &mut statistics.t_counts.t_tuples_fetched);
    #[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
    let counts = (&mut statistics.counts.tuples_returned, &mut statistics.counts.tuples_fetched);
    *counts.0 += returned as i64;
    *counts.1 += fetched as i64;
}

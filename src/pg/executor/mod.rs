//! The nodes of a running plan, and their rows.

pub mod evaluate;

use std::ffi::{CStr, c_char, c_int};
use std::ptr::{NonNull, null_mut};
use std::slice::from_raw_parts_mut;

use pgrx::pg_sys::{
    self, Datum, EState, ExplainState, List, NodeTag, Plan, PlanState, TupleTableSlot,
};

use crate::pg::backend::Backend;
use crate::pg::error::guard::guarded;
use crate::pg::heap::PageScan;
use crate::pg::memory::context::Context;
use crate::pg::nodes::{Expr, Exprs, list_of, pointers};

import! { guarded:
    fn ExecInitNode(plan: *mut Plan, query: *mut EState, flags: c_int) -> *mut PlanState;
    fn ExecEndNode(node: *mut PlanState);
    fn ExecReScan(node: *mut PlanState);
    fn slot_getsomeattrs_int(slot: *mut TupleTableSlot, columns: c_int);
    fn set_deparse_context_plan(context: *mut List, plan: *mut Plan, ancestors: *mut List) -> *mut List;
    fn deparse_expression(
        expression: *mut pg_sys::Node, context: *mut List, with_table: bool, with_casts: bool
    ) -> *mut c_char;
    fn ExplainPropertyList(label: *const c_char, items: *mut List, output: *mut ExplainState);
    fn ExplainPropertyInteger(label: *const c_char, unit: *const c_char, value: i64, output: *mut ExplainState);
}

/// An initialized node of a running plan.
#[derive(Clone, Copy)]
pub struct PlanNode(NonNull<PlanState>);

impl PlanNode {
    /// # Safety
    /// The node has been initialized and outlives the result, and this is the backend's thread.
    pub unsafe fn new(node: *mut PlanState) -> Self {
        Self(NonNull::new(node).expect("there is a node"))
    }

    fn as_ptr(self) -> *mut PlanState {
        self.0.as_ptr()
    }

    /// Initializes the plan below this node.
    pub fn start_child(self, flags: c_int) -> Self {
        // SAFETY: the node is valid. The child is read once for each scan, so it needn't rewind cheaply.
        unsafe {
            let (node, flags) = (self.as_ptr(), flags & !(pg_sys::EXEC_FLAG_REWIND as c_int));
            (*node).lefttree = ExecInitNode((*(*node).plan).lefttree, (*node).state, flags);
            Self::new((*node).lefttree)
        }
    }

    /// # Safety
    /// Neither the node nor any row of it is used again.
    pub unsafe fn end(self) {
        // SAFETY: the node is valid until now.
        unsafe { ExecEndNode(self.as_ptr()) }
    }

    /// # Safety
    /// No earlier row of the node is used again.
    pub unsafe fn rescan(self) {
        // SAFETY: the node is valid.
        unsafe { ExecReScan(self.as_ptr()) }
    }

    /// # Safety
    /// No earlier row of the node is used again, and the current context is the query's.
    pub unsafe fn next_row(self) -> Option<Slot> {
        let node = self.as_ptr();
        // SAFETY: an initialized node has its function. It returns null or an empty slot at the end.
        unsafe {
            let slot = NonNull::new(guarded(|| (*node).ExecProcNode.unwrap_unchecked()(node)))?;
            (slot.as_ref().tts_flags & pg_sys::TTS_FLAG_EMPTY as u16 == 0).then_some(Slot(slot))
        }
    }

    /// The node's target list.
    pub fn outputs(self) -> Exprs {
        // SAFETY: the plan lasts as long as the node.
        unsafe { Exprs::new((*(*self.as_ptr()).plan).targetlist) }
    }

    /// The conditions that a row must pass, in the order in which they are tried.
    pub fn conditions(self) -> Exprs {
        // SAFETY: the plan lasts as long as the node.
        unsafe { Exprs::new((*(*self.as_ptr()).plan).qual) }
    }

    /// The nodes below an Append, or else this node itself.
    pub fn leaves(self) -> impl Iterator<Item = Self> {
        // SAFETY: the tag gives the node's type, and an Append has `as_nplans` initialized nodes.
        unsafe {
            let append = ((*self.as_ptr()).type_ == NodeTag::T_AppendState)
                .then(|| &*self.as_ptr().cast::<pg_sys::AppendState>());
            (0..append.map_or(1, |append| append.as_nplans as usize)).map(move |index| {
                append.map_or(self, |append| Self::new(*append.appendplans.add(index)))
            })
        }
    }

    /// Makes a Seq Scan return only the first row of each page. `None` for any other node, or for a
    /// scan that can't be read by pages.
    ///
    /// # Safety
    /// Whoever gets a row from the node calls [`PageScan::read`].
    pub unsafe fn read_by_pages(self) -> Option<PageScan> {
        // SAFETY: the node is initialized, and the caller reads its pages.
        unsafe { PageScan::is_possible(self.as_ptr()).then(|| PageScan::take_over(self.as_ptr())) }
    }

    /// The slot in which a Seq Scan holds its table's rows.
    pub fn scan_slot(self) -> Option<Slot> {
        // SAFETY: the tag gives the node's type.
        unsafe {
            let scan = ((*self.as_ptr()).type_ == NodeTag::T_SeqScanState)
                .then(|| self.as_ptr().cast::<pg_sys::ScanState>())?;
            NonNull::new((*scan).ss_ScanTupleSlot).map(Slot)
        }
    }

    /// The Seq Scan node behind a page scan.
    pub fn of_pages(scan: PageScan) -> Self {
        // SAFETY: a page scan is of an initialized node.
        unsafe { Self::new(scan.node()) }
    }

    /// Corrects EXPLAIN ANALYZE's row counts. It saw the scan return one row, which stood for a
    /// page of `rows` rows, of which `passed` met the conditions.
    pub fn count_page(self, scan: PageScan, rows: usize, passed: usize) {
        // SAFETY: the nodes are valid, and have instruments only under EXPLAIN ANALYZE.
        unsafe {
            if let Some(counts) = (*scan.node()).instrument.as_mut() {
                counts.tuplecount += passed as f64 - 1.0;
                counts.nfiltered1 += (rows - passed) as f64;
            }
            if let Some(counts) =
                (*self.as_ptr()).instrument.as_mut().filter(|_| self.as_ptr() != scan.node())
            {
                counts.tuplecount += passed as f64 - 1.0;
            }
        }
    }

    /// Makes this scan node's next row. `fill` sets every column, and may allocate for that row.
    ///
    /// # Safety
    /// The node is a scan with a virtual slot, and `fill` gives values of its columns' types.
    pub unsafe fn emit(self, fill: impl FnOnce(&mut [Datum], &mut [bool])) -> *mut TupleTableSlot {
        // SAFETY: a slot has a value and a flag for each column. A virtual one owns nothing unless
        // it was materialized, and clearing it frees that.
        unsafe {
            let node = self.as_ptr();
            let (slot, environment) =
                ((*node.cast::<pg_sys::ScanState>()).ss_ScanTupleSlot, (*node).ps_ExprContext);
            let memory = Context::existing((*environment).ecxt_per_tuple_memory);
            memory.reset();
            memory.enter(|| {
                store_virtual(slot, |len| {
                    let (values, nulls) = ((*slot).tts_values, (*slot).tts_isnull);
                    fill(from_raw_parts_mut(values, len), from_raw_parts_mut(nulls, len));
                });
                // PostgreSQL adds a projection if, say, two keys are the same expression.
                let Some(projection) = NonNull::new((*node).ps_ProjInfo) else { return slot };
                (*environment).ecxt_scantuple = slot;
                let state = &raw mut (*projection.as_ptr()).pi_state;
                store_virtual((*state).resultslot, |_| {
                    guarded(|| {
                        (*state).evalfunc.unwrap_unchecked()(state, environment, &mut false)
                    });
                });
                (*state).resultslot
            })
        }
    }
}

/// # Safety
/// The slot is virtual, and `fill`, which is given the number of columns, sets them all.
#[inline]
unsafe fn store_virtual(slot: *mut TupleTableSlot, fill: impl FnOnce(usize)) {
    // SAFETY: the slot is valid, and holds a row only once it has been filled.
    unsafe {
        let len = (*(*slot).tts_tupleDescriptor).natts;
        (*(*slot).tts_ops).clear.unwrap_unchecked()(slot);
        fill(len as usize);
        (*slot).tts_flags &= !(pg_sys::TTS_FLAG_EMPTY as u16);
        (*slot).tts_nvalid = len as i16;
    }
}

/// A row that a node has returned.
#[derive(Clone, Copy)]
pub struct Slot(NonNull<TupleTableSlot>);

impl Slot {
    pub fn as_ptr(self) -> *mut TupleTableSlot {
        self.0.as_ptr()
    }

    pub fn values(self) -> impl Iterator<Item = Option<Datum>> {
        let slot = self.as_ptr();
        // SAFETY: the slot holds a row, and has a value and a flag for each column once they are fetched.
        unsafe {
            let len = (*(*slot).tts_tupleDescriptor).natts;
            if c_int::from((*slot).tts_nvalid) < len {
                slot_getsomeattrs_int(slot, len);
            }
            (0..len as usize).map(move |index| {
                (!*(*slot).tts_isnull.add(index)).then(|| *(*slot).tts_values.add(index))
            })
        }
    }
}

/// EXPLAIN's output, while it describes one node.
#[derive(Clone, Copy)]
pub struct Explain {
    backend: Backend,
    output: *mut ExplainState,
    ancestors: *mut List,
}

impl Explain {
    /// # Safety
    /// These are the arguments of a running `ExplainCustomScan` callback.
    pub unsafe fn new(
        backend: Backend,
        node: PlanNode,
        ancestors: *mut List,
        output: *mut ExplainState,
    ) -> Self {
        // SAFETY: `ancestors` is a list of plans. This node's plan goes first, as it is the nearest
        // ancestor of the scans below it.
        let plans = unsafe { [(*node.as_ptr()).plan].into_iter().chain(pointers(ancestors)) };
        Self { backend, output, ancestors: list_of(backend, plans) }
    }

    pub fn is_analyze(self) -> bool {
        // SAFETY: the output is valid.
        unsafe { (*self.output).analyze }
    }

    /// The SQL of an expression of a scan below the node, without table names.
    pub fn text_of(self, expression: Expr, scan: PlanNode) -> &'static CStr {
        // SAFETY: the expression belongs to that plan. The text lasts until EXPLAIN has ended.
        unsafe {
            let context = set_deparse_context_plan(
                (*self.output).deparse_cxt,
                (*scan.as_ptr()).plan,
                self.ancestors,
            );
            CStr::from_ptr(deparse_expression(expression.as_ptr(), context, false, false))
        }
    }

    /// Adds a line that lists the items, unless there are none.
    pub fn list(self, label: &CStr, items: &[&CStr]) {
        let list = list_of(self.backend, items.iter().map(|item| item.as_ptr().cast_mut()));
        if !list.is_null() {
            // SAFETY: it is a list of C strings, which are only read.
            unsafe { ExplainPropertyList(label.as_ptr(), list, self.output) }
        }
    }

    pub fn number(self, label: &CStr, value: u64, unit: Option<&CStr>) {
        let unit = unit.map_or(null_mut::<c_char>().cast_const(), CStr::as_ptr);
        // SAFETY: it takes C strings, and null for no unit.
        unsafe { ExplainPropertyInteger(label.as_ptr(), unit, value as i64, self.output) }
    }
}

//! The nodes of a running plan.

use std::ffi::c_int;
use std::marker::PhantomData;
use std::ptr::NonNull;

use pgrx::pg_sys::{self, EState, NodeTag, Plan, PlanState, TupleTableSlot};

use crate::pg::datum::Storage;
use crate::pg::datum::value::Value;
use crate::pg::error::guard::guarded;
use crate::pg::heap::HeapScan;
use crate::pg::nodes::Exprs;

import! { guarded:
    fn ExecInitNode(plan: *mut Plan, query: *mut EState, flags: c_int) -> *mut PlanState;
    fn ExecEndNode(node: *mut PlanState);
    fn ExecReScan(node: *mut PlanState);
    fn InstrStartNode(counts: *mut pg_sys::Instrumentation);
    fn InstrStopNode(counts: *mut pg_sys::Instrumentation, rows: f64);
    fn slot_getsomeattrs_int(slot: *mut TupleTableSlot, columns: c_int);
}

/// An initialized node of a running plan. It lends its rows only to closures, so none can be kept
/// after the node has moved on.
#[derive(Clone, Copy)]
pub struct PlanNode<'q>(NonNull<PlanState>, PhantomData<&'q PlanState>);

/// What a node does, for the kinds whose work the batched scan can take over.
pub enum NodeKind<'q> {
    Heap(HeapScan<'q>),
    Append(Append<'q>),
    /// It only filters and projects the rows of this child: a Result or a Subquery Scan.
    Map(PlanNode<'q>),
    HashJoin(HashJoin<'q>),
    Other,
}

/// What a join gives for a row of its left side.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum JoinKind {
    Inner,
    Left,
    Semi,
    Anti,
}

impl JoinKind {
    pub(in crate::pg) fn of(join: pg_sys::JoinType::Type) -> Option<Self> {
        let kinds = [Self::Inner, Self::Left, Self::Semi, Self::Anti];
        kinds.into_iter().find(|kind| kind.code() == join)
    }

    pub(in crate::pg) fn code(self) -> pg_sys::JoinType::Type {
        match self {
            Self::Inner => pg_sys::JoinType::JOIN_INNER,
            Self::Left => pg_sys::JoinType::JOIN_LEFT,
            Self::Semi => pg_sys::JoinType::JOIN_SEMI,
            Self::Anti => pg_sys::JoinType::JOIN_ANTI,
        }
    }
}

/// A Hash Join in which each process reads the whole of the right side.
#[derive(Clone, Copy)]
pub struct HashJoin<'q> {
    pub kind: JoinKind,
    pub left: PlanNode<'q>,
    /// The Hash node, which gives the rows of `right` unchanged.
    pub hash: PlanNode<'q>,
    pub right: PlanNode<'q>,
    /// Each has an expression of the left side and then one of the right.
    pub equalities: Exprs<'q>,
    /// What else two rows need in order to match.
    pub conditions: Exprs<'q>,
    /// Whether a row's first match is known to be its only one.
    pub is_unique: bool,
}

impl<'q> PlanNode<'q> {
    /// # Safety
    /// The node has been initialized and lasts for `'q`, and this is the backend's thread. It is run
    /// only with a current memory context that lasts as long, and not while it lends a row.
    pub unsafe fn new(node: *mut PlanState) -> Self {
        Self(NonNull::new(node).expect("there is a node"), PhantomData)
    }

    pub(in crate::pg) fn as_ptr(self) -> *mut PlanState {
        self.0.as_ptr()
    }

    fn plan(self) -> &'q Plan {
        // SAFETY: the plan lasts as long as the node, and doesn't change.
        unsafe { &*(*self.as_ptr()).plan }
    }

    /// Initializes the plan below this node, without JIT. Most of its expressions will never run,
    /// but running any one would compile them all.
    pub fn start_child(self, flags: c_int) -> Self {
        // SAFETY: the node is valid. The child is read once for each scan, so it needn't rewind cheaply.
        unsafe {
            let (node, flags) = (self.as_ptr(), flags & !(pg_sys::EXEC_FLAG_REWIND as c_int));
            let query = (*node).state;
            let jit = std::mem::take(&mut (*query).es_jit_flags);
            (*node).lefttree = ExecInitNode(self.plan().lefttree, query, flags);
            (*query).es_jit_flags = jit;
            Self::new((*node).lefttree)
        }
    }

    /// # Safety
    /// Neither the node nor any below it is used again.
    pub unsafe fn end(self) {
        // SAFETY: the node is valid until now.
        unsafe { ExecEndNode(self.as_ptr()) }
    }

    /// Makes the node start again from its first row.
    pub fn rescan(self) {
        // SAFETY: the node is valid.
        unsafe { ExecReScan(self.as_ptr()) }
    }

    /// Whether a parameter that it reads has changed, so that it has to be rescanned before it runs.
    pub fn has_changed(self) -> bool {
        // SAFETY: the node is valid.
        unsafe { !(*self.as_ptr()).chgParam.is_null() }
    }

    /// The node's target list.
    pub fn outputs(self) -> Exprs<'q> {
        // SAFETY: it is a list of target entries.
        unsafe { Exprs::new(self.plan().targetlist) }
    }

    /// The conditions that a row must pass, in the order in which they are tried.
    pub fn conditions(self) -> Exprs<'q> {
        // SAFETY: it is a list of expressions.
        unsafe { Exprs::new(self.plan().qual) }
    }

    /// How many rows the planner expects.
    pub fn expected_rows(self) -> f64 {
        self.plan().plan_rows
    }

    /// Whether the planner expects its first row to cost less than all of another node's.
    pub fn starts_before_end_of(self, other: Self) -> bool {
        self.plan().startup_cost < other.plan().total_cost
    }

    /// The node's number, which is the same in each process of a parallel plan.
    pub fn id(self) -> usize {
        self.plan().plan_node_id as usize
    }

    pub(in crate::pg) fn tag(self) -> NodeTag {
        self.plan().type_
    }

    pub fn kind(self) -> NodeKind<'q> {
        let node = self.as_ptr();
        // SAFETY: the plan's tag gives the types of both the plan and the node, whose children are
        // initialized with it.
        unsafe {
            // When an UPDATE checks a changed row again, scans may have to return just that row.
            if !(*(*node).state).es_epq_active.is_null() {
                return NodeKind::Other;
            }
            match self.tag() {
                NodeTag::T_Append => Append::of(self).map_or(NodeKind::Other, NodeKind::Append),
                NodeTag::T_Result if !(*node).lefttree.is_null() => {
                    NodeKind::Map(Self::new((*node).lefttree))
                }
                NodeTag::T_SubqueryScan => {
                    NodeKind::Map(Self::new((*node.cast::<pg_sys::SubqueryScanState>()).subplan))
                }
                NodeTag::T_HashJoin if !self.plan().parallel_aware => {
                    let plan = &*(*node).plan.cast::<pg_sys::HashJoin>();
                    JoinKind::of(plan.join.jointype).map_or(NodeKind::Other, |kind| {
                        NodeKind::HashJoin(HashJoin {
                            kind,
                            left: Self::new((*node).lefttree),
                            hash: Self::new((*node).righttree),
                            right: Self::new((*(*node).righttree).lefttree),
                            equalities: Exprs::new(plan.hashclauses),
                            conditions: Exprs::new(plan.join.joinqual),
                            is_unique: plan.join.inner_unique,
                        })
                    })
                }
                _ => HeapScan::of(self).map_or(NodeKind::Other, NodeKind::Heap),
            }
        }
    }

    /// Whether a Result's one-time filter lets rows through. True for any other node.
    pub fn passes_one_time_filter(self) -> bool {
        // SAFETY: the tag gives the node's type. The filter reads no row, and gives a boolean.
        self.tag() != NodeTag::T_Result
            || unsafe {
                let filter = (*self.as_ptr().cast::<pg_sys::ResultState>()).resconstantqual;
                super::evaluate::passes(filter, (*self.as_ptr()).ps_ExprContext)
            }
    }

    /// Lets PostgreSQL run the node for one row, and hands `take` the values of the wanted columns,
    /// which are ascending. False at the end. Panics if a column isn't stored as is said.
    #[inline]
    pub fn next_row(
        self,
        wanted: &WantedColumns,
        mut take: impl FnMut(usize, Option<Value>),
    ) -> bool {
        let node = self.as_ptr();
        assert!(wanted.of == node);
        // SAFETY: an initialized node has its function, which returns null or an empty slot at the
        // end. A row has the types of the target list, from which the storages were taken.
        unsafe {
            if self.has_changed() {
                self.rescan();
            }
            let slot = guarded(|| (*node).ExecProcNode.unwrap_unchecked()(node));
            if slot.is_null() || (*slot).tts_flags & pg_sys::TTS_FLAG_EMPTY as u16 != 0 {
                return false;
            }
            let needed = wanted.columns.last().map_or(0, |&(number, _)| number as c_int + 1);
            if c_int::from((*slot).tts_nvalid) < needed {
                slot_getsomeattrs_int(slot, needed);
            }
            for (place, &(number, storage)) in wanted.columns.iter().enumerate() {
                let value = || Value::new(*(*slot).tts_values.add(number), storage);
                take(place, (!*(*slot).tts_isnull.add(number)).then(value));
            }
        }
        true
    }

    /// The outputs for which `is_wanted` holds.
    pub fn wanted_columns(self, is_wanted: impl Fn(usize) -> bool) -> WantedColumns {
        let outputs = self.outputs().iter().enumerate().filter(|&(number, _)| is_wanted(number));
        let columns = outputs.map(|(number, output)| (number, output.storage())).collect();
        WantedColumns { of: self.as_ptr(), columns }
    }

    /// Starts the clock of EXPLAIN ANALYZE, for work that is done in this node's place.
    #[inline]
    pub fn start_timing(self) {
        // SAFETY: the node is valid, and has counts only under EXPLAIN ANALYZE.
        unsafe {
            NonNull::new((*self.as_ptr()).instrument).inspect(|to| InstrStartNode(to.as_ptr()))
        };
    }

    /// Stops that clock, and counts the rows that the work gave.
    #[inline]
    pub fn stop_timing(self, rows: usize) {
        // SAFETY: the node is valid, and has counts only under EXPLAIN ANALYZE.
        unsafe {
            NonNull::new((*self.as_ptr()).instrument)
                .inspect(|to| InstrStopNode(to.as_ptr(), rows as f64));
        }
    }

    /// Adds to EXPLAIN's two counts of removed rows. The first is for a scan's filter or a join's
    /// own conditions, and the second for an index's recheck or a join's filter.
    #[inline]
    pub fn count_removed(self, first: usize, second: usize) {
        // SAFETY: the node is valid, and has counts only under EXPLAIN ANALYZE.
        if let Some(counts) = unsafe { (*self.as_ptr()).instrument.as_mut() } {
            counts.nfiltered1 += first as f64;
            counts.nfiltered2 += second as f64;
        }
    }
}

/// Some of one node's outputs.
pub struct WantedColumns {
    of: *mut PlanState,
    columns: Vec<(usize, Storage)>,
}

impl WantedColumns {
    /// Each one's number, and how it is stored.
    pub fn iter(&self) -> impl Iterator<Item = (usize, Storage)> {
        self.columns.iter().copied()
    }
}

/// An Append whose children run one after another.
#[derive(Clone, Copy)]
pub struct Append<'q>(*mut pg_sys::AppendState, PhantomData<PlanNode<'q>>);

impl<'q> Append<'q> {
    /// # Safety
    /// The node is an Append.
    unsafe fn of(node: PlanNode<'q>) -> Option<Self> {
        let append = node.as_ptr().cast::<pg_sys::AppendState>();
        // SAFETY: the node is of this type.
        #[cfg(not(feature = "pg13"))]
        if unsafe { (*append).as_nasyncplans } > 0 {
            return None;
        }
        Some(Self(append, PhantomData))
    }

    /// Those that weren't pruned when the query started.
    pub fn children(self) -> impl Iterator<Item = PlanNode<'q>> {
        // SAFETY: an Append has `as_nplans` initialized nodes.
        unsafe {
            (0..(*self.0).as_nplans as usize)
                .map(move |index| PlanNode::new(*(*self.0).appendplans.add(index)))
        }
    }

    /// The place of the child to read next, now that the last is finished. PostgreSQL prunes the
    /// children, and shares them among workers.
    pub fn choose_next(self) -> Option<usize> {
        // SAFETY: this is what ExecAppend does, which likewise doesn't choose among no children.
        unsafe {
            let choose = || (*self.0).choose_next_subplan.unwrap_unchecked()(self.0);
            ((*self.0).as_nplans > 0 && guarded(choose)).then(|| (*self.0).as_whichplan as usize)
        }
    }
}

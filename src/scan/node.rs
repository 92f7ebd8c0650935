//! The node's life in the executor.

use std::ffi::{CStr, c_int, c_void};

use pgrx::pg_sys::{self, CustomScan, CustomScanState, TupleTableSlot};

use super::explain;
use super::fold::Folder;
use super::layout::Layout;
use super::read::Reader;
use super::statistics::{Counters, Statistics};
use crate::pg::backend::Backend;
use crate::pg::executor::evaluate::Environment;
use crate::pg::executor::{Explain, PlanNode};
use crate::pg::memory::context::Context;
use crate::pg::memory::give_to;
use crate::pg::nodes::{Exprs, new_node};

pub const NAME: &CStr = c"HllBatch";

pub const PLAN_METHODS: &pg_sys::CustomScanMethods =
    &pg_sys::CustomScanMethods { CustomName: NAME.as_ptr(), CreateCustomScanState: Some(create) };

const EXECUTOR_METHODS: &pg_sys::CustomExecMethods = &pg_sys::CustomExecMethods {
    CustomName: NAME.as_ptr(),
    BeginCustomScan: Some(begin),
    ExecCustomScan: Some(next_row),
    EndCustomScan: Some(end),
    ReScanCustomScan: Some(rescan),
    MarkPosCustomScan: None,
    RestrPosCustomScan: None,
    EstimateDSMCustomScan: Some(shared_size),
    InitializeDSMCustomScan: Some(share),
    ReInitializeDSMCustomScan: None,
    InitializeWorkerCustomScan: Some(join),
    ShutdownCustomScan: Some(stop_sharing),
    ExplainCustomScan: Some(describe),
};

/// Lets a parallel worker find the node by its name.
pub fn register(_: Backend) {
    import! { guarded: fn RegisterCustomScanMethods(methods: *const pg_sys::CustomScanMethods); }
    // SAFETY: the methods last for the process.
    unsafe { RegisterCustomScanMethods(PLAN_METHODS) }
}

/// What the executor holds.
#[repr(C)]
struct NodeState {
    base: CustomScanState,
    /// Set by `begin`, before any other callback.
    running: *mut Running,
}

struct Running {
    node: PlanNode,
    query_memory: Context,
    reader: Reader,
    folder: Folder,
    statistics: Statistics,
    progress: Progress,
    /// How many of the folder's groups have been returned as rows.
    emitted: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    BetweenBatches,
    /// The table of groups filled up before the reader's batch was used up.
    InBatch,
    Finished,
}

impl Running {
    /// # Safety
    /// The node has begun, and this is the only reference to its state.
    unsafe fn of<'a>(node: *mut CustomScanState) -> &'a mut Self {
        // SAFETY: `create` made the node, and `begin` its state.
        unsafe { &mut *(*node.cast::<NodeState>()).running }
    }

    /// # Safety
    /// The previous row isn't used again.
    unsafe fn next_row(&mut self) -> Option<*mut TupleTableSlot> {
        // SAFETY: the caller is done with the previous row, and the folder writes this node's columns.
        unsafe {
            if self.emitted == self.folder.group_count() {
                self.folder.clear();
                self.emitted = 0;
                if self.progress != Progress::Finished {
                    self.query_memory.enter(|| self.fill_table());
                }
            }
            let group = (self.emitted < self.folder.group_count()).then_some(self.emitted)?;
            self.emitted += 1;
            Some(self.node.emit(|values, nulls| self.folder.write(group, values, nulls)))
        }
    }

    /// Reads until the table of groups is full or the rows have run out.
    ///
    /// # Safety
    /// The current memory context is the query's.
    #[inline(never)] // Its large stack frame would otherwise be set up for every row returned.
    unsafe fn fill_table(&mut self) {
        // SAFETY: the reader moves on only when the folder has used up its batch.
        unsafe {
            loop {
                if self.progress == Progress::BetweenBatches {
                    if !self.reader.next_batch() {
                        self.progress = Progress::Finished;
                        break;
                    }
                    self.folder.start_batch();
                }
                self.progress = Progress::InBatch;
                if !self.folder.add(self.reader.batch()) {
                    break;
                }
                self.progress = Progress::BetweenBatches;
            }
        }
        self.statistics.record(self.progress == Progress::InBatch, self.folder.size());
    }
}

callback! {
    fn create(backend, _plan: *mut CustomScan) -> *mut pg_sys::Node {
        let mut base = CustomScanState { methods: EXECUTOR_METHODS, ..Default::default() };
        base.ss.ps.type_ = pg_sys::NodeTag::T_CustomScanState;
        new_node(backend, NodeState { base, running: std::ptr::null_mut() }).cast()
    }

    fn begin(backend, state: *mut CustomScanState, query: *mut pg_sys::EState, flags: c_int) {
        // SAFETY: the plan is one of ours, and the executor has made the query's context current.
        unsafe {
            let plan = &*(*state).ss.ps.plan.cast::<CustomScan>();
            let (node, layout) = (PlanNode::new(state.cast()), Layout::from_list(backend, plan.custom_private));
            let (environment, query_memory) = (Environment::new(backend, query), Context::current(backend));
            let folder = Folder::new(backend, &layout, Exprs::new(plan.custom_scan_tlist), environment.row_memory());
            let reader = Reader::new(backend, node.start_child(flags), layout.roles, environment);
            let (statistics, progress) = (Statistics::default(), Progress::BetweenBatches);
            let running = Running { node, query_memory, reader, folder, statistics, progress, emitted: 0 };
            (*state.cast::<NodeState>()).running = give_to(query_memory.as_ptr(), running);
        }
    }

    fn next_row(backend, state: *mut CustomScanState) -> *mut TupleTableSlot {
        backend.check_interrupts();
        // SAFETY: the node has begun, and a row is valid only until the next is asked for.
        unsafe { Running::of(state).next_row().unwrap_or_default() }
    }

    fn rescan(_, state: *mut CustomScanState) {
        // SAFETY: the node has begun.
        let running = unsafe { Running::of(state) };
        // Marking the remaining groups as returned makes the next call of `next_row` clear them.
        (running.progress, running.emitted) = (Progress::BetweenBatches, running.folder.group_count());
        running.reader.rescan();
    }

    fn end(_, state: *mut CustomScanState) {
        // SAFETY: the node has begun, and isn't run again.
        unsafe { Running::of(state).reader.child().end() }
    }

    fn shared_size(_, _state: *mut CustomScanState, _workers: *mut pg_sys::ParallelContext) -> usize {
        size_of::<Counters>()
    }

    fn share(_, state: *mut CustomScanState, _workers: *mut pg_sys::ParallelContext, shared: *mut c_void) {
        // SAFETY: the block has the size that was asked for. `stop_sharing` comes before it is freed.
        unsafe {
            shared.cast::<Counters>().write(Counters::default());
            Running::of(state).statistics.share(shared.cast());
        }
    }

    fn join(_, state: *mut CustomScanState, _contents: *mut pg_sys::shm_toc, shared: *mut c_void) {
        // SAFETY: the leader has set the block up, and it outlasts the worker's plan.
        unsafe { Running::of(state).statistics.share(shared.cast()) }
    }

    fn stop_sharing(_, state: *mut CustomScanState) {
        // SAFETY: the node has begun.
        unsafe { Running::of(state) }.statistics.stop_sharing();
    }

    fn describe(backend, state: *mut CustomScanState, ancestors: *mut pg_sys::List, output: *mut pg_sys::ExplainState) {
        // SAFETY: the node has begun, and these are the callback's arguments.
        let (running, explain) = unsafe {
            (Running::of(state), Explain::new(backend, PlanNode::new(state.cast()), ancestors, output))
        };
        explain::describe(backend, explain, &running.reader, &running.statistics);
    }
}

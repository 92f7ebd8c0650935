//! The node's life in the executor.

use std::ffi::{CStr, c_int, c_void};

use pgrx::pg_sys::{self, CustomScan, CustomScanState, TupleTableSlot};

use super::explain;
use super::plan::layout::Layout;
use super::running::Running;
use super::statistics::Counters;
use crate::pg::backend::Backend;
use crate::pg::error::report;
use crate::pg::executor::PlanNode;
use crate::pg::executor::evaluate::Environment;
use crate::pg::executor::explain::Explain;
use crate::pg::executor::output::emit;
use crate::pg::memory::context::Context;
use crate::pg::memory::give_to;
use crate::pg::nodes::{Exprs, Shape};
use crate::pg::query::Function;

/// The node that reads rows, and the one that merges the states of a parallel plan.
pub const BATCH: &pg_sys::CustomScanMethods = &plan_methods(c"HllBatch");
pub const FINALIZE: &pg_sys::CustomScanMethods = &plan_methods(c"HllFinalize");

const fn plan_methods(name: &'static CStr) -> pg_sys::CustomScanMethods {
    pg_sys::CustomScanMethods { CustomName: name.as_ptr(), CreateCustomScanState: Some(create) }
}

const EXECUTOR_METHODS: &pg_sys::CustomExecMethods = &pg_sys::CustomExecMethods {
    CustomName: BATCH.CustomName,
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

/// Lets a parallel worker find the nodes by their names.
pub fn register(_: Backend) {
    import! { guarded: fn RegisterCustomScanMethods(methods: *const pg_sys::CustomScanMethods); }
    // SAFETY: the methods last for the process.
    unsafe {
        RegisterCustomScanMethods(BATCH);
        RegisterCustomScanMethods(FINALIZE);
    }
}

/// What the executor holds.
#[repr(C)]
struct NodeState<'q> {
    base: CustomScanState,
    /// Set by `begin`, before any other callback. The query's memory drops it.
    running: *mut Running<'q>,
    memory: Context<'q>,
}

/// # Safety
/// The node has begun, and this is the only reference to its state.
unsafe fn running<'q>(node: *mut CustomScanState) -> &'q mut Running<'q> {
    // SAFETY: `create` made the node, and `begin` its state.
    unsafe { &mut *(*node.cast::<NodeState>()).running }
}

callback! {
    fn create(backend, _plan: *mut CustomScan) -> *mut pg_sys::Node {
        let mut base = CustomScanState { methods: EXECUTOR_METHODS, ..Default::default() };
        base.ss.ps.type_ = pg_sys::NodeTag::T_CustomScanState;
        // SAFETY: the executor has made the query's context current.
        let memory = unsafe { Context::current(backend) };
        memory.node(NodeState { base, running: std::ptr::null_mut(), memory }).cast()
    }

    fn begin(backend, state: *mut CustomScanState, _query: *mut pg_sys::EState, flags: c_int) {
        // SAFETY: the plan is one of ours. It and the query's memory outlast the node's state, whose
        // dropping touches neither. Each result is copied out of the scratch memory.
        unsafe {
            let (plan, ours) = (&*(*state).ss.ps.plan.cast::<CustomScan>(), state.cast::<NodeState>());
            let (node, memory) = (PlanNode::new(state.cast()), (*ours).memory);
            let Some(Shape::Constant(Some(layout))) = Exprs::new(plan.custom_private).iter().next().map(|item| item.shape()) else {
                report::unsupported("another release of hll_ext made this parallel plan", Some("Connect again."))
            };
            let layout = Layout::from_json(CStr::from_ptr(layout.datum().cast_mut_ptr()).to_bytes());
            let columns: Vec<_> = Exprs::new(plan.custom_scan_tlist).iter().collect();
            let running = Running::new(layout, &columns, node.start_child(flags), Environment::new(node, memory));
            running.calls.iter().flatten().for_each(|call| Function::new(backend, call.function).admit_as_aggregate());
            (*ours).running = give_to(memory.as_ptr(), running);
        }
    }

    fn next_row(backend, state: *mut CustomScanState) -> *mut TupleTableSlot {
        // SAFETY: the node has begun, and a row is valid only until the next is asked for. The groups
        // give values of the types of the node's columns.
        unsafe {
            let (running, node, memory) = (running(state), PlanNode::new(state.cast()), (*state.cast::<NodeState>()).memory);
            while let Some(group) = memory.enter(|| running.next_group()) {
                backend.check_interrupts();
                if let Some(row) = emit(node, |number| running.column(group, number)) {
                    return row;
                }
            }
            std::ptr::null_mut()
        }
    }

    fn rescan(_, state: *mut CustomScanState) {
        // SAFETY: the node has begun.
        unsafe { running(state) }.rescan();
    }

    fn end(_, state: *mut CustomScanState) {
        // SAFETY: the node has begun, and isn't run again.
        unsafe {
            running(state).reset();
            running(state).input.node.end();
        }
    }

    fn shared_size(_, _state: *mut CustomScanState, _workers: *mut pg_sys::ParallelContext) -> usize {
        size_of::<Counters>()
    }

    fn share(_, state: *mut CustomScanState, _workers: *mut pg_sys::ParallelContext, shared: *mut c_void) {
        // SAFETY: the block has the size that was asked for. `stop_sharing` comes before it is freed.
        unsafe {
            shared.cast::<Counters>().write(Counters::default());
            running(state).statistics.share(shared.cast());
        }
    }

    fn join(_, state: *mut CustomScanState, _contents: *mut pg_sys::shm_toc, shared: *mut c_void) {
        // SAFETY: the leader has set the block up, and it outlasts the worker's plan.
        unsafe { running(state).statistics.share(shared.cast()) }
    }

    fn stop_sharing(_, state: *mut CustomScanState) {
        // SAFETY: the node has begun.
        unsafe { running(state) }.statistics.stop_sharing();
    }

    fn describe(backend, state: *mut CustomScanState, ancestors: *mut pg_sys::List, output: *mut pg_sys::ExplainState) {
        // SAFETY: the node has begun, and these are the callback's arguments.
        let (running, explain) = unsafe {
            (running(state), Explain::new(backend, PlanNode::new(state.cast()), ancestors, output))
        };
        explain::describe(backend, explain, running);
    }
}

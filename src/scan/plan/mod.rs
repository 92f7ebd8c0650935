//! The planner hook, which offers the node for the queries that it can run. Where in doubt it offers
//! nothing, and the ordinary plan stands.

mod cost;
mod work;

use std::ffi::c_void;
use std::sync::OnceLock;

use pgrx::pg_sys::{self, List, PlannerInfo, RelOptInfo, UpperRelationKind};

use self::work::Work;
use super::node;
use crate::pg::backend::Backend;
use crate::pg::catalog::lookup::is_heap;
use crate::pg::planner::{Grouping, PartialNode, ScanKind, ScanPath, plan_partial_node};
use crate::settings;

static PREVIOUS_HOOK: OnceLock<pg_sys::create_upper_paths_hook_type> = OnceLock::new();

const PATH_METHODS: &pg_sys::CustomPathMethods = &pg_sys::CustomPathMethods {
    CustomName: node::NAME.as_ptr(),
    PlanCustomPath: Some(make_plan),
    ReparameterizeCustomPathByChild: None,
};

pub fn install_hook(_: Backend) {
    // SAFETY: hooks are read and set only on the backend's thread.
    PREVIOUS_HOOK
        .get_or_init(|| unsafe { (&raw mut pg_sys::create_upper_paths_hook).replace(Some(hook)) });
}

/// It has no guard of its own, so that an error in another extension's hook jumps straight over it.
unsafe extern "C-unwind" fn hook(
    root: *mut PlannerInfo,
    stage: UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut c_void,
) {
    // SAFETY: both get the planner's own arguments, and this frame has nothing to drop.
    unsafe {
        if let Some(Some(previous)) = PREVIOUS_HOOK.get() {
            previous(root, stage, input, output, extra);
        }
        if stage == UpperRelationKind::UPPERREL_GROUP_AGG {
            add_paths(root, input, output, extra);
        }
    }
}

callback! {
    fn add_paths(backend, root: *mut PlannerInfo, input: *mut RelOptInfo, output: *mut RelOptInfo, extra: *mut c_void) {
        if settings::ENABLE_BATCH.get() {
            // SAFETY: these are the hook's arguments, at the stage of grouping.
            unsafe { Grouping::new(backend, root, input, output, extra) }.and_then(offer);
        }
    }

    fn make_plan(
        backend,
        _root: *mut PlannerInfo,
        _rel: *mut RelOptInfo,
        path: *mut pg_sys::CustomPath,
        outputs: *mut List,
        _conditions: *mut List,
        children: *mut List,
    ) -> *mut pg_sys::Plan {
        // SAFETY: these are the callback's arguments.
        unsafe { plan_partial_node(backend, node::PLAN_METHODS, path, outputs, children) }
    }
}

fn offer(grouping: Grouping) -> Option<()> {
    let is_forced = settings::FORCE_BATCH.get();
    // A query of a few rows shouldn't even pay for the planning.
    if !is_forced && grouping.input_cost() < cost::of_starting(grouping.backend) {
        return None;
    }
    let work = Work::of(grouping)?;
    let is_readable = |&scan: &ScanPath| can_read(grouping, scan);
    let scans =
        [grouping.parallel_scans().find(is_readable), grouping.serial_scans().find(is_readable)];
    // A forced plan is parallel if it can be, so that tests can choose by the settings for workers.
    for scan in scans.into_iter().flatten().take(if is_forced { 1 } else { 2 }) {
        let projected = grouping.project(scan, &work.inputs);
        let estimate = cost::estimate(grouping, &work, scan, projected);
        let node = PartialNode {
            methods: PATH_METHODS,
            private: work.layout.to_list(grouping.backend),
            keys: &work.keys,
            others: &work.others,
            rows: estimate.rows,
            cost: estimate.cost,
        };
        grouping.offer(&node, projected, work.groups, is_forced);
    }
    Some(())
}

/// Every leaf is one of PostgreSQL's own scans of a heap, and at least one is sequential.
fn can_read(grouping: Grouping, scan: ScanPath) -> bool {
    let backend = grouping.backend;
    scan.leaves().any(|leaf| leaf.kind() == Some(ScanKind::Sequential))
        && scan.leaves().all(|leaf| {
            leaf.kind().is_some()
                && is_heap(backend, grouping.table_of(leaf))
                && leaf.conditions(backend).iter().all(|condition| condition.is_repeatable())
        })
}

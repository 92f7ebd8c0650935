//! Offering the node to the planner, and describing its work. Where in doubt it offers nothing, and
//! the ordinary plan stands.

pub mod aggregates;
mod cost;
mod groups;
mod input;
pub mod kernel;
pub mod layout;
pub mod pipeline;
pub mod term;
mod work;

use std::ffi::c_void;
use std::sync::OnceLock;

use pgrx::pg_sys::{self, List, PlannerInfo, RelOptInfo, UpperRelationKind};

use self::cost::Model;
use self::input::Chooser;
use self::layout::Stage;
use self::work::{Refusal, Work};
use super::node;
use crate::pg::backend::Backend;
use crate::pg::error::report;
use crate::pg::planner::{Costs, Grouping, OurNode, Path, plan_our_node};
use crate::settings;

/// The share of a rival's cost that beats it by more than the planner's tolerance of 1%.
const CLEAR_WIN: f64 = 0.97;

static PREVIOUS_HOOK: OnceLock<pg_sys::create_upper_paths_hook_type> = OnceLock::new();

const BATCH: &pg_sys::CustomPathMethods = &path_methods(node::BATCH, Some(plan_batch));
const FINALIZE: &pg_sys::CustomPathMethods = &path_methods(node::FINALIZE, Some(plan_finalize));

type MakePlan = unsafe extern "C-unwind" fn(
    *mut PlannerInfo,
    *mut RelOptInfo,
    *mut pg_sys::CustomPath,
    *mut List,
    *mut List,
    *mut List,
) -> *mut pg_sys::Plan;

const fn path_methods(
    of: &pg_sys::CustomScanMethods,
    make_plan: Option<MakePlan>,
) -> pg_sys::CustomPathMethods {
    pg_sys::CustomPathMethods {
        CustomName: of.CustomName,
        PlanCustomPath: make_plan,
        ReparameterizeCustomPathByChild: None,
    }
}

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
        // SAFETY: these are the hook's arguments, at the stage of grouping.
        if let Some(Err(why)) = unsafe { Grouping::new(backend, root, input, output, extra) }.and_then(consider) {
            report::debug(&format!("hll_ext: no batched scan: {why}"));
        }
    }

    fn plan_batch(
        backend, _root: *mut PlannerInfo, _rel: *mut RelOptInfo, path: *mut pg_sys::CustomPath,
        outputs: *mut List, _conditions: *mut List, children: *mut List,
    ) -> *mut pg_sys::Plan {
        // SAFETY: these are the callback's arguments.
        unsafe { plan_our_node(backend, node::BATCH, path, outputs, children) }
    }

    fn plan_finalize(
        backend, _root: *mut PlannerInfo, _rel: *mut RelOptInfo, path: *mut pg_sys::CustomPath,
        outputs: *mut List, _conditions: *mut List, children: *mut List,
    ) -> *mut pg_sys::Plan {
        // SAFETY: these are the callback's arguments.
        unsafe { plan_our_node(backend, node::FINALIZE, path, outputs, children) }
    }
}

/// `None` if the query has none of our aggregates, or nobody would hear why it gets no node.
fn consider(grouping: Grouping) -> Option<Result<(), Refusal>> {
    let (backend, is_forced) = (grouping.memory.backend(), settings::FORCE_BATCH.get());
    let (costs, is_enabled) = (Costs::current(backend), settings::ENABLE_BATCH.get());
    let is_cheap =
        !is_forced && grouping.input().paths(false).next()?.cost() < cost::of_starting(costs);
    // A query of a few rows shouldn't even pay for the planning.
    let is_tiny = is_cheap && (grouping.input().rows() <= 128.0 || !grouping.has_group_by());
    if (!is_enabled || is_tiny) && !report::is_debugging(backend) {
        return None;
    }
    Some(Work::of(grouping)?.and_then(|work| {
        let model = Model::new(grouping, &work, costs);
        if !is_enabled {
            Err("hll_ext.enable_batch is off")
        } else if is_tiny || is_cheap && !model.may_outgrow_memory() {
            Err("there are too few rows")
        } else {
            offer(Chooser { grouping, costs, is_forced }, work, &model)
        }
    }))
}

/// A way to give the query's groups: its last node's stage, the path below that, and its whole cost.
type Candidate<'q> = (Stage, Path<'q>, f64);

fn offer<'q>(chooser: Chooser<'q>, mut work: Work<'q>, model: &Model) -> Result<(), Refusal> {
    let grouping = chooser.grouping;
    let ordinary =
        grouping.output().paths(false).next().ok_or("the query reads an outer relation")?;
    let (ordinary_cost, ordinary_rows) = (ordinary.cost(), ordinary.rows());

    let (serial, parallel) = (serial(chooser, &mut work, model), parallel(chooser, &work, model));
    // A forced plan is parallel if it can be, so that tests can choose by the settings for workers.
    let serial = serial.filter(|_| !chooser.is_forced || parallel.is_none());
    let candidates = || serial.into_iter().chain(parallel);
    let least =
        candidates().map(|(.., cost)| cost).min_by(f64::total_cmp).ok_or("no plan can feed it")?;

    // Within its tolerance the planner prefers a sorted plan, so a costly input would hide the saving.
    let bid = if least < ordinary_cost { least.min(CLEAR_WIN * ordinary_cost) } else { least };
    // PostgreSQL's hash aggregation checks its memory only when it adds a group, so it overruns as
    // sketches grow. The node has to win against that.
    let paths = grouping.output().paths(false);
    let to_beat = paths
        .filter(|path| {
            model.may_outgrow_memory()
                && path.hashes_groups()
                && path.cost() <= ordinary_cost * 1.01
        })
        // Under a LIMIT, little more than its start may count.
        .map(|path| CLEAR_WIN * path.startup_cost().max(path.cost() / 2.0))
        .fold(bid, f64::min);
    let scale = if chooser.is_forced { 0.0 } else { to_beat / least.max(f64::MIN_POSITIVE) };
    for (stage, input, cost) in candidates() {
        let methods = if stage == Stage::Final { FINALIZE } else { BATCH };
        let instructions = &work.layout.to_json(stage);
        let node =
            OurNode { methods, instructions, columns: &work.columns, rows: model.results, cost };
        // SAFETY: the ordinary paths aren't used from here on.
        unsafe { grouping.offer(&node, input, ordinary_rows, |cost| cost * scale) };
    }
    if least * scale < ordinary_cost { Ok(()) } else { Err("the ordinary plan costs less") }
}

/// The plan below the node, and its cost there.
fn input<'q>(chooser: Chooser<'q>, work: &Work<'q>, is_partial: bool) -> Option<(Path<'q>, f64)> {
    let rows = chooser.best(chooser.grouping.input(), is_partial)?;
    let inputs = chooser.grouping.project(rows.path, &work.inputs);
    Some((inputs, rows.cost + (inputs.cost() - rows.path.cost()).max(0.0) / 2.0))
}

fn serial<'q>(chooser: Chooser<'q>, work: &mut Work<'q>, model: &Model) -> Option<Candidate<'q>> {
    let (input, cost) = input(chooser, work, false)?;
    let by_all_keys = model.of_grouping(input.rows()) + model.of_finishing(0.0);
    let by_sets = model.of_sets_taking(input.rows()).filter(|&by_sets| by_sets < by_all_keys);
    work.layout.sets_take_rows = by_sets.is_some();
    Some((Stage::Whole, input, cost + by_sets.unwrap_or(by_all_keys)))
}

fn parallel<'q>(chooser: Chooser<'q>, work: &Work<'q>, model: &Model) -> Option<Candidate<'q>> {
    let grouping = chooser.grouping;
    grouping.output().allows_workers().then_some(())?;
    let (input, cost) =
        input(chooser, work, true).filter(|(input, _)| input.is_safe_in_workers())?;
    let states = work.states.iter().map(|(call, _)| grouping.partial_state(call.whole));
    let columns: Vec<_> = work.inputs[..work.layout.stored].iter().copied().chain(states).collect();
    let (rows, cost) = (model.groups_in(input.rows()), cost + model.of_grouping(input.rows()));
    let instructions = &work.layout.to_json(Stage::Partial);
    let gather = grouping
        .gather(&OurNode { methods: BATCH, instructions, columns: &columns, rows, cost }, input);
    Some((Stage::Final, gather, gather.cost() + model.of_finishing(gather.rows())))
}

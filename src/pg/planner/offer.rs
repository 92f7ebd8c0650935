//! Building paths with nodes of ours in them, offering them to the planner, and making their plans.

use std::ffi::{CString, c_char};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, List, NodeTag, PathTarget, PlannerInfo, RelOptInfo};

use super::{Grouping, Path};
use crate::pg::backend::Backend;
use crate::pg::nodes::{Expr, Exprs, Shape, copyObjectImpl, list_of, pointers, target_list};

type RawPath = *mut pg_sys::Path;

import! { guarded:
    fn create_projection_path(
        root: *mut PlannerInfo, rel: *mut RelOptInfo, below: RawPath, target: *mut PathTarget
    ) -> *mut pg_sys::ProjectionPath;
    fn create_gather_path(
        root: *mut PlannerInfo, rel: *mut RelOptInfo, below: RawPath, target: *mut PathTarget,
        outer: pg_sys::Relids, rows: *mut f64
    ) -> *mut pg_sys::GatherPath;
    fn create_sort_path(
        root: *mut PlannerInfo, rel: *mut RelOptInfo, below: RawPath, order: *mut List, limit: f64
    ) -> *mut pg_sys::SortPath;
    fn add_path(rel: *mut RelOptInfo, path: RawPath);
    fn cost_qual_eval_node(cost: *mut pg_sys::QualCost, condition: *mut pg_sys::Node, root: *mut PlannerInfo);
    fn pstrdup(text: *const c_char) -> *mut c_char;
    fn makeConst(
        of: pg_sys::Oid, modifier: i32, collation: pg_sys::Oid, len: i32, value: pg_sys::Datum, is_null: bool,
        by_value: bool
    ) -> *mut pg_sys::Const;
}

/// A node of ours, as the planner is told of it.
pub struct OurNode<'a, 'q> {
    pub methods: &'static pg_sys::CustomPathMethods,
    /// What the running node is told. It has no zero byte.
    pub instructions: &'a str,
    /// What it computes for each of its rows.
    pub columns: &'a [Expr<'q>],
    pub rows: f64,
    /// With the cost of the paths below.
    pub cost: f64,
}

impl<'q> Grouping<'q> {
    /// A new path that reads the same rows, and gives these expressions of them.
    pub fn project(self, path: Path<'q>, outputs: &[Expr<'q>]) -> Path<'q> {
        let target = self.target(outputs.iter().copied());
        // SAFETY: the path is one of the input's, and the expressions belong to this query.
        unsafe { Path::new(create_projection_path(self.root, self.input, path.0, target).cast()) }
    }

    /// A copy of an aggregate's call that stands for its state, as a `bytea`.
    pub fn partial_state(self, call: Expr<'q>) -> Expr<'q> {
        assert!(matches!(call.shape(), Shape::Aggregate(_)));
        // SAFETY: it is an aggregate, and only the copy is changed.
        unsafe {
            let copy = copyObjectImpl(call.as_ptr()).cast::<pg_sys::Aggref>();
            (*copy).aggsplit = pg_sys::AggSplit::AGGSPLIT_INITIAL_SERIAL;
            ((*copy).aggtype, (*copy).aggcollid) = (pg_sys::BYTEAOID, pg_sys::InvalidOid);
            Expr::new(copy).expect("it is a copy")
        }
    }

    /// `Gather → node → input`, in which each process runs the node on its share of the rows.
    pub fn gather(self, node: &OurNode<'_, 'q>, input: Path<'q>) -> Path<'q> {
        let target = self.target(node.columns.iter().copied());
        // SAFETY: both paths are new, and have every field that the planner reads.
        unsafe {
            let partial = self.custom_path(node, input, target, null_mut());
            // This gets the node shared memory, for its workers' statistics.
            (*partial).parallel_aware = true;
            (*partial).parallel_workers = input.fields().parallel_workers;
            let mut rows = (node.rows * input.processes()).round();
            Path::new(
                create_gather_path(self.root, self.output, partial, target, null_mut(), &mut rows)
                    .cast(),
            )
        }
    }

    /// What HAVING and the select list cost for each group.
    pub fn cost_of_results(self) -> f64 {
        self.results().map(|result| self.cost_of(result)).sum()
    }

    fn cost_of(self, expression: Expr) -> f64 {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: the expression belongs to this query.
        unsafe { cost_qual_eval_node(&mut cost, expression.as_ptr(), self.root) };
        cost.per_tuple
    }

    /// Offers the planner a node that gives the query's groups, by itself and with the sort that
    /// may follow. `node.rows` sets the cost of that sort, but the steps above are told of
    /// `reported_rows`. Each total cost goes through `adjust`.
    ///
    /// # Safety
    /// No path that the output had before is used again, since the planner may free it.
    pub unsafe fn offer(
        self,
        node: &OurNode<'_, 'q>,
        input: Path<'q>,
        reported_rows: f64,
        adjust: impl Fn(f64) -> f64,
    ) {
        // An Aggregate node tests cheap conditions first, which decides the errors that it meets.
        // SAFETY: HAVING is a list of expressions.
        let mut having: Vec<_> = unsafe { Exprs::new(self.having) }.iter().collect();
        having.sort_by(|&a, &b| self.cost_of(a).total_cmp(&self.cost_of(b)));
        let having =
            list_of(self.memory.backend(), having.iter().map(|condition| condition.as_ptr::<()>()));
        // SAFETY: the paths are new. The output has the columns of each order that is chosen here.
        unsafe {
            // The planner frees a path that loses, so each offer has a node of its own.
            let unsorted = || self.custom_path(node, input, (*self.output).reltarget, having);
            let order = match (self.query().hasWindowFuncs, self.query().groupingSets.is_null()) {
                (false, _) if !(*self.root).sort_pathkeys.is_null() => (*self.root).sort_pathkeys,
                (true, true) => (*self.root).group_pathkeys,
                _ => null_mut(),
            };
            let sorted = (!order.is_null() && self.has_group_by())
                .then(|| create_sort_path(self.root, self.output, unsorted(), order, -1.0).cast());
            for path in [unsorted()].into_iter().chain(sorted) {
                let cost = adjust((*path).total_cost);
                ((*path).rows, (*path).startup_cost, (*path).total_cost) =
                    (reported_rows, cost, cost);
                #[cfg(feature = "pg18")]
                if cost == 0.0 {
                    (*path).disabled_nodes = 0;
                }
                add_path(self.output, path);
            }
        }
    }

    fn custom_path(
        self,
        node: &OurNode<'_, 'q>,
        input: Path<'q>,
        target: *mut PathTarget,
        conditions: *mut List,
    ) -> RawPath {
        let backend = self.memory.backend();
        let instructions = CString::new(node.instructions).expect("it has no zero byte");
        // SAFETY: the constant holds a copy of a C string.
        let instructions = unsafe {
            let copy = pstrdup(instructions.as_ptr()).into();
            makeConst(pg_sys::CSTRINGOID, -1, pg_sys::InvalidOid, -2, copy, false, false)
        };
        let columns = list_of(backend, node.columns.iter().map(|column| column.as_ptr::<()>()));
        #[allow(clippy::needless_update, reason = "other versions have more fields")]
        let path = pg_sys::CustomPath {
            path: pg_sys::Path {
                type_: NodeTag::T_CustomPath,
                pathtype: NodeTag::T_CustomScan,
                parent: self.output,
                pathtarget: target,
                parallel_aware: false,
                parallel_safe: input.is_safe_in_workers() && self.output().allows_workers(),
                parallel_workers: 0,
                rows: node.rows.round().max(1.0),
                startup_cost: node.cost,
                total_cost: node.cost,
                pathkeys: null_mut(),
                param_info: null_mut(),
                #[cfg(feature = "pg18")]
                disabled_nodes: input.disabled_steps(),
            },
            #[cfg(not(any(feature = "pg13", feature = "pg14")))]
            flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
            custom_paths: list_of(backend, [input.0]),
            custom_private: list_of(backend, [instructions.cast(), columns, conditions]),
            methods: node.methods,
            ..Default::default()
        };
        self.memory.node(path).cast()
    }
}

/// The plan of a path that a [`Grouping`] made. The input becomes its ordinary child, so that the
/// planner and the executor treat that as any other. Its private list holds the instructions, as a
/// constant.
///
/// # Safety
/// These are the arguments of a running `PlanCustomPath` callback.
pub unsafe fn plan_our_node(
    backend: Backend,
    methods: &'static pg_sys::CustomScanMethods,
    path: *mut pg_sys::CustomPath,
    outputs: *mut List,
    children: *mut List,
) -> *mut pg_sys::Plan {
    let mut plan = pg_sys::CustomScan { methods, ..Default::default() };
    // SAFETY: the path has one child, and the three private items that `custom_path` gave it.
    unsafe {
        let private: Vec<*mut List> =
            pointers(copyObjectImpl((*path).custom_private.cast()).cast()).collect();
        plan.flags = (*path).flags;
        plan.custom_private = list_of(backend, [private[0]]);
        plan.custom_scan_tlist = target_list(backend, pointers(private[1]));
        plan.scan.plan.qual = private[2];
        plan.scan.plan.lefttree = pointers(children).next().expect("there is an input");
        plan.scan.plan.type_ = NodeTag::T_CustomScan;
        plan.scan.plan.targetlist = outputs;
        crate::pg::memory::context::Context::current(backend).node(plan).cast()
    }
}

//! Building a path with a node of ours in it, offering it to the planner, and making its plan.

use std::ffi::c_void;
use std::ptr::null_mut;

use pgrx::pg_sys::{
    self, AggClauseCosts, AggSplit, AggStrategy, List, Node, NodeTag, Path, PathTarget,
    PlannerInfo, RelOptInfo,
};

use super::{Grouping, ScanPath};
use crate::pg::backend::Backend;
use crate::pg::error::guard::guarded;
use crate::pg::nodes::{Expr, Exprs, Shape, list_of, new_node, pointers, target_list};

import! { guarded:
    fn copyObjectImpl(node: *const c_void) -> *mut c_void;
    fn mark_partial_aggref(aggregate: *mut pg_sys::Aggref, split: AggSplit::Type);
    fn create_projection_path(
        root: *mut PlannerInfo, rel: *mut RelOptInfo, below: *mut Path, target: *mut PathTarget
    ) -> *mut pg_sys::ProjectionPath;
    fn create_gather_path(
        root: *mut PlannerInfo, rel: *mut RelOptInfo, below: *mut Path, target: *mut PathTarget,
        outer: pg_sys::Relids, rows: *mut f64
    ) -> *mut pg_sys::GatherPath;
    fn create_agg_path(
        root: *mut PlannerInfo, rel: *mut RelOptInfo, below: *mut Path, target: *mut PathTarget,
        strategy: AggStrategy::Type, split: AggSplit::Type, keys: *mut List, having: *mut List,
        costs: *const AggClauseCosts, groups: f64
    ) -> *mut pg_sys::AggPath;
    fn add_path(rel: *mut RelOptInfo, path: *mut Path);
}

/// A node of ours that does a partial aggregation.
pub struct PartialNode<'a> {
    pub methods: &'static pg_sys::CustomPathMethods,
    /// What the node's plan gets as `custom_private`.
    pub private: *mut List,
    pub keys: &'a [(Expr, u32)],
    /// The columns, and then the aggregates, that follow the keys in its rows.
    pub others: &'a [Expr],
    pub rows: f64,
    pub cost: f64,
}

impl Grouping {
    /// An expression of the query's table, in terms of one of its partitions.
    fn for_partition(self, expression: Expr, partition: *mut RelOptInfo) -> Expr {
        #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
        // SAFETY: both relations are valid.
        let (child, parent) = unsafe { ((*partition).relids, (*self.input).relids) };
        #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
        type Relation = pg_sys::Relids;
        #[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
        let (child, parent) = (partition, self.input);
        #[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
        type Relation = *mut RelOptInfo;
        import! { guarded:
            fn adjust_appendrel_attrs_multilevel(
                root: *mut PlannerInfo, node: *mut Node, child: Relation, parent: Relation
            ) -> *mut Node;
        }
        if partition == self.input {
            return expression;
        }
        // SAFETY: the partition descends from the input, and the result is a translated copy.
        unsafe {
            Expr::new(adjust_appendrel_attrs_multilevel(
                self.root,
                expression.as_ptr(),
                child,
                parent,
            ))
            .expect("it is a copy")
        }
    }

    /// A new path that reads the same rows as `scan`, and gives these expressions of them.
    pub fn project(self, scan: ScanPath, outputs: &[Expr]) -> ScanPath {
        // SAFETY: the paths are valid, and only a copy of the Append is changed.
        unsafe {
            let project = |leaf: ScanPath| {
                let table = (*leaf.0).parent;
                let target = self
                    .target(outputs.iter().map(|&output| (self.for_partition(output, table), 0)));
                create_projection_path(self.root, table, leaf.0, target).cast::<Path>()
            };
            let Some(mut append) = scan.as_append() else { return ScanPath(project(scan)) };
            append.subpaths = list_of(self.backend, scan.leaves().map(project));
            append.path.pathtarget = self.target(outputs.iter().map(|&output| (output, 0)));
            append.path.parallel_safe &=
                pointers::<Path>(append.subpaths).all(|leaf| (*leaf).parallel_safe);
            let extra =
                (*append.path.pathtarget).cost.per_tuple - (*(*scan.0).pathtarget).cost.per_tuple;
            append.path.total_cost += extra.max(0.0) * append.path.rows;
            ScanPath(new_node(self.backend, append).cast())
        }
    }

    /// Offers the planner `Finalize Aggregate → [Gather] → node → scan`. A forced path is given a
    /// cost of zero, so that it wins.
    pub fn offer(self, node: &PartialNode, scan: ScanPath, groups: f64, is_forced: bool) {
        let others = node.others.iter().map(|&other| (as_partial(other), 0));
        let target = self.target(node.keys.iter().copied().chain(others));
        // SAFETY: the new paths have every field that the planner reads, and share only the scans.
        unsafe {
            let is_parallel = scan.workers() > 0;
            if is_parallel && !(*scan.0).parallel_safe {
                return;
            }
            let mut path = new_node(
                self.backend,
                pg_sys::CustomPath {
                    path: Path {
                        type_: NodeTag::T_CustomPath,
                        pathtype: NodeTag::T_CustomScan,
                        parent: self.output,
                        pathtarget: target,
                        // This gets the node shared memory, for its workers' statistics.
                        parallel_aware: is_parallel,
                        parallel_safe: (*scan.0).parallel_safe && (*self.output).consider_parallel,
                        rows: node.rows,
                        startup_cost: node.cost,
                        total_cost: node.cost,
                        pathkeys: null_mut(),
                        ..*scan.0
                    },
                    custom_paths: list_of(self.backend, [scan.0]),
                    custom_private: node.private,
                    methods: node.methods,
                    ..Default::default()
                },
            )
            .cast::<Path>();
            if is_parallel {
                let mut rows = node.rows * scan.processes();
                path =
                    create_gather_path(self.root, self.output, path, target, null_mut(), &mut rows)
                        .cast();
            }
            let path = self.finalize(path, node.others, groups);
            if is_forced {
                ((*path).startup_cost, (*path).total_cost) = (0.0, 0.0);
            }
            add_path(self.output, path);
        }
    }

    /// # Safety
    /// `partial` gives the partial states of this query's aggregates, which `others` holds.
    unsafe fn finalize(self, partial: *mut Path, _others: &[Expr], groups: f64) -> *mut Path {
        unsafe extern "C-unwind" {
            fn get_agg_clause_costs(
                root: *mut PlannerInfo,
                #[cfg(feature = "pg13")] aggregates: *mut List,
                split: AggSplit::Type,
                costs: *mut AggClauseCosts,
            );
        }
        let (split, mut costs) = (AggSplit::AGGSPLIT_FINAL_DESERIAL, AggClauseCosts::default());
        #[cfg(feature = "pg13")]
        let aggregates = list_of(self.backend, _others.iter().map(|other| other.as_ptr::<Node>()));
        // SAFETY: the planner's structures are valid, and the closure holds nothing to drop.
        unsafe {
            guarded(|| {
                get_agg_clause_costs(
                    self.root,
                    #[cfg(feature = "pg13")]
                    aggregates,
                    split,
                    &mut costs,
                )
            });
            let keys = self.key_clauses();
            let strategy = match (keys.is_null(), (*(*self.root).parse).groupClause.is_null()) {
                (false, _) => AggStrategy::AGG_HASHED,
                // Under a GROUP BY, even of constants, no rows must give no group.
                (true, false) => AggStrategy::AGG_SORTED,
                (true, true) => AggStrategy::AGG_PLAIN,
            };
            let (target, having) = ((*self.output).reltarget, self.having.cast());
            create_agg_path(
                self.root,
                self.output,
                partial,
                target,
                strategy,
                split,
                keys,
                having,
                &costs,
                groups,
            )
            .cast()
        }
    }
}

/// A copy of an aggregate that gives its serialized state. Any other expression stays as it is.
fn as_partial(expression: Expr) -> Expr {
    if expression.is_var() {
        return expression;
    }
    assert!(matches!(expression.shape(), Shape::Aggregate(_)));
    // SAFETY: it is an aggregate, and only the copy is changed.
    unsafe {
        let copy = copyObjectImpl(expression.as_ptr());
        mark_partial_aggref(copy.cast(), AggSplit::AGGSPLIT_INITIAL_SERIAL);
        Expr::new(copy).expect("it is a copy")
    }
}

/// The plan of a path that [`Grouping::offer`] made. The scan becomes its ordinary child, so that
/// the planner and the executor treat it as any other.
///
/// # Safety
/// These are the arguments of a running `PlanCustomPath` callback.
pub unsafe fn plan_partial_node(
    backend: Backend,
    methods: &'static pg_sys::CustomScanMethods,
    path: *mut pg_sys::CustomPath,
    outputs: *mut List,
    children: *mut List,
) -> *mut pg_sys::Plan {
    let mut plan = pg_sys::CustomScan { methods, ..Default::default() };
    // SAFETY: the path has one child, and a target of the expressions that the node computes.
    unsafe {
        let computed = Exprs::new((*(*path).path.pathtarget).exprs).iter();
        let copies = computed.map(|expression| copyObjectImpl(expression.as_ptr()).cast());
        plan.custom_scan_tlist = target_list(backend, copies);
        plan.custom_private = (*path).custom_private;
        plan.scan.plan.lefttree = pointers(children).next().expect("there is a scan");
    }
    plan.scan.plan.type_ = NodeTag::T_CustomScan;
    plan.scan.plan.targetlist = outputs;
    new_node(backend, plan).cast()
}

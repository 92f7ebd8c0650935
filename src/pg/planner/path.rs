//! The planner's relations, and its ways of getting their rows.

use std::marker::PhantomData;

use pgrx::pg_sys::{self, AggStrategy, NodeTag, RelOptInfo};

use crate::pg::nodes::pointers;

/// A table, a join or a query's groups.
#[derive(Clone, Copy)]
pub struct Relation<'q>(pub(super) &'q RelOptInfo);

impl<'q> Relation<'q> {
    /// # Safety
    /// The relation lasts for `'q`, and doesn't change while the result or any of its paths is used.
    pub(super) unsafe fn new(relation: *mut RelOptInfo) -> Self {
        // SAFETY: the relation is valid.
        Self(unsafe { &*relation })
    }

    pub fn rows(self) -> f64 {
        self.0.rows
    }

    /// The number and the average bytes of the columns that later steps need.
    pub fn columns(self) -> (usize, f64) {
        // SAFETY: a relation has a target, which has a list of expressions.
        unsafe {
            let target = &*self.0.reltarget;
            (pointers::<()>(target.exprs).len(), target.width.into())
        }
    }

    /// The ways to get all rows that need no value of an outer relation, cheapest first. Partial
    /// ones share the rows among workers.
    pub fn paths(self, is_partial: bool) -> impl Iterator<Item = Path<'q>> {
        let list = if is_partial { self.0.partial_pathlist } else { self.0.pathlist };
        // SAFETY: it is a list of paths.
        unsafe { pointers(list).map(|path| Path::new(path)) }
            .filter(|path| !path.is_parameterized())
    }

    pub fn allows_workers(self) -> bool {
        self.0.consider_parallel
    }
}

/// A way to get a relation's rows.
#[derive(Clone, Copy)]
pub struct Path<'q>(pub(super) *mut pg_sys::Path, PhantomData<&'q pg_sys::Path>);

/// What a path does, for the kinds whose work the batched scan can take over.
pub enum PathKind<'q> {
    /// `rows_read` is for each process, and `filter_cost` for each of those rows.
    SequentialScan {
        rows_read: f64,
        filter_cost: f64,
    },
    IndexedScan,
    Append(Vec<Path<'q>>),
    /// It only filters and projects the rows of this path.
    Map(Path<'q>),
    Other,
}

impl<'q> Path<'q> {
    /// # Safety
    /// The path lasts for `'q`.
    pub(super) unsafe fn new(path: *mut pg_sys::Path) -> Self {
        Self(path, PhantomData)
    }

    pub(super) fn fields(self) -> &'q pg_sys::Path {
        // SAFETY: the path lasts for `'q`.
        unsafe { &*self.0 }
    }

    pub fn relation(self) -> Relation<'q> {
        // SAFETY: a path has its relation.
        unsafe { Relation::new(self.fields().parent) }
    }

    pub fn kind(self) -> PathKind<'q> {
        let table = self.relation().0;
        // SAFETY: the tag gives the path's type.
        unsafe {
            match (self.fields().type_, self.fields().pathtype) {
                (NodeTag::T_Path, NodeTag::T_SeqScan) => PathKind::SequentialScan {
                    rows_read: table.tuples / self.processes(),
                    filter_cost: table.baserestrictcost.per_tuple,
                },
                (NodeTag::T_IndexPath, NodeTag::T_IndexScan) | (NodeTag::T_BitmapHeapPath, _) => {
                    PathKind::IndexedScan
                }
                (NodeTag::T_AppendPath, _) => {
                    let children = pointers((*self.0.cast::<pg_sys::AppendPath>()).subpaths);
                    PathKind::Append(children.map(|child| Self::new(child)).collect())
                }
                (NodeTag::T_ProjectionPath | NodeTag::T_SubqueryScanPath, _) => {
                    self.child().map_or(PathKind::Other, PathKind::Map)
                }
                _ => PathKind::Other,
            }
        }
    }

    /// The only path below one of the common kinds that have just one.
    pub(super) fn child(self) -> Option<Self> {
        macro_rules! below {
            ($kind:ident) => {
                // SAFETY: the tag gives the path's type.
                Some(unsafe { Self::new((*self.0.cast::<pg_sys::$kind>()).subpath) })
            };
        }
        match self.fields().type_ {
            NodeTag::T_ProjectionPath => below!(ProjectionPath),
            NodeTag::T_SubqueryScanPath => below!(SubqueryScanPath),
            NodeTag::T_GatherPath => below!(GatherPath),
            NodeTag::T_GatherMergePath => below!(GatherMergePath),
            NodeTag::T_SortPath | NodeTag::T_IncrementalSortPath => below!(SortPath),
            NodeTag::T_MaterialPath => below!(MaterialPath),
            #[cfg(not(feature = "pg13"))]
            NodeTag::T_MemoizePath => below!(MemoizePath),
            NodeTag::T_AggPath => below!(AggPath),
            _ => None,
        }
    }

    /// The first path, from this one down, that belongs to the same relation and does more than
    /// project, sort, keep or gather its rows.
    pub(super) fn core(self) -> Self {
        let is_wrapper =
            !matches!(self.fields().type_, NodeTag::T_SubqueryScanPath | NodeTag::T_AggPath);
        self.child().filter(|_| is_wrapper).map_or(self, Self::core)
    }

    pub fn without_projection(self) -> Self {
        let is_projection = self.fields().type_ == NodeTag::T_ProjectionPath;
        self.child().filter(|_| is_projection).map_or(self, Self::without_projection)
    }

    /// Whether this aggregation keeps its groups in a hash table, in the leader or in workers.
    pub fn hashes_groups(self) -> bool {
        let step = self.core();
        // SAFETY: the tag gives the path's type.
        unsafe {
            match step.fields().type_ {
                NodeTag::T_AggPath => {
                    let pg_sys::AggPath { aggstrategy, aggsplit, .. } = *step.0.cast();
                    aggstrategy == AggStrategy::AGG_HASHED
                        || aggsplit == pg_sys::AggSplit::AGGSPLIT_FINAL_DESERIAL
                            && step.child().is_some_and(Self::hashes_groups)
                }
                NodeTag::T_GroupingSetsPath => {
                    (*step.0.cast::<pg_sys::GroupingSetsPath>()).aggstrategy
                        != AggStrategy::AGG_SORTED
                }
                _ => false,
            }
        }
    }

    pub fn cost(self) -> f64 {
        self.fields().total_cost
    }

    /// What it costs before its first row.
    pub fn startup_cost(self) -> f64 {
        self.fields().startup_cost
    }

    /// How many of its steps a setting such as `enable_seqscan` has ruled out. Before PostgreSQL 18
    /// that is part of the cost.
    pub fn disabled_steps(self) -> i32 {
        #[cfg(feature = "pg18")]
        return self.fields().disabled_nodes;
        #[cfg(not(feature = "pg18"))]
        0
    }

    /// The rows that it gives in each process.
    pub fn rows(self) -> f64 {
        self.fields().rows
    }

    pub fn is_safe_in_workers(self) -> bool {
        self.fields().parallel_safe
    }

    pub(super) fn is_parameterized(self) -> bool {
        !self.fields().param_info.is_null()
    }

    /// How many processes share the rows, by the planner's own formula: the leader counts for less
    /// with each worker that it has to serve.
    pub fn processes(self) -> f64 {
        let workers = f64::from(self.fields().parallel_workers);
        // SAFETY: settings change only on the backend's thread, to which a path is bound.
        let leader_helps = workers == 0.0 || unsafe { pg_sys::parallel_leader_participation };
        workers + if leader_helps { (1.0 - 0.3 * workers).max(0.0) } else { 0.0 }
    }
}

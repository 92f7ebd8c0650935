//! The planner's view of a query that aggregates.

mod join;
mod offer;
mod path;
mod statistics;

use std::ffi::c_void;

use pgrx::pg_sys::{self, List, Node, Oid, PathTarget, PlannerInfo, RelOptInfo};

pub use self::join::Join;
pub use self::offer::{OurNode, plan_our_node};
pub use self::path::{Path, PathKind, Relation};
use crate::pg::backend::Backend;
use crate::pg::memory::context::Context;
use crate::pg::nodes::{Expr, Exprs, integers, pointers};

import! { guarded:
    fn create_empty_pathtarget() -> *mut PathTarget;
    fn add_column_to_pathtarget(target: *mut PathTarget, expression: *mut pg_sys::Expr, reference: u32);
    fn set_pathtarget_cost_width(root: *mut PlannerInfo, target: *mut PathTarget) -> *mut PathTarget;
    fn contain_volatile_functions(node: *mut Node) -> bool;
}

/// The planner's settings.
#[derive(Clone, Copy)]
pub struct Costs {
    pub row: f64,
    pub operator: f64,
    pub page: f64,
    pub allows_hash_aggregation: bool,
    pub allows_hash_joins: bool,
}

impl Costs {
    pub fn current(_: Backend) -> Self {
        // SAFETY: settings change only on this thread.
        unsafe {
            Self {
                row: pg_sys::cpu_tuple_cost,
                operator: pg_sys::cpu_operator_cost,
                page: pg_sys::seq_page_cost,
                allows_hash_aggregation: pg_sys::enable_hashagg,
                allows_hash_joins: pg_sys::enable_hashjoin,
            }
        }
    }
}

/// A query's step from its rows to its groups.
#[derive(Clone, Copy)]
pub struct Grouping<'q> {
    pub memory: Context<'q>,
    root: *mut PlannerInfo,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    having: *mut List,
}

/// One of GROUP BY's expressions.
#[derive(Clone, Copy)]
pub struct Key<'q> {
    /// As it is computed for a row.
    pub input: Expr<'q>,
    /// As the select list has it. From PostgreSQL 18 on, that says if a grouping set can make it NULL.
    pub output: Expr<'q>,
    /// The number by which the query refers to it.
    pub reference: u32,
    pub equality: Oid,
    pub can_hash: bool,
}

impl<'q> Grouping<'q> {
    /// `None` if the query has no aggregate, or the step is only one partition's share.
    ///
    /// # Safety
    /// These are the arguments of a running `create_upper_paths_hook`, at `UPPERREL_GROUP_AGG`,
    /// which outlasts the result.
    pub unsafe fn new(
        backend: Backend,
        root: *mut PlannerInfo,
        input: *mut RelOptInfo,
        output: *mut RelOptInfo,
        extra: *mut c_void,
    ) -> Option<Self> {
        // SAFETY: at this stage the planner's structures are complete, and `extra` has this type.
        unsafe {
            let having = extra.cast::<pg_sys::GroupPathExtraData>().as_ref()?.havingQual.cast();
            ((*output).reloptkind == pg_sys::RelOptKind::RELOPT_UPPER_REL
                && (*(*root).parse).hasAggs
                && !(*input).cheapest_total_path.is_null()
                && !(*output).pathlist.is_null())
            .then(|| Self { memory: Context::current(backend), root, input, output, having })
        }
    }

    fn query(self) -> &'q pg_sys::Query {
        // SAFETY: the query lasts until planning ends.
        unsafe { &*(*self.root).parse }
    }

    /// The rows that are grouped.
    pub fn input(self) -> Relation<'q> {
        // SAFETY: it is one of the planner's relations.
        unsafe { Relation::new(self.input) }
    }

    /// The groups, with the paths that have been offered for them so far.
    pub fn output(self) -> Relation<'q> {
        // SAFETY: it is one of the planner's relations.
        unsafe { Relation::new(self.output) }
    }

    /// The keys. From PostgreSQL 16 on they leave out those that WHERE makes constant, so there can be
    /// none despite a GROUP BY. `None` if the planner's targets lack one.
    pub fn keys(self) -> Option<Vec<Key<'q>>> {
        // SAFETY: it is a list of clauses. A target's references, if it has any, match its expressions.
        unsafe {
            #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
            let clauses = self.query().groupClause;
            #[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
            let clauses = (*self.root).processed_groupClause;
            let find = |relation: *mut RelOptInfo, reference| {
                let PathTarget { exprs, sortgrouprefs, .. } = *(*relation).reltarget;
                let mut columns = Exprs::new(exprs).iter().enumerate();
                let is_it =
                    |index| !sortgrouprefs.is_null() && *sortgrouprefs.add(index) == reference;
                columns.find(|&(index, _)| is_it(index)).map(|(_, expression)| expression)
            };
            let key = |clause: *mut pg_sys::SortGroupClause| {
                let pg_sys::SortGroupClause { tleSortGroupRef: reference, eqop, hashable, .. } =
                    *clause;
                let (input, output) = (find(self.input, reference)?, find(self.output, reference)?);
                Some(Key { input, output, reference, equality: eqop, can_hash: hashable })
            };
            pointers(clauses).map(key).collect()
        }
    }

    pub fn has_group_by(self) -> bool {
        !self.query().groupClause.is_null()
    }

    /// The references of each grouping set's keys.
    pub fn sets(self) -> Vec<Vec<u32>> {
        // SAFETY: by now the planner has expanded them into lists of integers.
        unsafe {
            let sets = pointers::<List>(self.query().groupingSets);
            sets.map(|set| integers(set).map(|reference| reference as u32).collect()).collect()
        }
    }

    /// All that is evaluated for a group: the select list, and then the conditions of HAVING.
    pub fn results(self) -> impl Iterator<Item = Expr<'q>> {
        // SAFETY: both are lists of expressions.
        unsafe {
            Exprs::new((*(*self.output).reltarget).exprs)
                .iter()
                .chain(Exprs::new(self.having).iter())
        }
    }

    pub fn returns_sets(self) -> bool {
        self.query().hasTargetSRFs
    }

    /// Whether FROM or WHERE calls a volatile function.
    pub fn has_volatile_rows(self) -> bool {
        let none = std::ptr::null_mut();
        let mut rows = pg_sys::Query { targetList: none, havingQual: none.cast(), ..*self.query() };
        // SAFETY: it is a query, less two parts that may be absent.
        unsafe { contain_volatile_functions((&raw mut rows).cast()) }
    }

    fn target(self, columns: impl IntoIterator<Item = Expr<'q>>) -> *mut PathTarget {
        // SAFETY: the expressions belong to this query.
        unsafe {
            let target = create_empty_pathtarget();
            columns
                .into_iter()
                .for_each(|column| add_column_to_pathtarget(target, column.as_ptr(), 0));
            set_pathtarget_cost_width(self.root, target)
        }
    }
}

//! The planner's view of a query that aggregates one table.

mod offer;
mod scan_path;

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, List, Node, Oid, PathTarget, PlannerInfo, RelOptInfo};

pub use self::offer::{PartialNode, plan_partial_node};
pub use self::scan_path::{ScanKind, ScanPath};
use crate::pg::backend::Backend;
use crate::pg::memory::{Palloc, PgVec};
use crate::pg::nodes::{Expr, Exprs, list_of, pointers};

import! { guarded:
    fn pull_var_clause(node: *mut Node, flags: c_int) -> *mut List;
    fn get_sortgroupref_clause_noerr(reference: u32, clauses: *mut List) -> *mut pg_sys::SortGroupClause;
    fn grouping_is_hashable(clauses: *mut List) -> bool;
    fn create_empty_pathtarget() -> *mut PathTarget;
    fn add_column_to_pathtarget(target: *mut PathTarget, expression: *mut pg_sys::Expr, reference: u32);
    fn set_pathtarget_cost_width(root: *mut PlannerInfo, target: *mut PathTarget) -> *mut PathTarget;
}

/// The settings `cpu_tuple_cost` and `cpu_operator_cost`.
pub fn cpu_costs(_: Backend) -> (f64, f64) {
    // SAFETY: settings change only on this thread.
    unsafe { (pg_sys::cpu_tuple_cost, pg_sys::cpu_operator_cost) }
}

/// A query's step from the rows of one table, or its partitions, to its groups.
#[derive(Clone, Copy)]
pub struct Grouping {
    pub backend: Backend,
    root: *mut PlannerInfo,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    having: *mut Node,
}

/// What a partial aggregate has to hand on for the query's result and its HAVING.
pub struct Needs {
    /// Each key, with the number by which GROUP BY refers to it.
    pub keys: PgVec<(Expr, u32)>,
    /// Aggregates, and columns that are used outside them. None is repeated, or is a key.
    pub others: PgVec<Expr>,
}

impl Grouping {
    /// `None` unless the step can be split into a partial aggregation of one table and a final one.
    ///
    /// # Safety
    /// These are the arguments of a running `create_upper_paths_hook`, at `UPPERREL_GROUP_AGG`.
    pub unsafe fn new(
        backend: Backend,
        root: *mut PlannerInfo,
        input: *mut RelOptInfo,
        output: *mut RelOptInfo,
        extra: *mut c_void,
    ) -> Option<Self> {
        // SAFETY: at this stage the planner's structures are complete, and `extra` has this type.
        unsafe {
            let extra = extra.cast::<pg_sys::GroupPathExtraData>().as_ref()?;
            let grouping = Self { backend, root, input, output, having: extra.havingQual };
            let keys = grouping.key_clauses();
            ((*input).reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL
                && (*input).rtekind == pg_sys::RTEKind::RTE_RELATION
                // This rules out grouping sets, and DISTINCT and ORDER BY in an aggregate.
                && extra.flags & pg_sys::GROUPING_CAN_PARTIAL_AGG as c_int != 0
                && (*(*root).parse).hasAggs
                && !(*(*root).parse).hasTargetSRFs
                && !(*root).hasPseudoConstantQuals
                && (*root).placeholder_list.is_null()
                && !(*input).cheapest_total_path.is_null()
                && (keys.is_null() || pg_sys::enable_hashagg && grouping_is_hashable(keys)))
            .then_some(grouping)
        }
    }

    /// The GROUP BY clauses. From PostgreSQL 16 on, they leave out keys that WHERE makes constant,
    /// so the list can be empty despite a GROUP BY.
    fn key_clauses(self) -> *mut List {
        #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
        // SAFETY: `root` and its query last until planning ends.
        return unsafe { (*(*self.root).parse).groupClause };
        #[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
        // SAFETY: `root` and its query last until planning ends.
        return unsafe { (*self.root).processed_groupClause };
    }

    /// The cost of the cheapest way to read the rows.
    pub fn input_cost(self) -> f64 {
        // SAFETY: `new` saw that there is such a path.
        unsafe { (*(*self.input).cheapest_total_path).total_cost }
    }

    /// The keys, aggregates and columns that the final aggregation needs from a partial one.
    pub fn needs(self) -> Needs {
        let palloc = Palloc::new(self.backend);
        let mut needs = Needs { keys: PgVec::new_in(palloc), others: PgVec::new_in(palloc) };
        let mut rest = PgVec::new_in(palloc);
        // SAFETY: the target's references, if it has any, match its expressions one for one.
        unsafe {
            let target = &*(*self.output).reltarget;
            for (index, expression) in Exprs::new(target.exprs).iter().enumerate() {
                let reference = if target.sortgrouprefs.is_null() {
                    0
                } else {
                    *target.sortgrouprefs.add(index)
                };
                if reference != 0
                    && !get_sortgroupref_clause_noerr(reference, self.key_clauses()).is_null()
                {
                    needs.keys.push((expression, reference));
                } else {
                    rest.push(expression.as_ptr());
                }
            }
            rest.extend(Some(self.having).filter(|having| !having.is_null()));
            let flags = pg_sys::PVC_INCLUDE_AGGREGATES
                | pg_sys::PVC_RECURSE_WINDOWFUNCS
                | pg_sys::PVC_INCLUDE_PLACEHOLDERS;
            for used in
                Exprs::new(pull_var_clause(list_of(self.backend, rest).cast(), flags as c_int))
                    .iter()
            {
                if !needs.others.contains(&used) && needs.keys.iter().all(|&(key, _)| key != used) {
                    needs.others.push(used);
                }
            }
        }
        needs
    }

    /// How many groups the planner expects in this many rows: 1 if there are no keys.
    pub fn estimate_groups(self, keys: impl Iterator<Item = Expr>, rows: f64) -> f64 {
        #[cfg(feature = "pg13")]
        import! { guarded:
            fn estimate_num_groups(root: *mut PlannerInfo, keys: *mut List, rows: f64, sets: *mut *mut List) -> f64;
        }
        #[cfg(not(feature = "pg13"))]
        import! { guarded:
            fn estimate_num_groups(
                root: *mut PlannerInfo, keys: *mut List, rows: f64, sets: *mut *mut List,
                details: *mut pg_sys::EstimationInfo
            ) -> f64;
        }
        let keys = list_of(self.backend, keys.map(Expr::as_ptr::<Node>));
        // SAFETY: the keys belong to this query, and the other pointers are optional.
        unsafe {
            estimate_num_groups(
                self.root,
                keys,
                rows,
                null_mut(),
                #[cfg(not(feature = "pg13"))]
                null_mut(),
            )
        }
    }

    /// How many rows the planner expects to be grouped.
    pub fn input_rows(self) -> f64 {
        // SAFETY: `new` saw that there is such a path.
        unsafe { (*(*self.input).cheapest_total_path).rows }
    }

    /// The average bytes of an expression's values, as they lie in their rows.
    pub fn width(self, expression: Expr) -> f64 {
        // SAFETY: the target was just made.
        unsafe { (*self.target([(expression, 0)])).width.into() }
    }

    /// The ways to read all rows in one process, cheapest first.
    pub fn serial_scans(self) -> impl Iterator<Item = ScanPath> {
        // SAFETY: it is a list of paths, to which the planner adds no more.
        unsafe { pointers((*self.input).pathlist).map(ScanPath::without_projection) }
    }

    /// The ways to share the rows among workers, cheapest first.
    pub fn parallel_scans(self) -> impl Iterator<Item = ScanPath> {
        // SAFETY: it is a list of paths, to which the planner adds no more.
        unsafe {
            let paths = if (*self.output).consider_parallel {
                (*self.input).partial_pathlist
            } else {
                null_mut()
            };
            pointers(paths).map(ScanPath::without_projection)
        }
    }

    /// The table that a leaf reads.
    pub fn table_of(self, leaf: ScanPath) -> Oid {
        // SAFETY: a leaf scans a table, which has an entry in the range table.
        unsafe { (**(*self.root).simple_rte_array.add((*(*leaf.0).parent).relid as usize)).relid }
    }

    fn target(self, columns: impl IntoIterator<Item = (Expr, u32)>) -> *mut PathTarget {
        // SAFETY: the expressions belong to this query.
        unsafe {
            let target = create_empty_pathtarget();
            for (expression, reference) in columns {
                add_column_to_pathtarget(target, expression.as_ptr(), reference);
            }
            set_pathtarget_cost_width(self.root, target)
        }
    }
}

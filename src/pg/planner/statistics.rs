//! What the planner knows of a query's values.

use std::ffi::c_int;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, AttStatsSlot, List, Node, Oid, PlannerInfo, VariableStatData};

use super::Grouping;
use crate::pg::nodes::{Expr, list_of, pointers};

import! { guarded:
    fn examine_variable(root: *mut PlannerInfo, node: *mut Node, only: c_int, found: *mut VariableStatData);
    fn get_attstatsslot(slot: *mut AttStatsSlot, row: pg_sys::HeapTuple, kind: c_int, operator: Oid, flags: c_int) -> bool;
    fn free_attstatsslot(slot: *mut AttStatsSlot);
    fn clauselist_selectivity(
        root: *mut PlannerInfo, conditions: *mut List, only: c_int, join: pg_sys::JoinType::Type,
        special: *mut pg_sys::SpecialJoinInfo
    ) -> f64;
}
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

impl<'q> Grouping<'q> {
    /// How many groups the planner expects for these keys: 1 if there are none.
    pub fn estimate_groups(self, keys: &[Expr<'q>]) -> f64 {
        let keys = list_of(self.memory.backend(), keys.iter().map(|key| key.as_ptr::<Node>()));
        // SAFETY: the keys belong to this query, and the other pointers are optional.
        unsafe {
            estimate_num_groups(
                self.root,
                keys,
                self.input().rows(),
                null_mut(),
                #[cfg(not(feature = "pg13"))]
                null_mut(),
            )
        }
    }

    /// The average bytes of these expressions' values, as they lie in their rows.
    pub fn width(self, expressions: &[Expr<'q>]) -> f64 {
        // SAFETY: the target was just made.
        unsafe { (*self.target(expressions.iter().copied())).width.into() }
    }

    /// Whether ANALYZE has seen this very expression, as a column, in an index or in extended statistics.
    pub fn has_statistics(self, expression: Expr<'q>) -> bool {
        self.examine(expression, |found| !found.statsTuple.is_null())
    }

    /// From the earliest to the latest value of a date or timestamp column that the query keeps, in
    /// that type's units.
    pub fn time_span(self, column: Expr<'q>) -> Option<f64> {
        let storage = Some(column.storage()).filter(|storage| storage.by_value)?;
        // SAFETY: a histogram has `nvalues` ascending values of the column's type, until it is freed.
        // A relation's conditions are restrictions.
        self.examine(column, |found| unsafe {
            let (mut slot, row) = (AttStatsSlot::default(), found.statsTuple.as_mut()?);
            let (kind, flags) = (pg_sys::STATISTIC_KIND_HISTOGRAM, pg_sys::ATTSTATSSLOT_VALUES);
            get_attstatsslot(&mut slot, row, kind as c_int, pg_sys::InvalidOid, flags as c_int)
                .then_some(())?;
            let bound = |index: c_int| storage.signed(*slot.values.add(index as usize)) as f64;
            // The outermost bounds are left out of a long histogram, since they may be infinite.
            let margin = c_int::from(slot.nvalues > 10);
            let span = (slot.nvalues > 1).then(|| bound(slot.nvalues - 1 - margin) - bound(margin));
            free_attstatsslot(&mut slot);

            let conditions = pointers::<pg_sys::RestrictInfo>(found.rel.as_ref()?.baserestrictinfo);
            let on_column = conditions.filter(|&condition| {
                Expr::new((*condition).clause).is_some_and(|clause| clause.variables() == [column])
            });
            let on_column = list_of(column.backend(), on_column);
            Some(
                span?
                    * clauselist_selectivity(
                        self.root,
                        on_column,
                        0,
                        pg_sys::JoinType::JOIN_INNER,
                        null_mut(),
                    ),
            )
        })
    }

    fn examine<R>(self, expression: Expr<'q>, read: impl FnOnce(&VariableStatData) -> R) -> R {
        let mut found = VariableStatData::default();
        // SAFETY: the expression belongs to this query. This is what ReleaseVariableStats does.
        unsafe {
            examine_variable(self.root, expression.as_ptr(), 0, &mut found);
            let result = read(&found);
            if let Some(free) = found.freefunc.filter(|_| !found.statsTuple.is_null()) {
                free(found.statsTuple);
            }
            result
        }
    }
}

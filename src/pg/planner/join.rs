//! Taking a join's path apart, and putting it together again as a hash join from its large side.

use pgrx::pg_sys::{self, JoinType, NodeTag, Oid, Relids, RestrictInfo};

use super::{Grouping, Path, Relation};
use crate::pg::executor::JoinKind;
use crate::pg::nodes::{Expr, Shape, list_of, pointers};

import! { unguarded: fn bms_is_subset(part: *const pg_sys::Bitmapset, whole: *const pg_sys::Bitmapset) -> bool; }

/// A join that can be done by looking each row of one side up in the other.
pub struct Join<'q> {
    model: Path<'q>,
    kind: JoinKind,
    pub left: Relation<'q>,
    pub right: Relation<'q>,
    /// The path that has to give the right side, if the join relies on its removing duplicates.
    pub right_path: Option<Path<'q>>,
    conditions: Vec<*mut RestrictInfo>,
    equalities: Vec<*mut RestrictInfo>,
}

impl<'q> Grouping<'q> {
    /// The join that a path does, whatever its method. `None` if it has no equality to hash.
    pub fn join_of(self, path: Path<'q>) -> Option<Join<'q>> {
        let model = path.core();
        let is_join = [NodeTag::T_NestPath, NodeTag::T_MergePath, NodeTag::T_HashPath];
        is_join.contains(&model.fields().type_).then_some(())?;
        // SAFETY: each of those starts with a join's fields, and its lists are of restrictions.
        unsafe {
            let join = &*model.0.cast::<pg_sys::JoinPath>();
            let (outer, inner) =
                (Path::new(join.outerjoinpath).core(), Path::new(join.innerjoinpath).core());
            let (kind, is_flipped) = match join.jointype {
                JoinType::JOIN_INNER => {
                    (JoinKind::Inner, inner.relation().rows() > outer.relation().rows())
                }
                JoinType::JOIN_RIGHT => (JoinKind::Left, true),
                #[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
                JoinType::JOIN_RIGHT_ANTI => (JoinKind::Anti, true),
                #[cfg(feature = "pg18")]
                JoinType::JOIN_RIGHT_SEMI => (JoinKind::Semi, true),
                other => (JoinKind::of(other)?, false),
            };
            let relids = model.relation().0.relids;
            // In an outer join, a condition that came from above it is tested after the matching.
            let decides_match = |&condition: &*mut RestrictInfo| {
                matches!(kind, JoinKind::Inner | JoinKind::Semi)
                    || !(*condition).is_pushed_down
                        && bms_is_subset((*condition).required_relids, relids)
            };
            let mut conditions: Vec<_> = pointers(join.joinrestrictinfo).collect();
            if inner.is_parameterized() {
                // A nested loop has moved conditions into its inner scan. With several outer joins
                // there may be variants of each, of which only one fits here.
                let scans = [NodeTag::T_IndexPath, NodeTag::T_BitmapHeapPath];
                let moved = pointers((*inner.fields().param_info).ppi_clauses);
                (scans.contains(&inner.fields().type_)
                    && pointers::<()>((*self.root).join_info_list).len() <= 1
                    && moved.clone().all(|condition| decides_match(&condition)))
                .then_some(())?;
                let moved: Vec<_> =
                    moved.filter(|condition| !conditions.contains(condition)).collect();
                conditions.extend(moved);
            }

            let removes_duplicates = |side: Path| side.fields().type_ == NodeTag::T_UniquePath;
            let is_flipped = removes_duplicates(outer) || is_flipped && !removes_duplicates(inner);
            let (left, right) = if is_flipped { (inner, outer) } else { (outer, inner) };
            let spans = |condition: *mut RestrictInfo, first: Relids, second: Relids| {
                bms_is_subset((*condition).left_relids, first)
                    && bms_is_subset((*condition).right_relids, second)
            };
            let (of_left, of_right) = (left.relation().0.relids, right.relation().0.relids);
            let equalities =
                conditions.iter().copied().filter(decides_match).filter(|&condition| {
                    (*condition).can_join
                        && (*condition).hashjoinoperator != pg_sys::InvalidOid
                        && (spans(condition, of_left, of_right)
                            || spans(condition, of_right, of_left))
                });
            let equalities: Vec<_> = equalities.collect();
            let right_path = removes_duplicates(right).then_some(right);
            let is_usable = !equalities.is_empty()
                && !removes_duplicates(left)
                && right_path
                    .is_none_or(|path| kind == JoinKind::Inner && !path.is_parameterized());
            let (left, right) = (left.relation(), right.relation());
            is_usable.then_some(Join {
                model,
                kind,
                left,
                right,
                right_path,
                conditions,
                equalities,
            })
        }
    }

    /// A new path for a join, with these paths for its sides. Each process reads all of `right`.
    pub fn hash_join(
        self,
        join: &Join<'q>,
        left: Path<'q>,
        right: Path<'q>,
        cost: f64,
    ) -> Path<'q> {
        let (model, backend) = (join.model.fields(), self.memory.backend());
        let path = pg_sys::Path {
            type_: NodeTag::T_HashPath,
            pathtype: NodeTag::T_HashJoin,
            parallel_aware: false,
            parallel_safe: join.model.relation().allows_workers()
                && left.is_safe_in_workers()
                && right.is_safe_in_workers(),
            parallel_workers: left.fields().parallel_workers,
            rows: (join.model.relation().rows() / left.processes()).round().max(1.0),
            #[cfg(feature = "pg18")]
            disabled_nodes: left.disabled_steps() + right.disabled_steps(),
            startup_cost: right.cost(),
            total_cost: cost,
            pathkeys: std::ptr::null_mut(),
            ..*model
        };
        let path = self.memory.node(pg_sys::HashPath {
            jpath: pg_sys::JoinPath {
                path,
                jointype: join.kind.code(),
                inner_unique: false,
                outerjoinpath: left.0,
                innerjoinpath: right.0,
                joinrestrictinfo: list_of(backend, join.conditions.iter().copied()),
            },
            path_hashclauses: list_of(backend, join.equalities.iter().copied()),
            // With more than one batch, the left side is asked for only the columns that are needed.
            num_batches: 2,
            inner_rows_total: right.rows(),
        });
        // SAFETY: it has every field that the planner reads, and lasts for `'q`.
        unsafe { Path::new(path.cast()) }
    }
}

impl Join<'_> {
    /// The operator and the collation of each equality.
    pub fn equalities(&self) -> impl Iterator<Item = (Oid, Oid)> {
        self.equalities.iter().map(|&equality| {
            // SAFETY: a restriction has its expression.
            match unsafe { Expr::new((*equality).clause) }.map(Expr::shape) {
                Some(Shape::Call(call)) => (call.operator.unwrap_or_default(), call.collation),
                _ => unreachable!("only an operator can be hashed"),
            }
        })
    }
}

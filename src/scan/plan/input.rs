//! Choosing the plan below the node, by what it would cost there.

use crate::pg::catalog::lookup::is_bytewise_equality;
use crate::pg::planner::{Costs, Grouping, Join, Path, PathKind, Relation};
use crate::scan::budget::Budget;

/// The share of `cpu_tuple_cost`, and of a filter's cost, that reading in batches saves.
const ROW_SAVING: f64 = 0.7;
const FILTER_SAVING: f64 = 0.6;

/// A path, and its cost below the node.
#[derive(Clone, Copy)]
pub struct Input<'q> {
    pub path: Path<'q>,
    pub cost: f64,
}

#[derive(Clone, Copy)]
pub struct Chooser<'q> {
    pub grouping: Grouping<'q>,
    pub costs: Costs,
    /// Whether to take a join over wherever that can be done.
    pub is_forced: bool,
}

impl<'q> Chooser<'q> {
    /// The best way to read a relation, in one process or shared among workers.
    pub fn best(self, relation: Relation<'q>, is_partial: bool) -> Option<Input<'q>> {
        self.grouping.memory.backend().check_stack_depth();
        let joined = self.rebuilt_join(relation, is_partial);
        if self.is_forced && joined.is_some() {
            return joined;
        }
        let paths = relation.paths(is_partial).map(Path::without_projection);
        cheapest(paths.map(|path| self.input(path)).chain(joined))
    }

    fn input(self, path: Path<'q>) -> Input<'q> {
        Input { path, cost: path.cost() - self.saving(path) }
    }

    fn saving(self, path: Path<'q>) -> f64 {
        self.grouping.memory.backend().check_stack_depth();
        let saving = match path.kind() {
            PathKind::SequentialScan { rows_read, filter_cost } => {
                rows_read * (ROW_SAVING * self.costs.row + FILTER_SAVING * filter_cost)
            }
            PathKind::IndexedScan => path.rows() * ROW_SAVING * self.costs.row,
            PathKind::Map(below) => self.saving(below),
            // It is a share, because a parallel Append's cost isn't the sum of its children's.
            PathKind::Append(children) => {
                let cost: f64 = children.iter().map(|child| child.cost()).sum();
                path.cost() * children.into_iter().map(|child| self.saving(child)).sum::<f64>()
                    / cost.max(1e-9)
            }
            // Its rows have to be copied into batches.
            PathKind::Other => -path.rows() * self.costs.operator / 4.0,
        };
        saving.min(ROW_SAVING * path.cost())
    }

    /// A join as the node can run it, whichever method the planner has found cheapest for itself.
    fn rebuilt_join(self, relation: Relation<'q>, is_partial: bool) -> Option<Input<'q>> {
        self.costs.allows_hash_joins.then_some(())?;
        let paths = relation.paths(false).chain(relation.paths(true));
        let mut joins = paths.filter_map(|path| self.grouping.join_of(path));
        let (join, right) =
            joins.find_map(|join| self.right_side(&join, is_partial).map(|right| (join, right)))?;
        let left = self.best(join.left, is_partial)?;
        let per_key = self.costs.operator * join.equalities().count() as f64;
        let cost = left.cost
            + right.cost
            + right.path.rows() * (self.costs.row / 2.0 + per_key)
            + left.path.rows() * per_key / 2.0
            + relation.rows() / left.path.processes() * self.costs.operator / 4.0;
        // The path itself shows its children's full costs, as they do.
        let shown = cost + (left.path.cost() - left.cost) + (right.path.cost() - right.cost);
        Some(Input { path: self.grouping.hash_join(&join, left.path, right.path, shown), cost })
    }

    /// The way to read a join's small side, if the node can take that join.
    fn right_side(self, join: &Join<'q>, is_for_workers: bool) -> Option<Input<'q>> {
        let backend = self.grouping.memory.backend();
        let paths =
            join.right.paths(false).filter(|_| join.right_path.is_none()).chain(join.right_path);
        let paths = paths.filter(|path| !is_for_workers || path.is_safe_in_workers());
        let right = cheapest(paths.map(|path| self.input(path)))?;
        // Each row takes a hash, two or more slots and a word for each column. Its text is often shared.
        let (columns, width) = join.right.columns();
        let size = right.path.rows() * (12.0 + (8.0 * columns as f64).max(width));
        let fits = self.is_forced || size <= Budget::new(backend).for_a_join() as f64;
        let is_bytewise =
            |(operator, collation)| is_bytewise_equality(backend, operator, collation);
        (fits && join.equalities().all(is_bytewise)).then_some(right)
    }
}

fn cheapest<'q>(inputs: impl Iterator<Item = Input<'q>>) -> Option<Input<'q>> {
    inputs.min_by(|a, b| {
        a.path.disabled_steps().cmp(&b.path.disabled_steps()).then(a.cost.total_cmp(&b.cost))
    })
}

//! What the node does with each step of the plan below it. Both the executor and EXPLAIN read this.

use std::cell::{Cell, RefCell};

use super::term::{Classifier, Term};
use crate::pg::catalog::lookup::is_bytewise_equality;
use crate::pg::executor::{Append, HashJoin, JoinKind, NodeKind, PlanNode};
use crate::pg::heap::HeapScan;
use crate::pg::memory::context::Context;
use crate::pg::nodes::{Expr, Exprs, Shape, Side};
use crate::scan::join::JoinTable;

/// One node of the plan.
pub struct Step<'q> {
    pub node: PlanNode<'q>,
    /// Which of its outputs the steps above read.
    pub wanted: Wanted,
    pub action: Action<'q>,
}

pub enum Action<'q> {
    Scan(Scan<'q>),
    Append(Append<'q>, Vec<Step<'q>>),
    /// It only filters and projects another step's rows.
    Map(Box<Step<'q>>, Finish<'q>),
    Join(Box<Join<'q>>),
    /// PostgreSQL runs it, and all below it, row by row.
    Other,
}

/// How a step turns the rows that it has found into its outputs.
pub struct Finish<'q> {
    /// In the plan's order, so that each sees just the rows that it would see in the ordinary plan.
    /// Row security relies on that.
    pub conditions: Vec<Term<'q>>,
    /// `None` for a column that isn't wanted.
    pub outputs: Vec<Option<Term<'q>>>,
}

pub struct Scan<'q> {
    pub heap: HeapScan<'q>,
    pub rechecks: Vec<Term<'q>>,
    pub finish: Finish<'q>,
    /// The table's columns that are read.
    pub columns: Wanted,
    /// For each recheck and then each condition, how many of the table's first columns it needs.
    pub reach: Vec<usize>,
}

pub struct Join<'q> {
    pub kind: JoinKind,
    /// Whether a row's first match is all that matters.
    pub needs_one_match: bool,
    pub left: Step<'q>,
    pub hash: PlanNode<'q>,
    pub right: Step<'q>,
    pub equalities: Exprs<'q>,
    pub left_keys: Vec<Term<'q>>,
    pub right_keys: Vec<Term<'q>>,
    /// What else two rows need in order to match.
    pub conditions: Vec<Term<'q>>,
    pub finish: Finish<'q>,
    /// The columns of the right side that are read after the keys have matched.
    pub payload: Wanted,
    pub progress: JoinProgress,
}

/// What a join remembers from one scan to the next.
#[derive(Default)]
pub struct JoinProgress {
    pub has_read_right: Cell<bool>,
    /// Its right side, or that of a join above, has proved too large. So PostgreSQL runs it.
    pub is_handed_back: Cell<bool>,
    pub table: RefCell<Option<JoinTable>>,
}

/// A set of column numbers.
#[derive(Clone, Default)]
pub struct Wanted(Vec<bool>);

impl Wanted {
    pub fn all(len: usize) -> Self {
        Self(vec![true; len])
    }

    /// The columns of one side that these expressions read.
    fn by<'q>(expressions: impl IntoIterator<Item = Expr<'q>>, side: Side) -> Self {
        let mut wanted = Vec::new();
        for mention in expressions.into_iter().flat_map(Expr::variables) {
            if let Shape::Column(variable) = mention.shape()
                && variable.side == side
            {
                wanted.resize(wanted.len().max(variable.number + 1), false);
                wanted[variable.number] = true;
            }
        }
        Self(wanted)
    }

    pub fn contains(&self, number: usize) -> bool {
        self.0.get(number) == Some(&true)
    }

    /// One more than the highest number.
    pub fn end(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.end()).filter(|&number| self.contains(number))
    }
}

impl<'q> Step<'q> {
    pub fn of(node: PlanNode<'q>, wanted: Wanted, memory: Context<'q>) -> Self {
        memory.backend().check_stack_depth();
        memory.backend().check_interrupts();
        let action = Action::of(node, &wanted, memory).unwrap_or(Action::Other);
        Self { node, wanted, action }
    }

    /// How many of this step and those below are joins.
    pub fn joins(&self) -> usize {
        let below: usize = self.children().into_iter().map(Self::joins).sum();
        below + usize::from(matches!(self.action, Action::Join(_)))
    }

    /// The steps whose rows the node reads for this one.
    pub fn children(&self) -> Vec<&Self> {
        match &self.action {
            Action::Scan(_) | Action::Other => Vec::new(),
            Action::Append(_, children) => children.iter().collect(),
            Action::Map(child, _) => vec![child],
            Action::Join(join) => vec![&join.left, &join.right],
        }
    }
}

impl<'q> Action<'q> {
    fn of(node: PlanNode<'q>, wanted: &Wanted, memory: Context<'q>) -> Option<Self> {
        let mut classifier = Classifier::new(memory);
        Some(match node.kind() {
            NodeKind::Append(append) => {
                let children =
                    append.children().map(|child| Step::of(child, wanted.clone(), memory));
                Self::Append(append, children.collect())
            }
            NodeKind::Map(child) => {
                let finish = Finish::of(node, wanted, &mut classifier)?;
                let wanted = Wanted::by(finish.expressions(), Side::Left);
                Self::Map(Step::of(child, wanted, memory).into(), finish)
            }
            NodeKind::Heap(heap) => {
                let finish = Finish::of(node, wanted, &mut classifier)?;
                heap.index_conditions().iter().all(can_be_batched).then_some(())?;
                let rechecks = classifier.terms(heap.index_conditions());
                let all = heap.index_conditions().iter().chain(finish.expressions());
                let columns = Wanted::by(all, Side::Left);
                let reach = rechecks.iter().chain(&finish.conditions);
                let reach =
                    reach.map(|test| Wanted::by([test.expression], Side::Left).end()).collect();
                Self::Scan(Scan { heap, rechecks, finish, columns, reach })
            }
            NodeKind::HashJoin(join) => {
                let finish = Finish::of(node, wanted, &mut classifier)?;
                Self::Join(Join::of(join, finish, &mut classifier, memory)?.into())
            }
            NodeKind::Other => return None,
        })
    }
}

impl<'q> Finish<'q> {
    fn of(node: PlanNode<'q>, wanted: &Wanted, classifier: &mut Classifier<'q>) -> Option<Self> {
        // An output that is more than a column could raise an error, even if nothing reads it.
        let outputs = node.outputs().iter().enumerate();
        let outputs = outputs.map(|(number, output)| {
            (wanted.contains(number) || !output.is_variable()).then_some(output)
        });
        node.conditions()
            .iter()
            .chain(outputs.clone().flatten())
            .all(can_be_batched)
            .then_some(())?;
        let conditions = classifier.terms(node.conditions());
        let mut terms = Vec::new();
        outputs
            .for_each(|output| terms.push(output.map(|output| classifier.output(output, &terms))));
        Some(Self { conditions, outputs: terms })
    }

    fn expressions(&self) -> impl Iterator<Item = Expr<'q>> + Clone {
        self.conditions.iter().chain(self.outputs.iter().flatten()).map(|term| term.expression)
    }
}

impl<'q> Join<'q> {
    fn of(
        join: HashJoin<'q>,
        finish: Finish<'q>,
        classifier: &mut Classifier<'q>,
        memory: Context<'q>,
    ) -> Option<Self> {
        join.equalities.iter().chain(join.conditions.iter()).all(can_be_batched).then_some(())?;
        let keys = join.equalities.iter().map(|equality| {
            let Shape::Call(call) = equality.shape() else { return None };
            // Nothing could mend a missed match, so only equal bytes may stand for equal values.
            is_bytewise_equality(memory.backend(), call.operator?, call.collation).then_some(())?;
            let [left, right] = call.arguments.exactly()?;
            Some((classifier.term(left), classifier.term(right)))
        });
        let (left_keys, right_keys): (Vec<_>, Vec<_>) = keys.collect::<Option<_>>()?;
        let later = join.conditions.iter().chain(finish.expressions());
        let all = later.clone().chain(join.equalities.iter());
        Some(Self {
            kind: join.kind,
            needs_one_match: join.is_unique || matches!(join.kind, JoinKind::Semi | JoinKind::Anti),
            left: Step::of(join.left, Wanted::by(all.clone(), Side::Left), memory),
            hash: join.hash,
            right: Step::of(join.right, Wanted::by(all, Side::Right), memory),
            equalities: join.equalities,
            left_keys,
            right_keys,
            conditions: classifier.terms(join.conditions),
            payload: Wanted::by(later, Side::Right),
            finish,
            progress: JoinProgress::default(),
        })
    }
}

/// Whether an expression can be evaluated from plain columns, in any order, and maybe twice.
fn can_be_batched(expression: Expr) -> bool {
    let is_plain = |column: Expr| matches!(column.shape(), Shape::Column(_));
    is_plain(expression)
        || !expression.is_volatile()
            && !expression.has_subplan()
            && expression.variables().into_iter().all(is_plain)
}

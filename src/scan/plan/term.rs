//! Expressions, classified by how the node computes them.

use pgrx::pg_sys::{self, Oid};

use super::kernel::{Comparison, Kernel, Reading, Shortcut};
use crate::pg::catalog::lookup::{Operator, is_bytewise_equality};
use crate::pg::datum::Storage;
use crate::pg::executor::function::is_tracked;
use crate::pg::memory::context::Context;
use crate::pg::nodes::{Branches, Expr, Exprs, FunctionCall, Shape, Variable, is_built_in};
use crate::pg::process::time_zone::HOUR;

/// An expression with no volatile function and no subquery that depends on the row. So it may be
/// evaluated in any order, or twice.
pub struct Term<'q> {
    pub expression: Expr<'q>,
    pub storage: Storage,
    pub method: Method<'q>,
}

pub enum Method<'q> {
    Column(Variable),
    /// The same for every row of a scan: a constant, a parameter, or a stable expression of those.
    Fixed,
    /// A function that is called directly, for the rows that its kernel leaves if it has one.
    Call(Call<'q>, Option<Kernel>),
    /// A function that is called once for each result of a kernel, or else for each value of its only
    /// varying argument. It comes with about how many microseconds a result lasts, if that is known.
    Remembered(Call<'q>, Option<(Kernel, i64)>),
    Is {
        value: Box<Term<'q>>,
        what: Option<bool>,
        is_negated: bool,
    },
    Not(Box<Term<'q>>),
    /// AND or OR, each of which is settled by the first part that has this value.
    Logic(bool, Vec<Term<'q>>),
    Case(Box<Case<'q>>),
    /// The operand of the CASE around it.
    Operand,
    Coalesce(Vec<Term<'q>>),
    /// `IN` a fixed array of this type, or `NOT IN` it, where equal values have equal bytes.
    In {
        value: Box<Term<'q>>,
        array: Box<Term<'q>>,
        element: Oid,
        is_negated: bool,
    },
    /// Anything else, which PostgreSQL's expression code evaluates.
    General,
}

pub struct Case<'q> {
    /// It is computed once, for all the conditions.
    pub operand: Operand<'q>,
    /// Conditions with their results, of which `None` is NULL.
    pub whens: Vec<(Term<'q>, Option<Term<'q>>)>,
    pub otherwise: Term<'q>,
}

pub enum Operand<'q> {
    None,
    Own(Term<'q>),
    /// An earlier output of the same plan node, as an aggregate's FILTER is for its argument.
    Output(usize),
}

pub struct Call<'q> {
    pub function: FunctionCall<'q>,
    pub arguments: Vec<Term<'q>>,
}

impl Call<'_> {
    /// The number of the argument that depends on the row, if just one does.
    pub fn only_varying(&self) -> Option<usize> {
        let mut varying =
            (0..self.arguments.len()).filter(|&index| !self.arguments[index].is_fixed());
        varying.next().filter(|_| varying.next().is_none())
    }
}

/// Classifies the expressions of one plan node.
pub struct Classifier<'q> {
    memory: Context<'q>,
    /// Each term takes a column of memory, so a huge expression is left to PostgreSQL.
    terms_left: usize,
    /// The operand of the innermost CASE.
    operand: Option<Expr<'q>>,
}

impl<'q> Classifier<'q> {
    const MAX_DEPTH: usize = 24;

    pub fn new(memory: Context<'q>) -> Self {
        Self { memory, terms_left: 400, operand: None }
    }

    pub fn term(&mut self, expression: Expr<'q>) -> Term<'q> {
        self.output(expression, &[])
    }

    /// One of a node's outputs, given those before it.
    pub fn output(&mut self, expression: Expr<'q>, earlier: &[Option<Term<'q>>]) -> Term<'q> {
        let before = self.terms_left;
        let term =
            self.guarded(expression, earlier).or_else(|| self.within(expression, Self::MAX_DEPTH));
        term.unwrap_or_else(|| {
            (self.terms_left, self.operand) = (before, None);
            Term { expression, storage: expression.storage(), method: Method::General }
        })
    }

    pub fn terms(&mut self, expressions: Exprs<'q>) -> Vec<Term<'q>> {
        expressions.iter().map(|expression| self.term(expression)).collect()
    }

    /// A CASE whose first condition is an earlier output.
    fn guarded(&mut self, expression: Expr<'q>, earlier: &[Option<Term<'q>>]) -> Option<Term<'q>> {
        (!earlier.is_empty() && matches!(expression.shape(), Shape::Case)).then_some(())?;
        let branches = expression.branches(self.memory).filter(|case| case.operand.is_none())?;
        let condition = branches.whens.first()?.0;
        let is_it = |output: &Option<Term>| {
            output.as_ref().is_some_and(|output| output.expression == condition)
        };
        let operand = Operand::Output(earlier.iter().position(is_it)?);
        let method = self.case(branches, operand, Some(condition), Self::MAX_DEPTH)?;
        Some(Term { expression, storage: expression.storage(), method })
    }

    /// `node` is what stands for the operand in the branches.
    fn case(
        &mut self,
        branches: Branches<'q>,
        operand: Operand<'q>,
        node: Option<Expr<'q>>,
        depth: usize,
    ) -> Option<Method<'q>> {
        let outer = std::mem::replace(&mut self.operand, node);
        let mut part = |part| self.within(part, depth);
        let whens = branches.whens.into_iter().map(|(condition, result)| {
            Some((part(condition)?, result.map_or(Some(None), |result| part(result).map(Some))?))
        });
        let (whens, otherwise) = (whens.collect::<Option<_>>(), part(branches.otherwise));
        self.operand = outer;
        Some(Method::Case(Case { operand, whens: whens?, otherwise: otherwise? }.into()))
    }

    /// `None` if there are too many terms.
    fn within(&mut self, expression: Expr<'q>, depth: usize) -> Option<Term<'q>> {
        let method = match expression.shape() {
            Shape::Column(variable) => Method::Column(variable),
            _ if self.operand.is_some_and(|operand| expression.is(operand)) => Method::Operand,
            shape => {
                self.terms_left = self.terms_left.checked_sub(1)?;
                match shape {
                    Shape::Constant(_) => Method::Fixed,
                    _ if !expression.depends_on_row() => Method::Fixed,
                    _ if depth == 0 => Method::General,
                    shape => self.method(expression, shape, depth - 1)?,
                }
            }
        };
        Some(Term { expression, storage: expression.storage(), method })
    }

    fn method(
        &mut self,
        expression: Expr<'q>,
        shape: Shape<'q>,
        depth: usize,
    ) -> Option<Method<'q>> {
        let (backend, memory) = (expression.backend(), self.memory);
        let mut part = |part| self.within(part, depth);
        let mut parts = |parts: Exprs<'q>| parts.iter().map(&mut part).collect::<Option<Vec<_>>>();
        Some(match shape {
            Shape::Call(function) if !is_tracked(backend, function.function) => {
                Method::of_call(Call { function, arguments: parts(function.arguments)? })
            }
            Shape::And(all) => Method::Logic(false, parts(all)?),
            Shape::Or(any) => Method::Logic(true, parts(any)?),
            Shape::Coalesce(values) => Method::Coalesce(parts(values)?),
            Shape::Not(value) => Method::Not(part(value)?.into()),
            Shape::Is { value, what, is_negated } => {
                Method::Is { value: part(value)?.into(), what, is_negated }
            }
            Shape::Case if let Some(branches) = expression.branches(memory) => {
                let node = branches.operand.filter(|operand| operand.depends_on_row());
                let operand =
                    node.map_or(Some(Operand::None), |node| part(node).map(Operand::Own))?;
                self.case(branches, operand, node, depth)?
            }
            Shape::Quantified { operator, is_any, collation, value, array }
                if !array.depends_on_row()
                    && is_bytewise_equality(backend, operator, collation) =>
            {
                let Operator { name, right: element, .. } = Operator::of(backend, operator);
                let wanted = if is_any { Comparison::EQUAL } else { Comparison::UNEQUAL };
                if Comparison::named(&name) != Some(wanted) {
                    return Some(Method::General);
                }
                Method::In {
                    value: part(value)?.into(),
                    array: part(array)?.into(),
                    element,
                    is_negated: !is_any,
                }
            }
            _ => Method::General,
        })
    }
}

impl<'q> Method<'q> {
    fn of_call(call: Call<'q>) -> Self {
        let has_few_values = |index: usize| call.arguments[index].is_coarse();
        match Shortcut::of(call.function, |index| call.arguments[index].is_fixed()) {
            Some(Shortcut::Kernel(kernel)) => Self::Call(call, Some(kernel)),
            Some(Shortcut::SameFor(kernel, len)) if call.only_varying().is_some() => {
                Self::Remembered(call, Some((kernel, len)))
            }
            _ if is_built_in(call.function.function)
                && call.only_varying().is_some_and(has_few_values) =>
            {
                Self::Remembered(call, None)
            }
            _ => Self::Call(call, None),
        }
    }
}

impl<'q> Term<'q> {
    pub fn is_fixed(&self) -> bool {
        matches!(self.method, Method::Fixed)
    }

    /// The earlier output that it reads.
    pub fn output_read(&self) -> Option<usize> {
        let Method::Case(case) = &self.method else { return None };
        if let Operand::Output(number) = case.operand { Some(number) } else { None }
    }

    /// Whether it is a number that stays the same for an hour or more, such as a date.
    fn is_coarse(&self) -> bool {
        self.storage.by_value
            && match self.method {
                Method::Remembered(..) => true,
                Method::Call(
                    _,
                    Some(Kernel::Calendar { reading: Reading::Truncated(len), .. }),
                ) => len == HOUR,
                _ => self.expression.type_oid() == pg_sys::DATEOID,
            }
    }

    /// Whether no part of it needs PostgreSQL's expression code for each row.
    pub fn is_native(&self) -> bool {
        !matches!(self.method, Method::General) && self.parts().into_iter().all(Self::is_native)
    }

    fn parts(&self) -> Vec<&Self> {
        match &self.method {
            Method::Column(_) | Method::Fixed | Method::Operand | Method::General => Vec::new(),
            Method::Call(call, _) | Method::Remembered(call, _) => call.arguments.iter().collect(),
            Method::Is { value, .. } | Method::Not(value) | Method::In { value, .. } => vec![value],
            Method::Logic(_, parts) | Method::Coalesce(parts) => parts.iter().collect(),
            Method::Case(case) => {
                let operand =
                    if let Operand::Own(operand) = &case.operand { Some(operand) } else { None };
                let whens = case
                    .whens
                    .iter()
                    .flat_map(|(condition, result)| [condition].into_iter().chain(result));
                whens.chain(operand).chain([&case.otherwise]).collect()
            }
        }
    }
}

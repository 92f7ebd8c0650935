//! Evaluating expressions on batches. Each part of one is evaluated for just the rows that
//! PostgreSQL would evaluate it for, so it raises the same errors.

mod branch;
mod call;
mod general;
mod kernel;
mod logic;
mod membership;
mod step;

use std::cell::RefCell;
use std::rc::Rc;

pub use self::kernel::stride_of;
use self::kernel::zone::Offsets;
use self::membership::Set;
pub use self::step::{Filter, Projection};
use super::batch::{Column, Row, Sides};
use super::budget::Budget;
use super::plan::term::{Method, Term};
use crate::pg::executor::PlanNode;
use crate::pg::executor::evaluate::Environment;
use crate::pg::nodes::Variable;

/// The results for these rows would take too much memory. Fewer rows may do, and one always does.
pub struct TooLarge;

/// An expression that is ready for one scan of its plan node.
pub trait Evaluate {
    /// A column that has the results for these rows, of which there is at least one.
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge>;
}

pub type Evaluator<'e> = Box<dyn Evaluate + 'e>;

/// What all of a node's expressions share, across its partitions and its rescans.
pub struct Shared<'q> {
    pub environment: Environment<'q>,
    pub budget: Budget,
    zones: RefCell<Vec<Rc<Offsets>>>,
    /// The sets of the latest `IN` lists.
    sets: RefCell<Vec<Rc<Set>>>,
}

impl<'q> Shared<'q> {
    pub fn new(environment: Environment<'q>) -> Self {
        let budget = Budget::new(environment.memory.backend());
        Self { environment, budget, zones: RefCell::default(), sets: RefCell::default() }
    }
}

/// Readies the expressions of one plan node.
#[derive(Clone, Copy)]
pub struct Compiler<'e, 'q> {
    pub shared: &'e Shared<'q>,
    pub node: PlanNode<'q>,
}

impl<'e, 'q> Compiler<'e, 'q> {
    pub fn compile(self, term: &'e Term<'q>) -> Evaluator<'e> {
        match &term.method {
            Method::Column(variable) => Box::new(*variable),
            Method::Fixed => Box::new(general::Fixed::new(term, self)),
            Method::General => Box::new(general::General::new(term, self)),
            Method::Call(call, kernel) => Box::new(call::Direct::new(term, call, *kernel, self)),
            Method::Remembered(call, key) => {
                Box::new(call::Remembered::new(term, call, key.map(|(kernel, _)| kernel), self))
            }
            Method::Is { value, what, is_negated } => {
                Box::new(logic::Is::new(self.compile(value), *what, *is_negated))
            }
            Method::Not(value) => Box::new(logic::Not::new(self.compile(value))),
            Method::Logic(settled_by, parts) => {
                Box::new(logic::Logic::new(*settled_by, self.compile_all(parts)))
            }
            Method::Case(case) => Box::new(branch::Case::new(term, case, self)),
            Method::Operand => Box::new(branch::Operand),
            Method::Coalesce(values) => {
                Box::new(branch::Coalesce::new(term, self.compile_all(values)))
            }
            Method::In { value, array, element, is_negated } => {
                Box::new(membership::In::new(value, array, *element, *is_negated, self))
            }
        }
    }

    fn compile_all(self, terms: &'e [Term<'q>]) -> Vec<Evaluator<'e>> {
        terms.iter().map(|term| self.compile(term)).collect()
    }
}

impl Evaluate for Variable {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, _: &[Row]) -> Result<Column<'a>, TooLarge> {
        Ok(sides.column(*self))
    }
}

//! CASE, NULLIF and COALESCE. A branch is evaluated only for the rows that take it.

use super::{Compiler, Evaluate, Evaluator, TooLarge};
use crate::scan::batch::{Buffer, Column, Row, Selection, Sides};
use crate::scan::plan::term::{self, Term};

/// The operand of the CASE around it.
pub struct Operand;

impl Evaluate for Operand {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, _: &[Row]) -> Result<Column<'a>, TooLarge> {
        Ok(sides.operand)
    }
}

pub struct Case<'e> {
    operand: Option<Evaluator<'e>>,
    /// Conditions with their results, of which `None` is NULL.
    branches: Vec<(Evaluator<'e>, Option<Evaluator<'e>>)>,
    otherwise: Evaluator<'e>,
    output: Buffer,
}

impl<'e> Case<'e> {
    pub fn new<'q>(term: &Term, case: &'e term::Case<'q>, compiler: Compiler<'e, 'q>) -> Self {
        let operand = match &case.operand {
            term::Operand::Own(operand) => Some(compiler.compile(operand)),
            _ => None,
        };
        let branches = case.whens.iter().map(|(condition, result)| {
            (compiler.compile(condition), result.as_ref().map(|result| compiler.compile(result)))
        });
        Self {
            operand,
            branches: branches.collect(),
            otherwise: compiler.compile(&case.otherwise),
            output: Buffer::new(term.storage),
        }
    }
}

impl Evaluate for Case<'_> {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge> {
        let operand =
            self.operand.as_mut().map_or(Ok(sides.operand), |own| own.evaluate(sides, rows))?;
        let sides = Sides { operand, ..sides };
        let (mut output, mut rest, mut taken) =
            (self.output.write(), Selection::of(rows), Selection::EMPTY);
        for (condition, result) in &mut self.branches {
            let truths = condition.evaluate(sides, &rest)?;
            taken.clear();
            taken.extend_where(&rest, |row| truths.is_true(row));
            if taken.is_empty() {
                continue;
            }
            let null = Column::null(output.storage());
            output.copy(
                result.as_mut().map_or(Ok(null), |result| result.evaluate(sides, &taken))?,
                &taken,
            );
            rest.retain(|row| !truths.is_true(row));
            if rest.is_empty() {
                return Ok(output.finish());
            }
        }
        output.copy(self.otherwise.evaluate(sides, &rest)?, &rest);
        Ok(output.finish())
    }
}

pub struct Coalesce<'e> {
    values: Vec<Evaluator<'e>>,
    output: Buffer,
}

impl<'e> Coalesce<'e> {
    pub fn new(term: &Term, values: Vec<Evaluator<'e>>) -> Self {
        Self { values, output: Buffer::new(term.storage) }
    }
}

impl Evaluate for Coalesce<'_> {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge> {
        let (mut output, mut rest) = (self.output.write(), Selection::of(rows));
        for value in &mut self.values {
            let values = value.evaluate(sides, &rest)?;
            output.copy(values, &rest);
            rest.retain(|row| values.is_null(row));
            if rest.is_empty() {
                break;
            }
        }
        Ok(output.finish())
    }
}

//! CASE, NULLIF and COALESCE. A branch is evaluated only for the rows that take it.

use super::{Compiler, Evaluate, Evaluator, TooLarge};
use crate::scan::batch::{Buffer, Column, Row, Selection, Sides};
use crate::scan::plan::term::Term;

pub struct Case<'e> {
    /// Conditions with their results, of which `None` is NULL.
    branches: Vec<(Evaluator<'e>, Option<Evaluator<'e>>)>,
    otherwise: Evaluator<'e>,
    output: Buffer,
}

impl<'e> Case<'e> {
    pub fn new<'q>(
        term: &Term,
        branches: &'e [(Term<'q>, Option<Term<'q>>)],
        otherwise: &'e Term<'q>,
        compiler: Compiler<'e, 'q>,
    ) -> Self {
        let branches = branches.iter().map(|(condition, result)| {
            (compiler.compile(condition), result.as_ref().map(|result| compiler.compile(result)))
        });
        Self {
            branches: branches.collect(),
            otherwise: compiler.compile(otherwise),
            output: Buffer::new(term.storage),
        }
    }
}

impl Evaluate for Case<'_> {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge> {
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

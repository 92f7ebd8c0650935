//! Expressions that PostgreSQL's own code evaluates: once for a scan, or for each row.

use super::{Compiler, Evaluate, TooLarge};
use crate::pg::backend::Backend;
use crate::pg::executor::evaluate::Expression;
use crate::pg::nodes::Shape;
use crate::scan::batch::{Column, OwnedColumn, Row, Sides};
use crate::scan::budget::Share;
use crate::scan::plan::term::Term;

pub struct Fixed<'e, 'q> {
    /// The expression, until a row first needs its value. Evaluating it may raise an error, which
    /// must not happen if no row needs it.
    pending: Option<(&'e Term<'q>, Compiler<'e, 'q>)>,
    output: OwnedColumn,
}

impl<'e, 'q> Fixed<'e, 'q> {
    pub fn new(term: &'e Term<'q>, compiler: Compiler<'e, 'q>) -> Self {
        Self { pending: Some((term, compiler)), output: OwnedColumn::new(term.storage) }
    }
}

impl Evaluate for Fixed<'_, '_> {
    fn evaluate<'a>(&'a mut self, _: Sides<'a>, _: &[Row]) -> Result<Column<'a>, TooLarge> {
        if let Some((term, compiler)) = self.pending.take() {
            if let Shape::Constant(value) = term.expression.shape() {
                self.output.fill(value);
            } else {
                let mut expression =
                    compiler.shared.environment.prepare(term.expression, compiler.node);
                // SAFETY: it reads no column.
                unsafe { expression.evaluate(|_| None, |value| self.output.fill(value)) };
            }
        }
        Ok(self.output.read())
    }
}

pub struct General<'e> {
    expression: Expression<'e>,
    output: Results,
}

impl<'e> General<'e> {
    pub fn new<'q>(term: &'e Term<'q>, compiler: Compiler<'e, 'q>) -> Self {
        let expression = compiler.shared.environment.prepare(term.expression, compiler.node);
        Self { expression, output: Results::new(term, compiler) }
    }
}

impl Evaluate for General<'_> {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge> {
        self.output.column.clear();
        self.output.compute(rows, |row, output| {
            let read = |variable| sides.column(variable).get(row);
            // SAFETY: the sides are those of the node that the expression belongs to.
            unsafe { self.expression.evaluate(read, |value| output.set(row, value)) }
        })?;
        Ok(self.output.column.read())
    }
}

/// The results of an expression that is computed row by row.
pub struct Results {
    pub column: OwnedColumn,
    /// `None` if the results are passed by value.
    share: Option<Share>,
    backend: Backend,
}

impl Results {
    pub fn new(term: &Term, compiler: Compiler) -> Self {
        let share = (!term.storage.by_value).then(|| compiler.shared.budget.share());
        Self { column: OwnedColumn::new(term.storage), share, backend: term.expression.backend() }
    }

    /// Lets `set` set each row, as long as the results fit.
    #[inline(always)]
    pub fn compute(
        &mut self,
        rows: &[Row],
        mut set: impl FnMut(Row, &mut OwnedColumn),
    ) -> Result<(), TooLarge> {
        let limit = self.share.as_ref().map_or(usize::MAX, Share::bytes);
        for &row in rows {
            self.backend.check_interrupts();
            if self.column.size() > limit {
                return Err(TooLarge);
            }
            set(row, &mut self.column);
        }
        Ok(())
    }
}

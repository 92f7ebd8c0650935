//! AND, OR, NOT and the tests for NULL and for truth.

use super::{Evaluate, Evaluator, TooLarge};
use crate::pg::datum::Storage;
use crate::scan::batch::{Buffer, Column, PerRow, Row, Selection, Sides};

pub struct Is<'e> {
    value: Evaluator<'e>,
    what: Option<bool>,
    is_negated: bool,
    output: Buffer,
}

impl<'e> Is<'e> {
    pub fn new(value: Evaluator<'e>, what: Option<bool>, is_negated: bool) -> Self {
        Self { value, what, is_negated, output: Buffer::new(Storage::BOOLEAN) }
    }
}

impl Evaluate for Is<'_> {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge> {
        let (values, mut output) = (self.value.evaluate(sides, rows)?, self.output.write());
        let (what, is_negated) = (self.what, self.is_negated);
        output.set_numbers(rows, |row| {
            let is_it = match what {
                None => values.is_null(row),
                Some(truth) => !values.is_null(row) & ((values.word(row) != 0) == truth),
            };
            ((is_it != is_negated).into(), false)
        });
        Ok(output.finish())
    }
}

pub struct Not<'e> {
    value: Evaluator<'e>,
    output: Buffer,
}

impl<'e> Not<'e> {
    pub fn new(value: Evaluator<'e>) -> Self {
        Self { value, output: Buffer::new(Storage::BOOLEAN) }
    }
}

impl Evaluate for Not<'_> {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge> {
        let (values, mut output) = (self.value.evaluate(sides, rows)?, self.output.write());
        output.set_numbers(rows, |row| ((values.word(row) == 0).into(), values.is_null(row)));
        Ok(output.finish())
    }
}

/// AND or OR. Each part sees the rows that the parts before it have left unsettled.
pub struct Logic<'e> {
    settled_by: bool,
    parts: Vec<Evaluator<'e>>,
    output: Buffer,
}

impl<'e> Logic<'e> {
    pub fn new(settled_by: bool, parts: Vec<Evaluator<'e>>) -> Self {
        Self { settled_by, parts, output: Buffer::new(Storage::BOOLEAN) }
    }
}

impl Evaluate for Logic<'_> {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge> {
        let (settled_by, mut unsettled) = (self.settled_by, Selection::of(rows));
        let mut has_null = PerRow::of(false);
        for part in &mut self.parts {
            if unsettled.is_empty() {
                break;
            }
            let (truths, mut is_any_null) = (part.evaluate(sides, &unsettled)?, false);
            unsettled.retain(|row| {
                is_any_null |= truths.is_null(row);
                truths.is_null(row) | ((truths.word(row) != 0) != settled_by)
            });
            if is_any_null {
                unsettled.iter().for_each(|&row| has_null[row] |= truths.is_null(row));
            }
        }
        let mut output = self.output.write();
        output.set_numbers(rows, |_| (settled_by.into(), false));
        output.set_numbers(&unsettled, |row| ((!settled_by).into(), has_null[row]));
        Ok(output.finish())
    }
}

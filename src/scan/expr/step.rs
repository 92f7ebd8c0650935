//! A plan node's conditions and outputs, on whole batches.

use super::{Compiler, Evaluator, TooLarge};
use crate::pg::datum::Storage;
use crate::scan::batch::{Batch, CAPACITY, Column, Row, Selection, Sides, Sink};
use crate::scan::plan::term::{Method, Term};

/// How many rows are evaluated at a time: fewer while their results are huge.
struct Pace(usize);

impl Pace {
    /// Hands `work` all the rows, some at a time, until it returns false. Returns whether it never did.
    #[inline]
    fn run(
        &mut self,
        mut rows: &[Row],
        mut work: impl FnMut(&[Row]) -> Result<bool, TooLarge>,
    ) -> bool {
        while !rows.is_empty() {
            let (some, rest) = rows.split_at(self.0.min(rows.len()));
            match work(some) {
                Ok(false) => return false,
                // Work that proves too large is wasted, so the pace picks up slowly.
                Ok(true) => (rows, self.0) = (rest, (self.0 + self.0 / 8 + 1).min(CAPACITY)),
                Err(TooLarge) => self.0 = (some.len() / 4).max(1),
            }
        }
        true
    }
}

/// One condition.
pub struct Filter<'e> {
    condition: Evaluator<'e>,
    pace: Pace,
}

impl<'e> Filter<'e> {
    pub fn all<'q>(conditions: &'e [Term<'q>], compiler: Compiler<'e, 'q>) -> Vec<Self> {
        conditions
            .iter()
            .map(|term| Self { condition: compiler.compile(term), pace: Pace(CAPACITY) })
            .collect()
    }

    /// Keeps the rows for which it is true, and returns how many it has removed.
    pub fn apply(&mut self, sides: Sides, rows: &mut Selection) -> usize {
        let before = rows.len();
        if before == 0 {
            return 0;
        }
        if before <= self.pace.0
            && let Ok(truths) = self.condition.evaluate(sides, rows)
        {
            rows.retain(|row| truths.is_true(row));
            return before - rows.len();
        }
        let all = Selection::of(rows);
        rows.clear();
        self.pace.0 = self.pace.0.min(before - 1).max(1);
        self.pace.run(&all, |some| {
            let truths = self.condition.evaluate(sides, some)?;
            rows.extend_where(some, |row| truths.is_true(row));
            Ok(true)
        });
        before - rows.len()
    }

    /// [`apply`](Self::apply) for each in turn.
    pub fn apply_all(filters: &mut [Self], sides: Sides, rows: &mut Selection) -> usize {
        filters.iter_mut().map(|filter| filter.apply(sides, rows)).sum()
    }
}

/// A list of expressions, with gaps for those that nothing reads.
pub struct Projection<'e> {
    outputs: Vec<Option<Output<'e>>>,
    pace: Pace,
}

struct Output<'e> {
    evaluator: Evaluator<'e>,
    storage: Storage,
    /// The earlier output that it reads.
    operand: Option<usize>,
    /// Whether it skips the rows in which an earlier output is NULL.
    skips_nulls: bool,
}

impl<'e> Projection<'e> {
    pub fn new<'q: 'e>(
        outputs: impl Iterator<Item = Option<&'e Term<'q>>>,
        compiler: Compiler<'e, 'q>,
    ) -> Self {
        let output = |term: &'e Term<'q>| Output {
            evaluator: compiler.compile(term),
            storage: term.storage,
            operand: term.output_read(),
            skips_nulls: false,
        };
        Self { outputs: outputs.map(|term| term.map(output)).collect(), pace: Pace(CAPACITY) }
    }

    /// A join's keys. If `stops_at_null`, a row's keys after a NULL one mean nothing, and aren't computed.
    pub fn of_keys<'q>(
        keys: &'e [Term<'q>],
        stops_at_null: bool,
        compiler: Compiler<'e, 'q>,
    ) -> Self {
        let mut projection = Self::new(keys.iter().map(Some), compiler);
        for (output, key) in projection.outputs.iter_mut().flatten().zip(keys).skip(1) {
            output.skips_nulls = stops_at_null && !matches!(key.method, Method::Column(_));
        }
        projection
    }

    /// Hands on the results for these rows, in one batch or several. False if the sink wants no more.
    pub fn push(&mut self, sides: Sides, rows: &[Row], sink: &mut Sink) -> bool {
        self.pace.run(rows, |rows| {
            let mut columns = Vec::with_capacity(self.outputs.len());
            for output in &mut self.outputs {
                columns.push(
                    output.as_mut().map_or(Ok(Column::UNUSED), |output| {
                        output.evaluate(sides, rows, &columns)
                    })?,
                );
            }
            Ok(sink(Batch { rows, columns: &columns }))
        })
    }
}

impl Output<'_> {
    #[inline]
    fn evaluate<'a>(
        &'a mut self,
        sides: Sides<'a>,
        rows: &[Row],
        earlier: &[Column<'a>],
    ) -> Result<Column<'a>, TooLarge> {
        let sides = Sides {
            operand: self.operand.map_or(sides.operand, |number| earlier[number]),
            ..sides
        };
        if !self.skips_nulls {
            return self.evaluator.evaluate(sides, rows);
        }
        let mut rows = Selection::of(rows);
        rows.retain(|row| earlier.iter().all(|column| !column.is_null(row)));
        if rows.is_empty() {
            Ok(Column::null(self.storage))
        } else {
            self.evaluator.evaluate(sides, &rows)
        }
    }
}

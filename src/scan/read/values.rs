//! Computing an operand for some of a page's rows.

use pgrx::pg_sys::Datum;

use super::calendar::Calendar;
use super::cursor::{Cursor, Workspace};
use crate::pg::datum::Storage;
use crate::pg::executor::evaluate::{Callable, Compiled};
use crate::pg::memory::{Palloc, PgVec, collect};
use crate::pg::nodes::Expr;
use crate::scan::batch::{Column, Row};
use crate::scan::recognize::Operand;

/// An operand that is ready to run on one table. It lives in that table's memory.
pub struct Values {
    pub column: &'static Column,
    method: Method,
}

enum Method {
    Column(usize),
    /// The expression, until a row first needs its value. Evaluating it may raise an error, which
    /// must not happen if no row needs it.
    Fixed(Option<Expr>),
    Periodic(Periodic),
    Call {
        function: Callable,
        arguments: PgVec<Values>,
        storage: Storage,
    },
    General(Compiled, Storage),
}

struct Periodic {
    number: usize,
    times: &'static Column,
    calendar: Calendar,
    /// The result for NULL, once it is known.
    of_null: Option<Option<Datum>>,
    whole: Compiled,
    storage: Storage,
}

impl Values {
    /// The current memory context has to be the table's.
    pub fn new(operand: Operand, cursor: &mut Cursor) -> Self {
        let Workspace { backend, environment, table_memory: memory, .. } = cursor.workspace;
        let storage = |expression: Expr| Storage::of(backend, expression.type_oid());
        let method = match operand {
            Operand::Column(number) => {
                let column = cursor.deformer.column(cursor.scan, number, memory);
                return Self { column, method: Method::Column(number) };
            }
            Operand::Fixed(expression) => Method::Fixed(Some(expression)),
            Operand::Periodic { column, period, whole } => match cursor.calendar(whole, period) {
                Some(calendar) => Method::Periodic(Periodic {
                    number: column,
                    times: cursor.deformer.column(cursor.scan, column, memory),
                    calendar,
                    of_null: None,
                    whole: environment.compile(whole),
                    storage: storage(whole),
                }),
                None => return Self::new(Operand::General(whole), cursor),
            },
            Operand::Call(call) => match Callable::of(call) {
                Some(function) => {
                    let arguments = call
                        .arguments
                        .iter()
                        .map(|argument| Self::new(Operand::of(argument), cursor));
                    Method::Call {
                        function,
                        arguments: collect(arguments, Palloc::new(backend)),
                        storage: storage(call.whole),
                    }
                }
                None => return Self::new(Operand::General(call.whole), cursor),
            },
            Operand::General(expression) => {
                Method::General(environment.compile(expression), storage(expression))
            }
        };
        Self { column: Column::new(memory), method }
    }

    /// Fills the column for these rows, and returns the number of rows done. It stops early, though
    /// never before the first row, if the values fill the batch's memory.
    ///
    /// # Safety
    /// The cursor is the one that this was made with, and has a pinned page with these rows. They are
    /// among those of each earlier call for the page, or the deformer has finished the page.
    pub unsafe fn compute(&mut self, cursor: &mut Cursor, rows: &[Row]) -> usize {
        if rows.is_empty() {
            return 0;
        }
        // SAFETY: the rows are on the cursor's pinned page, and each storage is that of its
        // expression.
        unsafe {
            match &mut self.method {
                Method::Column(number) => {
                    cursor.deformer.advance_through(*number, &cursor.page, rows)
                }
                Method::Fixed(pending) => {
                    if let Some(expression) = pending.take() {
                        self.column.fill(cursor.evaluate_fixed(expression));
                    }
                }
                Method::Periodic(periodic) => periodic.compute(cursor, rows, self.column),
                Method::Call { function, arguments, storage } => {
                    for argument in arguments.iter_mut() {
                        assert!(
                            argument.compute(cursor, rows) == rows.len(),
                            "an argument takes no memory"
                        );
                    }
                    let (function, is_strict) = (*function, function.is_strict());
                    return cursor.compute_each(*storage, rows, self.column, |row| {
                        let mut has_null = false;
                        for (index, argument) in arguments.iter().enumerate() {
                            function.set(index, argument.column.get(row));
                            has_null |= argument.column.is_null(row);
                        }
                        if is_strict && has_null { None } else { function.invoke() }
                    });
                }
                Method::General(expression, storage) => {
                    return cursor.evaluate_each(*expression, *storage, rows, self.column);
                }
            }
        }
        rows.len()
    }
}

impl Periodic {
    /// # Safety
    /// As for [`Values::compute`].
    unsafe fn compute(&mut self, cursor: &mut Cursor, rows: &[Row], output: &Column) {
        // SAFETY: the rows are on the cursor's pinned page, as the caller promises.
        unsafe { cursor.deformer.advance_through(self.number, &cursor.page, rows) };
        for &row in rows {
            let known = match self.times.is_null(row) {
                true => self.of_null,
                false => self.calendar.get(self.times.word(row)).map(Some),
            };
            match known {
                Some(result) => output.set(row, result),
                // SAFETY: the row is one of `rows`, and so is on the page.
                None => unsafe { self.learn(cursor, row, output) },
            }
        }
    }

    /// # Safety
    /// The cursor's page has this row.
    #[cold]
    unsafe fn learn(&mut self, cursor: &Cursor, row: Row, output: &Column) {
        // SAFETY: the row is on the page, and the storage is the expression's.
        unsafe { cursor.evaluate_each(self.whole, self.storage, &[row], output) };
        if self.times.is_null(row) {
            self.of_null = Some(output.get(row));
        } else if let Some(result) = output.get(row) {
            self.calendar.remember(self.times.word(row), result);
        }
    }
}

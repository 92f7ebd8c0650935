//! The page that is being read, and all that expressions need to be evaluated on it.

use pgrx::pg_sys::Datum;

use super::calendar::Calendar;
use super::deform::Deformer;
use crate::pg::backend::Backend;
use crate::pg::datum::Storage;
use crate::pg::error::guard::guarded;
use crate::pg::executor::evaluate::{Compiled, Environment, check_interrupts_unguarded};
use crate::pg::heap::{Page, PageScan};
use crate::pg::memory::PgVec;
use crate::pg::memory::context::Context;
use crate::pg::nodes::{Expr, Shape};
use crate::pg::process::time_zone::TimeZone;
use crate::scan::batch::{Column, Row};
use crate::scan::recognize::Period;

/// What the readers of all of a node's tables share.
#[derive(Clone, Copy)]
pub struct Workspace {
    pub backend: Backend,
    pub environment: Environment,
    /// Holds the reader of one table, and is reset for the next.
    pub table_memory: Context,
    /// Holds a batch's computed values that are passed by reference.
    pub batch_memory: Context,
    /// A batch ends early once that memory has grown to this size.
    pub batch_limit: usize,
}

/// The position of one table's reader: its scan, its current page, and its caches.
pub struct Cursor {
    pub workspace: Workspace,
    pub scan: PageScan,
    pub page: Page,
    pub deformer: Deformer,
    /// The caches of periodic expressions, each with its expression.
    pub calendars: PgVec<(Expr, Calendar)>,
}

impl Cursor {
    /// The calendar of an expression, which equal ones share. `None` once there are so many that their
    /// memory would matter.
    pub fn calendar(&mut self, expression: Expr, period: Period) -> Option<Calendar> {
        const MAX_CALENDARS: usize = 8;
        let Workspace { backend, table_memory, .. } = self.workspace;
        let known = self.calendars.iter().position(|&(other, _)| other == expression);
        if known.is_none() && self.calendars.len() < MAX_CALENDARS {
            self.calendars.push((
                expression,
                Calendar::new(period, TimeZone::of_session(backend), table_memory),
            ));
            return self.calendars.last().map(|&(_, calendar)| calendar);
        }
        known.map(|index| self.calendars[index].1)
    }

    /// Evaluates an expression that reads no column. The result lasts as long as the table's reader.
    pub fn evaluate_fixed(&self, expression: Expr) -> Option<Datum> {
        let Workspace { backend, environment, table_memory, .. } = self.workspace;
        let storage = Storage::of(backend, expression.type_oid());
        if let Shape::Constant(value) = expression.shape() {
            return value.map(|value| storage.widened(value));
        }
        let compiled = environment.compile(expression);
        // SAFETY: the expression reads no row, and gives a value of its type.
        unsafe {
            let value =
                environment.row_memory().enter(|| guarded(|| compiled.evaluate(environment)));
            let kept = table_memory.enter(|| value.map(|value| storage.copy(value)));
            environment.row_memory().reset();
            kept
        }
    }

    /// [`compute_each`](Self::compute_each) with an expression of this table.
    ///
    /// # Safety
    /// The rows are on the page, and `storage` describes the expression's type.
    pub unsafe fn evaluate_each(
        &self,
        expression: Compiled,
        storage: Storage,
        rows: &[Row],
        output: &Column,
    ) -> usize {
        // SAFETY: the row is in the slot when the expression runs, and neither call panics.
        unsafe {
            self.compute_each(storage, rows, output, |row| {
                self.scan.select(&self.page, row.index());
                expression.evaluate(self.workspace.environment)
            })
        }
    }

    /// Computes and stores each row's value, and returns the number of rows done. It stops early,
    /// though never before the first row, if the values fill the batch's memory.
    ///
    /// # Safety
    /// `compute` neither panics nor holds anything to drop, and gives values of the type that
    /// `storage` describes.
    #[inline(always)]
    pub unsafe fn compute_each(
        &self,
        storage: Storage,
        rows: &[Row],
        output: &Column,
        compute: impl Fn(Row) -> Option<Datum>,
    ) -> usize {
        let Workspace { environment, batch_memory, batch_limit, .. } = self.workspace;
        let row_memory = environment.row_memory();
        // SAFETY: a value is copied before its row's memory is reset. Nothing here panics or needs dropping.
        row_memory.enter(|| unsafe {
            guarded(|| {
                for (index, &row) in rows.iter().enumerate() {
                    check_interrupts_unguarded();
                    let keep = |value| match storage.by_value {
                        true => storage.widened(value),
                        false => batch_memory.enter(|| storage.copy_unguarded(value)),
                    };
                    output.set(row, compute(row).map(keep));
                    row_memory.reset();
                    if !storage.by_value && batch_memory.size() > batch_limit {
                        return index + 1;
                    }
                }
                rows.len()
            })
        })
    }
}

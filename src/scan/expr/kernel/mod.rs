//! The loops that stand in for PostgreSQL's commonest functions.

mod arithmetic;
mod calendar;
mod compare;
pub mod zone;

use std::rc::Rc;

pub use self::calendar::stride_of;
use self::zone::Offsets;
use super::Shared;
use crate::pg::process::time_zone::TimeZone;
use crate::scan::batch::{Column, Row, Selection, Writer};
use crate::scan::plan::kernel::{Comparand, Kernel, Zone};

/// A kernel that is ready for one scan.
pub struct Running<'e, 'q> {
    kernel: Kernel,
    shared: &'e Shared<'q>,
    /// Its zone, once a row has needed that. The inner `None` is a zone that only PostgreSQL can read.
    offsets: Option<Option<Rc<Offsets>>>,
}

/// One batch's work.
struct Job<'a, 'w> {
    arguments: &'a [Column<'a>],
    rows: &'a [Row],
    output: &'a mut Writer<'w>,
    /// The rows that are left to the function itself.
    left: &'a mut Selection,
}

impl<'e, 'q> Running<'e, 'q> {
    pub fn new(kernel: Kernel, shared: &'e Shared<'q>) -> Self {
        Self { kernel, shared, offsets: None }
    }

    /// Sets the rows that it can, and selects the others in `left`.
    pub fn apply(
        &mut self,
        arguments: &[Column],
        rows: &[Row],
        output: &mut Writer,
        left: &mut Selection,
    ) {
        left.clear();
        let job = Job { arguments, rows, output, left };
        match self.kernel {
            Kernel::Compare(comparison, Comparand::Times(types)) => {
                let offsets =
                    self.offsets(Zone::Session, arguments, rows[0]).expect("a session has a zone");
                compare::times(job, comparison, types, offsets);
            }
            Kernel::Compare(comparison, comparand) => compare::alike(job, comparison, comparand),
            Kernel::Integers(operation, len) => arithmetic::integers(job, operation, len),
            Kernel::Floats { operation, operands, result } => {
                arithmetic::floats(job, operation, operands, result)
            }
            Kernel::Cast { from, to } => arithmetic::cast(job, from, to),
            Kernel::Calendar { time, zone, reading } => {
                match self.offsets(zone, arguments, rows[0]) {
                    Some(offsets) => calendar::read(job, time, offsets, reading),
                    None => job.leave_all(),
                }
            }
            Kernel::Bin => calendar::bin(job),
        }
    }

    fn offsets(&mut self, zone: Zone, arguments: &[Column], row: Row) -> Option<&Offsets> {
        let (backend, zones) = (self.shared.environment.memory.backend(), &self.shared.zones);
        let find = || {
            let zone = match zone {
                Zone::None => TimeZone::UTC,
                Zone::Session => TimeZone::of_session(backend),
                Zone::Named(index) => arguments[index]
                    .get(row)?
                    .with_contents(|name| TimeZone::named(backend, name))?,
            };
            Some(Offsets::shared(zone, &mut zones.borrow_mut()))
        };
        self.offsets.get_or_insert_with(find).as_deref()
    }
}

impl Job<'_, '_> {
    fn leave_all(self) {
        self.left.select(self.rows);
    }

    /// Computes a strict function of the argument with this number. `None` leaves the row.
    #[inline(always)]
    fn map(self, argument: usize, compute: impl Fn(i64) -> Option<i64>) {
        let values = self.arguments[argument];
        self.run(|row| (compute(values.word(row)), values.is_null(row)));
    }

    /// The same for the first and the last argument.
    #[inline(always)]
    fn map_pairs(self, compute: impl Fn(i64, i64) -> Option<i64>) {
        let (first, last) = (self.arguments[0], self.arguments[self.arguments.len() - 1]);
        self.run(|row| {
            (compute(first.word(row), last.word(row)), first.is_null(row) | last.is_null(row))
        });
    }

    /// `compute` gives a row's result, and whether an argument is NULL.
    #[inline(always)]
    fn run(self, compute: impl Fn(Row) -> (Option<i64>, bool)) {
        let left = self.left;
        self.output.set_numbers(self.rows, |row| {
            let (result, is_null) = compute(row);
            if result.is_none() && !is_null {
                std::hint::cold_path();
                left.push(row);
            }
            (result.unwrap_or(0), is_null)
        });
    }
}

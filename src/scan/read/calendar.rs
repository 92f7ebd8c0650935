//! Remembering a function's results for the hours or days that have been seen.
//!
//! PostgreSQL computes every result. This cache only works out which other timestamps give the same
//! one.

use std::cell::Cell;

use pgrx::pg_sys::Datum;

use crate::pg::memory::context::Context;
use crate::pg::process::time_zone::{DAY, HOUR, TimeZone, is_ordinary_time};
use crate::scan::recognize::Period;

/// Four years of days, or seven weeks of hours, fit without pushing each other out.
const CELLS: usize = 2048;

/// A result, and the run of dates or timestamps that give it. All zeros is an empty run.
#[derive(Clone, Copy)]
struct Run {
    first: i64,
    len: u64,
    result: Datum,
}

impl Run {
    #[inline(always)]
    fn contains(&self, value: i64) -> bool {
        (value.wrapping_sub(self.first) as u64) < self.len
    }
}

/// A cache of one function's results, by hour or by day. Copies share their contents.
#[derive(Clone, Copy)]
pub struct Calendar {
    /// Each cell covers a span of time no longer than a period, so it overlaps at most two periods:
    /// one with an even number and one with an odd number.
    cells: &'static [[Cell<Run>; 2]; CELLS],
    /// The length of a period, in the column's units.
    period: i64,
    cell_bits: u32,
    zone: Option<TimeZone>,
}

impl Calendar {
    pub fn new(period: Period, zone: TimeZone, memory: Context) -> Self {
        let (period, has_zone) = match period {
            Period::Date => (1, false),
            Period::Hour { has_zone } => (HOUR, has_zone),
            Period::Day { has_zone } => (DAY, has_zone),
        };
        // SAFETY: the block is large enough and aligned, and zeros are valid runs.
        let cells = unsafe { &*memory.zeroed(size_of::<[[Run; 2]; CELLS]>()).cast() };
        Self { cells, period, cell_bits: period.ilog2(), zone: has_zone.then_some(zone) }
    }

    #[inline(always)]
    pub fn get(&self, value: i64) -> Option<Datum> {
        let runs = &self.cells[self.cell(value)];
        let run = runs[usize::from(runs[1].get().contains(value))].get();
        run.contains(value).then_some(run.result)
    }

    /// Caches the result for the whole period around `value`. It gives `None` and caches nothing if
    /// the zone's offset changes in that period, or the time is near infinity.
    pub fn remember(&self, value: i64, result: Datum) -> Option<()> {
        let offset =
            |first, last| self.zone.map_or(Some(0), |zone| zone.steady_offset(first, last));
        let local = is_ordinary_time(value).then(|| offset(value, value))?? + value;
        let first = value - local.rem_euclid(self.period);
        offset(first, first + self.period - 1)?;
        let parity = local.div_euclid(self.period) as usize % 2;
        self.cells[self.cell(value)][parity].set(Run { first, len: self.period as u64, result });
        Some(())
    }

    #[inline(always)]
    fn cell(&self, value: i64) -> usize {
        (value >> self.cell_bits) as usize % CELLS
    }
}

//! The rows that are worked on together, held column by column.

use std::cell::Cell;
use std::ops::Deref;

use pgrx::pg_sys::Datum;

pub use crate::pg::heap::MAX_ROWS;
use crate::pg::memory::context::Context;

/// A row's place among the visible rows of its page.
#[derive(Clone, Copy, Default)]
pub struct Row(u16);

impl Row {
    pub const FIRST: Self = Self(0);

    /// A row is always below `MAX_ROWS`. The `%` only lets the compiler drop its bounds checks.
    #[inline(always)]
    pub fn index(self) -> usize {
        usize::from(self.0) % MAX_ROWS
    }
}

/// Some of a page's rows, in order.
pub struct Selection {
    rows: [Row; MAX_ROWS],
    len: usize,
}

impl Selection {
    pub const EMPTY: Self = Self { rows: [Row::FIRST; MAX_ROWS], len: 0 };

    pub fn select_first(&mut self, len: usize) {
        self.rows[..len].iter_mut().zip(0..).for_each(|(row, index)| *row = Row(index));
        self.len = len;
    }

    pub fn select(&mut self, rows: &[Row]) {
        self.rows[..rows.len()].copy_from_slice(rows);
        self.len = rows.len();
    }

    /// Keeps the rows for which `keep` is true. It doesn't branch on that, since the processor
    /// could seldom predict it.
    #[inline(always)]
    pub fn retain(&mut self, mut keep: impl FnMut(Row) -> bool) {
        let mut kept = 0;
        for index in 0..self.len.min(MAX_ROWS) {
            let row = self.rows[index];
            self.rows[kept % MAX_ROWS] = row;
            kept += usize::from(keep(row));
        }
        self.len = kept;
    }
}

impl Deref for Selection {
    type Target = [Row];

    #[inline(always)]
    fn deref(&self) -> &[Row] {
        &self.rows[..self.len]
    }
}

/// A value or NULL for each row. Only the rows that were last computed hold anything meaningful.
pub struct Column {
    values: [Cell<Datum>; MAX_ROWS],
    nulls: [Cell<bool>; MAX_ROWS],
}

impl Column {
    /// Despite its lifetime, the result must not be used once `memory` has been reset.
    pub fn new(memory: Context) -> &'static Self {
        // SAFETY: the block is large enough and aligned, and zeros are valid datums and flags.
        unsafe { &*memory.zeroed(size_of::<Self>()).cast() }
    }

    #[inline(always)]
    pub fn get(&self, row: Row) -> Option<Datum> {
        (!self.is_null(row)).then(|| self.values[row.index()].get())
    }

    #[inline(always)]
    pub fn set(&self, row: Row, value: Option<Datum>) {
        self.values[row.index()].set(value.unwrap_or(Datum::null()));
        self.nulls[row.index()].set(value.is_none());
    }

    /// Sets the value or NULL, without a branch.
    #[inline(always)]
    pub fn set_if(&self, row: Row, is_present: bool, value: Datum) {
        let value = std::hint::select_unpredictable(is_present, value, Datum::null());
        self.values[row.index()].set(value);
        self.nulls[row.index()].set(!is_present);
    }

    pub fn fill(&self, value: Option<Datum>) {
        (0..MAX_ROWS as u16).for_each(|index| self.set(Row(index), value));
    }

    #[inline(always)]
    pub fn is_null(&self, row: Row) -> bool {
        self.nulls[row.index()].get()
    }

    /// The datum as a number, which is 0 for NULL. Narrow integers come with their sign extended.
    #[inline(always)]
    pub fn word(&self, row: Row) -> i64 {
        self.values[row.index()].get().value() as i64
    }

    #[inline(always)]
    pub fn is_true(&self, row: Row) -> bool {
        self.word(row) != 0
    }
}

/// Rows that have passed the scan's conditions, with a column for each of the node's inputs.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub rows: &'a [Row],
    pub inputs: &'a [&'static Column],
}

/// Whether two strings are equal. Keys and conditions mostly have short ones, for which it avoids
/// calling `memcmp`.
#[inline(always)]
pub fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    fn ends<const N: usize>(bytes: &[u8]) -> Option<(&[u8; N], &[u8; N])> {
        bytes.first_chunk().zip(bytes.last_chunk())
    }
    a.len() == b.len()
        && match a.len() {
            0..2 => a.first() == b.first(),
            2..4 => ends::<2>(a) == ends(b),
            4..8 => ends::<4>(a) == ends(b),
            8..=16 => ends::<8>(a) == ends(b),
            _ => a == b,
        }
}

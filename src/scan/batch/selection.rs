//! Choosing among a batch's rows.

use std::ops::{Deref, Index, IndexMut};

use super::CAPACITY;

/// A row's place in its batch.
#[derive(Clone, Copy)]
pub struct Row(u16);

impl Row {
    /// The first `len` rows of a batch. Panics if that is more than it can hold.
    #[inline]
    pub fn first(len: usize) -> &'static [Self] {
        static ALL: [Row; CAPACITY] = {
            let (mut rows, mut index) = ([Row(0); CAPACITY], 0);
            while index < CAPACITY {
                rows[index] = Row(index as u16);
                index += 1;
            }
            rows
        };
        &ALL[..len]
    }

    /// Whether these rows, which ascend as a batch's do, are its first with none left out.
    #[inline(always)]
    pub fn are_first(rows: &[Self]) -> bool {
        rows.last().is_some_and(|last| last.index() + 1 == rows.len())
    }

    /// Visits each row. Where none is left out it only counts, which makes a tighter loop.
    #[inline(always)]
    pub fn each(rows: &[Self], mut visit: impl FnMut(Self)) {
        if Self::are_first(rows) {
            (0..rows.len().min(CAPACITY)).for_each(|index| visit(Self(index as u16)));
        } else {
            rows.iter().for_each(|&row| visit(row));
        }
    }

    /// A row is always below `CAPACITY`. The `%` only lets the compiler drop its bounds checks.
    #[inline(always)]
    pub fn index(self) -> usize {
        usize::from(self.0) % CAPACITY
    }
}

/// A `T` for each row that a batch can have.
#[derive(Clone)]
pub struct PerRow<T>(pub [T; CAPACITY]);

impl<T: Copy> PerRow<T> {
    pub const fn of(value: T) -> Self {
        Self([value; CAPACITY])
    }
}

impl<T> Index<Row> for PerRow<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, row: Row) -> &T {
        &self.0[row.index()]
    }
}

impl<T> IndexMut<Row> for PerRow<T> {
    #[inline(always)]
    fn index_mut(&mut self, row: Row) -> &mut T {
        &mut self.0[row.index()]
    }
}

/// Some of a batch's rows, ascending.
pub struct Selection {
    rows: [Row; CAPACITY],
    len: usize,
}

impl Selection {
    pub const EMPTY: Self = Self { rows: [Row(0); CAPACITY], len: 0 };

    #[inline]
    pub fn of(rows: &[Row]) -> Self {
        let mut selection = Self::EMPTY;
        selection.select(rows);
        selection
    }

    #[inline]
    pub fn select(&mut self, rows: &[Row]) {
        self.rows[..rows.len()].copy_from_slice(rows);
        self.len = rows.len();
    }

    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    #[inline]
    pub fn push(&mut self, row: Row) {
        self.rows[self.len] = row;
        self.len += 1;
    }

    /// Appends the rows for which `keep` is true. It doesn't branch on that, since the processor
    /// could seldom predict it.
    #[inline(always)]
    pub fn extend_where(&mut self, rows: &[Row], mut keep: impl FnMut(Row) -> bool) {
        assert!(self.len + rows.len() <= CAPACITY);
        let mut len = self.len;
        for &row in rows {
            self.rows[len % CAPACITY] = row;
            len += usize::from(keep(row));
        }
        self.len = len;
    }

    /// Keeps the rows for which `keep` is true, likewise without a branch.
    #[inline(always)]
    pub fn retain(&mut self, mut keep: impl FnMut(Row) -> bool) {
        let mut kept = 0;
        for index in 0..self.len.min(CAPACITY) {
            let row = self.rows[index];
            self.rows[kept % CAPACITY] = row;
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

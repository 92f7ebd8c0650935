//! Making batches of rows that come one at a time.

use super::{Batch, CAPACITY, Column, OwnedColumn, Row, Sink};
use crate::pg::datum::Storage;

/// Copies of some rows.
pub struct Gathered {
    /// Each with its place among the batch's columns.
    columns: Vec<(usize, OwnedColumn)>,
    len: usize,
    has_references: bool,
    /// The bytes of copies at which the batch is full.
    limit: usize,
}

impl Gathered {
    /// `columns` has the places, ascending, of the columns that will be set.
    pub fn new(columns: impl Iterator<Item = (usize, Storage)>, limit: usize) -> Self {
        let columns: Vec<_> =
            columns.map(|(place, storage)| (place, OwnedColumn::new(storage))).collect();
        let has_references = columns.iter().any(|(_, column)| !column.read().storage().by_value);
        Self { columns, len: 0, has_references, limit }
    }

    /// The row that is being gathered, and the `index`th of the columns that are set.
    #[inline(always)]
    pub fn cell(&mut self, index: usize) -> (Row, &mut OwnedColumn) {
        (Row::first(CAPACITY)[self.len], &mut self.columns[index].1)
    }

    /// Ends a row, and hands the batch on if that fills it. False if the sink wants no more.
    #[inline(always)]
    pub fn end_row(&mut self, sink: &mut Sink) -> bool {
        self.len += 1;
        let size = || self.columns.iter().map(|(_, column)| column.size()).sum::<usize>();
        let is_full = self.len == CAPACITY || self.has_references && size() > self.limit;
        !is_full || self.flush(sink)
    }

    /// Hands on the rows that it has. False if the sink wants no more.
    pub fn flush(&mut self, sink: &mut Sink) -> bool {
        let mut columns =
            vec![Column::UNUSED; self.columns.last().map_or(0, |&(place, _)| place + 1)];
        self.columns.iter().for_each(|(place, column)| columns[*place] = column.read());
        let goes_on =
            self.len == 0 || sink(Batch { rows: Row::first(self.len), columns: &columns });
        self.columns.iter_mut().for_each(|(_, column)| column.clear());
        self.len = 0;
        goes_on
    }
}

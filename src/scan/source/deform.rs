//! Finding the values in a table's rows, a column at a time.
//!
//! A value's offset depends on the values before it, so the columns are stepped over in order, and
//! only as far as the next condition needs. Rows that it drops need no more work. An expression never
//! asks for a column itself, since a branch of it would leave the other rows behind.

use std::hint::select_unpredictable as select;
use std::slice;

use pgrx::pg_sys;

use crate::pg::datum::{Storage, align_up};
use crate::pg::heap::{Attribute, HeapScan, Tuples};
use crate::scan::batch::{Buffer, Column, Row, Selection, Sides, Writer};
use crate::scan::expr::Filter;
use crate::scan::plan::pipeline::Wanted;

/// A table's columns up to the last that is wanted. Each wanted one has room for its values.
pub struct Deformer<'q>(Vec<(Attribute<'q>, Option<Buffer>)>);

impl<'q> Deformer<'q> {
    pub fn new(scan: HeapScan<'q>, wanted: &Wanted) -> Self {
        let columns = scan.attributes(wanted.end()).into_iter().enumerate();
        let with_room = |(number, attribute): (usize, Attribute<'q>)| {
            (attribute, wanted.contains(number).then(|| Buffer::new(attribute.storage)))
        };
        Self(columns.map(with_room).collect())
    }

    /// # Safety
    /// The rows are of its own scan, and nothing has read or changed them yet.
    #[inline]
    pub unsafe fn start<'a>(&'a mut self, tuples: &'a mut Tuples) -> Rows<'a, 'q> {
        Rows {
            selection: Selection::of(Row::first(tuples.len())),
            tuples,
            columns: Vec::with_capacity(self.0.len()),
            unread: self.0.iter_mut(),
            alignment: pg_sys::MAXIMUM_ALIGNOF as usize,
            offset: 0,
        }
    }
}

/// Rows that are being read. The selection only ever shrinks, so every row in it has been stepped
/// over the same columns.
pub struct Rows<'a, 'q> {
    tuples: &'a mut Tuples,
    selection: Selection,
    /// Those that have been stepped over.
    columns: Vec<Column<'a>>,
    unread: slice::IterMut<'a, (Attribute<'q>, Option<Buffer>)>,
    /// Every row's place is a multiple of this.
    alignment: usize,
    /// How far beyond its place those columns end, in every row. Columns of fixed width and without
    /// NULLs only add to this.
    offset: usize,
}

impl<'a, 'q: 'a> Rows<'a, 'q> {
    /// Applies a condition that needs the first `reach` columns. Returns how many rows it has removed.
    #[inline]
    pub fn filter(&mut self, filter: &mut Filter, reach: usize) -> usize {
        self.advance_to(reach);
        filter.apply(Sides::of(&self.columns), &mut self.selection)
    }

    /// All the wanted columns, and the rows that are left.
    #[inline]
    pub fn finish(&mut self) -> (Sides<'_>, &[Row]) {
        self.advance_to(usize::MAX);
        (Sides::of(&self.columns), &self.selection)
    }

    fn advance_to(&mut self, reach: usize) {
        while self.columns.len() < reach
            && !self.selection.is_empty()
            && let Some((attribute, buffer)) = self.unread.next()
        {
            let number = self.columns.len();
            if number > 0 && number.is_multiple_of(64) {
                self.tuples.describe_columns_from(number);
            }
            let mut output = buffer.as_mut().map(Buffer::write);
            // SAFETY: the rows are of this table and pinned for `'a`, and this column is their next.
            unsafe {
                match self.tuples.always_present >> (number % 64) & 1 != 0 {
                    true => self.step_over::<true>(*attribute, number % 64, output.as_mut()),
                    false => self.step_over::<false>(*attribute, number % 64, output.as_mut()),
                }
            }
            if let (Some(output), Some(default)) = (&mut output, attribute.missing) {
                let older =
                    self.selection.iter().filter(|row| self.tuples.width(row.index()) <= number);
                older.for_each(|&row| output.set(row, Some(default)));
            }
            self.columns.push(output.map_or(Column::UNUSED, Writer::finish));
        }
    }

    /// # Safety
    /// The attribute describes the rows' next column, which has this bit in their masks. If
    /// `ALWAYS_PRESENT`, every row has a value for it.
    #[inline(always)]
    unsafe fn step_over<const ALWAYS_PRESENT: bool>(
        &mut self,
        attribute: Attribute,
        bit: usize,
        output: Option<&mut Writer<'a>>,
    ) {
        let (rows, Attribute { storage, alignment, .. }) = (&*self.selection, attribute);

        let Tuples { places, present, .. } = &mut *self.tuples;
        // SAFETY: each row's place and the offset give the end of the column before, so this one's
        // value comes next, after any padding. Each arm reads it as it is stored.
        unsafe {
            let Ok(len) = usize::try_from(storage.len) else {
                let offset = std::mem::take(&mut self.offset);
                self.alignment = 1;
                let mut step = |row: Row| {
                    let is_present = ALWAYS_PRESENT || present[row.index()] >> bit & 1 != 0;
                    let place = &mut places[row.index()];
                    let end = place.wrapping_add(offset);
                    let (start, len) = find_varlena(select(is_present, end, STAND_IN), alignment);
                    *place = select(is_present, start.wrapping_add(len), end);
                    (start as i64, !is_present)
                };
                return match output {
                    Some(output) => output.set_words(rows, step),
                    None => Row::each(rows, |row| _ = step(row)),
                };
            };
            if ALWAYS_PRESENT && alignment <= self.alignment {
                let start = align_up(self.offset, alignment);
                self.offset = start + len;
                if let Some(output) = output {
                    read_fixed(output, rows, storage, |row| (places[row.index()].add(start), true));
                }
                return;
            }
            let offset = self.offset;
            // Without NULLs the places stop at the value's start, which aligns them for later columns.
            let (advance, rest) = if ALWAYS_PRESENT { (0, len) } else { (len, 0) };
            (self.offset, self.alignment) = (rest, if ALWAYS_PRESENT { alignment } else { 1 });
            let mut step = |row: Row| {
                let is_present = ALWAYS_PRESENT || present[row.index()] >> bit & 1 != 0;
                let place = &mut places[row.index()];
                let end = place.wrapping_add(offset);
                let start = end.map_addr(|address| align_up(address, alignment));
                *place = select(is_present, start.wrapping_add(advance), end);
                (select(is_present, start, STAND_IN), is_present)
            };
            match output {
                Some(output) => read_fixed(output, rows, storage, step),
                None => Row::each(rows, |row| _ = step(row)),
            }
        }
    }
}

/// NULLs are unpredictable, so the loops don't branch on them, but read these bytes instead. They are
/// enough for any type that is passed by value, and are a valid short varlena.
const STAND_IN: *const u8 = [3_u8; 8].as_ptr();

/// `find` gives the start of each row's value, and whether it has one.
///
/// # Safety
/// A value of this storage starts there and lives for the output's lifetime, or else `STAND_IN` does.
#[inline(always)]
unsafe fn read_fixed(
    output: &mut Writer,
    rows: &[Row],
    storage: Storage,
    mut find: impl FnMut(Row) -> (*const u8, bool),
) {
    macro_rules! read_as {
        ($word:expr) => {
            // SAFETY: each arm below reads the storage's own length.
            unsafe {
                output.set_words(rows, |row| {
                    let (start, is_present) = find(row);
                    ($word(start), !is_present)
                })
            }
        };
    }
    match (storage.by_value, storage.len) {
        (false, _) => read_as!(|start| start as i64),
        (_, 8) => read_as!(|start: *const u8| start.cast::<i64>().read_unaligned()),
        (_, 4) => read_as!(|start: *const u8| i64::from(start.cast::<i32>().read_unaligned())),
        (_, 2) => read_as!(|start: *const u8| i64::from(start.cast::<i16>().read_unaligned())),
        _ => read_as!(|start: *const u8| i64::from(start.cast::<i8>().read())),
    }
}

/// The start and the length of the value of variable length that follows this address.
///
/// # Safety
/// There is one, after any padding.
#[inline(always)]
unsafe fn find_varlena(after: *const u8, alignment: usize) -> (*const u8, usize) {
    // SAFETY: only a value with a four-byte length is aligned, and the padding before it is zeros.
    unsafe {
        // A one-byte header has its lowest bit set. The value 1 itself marks a TOAST pointer.
        let first = *after;
        if first & 1 == 1 && first != 1 {
            return (after, usize::from(first >> 1));
        }
        let start =
            if first == 0 { after.map_addr(|address| align_up(address, alignment)) } else { after };
        (start, pgrx::varlena::varsize_any(start.cast::<pg_sys::varlena>()))
    }
}

//! Finding the values in a page's rows, a column at a time.

use std::hint::select_unpredictable as select;

use pgrx::pg_sys::{self, Datum};

use crate::pg::datum::{Storage, align_up};
use crate::pg::heap::{Attribute, Page, PageScan};
use crate::pg::memory::context::Context;
use crate::pg::memory::{Palloc, PgVec};
use crate::scan::batch::{Column, MAX_ROWS, Row};

/// Extracts columns from a page's rows. A value's offset depends on the values before it, so the
/// columns are stepped over in order, and only as far as is asked. Rows that a condition drops on
/// the way need no more work.
pub struct Deformer {
    /// The table's columns up to the last that is wanted. Each wanted one has a [`Column`] for its
    /// values.
    columns: PgVec<(Attribute, Option<&'static Column>)>,
    /// How many of the columns have been stepped over on this page.
    passed: usize,
    /// The offset at which those columns end, as long as it is the same in every row.
    shared_end: Option<usize>,
    /// That offset for each row, once the rows differ.
    ends: [u32; MAX_ROWS],
}

impl Deformer {
    pub fn new(palloc: Palloc) -> Self {
        Self { columns: PgVec::new_in(palloc), passed: 0, shared_end: Some(0), ends: [0; MAX_ROWS] }
    }

    /// Where a column's values will be found. All columns are asked for before the first page.
    pub fn column(&mut self, scan: PageScan, number: usize, memory: Context) -> &'static Column {
        self.columns
            .extend((self.columns.len()..=number).map(|number| (scan.attribute(number), None)));
        self.columns[number].1.get_or_insert_with(|| Column::new(memory))
    }

    pub fn start_page(&mut self) {
        (self.passed, self.shared_end) = (0, Some(0));
    }

    /// # Safety
    /// As for [`advance_through`](Self::advance_through).
    pub unsafe fn finish_page(&mut self, page: &Page, rows: &[Row]) {
        if let Some(last) = self.columns.len().checked_sub(1) {
            // SAFETY: the page is pinned and has these rows, as the caller promises.
            unsafe { self.advance_through(last, page, rows) }
        }
    }

    /// Reads the wanted columns up to this one.
    ///
    /// # Safety
    /// The page is pinned, and belongs to the table whose columns were asked for. The rows are on it,
    /// and were among those of every earlier call for this page.
    pub unsafe fn advance_through(&mut self, last: usize, page: &Page, rows: &[Row]) {
        for number in self.passed..=last {
            let (attribute, output) = self.columns[number];
            let is_always_present = page.always_present >> number & 1 != 0;
            // SAFETY: the ends are those of the previous column, so this one's value comes next.
            unsafe {
                match (self.shared_end, usize::try_from(attribute.storage.len)) {
                    (Some(end), Ok(len)) if is_always_present => {
                        let start = align_up(end, attribute.alignment);
                        self.shared_end = Some(start + len);
                        if let Some(output) = output {
                            read_at(start, attribute, page, rows, output);
                        }
                    }
                    _ => self.pass_row_by_row(number, page, rows),
                }
            }
            self.passed = number + 1;
        }
    }

    /// # Safety
    /// As for [`advance_through`](Self::advance_through), and this column is the next.
    unsafe fn pass_row_by_row(&mut self, number: usize, page: &Page, rows: &[Row]) {
        if let Some(end) = self.shared_end.take() {
            self.ends[..page.len].fill(end as u32);
        }
        let (attribute, output) = self.columns[number];
        let column = Pass { number, page, rows, ends: &mut self.ends };
        // SAFETY: each way of reading is chosen for the column's own storage.
        unsafe {
            match (attribute.storage, output) {
                (Storage { len: ..0, .. }, _) => column.over_varlenas(attribute.alignment, output),
                (_, None) => column.over_fixed(attribute, |_, _, _| {}),
                (Storage { len: 8, by_value: true }, Some(output)) => {
                    column.over_fixed(attribute, |row, place, is_present| {
                        output.set_if(row, is_present, place.cast::<i64>().read_unaligned().into());
                    })
                }
                (_, Some(output)) => column.over_fixed(attribute, |row, place, is_present| {
                    output.set_if(row, is_present, value_at(place, attribute));
                }),
            }
        }
        if let (Some(output), Some(default)) = (output, attribute.missing) {
            let older = rows.iter().filter(|row| usize::from(page.widths[row.index()]) <= number);
            older.for_each(|&row| output.set(row, Some(default)));
        }
    }
}

/// # Safety
/// Each row has a value of this column at this offset.
unsafe fn read_at(offset: usize, attribute: Attribute, page: &Page, rows: &[Row], output: &Column) {
    // SAFETY: each row has a value of this column's length at the offset, as the caller promises.
    unsafe {
        let place = |row: Row| page.data[row.index()].add(offset);
        // The commonest length has a loop of its own, which needn't test the length for each row.
        if attribute.storage.by_value && attribute.storage.len == 8 {
            let read = |row| place(row).cast::<i64>().read_unaligned().into();
            rows.iter().for_each(|&row| output.set(row, Some(read(row))));
        } else {
            rows.iter().for_each(|&row| output.set(row, Some(value_at(place(row), attribute))));
        }
    }
}

/// # Safety
/// A value of this column, which has a fixed length, starts here.
#[inline(always)]
unsafe fn value_at(place: *const u8, attribute: Attribute) -> Datum {
    // SAFETY: each arm reads the column's own length.
    unsafe {
        match (attribute.storage.by_value, attribute.storage.len) {
            (false, _) => place.into(),
            (_, 8) => place.cast::<i64>().read_unaligned().into(),
            (_, 4) => i64::from(place.cast::<i32>().read_unaligned()).into(),
            (_, 2) => i64::from(place.cast::<i16>().read_unaligned()).into(),
            _ => i64::from(place.cast::<std::ffi::c_char>().read()).into(),
        }
    }
}

/// A step over one column whose offset differs from row to row. NULLs are unpredictable, so these
/// loops don't branch on them: for a NULL they read `STAND_IN` instead.
struct Pass<'a> {
    number: usize,
    page: &'a Page,
    rows: &'a [Row],
    ends: &'a mut [u32; MAX_ROWS],
}

impl Pass<'_> {
    /// Dummy bytes to read for a NULL. They are enough for any by-value type, and are a valid short
    /// varlena.
    const STAND_IN: *const u8 = [3_u8; 8].as_ptr();

    /// Gives `visit` each row's place for a value of fixed length, and whether it has one.
    ///
    /// # Safety
    /// The ends are those of the previous column, and `attribute` describes this one.
    #[inline(always)]
    unsafe fn over_fixed(self, attribute: Attribute, visit: impl Fn(Row, *const u8, bool)) {
        for &row in self.rows {
            let is_present = self.page.present[row.index()] >> self.number & 1 != 0;
            let end = &mut self.ends[row.index()];
            let start = align_up(*end as usize, attribute.alignment);
            *end = select(is_present, start as u32 + attribute.storage.len as u32, *end);
            let place = self.page.data[row.index()].wrapping_add(start);
            visit(row, select(is_present, place, Self::STAND_IN), is_present);
        }
    }

    /// # Safety
    /// The ends are those of the previous column, and this one is of variable length.
    #[inline(always)]
    unsafe fn over_varlenas(self, alignment: usize, output: Option<&Column>) {
        for &row in self.rows {
            let is_present = self.page.present[row.index()] >> self.number & 1 != 0;
            let (data, end) = (self.page.data[row.index()], &mut self.ends[row.index()]);
            let mut start = *end as usize;
            // SAFETY: only a value with a four-byte length is aligned, and the padding before it is zeros.
            let len = unsafe {
                let first = *select(is_present, data.wrapping_add(start), Self::STAND_IN);
                // A one-byte header has its lowest bit set. The value 1 itself marks a TOAST
                // pointer.
                if first & 1 == 1 && first != 1 {
                    usize::from(first >> 1)
                } else {
                    start = if first == 0 { align_up(start, alignment) } else { start };
                    pgrx::varlena::varsize_any(data.add(start).cast::<pg_sys::varlena>())
                }
            };
            *end = select(is_present, (start + len) as u32, *end);
            output
                .inspect(|output| output.set_if(row, is_present, data.wrapping_add(start).into()));
        }
    }
}

//! Columns of a batch.
//!
//! A row that wasn't computed for this batch may hold an old number, but never an old address:
//! whenever the memory behind a column of references may end, all its rows become NULL.

use super::{PerRow, Row};
use crate::pg::datum::Storage;
use crate::pg::datum::value::{self, Value};
use crate::pg::memory::arena::Arena;
use crate::pg::memory::check_heap;

struct Cells {
    /// What [`Value::word`] gives. It means nothing for a NULL.
    words: PerRow<i64>,
    nulls: PerRow<bool>,
}

static ALL_NULL: Cells = Cells { words: PerRow::of(0), nulls: PerRow::of(true) };

/// A value or NULL for each row, to be read.
#[derive(Clone, Copy)]
pub struct Column<'a> {
    cells: &'a Cells,
    storage: Storage,
}

impl<'a> Column<'a> {
    /// It stands for an output that nothing reads.
    pub const UNUSED: Self = Self::null(Storage::BOOLEAN);

    pub const fn null(storage: Storage) -> Self {
        Self { cells: &ALL_NULL, storage }
    }

    pub fn storage(self) -> Storage {
        self.storage
    }

    #[inline(always)]
    pub fn get(self, row: Row) -> Option<Value<'a>> {
        // SAFETY: a row that isn't NULL holds a value of this storage that lives for `'a`.
        (!self.is_null(row)).then(|| unsafe { Value::from_word(self.word(row), self.storage) })
    }

    #[inline(always)]
    pub fn is_null(self, row: Row) -> bool {
        self.cells.nulls[row]
    }

    /// The value as a number, with its sign extended. It means nothing for a NULL.
    #[inline(always)]
    pub fn word(self, row: Row) -> i64 {
        self.cells.words[row]
    }

    /// The words of these rows, if they lie side by side and none is NULL.
    #[inline]
    pub fn words(self, rows: &[Row]) -> Option<&'a [i64]> {
        let has_null =
            || self.cells.nulls.0[..rows.len()].iter().fold(false, |any, &is_null| any | is_null);
        (Row::are_first(rows) && !has_null()).then(|| &self.cells.words.0[..rows.len()])
    }

    /// Whether these rows all have one word, or are all NULL.
    #[inline]
    pub fn is_uniform(self, rows: &[Row]) -> bool {
        if let Some(words) = self.words(rows).filter(|words| words[0] == words[words.len() - 1]) {
            return words.iter().fold(0, |differs, word| differs | word ^ words[0]) == 0;
        }
        let cell = |row: Row| (!self.is_null(row)).then(|| self.word(row));
        rows.iter().all(|&row| cell(row) == cell(rows[0]))
    }

    #[inline(always)]
    pub fn is_true(self, row: Row) -> bool {
        !self.is_null(row) & (self.word(row) != 0)
    }
}

/// Room for a column whose values live elsewhere.
pub struct Buffer {
    cells: Box<Cells>,
    storage: Storage,
}

impl Buffer {
    pub fn new(storage: Storage) -> Self {
        // A query may have thousands of columns.
        check_heap();
        Self { cells: Box::new(Cells { words: PerRow::of(0), nulls: PerRow::of(true) }), storage }
    }

    #[inline]
    pub fn write(&mut self) -> Writer<'_> {
        if !self.storage.by_value {
            self.cells.nulls = PerRow::of(true);
        }
        Writer { cells: &mut self.cells, storage: self.storage }
    }
}

/// A column that is being filled with values that live for `'a`. Its methods panic if a value isn't
/// stored as the column's are.
pub struct Writer<'a> {
    cells: &'a mut Cells,
    storage: Storage,
}

impl<'a> Writer<'a> {
    #[inline(always)]
    pub fn set(&mut self, row: Row, value: Option<Value<'a>>) {
        assert!(value.is_none_or(|value| value.storage() == self.storage));
        self.cells.words[row] = value.map_or(0, Value::word);
        self.cells.nulls[row] = value.is_none();
    }

    /// Sets a row to a number or NULL. In a column of references that is always NULL.
    #[inline(always)]
    pub fn set_number(&mut self, row: Row, number: Option<i64>) {
        self.cells.words[row] = number.unwrap_or(0);
        self.cells.nulls[row] = number.is_none() | !self.storage.by_value;
    }

    /// Sets each of these rows to the number that `compute` gives, or to NULL if its flag is set.
    #[inline(always)]
    pub fn set_numbers(&mut self, rows: &[Row], compute: impl FnMut(Row) -> (i64, bool)) {
        assert!(self.storage.by_value);
        // SAFETY: any number is a value of a type that is passed by value.
        unsafe { self.set_words(rows, compute) }
    }

    /// Like [`set_numbers`](Self::set_numbers), for any type.
    ///
    /// # Safety
    /// Each word that isn't flagged is that of a value of this column's storage that lives for `'a`.
    #[inline(always)]
    pub unsafe fn set_words(&mut self, rows: &[Row], mut compute: impl FnMut(Row) -> (i64, bool)) {
        let cells = &mut *self.cells;
        Row::each(
            rows,
            #[inline(always)]
            |row| (cells.words[row], cells.nulls[row]) = compute(row),
        );
    }

    #[inline]
    pub fn copy(&mut self, from: Column<'a>, rows: &[Row]) {
        assert!(from.storage == self.storage);
        // SAFETY: the other column's values are stored alike, and live for `'a`.
        unsafe { self.set_words(rows, |row| (from.word(row), from.is_null(row))) }
    }

    pub fn storage(&self) -> Storage {
        self.storage
    }

    #[inline]
    pub fn finish(self) -> Column<'a> {
        Column { cells: self.cells, storage: self.storage }
    }
}

/// A column that keeps copies of its values. Its methods panic if a value isn't stored as the
/// column's are.
pub struct OwnedColumn {
    buffer: Buffer,
    arena: Arena,
}

impl OwnedColumn {
    pub fn new(storage: Storage) -> Self {
        Self { buffer: Buffer::new(storage), arena: Arena::default() }
    }

    /// The bytes that its copies take.
    #[inline]
    pub fn size(&self) -> usize {
        self.arena.size()
    }

    /// Frees its copies.
    #[inline]
    pub fn clear(&mut self) {
        if !self.buffer.storage.by_value {
            self.buffer.write();
            self.arena.clear();
        }
    }

    #[inline(always)]
    pub fn set(&mut self, row: Row, value: Option<Value>) {
        assert!(value.is_none_or(|value| value.storage() == self.buffer.storage));
        let word = value.map(|value| value.copy_to(&mut self.arena));
        self.set_word(row, word);
    }

    /// Gives every row this value.
    pub fn fill(&mut self, value: Option<Value>) {
        let first = Row::first(1)[0];
        self.set(first, value);
        let cells = &mut *self.buffer.cells;
        (cells.words, cells.nulls) = (PerRow::of(cells.words[first]), PerRow::of(value.is_none()));
    }

    /// Sets a row of a column of `bytea`.
    #[inline]
    pub fn set_bytes(&mut self, row: Row, contents: Option<&[u8]>) {
        assert!(self.buffer.storage == Storage::VARLENA);
        let word = contents.map(|contents| value::bytea_in(contents, &mut self.arena));
        self.set_word(row, word);
    }

    /// Sets a row from the front of `input`.
    ///
    /// # Safety
    /// If it isn't NULL, the input starts with what [`Value::encode`] wrote, in this query, for a
    /// value of this column's storage.
    #[inline(always)]
    pub unsafe fn decode(&mut self, row: Row, is_null: bool, input: &mut &[u8]) {
        let word = (!is_null).then(|| value::decode(input, self.buffer.storage, &mut self.arena));
        self.set_word(row, word);
    }

    #[inline(always)]
    fn set_word(&mut self, row: Row, word: Option<i64>) {
        self.buffer.cells.words[row] = word.unwrap_or(0);
        self.buffer.cells.nulls[row] = word.is_none();
    }

    /// For a column of a type that is passed by value, which needs no copies. Panics for any other.
    #[inline]
    pub fn numbers(&mut self) -> Writer<'_> {
        assert!(self.buffer.storage.by_value);
        self.buffer.write()
    }

    #[inline]
    pub fn read(&self) -> Column<'_> {
        Column { cells: &self.buffer.cells, storage: self.buffer.storage }
    }
}

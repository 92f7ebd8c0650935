//! Values that are kept beyond their batch.

use hll_core::hash;

use crate::pg::datum::Storage;
use crate::pg::datum::value::Value;
use crate::pg::memory::arena::Arena;
use crate::pg::memory::{clear, grow_to, reserve};
use crate::scan::batch::{Buffer, Column, PerRow, Row, same_bytes};

/// Copies of values or NULLs, numbered from 0.
pub struct Store {
    storage: Storage,
    words: Vec<i64>,
    /// It ends at the last NULL, and so is mostly empty.
    nulls: Vec<bool>,
    arena: Arena,
    /// The numbers of some recent values, by their hashes.
    recent: [u32; 64],
}

impl Store {
    pub fn new(storage: Storage) -> Self {
        Self {
            storage,
            words: Vec::new(),
            nulls: Vec::new(),
            arena: Arena::default(),
            recent: [0; 64],
        }
    }

    pub fn storage(&self) -> Storage {
        self.storage
    }

    pub fn len(&self) -> usize {
        self.words.len()
    }

    #[inline]
    pub fn size(&self) -> usize {
        size_of_val(&*self.words) + self.nulls.len() + self.arena.size()
    }

    pub fn clear(&mut self) {
        clear(&mut self.words);
        clear(&mut self.nulls);
        self.arena.clear();
    }

    /// Panics if the value isn't stored as the others are.
    #[inline]
    pub fn push(&mut self, value: Option<Value>) {
        reserve(&mut self.words, 1);
        let Some(value) = value else {
            grow_to(&mut self.nulls, self.words.len() + 1, || false);
            self.nulls[self.words.len()] = true;
            return self.words.push(0);
        };
        assert!(value.storage() == self.storage);
        self.words.push(value.copy_to(&mut self.arena));
    }

    /// Like [`push`](Self::push), but a value that came lately shares that copy. A dimension's
    /// attributes mostly have few values.
    #[inline]
    pub fn push_repeating(&mut self, value: Option<Value>) {
        let Some(contents) = value.and_then(Value::contents) else { return self.push(value) };
        let place = hash::bytes(contents) as usize % self.recent.len();
        let known = self.get(self.recent[place]);
        match known
            .filter(|known| known.contents().is_some_and(|known| same_bytes(known, contents)))
        {
            Some(known) => {
                let word = known.word();
                reserve(&mut self.words, 1);
                self.words.push(word);
            }
            None => {
                self.recent[place] = self.words.len() as u32;
                self.push(value);
            }
        }
    }

    /// All the values, if they are numbers, there is one, and none is NULL.
    pub fn plain_numbers(&self) -> Option<&[i64]> {
        (self.storage.by_value && self.nulls.is_empty() && !self.words.is_empty())
            .then_some(&self.words)
    }

    /// A value's word, and whether it is NULL. A number that it doesn't have counts as NULL.
    #[inline(always)]
    pub fn cell(&self, number: u32) -> (i64, bool) {
        let word = self.words.get(number as usize);
        let is_null =
            word.is_none() | self.nulls.get(number as usize).is_some_and(|&is_null| is_null);
        (word.copied().unwrap_or(0), is_null)
    }

    #[inline(always)]
    pub fn get(&self, number: u32) -> Option<Value<'_>> {
        let (word, is_null) = self.cell(number);
        // SAFETY: it is the word of a copy, which lasts until `clear`.
        (!is_null).then(|| unsafe { Value::from_word(word, self.storage) })
    }

    /// A column in which each of these rows has the value of its number.
    #[inline]
    pub fn gather<'a>(
        &'a self,
        rows: &[Row],
        numbers: &PerRow<u32>,
        buffer: &'a mut Buffer,
    ) -> Column<'a> {
        let mut output = buffer.write();
        assert!(output.storage() == self.storage);
        // SAFETY: each is the word of a copy, which lasts until `clear`.
        unsafe { output.set_words(rows, |row| self.cell(numbers[row])) };
        output.finish()
    }
}

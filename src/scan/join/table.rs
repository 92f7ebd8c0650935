//! A join's small side, kept in memory.

use crate::pg::backend::Backend;
use crate::pg::memory::reserve;
use crate::scan::batch::{Batch, Column, Selection};
use crate::scan::budget::Held;
use crate::scan::keys::{ABSENT, Equality, KeyIndex, Lookup, Store};
use crate::scan::plan::pipeline::Join;

/// The rows of a join's right side, numbered from 0, and their keys.
pub struct JoinTable {
    pub keys: KeyIndex<'static>,
    /// Each column that is read after a match, with its number.
    pub payload: Vec<(usize, Store)>,
    /// The rows of each key. It is `None` while each key has one row, of the same number.
    chains: Option<Chains>,
    /// Whether a key's later rows could never be looked at.
    drops_duplicates: bool,
    /// Its size in the node's budget, once it is complete.
    pub held: Option<Held>,
}

struct Chains {
    /// For each key.
    first: Vec<u32>,
    /// For each row.
    next: Vec<u32>,
}

impl JoinTable {
    pub fn new(backend: Backend, join: &Join) -> Self {
        let keys = join.right_keys.iter().map(|key| (key.storage, Equality::Bytewise));
        let outputs: Vec<_> = join.right.node.outputs().iter().collect();
        Self {
            keys: KeyIndex::new(backend, keys),
            payload: join
                .payload
                .iter()
                .map(|number| (number, Store::new(outputs[number].storage())))
                .collect(),
            chains: None,
            held: None,
            drops_duplicates: join.needs_one_match && join.conditions.is_empty(),
        }
    }

    pub fn size(&self) -> usize {
        let payload: usize = self.payload.iter().map(|(_, store)| store.size()).sum();
        let chains =
            self.chains.as_ref().map_or(0, |chains| 4 * (chains.first.len() + chains.next.len()));
        self.keys.size() + payload + chains
    }

    /// Adds rows, given their keys and all their columns.
    pub fn add(&mut self, keys: Batch, columns: &[Column], lookup: &mut Lookup) {
        let mut rows = Selection::EMPTY;
        rows.extend_where(keys.rows, |row| keys.columns.iter().all(|key| !key.is_null(row)));
        let mut known = self.keys.len() as u32;
        self.keys.find_or_add(keys.columns, &rows, lookup, |_, _| true);
        for &row in &*rows {
            let key = lookup.numbers[row];
            let is_new = key == known;
            if !is_new && self.drops_duplicates {
                continue;
            }
            if !is_new || self.chains.is_some() {
                self.chains.get_or_insert_with(|| Chains::of_unique(known)).add(key);
            }
            known += u32::from(is_new);
            self.payload
                .iter_mut()
                .for_each(|(number, store)| store.push_repeating(columns[*number].get(row)));
        }
    }

    pub fn has_duplicates(&self) -> bool {
        self.chains.is_some()
    }

    /// A key's first row. `ABSENT` stays as it is.
    #[inline(always)]
    pub fn first_row(&self, key: u32) -> u32 {
        self.chains
            .as_ref()
            .map_or(key, |chains| chains.first.get(key as usize).copied().unwrap_or(ABSENT))
    }

    /// The next row with the same key, or `ABSENT`.
    #[inline(always)]
    pub fn next_row(&self, row: u32) -> u32 {
        self.chains.as_ref().map_or(ABSENT, |chains| chains.next[row as usize])
    }
}

impl Chains {
    fn of_unique(keys: u32) -> Self {
        let mut chains = Self { first: Vec::new(), next: Vec::new() };
        (0..keys).for_each(|key| chains.add(key));
        chains
    }

    /// Puts the next row first among those of its key, as PostgreSQL's hash join does.
    fn add(&mut self, key: u32) {
        reserve(&mut self.first, 1);
        reserve(&mut self.next, 1);
        if key as usize == self.first.len() {
            self.first.push(ABSENT);
        }
        let row = self.next.len() as u32;
        self.next.push(std::mem::replace(&mut self.first[key as usize], row));
    }
}

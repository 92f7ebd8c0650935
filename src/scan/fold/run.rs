//! The rows that an aggregate is given at one time.

use super::groups::Group;
use crate::pg::backend::Backend;
use crate::pg::memory::context::Context;
use crate::scan::batch::{Column, Row};

/// The memory contexts that aggregates allocate in.
#[derive(Clone, Copy)]
pub struct Memories {
    pub backend: Backend,
    pub states: Context,
    /// For the work on one row. Its user resets it.
    pub row: Context,
}

#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub rows: &'a [Row],
    /// Each row's group.
    pub groups: &'a [Group],
    /// Whether the query has no keys, so that all those groups are one.
    pub is_one_group: bool,
    pub inputs: &'a [&'static Column],
    pub filter: Option<&'a Column>,
    /// The index of the word at which the aggregate's state starts in a group.
    pub word: usize,
    pub memories: Memories,
    /// An aggregate stops after the row that takes the states' memory beyond this size.
    pub ceiling: usize,
}

impl Run<'_> {
    /// The place, row and group of each row that the aggregate's FILTER accepts.
    #[inline(always)]
    pub fn accepted(&self) -> impl Iterator<Item = (usize, Row, Group)> {
        let filter = self.filter;
        let rows = self.rows.iter().zip(self.groups).enumerate();
        rows.map(|(place, (&row, &group))| (place, row, group))
            .filter(move |&(_, row, _)| filter.is_none_or(|filter| filter.is_true(row)))
    }

    #[inline(always)]
    pub fn is_over_ceiling(&self) -> bool {
        self.memories.states.size() > self.ceiling
    }
}

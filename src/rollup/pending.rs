//! What a rollup's pending table holds.
//!
//! A marked group is counted again from the table. If it freezes first, its rows may then expire or
//! change, which it must not notice. So while a frozen group has a mark, writers record each such
//! loss and each new version, and the count puts back the first and takes out the second.

use std::ops::ControlFlow;

use super::Work;
use super::layout::Layout;
use crate::pg::backend::Backend;
use crate::pg::sql::snapshot::Snapshot;
use crate::pg::table::{Lock, Table};

/// Rows to merge into a group.
pub const PART: char = 'p';
/// A group to count again.
pub const MARK: char = 'm';
/// Rows that a frozen group has, and the table no longer does.
pub const LOST: char = 'l';
/// One row that the table has, and that its frozen group must not count.
pub const SURPLUS: char = 's';
/// A row was updated out of the frozen period in `written`. A refresh moves this to the log.
pub const STRAY: char = 'd';

/// The columns `kind` and `written` come before those of a part.
const FIRST_KEY: usize = 2;

#[derive(Clone, Copy, Default)]
pub struct Backlog {
    pub parts: u64,
    pub has_marks: bool,
    pub has_lost: bool,
    pub has_surplus: bool,
    pub has_strays: bool,
}

impl Backlog {
    pub fn of(backend: Backend, layout: &Layout, snapshot: &Snapshot) -> Self {
        let mut backlog = Self::default();
        open(backend, layout).peek(snapshot, |row| {
            backlog.count(row.number(0));
            ControlFlow::Continue(())
        });
        backlog
    }

    pub fn is_empty(self) -> bool {
        self.parts == 0 && !self.has_marks && !self.has_corrections()
    }

    pub fn has_corrections(self) -> bool {
        self.has_lost || self.has_surplus
    }

    fn count(&mut self, kind: Option<i64>) {
        match kind.map(|kind| kind as u8 as char) {
            Some(MARK) => self.has_marks = true,
            Some(LOST) => self.has_lost = true,
            Some(SURPLUS) => self.has_surplus = true,
            kind => {
                self.parts += 1;
                self.has_strays |= kind == Some(STRAY);
            }
        }
    }
}

/// The frozen periods that somebody may still count again.
pub struct Unsettled {
    /// The first and the last.
    pub times: [i64; 2],
    pub has_surplus: bool,
}

impl Unsettled {
    /// It takes in the marks of transactions that haven't committed, and those that only our own
    /// snapshot still sees.
    pub fn before(work: &Work, cutoff: i64) -> Option<Self> {
        let time_column = FIRST_KEY + work.definition.time_key?;
        let (mut times, mut backlog) = (None, Backlog::default());
        open(work.backend(), work.layout).peek_ahead(
            &Snapshot::of_transaction(work.backend()),
            |row| {
                backlog.count(row.number(0));
                if row.number(0) == Some(MARK as i64)
                    && let Some(time) = row.number(time_column).filter(|&time| time < cutoff)
                {
                    let [first, last] = times.unwrap_or([time; 2]);
                    times = Some([time.min(first), time.max(last)]);
                }
                ControlFlow::Continue(())
            },
        );
        times.map(|times| Self { times, has_surplus: backlog.has_surplus })
    }
}

pub fn open(backend: Backend, layout: &Layout) -> Table {
    Table::open(backend, layout.pending, Lock::AccessShare).expect("it is locked")
}

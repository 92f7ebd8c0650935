//! Remembering a time zone's offsets.

use std::cell::Cell;
use std::rc::Rc;

use crate::pg::process::time_zone::{DAY, TimeZone, is_ordinary_time};

/// Each cell covers 2^41 microseconds, which is 25 days. So 17 years fit without pushing each other out.
const CELL_BITS: u32 = 41;
const CELLS: usize = 256;

/// A run of times with one offset. The default is an empty run.
#[derive(Clone, Copy, Default)]
struct Run {
    first: i64,
    len: u64,
    offset: i64,
}

impl Run {
    #[inline(always)]
    fn contains(self, time: i64) -> bool {
        (time.wrapping_sub(self.first) as u64) < self.len
    }
}

pub struct Offsets {
    zone: TimeZone,
    /// A cell seldom has more than one change of offset, so it keeps two runs. Each starts a few
    /// days before the cell, or at a change.
    cells: [[Cell<Run>; 2]; CELLS],
}

impl Offsets {
    /// How near to a change of offset a local time is left to PostgreSQL, since it may be ambiguous.
    const MARGIN: i64 = 2 * DAY;

    /// The offsets of a zone, from among those that are kept.
    pub fn shared(zone: TimeZone, kept: &mut Vec<Rc<Self>>) -> Rc<Self> {
        kept.iter().find(|offsets| offsets.zone == zone).cloned().unwrap_or_else(|| {
            kept.truncate(15);
            kept.insert(
                0,
                Rc::new(Self { zone, cells: std::array::from_fn(|_| Default::default()) }),
            );
            Rc::clone(&kept[0])
        })
    }

    /// `None` for a time that isn't ordinary.
    #[inline(always)]
    pub fn local_time_of(&self, instant: i64) -> Option<i64> {
        Some(instant + self.run_at(instant)?.offset)
    }

    /// `None` for a time that isn't ordinary, or that is near a change of offset.
    #[inline(always)]
    pub fn instant_of(&self, local_time: i64) -> Option<i64> {
        let run = self.run_at(local_time)?;
        let is_calm =
            run.contains(local_time - Self::MARGIN) && run.contains(local_time + Self::MARGIN);
        (is_calm && run.offset.abs() < DAY).then_some(local_time - run.offset)
    }

    #[inline(always)]
    fn run_at(&self, time: i64) -> Option<Run> {
        let runs = &self.cells[(time >> CELL_BITS) as usize % CELLS];
        let run = runs[usize::from(runs[1].get().contains(time))].get();
        if run.contains(time) { Some(run) } else { self.learn(time) }
    }

    #[cold]
    fn learn(&self, time: i64) -> Option<Run> {
        is_ordinary_time(time).then_some(())?;
        let start = time >> CELL_BITS << CELL_BITS;
        let (mut first, end) = (start - Self::MARGIN, start + (1 << CELL_BITS) + Self::MARGIN);
        for index in 0.. {
            let (offset, until) = self.zone.offset_at(first)?;
            let run = Run { first, len: (until.min(end) - first) as u64, offset };
            if run.contains(time) {
                self.cells[(time >> CELL_BITS) as usize % CELLS][index % 2].set(run);
                return Some(run);
            }
            first = until;
        }
        None
    }
}

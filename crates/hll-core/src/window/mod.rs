//! The union of a sliding window, in time and memory that hardly grow with the window's length.
//!
//! A maximum can't be undone, so the window has to remember what each row brought. But a row's rank
//! matters only until a newer row matches or beats it, which leaves a few ranks for each bucket
//! however long the window is. [`history`] keeps those.
//!
//! Rows with the same precision, packing and kind of content share a *lane*: [`dense`] for those
//! with buckets, and [`small`] for those with entries. Lanes meet only in the union, so when the last
//! coarse or inexact row leaves, the result is fine or exact again.

mod dense;
mod history;
mod small;

use std::borrow::Cow;

use allocator_api2::alloc::{Allocator, Global};
use allocator_api2::vec::Vec;

use self::dense::DenseRows;
use self::small::SmallRows;
use crate::sketch::Traits;
use crate::{Error, Precision, Sketch, Synopsis, ValueKind};

/// A row's number, in order of arrival. It wraps around, so it is only ever tested for equality.
type Row = u32;

/// A queue of sketches that gives their union at any time.
pub struct SlidingUnion<A: Allocator = Global> {
    /// Dense lanes come first, so that a union needn't collect entries before it gets buckets.
    lanes: Vec<Lane<A>, A>,
    /// If set, this is the window's only row, and the lanes are unused.
    whole: Option<Sketch<A>>,
    oldest: Row,
    len: Row,
    /// How much memory is worth spending on speed.
    memory_target: usize,
}

struct Lane<A: Allocator> {
    traits: Traits,
    newest: Row,
    rows: Rows<A>,
}

enum Rows<A: Allocator> {
    Dense(DenseRows<A>),
    Small(SmallRows<A>),
}

impl<A: Allocator + Clone> SlidingUnion<A> {
    /// An empty window. It takes more than `memory_target` bytes only where the
    /// precision demands it: about 64 bytes a bucket.
    pub fn new_in(memory_target: usize, allocator: A) -> Self {
        Self { lanes: Vec::new_in(allocator), whole: None, oldest: 0, len: 0, memory_target }
    }

    /// Adds a sketch as the newest row. If the window holds another kind of value, that is an error
    /// and nothing changes.
    pub fn push(&mut self, sketch: Sketch<A>) -> Result<(), Error> {
        let len = self.len_with_new_row()?;
        if self.len == 0 && !sketch.is_empty() {
            // Frames that don't overlap start a window for each row, and never need lanes.
            self.whole = Some(sketch);
        } else if !sketch.is_empty() {
            let row = self.prepare_lanes_for(sketch.kind())?;
            self.add_to_lane(row, sketch);
        }
        self.len = len;
        Ok(())
    }

    /// Like [`push`](Self::push) of a synopsis's sketch, but a small synopsis is added
    /// without building that sketch. `precision` acts as in [`Sketch::merge_synopsis`].
    pub fn push_synopsis(
        &mut self,
        synopsis: &Synopsis,
        precision: Option<Precision>,
    ) -> Result<(), Error> {
        let Some(traits) = (self.len > 0).then(|| synopsis.traits_of_entries(precision)).flatten()
        else {
            let mut sketch = Sketch::empty_in(self.allocator());
            sketch.merge_synopsis(synopsis, precision)?;
            return self.push(sketch);
        };
        let (len, row) = (self.len_with_new_row()?, self.prepare_lanes_for(traits.kind)?);
        let Rows::Small(rows) = self.lane_for(row, traits, false) else {
            unreachable!("not dense")
        };
        rows.add(|entries| synopsis.visit_entries(traits, |entry| entries.push((row, entry))));
        self.len = len;
        Ok(())
    }

    /// Takes the oldest row out, if there is one.
    pub fn pop(&mut self) {
        if self.len == 0 {
            return;
        }
        let row = self.oldest;
        self.whole = None;
        self.lanes.retain(|lane| lane.newest != row);
        for lane in &mut self.lanes {
            match &mut lane.rows {
                Rows::Dense(rows) => rows.remove(row),
                Rows::Small(rows) => rows.remove(row),
            }
        }
        self.oldest = row.wrapping_add(1);
        self.len -= 1;
    }

    /// The union of the rows in the window.
    pub fn union(&self) -> Cow<'_, Sketch<A>> {
        let ready = match &self.lanes[..] {
            [Lane { rows: Rows::Dense(rows), .. }] => rows.ready_union(),
            _ => self.whole.as_ref(),
        };
        if let Some(union) = ready {
            return Cow::Borrowed(union);
        }
        let mut union = Sketch::empty_in(self.allocator());
        for lane in &self.lanes {
            match &lane.rows {
                Rows::Dense(rows) => rows.merge_into(&mut union),
                Rows::Small(rows) => rows.merge_into(&mut union),
            }
        }
        Cow::Owned(union)
    }

    /// Checks that a row of this kind may join the window, and gives that row's number.
    fn prepare_lanes_for(&mut self, kind: ValueKind) -> Result<Row, Error> {
        if let Some(only_row) = self.whole.take() {
            self.add_to_lane(self.oldest, only_row);
        }
        self.lanes.iter().try_fold(kind, |kind, lane| kind.with(lane.traits.kind))?;
        Ok(self.oldest.wrapping_add(self.len))
    }

    fn add_to_lane(&mut self, row: Row, sketch: Sketch<A>) {
        match self.lane_for(row, sketch.traits(), sketch.has_buckets()) {
            Rows::Dense(rows) => rows.add(row, sketch),
            Rows::Small(rows) => {
                rows.add(|entries| sketch.visit_entries(|entry| entries.push((row, entry))));
            }
        }
    }

    /// The lane that a new row belongs to, made if need be.
    fn lane_for(&mut self, row: Row, traits: Traits, is_dense: bool) -> &mut Rows<A> {
        let fits = |lane: &Lane<A>| {
            lane.traits == traits && matches!(lane.rows, Rows::Dense(_)) == is_dense
        };
        let index = self.lanes.iter().position(fits).unwrap_or_else(|| {
            let allocator = self.allocator();
            let (index, rows) = if is_dense {
                (0, Rows::Dense(DenseRows::new(traits, self.memory_target, allocator)))
            } else {
                (self.lanes.len(), Rows::Small(SmallRows::new(traits, allocator)))
            };
            self.lanes.insert(index, Lane { traits, newest: row, rows });
            index
        });
        let lane = &mut self.lanes[index];
        lane.newest = row;
        &mut lane.rows
    }

    fn len_with_new_row(&self) -> Result<Row, Error> {
        self.len.checked_add(1).ok_or(Error::FrameTooLong)
    }

    fn allocator(&self) -> A {
        self.lanes.allocator().clone()
    }
}

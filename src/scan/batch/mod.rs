//! The rows that are worked on together, held column by column.

mod column;
mod gathered;
mod selection;

pub use self::column::{Buffer, Column, OwnedColumn, Writer};
pub use self::gathered::Gathered;
pub use self::selection::{PerRow, Row, Selection};
use crate::pg::nodes::{Side, Variable};

/// The most rows in a batch.
pub const CAPACITY: usize = crate::pg::heap::MAX_TUPLES;

/// Some rows, and a column for each output of the step that gave them.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub rows: &'a [Row],
    pub columns: &'a [Column<'a>],
}

/// Takes batches that aren't empty, and says whether it wants more.
pub type Sink<'a> = dyn FnMut(Batch) -> bool + 'a;

/// The columns that a step's expressions read. Only a join has a right side.
#[derive(Clone, Copy)]
pub struct Sides<'a> {
    pub left: &'a [Column<'a>],
    pub right: &'a [Column<'a>],
    /// A value that has been computed already, for the conditions of a CASE.
    pub operand: Column<'a>,
}

impl<'a> Sides<'a> {
    pub fn of(left: &'a [Column<'a>]) -> Self {
        Self::of_join(left, &[])
    }

    pub fn of_join(left: &'a [Column<'a>], right: &'a [Column<'a>]) -> Self {
        Self { left, right, operand: Column::UNUSED }
    }

    #[inline]
    pub fn column(self, variable: Variable) -> Column<'a> {
        match variable.side {
            Side::Left => self.left[variable.number],
            Side::Right => self.right[variable.number],
        }
    }
}

/// Whether two strings are equal. Keys and conditions mostly have short ones, for which it avoids
/// calling `memcmp`.
#[inline(always)]
pub fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    // It doesn't branch on the first part, since the processor could seldom predict that.
    #[inline(always)]
    fn have_same_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
    }
    a.len() == b.len()
        && match a.len() {
            0 => true,
            len @ 1..4 => (a[0] == b[0]) & (a[len / 2] == b[len / 2]) & (a[len - 1] == b[len - 1]),
            4..8 => have_same_ends::<4>(a, b),
            8..=16 => have_same_ends::<8>(a, b),
            _ => a == b,
        }
}

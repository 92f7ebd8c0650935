//! Arguments of the types that only a few functions take.

use pgrx::pg_sys::Oid;

use crate::pg::call::{Call, FromCall};
use crate::pg::datum::varlena::Varlena;
use crate::pg::sql::text;

/// A row's `ctid` as a number, from an argument of the type `tid`. `None` for NULL.
pub struct RowPlaceAt<const INDEX: usize>(pub Option<u64>);

impl<const INDEX: usize> FromCall for RowPlaceAt<INDEX> {
    #[inline(always)]
    unsafe fn from_call(call: Call) -> Self {
        // SAFETY: a `tid` is passed as a pointer to three 16-bit numbers, the most significant first.
        let parts = call.datum(INDEX).map(|datum| unsafe { *datum.cast_mut_ptr::<[u16; 3]>() });
        Self(parts.map(|parts| parts.iter().fold(0, |place, &part| place << 16 | u64::from(part))))
    }
}

/// An argument of the type `text`. `None` for NULL.
pub struct TextAt<const INDEX: usize>(pub Option<String>);

impl<const INDEX: usize> FromCall for TextAt<INDEX> {
    unsafe fn from_call(call: Call) -> Self {
        // SAFETY: a text has a variable length, and lasts for the call.
        let value = call.datum(INDEX).map(|datum| unsafe { Varlena::new(datum) });
        Self(value.map(|value| text::decoded(call.backend(), &value.packed())))
    }
}

/// An argument of the type `interval`. `None` for NULL.
pub struct IntervalAt<const INDEX: usize>(pub Option<Interval>);

impl<const INDEX: usize> FromCall for IntervalAt<INDEX> {
    unsafe fn from_call(call: Call) -> Self {
        // SAFETY: an interval is passed as a pointer.
        Self(call.datum(INDEX).map(|datum| Interval(unsafe { *datum.cast_mut_ptr() })))
    }
}

#[derive(Clone, Copy)]
pub struct Interval(pub(in crate::pg) pgrx::pg_sys::Interval);

impl Interval {
    /// Months and years count as in `extract(epoch …)`.
    pub fn microseconds(self) -> i128 {
        const DAY: i128 = 86_400_000_000;
        let (months, days) = (i128::from(self.0.month), i128::from(self.0.day));
        months / 12 * DAY * 1461 / 4 + (months % 12 * 30 + days) * DAY + i128::from(self.0.time)
    }

    pub fn to_sql(self) -> String {
        let pgrx::pg_sys::Interval { month, day, time } = self.0;
        format!(
            "interval '{month} months {day} days {} seconds {} microseconds'",
            time / 1_000_000,
            time % 1_000_000
        )
    }
}

impl Call {
    /// A `bigint` or a `timestamptz`. `None` if it is NULL or absent.
    pub fn bigint(self, index: usize) -> Option<i64> {
        self.datum(index).map(|datum| datum.value() as i64)
    }

    /// An `oid` or a `regclass`. `None` if it is NULL or absent.
    pub fn oid(self, index: usize) -> Option<Oid> {
        self.datum(index).map(|datum| Oid::from_u32(datum.value() as u32))
    }
}

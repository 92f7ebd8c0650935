//! Dropping the rows that fail a condition.

use pgrx::pg_sys::{self, Datum, InvalidOid, Oid};

use super::cursor::{Cursor, Workspace};
use super::values::Values;
use crate::pg::backend::Backend;
use crate::pg::catalog::lookup::Comparison;
use crate::pg::datum::Storage;
use crate::pg::datum::array::{Array, Layout};
use crate::pg::datum::varlena::{Detoasted, Varlena};
use crate::pg::executor::evaluate::Callable;
use crate::pg::memory::{Palloc, PgVec, collect};
use crate::pg::process::time_zone::{DAY, TimeZone, is_ordinary_time};
use crate::scan::batch::{Column, Selection, same_bytes};
use crate::scan::recognize::{Comparand, Condition, Operand, Question};

/// A condition that is ready to run on one table. It lives in that table's memory.
pub struct Filter {
    values: Values,
    question: Question,
    /// Made only when a row first reaches this filter. Evaluating the fixed value may raise an
    /// error, which must not happen if no row needs it.
    test: Option<Test>,
}

enum Test {
    Always(bool),
    IsNull(bool),
    /// Whether a number lies from `low` to `low + span`, or outside that.
    Range {
        low: i64,
        span: u64,
        is_inside: bool,
    },
    Numbers {
        sorted: PgVec<i64>,
        is_member: bool,
    },
    Strings(Strings),
}

impl Filter {
    /// The current memory context has to be the table's.
    pub fn new(condition: Condition, cursor: &mut Cursor) -> Self {
        Self {
            values: Values::new(condition.operand, cursor),
            question: condition.question,
            test: None,
        }
    }

    /// # Safety
    /// As for [`Values::compute`].
    pub unsafe fn apply(&mut self, cursor: &mut Cursor, rows: &mut Selection) {
        if rows.is_empty() {
            return;
        }
        if self.test.is_none() {
            self.test = Some(cursor.workspace.table_memory.enter(|| self.prepare(cursor)));
        }
        // SAFETY: the cursor has a pinned page with these rows, as the caller promises.
        let computed = unsafe { self.values.compute(cursor, rows) };
        assert!(computed == rows.len(), "an operand takes no memory");
        let column = self.values.column;
        match *self.test.as_ref().expect("it has been made") {
            Test::Always(passes) => rows.retain(|_| passes),
            Test::IsNull(is_null) => rows.retain(|row| column.is_null(row) == is_null),
            Test::Range { low, span, is_inside } => rows.retain(|row| {
                !column.is_null(row)
                    & ((column.word(row).wrapping_sub(low) as u64 <= span) == is_inside)
            }),
            Test::Numbers { ref sorted, is_member } => {
                rows.retain(|row| {
                    !column.is_null(row)
                        & (sorted.binary_search(&column.word(row)).is_ok() == is_member)
                });
            }
            // SAFETY: the operand was recognized as a string of the set's type.
            Test::Strings(ref strings) => unsafe { strings.apply(column, rows, cursor.workspace) },
        }
    }

    fn prepare(&mut self, cursor: &mut Cursor) -> Test {
        let backend = cursor.workspace.backend;
        let equals = Comparison { less: false, equal: true, greater: false };
        match self.question {
            Question::IsNull(is_null) => Test::IsNull(is_null),
            Question::Is(truth) => Test::comparing(equals, truth.into()),
            Question::Compare { comparison, with, comparand, whole } => {
                let Some(value) = cursor.evaluate_fixed(with) else { return Test::Always(false) };
                let number = match comparand {
                    Comparand::Numbers { .. } => Some(value.value() as i64),
                    Comparand::MixedTimes { operand, fixed } => {
                        as_timestamp(backend, value, fixed, operand)
                    }
                    Comparand::Strings { of } => {
                        // SAFETY: the value is of the operator's type.
                        return unsafe {
                            Strings::test(backend, of, [value].into_iter(), comparison.equal)
                        };
                    }
                };
                number.map(|number| Test::comparing(comparison, number)).unwrap_or_else(|| {
                    self.values = Values::new(Operand::General(whole), cursor);
                    Test::comparing(equals, true.into())
                })
            }
            Question::In { array, is_member, comparand } => match cursor.evaluate_fixed(array) {
                // SAFETY: the array's elements are of the operator's type.
                Some(array) => unsafe { Test::of_membership(backend, array, is_member, comparand) },
                None => Test::Always(false),
            },
        }
    }
}

impl Test {
    fn comparing(comparison: Comparison, number: i64) -> Self {
        let Comparison { less, equal, greater } = comparison;
        if less && greater {
            return Self::Range { low: number, span: 0, is_inside: false };
        }
        let low = if less { Some(i64::MIN) } else { number.checked_add((!equal).into()) };
        let high = if greater { Some(i64::MAX) } else { number.checked_sub((!equal).into()) };
        low.zip(high).map_or(Self::Always(false), |(low, high)| Self::Range {
            low,
            span: high.abs_diff(low),
            is_inside: true,
        })
    }

    /// # Safety
    /// The array's elements are of the comparand's fixed type.
    unsafe fn of_membership(
        backend: Backend,
        array: Datum,
        is_member: bool,
        comparand: Comparand,
    ) -> Self {
        let (Comparand::Numbers { fixed: of }
        | Comparand::Strings { of }
        | Comparand::MixedTimes { fixed: of, .. }) = comparand;
        // SAFETY: the elements are of type `of`, as the caller promises.
        let array = unsafe { Array::new(array, Layout::of(backend, of)) };
        // With an empty list, IN is false and NOT IN is true, even of NULL. With a NULL in the
        // list, NOT IN is never true.
        if array.elements().next().is_none() {
            return Self::Always(!is_member);
        } else if !is_member && array.elements().any(|element| element.is_none()) {
            return Self::Always(false);
        }
        if let Comparand::Strings { .. } = comparand {
            // SAFETY: the elements are of type `of`, as the caller promises.
            return unsafe { Strings::test(backend, of, array.values(), is_member) };
        }
        let storage = Storage::of(backend, of);
        let mut sorted =
            collect(array.values().map(|value| storage.signed(value)), Palloc::new(backend));
        sort(backend, &mut sorted);
        Self::Numbers { sorted, is_member }
    }
}

/// A sort that can be cancelled, since a list may have millions of items.
fn sort<T: Ord>(backend: Backend, items: &mut [T]) {
    items.sort_unstable_by(|a, b| {
        backend.check_interrupts();
        a.cmp(b)
    });
}

/// Converts `value` to a timestamp of type `to`, such that comparing a column of that type with
/// either gives the same answer. `None` if that isn't certain.
fn as_timestamp(backend: Backend, value: Datum, from: Oid, to: Oid) -> Option<i64> {
    const TIMESTAMPTZ_OF_DATE: Oid = Oid::from_u32(1174);
    const TIMESTAMPTZ_OF_TIMESTAMP: Oid = Oid::from_u32(2028);
    let number = value.value() as i64;
    let time = if from == pg_sys::DATEOID { number.checked_mul(DAY)? } else { number };
    let cast = match (from, to) {
        _ if !is_ordinary_time(time) => return None,
        (pg_sys::DATEOID, pg_sys::TIMESTAMPOID) => return Some(time),
        (pg_sys::DATEOID, _) => TIMESTAMPTZ_OF_DATE,
        (pg_sys::TIMESTAMPOID, _) => TIMESTAMPTZ_OF_TIMESTAMP,
        // PostgreSQL converts each row's local time, and near a change of offset those are out of
        // order. No offset is more than a week, so two weeks away from any change is safe.
        _ => {
            return Some(
                time + TimeZone::of_session(backend)
                    .steady_offset(time - 15 * DAY, time + 15 * DAY)?,
            );
        }
    };
    // SAFETY: the cast takes one value of this type.
    unsafe { Callable::new(backend, cast, 1, InvalidOid).call(&[value]) }
        .map(|time| time.value() as i64)
}

/// Whether a string is one of a set, or is none of them.
struct Strings {
    sorted: PgVec<PgVec<u8>>,
    longest: usize,
    storage: Storage,
    is_member: bool,
}

impl Strings {
    /// # Safety
    /// The values are of this type.
    unsafe fn test(
        backend: Backend,
        of: Oid,
        values: impl Iterator<Item = Datum>,
        is_member: bool,
    ) -> Test {
        let (storage, palloc) = (Storage::of(backend, of), Palloc::new(backend));
        let copy = |bytes: &[u8]| collect(bytes.iter().copied(), palloc);
        let strings = values.inspect(|_| backend.check_interrupts()).map(|value| {
            // SAFETY: the value is of the set's type. If `image` gives no contents, it is a toasted
            // varlena.
            unsafe {
                match storage.image(value) {
                    (bytes, true) => copy(bytes),
                    _ => copy(&Detoasted::packed(value)),
                }
            }
        });
        let mut sorted = collect(strings, palloc);
        sort(backend, &mut sorted);
        let longest = sorted.iter().map(|string| string.len()).max().unwrap_or(0);
        Test::Strings(Self { sorted, longest, storage, is_member })
    }

    /// # Safety
    /// The column holds values of the set's type for these rows.
    unsafe fn apply(&self, column: &Column, rows: &mut Selection, workspace: Workspace) {
        rows.retain(|row| {
            // SAFETY: the value is of the set's type. If `image` gives no contents, it is a toasted
            // varlena.
            column.get(row).is_some_and(|value| unsafe {
                self.is_member
                    == match self.storage.image(value) {
                        (bytes, true) => self.contains(bytes),
                        _ => self.contains_toasted(Varlena::new(value), workspace),
                    }
            })
        });
    }

    #[inline(always)]
    fn contains(&self, bytes: &[u8]) -> bool {
        match &*self.sorted {
            [only] => same_bytes(only, bytes),
            few if few.len() <= 8 => {
                few.iter().fold(false, |found, string| found | same_bytes(string, bytes))
            }
            many => many.binary_search_by(|string| (**string).cmp(bytes)).is_ok(),
        }
    }

    #[cold]
    fn contains_toasted(&self, value: Varlena, workspace: Workspace) -> bool {
        workspace.backend.check_interrupts();
        let memory = workspace.environment.row_memory();
        let found = memory.enter(|| {
            let (bytes, len) = value.at_most(self.longest);
            len <= self.longest && self.contains(&bytes)
        });
        // SAFETY: the copy has been dropped, and nothing else is kept in this memory.
        unsafe { memory.reset() };
        found
    }
}

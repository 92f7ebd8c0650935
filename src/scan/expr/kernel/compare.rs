//! Comparisons.

use pgrx::pg_sys::{self, Oid};

use super::Job;
use super::zone::Offsets;
use crate::pg::datum::Storage;
use crate::pg::datum::value::Value;
use crate::pg::process::time_zone::{DAY, is_ordinary_time};
use crate::scan::batch::same_bytes;
use crate::scan::plan::kernel::{Comparand, Comparison};

impl Comparison {
    #[inline(always)]
    fn of(self, is_less: bool, is_greater: bool) -> Option<i64> {
        Some(
            (is_less & self.less
                | is_greater & self.greater
                | !(is_less | is_greater) & self.equal)
                .into(),
        )
    }
}

/// Compares values that need no conversion.
pub fn alike(job: Job, comparison: Comparison, comparand: Comparand) {
    let [left, right] = [job.arguments[0], job.arguments[1]];
    match comparand {
        Comparand::Floats([of_left, of_right]) => job.map_pairs(|a, b| {
            // NaN equals itself, and is greater than any number.
            let (a, b) = (of_left.as_float(a), of_right.as_float(b));
            comparison.of((a < b) | !a.is_nan() & b.is_nan(), (a > b) | a.is_nan() & !b.is_nan())
        }),
        Comparand::Bytes
            if right.storage() == Storage::VARLENA
                && let Some(fixed) = right.get(job.rows[0]).and_then(Value::contents)
                && right.is_uniform(job.rows) =>
        {
            assert!(left.storage() == Storage::VARLENA);
            job.run(|row| {
                let Some(value) = left.get(row) else { return (None, true) };
                (
                    value
                        .contents()
                        .map(|bytes| (same_bytes(fixed, bytes) == comparison.equal).into()),
                    false,
                )
            });
        }
        Comparand::Bytes if !left.storage().by_value => job.run(|row| {
            let Some((a, b)) = left.get(row).zip(right.get(row)) else { return (None, true) };
            let is_same = a.contents().zip(b.contents()).map(|(a, b)| same_bytes(a, b));
            (is_same.map(|is_same| (is_same == comparison.equal).into()), false)
        }),
        _ => match (comparison.less, comparison.equal, comparison.greater) {
            (true, false, false) => job.map_pairs(|a, b| Some((a < b).into())),
            (true, true, false) => job.map_pairs(|a, b| Some((a <= b).into())),
            (false, true, true) => job.map_pairs(|a, b| Some((a >= b).into())),
            (false, false, true) => job.map_pairs(|a, b| Some((a > b).into())),
            (_, is_equal, _) => job.map_pairs(|a, b| Some(((a == b) == is_equal).into())),
        },
    }
}

/// Compares two of `date`, `timestamp` and `timestamptz`. As in PostgreSQL, each side becomes the
/// later of those types.
pub fn times(job: Job, comparison: Comparison, types: [Oid; 2], session: &Offsets) {
    let has_zone = types.contains(&pg_sys::TIMESTAMPTZOID);
    let convert = |word: i64, of: Oid| {
        let time = if of == pg_sys::DATEOID { word.checked_mul(DAY)? } else { word };
        is_ordinary_time(time).then_some(())?;
        if has_zone && of != pg_sys::TIMESTAMPTZOID { session.instant_of(time) } else { Some(time) }
    };
    // Mostly one side is fixed, and it is the one that has to be converted.
    for side in 0..2 {
        let (fixed, other) = (job.arguments[side], job.arguments[1 - side]);
        let first = fixed.get(job.rows[0]).map(|value| value.word());
        let needs_no_conversion =
            types[1 - side] == if has_zone { pg_sys::TIMESTAMPTZOID } else { pg_sys::TIMESTAMPOID };
        if needs_no_conversion
            && let Some(time) = first.and_then(|word| convert(word, types[side]))
            && fixed.is_uniform(job.rows)
        {
            let sign = if side == 1 { 1 } else { -1 };
            return job.run(|row| {
                let order = sign * other.word(row).cmp(&time) as i8;
                (comparison.of(order < 0, order > 0), other.is_null(row))
            });
        }
    }
    job.map_pairs(|a, b| {
        let (a, b) = (convert(a, types[0])?, convert(b, types[1])?);
        comparison.of(a < b, a > b)
    });
}

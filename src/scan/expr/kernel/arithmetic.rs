//! Arithmetic, and casts between numbers. Whatever might be an error is left to PostgreSQL.

use super::Job;
use crate::scan::plan::kernel::{Number, Operation};

#[inline(always)]
fn fitting(number: Option<i64>, len: i16) -> Option<i64> {
    let unused = 64 - 8 * len as u32;
    number.filter(|&number| number << unused >> unused == number)
}

pub fn integers(job: Job, operation: Operation, len: i16) {
    // Dividing 32-bit numbers is several times faster on many processors.
    let narrow = |a: i64, b: i64| u32::try_from(a).ok().zip(u32::try_from(b).ok());
    match operation {
        Operation::Add => job.map_pairs(|a, b| fitting(a.checked_add(b), len)),
        Operation::Subtract => job.map_pairs(|a, b| fitting(a.checked_sub(b), len)),
        Operation::Multiply => job.map_pairs(|a, b| fitting(a.checked_mul(b), len)),
        Operation::Divide => job.map_pairs(|a, b| match narrow(a, b) {
            Some((a, b)) => a.checked_div(b).map(i64::from),
            None => fitting(a.checked_div(b), len),
        }),
        Operation::Remainder => job.map_pairs(|a, b| match narrow(a, b) {
            Some((a, b)) => a.checked_rem(b).map(i64::from),
            None => a.checked_rem(b),
        }),
        Operation::Negate => job.map(0, |a| fitting(a.checked_neg(), len)),
    }
}

pub fn floats(job: Job, operation: Operation, [first, second]: [Number; 2], result: Number) {
    // A `real` is computed as a `double precision` and then rounded, which gives the same bits.
    // An infinity may be an overflow, and a 0 from other numbers an underflow.
    let word = |number: f64, may_be_zero: bool| {
        let (word, number) = match result {
            Number::Float4 => (((number as f32).to_bits() as i32).into(), (number as f32).into()),
            _ => (number.to_bits() as i64, number),
        };
        (f64::is_finite(number) && (number != 0.0 || may_be_zero)).then_some(word)
    };
    let both = |a, b| (first.as_float(a), second.as_float(b));
    match operation {
        Operation::Add => job.map_pairs(|a, b| word(both(a, b).0 + both(a, b).1, true)),
        Operation::Subtract => job.map_pairs(|a, b| word(both(a, b).0 - both(a, b).1, true)),
        Operation::Multiply => job.map_pairs(|a, b| {
            let (a, b) = both(a, b);
            word(a * b, a == 0.0 || b == 0.0)
        }),
        Operation::Divide => job.map_pairs(|a, b| {
            let (a, b) = both(a, b);
            word(a / b, a == 0.0)
        }),
        Operation::Negate => job.map(0, |a| word(-first.as_float(a), true)),
        Operation::Remainder => job.leave_all(),
    }
}

pub fn cast(job: Job, from: Number, to: Number) {
    match to {
        Number::Integer(len) => job.map(0, |word| fitting(Some(word), len)),
        _ => job.map(0, |word| Some(from.as_float(word).to_bits() as i64)),
    }
}

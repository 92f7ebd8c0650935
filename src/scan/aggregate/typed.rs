//! Counts, sums, averages and extremes, whose states are a few numbers.

use bytemuck::Pod;
use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::Datum;

use super::{Aggregate, Run};
use crate::pg::backend::Backend;
use crate::pg::datum::numeric;
use crate::pg::error::report;
use crate::pg::memory::{clear, grow_to};
use crate::scan::batch::Column;
use crate::scan::plan::kernel::Number;

/// The arithmetic of one aggregate. A blank state is all zeros.
pub trait Fold {
    type State: Pod;

    /// Adds a value that isn't NULL.
    fn add(&self, state: &mut Self::State, word: i64);
    fn merge(&self, state: &mut Self::State, other: Self::State);
    fn finish(&self, backend: Backend, state: Self::State) -> Option<Datum>;
}

pub struct Typed<F: Fold> {
    backend: Backend,
    fold: F,
    states: Vec<F::State>,
}

impl<F: Fold + 'static> Typed<F> {
    pub fn boxed(backend: Backend, fold: F) -> Box<dyn Aggregate> {
        Box::new(Self { backend, fold, states: Vec::new() })
    }
}

impl<F: Fold> Aggregate for Typed<F> {
    fn blank_size(&self) -> usize {
        size_of::<F::State>()
    }

    fn size(&self) -> usize {
        size_of_val(&*self.states)
    }

    fn grow_to(&mut self, groups: usize) {
        grow_to(&mut self.states, groups, bytemuck::Zeroable::zeroed);
    }

    fn update(&mut self, run: &Run) -> usize {
        // `count(*)` has no argument.
        let (values, takes_all) =
            (run.arguments.first().copied().unwrap_or(Column::UNUSED), run.arguments.is_empty());
        let rows = run.rows.iter().filter(|&&row| takes_all || !values.is_null(row));
        if let Some(group) = run.only_group {
            let mut state = self.states[group];
            rows.for_each(|&row| self.fold.add(&mut state, values.word(row)));
            self.states[group] = state;
        } else {
            rows.for_each(|&row| self.fold.add(&mut self.states[run.group(row)], values.word(row)));
        }
        run.rows.len()
    }

    fn merge(&mut self, run: &Run) -> usize {
        for &row in run.rows {
            if let Some(partial) = run.arguments[0].get(row) {
                self.fold.merge(
                    &mut self.states[run.group(row)],
                    partial.with_contents(bytemuck::pod_read_unaligned),
                );
            }
        }
        run.rows.len()
    }

    fn partial(&mut self, group: usize, output: &mut Vec<u8>) {
        output.extend(bytemuck::bytes_of(&self.states[group]));
    }

    fn finish(&mut self, group: usize, _: usize) -> Option<Datum> {
        self.fold.finish(self.backend, self.states[group])
    }

    fn clear(&mut self) {
        clear(&mut self.states);
    }
}

pub struct Count;

impl Fold for Count {
    type State = i64;

    #[inline(always)]
    fn add(&self, count: &mut i64, _: i64) {
        *count += 1;
    }

    fn merge(&self, count: &mut i64, other: i64) {
        *count += other;
    }

    fn finish(&self, _: Backend, count: i64) -> Option<Datum> {
        Some(count.into())
    }
}

/// The sum of `smallint` or `integer`, which PostgreSQL doesn't check for overflow either.
pub struct Sum;

impl Fold for Sum {
    /// The sum, and whether there is one.
    type State = [i64; 2];

    #[inline(always)]
    fn add(&self, state: &mut [i64; 2], word: i64) {
        *state = [state[0].wrapping_add(word), 1];
    }

    fn merge(&self, state: &mut [i64; 2], [sum, has_one]: [i64; 2]) {
        *state = [state[0].wrapping_add(sum), state[1] | has_one];
    }

    fn finish(&self, _: Backend, [sum, has_one]: [i64; 2]) -> Option<Datum> {
        (has_one != 0).then(|| sum.into())
    }
}

/// The sum or the average of integers, as a `numeric`.
pub struct WideSum {
    pub is_average: bool,
}

impl WideSum {
    #[inline(always)]
    fn sum([low, high, _]: [i64; 3]) -> i128 {
        i128::from(high) << 64 | i128::from(low as u64)
    }
}

impl Fold for WideSum {
    /// The two halves of the sum, and the count.
    type State = [i64; 3];

    #[inline(always)]
    fn add(&self, state: &mut [i64; 3], word: i64) {
        self.merge(state, [word, word >> 63, 1]);
    }

    #[inline(always)]
    fn merge(&self, state: &mut [i64; 3], other: [i64; 3]) {
        let sum = Self::sum(*state).wrapping_add(Self::sum(other));
        *state = [sum as i64, (sum >> 64) as i64, state[2] + other[2]];
    }

    fn finish(&self, backend: Backend, state: [i64; 3]) -> Option<Datum> {
        (state[2] > 0).then(|| match self.is_average {
            true => numeric::quotient(backend, Self::sum(state), state[2].into()),
            false => numeric::of_integer(backend, Self::sum(state)),
        })
    }
}

/// The sum of floats, in their own precision.
pub struct FloatSum(pub Number);

impl FloatSum {
    #[inline(always)]
    fn add_number(&self, state: &mut [f64; 2], number: f64) {
        // The first value is taken as it is, since adding it to 0 would lose the sign of -0.
        let exact = if state[1] == 0.0 { number } else { state[0] + number };
        let sum = if self.0 == Number::Float4 { (exact as f32).into() } else { exact };
        if sum.is_infinite() && !state[0].is_infinite() && !number.is_infinite() {
            overflow();
        }
        *state = [sum, 1.0];
    }
}

impl Fold for FloatSum {
    /// The sum, and whether there is one.
    type State = [f64; 2];

    #[inline(always)]
    fn add(&self, state: &mut [f64; 2], word: i64) {
        self.add_number(state, self.0.as_float(word));
    }

    fn merge(&self, state: &mut [f64; 2], [sum, has_one]: [f64; 2]) {
        if has_one != 0.0 {
            self.add_number(state, sum);
        }
    }

    fn finish(&self, _: Backend, [sum, has_one]: [f64; 2]) -> Option<Datum> {
        let bits =
            if self.0 == Number::Float4 { (sum as f32).to_bits().into() } else { sum.to_bits() };
        (has_one != 0.0).then(|| bits.into())
    }
}

/// The average of floats. PostgreSQL keeps the sum of squared deviations too, by Youngs and Cramer's
/// method, and raises an error if that overflows. So this does the same.
pub struct FloatAverage(pub Number);

impl Fold for FloatAverage {
    /// The count, the sum, and that sum of squares.
    type State = [f64; 3];

    #[inline(always)]
    fn add(&self, state: &mut [f64; 3], word: i64) {
        let ([before, old_sum, mut squares], number) = (*state, self.0.as_float(word));
        let (count, sum) = (before + 1.0, old_sum + number);
        if before > 0.0 {
            // On ARM, C compilers make one instruction of these two steps, which rounds once.
            let deviation = cfg_select! {
                target_arch = "aarch64" => number.mul_add(count, -sum),
                _ => number * count - sum,
            };
            squares += deviation * deviation / (count * before);
            if sum.is_infinite() || squares.is_infinite() {
                if !old_sum.is_infinite() && !number.is_infinite() {
                    overflow();
                }
                squares = f64::NAN;
            }
        } else if !number.is_finite() {
            squares = f64::NAN;
        }
        *state = [count, sum, squares];
    }

    fn merge(&self, state: &mut [f64; 3], other: [f64; 3]) {
        let ([count, sum, squares], [more, other_sum, other_squares]) = (*state, other);
        if count == 0.0 || more == 0.0 {
            return *state = if count == 0.0 { other } else { *state };
        }
        let apart = sum / count - other_sum / more;
        let merged = [
            count + more,
            sum + other_sum,
            squares + other_squares + count * more * apart * apart / (count + more),
        ];
        if (1..3).any(|part| {
            merged[part].is_infinite() && !state[part].is_infinite() && !other[part].is_infinite()
        }) {
            overflow();
        }
        *state = merged;
    }

    fn finish(&self, _: Backend, [count, sum, _]: [f64; 3]) -> Option<Datum> {
        (count > 0.0).then(|| (sum / count).to_bits().into())
    }
}

#[cold]
fn overflow() -> ! {
    report::raise(
        PgSqlErrorCode::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
        "value out of range: overflow",
        None,
    )
}

pub struct Extreme {
    pub of: Number,
    pub is_greatest: bool,
}

impl Fold for Extreme {
    /// The value's word, and whether there is one.
    type State = [i64; 2];

    #[inline(always)]
    fn add(&self, state: &mut [i64; 2], word: i64) {
        let (low, high) = if self.is_greatest { (word, state[0]) } else { (state[0], word) };
        let is_kept = match self.of {
            Number::Integer(_) => low < high,
            // NaN is greater than any number. Of 0 and -0 the later one stays, as in PostgreSQL.
            float => {
                let (low, high) = (float.as_float(low), float.as_float(high));
                (low < high) | !low.is_nan() & high.is_nan()
            }
        };
        *state = [std::hint::select_unpredictable(is_kept & (state[1] != 0), state[0], word), 1];
    }

    fn merge(&self, state: &mut [i64; 2], [word, has_one]: [i64; 2]) {
        if has_one != 0 {
            self.add(state, word);
        }
    }

    fn finish(&self, _: Backend, [word, has_one]: [i64; 2]) -> Option<Datum> {
        (has_one != 0).then(|| word.into())
    }
}

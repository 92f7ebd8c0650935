//! Telling ids that a float has rounded from floats that are meant. pandas makes floats of integers
//! that have a gap, and neighbouring ids then count as one.

use std::sync::atomic::{AtomicBool, Ordering};

use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{ArrayRef, ArrowPrimitiveType};
use arrow_schema::DataType;

use crate::Error;
use crate::column::{unpacked, valid_runs, value_type};

/// What the floats of one column have been like. Any thread may add to it.
#[derive(Default)]
pub struct Rounding {
    has_fraction: AtomicBool,
    /// Some float fits a 64-bit id, but is too large to tell that id from the next.
    has_coarse: AtomicBool,
}

impl Rounding {
    /// Takes some of the column's rows into account, unless it is of another type.
    pub fn observe_array(&self, array: &ArrayRef) -> Result<(), Error> {
        if self.has_fraction.load(Ordering::Relaxed) {
            return Ok(());
        }
        match value_type(array.data_type()) {
            DataType::Float16 => self.observe_all::<Float16Type>(&unpacked(array)?, 11),
            DataType::Float32 => {
                self.observe_all::<Float32Type>(&unpacked(array)?, f32::MANTISSA_DIGITS);
            }
            DataType::Float64 => {
                self.observe_all::<Float64Type>(&unpacked(array)?, f64::MANTISSA_DIGITS);
            }
            _ => {}
        }
        Ok(())
    }

    /// Takes one of the column's values into account.
    pub fn observe(&self, number: f64) {
        self.note([number].into_iter(), f64::MANTISSA_DIGITS);
    }

    /// Takes into account what another has seen, of more of the column's rows.
    pub fn join(&self, other: &Self) {
        self.has_fraction.fetch_or(other.has_fraction.load(Ordering::Relaxed), Ordering::Relaxed);
        self.has_coarse.fetch_or(other.has_coarse.load(Ordering::Relaxed), Ordering::Relaxed);
    }

    /// Refuses the column if all its floats are whole, and some can't be told from their neighbours.
    pub fn check(&self, column: &str) -> Result<(), Error> {
        if self.has_coarse.load(Ordering::Relaxed) && !self.has_fraction.load(Ordering::Relaxed) {
            return Err(Error::RoundedIds { column: column.to_owned() });
        }
        Ok(())
    }

    fn observe_all<T: ArrowPrimitiveType<Native: Into<f64>>>(&self, array: &ArrayRef, digits: u32) {
        let numbers = array.as_primitive::<T>().values();
        self.note(valid_runs(array).flat_map(|run| &numbers[run]).map(|&x| x.into()), digits);
    }

    /// `digits` is the width of the type's mantissa. A NaN tells nothing, since it stands for a gap.
    fn note(&self, numbers: impl Iterator<Item = f64>, digits: u32) {
        const ALL_WHOLE: f64 = (1_u64 << 52) as f64;
        const END_OF_IDS: f64 = u64::MAX as f64;
        let first_coarse = (1_u64 << digits) as f64;
        // Adding 2^52 rounds a fraction away. Unlike `fract`, that needs no call and no branch.
        let (has_fraction, has_coarse) = numbers.map(f64::abs).fold((false, false), |seen, x| {
            let is_fraction = (x < ALL_WHOLE) & (x + ALL_WHOLE - ALL_WHOLE != x) | x.is_infinite();
            (seen.0 | is_fraction, seen.1 | (first_coarse <= x) & (x <= END_OF_IDS))
        });
        if has_fraction {
            self.has_fraction.store(true, Ordering::Relaxed);
        }
        if has_coarse {
            self.has_coarse.store(true, Ordering::Relaxed);
        }
    }
}

//! The arguments that many functions share, read and checked.

use allocator_api2::alloc::Allocator;
use hll_core::{Bits, Damage, Precision, Sketch, Synopsis};
use pgrx::pg_sys::Datum;

use crate::pg::call::Call;
use crate::pg::varlena::Detoasted;
use crate::report::{self, OrRaise};

/// An argument that may not be NULL, or `None` if the overload that was called lacks it.
pub fn optional(call: Call, index: usize, name: &str) -> Option<Datum> {
    call.has(index).then(|| required(call, index, name))
}

pub fn required(call: Call, index: usize, name: &str) -> Datum {
    call.datum(index)
        .unwrap_or_else(|| report::invalid_parameter(&format!("{name} must not be null"), None))
}

/// The optional precision and bits per bucket that end an argument list.
#[derive(Clone, Copy, PartialEq)]
pub struct Parameters {
    pub precision: Option<Precision>,
    pub bits: Option<Bits>,
}

impl Parameters {
    pub fn read(call: Call, first: usize) -> Self {
        let integer =
            |index, name| optional(call, index, name).map(|datum| i64::from(datum.value() as i32));
        Self {
            precision: integer(first, "precision").map(|value| Precision::new(value).or_raise()),
            bits: integer(first + 1, "bits per bucket").map(|value| Bits::new(value).or_raise()),
        }
    }

    /// Whether [`read`](Self::read) would give these again, for a call of the same overload.
    #[inline(always)]
    pub fn are_repeated(self, call: Call, first: usize) -> bool {
        let Some(precision) = self.precision else { return true };
        let Some(bits) = self.bits else {
            return call.integer(first) == Some(precision.get().into());
        };
        call.integer(first + 1) == Some(bits.get().into())
            && call.integer(first) == Some(precision.get().into())
    }

    pub fn or_defaults(self) -> (Precision, Bits) {
        (self.precision.unwrap_or(Precision::DEFAULT), self.bits.unwrap_or(Bits::DEFAULT))
    }

    /// The synopsis of a sketch, packed as these parameters ask.
    pub fn write<A: Allocator + Clone>(self, sketch: &Sketch<A>) -> Datum {
        crate::pg::varlena::bytea(&sketch.to_bytes_with(self.bits.unwrap_or(sketch.bits())))
    }
}

/// A `bytea` that should be a synopsis.
pub struct Stored {
    bytes: Detoasted,
    len: usize,
}

impl Stored {
    /// Twice the largest synopsis and more, so it shows what is wrong with anything longer.
    const FETCH_LIMIT: usize = 1 << 20;

    /// # Safety
    /// The argument is declared `bytea`.
    pub unsafe fn read(call: Call, index: usize) -> Option<Self> {
        // SAFETY: by the contract.
        let (bytes, len) = unsafe { Detoasted::at_most(call.datum(index)?, Self::FETCH_LIMIT) };
        bytes.prefetch_next_page(0);
        Some(Self { bytes, len })
    }

    pub fn parse(&self) -> Result<Synopsis<'_>, Damage> {
        let parsed = Synopsis::parse(&self.bytes);
        self.bytes.prefetch_next_page(1);
        parsed.map_err(|damage| match damage {
            Damage::Length(_) => Damage::Length(self.len),
            other => other,
        })
    }

    pub fn merge_into<A: Allocator + Clone>(
        &self,
        sketch: &mut Sketch<A>,
        precision: Option<Precision>,
    ) {
        sketch.merge_synopsis(&self.parse().or_raise(), precision).or_raise();
    }
}

impl Drop for Stored {
    fn drop(&mut self) {
        self.bytes.prefetch_next_page(2);
    }
}

//! The arguments that many functions share, read and checked.

use allocator_api2::alloc::Allocator;
use hll_core::{Damage, Packing, Precision, Sketch, Synopsis, ValueKind};
use pgrx::pg_sys::Datum;

use crate::hints::OrRaise;
use crate::pg::backend::Backend;
use crate::pg::call::Call;
use crate::pg::datum::varlena::{Detoasted, Varlena, bytea};
use crate::pg::error::report;

/// An argument that may not be NULL, or `None` if the overload that was called lacks it.
pub fn optional(call: Call, index: usize, name: &str) -> Option<Datum> {
    call.has(index).then(|| required(call, index, name))
}

/// An argument that may not be NULL.
pub fn required(call: Call, index: usize, name: &str) -> Datum {
    not_null(call.datum(index), name)
}

/// An `integer` argument that may not be NULL.
pub fn required_integer(call: Call, index: usize, name: &str) -> i64 {
    integer(call.datum(index), name)
}

/// Refuses NULL for the argument of this name.
pub fn not_null<T>(argument: Option<T>, name: &str) -> T {
    argument.unwrap_or_else(|| report::invalid_parameter(&format!("{name} must not be null"), None))
}

fn integer(argument: Option<Datum>, name: &str) -> i64 {
    (not_null(argument, name).value() as i32).into()
}

/// The optional `double precision` argument that says how sure an interval is.
pub fn confidence(call: Call, index: usize) -> f64 {
    optional(call, index, "confidence").map_or(0.95, |datum| f64::from_bits(datum.value() as u64))
}

/// Refuses an aggregate's argument that differs from the one in its group's first row.
#[inline]
pub fn require_unchanged<T: PartialEq>(first: T, now: T, names: &str) {
    if first != now {
        let hint = "Pass a constant, or group by the expression.";
        report::invalid_parameter(&format!("{names} must not change within a group"), Some(hint));
    }
}

/// The optional precision and bits per bucket that end an argument list.
#[derive(Clone, Copy, PartialEq)]
pub struct Parameters {
    pub precision: Option<Precision>,
    pub packing: Option<Packing>,
}

impl Parameters {
    /// From the arguments that start at index `first`.
    pub fn read(call: Call, first: usize) -> Self {
        Self::from_arguments(
            (first..).take_while(|&index| call.has(index)).map(|index| call.datum(index)),
        )
    }

    /// From the `integer` arguments that an overload has: none, one or two. `None` is NULL.
    #[inline]
    pub fn from_arguments(mut arguments: impl Iterator<Item = Option<Datum>>) -> Self {
        let mut next = |name| arguments.next().map(|argument| integer(argument, name));
        Self {
            precision: next("precision").map(|value| Precision::new(value).or_raise()),
            packing: next("bits per bucket").map(|value| Packing::new(value).or_raise()),
        }
    }

    /// Refuses parameters that differ from those of the group's first row.
    #[inline]
    pub fn require_unchanged(self, now: Self) {
        require_unchanged(self, now, "precision and bits per bucket");
    }

    /// Whether [`read`](Self::read) would give these again, for a call of the same overload.
    #[inline(always)]
    pub fn are_repeated(self, call: Call, first: usize) -> bool {
        let Some(precision) = self.precision else { return true };
        let Some(packing) = self.packing else {
            return call.integer(first) == Some(precision.get().into());
        };
        call.integer(first + 1) == Some(packing.get().into())
            && call.integer(first) == Some(precision.get().into())
    }

    /// A sketch to insert values of this kind into, with the defaults for what wasn't given.
    #[inline]
    pub fn blank_sketch<A: Allocator + Clone>(self, kind: ValueKind, allocator: A) -> Sketch<A> {
        let precision = self.precision.unwrap_or(Precision::DEFAULT);
        Sketch::for_values(kind, precision, self.packing, allocator).or_raise()
    }

    /// The synopsis of a sketch, packed as these parameters ask.
    pub fn write<A: Allocator + Clone>(self, backend: Backend, sketch: &Sketch<A>) -> Datum {
        bytea(backend, &sketch.to_bytes_as(self.packing).or_raise())
    }
}

/// A `bytea` that should be a synopsis.
pub struct Stored {
    bytes: Detoasted,
    len: usize,
}

impl Stored {
    /// The most bytes that are read. It is over twice the largest synopsis, which is enough to tell
    /// what is wrong with a longer value.
    const FETCH_LIMIT: usize = 1 << 20;

    /// Reads the value, or as much of it as could be a synopsis.
    pub fn fetch(value: Varlena) -> Self {
        let (bytes, len) = value.at_most(Self::FETCH_LIMIT);
        Self { bytes, len }
    }

    /// Reports a wrong length as that of the whole value.
    fn of_whole(&self, damage: Damage) -> Damage {
        if let Damage::Length(_) = damage { Damage::Length(self.len) } else { damage }
    }

    /// Parses the synopsis and hands it to `work`. Around those two steps it prefetches the table's
    /// next page, so that a scan of many synopses seldom waits for memory.
    #[inline]
    pub fn read_with_prefetch<R>(&self, work: impl FnOnce(Result<Synopsis, Damage>) -> R) -> R {
        self.bytes.prefetch_next_page(0);
        let parsed = Synopsis::parse(&self.bytes).map_err(|damage| self.of_whole(damage));
        self.bytes.prefetch_next_page(1);
        let result = work(parsed);
        self.bytes.prefetch_next_page(2);
        result
    }

    /// The same bytes with no type recorded.
    pub fn without_type(&self) -> Vec<u8> {
        hll_core::without_type(&self.bytes).map_err(|damage| self.of_whole(damage)).or_raise()
    }

    /// Merges it into a sketch, or raises an error. `precision` is the user's, if given.
    pub fn merge_into<A: Allocator + Clone>(
        &self,
        sketch: &mut Sketch<A>,
        precision: Option<Precision>,
    ) {
        self.read_with_prefetch(|parsed| sketch.merge_synopsis(&parsed.or_raise(), precision))
            .or_raise();
    }
}

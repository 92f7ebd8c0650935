//! `hll_overlap`, as sql/overlap.sql declares it.

use hll_core::estimate::Intersection;
use hll_core::{Error, Sketch};
use pgrx::pg_sys::{BYTEAOID, Datum};

use crate::arguments::{confidence, required};
use crate::functions::scalar::{bounds_row, sketch};
use crate::hints::{OrRaise, Warnings};
use crate::pg::call::{Call, CallSite};
use crate::pg::datum::array::{Array, Layout};
use crate::pg::datum::varlena::Varlena;
use crate::pg::memory::Palloc;

export!(hll_ext_overlap = overlap);

fn overlap(call: Call, mut site: CallSite<Warnings>) -> Option<Datum> {
    let confidence = confidence(call, 2);
    // SAFETY: both arguments are declared `bytea[]`.
    let (all_of, none_of) = unsafe {
        let none_of = call.datum(1).map(|array| Synopses::new(call, array));
        (Synopses::new(call, required(call, 0, "all_of")), none_of)
    };

    // Reading a million sketches only to refuse them would take time and memory.
    if all_of.array.len() > Intersection::MAX_SETS {
        return Err(Error::OverlapSetCount(all_of.array.len())).or_raise();
    }
    let all_of: Vec<_> = all_of.sketches().collect();
    let mut intersection = Intersection::of(&all_of).or_raise();
    for set in none_of.iter().flat_map(Synopses::sketches) {
        intersection.exclude(&set).or_raise();
    }
    Warnings::at(&mut site).saturation(intersection.excluded().saturation());

    // A cancelled query raises its own error, which unwinds through the search.
    let check = || {
        call.backend().check_interrupts();
        Ok::<(), Error>(())
    };
    let bounds = intersection.bounds_or_cancel(confidence, check).or_raise();
    Some(bounds_row(call, bounds))
}

/// An argument that is an array of synopses, of any dimensions.
struct Synopses {
    call: Call,
    array: Array,
}

impl Synopses {
    /// # Safety
    /// `array` is a `bytea[]` argument of this call.
    unsafe fn new(call: Call, array: Datum) -> Self {
        // SAFETY: the layout is that of the array's elements, and an argument lasts for the call.
        Self { call, array: unsafe { Array::new(array, Layout::of(call.backend(), BYTEAOID)) } }
    }

    /// Reads the elements one at a time. NULL is the empty set.
    fn sketches(&self) -> impl Iterator<Item = Sketch<Palloc>> {
        self.array.elements().map(|element| {
            self.call.backend().check_interrupts();
            // SAFETY: it is a `bytea` inside the array, which outlives this use.
            sketch(self.call, element.map(|datum| unsafe { Varlena::new(datum) }), None)
        })
    }
}

#[cfg(any(test, feature = "pg_test"))]
mod tests;

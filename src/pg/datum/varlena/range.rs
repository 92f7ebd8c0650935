//! The bounds of ranges, and of a multirange's ranges.

use std::ops::Bound;

use pgrx::pg_sys::{self, Datum, RangeBound, TypeCacheEntry};

use super::Detoasted;
use crate::pg::catalog::RangeType;

import! { guarded:
    fn range_deserialize(
        of: *mut TypeCacheEntry, range: *const pg_sys::RangeType, lower: *mut RangeBound,
        upper: *mut RangeBound, is_empty: *mut bool
    );
}

/// The lower bound and the upper. A value that isn't passed by value points into its range.
pub type Bounds = [Bound<Datum>; 2];

fn bound(raw: RangeBound) -> Bound<Datum> {
    match (raw.infinite, raw.inclusive) {
        (true, _) => Bound::Unbounded,
        (false, true) => Bound::Included(raw.val),
        (false, false) => Bound::Excluded(raw.val),
    }
}

/// Calls `visit` with a range's bounds, or with `None` if it is empty.
///
/// # Safety
/// `datum` is a range of this type.
pub unsafe fn with_bounds<R>(
    datum: Datum,
    of: RangeType,
    visit: impl FnOnce(Option<Bounds>) -> R,
) -> R {
    let (mut lower, mut upper, mut is_empty) = Default::default();
    // SAFETY: a range is of variable length, and its type is the cache entry's.
    let _range = unsafe {
        let range = Detoasted::aligned(datum);
        range_deserialize(of.0, range.as_ptr(), &mut lower, &mut upper, &mut is_empty);
        range
    };
    visit((!is_empty).then(|| [lower, upper].map(bound)))
}

/// Calls `visit` with the bounds of each range of a multirange, ascending. None is empty.
///
/// # Safety
/// `datum` is a multirange of this range type.
#[cfg(not(feature = "pg13"))]
pub unsafe fn for_each_in_multirange(datum: Datum, of: RangeType, mut visit: impl FnMut(Bounds)) {
    /// The start of a multirange, from multirangetypes.h, which pgrx has no bindings for.
    #[repr(C)]
    struct Multirange {
        length_word: u32,
        of_type: pg_sys::Oid,
        range_count: u32,
    }
    unsafe extern "C-unwind" {
        fn multirange_get_bounds(
            of: *mut TypeCacheEntry,
            multirange: *const Multirange,
            index: u32,
            lower: *mut RangeBound,
            upper: *mut RangeBound,
        );
    }
    // SAFETY: a multirange is of variable length and starts as above, and each index is below its count.
    unsafe {
        let whole = Detoasted::aligned(datum);
        let multirange = whole.as_ptr::<Multirange>();
        for index in 0..(*multirange).range_count {
            let (mut lower, mut upper) = Default::default();
            crate::pg::error::guard::guarded(|| {
                multirange_get_bounds(of.0, multirange, index, &mut lower, &mut upper);
            });
            visit([lower, upper].map(bound));
        }
    }
}

/// # Safety
/// It is never called, as multiranges came with PostgreSQL 14.
#[cfg(feature = "pg13")]
pub unsafe fn for_each_in_multirange(_: Datum, _: RangeType, _: impl FnMut(Bounds)) {
    unreachable!("this PostgreSQL has no multiranges")
}

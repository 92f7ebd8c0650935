//! The sliding union against merging each window afresh.

use std::alloc::Layout;
use std::cell::Cell;
use std::collections::VecDeque;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator, Global};
use hll_core::{Packing, SlidingUnion, ValueKind};
use proptest::prelude::*;

use super::*;

/// A sketch that a failing case can print.
#[derive(Clone)]
struct Row(Sketch);

impl std::fmt::Debug for Row {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:02x?}", self.0.to_bytes())
    }
}

/// Pushes each row, as a sketch or as its synopsis, and pops for each `None`. It compares every
/// union with a fresh one.
fn slide(memory_target: usize, steps: Vec<Option<Row>>) {
    let (mut sliding, mut window) = (SlidingUnion::new_in(memory_target, Global), VecDeque::new());
    for (index, step) in steps.into_iter().enumerate() {
        match step {
            Some(Row(sketch)) if index % 2 == 0 => {
                window.push_back(sketch.clone());
                sliding.push(sketch).unwrap();
            }
            Some(Row(sketch)) => {
                let stored = sketch.to_bytes();
                let synopsis = Synopsis::parse(&stored).unwrap();
                let requested = (index % 7 == 0).then(|| sketch.precision().min(precision(7)));
                window.push_back(Sketch::from_synopsis(&synopsis, requested).unwrap());
                sliding.push_synopsis(&synopsis, requested).unwrap();
            }
            None => {
                sliding.pop();
                window.pop_front();
            }
        }
        let mut expected = Sketch::empty();
        window.iter().for_each(|sketch| expected.merge(sketch).unwrap());
        let union = sliding.union();
        assert_eq!(union.to_bytes(), expected.to_bytes());
        assert_eq!(union.check_storable(None), expected.check_storable(None));
        assert_eq!(union.saturation(), expected.saturation());
    }
}

/// Rows of any size, precision and packing, some of them read back from Criteo's inexact forms.
fn mixed_row() -> impl Strategy<Value = Row> {
    let len = prop_oneof![0..4_i64, 0..300_i64];
    let packing = prop::sample::select(Packing::ALL.to_vec());
    (0..500_i64, len, 7..10_i64, packing, any::<bool>()).prop_map(
        |(first, len, p, packing, exact)| {
            let built = range(first..first + len, p);
            let stored = if exact {
                built.to_bytes_as(Some(packing)).unwrap()
            } else {
                built.to_criteo_bytes().unwrap()
            };
            Row(Sketch::from_synopsis(&Synopsis::parse(&stored).unwrap(), Some(precision(p)))
                .unwrap())
        },
    )
}

/// A window that fills, slides and drains, so that it gets long enough to prune and to keep history.
fn long_window(row: impl Strategy<Value = Row>) -> impl Strategy<Value = Vec<Option<Row>>> {
    (prop::collection::vec((row, 0..3_usize), 1..200), 0..100_usize).prop_map(|(rows, filling)| {
        let len = rows.len();
        let steps = rows.into_iter().enumerate().flat_map(|(index, (row, pops))| {
            std::iter::repeat_n(None, if index < filling { 0 } else { pops }).chain([Some(row)])
        });
        steps.chain(std::iter::repeat_n(None, len)).collect()
    })
}

/// Rows of a few hashes out of `pool`. A third of them differ only in ranks beyond the fingerprint,
/// or have no bit set after the bucket's, which Murmur3's buckets ignore.
fn small_row(kind: ValueKind, p: i64, pool: i64) -> impl Strategy<Value = Row> {
    let hash_of = move |value: i64| match hash::integer(value) {
        hash if value % 3 == 0 => kind.orient(hash & 3 << 62 | 1 << (hash % 40) >> 4),
        hash => hash,
    };
    prop::collection::vec(0..pool, 0..6).prop_map(move |values| {
        let mut sketch = Sketch::for_values(kind, precision(p), None, hll_core::Global).unwrap();
        values.into_iter().for_each(|value| sketch.insert(hash_of(value)));
        Row(sketch)
    })
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn it_equals_the_union_of_what_is_in_the_window(
        steps in prop::collection::vec(prop::option::weighted(0.6, mixed_row()), 0..80),
        target in prop_oneof![Just(usize::MAX), 0..20_000_usize],
    ) {
        slide(target, steps);
    }

    #[test]
    fn a_long_window_of_dense_rows(steps in (4..9_i64).prop_flat_map(|p| long_window(
        (0..5000_i64, 0..200_i64).prop_map(move |(first, len)| Row(range(first..first + len, p)))
    ))) {
        slide(0, steps);
    }

    #[test]
    fn a_long_window_of_small_rows_in_and_out_of_the_exact_form(
        steps in (
            prop_oneof![Just(ValueKind::Unrecorded), Just(ValueKind::Murmur3)],
            6..10_i64,
            prop_oneof![1..90_i64, Just(10_000)],
        ).prop_flat_map(|(kind, p, pool)| long_window(small_row(kind, p, pool)))
    ) {
        slide(0, steps);
    }

    #[test]
    fn a_long_window_of_mixed_rows(steps in long_window(mixed_row())) {
        slide(0, steps);
    }
}

/// Counts the bytes in use, and their peak.
#[derive(Default)]
struct Metered {
    used: Cell<usize>,
    peak: Cell<usize>,
}

// SAFETY: every block comes from `Global`, and goes back to it.
unsafe impl Allocator for Metered {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        self.used.set(self.used.get() + layout.size());
        self.peak.set(self.peak.get().max(self.used.get()));
        Global.allocate(layout)
    }

    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        self.used.set(self.used.get() - layout.size());
        // SAFETY: the caller got the block from `allocate`, with this layout.
        unsafe { Global.deallocate(block, layout) }
    }
}

#[test]
fn memory_hardly_grows_with_the_window() {
    let peak = |rows: i64, values: i64, step: i64| {
        let meter = Metered::default();
        let mut sliding = SlidingUnion::new_in(0, &meter);
        for row in 0..2 * rows {
            if row >= rows {
                sliding.pop();
            }
            let mut sketch =
                Sketch::for_values(ValueKind::Number, precision(8), None, &meter).unwrap();
            (0..values).for_each(|value| sketch.insert(hash::integer(row * step + value)));
            sliding.push(sketch).unwrap();
        }
        meter.peak.get()
    };
    // Dense rows, small ones that are all new, and small ones that repeat.
    for (values, step) in [(300, 300), (10, 10), (10, 0)] {
        let (short, long) = (peak(100, values, step), peak(10_000, values, step));
        assert!(long < 4 * short && long < 256 * 256, "{short} and {long} bytes");
    }
}

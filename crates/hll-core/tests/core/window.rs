//! The sliding union against merging each window afresh.

use std::collections::VecDeque;

use allocator_api2::alloc::Global;
use hll_core::SlidingUnion;
use proptest::prelude::*;

use super::*;

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn it_equals_the_union_of_what_is_in_the_window(
        steps in prop::collection::vec(prop::option::weighted(0.6, (0..500_i64, prop_oneof![0..4_i64, 0..300_i64], 7..10_i64)), 0..80),
        limit in prop_oneof![Just(usize::MAX), 0..6000_usize],
    ) {
        let mut sliding = SlidingUnion::new_in(limit, Global);
        let mut window = VecDeque::new();
        for step in steps {
            match step {
                Some((first, len, p)) => {
                    window.push_back(range(first..first + len, p));
                    sliding.push(range(first..first + len, p));
                }
                None if sliding.pop() => prop_assert!(window.pop_front().is_some()),
                None => prop_assert!(window.is_empty() || limit < usize::MAX),
            }
            let mut expected = Sketch::empty();
            window.iter().for_each(|sketch| expected.merge(sketch));
            prop_assert_eq!(sliding.union().to_bytes(), expected.to_bytes());
        }
    }
}

#[test]
fn it_stops_sliding_when_unions_outgrow_the_limit() {
    let mut sliding = SlidingUnion::new_in(100_000, Global);
    (0..200).for_each(|day| sliding.push(range(day * 10..day * 10 + 10, 12)));
    assert!(!sliding.pop());
    assert_eq!(sliding.union().to_bytes(), range(0..2000, 12).to_bytes());
}

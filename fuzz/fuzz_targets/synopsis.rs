//! Stored bytes, through everything that reads them.
#![no_main]

use hll_core::estimate::{Method, Overlap};
use hll_core::{Bits, Precision, Sketch, Synopsis};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(synopsis) = Synopsis::parse(bytes) else { return };
    synopsis.info();
    // The other choices follow from the input, so that it can stay a plain synopsis.
    let choice = hll_core::hash::bytes(bytes);
    let other_precision = Precision::new(4 + (choice % 11) as i64).unwrap();
    let given = synopsis.precision().is_none().then_some(other_precision);
    let Ok(sketch) = Sketch::from_synopsis(&synopsis, given) else { return };

    let summary = sketch.summary();
    assert!(synopsis.count().map_or(given.is_some(), |count| count == sketch.count()));
    assert!(
        Method::ALL
            .into_iter()
            .flat_map(|method| summary.estimate(method))
            .all(|estimate| estimate >= 0.0)
    );
    let bounds = summary.bounds(0.95).unwrap();
    assert!(
        0 <= bounds.lower && bounds.lower <= bounds.estimate && bounds.estimate <= bounds.upper
    );
    sketch.saturated_by();
    Synopsis::parse(&sketch.to_criteo_bytes()).unwrap();
    for bits in Bits::ALL {
        let written = sketch.to_bytes_with(bits);
        let read = Sketch::from_synopsis(&Synopsis::parse(&written).unwrap(), None).unwrap();
        assert!(bits < Bits::Six || read.buckets() == sketch.buckets());
    }

    let mut other = Sketch::new(other_precision, Bits::DEFAULT);
    other.insert_integers(&(0..(1 << (choice >> 8 & 7)) * 5).collect::<Vec<i32>>());
    for overlap in [Overlap::of(&sketch, &other), Overlap::of(&other, &sketch)] {
        assert!((0..=sketch.count().min(other.count())).contains(&overlap.intersection_count()));
        assert!(
            overlap.difference_count() >= 0
                && overlap.jaccard().is_some_and(|share| (0.0..=1.0).contains(&share))
        );
    }

    let (mut one_way, mut other_way) = (sketch.clone(), other.clone());
    one_way.merge(&other);
    other_way.merge_synopsis(&synopsis, given).unwrap();
    assert_eq!(one_way.to_bytes(), other_way.to_bytes());
    Synopsis::parse(&one_way.to_bytes()).unwrap();
});

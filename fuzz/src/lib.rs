//! What the targets that read synopses share.

use hll_core::estimate::{Method, Overlap};
use hll_core::postgresql_hll::{Modifiers, export, import};
use hll_core::{Packing, Precision, Sketch, Synopsis, ValueKind, hash};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The sketch of bytes that must be a synopsis.
pub fn sketch_of(bytes: &[u8]) -> Sketch {
    Sketch::from_synopsis(&Synopsis::parse(bytes).unwrap(), None).unwrap()
}

/// Gives a compact synopsis the checksum of its other bytes.
pub fn repair_checksum(bytes: &mut [u8]) {
    let seed = u32::from_le_bytes(*bytes.first_chunk().unwrap());
    let checksum = xxh3_64_with_seed(&bytes[8..], seed.into()) as u32;
    bytes[4..8].copy_from_slice(&checksum.to_le_bytes());
}

/// Passes stored bytes through everything that reads them, and checks that the results agree.
pub fn read_in_every_way(bytes: &[u8]) {
    let Ok(synopsis) = Synopsis::parse(bytes) else { return };
    synopsis.info();
    let unrecorded = hll_core::without_type(bytes).unwrap();
    assert_eq!(Synopsis::parse(&unrecorded).unwrap().info(), synopsis.without_type().info());
    // The other choices follow from the input, so that it can stay a plain synopsis.
    let choice = hash::bytes(bytes);
    let other_precision = Precision::new(4 + (choice % 11) as i64).unwrap();
    let given = synopsis.precision().is_none().then_some(other_precision);
    let Ok(sketch) = Sketch::from_synopsis(&synopsis, given) else { return };
    assert!(synopsis.count().map_or(given.is_some(), |count| count == sketch.count()));
    check_estimates(&sketch);
    check_writers(&sketch);

    let mut other =
        Sketch::for_values(sketch.kind(), other_precision, None, hll_core::Global).unwrap();
    let hashes: Vec<u64> = (0..5 << (choice >> 8 & 7)).map(hash::integer).collect();
    other.insert_hashes(&hashes);
    for overlap in [Overlap::of(&sketch, &other).unwrap(), Overlap::of(&other, &sketch).unwrap()] {
        assert!((0..=sketch.count().min(other.count())).contains(&overlap.intersection_count()));
        assert!(overlap.difference_count() >= 0);
        assert!(overlap.jaccard().is_some_and(|share| (0.0..=1.0).contains(&share)));
    }

    let (mut one_way, mut other_way) = (sketch.clone(), other.clone());
    one_way.merge(&other).unwrap();
    other_way.merge_synopsis(&synopsis, given).unwrap();
    assert_eq!(one_way.to_bytes(), other_way.to_bytes());
    Synopsis::parse(&one_way.to_bytes()).unwrap();
}

fn check_estimates(sketch: &Sketch) {
    let summary = sketch.summary();
    let mut estimates = Method::ALL.into_iter().flat_map(|method| summary.estimate(method));
    assert!(estimates.all(|estimate| estimate >= 0.0));
    let bounds = summary.bounds(0.95).unwrap();
    assert!([0, bounds.lower, bounds.estimate, bounds.upper].is_sorted());
    sketch.saturation();
}

fn check_writers(sketch: &Sketch) {
    let compact = sketch.to_bytes_as(Some(Packing::Compact)).unwrap();
    let read = sketch_of(&compact);
    assert!(read.buckets() == sketch.buckets() && read.count() == sketch.count());
    assert_eq!(read.to_bytes(), compact);
    assert!(read.is_empty() || read.kind() == sketch.kind());

    if sketch.kind() == ValueKind::Murmur3 {
        let log2m = sketch.precision().get().min(17);
        import(&export(sketch, Modifiers::new(log2m.into(), 6, -1, 1).unwrap()).unwrap().bytes)
            .unwrap();
        return;
    }
    match sketch.to_criteo_bytes() {
        Ok(criteos) => assert!(Synopsis::parse(&criteos).unwrap().info().value_type.is_none()),
        Err(_) => assert!(sketch.precision() > Precision::MAX_SPARSE),
    }
    for bits in Packing::CRITEOS {
        let written = sketch.to_bytes_as(Some(bits)).unwrap();
        let buckets_are_kept = sketch_of(&written).buckets() == sketch.buckets();
        assert!(bits < Packing::Six || buckets_are_kept && compact.len() <= written.len());
    }
}

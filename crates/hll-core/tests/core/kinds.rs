//! Kinds of value that may and may not meet, and precisions that may not be lost.

use hll_core::estimate::{Intersection, Overlap};
use hll_core::{EMPTY_SYNOPSIS, Error, Global, SlidingUnion, ValueKind, is_synopsis, without_type};

use super::*;

fn of_kind(kind: ValueKind, len: i64, packing: Option<Packing>) -> Sketch {
    let mut sketch = Sketch::for_values(kind, precision(8), packing, Global).unwrap();
    (1..=len).for_each(|value| sketch.insert(hash::integer(value)));
    sketch
}

/// The rule, written apart from `ValueKind::with`.
fn expected(a: ValueKind, b: ValueKind) -> Result<ValueKind, Error> {
    use ValueKind::{Murmur3, Unrecorded};
    match (a, b) {
        _ if a == b => Ok(a),
        (Murmur3, _) | (_, Murmur3) => Err(Error::MixedHashes),
        (Unrecorded, kind) | (kind, Unrecorded) => Ok(kind),
        _ => Err(Error::MixedTypes(a.min(b), a.max(b))),
    }
}

fn every_pair() -> impl Iterator<Item = (Sketch, Sketch, Result<ValueKind, Error>)> {
    let sketches = || {
        ValueKind::ALL.into_iter().flat_map(|kind| [1, 40, 900].map(|len| of_kind(kind, len, None)))
    };
    sketches().flat_map(move |a| {
        sketches().map(move |b| (a.clone(), b.clone(), expected(a.kind(), b.kind())))
    })
}

#[test]
fn every_way_to_merge_follows_one_rule_and_an_error_changes_nothing() {
    type Merge = fn(&mut Sketch, &Sketch) -> Result<(), Error>;
    let ways: [Merge; 4] = [
        |into, other| into.merge(other),
        |into, other| into.merge_synopsis(&Synopsis::parse(&other.to_bytes()).unwrap(), None),
        |into, other| into.accept(other.kind()),
        |into, other| {
            let mut state = Vec::new();
            other.write_partial(&mut state);
            into.merge_partial(&state)
        },
    ];
    for (a, b, expected) in every_pair() {
        for merge in ways {
            let mut union = a.clone();
            let outcome = merge(&mut union, &b);
            let stored = union.to_bytes();
            assert_eq!(
                outcome.map(|()| Synopsis::parse(&stored).unwrap().kind().unwrap()),
                expected
            );
            assert!(expected.is_ok() || stored == a.to_bytes());
        }
    }
}

#[test]
fn comparisons_follow_it() {
    for (a, b, expected) in every_pair() {
        assert_eq!(Overlap::of(&a, &b).err(), expected.clone().err());
        assert_eq!(Intersection::of([&a, &b]).err(), expected.clone().err());
        assert_eq!(Intersection::of([&a]).unwrap().exclude(&b).err(), expected.err());
    }
}

#[test]
fn a_window_follows_it_only_while_both_rows_are_inside() {
    for (a, b, expected) in every_pair() {
        let mut window = SlidingUnion::new_in(0, Global);
        window.push(a).unwrap();
        assert_eq!(window.push(b.clone()).map(|()| window.union().kind()), expected);
        window.pop();
        window.push(b.clone()).unwrap();
        assert_eq!(window.union().to_bytes(), b.to_bytes());
    }
}

#[test]
fn an_unrecorded_row_does_not_hide_a_type_from_a_window() {
    for len in [1, 900] {
        let mut window = SlidingUnion::new_in(0, Global);
        for kind in [ValueKind::Unrecorded, ValueKind::Date, ValueKind::Unrecorded] {
            window.push(of_kind(kind, len, None)).unwrap();
        }
        let refusal = Error::MixedTypes(ValueKind::Uuid, ValueKind::Date);
        assert_eq!(window.push(of_kind(ValueKind::Uuid, len, None)), Err(refusal));
    }
}

#[test]
fn a_type_changes_only_its_own_bits() {
    for (packing, len) in
        Packing::ALL.into_iter().flat_map(|packing| [1, 30, 900].map(|len| (packing, len)))
    {
        let unrecorded = of_kind(ValueKind::Unrecorded, len, Some(packing));
        for (code, kind) in (0..).zip(&ValueKind::ALL[..7]) {
            let sketch = of_kind(*kind, len, Some(packing));
            let (stored, mut expected) = (sketch.to_bytes(), unrecorded.to_bytes());
            assert_eq!(without_type(&stored).unwrap(), expected);
            assert_eq!(sketch.to_criteo_bytes(), unrecorded.to_criteo_bytes());
            if packing == Packing::Compact {
                expected[2] += code;
                expected[4..8].copy_from_slice(&stored[4..8]);
            } else {
                expected[7] += code << 4;
            }
            assert!(stored == expected && is_synopsis(&stored));
        }
    }
    let murmur3 = of_kind(ValueKind::Murmur3, 9, None).to_bytes();
    assert_eq!(without_type(&murmur3).unwrap(), murmur3);
    assert_eq!(of_kind(ValueKind::Date, 0, None).to_bytes(), EMPTY_SYNOPSIS);
}

#[test]
fn a_union_of_two_precisions_is_counted_but_stored_only_if_lowered_on_purpose() {
    let (fine, coarse) = (range(0..9, 14).to_bytes(), range(0..3, 12).to_bytes());
    let refusal = Error::MixedPrecisions { fine: precision(14), coarse: precision(12) };
    for inputs in [[&fine[..], &coarse], [&coarse, &fine]] {
        let (mut union, mut state, mut leader) = (union_of(&inputs), Vec::new(), Sketch::empty());
        union.write_partial(&mut state);
        leader.merge_partial(&state).unwrap();
        assert_eq!((leader.count(), leader.to_bytes_as(None)), (9, Err(refusal.clone())));
        union.lower_precision(precision(12));
        assert_eq!(union.to_bytes_as(None), Ok(range(0..9, 12).to_bytes()));
    }
}

#[test]
fn a_random_id_that_the_reader_would_take_is_still_a_value() {
    let id = unhex("484c 0800 9a3f 0010 1122334455667788");
    assert!(Synopsis::parse(&id).is_ok() && !is_synopsis(&id));
}

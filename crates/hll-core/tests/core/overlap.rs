//! Intersections, differences and Jaccard similarity, of two sets and of several.

use hll_core::estimate::{Bounds, Intersection, Overlap};
use hll_core::{Error, ValueKind};

use super::*;

fn counts(first: &Sketch, second: &Sketch) -> (i64, i64, Option<f64>) {
    let overlap = Overlap::of(first, second).unwrap();
    (overlap.intersection_count(), overlap.difference_count(), overlap.jaccard())
}

/// Two overlapping sets of any sizes and precisions.
fn drawn_pair(seed: i64) -> (Sketch, Sketch) {
    let draw = |salt: i64, most: u64| (hash::integer(seed * 8 + salt) % most) as i64;
    let [a, b, x] = [0, 1, 2].map(|salt| draw(salt, 1 << draw(salt + 3, 15)));
    (range(0..a + x, 4 + draw(6, 10)), range(a..a + x + b, 4 + draw(7, 10)))
}

#[test]
fn exact_synopses_give_exact_answers() {
    assert_eq!(counts(&range(0..300, 12), &range(200..400, 12)), (100, 200, Some(0.25)));
    // The finer one has more entries than the coarser precision's exact form holds.
    assert_eq!(
        counts(&range(0..1500, 14), &range(1450..1550, 10)),
        (50, 1450, Some(50.0 / 1550.0))
    );
}

#[test]
fn empty_and_identical_sets() {
    let (empty, large) = (Sketch::empty(), range(0..50_000, 12));
    assert_eq!(counts(&empty, &empty), (0, 0, None));
    assert_eq!(counts(&large, &empty), (0, large.count(), Some(0.0)));
    assert_eq!(counts(&empty, &large), (0, 0, Some(0.0)));
    assert_eq!(counts(&large, &large), (large.count(), 0, Some(1.0)));
}

#[test]
fn subsets_and_disjoint_sets_are_recognised() {
    let (whole, part, apart) =
        (range(0..50_000, 12), range(0..20_000, 12), range(50_000..90_000, 14));
    assert_eq!(counts(&part, &whole).1, 0);
    assert!((19_000..=part.count()).contains(&counts(&part, &whole).0));
    assert!(counts(&whole, &apart).0 < 1500);
}

#[test]
fn no_part_is_negative_or_larger_than_its_set() {
    for seed in 0..600 {
        let (first, second) = drawn_pair(seed);
        let (both, only_first, _) = counts(&first, &second);
        assert!((0..=first.count().min(second.count())).contains(&both), "seed {seed}");
        assert!((0..=first.count()).contains(&only_first), "seed {seed}");
        assert!((both - counts(&second, &first).0).abs() <= 1 + both / 100, "seed {seed}");
    }
}

fn intersection<'a>(all_of: &[&'a Sketch], none_of: &[&Sketch]) -> Intersection<'a> {
    let mut intersection = Intersection::of(all_of.iter().copied()).unwrap();
    none_of.iter().for_each(|set| intersection.exclude(set).unwrap());
    intersection
}

/// High enough that one of a few dozen intervals should not miss by chance.
const SURE: f64 = 0.999;

fn overlap(all_of: &[&Sketch], none_of: &[&Sketch]) -> [i64; 3] {
    overlap_at(SURE, all_of, none_of)
}

/// The bounds, checked to be in order and within those of each intersected set.
fn overlap_at(confidence: f64, all_of: &[&Sketch], none_of: &[&Sketch]) -> [i64; 3] {
    let Bounds { lower, estimate, upper } =
        intersection(all_of, none_of).bounds(confidence).unwrap();
    assert!(0 <= lower && lower <= estimate && estimate <= upper, "{lower} {estimate} {upper}");
    for set in all_of {
        assert!(
            estimate <= set.count() && upper <= set.summary().bounds(confidence).unwrap().upper
        );
    }
    [lower, estimate, upper]
}

#[track_caller]
fn assert_covers([lower, _, upper]: [i64; 3], truth: i64, widest: i64) {
    assert!((lower..=upper).contains(&truth) && upper - lower <= widest, "{lower} to {upper}");
}

fn filled(precision_bits: i64, below_highest: u8) -> Sketch {
    let precision = precision(precision_bits);
    let buckets = vec![precision.max_rank() - below_highest; precision.buckets()];
    Sketch::from_buckets(precision, Packing::Six, &buckets).unwrap()
}

#[test]
fn several_exact_sets_give_one_exact_point() {
    let sets = [(0..300, 12), (100..1500, 14), (150..250, 10), (0..240, 16), (160..400, 12)]
        .map(|(values, precision)| range(values, precision));
    assert_eq!(overlap(&sets.each_ref(), &[]), [80; 3]);
    assert_eq!(overlap(&sets.each_ref(), &[&range(0..170, 12), &range(165..175, 8)]), [65; 3]);
}

#[test]
fn excluded_exact_sets_stay_exact_when_their_union_would_not() {
    let days: Vec<Sketch> = (0..50).map(|day| range(day * 200..day * 200 + 300, 12)).collect();
    let days: Vec<&Sketch> = days.iter().collect();
    assert_eq!(overlap(&[&range(10_000..10_400, 12)], &days), [300; 3]);
}

#[test]
fn exact_sets_cap_an_estimate() {
    let large = range(0..1_000_000, 12);
    assert_eq!(overlap(&[&range(0..300, 12), &range(300..600, 12), &large], &[]), [0; 3]);
    assert!(overlap(&[&range(0..300, 12), &large], &[&range(10..400, 12)])[2] <= 10);
}

#[test]
fn one_set_has_its_own_bounds_and_an_empty_one_leaves_nothing() {
    let (empty, large) = (Sketch::empty(), range(0..50_000, 12));
    let own = large.summary().bounds(SURE).unwrap();
    assert_eq!(overlap(&[&large], &[&empty]), [own.lower, own.estimate, own.upper]);
    assert_eq!(overlap(&[&large, &empty, &large], &[]), [0; 3]);
    assert_eq!(overlap(&[&empty], &[&large]), [0; 3]);
}

#[test]
fn identical_nested_and_disjoint_sets() {
    let nested = [160_000, 80_000, 40_000, 20_000, 10_000].map(|end| range(0..end, 12));
    let apart = [0, 1, 2, 3, 4].map(|set| range(set * 50_000..(set + 1) * 50_000, 12));
    for count in 2..=5 {
        let same = vec![&nested[2]; count];
        assert_eq!(overlap(&same, &[])[1], nested[2].count());
        assert_covers(overlap(&same, &[]), 40_000, 5000);
        assert_eq!(overlap(&same, &[&nested[2]])[..2], [0, 0]);

        let (nested, smallest) = (&nested.each_ref()[..count], 320_000 >> count);
        assert_covers(overlap(nested, &[]), smallest, smallest / 6);
        assert_covers(overlap(&nested[..count - 1], &nested[count - 1..]), smallest, smallest / 4);
        assert_covers(overlap(&nested[1..], &nested[..1]), 0, 400);
        assert_covers(overlap(&apart.each_ref()[..count], &[]), 0, 2500);
    }
}

#[test]
fn a_set_that_another_hides_may_be_wholly_in_it_or_not_at_all() {
    let (small, huge) = (range(0..5000, 12), filled(12, 20));
    let most = small.summary().bounds(SURE).unwrap().upper;
    for [lower, _, upper] in [overlap(&[&small, &huge], &[]), overlap(&[&small], &[&huge])] {
        assert!(lower == 0 && (most - 50..=most).contains(&upper), "{lower} to {upper}");
    }
}

#[test]
fn saturated_sets_give_answers_in_order() {
    let sets = [filled(12, 0), filled(4, 0), filled(12, 1), filled(18, 0), range(0..9000, 12)];
    assert_eq!(overlap(&[&sets[0]; 3], &[])[1], i64::MAX);
    for chosen in 1..32 {
        let with = |wanted: usize| -> Vec<&Sketch> {
            (0..5).filter(|set| chosen >> set & 1 == wanted).map(|set| &sets[set]).collect()
        };
        overlap(&with(1), &[]);
        overlap(&with(1), &with(0));
    }
}

#[test]
fn two_sets_agree_with_the_two_set_estimates() {
    for seed in 0..200 {
        let (first, second) = drawn_pair(seed);
        let (both, only_first, _) = counts(&first, &second);
        assert_eq!(overlap(&[&first, &second], &[])[1], both, "seed {seed}");
        assert_eq!(overlap(&[&first], &[&second])[1], only_first, "seed {seed}");
    }
}

#[test]
fn intervals_cover_ranges_of_any_sizes_and_precisions() {
    let covers = |&seed: &i64| {
        let draw = |salt: i64, most: i64| (hash::integer(seed * 64 + salt) % most as u64) as i64;
        let values = |set: i64| {
            let [below, above] =
                [0, 1].map(|end| draw(set * 8 + end, 2 << draw(set * 8 + end + 2, 15)));
            (seed << 20) + 20 - below..(seed << 20) + above
        };
        let count = 1 + draw(60, 5);
        let sets: Vec<Sketch> =
            (0..=count).map(|set| range(values(set), 6 + draw(set * 8 + 4, 13))).collect();
        let sets: Vec<&Sketch> = sets.iter().collect();
        let (all_of, none_of) = sets.split_at(count as usize);
        let none_of = &none_of[..draw(61, 2) as usize];
        let is_wanted = |value: &i64| {
            (1..count).all(|set| values(set).contains(value))
                && (none_of.is_empty() || !values(count).contains(value))
        };
        let [lower, _, upper] = overlap_at(0.95, all_of, none_of);
        (lower..=upper).contains(&(values(0).filter(is_wanted).count() as i64))
    };
    let covered = (0..300).filter(covers).count();
    assert!(covered >= 279, "{covered} of 300");
}

#[test]
fn buckets_that_no_values_would_give_have_answers_in_order() {
    for seed in 0..150 {
        let precision = precision(4 + seed as i64 % 3);
        let set = |set: u64| {
            let [lowest, spread] = [0, 1].map(|salt| hash::reseed(set * 2 + salt, seed) % 60);
            let rank = |bucket: u64| {
                let rank = lowest + hash::reseed(set << 32 | bucket, !seed) % (spread + 1);
                (rank as u8).min(precision.max_rank())
            };
            let buckets: Vec<u8> = (0..precision.buckets() as u64).map(rank).collect();
            Sketch::from_buckets(precision, Packing::Six, &buckets).unwrap()
        };
        let sets = [0, 1, 2, 3, 4, 5].map(set);
        overlap(&sets.each_ref()[..1 + seed as usize % 5], &[&sets[5]]);
    }
}

#[test]
fn the_share_that_the_manual_says_stands_out_does() {
    let stands_out = |trial: &i64| {
        let [first, second] = [0, 38_800].map(|start| (trial << 20) + start);
        let sets = [first, second].map(|start| range(start..start + 40_000, 12));
        overlap_at(0.95, &sets.each_ref(), &[])[0] > 0
    };
    assert!((0..300).filter(stands_out).count() >= 279);
}

#[test]
fn more_confidence_widens_the_interval_around_the_same_estimate() {
    let sets = [0, 1, 2].map(|set| range(set * 20_000..set * 20_000 + 50_000, 12));
    let intersection = intersection(&sets.each_ref(), &[]);
    let bounds = [1e-300, 0.5, 0.95, 0.999, 1.0 - f64::EPSILON]
        .map(|confidence| intersection.bounds(confidence).unwrap());
    for (narrow, wide) in bounds.iter().zip(&bounds[1..]) {
        assert!(wide.lower < narrow.lower && narrow.upper < wide.upper, "{narrow:?} {wide:?}");
        assert_eq!(narrow.estimate, wide.estimate);
    }
}

#[test]
fn bad_arguments_are_refused_even_when_the_answer_is_plain() {
    let empty = Sketch::empty();
    for count in [0, 6] {
        assert_eq!(
            Intersection::of(vec![&empty; count]).err(),
            Some(Error::OverlapSetCount(count))
        );
    }
    for confidence in [0.0, 1.0, -1.0, 95.0, f64::NAN] {
        let refused = intersection(&[&empty], &[]).bounds(confidence);
        assert!(matches!(refused, Err(Error::ConfidenceOutOfRange(_))));
    }
}

#[test]
fn the_search_stops_at_whichever_check_fails() {
    let sets = [0, 1, 2].map(|set| range(set * 20_000..set * 20_000 + 50_000, 12));
    let intersection = intersection(&sets.each_ref(), &[]);
    let failing_at = |last: usize| {
        let mut calls = 0;
        let result = intersection.bounds_or_cancel(0.95, || {
            calls += 1;
            if calls == last { Err(Box::<dyn std::error::Error>::from("stop")) } else { Ok(()) }
        });
        (result.map_err(|error| error.to_string()), calls)
    };
    let (finished, checks) = failing_at(0);
    assert!(finished.is_ok() && checks >= 5);
    for last in 1..=checks {
        assert_eq!(failing_at(last), (Err("stop".into()), last));
    }
}

fn murmur3(hashes: impl Iterator<Item = u64>) -> Sketch {
    let mut sketch =
        Sketch::for_values(ValueKind::Murmur3, precision(12), None, hll_core::Global).unwrap();
    hashes.for_each(|hash| sketch.insert(hash));
    sketch
}

#[test]
fn murmur3_sets_overlap_like_any_others() {
    let [first, second, few] = [0..60_000, 40_000..90_000, 59_900..60_100]
        .map(|values| murmur3(values.map(|value: i64| hash::murmur3(&value.to_le_bytes(), 0))));
    assert_covers(overlap(&[&first, &second], &[&few]), 19_900, 5000);

    // A hash of 0 is counted while its sketch is exact, but sets no bucket.
    let zero = murmur3([0].into_iter());
    assert_eq!(overlap(&[&zero, &zero], &[&few]), [1; 3]);
    assert_covers(overlap(&[&zero, &zero], &[&first]), 1, 1);
    assert_covers(overlap(&[&first], &[&zero]), 60_000, 8000);
}

#[test]
fn two_hashes_never_mix() {
    let (empty, native, other) = (Sketch::empty(), range(0..9, 12), murmur3(1..9));
    assert_eq!(Intersection::of([&empty, &native, &other]).err(), Some(Error::MixedHashes));
    assert_eq!(intersection(&[&empty, &native], &[]).exclude(&other), Err(Error::MixedHashes));
    assert_eq!(intersection(&[&empty], &[&native]).exclude(&other), Err(Error::MixedHashes));
    assert!(std::panic::catch_unwind(|| Overlap::of(&native, &other).unwrap()).is_err());
}

//! Intersections, differences and Jaccard similarity.

use hll_core::estimate::Overlap;

use super::*;

fn counts(first: &Sketch, second: &Sketch) -> (i64, i64, Option<f64>) {
    let overlap = Overlap::of(first, second);
    (overlap.intersection_count(), overlap.difference_count(), overlap.jaccard())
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
    for seed in 0..600_i64 {
        let draw = |salt: i64, most: u64| (hash::integer(seed * 8 + salt) % most) as i64;
        let [a, b, x] = [0, 1, 2].map(|salt| draw(salt, 1 << draw(salt + 3, 15)));
        let (first, second) =
            (range(0..a + x, 4 + draw(6, 10)), range(a..a + x + b, 4 + draw(7, 10)));
        let (both, only_first, _) = counts(&first, &second);
        assert!((0..=first.count().min(second.count())).contains(&both), "{a} {b} {x}");
        assert!((0..=first.count()).contains(&only_first), "{a} {b} {x}");
        assert!((both - counts(&second, &first).0).abs() <= 1 + both / 100, "{a} {b} {x}");
    }
}

//! postgresql-hll's sketches, and keeping its hash apart from ours.

use hll_core::bulk::BulkBuilder;
use hll_core::estimate::Overlap;
use hll_core::postgresql_hll::{self, Damage, Modifiers, export, import};
use hll_core::{DeferringSketch, EMPTY_SYNOPSIS, Error, Packing, Saturation, ValueKind};
use proptest::prelude::*;

use super::*;

fn murmur3_sketch(hashes: &[u64], p: i64) -> Sketch {
    let mut sketch =
        Sketch::for_values(ValueKind::Murmur3, precision(p), None, hll_core::Global).unwrap();
    sketch.insert_hashes(hashes);
    sketch
}

fn murmur3_hashes(values: std::ops::Range<i64>) -> Vec<u64> {
    values.map(|value| hash::murmur3(&value.to_le_bytes(), 0)).collect()
}

/// The sparse or full form, by postgresql-hll's own rule and a bit at a time.
fn their_sketch(hashes: &[u64], log2m: u32, regwidth: u32, is_sparse: bool) -> Vec<u8> {
    let mut registers = vec![0; 1 << log2m];
    for hash in hashes.iter().filter(|&hash| hash >> log2m != 0) {
        let rank = ((hash >> log2m).trailing_zeros() + 1).min((1 << regwidth) - 1);
        let register = &mut registers[(hash % (1 << log2m)) as usize];
        *register = rank.max(*register);
    }
    let mut bits = Vec::new();
    let mut push =
        |field: u32, width| bits.extend((0..width).rev().map(|bit: u32| (field >> bit) as u8 & 1));
    for (&rank, number) in registers.iter().zip(0..).filter(|&(&rank, _)| rank != 0 || !is_sparse) {
        push(number, if is_sparse { log2m } else { 0 });
        push(rank, regwidth);
    }
    bits.resize(bits.len().next_multiple_of(8), 0);
    let header = [
        if is_sparse { 0x13 } else { 0x14 },
        ((regwidth - 1) << 5 | log2m) as u8,
        u8::from(is_sparse) << 6,
    ];
    let body = bits.chunks(8).map(|byte| byte.iter().fold(0, |sum, bit| sum << 1 | bit));
    header.into_iter().chain(body).collect()
}

/// Random hashes, and some that have no fingerprint or set no bucket.
fn hashes() -> impl Strategy<Value = Vec<u64>> {
    let odd =
        (0..4_u64, 18..=64_u32).prop_map(|(low, bit)| low | 1_u64.checked_shl(bit).unwrap_or(0));
    let len = prop_oneof![0..4_i64, 0..300_i64, 0..6000_i64];
    (any::<i32>(), len, prop::collection::vec(odd, 0..5)).prop_flat_map(|(first, len, odd)| {
        Just([murmur3_hashes(first.into()..i64::from(first) + len), odd].concat()).prop_shuffle()
    })
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_form_and_width_imports_as_the_buckets_of_a_build(
        hashes in hashes(),
        log2m in 4..=20_u32,
        regwidth in 1..=8_u32,
    ) {
        let built = murmur3_sketch(&hashes, log2m.min(18).into());
        let mut explicit: Vec<i64> = hashes.iter().map(|&hash| hash as i64).collect();
        explicit.sort_unstable();
        explicit.dedup();
        let header = [0x12, ((regwidth - 1) << 5 | log2m) as u8, 0x7f];
        let explicit: Vec<u8> = header.into_iter().chain(explicit.iter().flat_map(|hash| hash.to_be_bytes())).collect();
        prop_assert_eq!(import(&explicit).unwrap().sketch.to_bytes(), built.to_bytes());

        // Above 18 the clipping comes before the lowering, so only unclipped widths compare simply.
        let regwidth = if log2m > 18 { regwidth.max(6) } else { regwidth };
        let hashes: Vec<u64> = hashes.into_iter().filter(|&hash| log2m <= 18 || hash >> log2m != 0).collect();
        let built = murmur3_sketch(&hashes, log2m.min(18).into());
        let clipped: Vec<u8> = built.buckets().iter().map(|&rank| rank.min(u8::MAX >> (8 - regwidth))).collect();
        for is_sparse in [true, false] {
            let theirs = their_sketch(&hashes, log2m, regwidth, is_sparse);
            let imported = import(&theirs).unwrap().sketch;
            prop_assert!(*imported.buckets() == clipped);
            prop_assert_eq!(Synopsis::parse(&theirs).err(), Some(hll_core::Damage::PostgresqlHll));
            if let Ok(modifiers) = Modifiers::new(log2m.into(), regwidth.into(), 0, is_sparse.into()) {
                let exported = export(&built, modifiers).unwrap().bytes;
                prop_assert!(*import(&exported).unwrap().sketch.buckets() == clipped);
                prop_assert!(exported[0] != theirs[0] || exported == theirs);
            }
        }
    }

    #[test]
    fn the_bytes_depend_on_the_set_of_hashes_alone(hashes in hashes(), p in 4..=18_i64, cut in any::<prop::sample::Index>()) {
        let whole = murmur3_sketch(&hashes, p).to_bytes();
        let (early, late) = hashes.split_at(cut.index(hashes.len() + 1));
        let parts = [late, early].map(|part| murmur3_sketch(part, p));
        prop_assert_eq!(&union_of(&[&parts[0].to_bytes(), &parts[1].to_bytes()]).to_bytes(), &whole);

        let singles: Vec<Vec<u8>> = hashes.iter().map(|&hash| murmur3_sketch(&[hash], p).to_bytes()).collect();
        prop_assert_eq!(&union_of(&singles.iter().map(Vec::as_slice).collect::<Vec<_>>()).to_bytes(), &whole);

        let mut union = Sketch::empty();
        for part in parts {
            let mut partial = Vec::new();
            part.write_partial(&mut partial);
            union.merge_partial(&partial).unwrap();
        }
        prop_assert_eq!(&union.to_bytes(), &whole);

        let mut deferring = DeferringSketch::new(murmur3_sketch(&[], p));
        for hash in hashes.iter().rev().map(|&hash| ValueKind::Murmur3.orient(hash)) {
            if !deferring.try_insert_later(hash) {
                deferring.insert(hash);
            }
        }
        prop_assert_eq!(&deferring.settled().to_bytes(), &whole);

        let mut combined = murmur3_sketch(&[], p);
        for &hash in &hashes {
            let mut partial = Vec::new();
            murmur3_sketch(&[hash], p).write_partial(&mut partial);
            combined.merge_partial(&partial).unwrap();
        }
        prop_assert_eq!(combined.to_bytes(), whole);
    }
}

#[test]
fn what_cannot_be_imported_is_named() {
    let cases: [(&str, postgresql_hll::Error); 16] = [
        ("108b7f", postgresql_hll::Error::Undefined),
        ("11837f", postgresql_hll::Error::TooFewRegisters(3)),
        ("118b", Damage::TooShort(2).into()),
        ("484c1000 00000000", Damage::Synopsis.into()),
        ("218b7f", Damage::Header.into()),
        ("158b7f", Damage::Header.into()),
        ("118bff", Damage::Header.into()),
        ("118b7f 00", Damage::Length(4).into()),
        ("128b7f 00000000000001", Damage::Length(10).into()),
        ("128b7f 0000000000000001 ffffffffffffffff", Damage::Order.into()),
        ("138b7f 0021 00", Damage::Length(6).into()),
        ("138b7f 0021 0022", Damage::Order.into()),
        ("138b7f 0020", Damage::Rank { rank: 0, max: 53 }.into()),
        ("138a7f 0043", Damage::Padding.into()),
        ("14847f 000000000000000000", Damage::Length(12).into()),
        ("14e47f 3d000000000000000000000000000000", Damage::Rank { rank: 61, max: 60 }.into()),
    ];
    for (bytes, error) in cases {
        assert_eq!(import(&unhex(bytes)).err(), Some(error), "{bytes}");
    }
    for empty in ["118b7f", "128b7f", "138b7f", "14047f 0000"] {
        assert_eq!(import(&unhex(empty)).unwrap().sketch.to_bytes(), EMPTY_SYNOPSIS);
    }
}

#[test]
fn two_hashes_never_mix() {
    for (ours, theirs) in [(3, 3), (3, 9000), (9000, 3), (9000, 9000)] {
        let (ours, theirs) = (range(0..ours, 12), murmur3_sketch(&murmur3_hashes(0..theirs), 10));
        for (into, other) in [(&ours, &theirs), (&theirs, &ours)] {
            let mut sketch = into.clone();
            let stored = other.to_bytes();
            let refusals = [
                sketch.merge(other),
                sketch.merge_synopsis(&Synopsis::parse(&stored).unwrap(), None),
                sketch.accept(other.kind()),
                Overlap::of(&sketch, other).map(drop),
            ];
            assert_eq!(refusals, [const { Err(Error::MixedHashes) }; 4]);
            assert_eq!(sketch.to_bytes(), into.to_bytes());
        }

        assert_eq!(theirs.to_criteo_bytes(), Err(Error::Murmur3NotForCriteo));
        assert_eq!(
            theirs.to_bytes_as(Some(Packing::Six)),
            Err(Error::Murmur3NotCompact(Packing::Six))
        );
        let modifiers = Modifiers::new(10, 5, -1, 1).unwrap();
        assert_eq!(export(&ours, modifiers), Err(postgresql_hll::Error::NotMurmur3));
    }
}

#[test]
fn an_empty_sketch_goes_with_either_hash() {
    let (ours, theirs) = (range(0..3, 12), murmur3_sketch(&murmur3_hashes(0..3), 12));
    for blank in [range(0..0, 12), murmur3_sketch(&[], 12)] {
        for other in [&ours, &theirs] {
            let (mut into_blank, mut from_blank) = (blank.clone(), other.clone());
            into_blank.merge(other).unwrap();
            from_blank.merge(&blank).unwrap();
            assert_eq!(
                [into_blank.to_bytes(), from_blank.to_bytes()],
                [other.to_bytes(), other.to_bytes()]
            );
        }
        let (mut native, mut murmur3) = (blank.clone(), blank.clone());
        native.accept(ValueKind::Unrecorded).unwrap();
        murmur3.accept(ValueKind::Murmur3).unwrap();
        native.insert_integers(&[0, 1, 2]);
        murmur3.insert_hashes(&murmur3_hashes(0..3));
        assert_eq!(
            (native.to_bytes_as(Some(Packing::Six)).unwrap(), murmur3.to_bytes()),
            (ours.to_bytes(), theirs.to_bytes())
        );
        assert_eq!(blank.to_bytes_as(Some(Packing::Six)).unwrap(), EMPTY_SYNOPSIS);
    }
}

#[test]
fn a_bulk_build_takes_its_models_parameters_but_not_its_values() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    let hashes = murmur3_hashes(0..30_000);
    let mut builder = BulkBuilder::new(&murmur3_sketch(&[1 << 63], 9), Some(&pool));
    let insert = |sketch: &mut Sketch, chunk| sketch.insert_hashes(chunk);
    assert!(builder.insert_chunks(&mut hashes.chunks(100), insert, || false));
    assert_eq!(builder.finish().to_bytes(), murmur3_sketch(&hashes, 9).to_bytes());
}

#[test]
fn clipping_is_reported_when_it_costs_a_hundredth_and_never_without_it() {
    let mut sketch = murmur3_sketch(&[], 12);
    let (mut inserted, mut reports) = (0, 0);
    for count in (0..40).map(|step| (10_000.0 * 1.12_f64.powi(step)) as i64) {
        sketch.insert_hashes(&murmur3_hashes(inserted..count));
        inserted = count;
        let exported = export(&sketch, Modifiers::new(12, 3, -1, 1).unwrap()).unwrap();
        let imported = import(&exported.bytes).unwrap();
        let loss = 1.0 - imported.sketch.summary().auto() / sketch.summary().auto();
        let reported = [exported.saturation, imported.saturation, imported.sketch.saturation()];
        assert!(loss > 0.007 || reported == [None; 3], "{count}: {loss}");
        assert!(loss < 0.013 || reported == [Some(Saturation::Regwidth); 3], "{count}: {loss}");
        reports += usize::from(reported[0].is_some());
    }
    assert!((10..30).contains(&reports));

    for (p, trial) in (4..=9).flat_map(|p| (0..60).map(move |trial| (p, trial))) {
        let mut sketch = murmur3_sketch(&[], p);
        for step in 0..16 {
            let values = (trial << 32) + (1 << step)..(trial << 32) + (2 << step);
            sketch.insert_hashes(&murmur3_hashes(values));
            assert_eq!(sketch.saturation(), None);
        }
    }
}

//! The compact form: it loses nothing, is small, and notices damage.

use hll_core::estimate::Overlap;
use hll_core::{Damage, EMPTY_SYNOPSIS, Error, Form, Packing};
use proptest::prelude::*;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::*;

fn compact(sketch: &Sketch) -> Vec<u8> {
    sketch.to_bytes_as(Some(Packing::Compact)).unwrap()
}

/// Edited bytes with their checksum made right again.
fn resealed(mut bytes: Vec<u8>) -> Vec<u8> {
    let seed = u32::from_le_bytes(*bytes.first_chunk().unwrap());
    let checksum = xxh3_64_with_seed(&bytes[8..], seed.into()) as u32;
    bytes[4..8].copy_from_slice(&checksum.to_le_bytes());
    bytes
}

fn sealed(fields: u8, body: &str) -> Vec<u8> {
    resealed([vec![b'H', b'L', 0x20, fields, 0, 0, 0, 0], unhex(body)].concat())
}

fn assert_loses_nothing(sketch: &Sketch) {
    let (six, bytes) = (sketch.to_bytes_as(Some(Packing::Six)).unwrap(), compact(sketch));
    let read = union_of(&[&bytes]);
    assert_eq!(read.to_bytes_as(Some(Packing::Six)).unwrap(), six);
    assert_eq!(read.to_bytes(), bytes);
    assert!(bytes.len() <= six.len(), "{} bytes, and {} at 6 bits", bytes.len(), six.len());

    let (ours, theirs) = (Synopsis::parse(&bytes).unwrap(), Synopsis::parse(&six).unwrap());
    assert_eq!((ours.summary(), ours.count()), (theirs.summary(), theirs.count()));
    let mut expected = theirs.info();
    (expected.bits, expected.size) = (expected.bits.map(|_| 3), bytes.len());
    assert_eq!(ours.info(), expected);
}

#[test]
fn every_precision_round_trips_on_both_sides_of_each_change_of_form() {
    for precision in Precision::all() {
        let (m, limit) = (precision.buckets() as i64, precision.exact_limit() as i64);
        let mut sketch = Sketch::new(precision, Packing::Six);
        let mut counts =
            [0, 1, 2, 3, 14, limit, limit + 1, m / 4, m * 2 / 7, m / 3, m, 3 * m, 9 * m];
        counts.sort_unstable();
        let mut inserted = 0;
        for count in counts {
            (inserted..count).for_each(|value| sketch.insert(hash::integer(value)));
            inserted = count;
            assert_loses_nothing(&sketch);
        }
    }
}

#[test]
fn unlikely_buckets_round_trip_and_are_no_larger() {
    for precision in Precision::all() {
        let (m, max) = (precision.buckets(), precision.max_rank());
        let random =
            |bucket: usize, below: u8| (hash::integer(bucket as i64) % u64::from(below)) as u8;
        let shapes: [&dyn Fn(usize) -> u8; 11] = [
            &|_| max,
            &|_| 1,
            &|bucket| random(bucket, max + 1),
            &|bucket| random(bucket, 9),
            &|bucket| max * u8::from(bucket == m - 1),
            &|bucket| max * u8::from(bucket < m / 4 - 1),
            &|bucket| max * u8::from(bucket < m / 4),
            &|bucket| u8::from(bucket > m - m / 4),
            &|bucket| if bucket <= max.into() { bucket as u8 } else { 7 },
            &|bucket| if bucket < 32 { bucket as u8 } else { 0 },
            &|bucket| if bucket < 31 { bucket as u8 } else { 33 },
        ];
        for shape in shapes {
            let buckets: Vec<u8> = (0..m).map(shape).collect();
            assert_loses_nothing(&Sketch::from_buckets(precision, Packing::Six, &buckets).unwrap());
        }
    }
}

#[test]
fn mean_sizes_meet_their_targets() {
    let targets = [
        (12, 10, 46),
        (12, 100, 310),
        (12, 400, 1100),
        (12, 500, 430),
        (12, 1000, 680),
        (12, 3000, 1180),
        (12, 10_000, 1550),
        (12, 14_000, 1550),
        (12, 1_000_000, 1550),
        (14, 1_000_000, 6100),
        (18, 1, 16),
    ];
    for (p, count, target) in targets {
        let size = |trial: i64| {
            let mut sketch = Sketch::new(precision(p), Packing::Compact);
            sketch.insert_integers(&(trial << 32..(trial << 32) + count).collect::<Vec<_>>());
            sketch.to_bytes().len()
        };
        let total: usize = (0..10).map(size).sum();
        assert!(total <= 10 * target, "{count} values at {p} take {} bytes", total / 10);
    }
}

#[test]
fn a_union_is_compact_if_any_input_that_is_not_empty_is() {
    let small = compact(&range(0..5, 12));
    for bits in Packing::CRITEOS {
        let other = range(0..9000, 12).to_bytes_as(Some(bits)).unwrap();
        for inputs in [[&small[..], &other], [&other, &small]] {
            assert_eq!(union_of(&inputs).packing(), Packing::Compact);
        }
        let empty = compact(&range(0..0, 12));
        assert_eq!(empty, EMPTY_SYNOPSIS);
        assert_eq!(union_of(&[&empty, &other]).to_bytes(), other);
    }
}

#[test]
fn it_converts_to_criteos_forms() {
    let bytes = compact(&range(0..9000, 12));
    let synopsis = Synopsis::parse(&bytes).unwrap();
    assert_eq!((synopsis.packing(), synopsis.info().form), (Some(Packing::Compact), Form::Dense));
    let sketch = Sketch::from_synopsis(&synopsis, None).unwrap();
    assert_eq!(sketch.to_bytes_as(Some(Packing::Six)).unwrap(), range(0..9000, 12).to_bytes());
    assert_eq!(sketch.to_criteo_bytes().unwrap(), range(0..9000, 12).to_criteo_bytes().unwrap());
    assert_eq!(Packing::new(7), Err(Error::PackingOutOfRange(7)));
}

#[test]
fn of_a_hundred_thousand_damaged_synopses_at_most_ten_pass() {
    let originals =
        [(1, 12), (10, 12), (400, 12), (700, 12), (3000, 12), (50_000, 12), (1, 18), (99, 4)]
            .map(|(count, p)| compact(&range(0..count, p)));
    let mut passed = 0;
    for trial in 0..100_000 {
        let random = |draw: u64, below: usize| hash::reseed(trial, draw) as usize % below;
        let original = &originals[random(0, originals.len())];
        let (mut bytes, len) = (original.clone(), original.len());
        match random(1, 6) {
            0 => bytes[random(2, len)] ^= 1 << random(3, 8),
            1 => (2..6).for_each(|draw| bytes[random(draw, len)] = random(draw + 10, 256) as u8),
            2 => bytes.truncate(random(2, len)),
            3 => bytes.insert(random(2, len + 1), random(3, 256) as u8),
            4 => bytes.swap(random(2, len), random(3, len)),
            _ => bytes[random(2, len)..].fill(0),
        }
        if bytes == *original {
            bytes.remove(random(9, len));
        }
        passed += usize::from(Synopsis::parse(&bytes).is_ok());
    }
    assert!(passed <= 10, "{passed} passed");
}

#[test]
fn each_kind_of_damage_is_named() {
    let dense = compact(&range(0..9000, 12));
    let mut flipped = dense.clone();
    flipped[700] ^= 4;
    let rank = |rank, max| Damage::Rank { rank, max };
    let cases = [
        (flipped, Damage::Checksum),
        (dense[..1000].to_vec(), Damage::Checksum),
        ([&dense[..], &[0; 2000]].concat(), Damage::Length(dense.len() + 2000)),
        (dense.repeat(2), Damage::Joined),
        (dense.repeat(3), Damage::Joined),
        ([compact(&range(0..3, 12)), range(0..3, 12).to_bytes()].concat(), Damage::Joined),
        ([range(0..3, 12).to_bytes(), dense.clone()].concat(), Damage::Joined),
        (sealed(0x30, "00"), Damage::Reserved),
        (sealed(0x1f, "0000 000000 03"), Damage::Reserved),
        // Sparse at precision 4, where one bucket has four low bits.
        (sealed(0x10, ""), Damage::Code),
        (sealed(0x10, "0000 05"), Damage::Code),
        (sealed(0x10, "0000 05 01"), Damage::Code),
        (sealed(0x10, "0000 05 07"), Damage::Code),
        (sealed(0x10, "0000 05 0300"), Damage::Code),
        (sealed(0x10, "0000 05 06"), Damage::Code),
        (sealed(0x10, "0000 05 01000000 00000040"), Damage::Code),
        (sealed(0x90, "0000 05 01000000 00000020"), Damage::Code),
        (sealed(0x10, "1000 ffffffff 03"), Damage::Code),
        // Exact.
        (sealed(0x00, "0100 0100000000 03"), Damage::TooManyEntries { entries: 2, limit: 1 }),
        (sealed(0x00, "0000 000000 01"), Damage::Code),
        (sealed(0x00, "0000 000000 010000000040"), Damage::Code),
        (sealed(0x0d, "0000 0100000000 01"), Damage::SparsePrecision(precision(17))),
        // Dense.
        (sealed(0x20, "0201 01 ffff"), Damage::Code),
        (sealed(0x20, "0000 ffff"), Damage::Code),
        (sealed(0x20, "0101 01 0000 ffff"), Damage::Code),
        (sealed(0x20, "0001 01 ff7f"), Damage::Code),
        (sealed(0x20, "0001 01 ffff01"), Damage::Code),
        (sealed(0x20, "0001 01 ffff00"), Damage::Code),
        (sealed(0x20, "0001 01 feff01"), Damage::Code),
        (sealed(0x20, "0002 0005 ffff"), Damage::Code),
        (sealed(0x20, "0001 3e ffff"), rank(62, 61)),
        (sealed(0xa0, "0001 3d ffff"), rank(61, 60)),
        // The bodies of 6 bits.
        (sealed(0x40, ""), Damage::Length(8)),
        (sealed(0x40, "000001 00"), Damage::Length(12)),
        (sealed(0x40, "000002 0080"), Damage::Fingerprint),
        (sealed(0x50, "0000"), Damage::Length(10)),
        (sealed(0xd0, "00003d"), rank(61, 60)),
        (sealed(0x60, "04"), Damage::Length(9)),
        (sealed(0x60, &"00".repeat(12)), Damage::Code),
    ];
    for (bytes, damage) in cases {
        assert_eq!(
            Synopsis::parse(&bytes).err(),
            Some(damage),
            "{:02x?}",
            &bytes[..bytes.len().min(24)]
        );
    }
    // The nearest valid ones, so that the cases above fail for the reasons meant.
    let buckets = |fields, body| union_of(&[&sealed(fields, body)]).buckets().into_owned();
    assert_eq!(buckets(0x10, "0000 05 03")[5], 1);
    assert_eq!(buckets(0x10, "0000 05 01000000 00000020")[5], 61);
    assert_eq!(buckets(0x00, "0000 000000 010000000020")[0], 61);
    assert_eq!(buckets(0x20, "0001 01 ffff"), [1; 16]);
    assert_eq!(buckets(0x20, "0002 0005 ff7f01")[14..], [0, 5]);
}

/// Hashes of which some have long runs of zeros, and so no fingerprint.
fn hashes() -> impl Strategy<Value = Vec<u64>> {
    let odd =
        (any::<u64>(), 0..64_u32).prop_map(|(hash, zeros)| hash & 0xf << 60 | hash >> 4 >> zeros);
    let len = prop_oneof![0..20_usize, 0..500_usize, 0..20_000_usize];
    (len, any::<u64>(), prop::collection::vec(odd, 0..6)).prop_map(|(len, seed, mut hashes)| {
        hashes.extend((0..len as u64).map(|value| hash::reseed(value, seed)));
        hashes
    })
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn any_set_round_trips_in_any_order_and_from_any_parts(
        hashes in hashes(),
        p in 4..=18_i64,
        lowered in 4..=18_i64,
        cuts in any::<[prop::sample::Index; 2]>(),
    ) {
        let build = |hashes: &[u64]| sketch_of(hashes.iter().copied(), precision(p), Packing::Six);
        let whole = build(&hashes);
        assert_loses_nothing(&whole);
        let bytes = compact(&whole);
        prop_assert_eq!(&compact(&sketch_of(hashes.iter().rev().copied(), precision(p), Packing::Six)), &bytes);

        let mut cuts = cuts.map(|cut| cut.index(hashes.len() + 1));
        cuts.sort_unstable();
        let (early, late) = (build(&hashes[..cuts[1]]), build(&hashes[cuts[0]..]));
        let parts = [compact(&early), compact(&late)];
        prop_assert_eq!(&union_of(&[&parts[0], &parts[1]]).to_bytes(), &bytes);
        prop_assert_eq!(&compact(&union_of(&[&late.to_bytes(), &parts[0]])), &bytes);
        if p <= 12 {
            let stored = parts.each_ref().map(|part| union_of(&[part]));
            prop_assert_eq!(Overlap::of(&stored[0], &stored[1]).unwrap(), Overlap::of(&early, &late).unwrap());
        }

        let lower = |bytes: &[u8]| {
            let lowered = Some(precision(lowered.min(p)));
            compact(&Sketch::from_synopsis(&Synopsis::parse(bytes).unwrap(), lowered).unwrap())
        };
        prop_assert_eq!(lower(&bytes), lower(&whole.to_bytes()));
    }
}

proptest! {
    #![proptest_config(seeded(20_000))]

    #[test]
    fn mutations_with_a_right_checksum_are_refused_or_read_consistently(
        (count, p) in (prop::sample::select(&[1, 5, 20, 60, 400]), 4..10_i64),
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![0..20_u8, any::<u8>()]), 1..3),
        resize in prop_oneof![3 => Just(0), 1 => -3..3_isize],
    ) {
        let mut bytes = compact(&range(0..count, p));
        for (at, byte) in edits {
            *at.get_mut(&mut bytes[3..]) = byte;
        }
        bytes.resize(bytes.len().saturating_add_signed(resize), 1);
        let bytes = resealed(bytes);

        let Ok(synopsis) = Synopsis::parse(&bytes) else { return Ok(()) };
        let sketch = Sketch::from_synopsis(&synopsis, None).unwrap();
        prop_assert_eq!(synopsis.summary(), Ok(sketch.summary()));
        prop_assert_eq!(synopsis.count(), Ok(sketch.count()));
        prop_assert_eq!(union_of(&[&sketch.to_bytes()]).summary(), sketch.summary());
    }
}

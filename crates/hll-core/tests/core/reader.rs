//! What the parser refuses, and what it must go on accepting.

use hll_core::estimate::{Method, Overlap};
use hll_core::{Damage, EMPTY_SYNOPSIS, Error};
use proptest::prelude::*;

use super::*;

fn dense(header: &str, body_len: usize, first_byte: u8) -> Vec<u8> {
    [unhex(header), vec![first_byte], vec![0; body_len - 1]].concat()
}

#[test]
fn each_kind_of_damage_is_named() {
    let cases = [
        (unhex("484c10"), Damage::TooShort(3)),
        (unhex("484d 1000 0000 0000"), Damage::Magic),
        (unhex("484c 0300 0000 0000"), Damage::Format(3)),
        (unhex("484c 1001 0000 0000"), Damage::Base(1)),
        (dense("484c 0201 0000 0000", 12, 0), Damage::Base(1)),
        (dense("484c 0101 0000 0000", 16, 0), Damage::Base(1)),
        (dense("484c 0200 0000 0400", 12, 0), Damage::Reserved),
        (unhex("484c 1000 0000 1306"), Damage::Reserved),
        (unhex("484c 1000 0000 0c07"), Damage::Reserved),
        (unhex("484c 1000 0000 0c76"), Damage::Reserved),
        (dense("484c 0200 0000 0070", 12, 0), Damage::Reserved),
        (dense("484c 0200 0000 0016", 12, 0), Damage::Reserved),
        (dense("484c 0200 0000 0090", 12, 0), Damage::Reserved),
        (unhex("484c 2700 0000 0000"), Damage::Format(0x27)),
        (unhex("484c 1000 0000 0010"), Damage::PartlyRecorded),
        (unhex("484c 1000 0000 0c00"), Damage::PartlyRecorded),
        (unhex("484c 1000 0000 0006"), Damage::PartlyRecorded),
        (unhex("484c 1000 0000 0080"), Damage::PartlyRecorded),
        (unhex("484c 1000 0100 0000 0100"), Damage::Length(10)),
        (dense("484c 0200 0000 0000", 13, 0), Damage::Length(21)),
        (dense("484c 0200 0000 0000", 6, 0), Damage::Length(14)),
        (range(0..3, 12).to_bytes().repeat(2), Damage::Joined),
        (range(0..9000, 12).to_bytes().repeat(2), Damage::Joined),
        (
            unhex("484c 1000 0100 0406 100001"),
            Damage::Bucket { bucket: 16, precision: precision(4) },
        ),
        (unhex("484c 1000 0100 0c06 000036"), Damage::Rank { rank: 54, max: 53 }),
        (unhex("484c 1000 0100 0000 00003e"), Damage::Rank { rank: 62, max: 61 }),
        (unhex("484c 1000 0100 0c06 000000"), Damage::Rank { rank: 0, max: 53 }),
        (dense("484c 0200 0000 0000", 12, 62 << 2), Damage::Rank { rank: 62, max: 61 }),
        (dense("484c 082f 0000 0000", 8, 0x0f), Damage::Rank { rank: 62, max: 61 }),
        (dense("484c 04ff 0000 0000", 10, 0xf8), Damage::Rank { rank: 286, max: 61 }),
        (unhex("484c 1000 0100 1106 000001"), Damage::SparsePrecision(precision(17))),
        (
            unhex("484c 1000 0200 0486 000001 010001 0080 0080"),
            Damage::TooManyEntries { entries: 2, limit: 1 },
        ),
        (unhex("484c 1000 0200 0c86 010001 000001 0080 0080"), Damage::EntryOrder),
        (unhex("484c 1000 0200 0c86 000001 000001 0080 0080"), Damage::EntryOrder),
        (unhex("484c 1000 0100 0c86 000002 0080"), Damage::Fingerprint),
        (unhex("484c 1000 0100 0c86 000010 0000"), Damage::Fingerprint),
    ];
    for (bytes, damage) in cases {
        assert_eq!(Synopsis::parse(&bytes).err(), Some(damage), "{bytes:02x?}");
    }
}

#[test]
fn a_rank_must_agree_with_its_fingerprint() {
    let mut bytes = unhex("484c 1000 0100 0c86 000000 0000");
    for (rank, fingerprint) in (1..=53).flat_map(|rank| (0..=u16::MAX).map(move |all| (rank, all)))
    {
        bytes[10] = rank;
        bytes[11..].copy_from_slice(&fingerprint.to_le_bytes());
        let agrees = u32::from(rank.min(17)) == fingerprint.leading_zeros() + 1;
        assert_eq!(Synopsis::parse(&bytes).err(), (!agrees).then_some(Damage::Fingerprint));
    }
}

#[test]
fn whatever_has_no_bucket_set_is_empty() {
    for bytes in [
        dense("484c 0200 ffff 0000", 12, 0),
        unhex("484c 1000 0000 1288"),
        unhex("484c 1000 0000 0484"),
    ] {
        assert_eq!(union_of(&[&bytes]).to_bytes(), EMPTY_SYNOPSIS);
        let other = range(0..50, 14).to_bytes();
        assert_eq!(union_of(&[&bytes, &other, &bytes]).to_bytes(), other);
    }
}

#[test]
fn unusual_but_valid_synopses_are_read() {
    let unordered = unhex("484c 1000 0300 0406 020003 010001 020005");
    assert_eq!(union_of(&[&unordered]).to_bytes(), unhex("484c 1000 0200 0406 010001 020005"));
    let only_a_base = dense("484c 0803 0000 0000", 8, 0);
    assert_eq!(*union_of(&[&only_a_base]).buckets(), [3; 16]);
    // The fields' bits add up to 63, though none is above 61.
    let high_ranks = [unhex("484c 0100 0000 0000 3d02"), vec![0; 14]].concat();
    assert_eq!(union_of(&[&high_ranks]).buckets()[..3], [61, 2, 0]);
}

#[test]
fn criteos_sparse_form_needs_a_precision_that_fits() {
    let bytes = unhex("484c 1000 0300 0000 830307 850603 580b05");
    let read = |p: Option<i64>| {
        Sketch::from_synopsis(&Synopsis::parse(&bytes).unwrap(), p.map(precision))
            .map(|sketch| sketch.count())
    };
    assert_eq!(read(Some(12)), Ok(3));
    assert_eq!(read(None), Err(Error::PrecisionUnrecorded));
    assert_eq!(
        read(Some(11)),
        Err(Damage::Bucket { bucket: 0xb58, precision: precision(11) }.into())
    );
    assert_eq!(read(Some(17)), Err(Damage::SparsePrecision(precision(17)).into()));
}

#[test]
fn full_buckets_give_the_largest_bigint() {
    let bytes = [unhex("484c 0100 0000 0000"), vec![61; 16]].concat();
    let full = union_of(&[&bytes]);
    assert_eq!(full.count(), i64::MAX);
    assert_eq!(full.summary().bounds(0.95).unwrap().upper, i64::MAX);
    assert!(Overlap::of(&full, &range(0..100, 4)).unwrap().jaccard().unwrap() < 1e-9);
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn mutations_are_refused_or_read_consistently(
        (count, p, bits) in (prop::sample::select(&[1, 5, 20, 400]), 4..9_i64, prop::sample::select(&Packing::CRITEOS)),
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![0..20_u8, any::<u8>()]), 0..3),
        resize in prop_oneof![3 => Just(0), 1 => -9..9_isize],
    ) {
        let original = sketch_of((0..count).map(hash::integer), precision(p), bits);
        let mut bytes = original.to_bytes();
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        bytes.resize(bytes.len().saturating_add_signed(resize), 0);

        let Ok(synopsis) = Synopsis::parse(&bytes) else { return Ok(()) };
        let Ok(sketch) = Sketch::from_synopsis(&synopsis, None) else { return Ok(()) };
        prop_assert_eq!(synopsis.count(), Ok(sketch.count()));
        prop_assert_eq!(synopsis.info().buckets_set, sketch.summary().histogram().buckets_set());
        prop_assert!(Synopsis::parse(&sketch.to_bytes()).is_ok());
        prop_assert!(Method::ALL.iter().flat_map(|&method| sketch.summary().estimate(method)).all(|count| count >= 0.0));
        prop_assert!((0.0..=1.0).contains(&Overlap::of(&sketch, &original).unwrap().jaccard().unwrap()));
    }
}

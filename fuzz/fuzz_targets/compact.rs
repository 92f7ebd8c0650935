//! Compact synopses. The checksum is repaired first, so that mutations reach the decoder.
#![no_main]

use hll_core::{Packing, Sketch, Synopsis};
use hll_fuzz::{read_in_every_way, sketch_of};
use xxhash_rust::xxh3::xxh3_64_with_seed;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[_, _, code, fields, ..], body)) = input.split_first_chunk::<8>() else { return };
    let start = [b'H', b'L', 0x20 + code % 8, fields];
    let checksum = xxh3_64_with_seed(body, u32::from_le_bytes(start).into()) as u32;
    read_in_every_way(&[&start, &checksum.to_le_bytes(), body].concat());

    // The writer must take any buckets, so the input is also tried as those.
    let buckets: Vec<u8> = body.iter().map(|byte| byte % 62).collect();
    if let Some(precision) =
        hll_core::Precision::all().filter(|p| p.buckets() <= buckets.len()).last()
        && let Some(sketch) =
            Sketch::from_buckets(precision, Packing::Six, &buckets[..precision.buckets()])
    {
        let written = sketch.to_bytes_as(Some(Packing::Compact)).unwrap();
        assert!(written.len() <= sketch.to_bytes().len());
        assert_eq!(Synopsis::parse(&written).unwrap().count(), Ok(sketch.count()));
        assert_eq!(sketch_of(&written).to_bytes_as(Some(Packing::Six)).unwrap(), sketch.to_bytes());
    }
});

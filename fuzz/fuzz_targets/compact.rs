//! Compact synopses. The checksum is repaired first, so that mutations reach the decoder.
#![no_main]

use hll_core::{Packing, Sketch, Synopsis};
use hll_fuzz::{read_in_every_way, repair_checksum, sketch_of};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[_, _, code, fields, ..], body)) = input.split_first_chunk::<8>() else { return };
    let mut bytes = [&[b'H', b'L', 0x20 + code % 8, fields, 0, 0, 0, 0], body].concat();
    repair_checksum(&mut bytes);
    read_in_every_way(&bytes);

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

//! What the GPU worker and its client read from each other.
#![no_main]

use hll_core::{Packing, Precision, Sketch, Synopsis};
use hll_gpu_client::protocol::{Reply, Request, decode, send};

libfuzzer_sys::fuzz_target!(|line: &[u8]| {
    let mut sent = Vec::new();
    if let Some(request) = decode::<Request>(line) {
        send(&mut sent, &request).unwrap();
        assert_eq!(decode(&sent), Some(request));
    }
    let Some(reply) = decode::<Reply>(line) else { return };
    sent.clear();
    send(&mut sent, &reply).unwrap();
    assert_eq!(decode(&sent).as_ref(), Some(&reply));
    match reply {
        Reply::Ready(lanes) => {
            assert!((1..=1 << 36).contains(&lanes.offset(lanes.capacities().len())))
        }
        Reply::Buckets(buckets) => {
            for sketch in Precision::all()
                .filter_map(|precision| Sketch::from_buckets(precision, Packing::Four, &buckets))
            {
                Synopsis::parse(&sketch.to_bytes()).unwrap();
            }
        }
        _ => {}
    }
});

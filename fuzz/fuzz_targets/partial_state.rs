//! What a parallel worker sends to its leader.
#![no_main]

use allocator_api2::alloc::Global;
use hll_core::{Pcsa, Sketch, Synopsis};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut written = Vec::new();
    let mut sketch = Sketch::empty();
    if sketch.merge_partial(bytes).is_ok() {
        let synopsis = sketch.to_bytes();
        Synopsis::parse(&synopsis).unwrap();
        sketch.saturation();
        sketch.write_partial(&mut written);
        let mut union = Sketch::empty();
        union.merge_partial(&written).unwrap();
        assert_eq!((union.to_bytes(), union.count()), (synopsis, sketch.count()));
    }
    if let Ok(pcsa) = Pcsa::read_partial(bytes, Global) {
        written.clear();
        pcsa.write_partial(&mut written);
        let mut union = Pcsa::read_partial(&written, Global).unwrap();
        union.merge(&pcsa);
        assert!(pcsa.estimate() >= 0.0 && union.estimate() == pcsa.estimate());
    }
});

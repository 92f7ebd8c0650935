//! The type that a synopsis records. Each input is tried with every tag, whatever its form.
#![no_main]

use hll_core::{Packing, Sketch, Synopsis, ValueKind, without_type};
use hll_fuzz::{repair_checksum, sketch_of};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(plain) = without_type(bytes) else { return };
    let untagged = Synopsis::parse(&plain).unwrap();
    let can_have_type =
        untagged.precision().is_some() && untagged.kind() != Some(ValueKind::Murmur3);
    let mut earlier = None::<Sketch>;
    // The last number is no type's.
    for (code, kind) in (0..).zip(ValueKind::ALL).skip(1) {
        let mut tagged = plain.clone();
        if untagged.packing() == Some(Packing::Compact) {
            tagged[2] += code;
            repair_checksum(&mut tagged);
        } else {
            tagged[7] |= code << 4;
        }
        let parsed = Synopsis::parse(&tagged);
        assert_eq!(parsed.is_ok(), can_have_type && kind.is_a_type());
        let Some(synopsis) = parsed.ok().filter(|synopsis| !synopsis.is_empty()) else { continue };
        assert_eq!((synopsis.kind(), synopsis.count()), (Some(kind), untagged.count()));
        assert_eq!(without_type(&tagged).unwrap(), plain);

        // No type goes with another, and a union with no type keeps this one.
        assert!(earlier.is_none_or(|mut other| other.merge_synopsis(&synopsis, None).is_err()));
        let mut union = sketch_of(&plain);
        union.merge_synopsis(&synopsis, None).unwrap();
        assert_eq!(Synopsis::parse(&union.to_bytes()).unwrap().kind(), Some(kind));
        earlier = Some(union);
    }
});

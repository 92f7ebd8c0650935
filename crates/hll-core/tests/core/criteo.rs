//! Synopses and estimates that Criteo's C++ gave. CRITEO_VECTORS may name a fuller file.

use hll_core::estimate::{Method, round};

use super::*;

struct Vector {
    label: String,
    built: Sketch,
    criteo: Vec<u8>,
    criteo_estimate: i64,
    ours: Vec<u8>,
}

fn vectors() -> Vec<Vector> {
    let path = std::env::var("CRITEO_VECTORS").unwrap_or("tests/fixtures/criteo.tsv".into());
    let parse = |line: &str| {
        let fields: Vec<&str> = line.split('\t').collect();
        let [p, bits, first, step, count, criteo_estimate] =
            [0, 1, 2, 3, 4, 6].map(|at| fields[at].parse::<i64>().unwrap());
        let hashes =
            (0..count).map(|index| hash::integer(first.wrapping_add(index.wrapping_mul(step))));
        Vector {
            label: fields[..5].join(" "),
            built: sketch_of(hashes, precision(p), Packing::new(bits).unwrap()),
            criteo: unhex(fields[5]),
            criteo_estimate,
            ours: unhex(if fields[7] == "\\N" { fields[5] } else { fields[7] }),
        }
    };
    let vectors: Vec<Vector> =
        std::fs::read_to_string(path).unwrap().lines().skip(1).map(parse).collect();
    assert!(vectors.len() > 10);
    vectors
}

#[test]
fn we_write_the_expected_bytes() {
    for Vector { label, built, ours, criteo, .. } in vectors() {
        assert_eq!(built.to_bytes(), ours, "{label}");
        if built.precision() <= Precision::MAX_SPARSE {
            assert_eq!(union_of(&[&ours]).to_criteo_bytes().unwrap(), criteo, "{label}");
        }
    }
}

#[test]
fn we_read_criteos_bytes_to_the_same_buckets() {
    for Vector { label, built, ours, criteo, .. } in vectors() {
        let read =
            Sketch::from_synopsis(&Synopsis::parse(&criteo).unwrap(), Some(built.precision()));
        assert_eq!(read.unwrap().buckets(), union_of(&[&ours]).buckets(), "{label}");
    }
}

#[test]
fn hllpp_follows_criteos_estimate() {
    for Vector { label, built, ours, criteo_estimate, .. } in vectors() {
        let summary = Synopsis::parse(&ours).unwrap().summary().unwrap();
        let estimate = summary.estimate(Method::Hllpp).unwrap();
        let is_linear =
            summary.estimate(Method::Linear).is_ok_and(|linear| linear.trunc() == estimate);
        let off_by = (round(estimate) - criteo_estimate).abs();
        if is_linear || estimate == summary.histogram().raw_estimate() {
            assert!(off_by <= 1, "{label}: {estimate} for {criteo_estimate}");
        } else {
            // The two bias tables differ: by under 1%, or with few buckets by a third of a standard error.
            let standard_error = 1.04 / (built.precision().buckets() as f64).sqrt();
            let share = if built.precision().get() >= 10 { 0.01 } else { standard_error / 3.0 };
            assert!(
                off_by as f64 <= (share * criteo_estimate as f64).max(1.0),
                "{label}: {estimate} for {criteo_estimate}"
            );
        }
    }
}

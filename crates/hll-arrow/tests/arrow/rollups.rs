use std::collections::BTreeMap;
use std::sync::Arc;

use hll_arrow::arrow_array::types::Int8Type;
use hll_arrow::arrow_array::{
    ArrayRef, BinaryArray, DictionaryArray, Float64Array, Int32Array, Int64Array, RecordBatch,
    StringArray,
};
use hll_arrow::{Error, Hash, Rollup};
use hll_core::{Packing, Precision, Sketch, ValueKind, hash};

use crate::{Rows, blank, rolled_up, rows_of};

fn batch<const N: usize>(columns: [ArrayRef; N]) -> RecordBatch {
    let named = columns.into_iter().enumerate().map(|(n, column)| (format!("c{n}"), column, true));
    RecordBatch::try_from_iter_with_nullable(named).unwrap()
}

fn counts(rows: &Rows) -> Vec<(Option<&str>, i64)> {
    let count = |bytes| hll_core::Synopsis::parse(bytes).unwrap().count().unwrap();
    rows.iter().map(|(keys, synopses)| (keys[0].as_deref(), count(&synopses[0]))).collect()
}

#[test]
fn groups_equal_those_of_a_plain_loop_on_any_number_of_threads() {
    // The most groups pass both the memo's limit and the size at which a thread hands them over.
    for (rows, groups) in [(300_000, 7), (700_000, 1_000_000)] {
        let key = |row: i64| (row % 11 != 0).then(|| (hash::integer(row) % groups) as i64 - 3);
        let value = |row: i64| (row % 5 != 0).then_some(row / 2);
        let mut sketches = BTreeMap::new();
        for row in 0..rows {
            let sketch = sketches.entry((key(row).is_none(), key(row))).or_insert_with(blank);
            sketch.accept(ValueKind::Number).unwrap();
            value(row).into_iter().for_each(|value| sketch.insert(hash::integer(value)));
        }
        let expected: Rows = (sketches.iter())
            .map(|((_, key), sketch)| {
                (vec![key.map(|key| key.to_string())], vec![sketch.to_bytes()])
            })
            .collect();

        let whole = batch([
            Arc::new(Int64Array::from_iter((0..rows).map(key))),
            Arc::new(Int64Array::from_iter((0..rows).map(value))),
        ]);
        let parts = [whole.slice(0, 3), whole.slice(3, 0), whole.slice(3, rows as usize - 3)];
        for threads in [1, 3] {
            assert!(
                rolled_up(&parts, &[0], &[1], threads).unwrap() == expected,
                "{groups} {threads}"
            );
        }
    }
}

#[test]
fn groups_on_either_side_of_the_exact_limit_get_the_bytes_of_a_plain_loop() {
    // Group k has up to k² distinct values. The three runs keep the plain buckets to the end, give
    // them up since most groups stay small, and give them up since more groups come.
    type Key = fn(i64) -> i64;
    let runs: [(i64, i64, Key); 3] = [
        (12, 4, |row| row % 90),
        (16, 3, |row| row % 90),
        (14, 5, |row| if row < 600_000 { row % 90 } else { row % 900 }),
    ];
    for (precision, packing, key) in runs {
        let mut blank =
            Sketch::new(Precision::new(precision).unwrap(), Packing::new(packing).unwrap());
        blank.accept(ValueKind::Number).unwrap();
        let (rows, value) =
            (1_300_000, |row: i64| (hash::integer(row) >> 1) as i64 % (key(row).pow(2) + 1));
        let mut sketches = BTreeMap::new();
        for row in 0..rows {
            sketches
                .entry(key(row))
                .or_insert_with(|| blank.clone())
                .insert(hash::integer(value(row)));
        }
        let whole = batch([
            Arc::new(Int64Array::from_iter_values((0..rows).map(key))),
            Arc::new(Int64Array::from_iter_values((0..rows).map(value))),
        ]);
        let mut rollup =
            Rollup::of_values(&whole.schema(), &[0], &[1], &[], &blank, Hash::Native).unwrap();
        rollup.add_batches([Ok(whole)], 1, || false).unwrap();
        let found = rows_of(rollup).unwrap().into_iter().flat_map(|(_, synopses)| synopses);
        assert!(found.eq(sketches.values().map(Sketch::to_bytes)), "precision {precision}");
    }
}

#[test]
fn each_batch_may_have_its_own_dictionary() {
    let of = |keys: Vec<Option<&str>>, values: Vec<i32>| {
        batch([
            Arc::new(DictionaryArray::<Int8Type>::from_iter(keys)),
            Arc::new(Int32Array::from(values)),
        ])
    };
    let batches = [
        of(vec![Some("b"), Some("a"), None], vec![1, 2, 3]),
        of(vec![Some("a"), Some("a")], vec![4, 5]),
    ];
    let rows = rolled_up(&batches, &[0], &[1], 1).unwrap();
    assert_eq!(counts(&rows), [(Some("a"), 3), (Some("b"), 1), (None, 1)]);
}

#[test]
fn both_zeros_are_one_key_and_so_are_all_nans() {
    let keys = Float64Array::from(vec![-0.0, f64::NAN, 0.0, f64::from_bits(u64::MAX)]);
    let rows = batch([Arc::new(keys), Arc::new(Int32Array::from_iter_values(0..4))]);
    assert_eq!(
        counts(&rolled_up(&[rows], &[0], &[1], 1).unwrap()),
        [(Some("0"), 2), (Some("NaN"), 2)]
    );
}

#[test]
fn no_rows_make_one_group_only_without_keys() {
    let none = [batch([Arc::new(Int32Array::from_iter_values(0..0))])];
    assert_eq!(rolled_up(&none, &[], &[0], 2).unwrap(), [(vec![], vec![blank().to_bytes()])]);
    assert_eq!(rolled_up(&none, &[0], &[0], 2).unwrap(), []);
}

#[test]
fn an_error_or_an_interrupt_ends_an_endless_stream() {
    let rows = |last| {
        batch([Arc::new(StringArray::from_iter_values(["a"; 9999].into_iter().chain([last])))])
    };
    let run = |batch: RecordBatch, mut checks_left: usize| {
        let mut rollup =
            Rollup::of_values(&batch.schema(), &[], &[0], &[], &blank(), Hash::Native).unwrap();
        let is_interrupted = || {
            checks_left -= 1;
            checks_left == 0
        };
        rollup
            .add_batches(std::iter::repeat_with(|| Ok(batch.clone())), 3, is_interrupted)
            .unwrap_err()
    };
    assert!(matches!(run(rows("b"), 20), Error::Interrupted));
    assert!(
        run(rows("\0"), usize::MAX).to_string().starts_with("column \"c0\" holds text with a zero")
    );
}

#[test]
fn a_batch_of_another_type_is_refused() {
    let batches = [
        batch([Arc::new(Int32Array::from(vec![1]))]),
        batch([Arc::new(Int64Array::from(vec![1]))]),
    ];
    assert!(
        rolled_up(&batches, &[], &[0], 1)
            .unwrap_err()
            .to_string()
            .contains("\"c0\" is not of its type")
    );
}

#[test]
fn synopses_of_two_hashes_never_merge_even_across_calls() {
    let of = |kind| {
        let mut sketch =
            Sketch::for_values(kind, Precision::DEFAULT, None, hll_core::Global).unwrap();
        sketch.insert(12_345_678_987_654_321);
        batch([Arc::new(BinaryArray::from_iter_values([sketch.to_bytes()]))])
    };
    let native = of(ValueKind::Unrecorded);
    let new = || Rollup::of_synopses(&native.schema(), &[], &[0], None).unwrap();
    let mut rollup = new();
    rollup.add_batches([Ok(native.clone())], 1, || false).unwrap();
    let error = rollup.add_batches([Ok(of(ValueKind::Murmur3))], 1, || false).unwrap_err();
    assert!(matches!(error, Error::Synopsis { cause: hll_core::Error::MixedHashes, .. }));

    let mut rollup = new();
    rollup.add_batches([Ok(of(ValueKind::Murmur3))], 1, || false).unwrap();
    let synopses = rows_of(rollup).unwrap().remove(0).1;
    assert_eq!(hll_core::Synopsis::parse(&synopses[0]).unwrap().kind(), Some(ValueKind::Murmur3));
}

use std::sync::Arc;

use hll_arrow::arrow_array::*;
use hll_arrow::arrow_schema::Field;

#[track_caller]
fn assert_texts<const N: usize>(array: impl Array + 'static, expected: [&str; N]) {
    let (field, array): (_, ArrayRef) =
        (Field::new("c", array.data_type().clone(), true), Arc::new(array));
    let texts = hll_arrow::texts(&field, &array).unwrap().into_iter();
    let texts: Vec<_> = texts.map(|text| String::from_utf8(text.unwrap()).unwrap()).collect();
    assert_eq!(texts, expected);
}

#[test]
fn numbers_are_printed_as_postgresql_prints_them() {
    assert_texts(
        Float64Array::from(vec![1.0, 0.0001, 1.5e-5, 1e15, -1e300, f64::NAN, f64::NEG_INFINITY]),
        ["1", "0.0001", "1.5e-05", "1e+15", "-1e+300", "NaN", "-Infinity"],
    );
    assert_texts(Float32Array::from(vec![0.1, 1e6]), ["0.1", "1e+06"]);
    assert_texts(UInt64Array::from(vec![u64::MAX]), ["18446744073709551615"]);
    let decimals = |scale| {
        Decimal128Array::from(vec![0, -5, 12_340]).with_precision_and_scale(9, scale).unwrap()
    };
    assert_texts(decimals(3), ["0.000", "-0.005", "12.340"]);
    assert_texts(decimals(-2), ["0", "-500", "1234000"]);
}

#[test]
fn dates_and_times_are_printed_to_the_ends_of_their_ranges() {
    assert_texts(
        Date32Array::from(vec![0, 11_016, -719_163, -2_440_588, 2_145_042_905, i32::MAX]),
        ["1970-01-01", "2000-02-29", "0001-12-31 BC", "4714-11-24 BC", "5874897-12-31", "infinity"],
    );
    assert_texts(
        Time64MicrosecondArray::from(vec![1_500, 86_400_000_000]),
        ["00:00:00.0015", "24:00:00"],
    );
    assert_texts(
        TimestampMillisecondArray::from(vec![-1, -62_135_596_800_010]).with_timezone("+02:00"),
        ["1969-12-31 23:59:59.999+00", "0001-12-31 23:59:59.99+00 BC"],
    );
    assert_texts(TimestampSecondArray::from(vec![9_224_318_015_999]), ["294276-12-31 23:59:59"]);
}

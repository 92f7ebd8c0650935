//! Text that stands for another type: an integer, a UUID, ADBC's numeric, or a period's frequency.
#![no_main]

use std::collections::HashMap;
use std::sync::Arc;

use hll_arrow::arrow_array::{ArrayRef, Int64Array, StringArray};
use hll_arrow::arrow_schema::Field;
use hll_arrow::arrow_schema::extension::EXTENSION_TYPE_METADATA_KEY;
use hll_arrow::key::{Fields, Printer};
use hll_arrow::{EXTENSION_NAME, Hash, ValueType, for_each_value};
use hll_core::hash;

/// The obvious reading of what PostgreSQL takes as a UUID.
fn uuid(text: &str) -> Option<u128> {
    let text = text.strip_prefix('{').map_or(Some(text), |inner| inner.strip_suffix('}'))?;
    let is_in_fours = text.split('-').all(|group| !group.is_empty() && group.len() % 4 == 0);
    let digits = text.replace('-', "");
    let is_uuid = is_in_fours && digits.len() == 32 && !digits.starts_with('+');
    u128::from_str_radix(&digits, 16).ok().filter(|_| is_uuid)
}

fn field_of(array: &ArrayRef, extension: &str, about: &str) -> Field {
    let metadata = [(EXTENSION_NAME, extension), (EXTENSION_TYPE_METADATA_KEY, about)];
    let metadata = HashMap::from(metadata.map(|(key, value)| (key.to_owned(), value.to_owned())));
    Field::new("c", array.data_type().clone(), true).with_metadata(metadata)
}

/// The first row as a key is printed, unless it is refused.
fn printed(field: &Field, array: &ArrayRef) -> Option<String> {
    let fields = Fields::of(field, array).ok()?;
    let text = Printer::default().fields(fields.get(0)).next().unwrap().unwrap();
    Some(String::from_utf8(text.into()).unwrap())
}

/// A numeric's hash, and how it is printed.
fn numeric(text: &str) -> Option<(u64, String)> {
    let array: ArrayRef = Arc::new(StringArray::from(vec![text]));
    let about = r#"{"type_name": "numeric", "vendor_name": "PostgreSQL"}"#;
    let (field, mut hash) = (field_of(&array, "arrow.opaque", about), None);
    for_each_value(&field, &array, |_, value| hash = Hash::Native.of(value)).ok()?;
    Some((hash.unwrap(), printed(&field, &array).unwrap()))
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [as_integer, as_uuid] =
        [ValueType::Int, ValueType::Uuid].map(|it| it.hash_text(bytes).ok());
    let Ok(text) = str::from_utf8(bytes.trim_ascii()) else {
        return assert_eq!((as_integer, as_uuid), (None, None));
    };
    assert_eq!(as_uuid, uuid(text).map(|number| hash::bytes(&number.to_be_bytes())));
    if let Ok(integer) = text.parse() {
        assert_eq!(as_integer, Some(hash::integer(integer)));
    }
    if let Some((hash, written)) = numeric(text) {
        assert!(as_integer.is_none_or(|of_integer| of_integer == hash));
        assert!(numeric(&written).is_none_or(|(again, _)| again == hash));
    }

    let number = hash::bytes(bytes) as i64;
    for shift in [0, 32, 48] {
        let periods: ArrayRef = Arc::new(Int64Array::from(vec![number >> shift]));
        printed(
            &field_of(&periods, "pandas.period", &format!(r#"{{"freq": "{text}"}}"#)),
            &periods,
        );
    }
});

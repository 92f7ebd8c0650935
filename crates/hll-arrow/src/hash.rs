//! From values to hashes, as docs/hashing.md specifies.

use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef};
use arrow_schema::extension::EXTENSION_TYPE_METADATA_KEY;
use arrow_schema::{DataType, Field};
use hll_core::{ValueKind, canonical, hash};

use crate::column::{
    BOOLEAN_EXTENSION, EXTENSION_NAME, HASHES_EXTENSION, UUID_EXTENSION, check_type,
    for_each_value, is_numeric_as_text, unpacked, value_type,
};
use crate::value::Value;
use crate::{Error, ValueType};

/// How values are hashed. Synopses of two different hashes can't be merged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hash {
    /// What SQL's aggregates do with a value.
    #[default]
    Native,
    /// postgresql-hll's hash, as SQL's `hll_murmur3(value, seed)`. It depends on a number's width.
    Murmur3 {
        /// Sketches can be merged only if they were made with the same seed.
        seed: u32,
    },
}

impl Hash {
    /// What a sketch records of this hash, before the values' type is known.
    pub fn kind(self) -> ValueKind {
        match self {
            Self::Native => ValueKind::Unrecorded,
            Self::Murmur3 { .. } => ValueKind::Murmur3,
        }
    }

    /// What a sketch records of a column's values.
    pub(crate) fn kind_of(self, field: &Field, read_as: Option<ValueType>) -> ValueKind {
        use DataType::*;
        match (field.extension_type_name(), value_type(field.data_type())) {
            _ if self != Self::Native => self.kind(),
            _ if let Some(value_type) = read_as => value_type.kind(),
            (Some(HASHES_EXTENSION), _) => (ValueKind::ALL.into_iter())
                .find(|kind| {
                    kind.is_a_type() && field.extension_type_metadata() == Some(kind.name())
                })
                .unwrap_or(ValueKind::Unrecorded),
            (Some(UUID_EXTENSION), _) => ValueKind::Uuid,
            (Some(BOOLEAN_EXTENSION), _) => ValueKind::Other,
            (_, number) if number.is_numeric() || is_numeric_as_text(field) => ValueKind::Number,
            (_, string) if string.is_string() => ValueKind::String,
            (_, Binary | LargeBinary | BinaryView | FixedSizeBinary(_)) => ValueKind::String,
            (_, Date32 | Date64) => ValueKind::Date,
            (_, Timestamp(..)) => ValueKind::Timestamp,
            _ => ValueKind::Other,
        }
    }

    /// Refuses a column that this hash can't take, even if it has no rows.
    pub(crate) fn check_type(self, field: &Field, read_as: Option<ValueType>) -> Result<(), Error> {
        check_type(field)?;
        let data_type = value_type(field.data_type());
        let is_numeric =
            data_type.is_decimal() || *data_type == DataType::UInt64 || is_numeric_as_text(field);
        if is_numeric && self != Self::Native && read_as.is_none() && !holds_hashes(field) {
            return Err(Error::of_type(
                field,
                "which stands for SQL's numeric and has no Murmur3 hash here; cast it to int64",
            ));
        }
        Ok(())
    }

    /// A value's hash. With Murmur3, a `numeric` has none.
    #[inline(always)]
    pub fn of(self, value: Value) -> Option<u64> {
        match self {
            Self::Native => Some(native(value)),
            Self::Murmur3 { seed } => murmur3(value, seed),
        }
    }

    /// Puts each row's hash into `hashes`. What it leaves there for a NULL has no meaning.
    pub(crate) fn of_column(
        self,
        field: &Field,
        read_as: Option<ValueType>,
        array: &ArrayRef,
        hashes: &mut Vec<u64>,
    ) -> Result<(), Error> {
        hashes.resize(array.len(), 0);
        if let Some(dictionary) = array.as_any_dictionary_opt() {
            // A small dictionary is hashed once. If one of its values is refused, the rows are
            // unpacked and hashed instead, since perhaps none of them refers to that value.
            let (values, mut of_values) = (dictionary.values(), Vec::new());
            if (1..=array.len()).contains(&values.len())
                && self.of_column(field, read_as, values, &mut of_values).is_ok()
            {
                let indices = dictionary.normalized_keys();
                hashes.iter_mut().zip(indices).for_each(|(hash, index)| *hash = of_values[index]);
                return Ok(());
            }
        }
        let (array, hashes) = (unpacked(array)?, hashes.as_mut_slice());
        if holds_hashes(field) {
            hashes.copy_from_slice(array.as_primitive::<UInt64Type>().values());
            return Ok(());
        }
        let read_as = read_as.filter(|&wanted| match wanted {
            ValueType::Text => !array.data_type().is_string(),
            ValueType::Int => !array.data_type().is_signed_integer(),
            ValueType::Uuid => true,
        } || field.extension_type_name().is_some());
        if let (Self::Native, None, Some(integers)) =
            (self, read_as, array.as_primitive_opt::<Int64Type>())
        {
            hll_core::hash_integers(integers.values(), hashes);
            return Ok(());
        }
        let (mut has_synopsis, mut refusal) = (false, None);
        match self {
            _ if let Some(value_type) = read_as => {
                let visit: &mut dyn FnMut(usize, Value) = &mut |row, value| {
                    has_synopsis |= value.is_synopsis();
                    match value_type.cast(value, |value| self.of(value)) {
                        Ok(hash) => hashes[row] = hash.expect("no cast gives a numeric"),
                        Err(expected) => {
                            refusal.get_or_insert_with(|| {
                                Error::of_cast(field.name(), value, expected)
                            });
                        }
                    }
                };
                for_each_value(field, &array, visit)
            }
            Self::Native => for_each_value(
                field,
                &array,
                #[inline(always)]
                |row, value| {
                    has_synopsis |= value.is_synopsis();
                    hashes[row] = native(value);
                },
            ),
            Self::Murmur3 { seed } => for_each_value(field, &array, |row, value| {
                has_synopsis |= value.is_synopsis();
                hashes[row] = murmur3(value, seed).expect("check_type refuses numeric");
            }),
        }?;
        if has_synopsis {
            let cause = hll_core::Error::SynopsisAsValue;
            return Err(Error::Synopsis { column: field.name().clone(), cause });
        }
        refusal.map_or(Ok(()), Err)
    }
}

/// The field of a column that holds the hashes of values of this kind, for values that no one Arrow
/// type can hold.
pub fn field_of_hashes(name: &str, kind: ValueKind) -> Field {
    let metadata = [(EXTENSION_NAME, HASHES_EXTENSION), (EXTENSION_TYPE_METADATA_KEY, kind.name())];
    let metadata = metadata.map(|(key, value)| (key.to_owned(), value.to_owned()));
    Field::new(name, DataType::UInt64, true)
        .with_metadata(std::collections::HashMap::from(metadata))
}

fn holds_hashes(field: &Field) -> bool {
    field.extension_type_name() == Some(HASHES_EXTENSION)
}

#[inline(always)]
fn native(value: Value) -> u64 {
    match value {
        Value::Boolean(value) => hash::integer(value.into()),
        Value::SmallInt(number) => hash::integer(number.into()),
        Value::Integer(number) => hash::integer(number.into()),
        Value::BigInt(number) => hash::integer(number),
        Value::Real(number) => canonical::float(number.into()),
        Value::Double(number) => canonical::float(number),
        Value::Numeric(digits, scale) => numeric(digits, scale),
        Value::Text(text) => hash::bytes(text.as_bytes()),
        Value::Bytes(bytes) | Value::Uuid(bytes) => hash::bytes(bytes),
        Value::Date(days) => hash::integer(Value::unix_days(days)),
        Value::Time(time) => canonical::time(time),
        Value::Timestamp(time) | Value::TimestampTz(time) => {
            hash::integer(Value::unix_microseconds(time))
        }
    }
}

/// Regroups decimal digits in fours, counted from the decimal point.
fn numeric(signed_digits: &str, scale: i32) -> u64 {
    let digits = signed_digits.trim_start_matches('-').as_bytes();
    if !digits.first().is_some_and(u8::is_ascii_digit) {
        return canonical::float(signed_digits.parse().unwrap_or(f64::NAN));
    }
    // The power of ten of the first digit. In base 10,000, powers 4w to 4w + 3 have the weight w.
    let highest_power = digits.len() as i32 - 1 - scale;
    let (weight, last_weight) = (highest_power.div_euclid(4), (-scale).div_euclid(4));
    let digit = |power: i32| {
        let index = usize::try_from(highest_power - power).ok();
        index.and_then(|index| digits.get(index)).map_or(0, |digit| u16::from(digit - b'0'))
    };
    let group =
        |weight: i32| (0..4).rev().fold(0, |sum, place| sum * 10 + digit(4 * weight + place));
    let groups = (last_weight..weight + 1).rev().map(group);
    canonical::decimal(signed_digits.starts_with('-'), weight, groups)
}

/// postgresql-hll hashes the bytes that PostgreSQL stores.
fn murmur3(value: Value, seed: u32) -> Option<u64> {
    let of = |bytes: &[u8]| hash::murmur3(bytes, seed);
    Some(match value {
        Value::Boolean(value) => of(&[value.into()]),
        Value::SmallInt(number) => of(&number.to_le_bytes()),
        Value::Integer(number) | Value::Date(number) => of(&number.to_le_bytes()),
        Value::BigInt(number)
        | Value::Time(number)
        | Value::Timestamp(number)
        | Value::TimestampTz(number) => of(&number.to_le_bytes()),
        Value::Real(number) => of(&number.to_le_bytes()),
        Value::Double(number) => of(&number.to_le_bytes()),
        Value::Text(text) => of(text.as_bytes()),
        Value::Bytes(bytes) | Value::Uuid(bytes) => of(bytes),
        Value::Numeric(..) => return None,
    })
}

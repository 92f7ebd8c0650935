//! Reading an Arrow column as SQL values. This file alone knows Arrow's types.

use std::collections::HashMap;
use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, ArrayAccessor, ArrayRef, BooleanArray, GenericStringArray, OffsetSizeTrait,
};
use arrow_buffer::NullBuffer;
use arrow_schema::{ArrowError, DataType, Field, TimeUnit};

use crate::Error;
use crate::value::{Problem, Value, has_zero_byte};

/// The key of a field's metadata that names its extension type.
pub const EXTENSION_NAME: &str = arrow_schema::extension::EXTENSION_TYPE_NAME_KEY;
/// The extension type of UUIDs.
pub const UUID_EXTENSION: &str = "arrow.uuid";
/// Marks a `UInt64` column that holds hashes, for values that no one Arrow type can hold.
pub(crate) const HASHES_EXTENSION: &str = "hll_ext.hashes";
pub(crate) const BOOLEAN_EXTENSION: &str = "arrow.bool8";

/// Whether it is PostgreSQL's `numeric` from ADBC, which hands that over as text.
pub(crate) fn is_numeric_as_text(field: &Field) -> bool {
    let about = field.extension_type_metadata().unwrap_or_default();
    field.extension_type_name() == Some("arrow.opaque")
        && [r#""numeric""#, r#""PostgreSQL""#].iter().all(|name| about.contains(name))
}

/// The type of a column's values, whether or not they are in a dictionary.
pub fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => value_type(values),
        other => other,
    }
}

/// The column, with a dictionary's indices replaced by its values.
pub(crate) fn unpacked(array: &ArrayRef) -> Result<ArrayRef, Error> {
    let Some(dictionary) = array.as_any_dictionary_opt() else { return Ok(array.clone()) };
    unpacked(&arrow_select::take::take(dictionary.values(), dictionary.keys(), None)?)
}

/// The column, with NULL also in the rows where `nulls` has it, as the struct around it may.
pub fn with_nulls(array: &ArrayRef, nulls: Option<&NullBuffer>) -> Result<ArrayRef, ArrowError> {
    match nulls.filter(|nulls| nulls.null_count() > 0 && !array.data_type().is_null()) {
        Some(nulls) => arrow_select::nullif::nullif(array, &BooleanArray::from(!nulls.inner())),
        None => Ok(array.clone()),
    }
}

/// The part of a field's metadata that describes its extension type.
pub fn extension_of(field: &Field) -> HashMap<String, String> {
    let entries = field.metadata().iter().filter(|(key, _)| key.starts_with("ARROW:extension:"));
    entries.map(|(key, value)| (key.clone(), value.clone())).collect()
}

/// Refuses a column whose type stands for no SQL type, even if it has no rows.
pub(crate) fn check_type(field: &Field) -> Result<(), Error> {
    let data_type = value_type(field.data_type());
    if data_type.is_nested() {
        return Err(unsupported(field));
    }
    for_each_value(field, &arrow_array::new_empty_array(data_type), |_, _| ())
}

fn unsupported(field: &Field) -> Error {
    Error::of_type(
        field,
        "which is not supported; cast it to a number, a string, a binary, a date or a time",
    )
}

/// Calls `visit` with the number and value of each row that is not NULL. A dictionary has to be
/// unpacked first.
#[inline(always)]
pub fn for_each_value(
    field: &Field,
    array: &dyn Array,
    visit: impl FnMut(usize, Value),
) -> Result<(), Error> {
    use DataType::*;
    let mut reader = Reader { array, visit };
    let read = match (field.extension_type_name(), array.data_type()) {
        (Some(UUID_EXTENSION), FixedSizeBinary(16)) => {
            reader.each(array.as_fixed_size_binary(), |bytes| Ok(Value::Uuid(bytes)))
        }
        (Some(BOOLEAN_EXTENSION), Int8) => reader.plain::<Int8Type>(|n| Value::Boolean(n != 0)),
        (Some(HASHES_EXTENSION), UInt64) => reader.plain::<UInt64Type>(|n| Value::BigInt(n as i64)),
        (Some(_), Utf8) if is_numeric_as_text(field) => reader.numerics(array.as_string()),
        // The storage of an unknown extension type says nothing of which values are equal.
        (Some(_), _) => return Err(unsupported(field)),

        (_, Null) => Ok(()),
        (_, Boolean) => reader.each(array.as_boolean(), |value| Ok(Value::Boolean(value))),
        (_, Int8) => reader.plain::<Int8Type>(|n| Value::SmallInt(n.into())),
        (_, Int16) => reader.plain::<Int16Type>(Value::SmallInt),
        (_, Int32) => reader.plain::<Int32Type>(Value::Integer),
        (_, Int64) => reader.plain::<Int64Type>(Value::BigInt),
        (_, UInt8) => reader.plain::<UInt8Type>(|n| Value::SmallInt(n.into())),
        (_, UInt16) => reader.plain::<UInt16Type>(|n| Value::Integer(n.into())),
        (_, UInt32) => reader.plain::<UInt32Type>(|n| Value::BigInt(n.into())),
        (_, Float16) => reader.plain::<Float16Type>(|x| Value::Real(x.to_f32())),
        (_, Float32) => reader.plain::<Float32Type>(Value::Real),
        (_, Float64) => reader.plain::<Float64Type>(Value::Double),

        (_, UInt64) => reader.decimals::<UInt64Type>(0),
        (_, &Decimal32(_, scale)) => reader.decimals::<Decimal32Type>(scale),
        (_, &Decimal64(_, scale)) => reader.decimals::<Decimal64Type>(scale),
        (_, &Decimal128(_, scale)) => reader.decimals::<Decimal128Type>(scale),
        (_, &Decimal256(_, scale)) => reader.wide_decimals(scale),

        (_, Utf8) => reader.texts(array.as_string::<i32>()),
        (_, LargeUtf8) => reader.texts(array.as_string::<i64>()),
        (_, Utf8View) => reader.each(array.as_string_view(), Value::text),
        (_, Binary) => reader.binaries(array.as_binary::<i32>()),
        (_, LargeBinary) => reader.binaries(array.as_binary::<i64>()),
        (_, BinaryView) => reader.binaries(array.as_binary_view()),
        (_, FixedSizeBinary(_)) => reader.binaries(array.as_fixed_size_binary()),

        (_, Date32) => reader.checked::<Date32Type>(|days| Value::date(days.into())),
        (_, Date64) => reader.checked::<Date64Type>(Value::date_of_milliseconds),
        (_, Time32(TimeUnit::Second)) => reader.times::<Time32SecondType>(TimeUnit::Second),
        (_, &Time32(unit @ TimeUnit::Millisecond)) => reader.times::<Time32MillisecondType>(unit),
        (_, &Time64(unit @ TimeUnit::Microsecond)) => reader.times::<Time64MicrosecondType>(unit),
        (_, &Time64(unit @ TimeUnit::Nanosecond)) => reader.times::<Time64NanosecondType>(unit),
        (_, Timestamp(unit, zone)) => match unit {
            TimeUnit::Second => reader.timestamps::<TimestampSecondType>(zone.is_some()),
            TimeUnit::Millisecond => reader.timestamps::<TimestampMillisecondType>(zone.is_some()),
            TimeUnit::Microsecond => reader.timestamps::<TimestampMicrosecondType>(zone.is_some()),
            TimeUnit::Nanosecond => reader.timestamps::<TimestampNanosecondType>(zone.is_some()),
        },
        _ => return Err(unsupported(field)),
    };
    read.map_err(|problem| Error::Value { column: field.name().clone(), problem })
}

/// Each method is compiled with `visit` inlined, so a loop never looks at a value's variant.
struct Reader<'a, Visit> {
    array: &'a dyn Array,
    visit: Visit,
}

type Read = Result<(), Problem>;

impl<'a, Visit: FnMut(usize, Value)> Reader<'a, Visit> {
    #[inline]
    fn each<A: ArrayAccessor>(
        &mut self,
        array: A,
        convert: impl Fn(A::Item) -> Result<Value<'a>, Problem>,
    ) -> Read {
        for row in valid_runs(self.array).flatten() {
            (self.visit)(row, convert(array.value(row))?);
        }
        Ok(())
    }

    #[inline]
    fn checked<T: ArrowPrimitiveType>(
        &mut self,
        convert: impl Fn(T::Native) -> Result<Value<'a>, Problem>,
    ) -> Read {
        let numbers = self.array.as_primitive::<T>().values();
        for run in valid_runs(self.array) {
            for (row, number) in run.clone().zip(&numbers[run]) {
                prefetch_a_page_after(number);
                (self.visit)(row, convert(*number)?);
            }
        }
        Ok(())
    }

    #[inline]
    fn plain<T: ArrowPrimitiveType>(&mut self, convert: impl Fn(T::Native) -> Value<'a>) -> Read {
        self.checked::<T>(|number| Ok(convert(number)))
    }

    fn decimals<T: ArrowPrimitiveType<Native: Into<i128>>>(&mut self, scale: i8) -> Read {
        let (numbers, mut digits) = (self.array.as_primitive::<T>().values(), itoa::Buffer::new());
        for row in valid_runs(self.array).flatten() {
            let unscaled: i128 = numbers[row].into();
            match i64::try_from(unscaled) {
                Ok(whole) if scale == 0 => (self.visit)(row, Value::BigInt(whole)),
                _ => (self.visit)(row, Value::Numeric(digits.format(unscaled), scale.into())),
            }
        }
        Ok(())
    }

    fn wide_decimals(&mut self, scale: i8) -> Read {
        let numbers = self.array.as_primitive::<Decimal256Type>().values();
        for row in valid_runs(self.array).flatten() {
            (self.visit)(row, Value::Numeric(&numbers[row].to_string(), scale.into()));
        }
        Ok(())
    }

    fn numerics(&mut self, texts: &GenericStringArray<i32>) -> Read {
        for row in valid_runs(self.array).flatten() {
            let text = texts.value(row);
            let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
            let digits = [whole, fraction].concat();
            let unsigned = digits.strip_prefix('-').unwrap_or(&digits);
            let digits = match text {
                "nan" => "NaN",
                "inf" => "Infinity",
                "-inf" => "-Infinity",
                _ if !unsigned.is_empty() && unsigned.bytes().all(|it| it.is_ascii_digit()) => {
                    &digits
                }
                _ => return Err("text that is not a number"),
            };
            (self.visit)(row, Value::Numeric(digits, fraction.len() as i32));
        }
        Ok(())
    }

    fn texts<Offset: OffsetSizeTrait>(&mut self, texts: &'a GenericStringArray<Offset>) -> Read {
        // One search through all the texts costs far less than one for each.
        let offsets = texts.value_offsets();
        let all = &texts.value_data()[offsets[0].as_usize()..offsets[texts.len()].as_usize()];
        if has_zero_byte(all) {
            return self.each(texts, Value::text);
        }
        self.each(texts, |text| Ok(Value::Text(text)))
    }

    fn binaries(&mut self, binaries: impl ArrayAccessor<Item = &'a [u8]>) -> Read {
        self.each(binaries, |bytes| Ok(Value::Bytes(bytes)))
    }

    fn times<T: ArrowPrimitiveType<Native: Into<i64>>>(&mut self, unit: TimeUnit) -> Read {
        self.checked::<T>(|time| Value::time(time.into(), unit))
    }

    fn timestamps<T: ArrowTimestampType>(&mut self, has_zone: bool) -> Read {
        self.checked::<T>(|time| Value::timestamp(time, T::UNIT, has_zone))
    }
}

/// For a loop over a long column: the processor's own prefetching stops at the end of each page.
#[inline(always)]
pub(crate) fn prefetch_a_page_after<T>(item: &T) {
    hll_core::prefetch(std::ptr::from_ref(item).cast::<u8>().wrapping_add(4096));
}

/// The runs of rows that are not NULL.
pub(crate) fn valid_runs(array: &dyn Array) -> impl Iterator<Item = Range<usize>> {
    let all = array.nulls().is_none().then(|| 0..array.len());
    let some = array.nulls().into_iter().flat_map(|nulls| nulls.valid_slices());
    all.into_iter().chain(some.map(|(start, end)| start..end))
}

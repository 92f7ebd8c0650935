//! The keys of one Arrow schema as strings of bytes: equal for keys that SQL calls equal, in their
//! order, and able to become the same columns again.
//!
//! [Typed keys](crate::key) can't take their place: those forget a column's width, unit and zone, so
//! that different schemas meet, and their bytes are in no order. Nor can these be made a row at a time.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type, Int8Type};
use arrow_array::{ArrayRef, ArrowPrimitiveType, LargeStringArray, StringArray};
use arrow_row::{RowConverter, Rows, SortField};
use arrow_schema::{DataType, Field, SortOptions};

use crate::Error;
use crate::column::{check_type, extension_of, is_numeric_as_text, unpacked, value_type};
use crate::period::period_frequency;

pub(super) struct ArrowKeys {
    fields: Vec<Field>,
    encoder: RowConverter,
    /// It gives strings as binaries, which are encoded alike. Arrow would panic at invalid UTF-8.
    decoder: RowConverter,
}

impl ArrowKeys {
    pub(super) fn new<'a>(inputs: impl Iterator<Item = &'a Field>) -> Result<Self, Error> {
        let fields: Vec<_> = inputs.map(output_field).collect();
        let converter = |type_of: fn(&DataType) -> DataType| {
            let order = SortOptions { descending: false, nulls_first: false };
            let types = fields.iter().map(|field| type_of(field.data_type()));
            RowConverter::new(types.map(|each| SortField::new_with_options(each, order)).collect())
        };
        let decoder = converter(|data_type| match data_type {
            DataType::Utf8 => DataType::Binary,
            DataType::LargeUtf8 => DataType::LargeBinary,
            DataType::Utf8View => DataType::BinaryView,
            other => other.clone(),
        })?;
        Ok(Self { encoder: converter(DataType::clone)?, decoder, fields })
    }

    pub(super) fn fields(&self) -> &[Field] {
        &self.fields
    }

    pub(super) fn encode(&self, columns: &[ArrayRef]) -> Result<Rows, Error> {
        let columns = self.fields.iter().zip(columns);
        let canonical = columns.map(|(field, column)| Ok(canonical(field, unpacked(column)?)));
        Ok(self.encoder.convert_columns(&canonical.collect::<Result<Vec<_>, Error>>()?)?)
    }

    pub(super) fn decode(&self, keys: &[&[u8]]) -> Result<Vec<ArrayRef>, Error> {
        let parser = self.decoder.parser();
        let columns = self.decoder.convert_rows(keys.iter().map(|key| parser.parse(key)))?;
        let restored = |(field, column): (&Field, ArrayRef)| {
            as_strings(column, field.data_type()).ok_or_else(|| Error::Value {
                column: field.name().clone(),
                problem: "text that is not valid UTF-8; cast it to binary",
            })
        };
        self.fields.iter().zip(columns).map(restored).collect()
    }
}

/// Turns binaries into the strings of `data_type`, if that is a type of strings and they are valid.
fn as_strings(column: ArrayRef, data_type: &DataType) -> Option<ArrayRef> {
    Some(match data_type {
        DataType::Utf8 => Arc::new(StringArray::try_from_binary(column.as_binary().clone()).ok()?),
        DataType::LargeUtf8 => {
            Arc::new(LargeStringArray::try_from_binary(column.as_binary().clone()).ok()?)
        }
        DataType::Utf8View => Arc::new(column.as_binary_view().clone().to_string_view().ok()?),
        _ => column,
    })
}

/// Refuses a column that can't be a key, even if it has no rows.
pub(super) fn check_key_type(field: &Field) -> Result<(), Error> {
    if is_numeric_as_text(field) {
        let reason = "a numeric as text, in which equal keys can differ; cast it in the query";
        return Err(Error::of_type(field, reason));
    }
    period_frequency(field).map_or_else(|| check_type(field), |_| Ok(()))
}

fn output_field(input: &Field) -> Field {
    // Other metadata may describe a dictionary that the result no longer has.
    Field::new(input.name(), value_type(input.data_type()).clone(), true)
        .with_metadata(extension_of(input))
}

/// Gives equal values the same bits: both zeros, all NaNs, and all bytes that mean true.
fn canonical(field: &Field, column: ArrayRef) -> ArrayRef {
    fn mapped<T: ArrowPrimitiveType>(
        column: &ArrayRef,
        change: impl Fn(T::Native) -> T::Native,
    ) -> ArrayRef {
        Arc::new(column.as_primitive::<T>().unary::<_, T>(change))
    }
    type F16 = <Float16Type as ArrowPrimitiveType>::Native;

    // Adding zero turns -0 into 0, and changes no other number.
    match column.data_type() {
        DataType::Float16 => {
            mapped::<Float16Type>(&column, |x| if x.is_nan() { F16::NAN } else { x + F16::ZERO })
        }
        DataType::Float32 => {
            mapped::<Float32Type>(&column, |x| if x.is_nan() { f32::NAN } else { x + 0.0 })
        }
        DataType::Float64 => {
            mapped::<Float64Type>(&column, |x| if x.is_nan() { f64::NAN } else { x + 0.0 })
        }
        // The only extension type of single bytes that `check_type` lets through is the boolean.
        DataType::Int8 if field.extension_type_name().is_some() => {
            mapped::<Int8Type>(&column, |byte| (byte != 0).into())
        }
        _ => column,
    }
}

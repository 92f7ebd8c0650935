//! Which columns of a batch are keys and values, and how each is read.

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{ArrowError, FieldRef, Schema};
use hll_core::Precision;

use super::keys::{ArrowKeys, check_key_type};
use crate::key::Fields;
use crate::{Error, Hash, Rounding, ValueType};

/// How the batches of one schema go into groups. It is the same for every thread.
pub struct Plan {
    pub(super) keys: Vec<Column>,
    pub(super) values: Vec<Column>,
    /// `None` for [typed keys](crate::key), which can meet those of other plans.
    pub(super) arrow_keys: Option<ArrowKeys>,
    pub(super) input: Input,
}

pub(super) struct Column {
    number: usize,
    pub(super) field: FieldRef,
    pub(super) read_as: Option<ValueType>,
    /// `None` if floats are meant, or the caller watches them.
    pub(super) rounding: Option<Rounding>,
}

#[derive(Clone, Copy)]
pub(super) enum Input {
    Values(Hash),
    Synopses(Option<Precision>),
}

impl Plan {
    /// A plan that hashes the value columns, each as its one of `types` if it has one. Columns are
    /// given by their numbers in the schema. The sketches record no type.
    pub fn of_values(
        schema: &Schema,
        keys: &[usize],
        values: &[usize],
        types: &[Option<ValueType>],
        hash: Hash,
    ) -> Result<Self, Error> {
        let mut plan = Self::new(schema, keys, values, Input::Values(hash))?;
        for (number, column) in plan.values.iter_mut().enumerate() {
            column.read_as = types.get(number).copied().flatten();
            hash.check_type(&column.field, column.read_as)?;
        }
        Ok(plan)
    }

    pub(super) fn new(
        schema: &Schema,
        keys: &[usize],
        values: &[usize],
        input: Input,
    ) -> Result<Self, Error> {
        let columns = |numbers: &[usize]| -> Result<Vec<Column>, Error> {
            let fields = schema.project(numbers)?.fields;
            let column = |(&number, field): (_, &FieldRef)| Column {
                number,
                field: field.clone(),
                read_as: None,
                rounding: None,
            };
            Ok(numbers.iter().zip(&fields).map(column).collect())
        };
        let (keys, values) = (columns(keys)?, columns(values)?);
        keys.iter().try_for_each(|column| check_key_type(&column.field))?;
        Ok(Self { keys, values, arrow_keys: None, input })
    }

    /// Calls `visit` with each row's number and key.
    #[inline]
    pub(super) fn for_each_key(
        &self,
        arrays: &[ArrayRef],
        mut visit: impl FnMut(usize, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if let Some(codec) = &self.arrow_keys {
            let keys = codec.encode(arrays)?;
            return keys.iter().enumerate().try_for_each(|(row, key)| visit(row, key.data()));
        }
        let columns = self.keys.iter().zip(arrays).map(|(key, rows)| Fields::of(&key.field, rows));
        let (columns, mut key) = (columns.collect::<Result<Vec<_>, _>>()?, Vec::new());
        (0..arrays[0].len()).try_for_each(|row| {
            if let [only] = &columns[..] {
                return visit(row, only.get(row));
            }
            key.clear();
            columns.iter().for_each(|fields| key.extend_from_slice(fields.get(row)));
            visit(row, &key)
        })
    }
}

impl Column {
    pub(super) fn observe(&self, rows: &ArrayRef) -> Result<(), Error> {
        self.rounding.as_ref().map_or(Ok(()), |rounding| rounding.observe_array(rows))
    }

    pub(super) fn check_rounding(&self) -> Result<(), Error> {
        self.rounding.as_ref().map_or(Ok(()), |rounding| rounding.check(self.field.name()))
    }

    pub(super) fn of<'a>(&self, batch: &'a RecordBatch) -> Result<&'a ArrayRef, Error> {
        let found = batch.columns().get(self.number);
        found.filter(|array| array.data_type() == self.field.data_type()).ok_or_else(|| {
            let message = format!("a batch's column {:?} is not of its type", self.field.name());
            ArrowError::SchemaError(message).into()
        })
    }
}

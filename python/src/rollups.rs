//! The functions that take many values or many synopses.

use std::num::NonZero;
use std::sync::Arc;

use arrow_array::builder::BinaryBuilder;
use arrow_array::{Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema};
use hll_arrow::{Hash, Rollup, ValueType};
use hll_core::Global;
use hll_core::{Packing, Precision, Saturation, Sketch};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::batches::Batches;
use crate::columns::{Column, Role};
use crate::errors::{Result, carried, detached};
use crate::signals::Signals;
use crate::synopses::parameters;
use crate::table::Table;
use crate::warnings;

/// What the columns after the keys hold.
#[derive(Clone)]
enum Input {
    /// With the empty sketch that each group starts as, and the type that each column is read as.
    Values(Hash, Sketch, Vec<Option<ValueType>>),
    Synopses(Option<Precision>),
}

/// The keyword arguments that say how the columns are read.
#[derive(Clone, Copy, FromPyObject)]
pub struct Reading {
    threads: Option<usize>,
    /// Whether large whole floats are meant, and aren't ids that have lost digits.
    floats: bool,
}

impl Input {
    /// A seed chooses Murmur3.
    fn values(
        precision: i64,
        bits: Option<i64>,
        seed: Option<u32>,
        types: Vec<Option<String>>,
    ) -> Result<Self> {
        let types = types.iter().map(|name| name.as_deref().map(str::parse).transpose());
        let types = types.collect::<std::result::Result<_, _>>().map_err(PyValueError::new_err)?;
        let hash = seed.map_or(Hash::Native, |seed| Hash::Murmur3 { seed });
        let packing = bits.map(Packing::new).transpose()?;
        Ok(Self::Values(
            hash,
            Sketch::for_values(hash.kind(), Precision::new(precision)?, packing, Global)?,
            types,
        ))
    }

    fn role(&self, column: usize, Reading { floats, .. }: Reading) -> Role {
        match self {
            Self::Values(hash, _, types) => {
                Role::Values { hash: *hash, floats, read_as: types[column] }
            }
            Self::Synopses(_) => Role::Synopses,
        }
    }

    /// Reads all the batches, whose first `keys` columns are keys. Call it without the GIL.
    fn gather(&self, mut batches: Batches, keys: usize, reading: Reading) -> Result<Rollup> {
        let (schema, numbers) = (&batches.schema, Vec::from_iter(0..batches.schema.fields().len()));
        let (keys, others) = numbers.split_at(keys);
        let mut rollup = match self {
            Self::Values(hash, blank, types) => {
                Rollup::of_values(schema, keys, others, types, blank, *hash)?
            }
            Self::Synopses(precision) => Rollup::of_synopses(schema, keys, others, *precision)?,
        };
        if reading.floats {
            rollup.allow_any_floats();
        }
        let threads = reading
            .threads
            .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get));
        let (mut signals, mut raised) = (Signals::new(), None);
        let stream = std::iter::from_fn(|| (batches.next)().map_err(carried).transpose());
        let outcome = rollup.add_batches(stream, threads, || {
            raised = signals.check().err();
            raised.is_some()
        });
        raised.map_or(Ok(()), Err)?;
        outcome?;
        Ok(rollup)
    }

    /// The sketch of one whole column.
    fn sketch(&self, name: &str, column: &Bound<PyAny>, reading: Reading) -> Result<Sketch> {
        let batches = Batches::side_by_side(vec![Column::of(name, column, self.role(0, reading))?]);
        let sketch = detached(column.py(), || {
            let groups = self.gather(batches, 0, reading)?.finish().next();
            Ok(groups.expect("no keys make one group")?.sketches.remove(0).remove(0))
        })?;
        warnings::saturation(sketch.saturation())?;
        Ok(sketch)
    }

    /// A table of the keys, and of a synopsis for each other column.
    fn table(
        &self,
        data: &Bound<PyAny>,
        (by, others): (Vec<String>, Option<Vec<String>>),
        packing: Option<Packing>,
        reading: Reading,
    ) -> Result<Table> {
        let batches = Batches::of(data, &by, others.clone(), |column| self.role(column, reading))?;
        let found = batches.schema.fields()[by.len()..].iter().map(|field| field.name().clone());
        let others = others.unwrap_or_else(|| found.collect());
        if others.is_empty() {
            return Err(PyValueError::new_err("there is no column to make synopses of").into());
        }
        let (table, saturation) = detached(data.py(), || {
            let rollup = self.gather(batches, by.len(), reading)?;
            let keys = rollup
                .key_fields()
                .iter()
                .zip(&by)
                .map(|(field, name)| field.clone().with_name(name));
            let synopses = others.iter().map(|name| Field::new(name, DataType::Binary, true));
            let schema = Schema::new(keys.chain(synopses).collect::<Vec<_>>());
            written(rollup, schema, packing)
        })?;
        warnings::saturation(saturation)?;
        Ok(table)
    }
}

/// A rollup's table, and how one of its sketches is saturated, if any is.
fn written(
    rollup: Rollup,
    schema: Schema,
    packing: Option<Packing>,
) -> Result<(Table, Option<Saturation>)> {
    let (schema, mut signals) = (Arc::new(schema), Signals::new());
    let (mut batches, mut saturation) = (Vec::new(), None);
    for groups in rollup.finish() {
        let groups = groups?;
        let mut columns = groups.keys;
        for sketches in groups.sketches {
            let mut synopses = BinaryBuilder::with_capacity(sketches.len(), 0);
            for sketch in sketches {
                signals.check()?;
                saturation = saturation.or_else(|| sketch.saturation());
                synopses.append_value(sketch.to_bytes_as(packing)?);
            }
            let mut synopses = synopses.finish();
            synopses.shrink_to_fit();
            columns.push(Arc::new(synopses));
        }
        batches.push(RecordBatch::try_new(schema.clone(), columns)?);
    }
    Ok((Table::new(schema, batches), saturation))
}

#[pyfunction]
pub fn create_synopsis(
    values: &Bound<PyAny>,
    precision: i64,
    bits: Option<i64>,
    seed: Option<u32>,
    read_as: Option<String>,
    reading: Reading,
) -> Result<Vec<u8>> {
    Ok(Input::values(precision, bits, seed, vec![read_as])?
        .sketch("values", values, reading)?
        .to_bytes())
}

#[pyfunction]
pub fn combine(
    synopses: &Bound<PyAny>,
    precision: Option<i64>,
    bits: Option<i64>,
    reading: Reading,
) -> Result<Vec<u8>> {
    let (precision, packing) = parameters(precision, bits)?;
    Ok(Input::Synopses(precision).sketch("synopses", synopses, reading)?.to_bytes_as(packing)?)
}

#[pyfunction]
pub fn distinct_count(
    synopses: &Bound<PyAny>,
    precision: Option<i64>,
    reading: Reading,
) -> Result<i64> {
    let (precision, _) = parameters(precision, None)?;
    Ok(Input::Synopses(precision).sketch("synopses", synopses, reading)?.count())
}

#[pyfunction]
pub fn rollup(
    data: &Bound<PyAny>,
    by: Vec<String>,
    values: Vec<(String, Option<String>)>,
    precision: i64,
    bits: Option<i64>,
    seed: Option<u32>,
    reading: Reading,
) -> Result<Table> {
    let (values, types) = values.into_iter().unzip();
    Input::values(precision, bits, seed, types)?.table(data, (by, Some(values)), None, reading)
}

#[pyfunction]
pub fn combine_by(
    data: &Bound<PyAny>,
    by: Vec<String>,
    values: Option<Vec<String>>,
    precision: Option<i64>,
    bits: Option<i64>,
    reading: Reading,
) -> Result<Table> {
    let (precision, packing) = parameters(precision, bits)?;
    Input::Synopses(precision).table(data, (by, values), packing, reading)
}

//! The columns that a rollup needs, from a table or a dict, as a stream of batches.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Schema, SchemaRef};
use hll_arrow::Rollup;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrow::Import;
use crate::columns::{Column, Role};
use crate::errors::Result;

pub struct Batches {
    /// The keys, and then the other columns.
    pub schema: SchemaRef,
    /// Gives the next batch. It is called without the GIL.
    pub next: Box<dyn FnMut() -> Result<Option<RecordBatch>> + Send>,
}

impl Batches {
    /// Takes `by` and `others` from `data`. Without `others`, a table's binary columns are taken.
    /// `role` gives that of each of `others`, by its number.
    pub fn of(
        data: &Bound<PyAny>,
        by: &[String],
        others: Option<Vec<String>>,
        role: impl Fn(usize) -> Role,
    ) -> Result<Self> {
        if let Ok(columns) = data.cast::<PyDict>() {
            let roles = by.iter().map(|name| (name, Role::Key));
            let roles = roles.chain(others.iter().flatten().zip((0..).map(role)));
            let column = |(name, role): (&String, _)| {
                Column::of(name, &columns.as_any().get_item(name)?, role)
            };
            return Ok(Self::side_by_side(roles.map(column).collect::<Result<_>>()?));
        }
        let Some(mut table) = Import::of(data)?.filter(Import::is_table) else {
            let kind = data.get_type().name()?;
            let message =
                format!("data must be a table, a DataFrame or a dict of columns, not {kind}");
            return Err(PyTypeError::new_err(message).into());
        };
        let names = table.names();
        let others = others.unwrap_or_else(|| {
            let is_binary = |number, name| {
                table.field(&[number], name).is_ok_and(|field| Rollup::can_hold_synopses(&field))
            };
            let wanted = names
                .iter()
                .enumerate()
                .filter(|&(number, name)| is_binary(number, name) && !by.contains(name));
            wanted.map(|(_, name)| name.clone()).collect()
        });
        let wanted = || by.iter().chain(&others);
        let paths = wanted().map(|name| table.find(name)).collect::<PyResult<Vec<_>>>()?;
        let fields = paths.iter().zip(wanted()).map(|(path, name)| table.field(path, name));
        let schema = Arc::new(Schema::new(fields.collect::<PyResult<Vec<_>>>()?));
        Ok(Self {
            schema: schema.clone(),
            next: Box::new(move || table.next_batch(&paths, &schema)),
        })
    }

    /// Joins columns whose chunks may end at different rows.
    pub fn side_by_side(mut columns: Vec<Column>) -> Self {
        let fields: Vec<Field> = columns.iter().map(|column| column.field.clone()).collect();
        let schema = Arc::new(Schema::new(fields));
        let (batch_schema, mut rests) = (schema.clone(), vec![None; columns.len()]);
        let next = move || {
            for (column, rest) in columns.iter_mut().zip(&mut rests) {
                refill(column, rest)?;
            }
            let Some(len) = rests.iter().flatten().map(|rest| rest.len()).min() else {
                return Ok(None);
            };
            let cut = |(rest, field): (&mut Option<ArrayRef>, &Arc<Field>)| {
                let shorter = || format!("column {:?} has fewer rows than another", field.name());
                let rest = rest.as_mut().ok_or_else(|| PyValueError::new_err(shorter()))?;
                Ok(std::mem::replace(rest, rest.slice(len, rest.len() - len)).slice(0, len))
            };
            let arrays = rests.iter_mut().zip(batch_schema.fields()).map(cut);
            Ok(Some(RecordBatch::try_new(batch_schema.clone(), arrays.collect::<PyResult<_>>()?)?))
        };
        Self { schema, next: Box::new(next) }
    }
}

/// Leaves some rows in `rest`, or `None` if the column has ended.
fn refill(column: &mut Column, rest: &mut Option<ArrayRef>) -> Result<()> {
    while rest.as_ref().is_none_or(|rest| rest.is_empty()) {
        *rest = (column.next)()?;
        if rest.is_none() {
            break;
        }
    }
    Ok(())
}

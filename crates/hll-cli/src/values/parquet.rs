//! The values of Parquet files, a batch at a time.

use anyhow::{Context, Result, anyhow, bail, ensure};
use hll_arrow::arrow_array::{Array, ArrayRef, RecordBatch};
use hll_arrow::arrow_schema::Field;
use hll_arrow::key::Fields;
use hll_arrow::{Hash, ParquetFile, period_frequency, texts, with_nulls};
use hll_core::Error;

use super::extractor::Extractor;
use super::plan::Plan;
use crate::arguments::Reading;
use crate::families::Family;
use crate::notices::excerpt;
use crate::parquet::{self, Chosen};
use crate::synopses;
use crate::table::columns;

/// Adds the files' rows, with a thread for each extractor.
pub fn add(
    files: impl Iterator<Item = (String, ParquetFile)> + Send,
    plan: &Plan,
    reading: &Reading,
    extractors: &mut [Extractor],
) -> Result<()> {
    let files = files.map(|(name, file)| choose(name.clone(), &file, plan).context(name));
    parquet::for_each_batch(files, reading, extractors, |extractor, file, batch, first_row| {
        let fields = batch.schema_ref().fields();
        let arrays = fields.iter().zip(batch.columns());
        let arrays = arrays.map(|(field, array)| without_markers(field, array, reading));
        let batch = &RecordBatch::try_new(batch.schema(), arrays.collect::<Result<_>>()?)?;
        for result in 0..plan.width() {
            let column = result / plan.captures.len();
            let own = match plan.pattern {
                Some(_) => Some(Family::Text),
                None => Family::of_column(&fields[column]),
            };
            if let Some(family) = plan.value_type(result).map(Family::of).or(own)
                && batch.column(column).logical_null_count() < batch.num_rows()
            {
                plan.families.admit(result, family, &file.name)?;
            }
        }
        if plan.pattern.is_none() {
            return extractor.add_batch(&file.plan, batch);
        }
        let columns = || fields.iter().zip(batch.columns());
        let values = columns().take(plan.value_texts()).map(|(field, rows)| texts(field, rows));
        let keys = columns().skip(plan.value_texts()).map(|(field, rows)| Fields::of(field, rows));
        let (values, keys): (Vec<_>, Vec<_>) =
            (values.collect::<Result<_, _>>()?, keys.collect::<Result<_, _>>()?);
        parquet::for_each_row(batch, first_row, |row| {
            extractor.add_matches(&|column| values[column][row].as_deref(), &|key, column| {
                key.extend(keys[column - values.len()].get(row));
            })
        })
    })
}

/// The plan's columns in a file. If it has only one, that needs no name.
fn choose(name: String, file: &ParquetFile, plan: &Plan) -> Result<Chosen<hll_arrow::Plan>> {
    let names = file.names();
    let mut found =
        columns::find_all(names, file.width(), &plan.columns).map_err(|cause| anyhow!(cause))?;
    if found.is_empty() {
        let names = columns::list(names);
        ensure!(file.width() == 1, "it is a Parquet file, so pass --column; it has {names}");
        found.push(0);
    }
    for &column in &found[..plan.value_texts()] {
        if synopses::fill_column(file, column)? {
            let refusal = synopses::explain(Error::SynopsisAsValue);
            bail!("column {}: {refusal}", excerpt(&names[column]));
        }
    }
    let (columns, places) = (file.read(&found)?, Vec::from_iter(0..found.len()));
    let (values, keys) = places.split_at(plan.value_texts());
    let types = Vec::from_iter(values.iter().map(|&result| plan.value_type(result)));
    let plan = hll_arrow::Plan::of_values(columns.schema(), keys, values, &types, Hash::Native)?;
    Ok(Chosen { name, columns, plan })
}

/// The column, with NULL for each value whose text `--null` names.
fn without_markers(field: &Field, array: &ArrayRef, reading: &Reading) -> Result<ArrayRef> {
    if reading.null.is_empty() || period_frequency(field).is_some() {
        return Ok(array.clone());
    }
    let is_kept = |text: Option<Vec<u8>>| text.is_some_and(|text| !reading.is_null(&text));
    Ok(with_nulls(array, Some(&texts(field, array)?.into_iter().map(is_kept).collect()))?)
}

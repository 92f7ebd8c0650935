//! Parquet files with binary columns of synopses, as the Python package and Spark write them.

use std::borrow::Cow;

use anyhow::{Context, Result, anyhow, bail};
use hll_arrow::key::Fields;
use hll_arrow::{ParquetFile, Rollup, texts};
use hll_core::{Damage, EMPTY_SYNOPSIS, Synopsis};

use super::Choice;
use super::layout::Columns;
use super::row::{Row, visit_row};
use crate::arguments::Reading;
use crate::bytea;
use crate::input::Fault;
use crate::parquet::{self, Chosen};
use crate::table::columns;

fn is_binary(file: &ParquetFile, column: usize) -> bool {
    file.read(&[column]).is_ok_and(|only| Rollup::can_hold_synopses(only.schema().field(0)))
}

/// Whether synopses fill a column, to judge by the first value of its first batch. Damaged ones count,
/// and so do postgresql-hll's sketches, so that they are refused instead of passing for keys.
pub fn fill_column(file: &ParquetFile, column: usize) -> Result<bool> {
    if !is_binary(file, column) {
        return Ok(false);
    }
    let only = file.read(&[column])?;
    let Some(batch) = only.row_groups().flatten().next().transpose()? else { return Ok(false) };
    let first = texts(only.schema().field(0), batch.column(0))?.into_iter().flatten().next();
    let is_other = |damage| matches!(damage, Damage::Magic | Damage::TooShort(_));
    Ok(first.is_some_and(|cell| !Synopsis::parse(&stored(&cell)).is_err_and(is_other)))
}

/// The `--column` with which `compare` reads the file as synopses, or `None` if it holds values.
pub fn compared_columns<'a>(
    file: &ParquetFile,
    wanted: &'a [String],
) -> Result<Option<&'a [String]>> {
    Ok(match wanted.first().and_then(|name| columns::find(file.names(), file.width(), name).ok()) {
        Some(column) => fill_column(file, column)?.then_some(wanted),
        None => (!filled_columns(file)?.is_empty()).then_some(&[]),
    })
}

fn filled_columns(file: &ParquetFile) -> Result<Vec<usize>> {
    let filled =
        |column| fill_column(file, column).map(|is_filled| is_filled.then_some(column)).transpose();
    (0..file.width()).filter_map(filled).collect()
}

/// The file's synopses and then its keys, how many are synopses, and the names of them all.
fn choose(
    name: String,
    file: &ParquetFile,
    choice: &Choice,
) -> Result<(Chosen<usize>, Vec<String>)> {
    let is_all_named = !choice.columns.is_empty() && choice.keys.is_some();
    let mut found = if is_all_named { Vec::new() } else { filled_columns(file)? };
    if found.is_empty() && choice.columns.is_empty() {
        // There are no rows, or only NULL at first, or else the error will say what the column holds.
        found.extend((0..file.width()).rfind(|&column| is_binary(file, column)));
    }
    let placed =
        choice.place(file.names(), file.width(), &found).map_err(|cause| anyhow!(cause))?;
    let (synopses, keys) = match &placed {
        Columns::Placed { synopses, keys, .. } if !synopses.is_empty() => (synopses, keys),
        _ => bail!("it has no binary column of synopses; to make some from its values, use build"),
    };
    let columns = file.read(&[&synopses[..], keys].concat())?;
    // With no rows, its synopses were only guessed. Spark leaves such files among the others.
    let names = if file.has_rows() { placed.names_among(file.names()) } else { Vec::new() };
    Ok((Chosen { name, columns, plan: synopses.len() }, names))
}

/// Visits the rows with a thread for each state, and gives the names of the columns that it read.
pub fn for_each<State: Send>(
    name: String,
    file: &ParquetFile,
    choice: &Choice,
    reading: &Reading,
    states: &mut [State],
    visit: impl Fn(&mut State, Row) -> Result<(), Fault> + Sync,
) -> Result<Vec<String>> {
    let (chosen, names) = choose(name.clone(), file, choice).context(name)?;
    let only = std::iter::once(Ok(chosen));
    parquet::for_each_batch(only, reading, states, |state, file, batch, first_row| {
        let (mut synopses, mut keys) = (Vec::new(), Vec::new());
        for (field, array) in batch.schema_ref().fields().iter().zip(batch.columns()) {
            if synopses.len() < file.plan {
                synopses.push(texts(field, array)?);
                continue;
            }
            keys.push(Fields::of(field, array)?);
            if choice.columns.is_empty()
                && (Rollup::can_hold_synopses(field) || field.data_type().is_string())
                && texts(field, array)?
                    .iter()
                    .flatten()
                    .any(|it| hll_core::is_synopsis(&stored(it)))
            {
                bail!("a key holds a synopsis; name the columns of synopses with --column");
            }
        }
        parquet::for_each_row(batch, first_row, |row| {
            let key: Vec<u8> = keys.iter().flat_map(|fields| fields.get(row)).copied().collect();
            let cells = synopses.iter().map(|cells| cells[row].as_deref());
            let bytes: Vec<_> = cells.map(|cell| stored(cell.unwrap_or(&EMPTY_SYNOPSIS))).collect();
            visit_row(&key, keys.len(), &bytes, |row| visit(state, row))
        })
    })?;
    Ok(names)
}

/// A cell's bytes. Those of a text column come as `\x…`.
fn stored(cell: &[u8]) -> Cow<'_, [u8]> {
    bytea::decode(cell).map_or(cell.into(), Cow::Owned)
}

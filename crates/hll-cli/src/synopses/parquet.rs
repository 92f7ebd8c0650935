//! Parquet files with binary columns of synopses, as the Python package and Spark write them.

use std::borrow::Cow;

use anyhow::{Result, anyhow, bail};
use hll_core::{Damage, EMPTY_SYNOPSIS, Synopsis};

use super::layout::Columns;
use super::row::{Row, visit_row};
use super::{Choice, field};
use crate::bytea;
use crate::families::Family;
use crate::input::Fault;
use crate::parquet::Parquet;
use crate::table::{columns, key};

/// Whether synopses fill a column, to judge by its first value. Damaged ones count, and so do
/// postgresql-hll's sketches, so that they are refused instead of passing for keys.
pub fn fill_column(table: &Parquet, column: usize) -> Result<bool> {
    if table.family(column) != Some(Family::Bytes) {
        return Ok(false);
    }
    let is_other = |damage| matches!(damage, Damage::Magic | Damage::TooShort(_));
    let first = table.first_value(column)?;
    Ok(first.is_some_and(|cell| !Synopsis::parse(&stored(&cell)).is_err_and(is_other)))
}

/// The `--column` with which `compare` reads the file as synopses, or `None` if it holds values.
pub fn compared_columns<'a>(table: &Parquet, wanted: &'a [String]) -> Result<Option<&'a [String]>> {
    let names = table.names();
    Ok(match wanted.first().and_then(|name| columns::find(&names, names.len(), name).ok()) {
        Some(column) => fill_column(table, column)?.then_some(wanted),
        None => (!filled_columns(table)?.is_empty()).then_some(&[]),
    })
}

fn filled_columns(table: &Parquet) -> Result<Vec<usize>> {
    let filled = |column| {
        fill_column(table, column).map(|is_filled| is_filled.then_some(column)).transpose()
    };
    (0..table.names().len()).filter_map(filled).collect()
}

/// Visits the rows with a thread for each state, and gives the names of the columns that it read.
pub fn for_each<State: Send>(
    table: &Parquet,
    choice: &Choice,
    states: &mut [State],
    visit: impl Fn(&mut State, Row) -> Result<(), Fault> + Sync,
) -> Result<Vec<String>> {
    let names = table.names();
    let is_all_named = !choice.columns.is_empty() && choice.keys.is_some();
    let mut found = if is_all_named { Vec::new() } else { filled_columns(table)? };
    if found.is_empty() && choice.columns.is_empty() {
        // There are no rows, or only NULL at first, or else the error will say what the column holds.
        found.extend((0..names.len()).rfind(|&column| table.family(column) == Some(Family::Bytes)));
    }
    let placed = choice.place(&names, names.len(), &found).map_err(|cause| anyhow!(cause))?;
    let (synopses, keys) = match &placed {
        Columns::Placed { synopses, keys, .. } if !synopses.is_empty() => (synopses, keys),
        _ => bail!("it has no binary column of synopses; to make some from its values, use build"),
    };

    table.for_each_row(
        &[&synopses[..], keys].concat(),
        synopses.len(),
        states,
        |state, cells| {
            let (synopsis_cells, key_cells) = cells.split_at(synopses.len());
            if choice.columns.is_empty()
                && key_cells.iter().flatten().any(|text| field::is_one(text))
            {
                let cause = "a key holds a synopsis; name the columns of synopses with --column";
                return Err(Fault::Fatal(cause.into()));
            }
            let mut key = Vec::new();
            key_cells.iter().for_each(|&cell| key::push_field(&mut key, cell));
            let bytes: Vec<_> =
                synopsis_cells.iter().map(|cell| stored(cell.unwrap_or(&EMPTY_SYNOPSIS))).collect();
            visit_row(&key, keys.len(), &bytes, |row| visit(state, row))
        },
    )?;
    Ok(placed.names_among(&names))
}

/// A cell's bytes. Those of a text column come as `\x…`.
fn stored(cell: &[u8]) -> Cow<'_, [u8]> {
    bytea::decode(cell).map_or(cell.into(), Cow::Owned)
}

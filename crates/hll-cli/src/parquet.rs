//! Parquet files, through hll-arrow. Only the columns that are asked for are read.

use std::fs::File;
use std::sync::{Mutex, Once};

use anyhow::{Result, anyhow};
use hll_arrow::arrow_array::{Array, ArrayRef};
use hll_arrow::arrow_schema::{DataType, Field};
use hll_arrow::{Hash, ParquetFile, Rollup, Rounding, Value, for_each_value, unpacked};
use hll_core::Sketch;

use crate::families::Family;
use crate::groups::SharedGroups;
use crate::input::Fault;
use crate::parallel;
use crate::table::key;

/// An open file, of which only the footer has been read.
pub struct Parquet {
    file: ParquetFile,
    /// Whether `--floats` was given.
    floats: bool,
}

/// One column of a batch. `None` is NULL.
type Cells = Vec<Option<Vec<u8>>>;

impl Parquet {
    /// Reads the footer.
    pub fn open(file: &File, floats: bool) -> Result<Self> {
        silence_the_decoders_panics();
        crate::memory::keep_large_blocks();
        Ok(Self { file: ParquetFile::open(file.try_clone()?)?, floats })
    }

    /// The names of its columns.
    pub fn names(&self) -> Vec<String> {
        self.file.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    /// What a column's values are hashed as. `None` if its type allows only NULL, or isn't supported.
    pub fn family(&self, column: usize) -> Option<Family> {
        let field = self.file.schema().field(column);
        let data_type = match field.data_type() {
            DataType::Dictionary(_, values) => values,
            other => other,
        };
        Some(match data_type {
            _ if field.extension_type_name() == Some(hll_arrow::UUID_EXTENSION) => Family::Uuid,
            _ if Rollup::can_hold_synopses(field) => Family::Bytes,
            _ if data_type.is_integer() => Family::Integer,
            _ if data_type.is_floating() => Family::Float,
            _ if data_type.is_numeric() => Family::Decimal,
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Family::Text,
            DataType::Boolean => Family::Boolean,
            DataType::Date32 | DataType::Date64 => Family::Date,
            DataType::Time32(_) | DataType::Time64(_) => Family::Time,
            DataType::Timestamp(..) => Family::Timestamp,
            _ => return None,
        })
    }

    /// A column's first value that isn't NULL, if its first batch has one. A binary is given raw.
    pub fn first_value(&self, column: usize) -> Result<Option<Vec<u8>>> {
        let chosen = self.file.read(&[column])?;
        let Some(batch) = chosen.row_groups().flatten().next().transpose()? else {
            return Ok(None);
        };
        let array = batch.column(0);
        let nulls = array.logical_nulls();
        let first =
            (0..array.len()).find(|&row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)));
        let Some(first) = first else { return Ok(None) };
        Ok(cells(chosen.schema().field(0), &array.slice(first, 1), true)?.remove(0))
    }

    /// Adds the values of some columns, hashed by their own types, to the groups that `keys` make.
    pub fn gather(
        &self,
        values: &[usize],
        keys: &[usize],
        blank: &Sketch,
        threads: usize,
        groups: &SharedGroups,
    ) -> Result<()> {
        let chosen = self.file.read(&[values, keys].concat())?;
        let places: Vec<usize> = (0..values.len() + keys.len()).collect();
        let (values, keys) = places.split_at(values.len());
        let mut rollup = Rollup::of_values(chosen.schema(), keys, values, blank, Hash::Native)?;
        if self.floats {
            rollup.allow_any_floats();
        }
        rollup.add_streams(chosen.row_groups().map(Ok), threads, || false)?;

        let (fields, mut key, mut sketches) =
            (rollup.key_fields().to_vec(), Vec::new(), Vec::new());
        for chunk in rollup.finish() {
            let chunk = chunk.map_err(explain)?;
            let texts =
                fields.iter().zip(&chunk.keys).map(|(field, array)| cells(field, array, false));
            let (texts, len) = (texts.collect::<Result<Vec<_>>>()?, chunk.len());
            let mut columns: Vec<_> = chunk.sketches.into_iter().map(Vec::into_iter).collect();
            for row in 0..len {
                key.clear();
                texts.iter().for_each(|cells| key::push_field(&mut key, cells[row].as_deref()));
                sketches.clear();
                sketches.extend(columns.iter_mut().filter_map(Iterator::next));
                groups.absorb(&key, &mut sketches)?;
            }
        }
        Ok(())
    }

    /// Visits the rows of some columns as text. The first `raw` columns aren't keys, so their binaries
    /// are left as they are. There is a thread for each state.
    pub fn for_each_row<State: Send>(
        &self,
        columns: &[usize],
        raw: usize,
        states: &mut [State],
        visit: impl Fn(&mut State, &[Option<&[u8]>]) -> Result<(), Fault> + Sync,
    ) -> Result<()> {
        let chosen = self.file.read(columns)?;
        let row_groups = Mutex::new(Some((1_u64..).zip(chosen.row_groups())));
        let roundings: Vec<_> = columns.iter().map(|_| Rounding::default()).collect();
        let lock = || row_groups.lock().expect("no thread has panicked");
        let read = |state: &mut State, number: u64, row_group: hll_arrow::RowGroup| {
            let mut rows_before = 0;
            for batch in row_group {
                let batch = batch?;
                for (rounding, array) in roundings.iter().zip(batch.columns()) {
                    rounding.observe_array(array)?;
                }
                let arrays = chosen.schema().fields().iter().zip(batch.columns()).enumerate();
                let texts = arrays.map(|(place, (field, array))| cells(field, array, place < raw));
                let (texts, mut fields) = (texts.collect::<Result<Vec<_>>>()?, Vec::new());
                for row in 0..batch.num_rows() {
                    fields.clear();
                    fields.extend(texts.iter().map(|cells| cells[row].as_deref()));
                    visit(state, &fields).map_err(|fault| {
                        anyhow!(
                            "row {} of row group {number}: {}",
                            rows_before + row + 1,
                            fault.cause()
                        )
                    })?;
                }
                rows_before += batch.num_rows();
            }
            anyhow::Ok(())
        };
        let outcomes = parallel::each(states, |state| {
            loop {
                let (number, row_group) = lock().as_mut()?.next()?;
                if let Err(error) = read(state, number, row_group) {
                    *lock() = None;
                    return Some((number, error));
                }
            }
        });
        outcomes
            .into_iter()
            .flatten()
            .min_by_key(|&(number, _)| number)
            .map_or(Ok(()), |(_, error)| Err(error))?;
        let mut checked = roundings.iter().zip(chosen.schema().fields()).filter(|_| !self.floats);
        checked.try_for_each(|(rounding, field)| rounding.check(field.name()).map_err(explain))
    }
}

fn explain(error: hll_arrow::Error) -> anyhow::Error {
    match error {
        hll_arrow::Error::RoundedIds { .. } => {
            anyhow!("{error}, or pass --floats if floats are meant")
        }
        other => other.into(),
    }
}

/// Each row's text, as COPY would read it. Older writers store strings as binaries, so these stay as
/// they are if they are plain text, or with `is_raw`.
fn cells(field: &Field, array: &ArrayRef, is_raw: bool) -> Result<Cells> {
    let can_be_text = !matches!(field.data_type(), DataType::FixedSizeBinary(_));
    let mut cells = vec![None; array.len()];
    for_each_value(field, &unpacked(array)?, |row, value| {
        cells[row] = Some(match value {
            Value::Bytes(bytes) if is_raw || can_be_text && is_plain_text(bytes) => bytes.to_vec(),
            _ => value.to_string().into_bytes(),
        });
    })?;
    Ok(cells)
}

/// Whether COPY reads these as the same bytes into `text` and into `bytea`, where a backslash escapes.
fn is_plain_text(bytes: &[u8]) -> bool {
    let is_special =
        |letter: char| letter == '\\' || letter.is_control() && !letter.is_whitespace();
    str::from_utf8(bytes).is_ok_and(|text| !text.contains(is_special))
}

/// The decoder panics on some damaged files. hll-arrow makes an error of that, but by then Rust would
/// have printed the panic. Those of this project's own code are bugs, and are still printed.
fn silence_the_decoders_panics() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let print = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if panic.location().is_some_and(|location| location.file().contains("crates/hll-")) {
                print(panic);
            }
        }));
    });
}

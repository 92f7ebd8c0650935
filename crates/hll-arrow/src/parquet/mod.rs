//! Reading chosen columns of a Parquet file, a row group at a time.

mod file;
mod stored;

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{TimestampMicrosecondType, TimestampNanosecondType};
use arrow_array::{ArrayRef, DictionaryArray, Int8Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Fields, Schema, SchemaRef};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::arrow::{FieldLevels, parquet_to_arrow_schema};
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader, ParquetStatisticsPolicy,
};

use self::file::{Chunk, SharedFile};
use self::stored::{Decoding, Stored};
use crate::Error;
use crate::column::with_nulls;
use crate::value::HAS_NANOSECONDS;

const BATCH_ROWS: usize = 8192;
const WRONG_ROW_COUNT: &str = "a row group doesn't have the number of rows that the footer gives";

/// An open Parquet file, of which only the footer has been read.
pub struct ParquetFile {
    file: Arc<SharedFile>,
    footer: Arc<ParquetMetaData>,
    /// The fields of the embedded Arrow schema, if there is one that can be read.
    hints: Fields,
    names: Vec<String>,
    columns: Vec<Source<Stored>>,
    width: usize,
}

/// Where a column's values are.
enum Source<InFile> {
    File(InFile),
    /// One text, or NULL, for every row.
    Constant(Option<String>),
}

impl ParquetFile {
    /// Reads the footer. The file can't be a pipe, since the footer is at its end. Each of `constants`
    /// is one more column, with one text in every row, unless the file has a column of that name.
    pub fn open(file: File, constants: &[(String, Option<String>)]) -> Result<Self, Error> {
        let file = Arc::new(guarded(|| Ok(SharedFile::new(file)?))?);
        let options = ParquetMetaDataOptions::new()
            .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll);
        let reader = ParquetMetaDataReader::new().with_metadata_options(Some(options));
        let footer = Arc::new(guarded(|| reader.parse_and_finish(&*file))?);
        let about = footer.file_metadata();
        let rows_of_groups = footer.row_groups().iter().map(|group| i128::from(group.num_rows()));
        if rows_of_groups.sum::<i128>() != about.num_rows().into() {
            return Err(Error::Parquet("its footer gives two different numbers of rows".into()));
        }
        let hints =
            guarded(|| parquet_to_arrow_schema(about.schema_descr(), about.key_value_metadata()))
                .map_or(Fields::empty(), |schema| schema.fields);

        let (mut stored, own) =
            guarded(|| Ok((Stored::all(about.schema_descr()), about.schema().get_fields().len())))?;
        let nested = stored.split_off(own);
        let mut names: Vec<_> = stored.iter().map(Stored::name).collect();
        let mut columns: Vec<_> = stored.into_iter().map(Source::File).collect();
        for (name, text) in constants {
            if !names.contains(name) {
                names.push(name.clone());
                columns.push(Source::Constant(text.clone()));
            }
        }
        let width = names.len();
        for field in nested {
            if !names[..width].contains(&field.name()) {
                names.push(field.name());
                columns.push(Source::File(field));
            }
        }
        Ok(Self { file, footer, hints, names, columns, width })
    }

    /// The names of its columns, and then those of their structs' fields, as in `user.id`.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// How many columns it has, not counting the fields of structs.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Whether it has any row.
    pub fn has_rows(&self) -> bool {
        self.footer.file_metadata().num_rows() != 0
    }

    /// Chooses columns by their places in [`names`](Self::names). No other is ever looked at.
    pub fn read(&self, columns: &[usize]) -> Result<ParquetColumns, Error> {
        let chosen = |&column: &usize| match &self.columns[column] {
            Source::File(stored) => {
                let (field, decoding) = stored.decoding(&self.hints)?;
                Ok((field, Source::File(decoding)))
            }
            Source::Constant(text) => {
                let name = &self.names[column];
                let field = Field::new_dictionary(name, DataType::Int8, DataType::Utf8, true);
                Ok((field, Source::Constant(text.clone())))
            }
        };
        let (fields, sources): (Vec<_>, Vec<_>) =
            columns.iter().map(chosen).collect::<Result<_, Error>>()?;
        Ok(ParquetColumns {
            file: self.file.clone(),
            footer: self.footer.clone(),
            schema: Arc::new(Schema::new(fields)),
            sources: sources.into(),
        })
    }
}

/// Some columns of a [`ParquetFile`].
#[derive(Clone)]
pub struct ParquetColumns {
    file: Arc<SharedFile>,
    footer: Arc<ParquetMetaData>,
    schema: SchemaRef,
    sources: Arc<[Source<Decoding>]>,
}

impl ParquetColumns {
    /// The chosen columns, in the order that they were asked for.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The file's row groups, which different threads may read at once.
    pub fn row_groups(&self) -> impl Iterator<Item = RowGroup> + use<> {
        let (columns, mut rows_before) = (self.clone(), 0_usize);
        (0..self.footer.num_row_groups()).map(move |number| {
            let (rows, start) = (columns.footer.row_group(number).num_rows() as usize, rows_before);
            rows_before = start.saturating_add(rows);
            let columns = columns.clone();
            RowGroup { columns, number, rows_before: start, rows_left: Some(rows), readers: vec![] }
        })
    }
}

/// The batches of one row group, which are read and decoded as they are asked for.
pub struct RowGroup {
    columns: ParquetColumns,
    number: usize,
    rows_before: usize,
    /// `None` after the end, or an error.
    rows_left: Option<usize>,
    /// For each column, once the first batch has been asked for.
    readers: Vec<Source<Readers>>,
}

/// A column's reader, and for INT96 a second one that gives nanoseconds.
type Readers = (ParquetRecordBatchReader, Option<ParquetRecordBatchReader>);

impl RowGroup {
    /// How many of the file's rows come before this group's.
    pub fn rows_before(&self) -> usize {
        self.rows_before
    }

    fn start(&self, source: &Source<Decoding>) -> Result<Source<Readers>, ParquetError> {
        let Decoding { leaf, levels, in_nanoseconds } = match source {
            Source::File(decoding) => decoding,
            Source::Constant(text) => return Ok(Source::Constant(text.clone())),
        };
        let ParquetColumns { file, footer, .. } = &self.columns;
        let chunk = Chunk { file, footer, row_group: self.number, leaf: *leaf };
        let reader = |levels: &FieldLevels| {
            ParquetRecordBatchReader::try_new_with_row_groups(levels, &chunk, BATCH_ROWS, None)
        };
        Ok(Source::File((reader(levels)?, in_nanoseconds.as_ref().map(reader).transpose()?)))
    }

    /// The next `len` rows. With 0, it only checks that the columns end here.
    fn next_batch(&mut self, len: usize) -> Result<Option<RecordBatch>, ParquetError> {
        if self.readers.is_empty() {
            let readers = self.columns.sources.iter().map(|source| self.start(source));
            self.readers = readers.collect::<Result<_, _>>()?;
        }
        let (schema, mut arrays) = (&self.columns.schema, Vec::<ArrayRef>::new());
        for (source, field) in self.readers.iter_mut().zip(schema.fields()) {
            match source {
                Source::Constant(text) => {
                    let texts = Arc::new(StringArray::from(vec![text.as_deref()]));
                    let indices = Int8Array::from_value(0, len);
                    arrays.push(Arc::new(DictionaryArray::new(indices, texts)));
                }
                Source::File((reader, finer)) => {
                    let Some(array) = next_array(reader, len)? else { continue };
                    if let Some(finer) = finer
                        && next_array(finer, len)?.is_some_and(|fine| was_cut(&array, &fine))
                    {
                        let refusal =
                            Error::Value { column: field.name().clone(), problem: HAS_NANOSECONDS };
                        return Err(ParquetError::General(refusal.to_string()));
                    }
                    arrays.push(array);
                }
            }
        }
        Ok((len > 0).then(|| RecordBatch::try_new(schema.clone(), arrays)).transpose()?)
    }
}

/// The next `len` values of a reader's one column, out of any structs that it lies in.
fn next_array(
    reader: &mut ParquetRecordBatchReader,
    len: usize,
) -> Result<Option<ArrayRef>, ParquetError> {
    let batch = reader.next().transpose()?;
    if batch.as_ref().map_or(0, RecordBatch::num_rows) != len {
        return Err(ParquetError::General(WRONG_ROW_COUNT.into()));
    }
    let Some(mut array) = batch.map(|batch| batch.column(0).clone()) else { return Ok(None) };
    while let Some(outer) = array.as_struct_opt() {
        array = with_nulls(outer.column(0), array.nulls())?;
    }
    Ok(Some(array))
}

/// Whether INT96 times lost digits as microseconds. As nanoseconds they may have wrapped around.
fn was_cut(microseconds: &ArrayRef, nanoseconds: &ArrayRef) -> bool {
    let cut = microseconds.as_primitive::<TimestampMicrosecondType>();
    let restored = cut.iter().map(|time| time.map(|time| time.wrapping_mul(1000)));
    !restored.eq(nanoseconds.as_primitive::<TimestampNanosecondType>())
}

impl Iterator for RowGroup {
    type Item = Result<RecordBatch, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let left = self.rows_left.take()?;
        let len = left.min(BATCH_ROWS);
        let batch = guarded(|| self.next_batch(len)).transpose();
        self.rows_left = matches!(batch, Some(Ok(_))).then_some(left - len);
        batch
    }
}

/// Runs the decoder, which panics on some kinds of damage.
fn guarded<T>(decode: impl FnOnce() -> Result<T, ParquetError>) -> Result<T, Error> {
    let message = match catch_unwind(AssertUnwindSafe(decode)) {
        Ok(Ok(decoded)) => return Ok(decoded),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "it is damaged".into(),
    };
    // Each layer of the decoder puts its name before the cause.
    let layers = ["External: ", "Parquet argument error: ", "Parquet error: ", "Arrow: "];
    Err(Error::Parquet(layers.iter().fold(message, |message, layer| message.replace(layer, ""))))
}

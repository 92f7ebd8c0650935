//! Reading chosen columns of a Parquet file, a row group at a time.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{TimestampMicrosecondType, TimestampNanosecondType};
use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder,
};
use parquet::basic::{ConvertedType, LogicalType, Type as PhysicalType};
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetStatisticsPolicy;
use parquet::file::reader::{ChunkReader, Length};
use parquet::schema::types::Type;

use crate::Error;
use crate::column::{EXTENSION_NAME, UUID_EXTENSION};
use crate::value::HAS_NANOSECONDS;

const BATCH_ROWS: usize = 8192;

/// An open Parquet file, of which only the footer has been read.
#[derive(Clone)]
pub struct ParquetFile {
    file: SharedFile,
    metadata: ArrowReaderMetadata,
    /// The same file with its INT96 columns as nanoseconds, if it has any.
    in_nanoseconds: Option<ArrowReaderMetadata>,
    schema: SchemaRef,
}

impl ParquetFile {
    /// Reads the footer. The file can't be a pipe, since the footer is at its end.
    pub fn open(file: File) -> Result<Self, Error> {
        let len = file.metadata().map_err(|error| Error::Parquet(error.to_string()))?.len();
        let file = SharedFile { file: Arc::new(file), len, position: 0 };
        let options =
            ArrowReaderOptions::new().with_column_stats_policy(ParquetStatisticsPolicy::SkipAll);
        let mut metadata = guarded(|| ArrowReaderMetadata::load(&file, options.clone()))?;

        let footer = metadata.metadata().clone();
        let rows_of_groups = footer.row_groups().iter().map(|group| i128::from(group.num_rows()));
        if rows_of_groups.sum::<i128>() != footer.file_metadata().num_rows().into() {
            return Err(Error::Parquet("its footer gives two different numbers of rows".into()));
        }
        let stored_types = footer.file_metadata().schema_descr().root_schema().get_fields();
        let mapped = |schema: &Schema, change: fn(Field, &Type) -> Field| {
            let fields = schema.fields().iter().zip(stored_types);
            let fields = fields.map(|(field, stored)| change(Field::clone(field), stored));
            Arc::new(Schema::new(fields.collect::<Vec<_>>()))
        };
        let decoded_as = |schema| {
            let options = options.clone().with_schema(schema);
            guarded(|| ArrowReaderMetadata::try_new(footer.clone(), options))
        };
        let decoded = mapped(metadata.schema(), with_type_to_decode);
        if decoded.fields() != metadata.schema().fields() {
            metadata = decoded_as(decoded)?;
        }
        let in_nanoseconds = (stored_types.iter().any(|stored| is_int96(stored)))
            .then(|| decoded_as(mapped(metadata.schema(), with_nanoseconds)))
            .transpose()?;
        let schema = mapped(metadata.schema(), with_extension_type);
        Ok(Self { file, metadata, in_nanoseconds, schema })
    }

    /// All top-level columns.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Chooses columns by their numbers in [`schema`](Self::schema). No other is ever read.
    pub fn read(&self, columns: &[usize]) -> Result<ParquetColumns, Error> {
        let schema = Arc::new(self.schema.project(columns)?);
        // The decoder gives each column once, in the file's order.
        let mut decoded = columns.to_vec();
        decoded.sort_unstable();
        decoded.dedup();
        let order = columns.iter().map(|column| decoded.partition_point(|other| other < column));
        let order = order.collect();
        let stored = self.metadata.parquet_schema();
        let mask = ProjectionMask::roots(stored, decoded.iter().copied());
        let is_old_time =
            |&(_, column): &(usize, usize)| is_int96(&stored.root_schema().get_fields()[column]);
        let (int96_places, int96): (_, Vec<_>) =
            decoded.into_iter().enumerate().filter(is_old_time).unzip();
        let int96_mask = ProjectionMask::roots(stored, int96);
        Ok(ParquetColumns { file: self.clone(), schema, mask, order, int96_mask, int96_places })
    }

    fn reader(
        &self,
        metadata: &ArrowReaderMetadata,
        row_group: usize,
        mask: &ProjectionMask,
    ) -> Result<ParquetRecordBatchReader, ParquetError> {
        ParquetRecordBatchReaderBuilder::new_with_metadata(self.file.clone(), metadata.clone())
            .with_row_groups(vec![row_group])
            .with_projection(mask.clone())
            .with_batch_size(BATCH_ROWS)
            .build()
    }
}

/// Corrects two of the decoder's default types.
fn with_type_to_decode(field: Field, stored: &Type) -> Field {
    if !stored.is_primitive() {
        return field;
    }
    match (stored.get_physical_type(), field.data_type()) {
        // Spark writes these. As nanoseconds, years after 2262 would wrap around.
        (PhysicalType::INT96, DataType::Timestamp(..)) => {
            field.with_data_type(DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())))
        }
        (_, DataType::Binary)
            if stored.get_basic_info().converted_type() == ConvertedType::ENUM =>
        {
            field.with_data_type(DataType::Utf8)
        }
        _ => field,
    }
}

fn is_int96(stored: &Type) -> bool {
    stored.is_primitive() && stored.get_physical_type() == PhysicalType::INT96
}

fn with_nanoseconds(field: Field, stored: &Type) -> Field {
    let nanoseconds = DataType::Timestamp(TimeUnit::Nanosecond, Some("UTC".into()));
    if is_int96(stored) { field.with_data_type(nanoseconds) } else { field }
}

/// Names the logical types that the decoder reads as plain bytes or text.
fn with_extension_type(field: Field, stored: &Type) -> Field {
    let name = match stored.get_basic_info().logical_type_ref() {
        Some(LogicalType::Uuid) => UUID_EXTENSION,
        Some(LogicalType::Json) => "arrow.json",
        _ => return field,
    };
    field.with_metadata(HashMap::from([(EXTENSION_NAME.to_owned(), name.to_owned())]))
}

/// Some columns of a [`ParquetFile`].
#[derive(Clone)]
pub struct ParquetColumns {
    file: ParquetFile,
    schema: SchemaRef,
    mask: ProjectionMask,
    /// For each chosen column, its place among those decoded.
    order: Vec<usize>,
    /// Those of type INT96, and their places among the decoded.
    int96_mask: ProjectionMask,
    int96_places: Vec<usize>,
}

impl ParquetColumns {
    /// The chosen columns, in the order that they were asked for.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The file's row groups, which different threads may read at once.
    pub fn row_groups(&self) -> impl Iterator<Item = RowGroup> + use<> {
        let (columns, footer) = (Arc::new(self.clone()), self.file.metadata.metadata().clone());
        (0..footer.num_row_groups()).map(move |number| RowGroup {
            columns: columns.clone(),
            number,
            rows_left: footer.row_group(number).num_rows(),
            reader: None,
            nanosecond_reader: None,
            has_ended: false,
        })
    }
}

/// The batches of one row group, which are read and decoded as they are asked for.
pub struct RowGroup {
    columns: Arc<ParquetColumns>,
    number: usize,
    rows_left: i64,
    reader: Option<ParquetRecordBatchReader>,
    nanosecond_reader: Option<ParquetRecordBatchReader>,
    has_ended: bool,
}

impl RowGroup {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>, ParquetError> {
        let ParquetColumns { file, mask, .. } = &*self.columns;
        let reader = match &mut self.reader {
            Some(reader) => reader,
            None => self.reader.insert(file.reader(&file.metadata, self.number, mask)?),
        };
        let batch = reader.next().transpose()?;
        self.rows_left -= batch.as_ref().map_or(0, RecordBatch::num_rows) as i64;
        if self.rows_left < 0 || batch.is_none() && self.rows_left > 0 {
            let message = "a row group doesn't have the number of rows that the footer gives";
            return Err(ParquetError::General(message.into()));
        }
        let Some(batch) = batch else { return Ok(None) };
        self.check_nanoseconds(&batch)?;
        let ParquetColumns { schema, order, .. } = &*self.columns;
        let columns = order.iter().map(|&place| batch.column(place).clone()).collect();
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(Some(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?))
    }

    /// The decoder cuts an INT96 to microseconds in silence, and as nanoseconds it wraps around. So
    /// such a column is read both ways, and the two must agree.
    fn check_nanoseconds(&mut self, decoded: &RecordBatch) -> Result<(), ParquetError> {
        let ParquetColumns { file, int96_mask, int96_places, .. } = &*self.columns;
        let Some(metadata) = file.in_nanoseconds.as_ref().filter(|_| !int96_places.is_empty())
        else {
            return Ok(());
        };
        let reader = match &mut self.nanosecond_reader {
            Some(reader) => reader,
            None => {
                self.nanosecond_reader.insert(file.reader(metadata, self.number, int96_mask)?)
            }
        };
        let finer = reader.next().expect("it has the same rows")?;
        for (&place, fine) in int96_places.iter().zip(finer.columns()) {
            let cut = decoded.column(place).as_primitive::<TimestampMicrosecondType>();
            let restored = cut.iter().map(|time| time.map(|time| time.wrapping_mul(1000)));
            if !restored.eq(fine.as_primitive::<TimestampNanosecondType>()) {
                let column = decoded.schema_ref().field(place).name().clone();
                let refusal = Error::Value { column, problem: HAS_NANOSECONDS };
                return Err(ParquetError::General(refusal.to_string()));
            }
        }
        Ok(())
    }
}

impl Iterator for RowGroup {
    type Item = Result<RecordBatch, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return None;
        }
        let batch = guarded(|| self.next_batch()).transpose();
        self.has_ended = !matches!(batch, Some(Ok(_)));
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

/// A file with a position of its own. Clones of a `File` share one, so threads can't use them.
#[derive(Clone)]
struct SharedFile {
    file: Arc<File>,
    len: u64,
    position: u64,
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read_at(buffer, self.position)?;
        self.position += read as u64;
        Ok(read)
    }
}

impl Length for SharedFile {
    fn len(&self) -> u64 {
        self.len
    }
}

impl ChunkReader for SharedFile {
    type T = BufReader<Self>;

    fn get_read(&self, position: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(Self { position, ..self.clone() }))
    }

    fn get_bytes(&self, position: u64, len: usize) -> Result<Bytes, ParquetError> {
        // Checked first, so that a damaged length can't ask for more memory than the file's size.
        if position.saturating_add(len as u64) > self.len {
            return Err(ParquetError::General("it refers to bytes beyond its end".into()));
        }
        let mut bytes = vec![0; len];
        self.file.read_exact_at(&mut bytes, position)?;
        Ok(bytes.into())
    }
}

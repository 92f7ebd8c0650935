//! Taking data through the Arrow PyCapsule interface, without a copy.
//!
//! Arrow's own reader imports every column of a table, and fails on any type that it doesn't know.
//! This one imports only the columns that are asked for.

use std::ffi::{CStr, c_int};
use std::slice;
use std::sync::Arc;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{ArrayRef, NullArray, RecordBatch, RecordBatchOptions, make_array};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::{DataType, Field, SchemaRef};
use hll_arrow::{extension_of, with_nulls};
use pyo3::exceptions::{
    PyKeyError, PyKeyboardInterrupt, PyRuntimeError, PyTypeError, PyValueError,
};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::Result;

/// A column or a table that another library has handed over, a chunk at a time.
pub struct Import {
    schema: FFI_ArrowSchema,
    chunks: Chunks,
    is_from_polars: bool,
}

/// A column's number in its table, and then its number in each struct that it lies in.
pub type Path = Vec<usize>;

const STRUCT: &str = "+s";

enum Chunks {
    Stream(FFI_ArrowArrayStream),
    One(Option<FFI_ArrowArray>),
}

impl Import {
    /// `None` if the object doesn't have the interface.
    pub fn of(object: &Bound<PyAny>) -> Result<Option<Self>> {
        let is_from_polars = object.get_type().module()?.to_str()?.starts_with("polars.");
        if let Some(export) = object.getattr_opt("__arrow_c_stream__")? {
            let capsule = export.call0()?;
            let pointer = contents(&capsule, c"arrow_array_stream")?;
            // SAFETY: a capsule of this name holds a stream, and `from_raw` marks it as moved.
            let mut stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer) };
            let mut schema = FFI_ArrowSchema::empty();
            let get_schema = stream.release().and(stream.get_schema()).ok_or_else(already_read)?;
            // SAFETY: the stream isn't released, and the callback is its own.
            let status = unsafe { get_schema(&mut stream, &mut schema) };
            check(&mut stream, status)?;
            return Ok(Some(Self { schema, chunks: Chunks::Stream(stream), is_from_polars }));
        }
        let Some(export) = object.getattr_opt("__arrow_c_array__")? else { return Ok(None) };
        let (schema, array): (Bound<PyAny>, Bound<PyAny>) = export.call0()?.extract()?;
        // SAFETY: capsules of these names hold these structs, and `from_raw` marks them as moved.
        let (schema, array) = unsafe {
            (
                FFI_ArrowSchema::from_raw(contents(&schema, c"arrow_schema")?),
                FFI_ArrowArray::from_raw(contents(&array, c"arrow_array")?),
            )
        };
        if schema.release().is_none() || array.is_released() {
            return Err(already_read().into());
        }
        Ok(Some(Self { schema, chunks: Chunks::One(Some(array)), is_from_polars }))
    }

    /// A table comes as a struct, which some libraries mark as nullable.
    pub fn is_table(&self) -> bool {
        self.schema.format() == STRUCT
    }

    /// Whether it is one column of structs, as far as that can be told from a table.
    pub fn is_column_of_structs(&self) -> bool {
        let has_name = self.schema.name().is_some_and(|name| !name.is_empty());
        self.schema.nullable() && (has_name || matches!(self.chunks, Chunks::One(_)))
    }

    /// The names of a table's columns.
    pub fn names(&self) -> Vec<String> {
        self.schema.children().map(|column| column.name().unwrap_or_default().to_owned()).collect()
    }

    /// Finds a table's column. Where none has the very name, a dot reaches into a struct.
    pub fn find(&self, name: &str) -> PyResult<Path> {
        match &paths_to(name, &self.schema)[..] {
            [only] => Ok(only.clone()),
            [] => {
                let names = self.names();
                Err(PyKeyError::new_err(format!("there is no column {name:?} among {names:?}")))
            }
            _ => Err(PyValueError::new_err(format!("several columns are named {name:?}"))),
        }
    }

    /// The field of a table's column, under this name.
    pub fn field(&self, path: &[usize], name: &str) -> PyResult<Field> {
        let schema = path.iter().fold(&self.schema, |outer, &number| outer.child(number));
        // Polars has no binary of a fixed size. It exports the addresses of Python objects so.
        if self.is_from_polars && schema.format() == "w:8" {
            return Err(PyTypeError::new_err(format!(
                "column {name:?} holds Python objects, which Polars can't stream; pass a DataFrame, as collect() gives"
            )));
        }
        field(schema, name)
    }

    /// The field of something that is one column. It gets `name` if it has none.
    pub fn own_field(&self, name: &str) -> PyResult<Field> {
        field(&self.schema, self.schema.name().filter(|own| !own.is_empty()).unwrap_or(name))
    }

    /// The next chunk of something that is one column, of its own type.
    pub fn next_array(&mut self, data_type: &DataType) -> Result<Option<ArrayRef>> {
        self.next_chunk()?.map(|chunk| array(chunk, data_type)).transpose()
    }

    /// The next rows of some of a table's columns, whose fields are `schema`.
    pub fn next_batch(
        &mut self,
        columns: &[Path],
        schema: &SchemaRef,
    ) -> Result<Option<RecordBatch>> {
        let Some(table) = self.next_chunk()?.map(Arc::new) else { return Ok(None) };
        let import = |(path, field): (&Path, &Arc<Field>)| column(&table, path, field.data_type());
        let arrays = columns.iter().zip(schema.fields()).map(import).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(table.len()));
        Ok(Some(RecordBatch::try_new_with_options(schema.clone(), arrays, &options)?))
    }

    fn next_chunk(&mut self) -> PyResult<Option<FFI_ArrowArray>> {
        let stream = match &mut self.chunks {
            Chunks::One(array) => return Ok(array.take()),
            Chunks::Stream(stream) => stream,
        };
        let (get_next, mut array) =
            (stream.get_next().ok_or_else(already_read)?, FFI_ArrowArray::empty());
        // SAFETY: the stream isn't released, and the callback is its own.
        let status = unsafe { get_next(stream, &mut array) };
        check(stream, status)?;
        Ok((!array.is_released()).then_some(array))
    }
}

fn paths_to(name: &str, outer: &FFI_ArrowSchema) -> Vec<Path> {
    let (mut exact, mut nested) = (Vec::new(), Vec::new());
    for (number, child) in outer.children().enumerate() {
        let Some(rest) = name.strip_prefix(child.name().unwrap_or_default()) else { continue };
        if rest.is_empty() {
            exact.push(vec![number]);
        } else if let (Some(rest), STRUCT) = (rest.strip_prefix('.'), child.format()) {
            nested.extend(paths_to(rest, child).iter().map(|path| [&[number], &path[..]].concat()));
        }
    }
    if exact.is_empty() { nested } else { exact }
}

fn contents<T>(capsule: &Bound<PyAny>, name: &CStr) -> PyResult<*mut T> {
    Ok(capsule.cast::<PyCapsule>()?.pointer_checked(Some(name))?.as_ptr().cast())
}

fn already_read() -> PyErr {
    PyValueError::new_err("this Arrow data has already been read")
}

/// Turns the status of a stream's callback into the producer's message.
fn check(stream: &mut FFI_ArrowArrayStream, status: c_int) -> PyResult<()> {
    if status == 0 {
        return Ok(());
    }
    // SAFETY: the stream's last call failed, so this gives NULL or a C string that lasts until its next.
    let message = unsafe {
        let text = stream.get_last_error().map(|get| get(stream)).filter(|text| !text.is_null());
        text.map(|text| CStr::from_ptr(text).to_string_lossy().into_owned())
    };
    let message = message.unwrap_or_else(|| format!("error {status}"));
    // A stream that Python code feeds catches Ctrl-C, and can pass on only its traceback.
    if message.lines().any(|line| line.trim() == "KeyboardInterrupt") {
        return Err(PyKeyboardInterrupt::new_err(()));
    }
    Python::attach(|py| py.check_signals())?;
    Err(PyRuntimeError::new_err(format!("reading the data failed: {message}")))
}

fn field(schema: &FFI_ArrowSchema, name: &str) -> PyResult<Field> {
    let unknown = |_| {
        let format = schema.format();
        PyTypeError::new_err(format!(
            "column {name:?} has a type that is not Arrow's, of format {format:?}; cast it to a standard one"
        ))
    };
    let field = Field::try_from(schema).map_err(unknown)?.with_name(name).with_nullable(true);
    // Arrow's `Field` has no place for the extension type of a dictionary's values.
    let values = schema.dictionary().map(Field::try_from).transpose().map_err(unknown)?;
    Ok(match values.filter(|values| values.extension_type_name().is_some()) {
        Some(values) => field.with_metadata(extension_of(&values)),
        None => field,
    })
}

fn array(chunk: FFI_ArrowArray, data_type: &DataType) -> Result<ArrayRef> {
    // Some libraries give this type a buffer, which Arrow's import refuses.
    if data_type.is_null() {
        return Ok(Arc::new(NullArray::new(chunk.len())));
    }
    // SAFETY: the interface promises that a chunk is valid, and of the type that its schema gives.
    Ok(make_array(unsafe { from_ffi_and_data_type(chunk, data_type.clone()) }?))
}

/// A table's column, which is NULL wherever a struct around it is.
fn column(table: &Arc<FFI_ArrowArray>, path: &[usize], data_type: &DataType) -> Result<ArrayRef> {
    let (mut inner, mut start, mut nulls) = (&**table, 0, None);
    for &number in path {
        start += inner.offset();
        if inner.null_count_opt() != Some(0)
            && inner.num_buffers() > 0
            && !inner.buffer(0).is_null()
        {
            // SAFETY: a struct's first buffer has a bit for each row, from before its offset on.
            let bits = unsafe {
                slice::from_raw_parts(inner.buffer(0), (start + table.len()).div_ceil(8))
            };
            let valid = BooleanBuffer::from_bits(bits, start, table.len());
            nulls = NullBuffer::union(nulls.as_ref(), Some(&valid.into()));
        }
        inner = inner.child(number);
    }
    let rows = array(kept_alive(inner, table), data_type)?.slice(start, table.len());
    Ok(with_nulls(&rows, nulls.as_ref())?)
}

/// An array within a table as one of its own, which keeps the table alive.
fn kept_alive(inner: &FFI_ArrowArray, table: &Arc<FFI_ArrowArray>) -> FFI_ArrowArray {
    unsafe extern "C" fn release(copy: *mut FFI_ArrowArray) {
        // SAFETY: only the copy below has this callback, and its private data is that `Arc`.
        unsafe {
            drop(Arc::from_raw((*copy).private_data().cast::<FFI_ArrowArray>()));
            (*copy).set_release(None);
        }
    }
    // SAFETY: the copy's callback is replaced at once, so only the table ever frees the buffers.
    unsafe {
        let mut copy = std::ptr::read(inner);
        copy.set_release(Some(release));
        copy.set_private_data(Arc::into_raw(table.clone()).cast_mut().cast());
        copy
    }
}

//! Taking data through the Arrow PyCapsule interface, without a copy.
//!
//! Arrow's own reader imports every column of a table, and fails on any type that it doesn't know.
//! This one imports only the columns that are asked for.

use std::ffi::{CStr, c_int};
use std::sync::Arc;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{ArrayRef, NullArray, RecordBatch, RecordBatchOptions, make_array};
use arrow_schema::{DataType, Field, SchemaRef};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::Result;

/// A column or a table that another library has handed over, a chunk at a time.
pub struct Import {
    schema: FFI_ArrowSchema,
    chunks: Chunks,
    is_from_polars: bool,
}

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

    /// A table comes as a struct that can't be NULL.
    pub fn is_table(&self) -> bool {
        self.schema.format() == "+s" && !self.schema.nullable()
    }

    /// The names of a table's columns.
    pub fn names(&self) -> Vec<String> {
        self.schema.children().map(|column| column.name().unwrap_or_default().to_owned()).collect()
    }

    /// The field of a table's column.
    pub fn field(&self, column: usize) -> PyResult<Field> {
        let schema = self.schema.child(column);
        let name = schema.name().unwrap_or_default();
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
        columns: &[usize],
        schema: &SchemaRef,
    ) -> Result<Option<RecordBatch>> {
        let Some(table) = self.next_chunk()?.map(Arc::new) else { return Ok(None) };
        let import = |(&column, field): (&usize, &Arc<Field>)| -> Result<ArrayRef> {
            Ok(array(child(&table, column), field.data_type())?.slice(table.offset(), table.len()))
        };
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
    Ok(Field::try_from(schema).map_err(unknown)?.with_name(name).with_nullable(true))
}

fn array(chunk: FFI_ArrowArray, data_type: &DataType) -> Result<ArrayRef> {
    // Some libraries give this type a buffer, which Arrow's import refuses.
    if data_type.is_null() {
        return Ok(Arc::new(NullArray::new(chunk.len())));
    }
    // SAFETY: the interface promises that a chunk is valid, and of the type that its schema gives.
    Ok(make_array(unsafe { from_ffi_and_data_type(chunk, data_type.clone()) }?))
}

/// A table's column as an array of its own, which keeps the table alive.
fn child(table: &Arc<FFI_ArrowArray>, column: usize) -> FFI_ArrowArray {
    unsafe extern "C" fn release(copy: *mut FFI_ArrowArray) {
        // SAFETY: only the copy below has this callback, and its private data is that `Arc`.
        unsafe {
            drop(Arc::from_raw((*copy).private_data().cast::<FFI_ArrowArray>()));
            (*copy).set_release(None);
        }
    }
    // SAFETY: the copy's callback is replaced at once, so only the table ever frees the buffers.
    unsafe {
        let mut copy = std::ptr::read(table.child(column));
        copy.set_release(Some(release));
        copy.set_private_data(Arc::into_raw(table.clone()).cast_mut().cast());
        copy
    }
}

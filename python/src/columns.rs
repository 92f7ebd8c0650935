//! One column, from any source, as a stream of Arrow arrays.

use std::panic::AssertUnwindSafe;
use std::ptr::NonNull;
use std::sync::Arc;

use arrow_array::builder::LargeBinaryBuilder;
use arrow_array::ffi::FFI_ArrowSchema;
use arrow_array::{ArrayRef, make_array};
use arrow_buffer::Buffer;
use arrow_data::ArrayData;
use arrow_schema::{DataType, Field, Schema};
use hll_arrow::{Hash, ValueType, field_of_hashes};
use pyo3::buffer::PyUntypedBuffer;
use pyo3::exceptions::{PyKeyError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyIterator;

use crate::arrow::{Import, Path};
use crate::errors::Result;
use crate::hashes::ObjectHasher;
use crate::{keys, objects};

/// How many of an iterator's objects are taken at a time, while the GIL is held.
pub const CHUNK_OBJECTS: usize = 1 << 14;
const CHUNK_BYTES: usize = 1 << 20;

/// What a column is for, which decides what becomes of Python objects.
#[derive(Clone, Copy)]
pub enum Role {
    Key,
    /// `floats` is the argument of that name, and `read_as` the argument `type`.
    Values {
        hash: Hash,
        floats: bool,
        read_as: Option<ValueType>,
    },
    Synopses,
}

pub struct Column {
    pub field: Field,
    /// Gives the next chunk. It is called without the GIL.
    pub next: Box<dyn FnMut() -> Result<Option<ArrayRef>> + Send>,
}

impl Column {
    /// From [`Buffers`], a [`StructField`], anything with the Arrow PyCapsule interface, or an iterable.
    pub fn of(name: &str, object: &Bound<PyAny>, role: Role) -> Result<Self> {
        if let Ok(buffers) = object.cast::<Buffers>() {
            let array = buffers.get().0.clone();
            return Ok(Self::of_array(Field::new(name, array.data_type().clone(), true), array));
        }
        if let Ok(field) = object.cast::<StructField>() {
            let StructField(structs, inner) = field.get();
            let import = Import::of(structs.bind(object.py()))?.filter(Import::is_table);
            let missing = || PyKeyError::new_err(format!("there is no column {name:?}"));
            let import = import.ok_or_else(missing)?;
            return Self::of_table(name, import.find(inner)?, import);
        }
        if let Some(import) = Import::of(object)? {
            return Self::of_import(name, import);
        }
        let objects = object.try_iter()?;
        Ok(match role {
            Role::Key => {
                let (field, array) = keys::array_of(name, &objects.collect::<PyResult<Vec<_>>>()?)?;
                Self::of_array(field, array)
            }
            Role::Values { hash, floats, read_as } => {
                let mut hasher = ObjectHasher::start(name, hash, floats, read_as, objects.clone())?;
                Self::of_iterator(field_of_hashes(name, hasher.kind()), objects, move |objects| {
                    hasher.next_chunk(objects)
                })
            }
            Role::Synopses => Self::of_iterator(
                Field::new(name, DataType::LargeBinary, true),
                objects,
                next_synopses,
            ),
        })
    }

    fn of_array(field: Field, array: ArrayRef) -> Self {
        let mut array = Some(array);
        Self { field, next: Box::new(move || Ok(array.take())) }
    }

    fn of_import(name: &str, mut import: Import) -> Result<Self> {
        if !import.is_table() || import.is_column_of_structs() {
            let field = import.own_field(name)?;
            let data_type = field.data_type().clone();
            return Ok(Self { field, next: Box::new(move || import.next_array(&data_type)) });
        }
        // A query's result is a table, even of one column.
        let names = import.names();
        let [only] = &names[..] else {
            let message = format!("{name} must be one column, but is a table of {}", names.len());
            return Err(PyTypeError::new_err(message).into());
        };
        Self::of_table(only, vec![0], import)
    }

    fn of_table(name: &str, path: Path, mut table: Import) -> Result<Self> {
        let field = table.field(&path, name)?;
        let (paths, schema) = ([path], Arc::new(Schema::new(vec![field.clone()])));
        let next =
            move || Ok(table.next_batch(&paths, &schema)?.map(|batch| batch.column(0).clone()));
        Ok(Self { field, next: Box::new(next) })
    }

    fn of_iterator(
        field: Field,
        objects: Bound<PyIterator>,
        mut next_chunk: impl FnMut(Bound<PyIterator>) -> Result<ArrayRef> + Send + 'static,
    ) -> Self {
        let objects = objects.unbind();
        let next = move || {
            Python::attach(|py| {
                py.check_signals()?;
                Ok(Some(next_chunk(objects.bind(py).clone())?).filter(|chunk| !chunk.is_empty()))
            })
        };
        Self { field, next: Box::new(next) }
    }
}

fn next_synopses(objects: Bound<PyIterator>) -> Result<ArrayRef> {
    let mut synopses = LargeBinaryBuilder::new();
    for object in objects.take(CHUNK_OBJECTS) {
        synopses.append_option(objects::synopsis_bytes(&object?)?);
        if synopses.values_slice().len() >= CHUNK_BYTES {
            break;
        }
    }
    Ok(Arc::new(synopses.finish()))
}

/// An Arrow column of structs, and the name of a field in it.
#[pyclass(frozen, module = "hll_ext._native")]
pub struct StructField(Py<PyAny>, String);

#[pymethods]
impl StructField {
    #[new]
    fn new(structs: Py<PyAny>, name: String) -> Self {
        Self(structs, name)
    }
}

/// An Arrow array over memory that Python owns, such as a NumPy array's.
#[pyclass(frozen, module = "hll_ext._native")]
pub struct Buffers(ArrayRef);

#[pymethods]
impl Buffers {
    /// `format` names a type of fixed width, as Arrow's C interface does. `valid` has a bit a row.
    #[new]
    fn new(
        format: &str,
        len: usize,
        values: &Bound<PyAny>,
        valid: Option<&Bound<PyAny>>,
    ) -> Result<Self> {
        let data_type = DataType::try_from(&FFI_ArrowSchema::try_new(format, Vec::new(), None)?)?;
        let data = ArrayData::builder(data_type)
            .len(len)
            .add_buffer(borrowed(values)?)
            .null_bit_buffer(valid.map(borrowed).transpose()?)
            .align_buffers(true);
        Ok(Self(make_array(data.build()?)))
    }
}

fn borrowed(object: &Bound<PyAny>) -> PyResult<Buffer> {
    let view = PyUntypedBuffer::get(object)?;
    if !view.is_c_contiguous() {
        return Err(PyValueError::new_err("the buffer is not contiguous"));
    }
    let Some(start) = NonNull::new(view.buf_ptr().cast()) else { return Ok(Buffer::default()) };
    let len = view.len_bytes();
    // SAFETY: the memory stays in place, at this length, until the view is released.
    Ok(unsafe { Buffer::from_custom_allocation(start, len, Arc::new(AssertUnwindSafe(view))) })
}

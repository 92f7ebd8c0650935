//! A rollup's result, which any Arrow library can take.

use arrow_array::cast::AsArray;
use arrow_array::ffi::FFI_ArrowSchema;
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::types::Int64Type;
use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::SchemaRef;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict, PyList, PyTuple};

use crate::errors::Result;
use crate::objects;

/// An Arrow table of keys and synopses, in the order of its keys.
///
/// pyarrow.table(t), polars.DataFrame(t), pandas.DataFrame.from_arrow(t) and DuckDB all read it.
#[pyclass(frozen, module = "hll_ext")]
pub struct Table {
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
}

impl Table {
    pub fn new(schema: SchemaRef, batches: Vec<RecordBatch>) -> Self {
        Self { schema, batches }
    }

    /// The objects of each column.
    fn columns(&self, py: Python) -> Result<Vec<Vec<Py<PyAny>>>> {
        let mut columns: Vec<Vec<_>> = self.schema.fields().iter().map(|_| Vec::new()).collect();
        for batch in &self.batches {
            py.check_signals()?;
            for ((field, array), column) in
                self.schema.fields().iter().zip(batch.columns()).zip(&mut columns)
            {
                if let Some(frequency) = hll_arrow::period_frequency(field) {
                    for number in array.as_primitive::<Int64Type>() {
                        column.push(objects::of_period(py, number, frequency)?);
                    }
                    continue;
                }
                let mut made: Vec<_> = (0..array.len()).map(|_| Ok(py.None())).collect();
                let visit: &mut dyn FnMut(usize, hll_arrow::Value) =
                    &mut |row, value| made[row] = objects::of_value(py, field.name(), value);
                hll_arrow::for_each_value(field, array, visit)?;
                column.extend(made.into_iter().collect::<PyResult<Vec<_>>>()?);
            }
        }
        Ok(columns)
    }
}

#[pymethods]
impl Table {
    /// The names of the keys, and then of the synopses.
    #[getter]
    fn column_names(&self) -> Vec<&str> {
        self.schema.fields().iter().map(|field| field.name().as_str()).collect()
    }

    /// The number of groups.
    #[getter]
    fn num_rows(&self) -> usize {
        self.batches.iter().map(RecordBatch::num_rows).sum()
    }

    /// A tuple of Python objects for each row, as psycopg's copy.write_row and executemany take them.
    fn rows<'py>(&self, py: Python<'py>) -> Result<Vec<Bound<'py, PyTuple>>> {
        let columns = self.columns(py)?;
        let row = |row: usize| PyTuple::new(py, columns.iter().map(|column| &column[row]));
        Ok((0..self.num_rows()).map(row).collect::<PyResult<_>>()?)
    }

    /// A list of Python objects for each column's name.
    fn to_pydict<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyDict>> {
        let dict = PyDict::new(py);
        for (name, column) in self.column_names().into_iter().zip(self.columns(py)?) {
            dict.set_item(name, PyList::new(py, column)?)?;
        }
        Ok(dict)
    }

    fn __len__(&self) -> usize {
        self.num_rows()
    }

    fn __repr__(&self) -> String {
        let fields = self.schema.fields().iter();
        let columns: Vec<_> =
            fields.map(|field| format!("{}: {}", field.name(), field.data_type())).collect();
        format!("<hll_ext.Table of {} rows; {}>", self.num_rows(), columns.join(", "))
    }

    /// The schema, by the Arrow PyCapsule interface.
    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyCapsule>> {
        let schema = FFI_ArrowSchema::try_from(&*self.schema)?;
        Ok(PyCapsule::new_with_value(py, schema, c"arrow_schema")?)
    }

    /// The rows, by the Arrow PyCapsule interface. They keep their own schema.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The interface lets a producer ignore the request.
        drop(requested_schema);
        let batches =
            RecordBatchIterator::new(self.batches.clone().into_iter().map(Ok), self.schema.clone());
        PyCapsule::new_with_value(
            py,
            FFI_ArrowArrayStream::new(Box::new(batches)),
            c"arrow_array_stream",
        )
    }
}

//! Mistakes that still give a result.

use std::ffi::CString;

use hll_core::Saturation;
use pyo3::exceptions::PyRuntimeWarning;
use pyo3::prelude::*;

/// Warns at the line that called the package's function. The GIL may or may not be held.
fn warn(message: String) -> PyResult<()> {
    let message = CString::new(message)?;
    Python::attach(|py| PyErr::warn(py, &py.get_type::<PyRuntimeWarning>(), &message, 2))
}

pub fn saturation(saturation: Option<Saturation>) -> PyResult<()> {
    saturation.map_or(Ok(()), |saturation| warn(saturation.to_string()))
}

//! Python's objects as SQL values, and back. The rarer types pass through hll_ext/_objects.py.

use arrow_schema::TimeUnit;
use hll_arrow::{Error, Value};
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::{PyBackedBytes, PyBackedStr};
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyInt, PyMemoryView, PyString, PyType};
use pyo3::{IntoPyObjectExt, intern};

use crate::errors::Result;

static DATE: PyOnceLock<Py<PyType>> = PyOnceLock::new();
static DECIMAL: PyOnceLock<Py<PyType>> = PyOnceLock::new();
static UUID: PyOnceLock<Py<PyType>> = PyOnceLock::new();
const ORDINAL_OF_1970: i64 = 719_163;

fn helpers(py: Python<'_>) -> PyResult<&Bound<'_, PyModule>> {
    static MODULE: PyOnceLock<Py<PyModule>> = PyOnceLock::new();
    Ok(MODULE.get_or_try_init(py, || py.import("hll_ext._objects").map(Bound::unbind))?.bind(py))
}

/// Calls `visit` with the value of an object of a column, unless it is NULL.
pub fn with_value<T>(
    column: &str,
    object: &Bound<PyAny>,
    visit: impl FnOnce(Value) -> Result<T>,
) -> Result<Option<T>> {
    let refuse = |problem| Error::Value { column: column.to_owned(), problem };
    let py = object.py();
    let (decimal, uuid);
    let value = if object.is_none() {
        return Ok(None);
    } else if let Ok(text) = object.cast::<PyString>() {
        let text =
            text.to_str().map_err(|_| refuse("text with a lone surrogate, which UTF-8 can't"))?;
        Value::text(text).map_err(refuse)?
    } else if let Ok(boolean) = object.cast::<PyBool>() {
        Value::Boolean(boolean.is_true())
    } else if let Some(number) =
        object.cast::<PyInt>().ok().and_then(|number| number.extract().ok())
    {
        Value::BigInt(number)
    } else if let Ok(bytes) = object.cast::<PyBytes>() {
        Value::Bytes(bytes.as_bytes())
    } else if let Ok(number) = object.cast::<PyFloat>() {
        Value::Double(number.value())
    } else if object.is_exact_instance(DATE.import(py, "datetime", "date")?) {
        let ordinal: i64 = object.call_method0(intern!(py, "toordinal"))?.extract()?;
        Value::date(ordinal - ORDINAL_OF_1970).map_err(refuse)?
    } else if object.is_exact_instance(DECIMAL.import(py, "decimal", "Decimal")?) {
        decimal = digits_and_scale(object.str()?.to_str()?).map_err(refuse)?;
        Value::Numeric(&decimal.0, decimal.1)
    } else if object.is_instance(UUID.import(py, "uuid", "UUID")?)? {
        uuid = object.getattr(intern!(py, "int"))?.extract::<u128>()?.to_be_bytes();
        Value::Uuid(&uuid)
    } else {
        let parts = helpers(py)?.call_method1(intern!(py, "taken_apart"), (column, object))?;
        let (kind, part): (PyBackedStr, Bound<PyAny>) = parts.extract()?;
        match &*kind {
            "time" => Value::Time(part.extract()?),
            "timestamp" | "timestamptz" => {
                let has_zone = &*kind == "timestamptz";
                Value::timestamp(part.extract()?, TimeUnit::Microsecond, has_zone)
                    .map_err(refuse)?
            }
            _ => return with_value(column, &part, visit),
        }
    };
    visit(value).map(Some)
}

/// The parts of a [`Value::Numeric`], from a `Decimal` as it prints itself: `-1.50`, `1.2E+7`, `NaN`.
fn digits_and_scale(printed: &str) -> std::result::Result<(String, i32), &'static str> {
    // The most digits of SQL's numeric, before and after its point.
    const WHOLE_DIGITS: i64 = 131_072;
    const FRACTION_DIGITS: i64 = 16_383;

    if printed.contains("NaN") {
        return Ok(("NaN".into(), 0));
    }
    let (mantissa, exponent) = printed.split_once(['E', 'e']).unwrap_or((printed, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let exponent: i64 = exponent.parse::<i32>().unwrap_or(i32::MAX).into();
    let scale = fraction.len() as i64 - exponent;
    if scale > FRACTION_DIGITS
        || whole.trim_start_matches('-').len() as i64 + exponent > WHOLE_DIGITS
    {
        return Err("a number with more digits than SQL's numeric can");
    }
    Ok(([whole, fraction].concat(), scale as i32))
}

/// The object that psycopg would give for a value of a column.
pub fn of_value(py: Python, column: &str, value: Value) -> PyResult<Py<PyAny>> {
    let made = |kind: &str, part: PyResult<Py<PyAny>>| {
        let object = helpers(py)?.call_method1(intern!(py, "put_together"), (kind, part?));
        object.map(Bound::unbind).map_err(|error| {
            if !error.is_instance_of::<PyOverflowError>(py) {
                return error;
            }
            PyValueError::new_err(format!(
                "column {column:?} holds {value}, which Python's types can't"
            ))
        })
    };
    // Unlike the hash, this must not wrap around.
    let unix_time = |stored: i64| {
        (i128::from(stored) + i128::from(Value::unix_microseconds(0))).into_py_any(py)
    };
    match value {
        Value::Boolean(value) => value.into_py_any(py),
        Value::SmallInt(number) => number.into_py_any(py),
        Value::Integer(number) => number.into_py_any(py),
        Value::BigInt(number) => number.into_py_any(py),
        Value::Real(number) => number.into_py_any(py),
        Value::Double(number) => number.into_py_any(py),
        Value::Text(text) => text.into_py_any(py),
        Value::Bytes(bytes) => bytes.into_py_any(py),
        Value::Numeric(..) => made("numeric", value.to_string().into_py_any(py)),
        Value::Uuid(bytes) => made("uuid", bytes.into_py_any(py)),
        Value::Date(days) => made("date", Value::unix_days(days).into_py_any(py)),
        Value::Time(time) => made("time", time.into_py_any(py)),
        Value::Timestamp(time) => made("timestamp", unix_time(time)),
        Value::TimestampTz(time) => made("timestamptz", unix_time(time)),
    }
}

/// A pandas `Period`, or `None` for NULL.
pub fn of_period(py: Python, number: Option<i64>, frequency: &str) -> PyResult<Py<PyAny>> {
    let Some(number) = number else { return Ok(py.None()) };
    Ok(helpers(py)?.call_method1(intern!(py, "period"), (number, frequency))?.unbind())
}

/// The bytes of a synopsis, or `None` for NULL.
pub fn synopsis_bytes(object: &Bound<PyAny>) -> PyResult<Option<PyBackedBytes>> {
    if let Ok(bytes) = object.extract() {
        return Ok(Some(bytes));
    }
    if object.is_instance_of::<PyMemoryView>() {
        return Ok(Some(object.call_method0("tobytes")?.extract()?));
    }
    if object.is_none() {
        return Ok(None);
    }
    let name = object.get_type().name()?;
    Err(PyTypeError::new_err(format!("a synopsis is bytes or a memoryview, not {name}")))
}

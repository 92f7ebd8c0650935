//! The functions of one synopsis, or of a few.

use hll_core::estimate::{Bounds, Intersection, Method, Overlap, round};
use hll_core::postgresql_hll::{self, Modifiers};
use hll_core::{EMPTY_SYNOPSIS, Packing, Precision, Sketch, Synopsis};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::errors::{Exception, Result, detached};
use crate::objects::synopsis_bytes;
use crate::signals::Signals;
use crate::warnings;

/// An argument that should be a synopsis. `None` is the empty set.
pub struct Stored(Option<PyBackedBytes>);

impl FromPyObject<'_, '_> for Stored {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        synopsis_bytes(&object).map(Self)
    }
}

impl Stored {
    fn parse(&self) -> Result<Synopsis<'_>> {
        Ok(Synopsis::parse(self.0.as_deref().unwrap_or(&EMPTY_SYNOPSIS))?)
    }

    fn sketch(&self, precision: Option<Precision>) -> Result<Sketch> {
        Ok(Sketch::from_synopsis(&self.parse()?, precision)?)
    }
}

/// Checks the optional arguments `precision` and `bits`.
pub fn parameters(
    precision: Option<i64>,
    bits: Option<i64>,
) -> Result<(Option<Precision>, Option<Packing>)> {
    Ok((precision.map(Precision::new).transpose()?, bits.map(Packing::new).transpose()?))
}

fn triple(bounds: Bounds) -> (i64, i64, i64) {
    (bounds.lower, bounds.estimate, bounds.upper)
}

#[pyfunction]
pub fn estimate(synopsis: Stored, method: &str) -> Result<i64> {
    Ok(match method.parse()? {
        Method::Auto => synopsis.parse()?.count()?,
        method => round(synopsis.parse()?.summary()?.estimate(method)?),
    })
}

#[pyfunction]
pub fn bounds(synopsis: Stored, confidence: f64) -> Result<(i64, i64, i64)> {
    Ok(triple(synopsis.parse()?.summary()?.bounds(confidence)?))
}

#[pyfunction]
pub fn overlap(
    py: Python,
    all_of: Vec<Stored>,
    none_of: Vec<Stored>,
    confidence: f64,
) -> Result<(i64, i64, i64)> {
    detached(py, || {
        let sketches =
            all_of.iter().map(|stored| stored.sketch(None)).collect::<Result<Vec<_>>>()?;
        let (mut wanted, mut signals) = (Intersection::of(&sketches)?, Signals::new());
        for stored in &none_of {
            signals.check()?;
            wanted.exclude(&stored.sketch(None)?)?;
        }
        warnings::saturation(wanted.excluded().saturation())?;
        wanted.bounds_or_cancel(confidence, || signals.check().map_err(Exception::from)).map(triple)
    })
}

#[pyfunction]
pub fn jaccard(py: Python, a: Stored, b: Stored) -> Result<Option<f64>> {
    detached(py, || {
        let (a, b) = (a.sketch(None)?, b.sketch(None)?);
        Ok(Overlap::of(&a, &b)?.jaccard())
    })
}

#[pyfunction]
pub fn convert(synopsis: Stored, precision: Option<i64>, bits: Option<i64>) -> Result<Vec<u8>> {
    let (precision, packing) = parameters(precision, bits)?;
    Ok(synopsis.sketch(precision)?.to_bytes_as(packing)?)
}

#[pyfunction]
pub fn forget_type(synopsis: Stored) -> Result<Vec<u8>> {
    Ok(hll_core::without_type(synopsis.0.as_deref().unwrap_or(&EMPTY_SYNOPSIS))?)
}

#[pyfunction]
pub fn info(synopsis: Stored) -> Result<String> {
    Ok(serde_json::to_string(&synopsis.parse()?.info()).expect("its keys are strings"))
}

#[pyfunction]
pub fn to_criteo(synopsis: Stored) -> Result<Vec<u8>> {
    Ok(synopsis.sketch(None)?.to_criteo_bytes()?)
}

#[pyfunction]
pub fn from_postgresql_hll(sketch: Stored) -> Result<Vec<u8>> {
    let Some(bytes) = sketch.0 else { return Ok(EMPTY_SYNOPSIS.to_vec()) };
    let imported = postgresql_hll::import(&bytes)?;
    warnings::saturation(imported.saturation)?;
    Ok(imported.sketch.to_bytes())
}

#[pyfunction]
pub fn to_postgresql_hll(
    synopsis: Stored,
    log2m: i64,
    regwidth: i64,
    expthresh: i64,
    sparseon: i64,
) -> Result<Vec<u8>> {
    let modifiers = Modifiers::new(log2m, regwidth, expthresh, sparseon)?;
    let exported = postgresql_hll::export(&synopsis.sketch(None)?, modifiers)?;
    warnings::saturation(exported.saturation)?;
    Ok(exported.bytes)
}

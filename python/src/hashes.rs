//! A column of Python objects as a column of their hashes.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::builder::UInt64Builder;
use hll_arrow::{Error, Hash, Rounding, Value, ValueType};
use hll_core::ValueKind;
use pyo3::prelude::*;
use pyo3::types::PyIterator;

use crate::columns::CHUNK_OBJECTS;
use crate::errors::Result;
use crate::objects;

/// Hashes the objects of one column, which all have to be of one type, or be read as one.
pub struct ObjectHasher {
    name: String,
    hash: Hash,
    read_as: Option<ValueType>,
    kind: ValueKind,
    /// `None` if floats are meant.
    rounding: Option<Rounding>,
    /// What was read to find the type, and is yet to be handed on: NULLs, and then one value's hash.
    leading_nulls: usize,
    first: Option<u64>,
}

impl ObjectHasher {
    /// Reads up to the first value, since a column's type has to be known before its rows.
    pub fn start(
        name: &str,
        hash: Hash,
        floats: bool,
        read_as: Option<ValueType>,
        objects: Bound<PyIterator>,
    ) -> Result<Self> {
        let (name, kind) = (name.to_owned(), ValueKind::Unrecorded);
        let rounding = (!floats).then(Rounding::default);
        let mut hasher =
            Self { name, hash, read_as, kind, rounding, leading_nulls: 0, first: None };
        for object in objects {
            let object = object?;
            hasher.first = hasher.hash_of(&object)?;
            if hasher.first.is_some() {
                break;
            }
            hasher.leading_nulls += 1;
            object.py().check_signals()?;
        }
        Ok(hasher)
    }

    /// The type of the column's values.
    pub fn kind(&self) -> ValueKind {
        self.kind
    }

    /// The next rows' hashes, of which there are none at the end.
    pub fn next_chunk(&mut self, objects: Bound<PyIterator>) -> Result<ArrayRef> {
        let mut hashes = UInt64Builder::new();
        let nulls = self.leading_nulls.min(CHUNK_OBJECTS);
        hashes.append_nulls(nulls);
        self.leading_nulls -= nulls;
        if nulls < CHUNK_OBJECTS {
            let first = self.first.take();
            hashes.append_slice(first.as_slice());
            for object in objects.take(CHUNK_OBJECTS - nulls - first.as_slice().len()) {
                hashes.append_option(self.hash_of(&object?)?);
            }
        }
        let hashes = hashes.finish();
        if let Some(rounding) = self.rounding.as_ref().filter(|_| hashes.is_empty()) {
            rounding.check(&self.name)?;
        }
        Ok(Arc::new(hashes))
    }

    fn hash_of(&mut self, object: &Bound<PyAny>) -> Result<Option<u64>> {
        let Self { name, hash, read_as, kind, rounding, .. } = self;
        objects::with_value(name, object, |value| {
            let refuse = |cause| Error::Synopsis { column: name.clone(), cause };
            if value.is_synopsis() {
                return Err(refuse(hll_core::Error::SynopsisAsValue).into());
            }
            *kind = kind.with(read_as.map_or(value.kind(), ValueType::kind)).map_err(refuse)?;
            if let (Some(rounding), Value::Double(number)) = (&rounding, value) {
                rounding.observe(number);
            }
            let problem = "a number that only SQL's numeric can, which has no Murmur3 hash here";
            let hashed = match read_as {
                Some(wanted) => (wanted.cast(value, |value| hash.of(value)))
                    .map_err(|expected| Error::of_cast(name, value, expected))?,
                None => hash.of(value),
            };
            Ok(hashed.ok_or_else(|| Error::Value { column: name.clone(), problem })?)
        })
    }
}

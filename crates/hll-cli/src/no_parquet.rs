//! What stands in for `parquet.rs` in a build without Arrow, such as that of the fuzz targets.

use std::fs::File;

use anyhow::{Result, bail};
use hll_core::Sketch;

use crate::families::Family;
use crate::groups::SharedGroups;
use crate::input::Fault;

/// It has no values, since no file can be opened.
pub enum Parquet {}

impl Parquet {
    pub fn open(_: &File, _: bool) -> Result<Self> {
        bail!("it is a Parquet file, and this hll was built without the feature \"parquet\"")
    }

    pub fn names(&self) -> Vec<String> {
        match *self {}
    }

    pub fn family(&self, _: usize) -> Option<Family> {
        match *self {}
    }

    pub fn first_value(&self, _: usize) -> Result<Option<Vec<u8>>> {
        match *self {}
    }

    pub fn gather(
        &self,
        _: &[usize],
        _: &[usize],
        _: &Sketch,
        _: usize,
        _: &SharedGroups,
    ) -> Result<()> {
        match *self {}
    }

    pub fn for_each_row<State>(
        &self,
        _: &[usize],
        _: usize,
        _: &mut [State],
        _: impl Fn(&mut State, &[Option<&[u8]>]) -> Result<(), Fault>,
    ) -> Result<()> {
        match *self {}
    }
}

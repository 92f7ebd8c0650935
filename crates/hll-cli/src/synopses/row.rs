//! One row of keys and synopses, whatever kind of file it came from.

use hll_core::Synopsis;

use super::field::explain;
use crate::input::Fault;

/// A row's keys and synopses.
pub struct Row<'a> {
    /// A [typed key](hll_arrow::key).
    pub key: &'a [u8],
    pub key_count: usize,
    pub synopses: &'a [Synopsis<'a>],
}

/// Parses a row's synopses, and visits the row if all are valid.
pub fn visit_row(
    key: &[u8],
    key_count: usize,
    stored: &[impl AsRef<[u8]>],
    visit: impl FnOnce(Row) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let parsed: Result<Vec<_>, _> =
        stored.iter().map(|bytes| Synopsis::parse(bytes.as_ref())).collect();
    let synopses = parsed.map_err(|damage| Fault::BadLine(explain(damage.into())))?;
    visit(Row { key, key_count, synopses: &synopses })
}

//! hll-arrow against the core alone. tests/python compares every type with a real server.

#[cfg(feature = "parquet")]
mod parquet_files;
mod rollups;
mod texts;

use hll_arrow::arrow_array::RecordBatch;
use hll_arrow::{Error, Hash, Rollup, texts};
use hll_core::{Packing, Precision, Sketch};

/// Each group's keys as text, and its synopses.
type Rows = Vec<(Vec<Option<String>>, Vec<Vec<u8>>)>;

fn blank() -> Sketch {
    Sketch::new(Precision::DEFAULT, Packing::DEFAULT)
}

fn rows_of(rollup: Rollup) -> Result<Rows, Error> {
    let (fields, mut rows) = (rollup.key_fields().to_vec(), Vec::new());
    for groups in rollup.finish() {
        let groups = groups?;
        let keys = fields.iter().zip(&groups.keys).map(|(field, key)| texts(field, key));
        let keys = keys.collect::<Result<Vec<_>, _>>()?;
        for row in 0..groups.len() {
            let keys =
                keys.iter().map(|key| key[row].clone().map(|t| String::from_utf8(t).unwrap()));
            let synopses = groups.sketches.iter().map(|sketches| sketches[row].to_bytes());
            rows.push((keys.collect(), synopses.collect()));
        }
    }
    Ok(rows)
}

fn rolled_up(
    batches: &[RecordBatch],
    keys: &[usize],
    values: &[usize],
    threads: usize,
) -> Result<Rows, Error> {
    let mut rollup =
        Rollup::of_values(&batches[0].schema(), keys, values, &[], &blank(), Hash::Native)?;
    rollup.add_batches(batches.iter().cloned().map(Ok), threads, || false)?;
    rows_of(rollup)
}

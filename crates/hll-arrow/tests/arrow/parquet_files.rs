use std::io::Write;
use std::sync::Arc;

use hll_arrow::arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use hll_arrow::{Error, Hash, ParquetFile, Rollup};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use crate::{Rows, blank, rolled_up, rows_of};

fn clicks(rows: i64) -> RecordBatch {
    let columns: [(_, ArrayRef); 3] = [
        ("user", Arc::new(Int64Array::from_iter_values(0..rows))),
        (
            "url",
            Arc::new(StringArray::from_iter_values((0..rows).map(|row| format!("/unread/{row}")))),
        ),
        (
            "country",
            Arc::new(StringArray::from_iter(
                (0..rows).map(|row| [Some("FR"), None, Some("DE")][row as usize % 3]),
            )),
        ),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

/// A file of ten row groups.
fn written(batch: &RecordBatch, codec: Compression) -> Vec<u8> {
    let properties = WriterProperties::builder().set_compression(codec);
    let properties = properties.set_max_row_group_row_count(Some(batch.num_rows() / 10));
    let mut writer =
        ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

/// The users of each country.
fn read(bytes: &[u8]) -> Result<Rows, Error> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    let chosen = ParquetFile::open(file, &[])?.read(&[2, 0, 2])?;
    let mut rollup =
        Rollup::of_values(chosen.schema(), &[0], &[1, 2], &[], &blank(), Hash::Native)?;
    rollup.add_streams(chosen.row_groups().map(Ok), 4, || false)?;
    rows_of(rollup)
}

#[test]
fn every_codec_gives_the_rows_that_were_written() {
    use Compression::*;
    let batch = clicks(10_000);
    let expected = rolled_up(std::slice::from_ref(&batch), &[2], &[0, 2], 1).unwrap();
    let (gzip, zstd, brotli) =
        (GZIP(Default::default()), ZSTD(Default::default()), BROTLI(Default::default()));
    for codec in [UNCOMPRESSED, SNAPPY, LZ4, LZ4_RAW, gzip, zstd, brotli] {
        assert_eq!(read(&written(&batch, codec)).unwrap(), expected, "{codec}");
    }
}

#[test]
fn other_columns_are_not_read() {
    let mut bytes = written(&clicks(100), Compression::UNCOMPRESSED);
    let expected = read(&bytes).unwrap();
    let footer = parquet::file::metadata::ParquetMetaDataReader::new();
    let footer = footer.parse_and_finish(&bytes::Bytes::from(bytes.clone())).unwrap();
    for group in footer.row_groups() {
        let (start, len) = group.column(1).byte_range();
        bytes[start as usize..][..len as usize].fill(0xff);
    }
    assert_eq!(read(&bytes).unwrap(), expected);
}

#[test]
fn damage_never_panics_and_a_cut_file_is_refused() {
    let whole = written(&clicks(100), Compression::SNAPPY);
    for len in [0, 4, 11, whole.len() / 2, whole.len() - 1] {
        assert!(matches!(read(&whole[..len]), Err(Error::Parquet(_))), "{len}");
    }
    // Without checksums a changed value can't be told, but the file's structure is checked.
    let refused = (0..600).filter(|&trial| {
        let (mut bytes, random) = (whole.clone(), hll_core::hash::integer(trial));
        bytes[random as usize % whole.len()] ^= ((random >> 56) as u8).max(1);
        read(&bytes).is_err()
    });
    assert!(refused.count() > 100);
}

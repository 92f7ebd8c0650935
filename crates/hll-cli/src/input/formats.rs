//! Telling file formats by their first bytes.

use hll_core::{Damage, Synopsis};
use infer::archive;

type Test = fn(&[u8]) -> bool;

/// Formats that we don't read, and what to say of each. infer doesn't know the formats of data, and
/// it knows many others by two bytes, with which text or integers may well start.
const FOREIGN: [(Test, &str); 17] = [
    (archive::is_zip, "a zip archive or a workbook; unpack it, or save it as CSV"),
    (archive::is_msi, "an Office document; save it as CSV or text"),
    (archive::is_xz, "compressed with xz; pipe it through xz -dc"),
    (archive::is_bz2, "compressed with bzip2; pipe it through bzip2 -dc"),
    (archive::is_lz4, "compressed with lz4; pipe it through lz4 -dc"),
    (archive::is_7z, "a 7z archive; unpack it"),
    (archive::is_rar, "a RAR archive; unpack it"),
    (archive::is_tar, "a tar archive; unpack it, or pipe it through tar -xO"),
    (|it| it.starts_with(b"%PDF"), "a PDF; extract its text"),
    (
        |it| it.starts_with(b"\x5d\0\0\x80\0\xff\xff"),
        "compressed with lzma; pipe it through xz -dc",
    ),
    (|it| it.starts_with(b"\xff\x06\0\0sNaPpY"), "compressed with Snappy; unpack it"),
    (archive::is_sqlite, "an SQLite database; export it as CSV"),
    (
        |it| it.starts_with(b"\x93NUMPY"),
        "a NumPy file; write the array with tofile, and pass --binary",
    ),
    (|it| it.starts_with(b"ARROW1"), "an Arrow or Feather file; save it as Parquet"),
    (|it| it.starts_with(b"Obj\x01"), "an Avro file; save it as Parquet or CSV"),
    (|it| it.starts_with(b"PGCOPY\n"), "in COPY's binary format; write it with FORMAT csv"),
    (
        |it| it.starts_with(b"PGDMP"),
        "an archive of pg_dump; restore it, and export the table as CSV",
    ),
];

/// What to say of a file in a format that we don't read.
pub fn foreign(sample: &[u8]) -> Option<&'static str> {
    let &(_, what) = FOREIGN.iter().find(|(is_it, _)| is_it(sample))?;
    // Text may start with "%PDF" too.
    is_binary(sample).then_some(what)
}

/// Whether "PAR1" is followed by binary data, as it is in no text.
pub fn is_parquet(sample: &[u8]) -> bool {
    sample.starts_with(b"PAR1") && sample.iter().take(64).copied().any(is_control)
}

/// Whether it is the raw bytes of a synopsis, which may be damaged, or of postgresql-hll's sketch.
pub fn is_synopsis(sample: &[u8]) -> bool {
    sample.starts_with(b"HL") && sample.iter().skip(2).take(2).copied().any(is_control)
        || matches!(Synopsis::parse(sample), Err(Damage::PostgresqlHll)) && is_binary(sample)
}

/// Whether it is lines of text, which raw integers are too unlikely to be.
pub fn is_surely_text(sample: &[u8], is_whole_file: bool) -> bool {
    let has_lines = if is_whole_file && sample.len() < 32 {
        sample.len() >= 8 && sample.ends_with(b"\n")
    } else {
        sample.contains(&b'\n')
    };
    has_lines && !is_binary(sample) && !sample.iter().copied().any(is_control)
}

/// Whether text starts with a JSON object or array. A header such as `[id],[name]` does not.
pub fn is_json(text: &[u8]) -> bool {
    let mut marks = text.iter().filter(|byte| !byte.is_ascii_whitespace());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'{' | b'[' | b'"'))
    )
}

/// Whether it has a zero byte or isn't UTF-8. The sample may end within a character.
fn is_binary(sample: &[u8]) -> bool {
    sample.contains(&0) || str::from_utf8(sample).is_err_and(|error| error.error_len().is_some())
}

fn is_control(byte: u8) -> bool {
    byte < b' ' && !matches!(byte, b'\t' | b'\n' | b'\r')
}

//! A group's key as it is printed: the start of its row of output, which is CSV fields with a comma
//! after each. Equal fields are written alike, so that keys can be compared as bytes.

use super::{Dialect, Records, Syntax};
use crate::arguments::Reading;
use crate::input::BYTE_ORDER_MARK;

/// Appends a field, of which `None` is NULL, and a comma.
#[inline]
pub fn push_field(key: &mut Vec<u8>, field: Option<&[u8]>) {
    match field {
        Some(text) if needs_quotes(text) => push_quoted(key, text),
        Some(text) => key.extend_from_slice(text),
        None => {}
    }
    key.push(b',');
}

#[inline]
fn needs_quotes(text: &[u8]) -> bool {
    let is_special = |(index, byte): (usize, &u8)| match byte {
        b',' | b'"' | b'\n' | b'\r' | b'\\' => true,
        0xef => text[index..].starts_with(BYTE_ORDER_MARK),
        _ => false,
    };
    text.is_empty() || text.iter().enumerate().any(is_special)
}

fn push_quoted(key: &mut Vec<u8>, text: &[u8]) {
    key.push(b'"');
    for (index, &byte) in text.iter().enumerate() {
        let ends_line = || matches!(text.get(index + 1), Some(b'\n' | b'\r'));
        match byte {
            b'"' => key.extend_from_slice(b"\"\""),
            // psql before version 18 ends a `\copy` at a line of only `\.`, even between quotes.
            // So the dot goes outside the quotes, which COPY reads as the same text.
            b'.' if text[..index].ends_with(b"\n\\") && ends_line() => {
                key.extend_from_slice(b"\".\"");
            }
            _ => key.push(byte),
        }
    }
    key.push(b'"');
}

/// The fields that [`push_field`] wrote.
pub fn fields(key: &[u8]) -> Vec<Option<String>> {
    let reading = &Reading::default();
    let dialect = Dialect { delimiter: b',', syntax: Syntax::Quoted, is_spaced: false, reading };
    let mut records = Records::new(key, dialect);
    assert!(records.next().is_ok(), "a key is well formed");
    records.fields.pop();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    records.fields.iter().map(|field| field.value().map(text)).collect()
}

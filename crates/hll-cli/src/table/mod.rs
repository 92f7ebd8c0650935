//! CSV and TSV, as PostgreSQL's COPY reads them. The csv crate can't serve: it doesn't say whether a
//! field was quoted, which is all that tells the empty string from NULL.

mod header;

use std::borrow::Cow;

pub use self::header::Header;
use crate::input::{Fault, is_blank};

/// `None` is NULL.
pub type Field<'a> = Option<Cow<'a, str>>;

/// psql before version 18 ends a `\copy` at a line of only `\.`, even between quotes. COPY reads this
/// as the same two characters, with the quotes closed around the dot.
const DISGUISED_END: &str = r#"\".""#;

#[derive(Clone, Copy)]
pub struct Dialect {
    pub delimiter: u8,
    pub has_quotes: bool,
    /// Spaces after a delimiter are layout, and no part of the field.
    pub is_spaced: bool,
}

impl Dialect {
    /// What this command writes.
    pub const CSV: Self = Self { delimiter: b',', has_quotes: true, is_spaced: false };
}

pub struct Records<'a> {
    block: &'a str,
    position: usize,
    dialect: Dialect,
    pub fields: Vec<Field<'a>>,
}

impl<'a> Records<'a> {
    pub fn new(block: &'a str, dialect: Dialect) -> Self {
        Self { block, position: 0, dialect, fields: Vec::new() }
    }

    /// Reads the next record that isn't blank into `fields`, and gives its text.
    pub fn next(&mut self) -> Result<Option<&'a str>, Fault> {
        while self.position < self.block.len() {
            let start = self.position;
            self.fields.clear();
            loop {
                let field = self.field()?;
                self.fields.push(field);
                if self.peek() != Some(self.dialect.delimiter) {
                    break;
                }
                self.position += 1;
                while self.dialect.is_spaced && self.peek() == Some(b' ') {
                    self.position += 1;
                }
            }
            let record = &self.block[start..self.position];
            self.position += 1;
            if self.fields.len() > 1 || !is_blank(record) {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    fn peek(&self) -> Option<u8> {
        self.block.as_bytes().get(self.position).copied()
    }

    fn ends_field(&self, byte: u8) -> bool {
        byte == self.dialect.delimiter || byte == b'\n' || byte == b'\r'
    }

    fn field(&mut self) -> Result<Field<'a>, Fault> {
        let is_quote = |byte: u8| byte == b'"' && self.dialect.has_quotes;
        let rest = &self.block[self.position..];
        let len = rest
            .bytes()
            .position(|byte| self.ends_field(byte) || is_quote(byte))
            .unwrap_or(rest.len());
        self.position += len;
        let field = match self.peek() {
            Some(b'"') if len == 0 => Some(self.quoted()?),
            _ => (len > 0).then(|| rest[..len].into()),
        };
        if self.peek().is_some_and(|byte| !self.ends_field(byte)) {
            let cause = "a field has a stray quote; quote the whole field and double the quotes in it, or pass --no-quotes";
            return Err(Fault { offset: self.position, cause: cause.into() });
        }
        Ok(field)
    }

    fn quoted(&mut self) -> Result<Cow<'a, str>, Fault> {
        let (opening, mut text) = (self.position, Cow::Borrowed(""));
        self.position += 1;
        loop {
            let unclosed = || Fault { offset: opening, cause: "a quote is never closed".into() };
            let (part, after) = self.block[self.position..].split_once('"').ok_or_else(unclosed)?;
            text += part;
            self.position += part.len() + 1;
            if after.starts_with('"') {
                text += "\"";
                self.position += 1;
            } else if part.ends_with("\n\\") && after.starts_with(".\"") {
                text += ".";
                self.position += 2;
            } else {
                return Ok(text);
            }
        }
    }
}

/// Appends a field and a comma. Equal fields are written alike, so the text can serve as a key.
pub fn write_field(row: &mut String, field: Option<&str>) {
    match field {
        None => {}
        Some(text)
            if text.is_empty() || text.contains([',', '"', '\n', '\r', '\\', '\u{feff}']) =>
        {
            let mut quoted = text.replace('"', "\"\"");
            for line_end in ["\n", "\r"] {
                // Twice, since neighbouring lines share a line end.
                for _ in 0..2 {
                    quoted = quoted.replace(
                        &format!("\n\\.{line_end}"),
                        &format!("\n{DISGUISED_END}{line_end}"),
                    );
                }
            }
            row.extend(["\"", &quoted, "\""]);
        }
        Some(text) => row.push_str(text),
    }
    row.push(',');
}

/// The fields that [`write_field`] wrote.
pub fn read_key(key: &str) -> Vec<Field<'_>> {
    let mut records = Records::new(key, Dialect::CSV);
    assert!(records.next().is_ok(), "a key is well formed");
    records.fields.pop();
    records.fields
}

/// Text from a file, made safe and short for a message.
pub fn excerpt(text: &str) -> String {
    let start: String = text.chars().take(40).collect();
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}

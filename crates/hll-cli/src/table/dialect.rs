//! The ways in which a table can be written.

use super::Field;
use crate::arguments::{Format, Reading};

/// The delimiters that are found without `--delimiter`.
const DELIMITERS: [u8; 4] = *b",\t;|";

/// How a field can hold a delimiter or a line end.
#[derive(Clone, Copy, PartialEq)]
pub enum Syntax {
    /// Between quotes, within which a quote is doubled.
    Quoted,
    /// Between quotes, within which a quote or a backslash may have a backslash before it.
    BackslashQuoted,
    /// It can't, and quotes are ordinary characters.
    Unquoted,
    /// After a backslash, as in COPY's text format.
    Copy,
}

/// How one table is written.
#[derive(Clone, Copy)]
pub struct Dialect<'a> {
    pub delimiter: u8,
    pub syntax: Syntax,
    /// Spaces after a delimiter are layout, and no part of the field.
    pub is_spaced: bool,
    pub reading: &'a Reading,
}

impl<'a> Dialect<'a> {
    /// The dialects that the flags leave open for a file, the likeliest first.
    pub fn possible(reading: &'a Reading, file_name: &str) -> Vec<Self> {
        let syntax = match reading.format {
            Some(Format::Copy) => Syntax::Copy,
            _ if reading.no_quotes => Syntax::Unquoted,
            _ if reading.backslash_quotes => Syntax::BackslashQuoted,
            _ => Syntax::Quoted,
        };
        let mut delimiters = match reading.delimiter {
            Some(delimiter) => vec![delimiter],
            None if syntax == Syntax::Copy => vec![b'\t'],
            None => DELIMITERS.to_vec(),
        };
        // With one column, only the file's name says what the delimiter would be.
        let name = file_name.to_lowercase();
        let is_tsv = name.trim_end_matches(".gz").trim_end_matches(".zst").ends_with(".tsv");
        delimiters.sort_by_key(|&delimiter| is_tsv && delimiter != b'\t');
        let dialect = |delimiter| Self { delimiter, syntax, is_spaced: false, reading };
        delimiters.into_iter().map(dialect).collect()
    }

    /// Whether a row has only its delimiters, as a spreadsheet saves a blank one.
    #[inline]
    pub fn is_blank_row(&self, fields: &[Field]) -> bool {
        fields.iter().all(|field| field.is_null && field.text.is_empty())
            && self.syntax != Syntax::Copy
    }

    /// Whether a field, as it is written and without quotes, means NULL.
    #[inline]
    pub fn is_null(&self, field: &[u8]) -> bool {
        match self.syntax {
            _ if !self.reading.null.is_empty() => self.reading.is_null(field),
            Syntax::Copy => field == br"\N",
            _ => field.is_empty(),
        }
    }
}

//! How a table of synopses is laid out: its dialect, its header if it has one, and which of its
//! columns hold synopses. The synopses themselves show all that, since no other text looks like one.

use std::cmp::Reverse;

use anyhow::Result;

use super::{Choice, field};
use crate::bytea::looks_like_synopsis;
use crate::input::Text;
use crate::notices::{counted, excerpt};
use crate::table::{Dialect, Field, Records, Syntax, columns, names_of};

/// How many records are looked at.
const SAMPLED_RECORDS: usize = 22;

/// The first records of a text, in the dialect that finds the most synopses there.
pub struct Sample<'t, 'a> {
    pub dialect: Dialect<'a>,
    /// Each one's text and fields.
    records: Vec<(&'t [u8], Vec<Field<'t>>)>,
}

/// Which of a row's fields are read.
pub enum Columns {
    /// The last is a synopsis, and however many come before it are keys.
    Last,
    Placed {
        width: usize,
        synopses: Vec<usize>,
        keys: Vec<usize>,
    },
}

impl Columns {
    /// The names of the keys and then of the synopses, folded for comparison.
    pub fn names_among(&self, names: &[String]) -> Vec<String> {
        let Self::Placed { synopses, keys, .. } = self else { return Vec::new() };
        let read = keys.iter().chain(synopses).filter_map(|&column| names.get(column));
        read.map(|name| columns::fold(name)).collect()
    }
}

/// What the first records say of all the rest.
pub struct Layout<'a> {
    pub dialect: Dialect<'a>,
    /// The header's names. Empty if there is none.
    pub names: Vec<String>,
    pub columns: Columns,
}

impl<'t, 'a> Sample<'t, 'a> {
    /// Tries each dialect that the flags leave open.
    pub fn of(text: &'t Text<'a>) -> Self {
        let head = text.head();
        let mut dialects = Dialect::possible(text.reading, "");
        if text.reading.format.is_none() {
            // A file with commas and quotes is CSV, even if its synopses start with two backslashes as
            // in COPY's text format.
            let may_be_copy =
                |dialect: &&Dialect| dialect.delimiter != b',' || !head.contains(&b'"');
            let copies = dialects
                .iter()
                .filter(may_be_copy)
                .map(|&dialect| Dialect { syntax: Syntax::Copy, ..dialect });
            dialects.extend(copies.collect::<Vec<_>>());
            // Where two read alike, the first wins, and tabs are likelier to come from COPY.
            dialects.sort_by_key(|dialect| {
                dialect.delimiter == b'\t' && dialect.syntax != Syntax::Copy
            });
        }
        let samples = dialects.into_iter().map(|dialect| Self::read(head, dialect));
        samples.min_by_key(|sample| Reverse(sample.keyed_rows())).expect("there is a dialect")
    }

    fn read(head: &'t [u8], dialect: Dialect<'a>) -> Self {
        let (mut reader, mut records) = (Records::new(head, dialect), Vec::new());
        let mut malformed = 0;
        while records.len() + malformed < SAMPLED_RECORDS {
            match reader.next() {
                Ok(Some(_)) if dialect.is_blank_row(&reader.fields) => {}
                Ok(Some(text)) => records.push((text, reader.fields.clone())),
                Ok(None) => break,
                Err(_) => malformed += 1,
            }
        }
        Self { dialect, records }
    }

    /// How many records have several fields, of which one is a synopsis as this dialect writes it.
    fn keyed_rows(&self) -> usize {
        let is_synopsis = |field: &Field| {
            let text = field.text.trim_ascii();
            text.starts_with(br"\x")
                || *text == *br"\N" && field.is_null
                || !text.starts_with(b"\\") && field::is_one(text)
        };
        let is_keyed_row = |fields: &[Field]| fields.len() > 1 && fields.iter().any(is_synopsis);
        self.records.iter().filter(|(_, fields)| is_keyed_row(fields)).count()
    }

    /// Whether these are rows of synopses, rather than of values.
    pub fn has_synopses(&self) -> bool {
        let last_fields = || self.records.iter().filter_map(|(_, fields)| fields.last());
        let mut below_header = last_fields()
            .skip(usize::from(self.header().is_some()))
            .filter(|last| !field::is_null(last))
            .peekable();
        self.records.iter().flat_map(|(_, fields)| fields).any(|field| field::is_one(&field.text))
            || below_header.peek().is_some_and(|first| looks_like_synopsis(&first.text))
            || below_header.peek().is_some()
                && below_header.all(|last| field::is_postgresql_hll(&last.text))
    }

    /// The first record, if it has names where the next one has a synopsis or NULL.
    fn header(&self) -> Option<&(&'t [u8], Vec<Field<'t>>)> {
        let is_row = |fields: &[Field]| {
            // The end of a synopsis whose start was cut off is no name.
            let is_digits = |text: &[u8]| text.len() >= 8 && text.iter().all(u8::is_ascii_hexdigit);
            fields.last().is_some_and(field::is_null)
                || fields
                    .iter()
                    .any(|field| field.text.contains(&b'\\') || is_digits(field.text.trim_ascii()))
        };
        let (first, others) =
            self.records.split_first().filter(|_| !self.dialect.reading.no_header)?;
        let heads_rows =
            others.iter().any(|(_, fields)| fields.len() == first.1.len() && is_row(fields));
        (!is_row(&first.1) && (heads_rows || others.is_empty())).then_some(first)
    }

    /// The header's names, or none.
    pub fn names(&self) -> Vec<String> {
        self.header().map(|(_, fields)| names_of(fields)).unwrap_or_default()
    }

    /// The records below the header that are as wide as the widest with a synopsis.
    fn rows(&self) -> (usize, Vec<&[Field<'t>]>) {
        let rows = self
            .records
            .iter()
            .skip(usize::from(self.header().is_some()))
            .map(|(_, fields)| &fields[..]);
        let has_synopsis =
            |fields: &&[Field]| fields.iter().any(|field| field::is_one(&field.text));
        let first = || self.records.first().map_or(1, |(_, fields)| fields.len());
        let mut widths: Vec<usize> = rows.clone().filter(has_synopsis).map(<[_]>::len).collect();
        widths.sort_unstable();
        let width = widths
            .chunk_by(usize::eq)
            .max_by_key(|same| (same[0] > 1, same.len()))
            .map_or_else(first, |same| same[0]);
        (width, rows.filter(|fields| fields.len() == width).collect())
    }

    /// How many columns there are, and which of them hold synopses.
    pub fn synopsis_columns(&self) -> (usize, Vec<usize>) {
        let (width, rows) = self.rows();
        let holding = |is_quoted: bool| -> Vec<usize> {
            let holds = |&column: &usize| {
                let fields = || {
                    rows.iter().map(|fields| &fields[column]).filter(|field| !field::is_null(field))
                };
                // A damaged synopsis has to be refused, and not pass for a key.
                let is_meant_as_one = |field: &Field| {
                    looks_like_synopsis(&field.text) || field::is_postgresql_hll(&field.text)
                };
                let mut quoted_alike = fields().filter(|field| field.is_quoted == is_quoted);
                quoted_alike
                    .any(|field| field::is_one(&field.text) || fields().all(is_meant_as_one))
            };
            (0..width).filter(holds).collect()
        };
        // `build` quotes a key that looks like a synopsis, and never a synopsis.
        let found = [holding(false), holding(true)].into_iter().find(|columns| !columns.is_empty());
        (width, found.unwrap_or(vec![width - 1]))
    }

    /// The layout, and the header's text if there is a header.
    pub fn layout(&self, text: &Text, choice: &Choice) -> Result<(Layout<'a>, Option<&'t [u8]>)> {
        let names_a_column = choice
            .columns
            .iter()
            .chain(choice.keys.unwrap_or_default())
            .any(|name| columns::numbered(name).is_none());
        let is_confirmed = names_a_column || text.reading.skip_lines.is_some();
        // One line of any text would pass for a header with no rows.
        let header =
            self.header().filter(|_| self.records.len() > 1 || is_confirmed || choice.is_keyed);
        if let (Some((line, _)), None, false) = (self.header(), header, text.reading.skip_bad_lines)
        {
            let cause = "is not a synopsis; if it is a header with no rows, pass --skip-lines";
            let cause = format!("{} {cause} {}", excerpt(line), text.line_of(line) - 1);
            return Err(text.refuse(line, cause));
        }
        let names = header.map(|(_, fields)| names_of(fields)).unwrap_or_default();
        if let (Some((line, _)), false) = (header, is_confirmed) {
            let line = text.line_of(line);
            text.warn(format_args!(
                "line {line} was taken as the header; pass --skip-lines {} to confirm it",
                line - 1
            ));
        }

        let first = self.records.first().map_or(text.head(), |(text, _)| text);
        let (width, found) = self.synopsis_columns();
        if !names.is_empty() && names.len() != width {
            let names = counted(names.len() as u64, "name");
            return Err(text.refuse(first, format!("the header has {names}, and the rows {width}")));
        }
        let columns =
            choice.place(&names, width, &found).map_err(|cause| text.refuse(first, cause))?;
        let rows = self.rows().1;
        let is_empty = |column: &usize| rows.iter().all(|fields| field::is_null(&fields[*column]));
        let unclear = (found[0]..width).filter(|column| !found.contains(column)).find(is_empty);
        if let (Some(column), [], None) = (unclear, choice.columns, choice.keys) {
            let cause = format!(
                "column {} is empty, so it could be a key, a synopsis or a stray delimiter; name the synopses with --column, and for merge the keys with --group-by",
                column + 1
            );
            return Err(text.refuse(first, cause));
        }
        Ok((Layout { dialect: self.dialect, names, columns }, header.map(|(text, _)| *text)))
    }
}

impl Choice<'_> {
    /// The columns to read in a table of this width, in which those `found` hold synopses.
    pub fn place(
        &self,
        names: &[String],
        width: usize,
        found: &[usize],
    ) -> Result<Columns, String> {
        let is_all_or_no_keys = self.keys.is_none_or(<[_]>::is_empty);
        if self.columns.is_empty() && is_all_or_no_keys && names.is_empty() && found == [width - 1]
        {
            return Ok(Columns::Last);
        }
        let synopses = match self.columns {
            [] => found.to_vec(),
            wanted => columns::find_all(names, width, wanted)?,
        };
        let keys = match self.keys {
            Some(wanted) => columns::find_all(names, width, wanted)?,
            None => (0..width)
                .filter(|column| !found.contains(column) && !synopses.contains(column))
                .collect(),
        };
        match keys.iter().find(|key| synopses.contains(key)) {
            Some(key) => Err(format!("column {} holds synopses, so it can't be a key", key + 1)),
            None => Ok(Columns::Placed { width, synopses, keys }),
        }
    }
}

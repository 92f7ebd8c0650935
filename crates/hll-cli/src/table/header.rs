//! Finding a table's header, below any title, and its delimiter from the header.

use std::cmp::Reverse;

use anyhow::Result;

use super::{Dialect, Field, Records, excerpt};
use crate::input::{Fault, Text, lines};

const DELIMITERS: [u8; 4] = *b",\t;|";
const MAX_TITLE_LINES: usize = 20;
/// How many records below a possible header are checked against it.
const RECORDS_CHECKED: usize = 20;

pub struct Header {
    pub dialect: Dialect,
    /// The position of each column that was asked for.
    pub columns: Vec<usize>,
    field_count: usize,
    text: String,
}

/// A line that has all the names, if it is read in this dialect.
struct Candidate<'a> {
    text: &'a str,
    dialect: Dialect,
    fields: Vec<Field<'a>>,
    /// It has several names, and the records below it have as many fields.
    is_convincing: bool,
}

impl Header {
    /// Leaves `text` at the first record. `None` if it is blank.
    pub fn take(
        text: &mut Text,
        names: &[&str],
        delimiter: Option<u8>,
        has_quotes: bool,
    ) -> Result<Option<Self>> {
        text.has_quotes = has_quotes;
        if text.is_blank() {
            return Ok(None);
        }
        let mut delimiters = delimiter.map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
        // With one column, only the file's name says what the delimiter would be.
        let is_tsv = text.name.to_lowercase().trim_end_matches(".gz").ends_with(".tsv");
        delimiters.sort_by_key(|&delimiter| is_tsv && delimiter != b'\t');
        let dialects: Vec<Dialect> = delimiters
            .into_iter()
            .map(|delimiter| Dialect { delimiter, has_quotes, is_spaced: false })
            .collect();
        let (header, end) =
            find(text.head(), names, &dialects).map_err(|fault| text.refuse(fault))?;
        text.skip(end);
        Ok(Some(header))
    }

    /// Why a record doesn't belong under this header, if it doesn't.
    #[inline]
    pub fn check(&self, record: &str, fields: &[Field]) -> Result<(), String> {
        if fields.len() != self.field_count {
            let delimiter = char::from(self.dialect.delimiter);
            return Err(format!(
                "split at {delimiter:?}, it has {} field{} and the header has {}",
                fields.len(),
                if fields.len() == 1 { "" } else { "s" },
                self.field_count
            ));
        }
        if self.field_count > 1 && record.trim_start_matches('\u{feff}') == self.text {
            return Err(
                "the header is repeated; pass the files separately instead of joining them".into(),
            );
        }
        Ok(())
    }
}

/// The header, and the offset just past it.
fn find(head: &str, names: &[&str], dialects: &[Dialect]) -> Result<(Header, usize), Fault> {
    let offset = |part: &str| Fault::at(head, part, "").offset;
    let starts: Vec<usize> = lines(head).take(MAX_TITLE_LINES + 1).map(offset).collect();
    let readings = || {
        starts
            .iter()
            .flat_map(|&start| dialects.iter().map(move |&dialect| (&head[start..], dialect)))
    };
    let candidates: Vec<Candidate> =
        readings().filter_map(|(rest, dialect)| candidate(rest, dialect, names)).collect();
    // A title may be no more than a column's name.
    let Some(best) =
        candidates.iter().find(|candidate| candidate.is_convincing).or(candidates.first())
    else {
        return Err(missing(head, readings(), names));
    };

    let start = offset(best.text);
    let fault = |cause: String| Fault { offset: start, cause };
    if candidates.iter().filter(|other| other.is_convincing && offset(other.text) == start).count()
        > 1
    {
        return Err(fault("the header can be split in more than one way; pass --delimiter".into()));
    }
    let is_like_a_row = |line: &&str| {
        read(line, best.dialect).is_some_and(|(_, row)| {
            row.fields.len() == best.fields.len() && row.fields.iter().all(Option::is_some)
        })
    };
    if head[..start].lines().rev().take(3).take_while(is_like_a_row).count() == 3 {
        return Err(fault(format!(
            "{} is first named here, below what look like rows, so this may not be a header",
            excerpt(names[0])
        )));
    }
    let position = |name: &&str| match positions(&best.fields, name)[..] {
        [only] => Ok(only),
        _ => Err(fault(format!("the header has more than one column named {}", excerpt(name)))),
    };
    let columns = names.iter().map(position).collect::<Result<_, _>>()?;
    let starts_with_space = |name: &Field| name.as_ref().is_some_and(|name| name.starts_with(' '));
    let is_spaced = best.fields[1..].iter().all(starts_with_space);
    Ok((
        Header {
            dialect: Dialect { is_spaced, ..best.dialect },
            columns,
            field_count: best.fields.len(),
            text: best.text.into(),
        },
        start + best.text.len(),
    ))
}

fn read(text: &str, dialect: Dialect) -> Option<(&str, Records<'_>)> {
    let mut records = Records::new(text, dialect);
    Some((records.next().ok()??, records))
}

fn candidate<'a>(rest: &'a str, dialect: Dialect, names: &[&str]) -> Option<Candidate<'a>> {
    let (text, mut records) = read(rest, dialect)?;
    let fields = records.fields.clone();
    if names.iter().any(|name| positions(&fields, name).is_empty()) {
        return None;
    }
    let field_counts = std::iter::from_fn(|| records.next().ok()?.map(|_| records.fields.len()));
    // A spreadsheet pads a title with empty fields.
    let has_several_names = fields.iter().skip(1).any(Option::is_some);
    let is_convincing =
        has_several_names && field_counts.take(RECORDS_CHECKED).all(|count| count == fields.len());
    Some(Candidate { text, dialect, fields, is_convincing })
}

/// The fields that are this name, or else those that are but for letter case and outer spaces.
fn positions(fields: &[Field], name: &str) -> Vec<usize> {
    let matching = |normal: fn(&str) -> String| -> Vec<usize> {
        let name = Some(normal(name));
        (0..fields.len()).filter(|&index| fields[index].as_deref().map(normal) == name).collect()
    };
    let exact = matching(str::to_owned);
    if exact.is_empty() { matching(|text| text.trim().to_lowercase()) } else { exact }
}

/// Describes the line that is most like a header.
fn missing<'a>(
    head: &str,
    readings: impl Iterator<Item = (&'a str, Dialect)>,
    names: &[&str],
) -> Fault {
    let records = readings.filter_map(|(rest, dialect)| read(rest, dialect));
    let Some((text, Records { fields, .. })) =
        records.min_by_key(|(_, record)| Reverse(record.fields.len()))
    else {
        return Fault {
            offset: 0,
            cause: "there is no header with balanced quotes in the first 256 KiB".into(),
        };
    };
    let absent = names.iter().find(|name| positions(&fields, name).is_empty()).unwrap_or(&names[0]);
    let present: Vec<String> = fields.iter().flatten().take(30).map(|name| excerpt(name)).collect();
    Fault::at(
        head,
        text,
        format!("there is no column {}; the header has {}", excerpt(absent), present.join(", ")),
    )
}

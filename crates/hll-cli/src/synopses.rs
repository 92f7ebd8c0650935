//! Reading what `build` and `merge` print: rows of keys, if any, and a synopsis.

use std::sync::OnceLock;

use anyhow::Result;
use hll_core::{Error, Info, Precision, Sketch, Synopsis};

use crate::groups::Groups;
use crate::input::{Fault, Text};
use crate::output::complain;
use crate::table::{self, Dialect, Field, Records, excerpt};

/// Whether a file starts with a row such as `build` prints, which may be longer than the head.
pub fn are_in(text: &Text) -> bool {
    let mut records = Records::new(text.start(), Dialect::CSV);
    let last = records.next().ok().and_then(|_| records.fields.pop().flatten());
    let magic = last.as_deref().and_then(hex_digits).and_then(|digits| digits.get(..4));
    magic.is_some_and(|magic| magic.eq_ignore_ascii_case("484c"))
}

/// After `\x`, or after the `\\x` of COPY's text format.
fn hex_digits(field: &str) -> Option<&str> {
    let escaped = field.trim_ascii().strip_prefix('\\')?;
    escaped.strip_prefix('\\').unwrap_or(escaped).strip_prefix('x')
}

struct Row<'a> {
    key: &'a str,
    key_count: usize,
    synopsis: Synopsis<'a>,
}

fn for_each_row(
    block: &str,
    mut visit: impl FnMut(Row) -> Result<(), String>,
) -> Result<(), Fault> {
    let (mut records, mut key) = (Records::new(block, Dialect::CSV), String::new());
    while let Some(record) = records.next()? {
        let fault = |cause| Fault::at(block, record, cause);
        let bytes = decode(records.fields.pop().flatten()).map_err(fault)?;
        let synopsis = Synopsis::parse(&bytes).map_err(|damage| fault(explain(damage.into())))?;
        key.clear();
        records.fields.iter().for_each(|field| table::write_field(&mut key, field.as_deref()));
        visit(Row { key: &key, key_count: records.fields.len(), synopsis }).map_err(fault)?;
    }
    Ok(())
}

fn decode(field: Field) -> Result<Vec<u8>, String> {
    let Some(text) = field else { return Ok(hll_core::EMPTY_SYNOPSIS.to_vec()) };
    let digits = hex_digits(&text).ok_or_else(|| {
        format!(r"{} is not a synopsis; a row is keys and then \x…, with commas between and no header above", excerpt(&text))
    })?;
    hex::decode(digits)
        .map_err(|error| format!("the synopsis is not hexadecimal, or is cut short: {error}"))
}

fn explain(error: Error) -> String {
    match error {
        Error::PrecisionUnrecorded => {
            format!("{error}; pass the one it was built with as --precision")
        }
        _ => error.to_string(),
    }
}

pub fn merge(
    texts: impl Iterator<Item = Result<Text>>,
    precision: Option<Precision>,
    keyed: bool,
    threads: usize,
) -> Result<Groups> {
    let (key_count, blank) = (OnceLock::new(), Sketch::empty());
    let add = |groups: &mut Groups, row: Row| {
        // What merge prints for no input belongs to no key.
        if row.key_count == 0 && row.synopsis.is_empty() {
            return Ok(());
        }
        let expected = *key_count.get_or_init(|| row.key_count.max(keyed.into()));
        if row.key_count != expected {
            return Err(format!("the row has {} keys instead of {expected}", row.key_count));
        }
        groups
            .update(row.key, &blank, |sketch| sketch.merge_synopsis(&row.synopsis, precision))
            .map_err(explain)
    };
    let mut parts: Vec<Groups> = (0..threads).map(|_| Groups::default()).collect();
    for text in texts {
        let mut text = text?;
        text.has_quotes = true;
        text.for_each_block(&mut parts, |groups, block| {
            for_each_row(block, |row| add(groups, row))
        })?;
    }

    let groups = Groups::merged(parts, keyed);
    if let Some(bits) = groups.sketches().find_map(Sketch::saturated_by) {
        let bits = bits.get();
        complain(format_args!(
            "warning: a union is too large for its {bits}-bit synopses, and reads low; build them with --bits 6"
        ));
    }
    Ok(groups)
}

/// Visits the rows in order. There is no sketch for a synopsis whose precision is unknown.
pub fn for_each(
    mut text: Text,
    precision: Option<Precision>,
    mut visit: impl FnMut(&str, &Info, Option<&Sketch>) -> Result<()> + Send,
) -> Result<()> {
    text.has_quotes = true;
    text.for_each_block(&mut [&mut visit], |visit, block| {
        for_each_row(block, |row| {
            let sketch = match Sketch::from_synopsis(&row.synopsis, precision) {
                Err(Error::PrecisionUnrecorded) => None,
                other => Some(other.map_err(explain)?),
            };
            visit(row.key, &row.synopsis.info(), sketch.as_ref())
                .map_err(|error| format!("{error:#}"))
        })
    })
}

//! Reading rows of keys and synopses: CSV, COPY's text format, JSON lines, Parquet, or one synopsis's bytes.

use anyhow::{Result, anyhow, ensure};
use hll_arrow::key::push_text;
use serde::Deserialize;

use super::field;
use super::layout::{Columns, Layout, Sample};
use super::row::{Row, visit_row};
use super::{Choice, parquet};
use crate::arguments::{Reading, RepeatedHeaders};
use crate::input::{
    BYTE_ORDER_MARK, Block, Content, Fault, Located, Text, is_json, last_line_end, lines,
    next_line_start, offset_in,
};
use crate::notices::counted;
use crate::table::{Field, Records};

/// The longest row. One synopsis can take 512 KiB as text, and a row may have dozens.
pub const MAX_ROW_LEN: usize = 32 << 20;

/// Visits a file's rows with a thread for each state, and so in order if there is one. It gives the
/// names of the columns that were read, if the file has names.
pub fn for_each<State: Send>(
    content: Content,
    choice: &Choice,
    reading: &Reading,
    states: &mut [State],
    visit: impl Fn(&mut State, Row) -> Result<(), Fault> + Sync,
) -> Result<Vec<String>> {
    match content {
        Content::Text(text) => for_each_in_text(text, choice, states, visit),
        Content::Parquet { name, file } => {
            parquet::for_each(name, &file, choice, reading, states, visit)
        }
        Content::Synopsis { name, bytes } => {
            visit_row(b"", 0, &[bytes], |row| visit(&mut states[0], row))
                .map_err(|fault| anyhow!("{name}: {}", fault.cause()))?;
            Ok(Vec::new())
        }
    }
}

fn for_each_in_text<State: Send>(
    mut text: Text,
    choice: &Choice,
    states: &mut [State],
    visit: impl Fn(&mut State, Row) -> Result<(), Fault> + Sync,
) -> Result<Vec<String>> {
    ensure!(
        text.partition.is_empty() || choice.keys == Some(&[]),
        "{}: folders named name=value can be keys of synopses only in Parquet; name the files themselves to do without",
        text.name
    );
    // A note to spreadsheets. As a row, `sep=,` would be a key with NULL for its synopsis.
    text.skip_lines_while(|line| line.trim_ascii_end() == b"sep=,")?;
    if choice.is_keyed {
        // What `merge` prints for no input would suggest a layout with no keys.
        text.skip_lines_while(|line| line.split(|&byte| byte == b',').all(field::is_empty_one))?;
    }
    text.max_record_len = MAX_ROW_LEN;
    text.extend_head(MAX_ROW_LEN)?;
    if text.is_blank() {
        return Ok(Vec::new());
    }
    if has_json_lines(&text) {
        text.for_each_block(last_line_end, states, |state, block| {
            lines(block.bytes).try_for_each(|line| {
                block.visit(line, |_| visit_json(line, choice, |row| visit(state, row)))
            })
        })?;
        return Ok(Vec::new());
    }

    let sample = Sample::of(&text);
    if is_json(text.head()) && !sample.has_synopses() {
        return Err(
            text.refuse(text.head(), "it is JSON, but not an object a line; pipe it through jq -c")
        );
    }
    let (layout, header) = sample.layout(&text, choice)?;
    if let Some(header) = header {
        let end = offset_in(text.head(), header) + header.len();
        text.check(header)?;
        text.skip(end + next_line_start(&text.head()[end..]).unwrap_or(0));
    }
    let had_mark = text.had_byte_order_mark;
    text.for_each_block(
        |bytes| layout.dialect.last_record_end(bytes),
        states,
        |state, block| visit_records(block, &layout, had_mark, choice, |row| visit(state, row)),
    )?;
    Ok(layout.columns.names_among(&layout.names))
}

fn visit_records(
    block: &mut Block,
    layout: &Layout,
    had_byte_order_mark: bool,
    choice: &Choice,
    mut visit: impl FnMut(Row) -> Result<(), Fault>,
) -> Result<(), Located> {
    let (mut records, mut key) = (Records::new(block.bytes, layout.dialect), Vec::new());
    records.drops_byte_order_marks = had_byte_order_mark;
    let keeps_marks = layout.dialect.reading.repeated_headers == Some(RepeatedHeaders::Keep);
    records.visit_all(block, |_, _, fields| {
        // Where files were joined. No row has a name in place of its synopsis.
        let is_name = |(field, name): (&Field, &String)| {
            field.text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&field.text) == name.as_bytes()
        };
        if fields.len() == layout.names.len() && fields.iter().zip(&layout.names).all(is_name)
            || layout.dialect.is_blank_row(fields)
        {
            return Ok(());
        }
        if !fields[0].is_quoted && fields[0].text.starts_with(BYTE_ORDER_MARK) && !keeps_marks {
            let cause = "a byte-order mark starts another file here; pass the files separately, or --repeated-headers keep if it is part of a key";
            return Err(Fault::Fatal(cause.into()));
        }
        visit_fields(fields, &layout.columns, choice, &mut key, &mut visit)
    })
}

fn visit_fields(
    fields: &[Field],
    columns: &Columns,
    choice: &Choice,
    key: &mut Vec<u8>,
    visit: impl FnOnce(Row) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let (last, before_last): (_, Vec<usize>);
    let (keys, synopses): (&[usize], &[usize]) = match columns {
        Columns::Placed { width, synopses, keys } if *width == fields.len() => (keys, synopses),
        // What `merge` prints for no input has no keys, whatever the other rows have.
        Columns::Placed { .. } if fields.iter().all(is_empty_synopsis) => return Ok(()),
        Columns::Placed { width, .. } => {
            let found = counted(fields.len() as u64, "field");
            return Err(Fault::BadLine(format!("the row has {found} instead of {width}")));
        }
        Columns::Last => {
            (last, before_last) = ([fields.len() - 1], (0..fields.len() - 1).collect());
            (&before_last, &last)
        }
    };
    // The first rows had only NULL in that column.
    let is_synopsis =
        |&column: &usize| !fields[column].is_quoted && field::is_one(&fields[column].text);
    if let (Some(column), []) = (keys.iter().find(|column| is_synopsis(column)), choice.columns) {
        return Err(Fault::Fatal(format!(
            "column {} has a synopsis here, and none in the first rows; name the columns of synopses with --column",
            column + 1
        )));
    }
    let keys = if choice.keys == Some(&[]) { &[] } else { keys };
    key.clear();
    keys.iter().for_each(|&column| push_text(key, fields[column].value()));
    let stored: Result<Vec<_>, _> =
        synopses.iter().map(|&column| field::decode(&fields[column])).collect();
    visit_row(key, keys.len(), &stored.map_err(Fault::BadLine)?, visit)
}

fn is_empty_synopsis(field: &Field) -> bool {
    field::is_empty_one(&field.text)
}

/// What `--json` prints for a row.
#[derive(Deserialize)]
struct JsonRow {
    #[serde(default)]
    keys: Vec<Option<String>>,
    synopsis: Option<String>,
    #[serde(default)]
    synopses: Vec<String>,
}

/// Whether the first line is a JSON object. A key in COPY's text format may only start as one.
pub fn has_json_lines(text: &Text) -> bool {
    let is_object = |line| serde_json::from_slice::<serde::de::IgnoredAny>(line).is_ok();
    lines(text.head()).next().is_some_and(|line| line.starts_with(b"{") && is_object(line))
}

/// The keys and then the synopses of a line of JSON, as fields, and how many of them are keys.
pub fn json_fields(line: &[u8]) -> Result<(Vec<Field<'static>>, usize), String> {
    let JsonRow { keys, synopsis, synopses } = serde_json::from_slice(line)
        .map_err(|error| format!("it is not the JSON that build and merge print ({error})"))?;
    if synopsis.is_none() && synopses.is_empty() {
        return Err(r#"the JSON object has no "synopsis", which build and merge print"#.into());
    }
    let key_count = keys.len();
    let texts = keys.into_iter().chain(synopsis.into_iter().chain(synopses).map(Some));
    let field = |text: Option<String>| Field {
        is_null: text.is_none(),
        is_quoted: true,
        text: text.unwrap_or_default().into_bytes().into(),
    };
    let fields: Vec<_> = texts.map(field).collect();
    if fields.iter().any(|field| field.text.contains(&0)) {
        return Err("a key holds a zero character, which text can't".into());
    }
    Ok((fields, key_count))
}

fn visit_json(
    line: &[u8],
    choice: &Choice,
    visit: impl FnOnce(Row) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let (fields, key_count) = json_fields(line).map_err(Fault::BadLine)?;
    if key_count == 0 && choice.is_keyed && fields.iter().all(is_empty_synopsis) {
        return Ok(());
    }
    let found: Vec<usize> = (key_count..fields.len()).collect();
    let columns = choice.place(&[], fields.len(), &found).map_err(Fault::Fatal)?;
    visit_fields(&fields, &columns, choice, &mut Vec::new(), visit)
}

//! Files of synopses, as `build`, `merge` and `\copy` write them: telling them from files of values,
//! merging them, and describing them.

mod field;
mod layout;
mod parquet;
mod row;
mod rows;

use std::io::Write;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, anyhow, ensure};
use hll_arrow::key::Printer;
use hll_arrow::{Gatherer, SharedGroups, SortedGroups};
use hll_core::{Error, Packing, Precision, Saturation, Sketch, Synopsis};
use memchr::memmem;

pub use self::field::{explain, is_one};
use self::layout::Sample;
pub use self::parquet::fill_column;
use self::row::Row;
use self::rows::MAX_ROW_LEN;
use crate::arguments::Reading;
use crate::bytea::looks_like_synopsis;
use crate::input::{Content, Fault, Inputs, Text, lines};
use crate::notices::counted;
use crate::output::Output;
use crate::table::{columns, key};

/// Which of the columns the user wants.
pub struct Choice<'a> {
    /// Those of synopses. None means all that hold any.
    pub columns: &'a [String],
    /// `None` means all the other columns.
    pub keys: Option<&'a [String]>,
    /// Whether rows must have keys.
    pub is_keyed: bool,
    /// Whether synopses are merged as if they recorded no type.
    pub forgets_type: bool,
}

impl<'a> Choice<'a> {
    /// These columns of synopses, with all the keys.
    pub fn of_columns(columns: &'a [String]) -> Self {
        Self { columns, keys: None, is_keyed: false, forgets_type: false }
    }
}

/// Whether a text's first rows have synopses.
pub fn are_held_by(text: &mut Text) -> Result<bool> {
    let starts: [&[u8]; 3] = [b"484c", b"484C", br"\x1"];
    if !starts.iter().any(|start| memmem::find(text.start(), start).is_some()) {
        return Ok(false);
    }
    text.extend_head(MAX_ROW_LEN)?;
    if !rows::has_json_lines(text) {
        return Ok(Sample::of(text).has_synopses());
    }
    let first = lines(text.head()).next().and_then(|line| rows::json_fields(line).ok());
    Ok(first.is_some_and(|(fields, _)| {
        fields.last().is_some_and(|last| looks_like_synopsis(&last.text))
    }))
}

/// How `compare` reads a file as synopses, or `None` if it is to be read as values. `--column` may be
/// meant for the other file alone.
pub fn choice_in<'a>(content: &mut Content, wanted: &'a [String]) -> Result<Option<Choice<'a>>> {
    let union_of = |columns| Some(Choice { keys: Some(&[]), ..Choice::of_columns(columns) });
    let text = match content {
        Content::Synopsis { .. } => return Ok(union_of(&[])),
        Content::Parquet { name, file } => {
            let columns = parquet::compared_columns(file, wanted).with_context(|| name.clone())?;
            return Ok(columns.and_then(union_of));
        }
        Content::Text(text) => text,
    };
    if !are_held_by(text)? {
        return Ok(None);
    }
    let json = lines(text.head()).next().and_then(|line| rows::json_fields(line).ok());
    let sample = Sample::of(text);
    let (names, (width, found)) = match json {
        Some((fields, keys)) => (Vec::new(), (fields.len(), (keys..fields.len()).collect())),
        None => (sample.names(), sample.synopsis_columns()),
    };
    Ok(match wanted.first().map(|name| (name, columns::find(&names, width, name))) {
        Some((_, Ok(column))) if found.contains(&column) => union_of(wanted),
        Some((name, Ok(_))) if !columns::named(&names, name).is_empty() => None,
        _ => union_of(&[]),
    })
}

/// The union of all the files' synopses, for each key and each column.
pub fn merge<'a>(
    contents: impl Iterator<Item = Result<Content<'a>>>,
    inputs: &Inputs,
    choice: &Choice,
    precision: Option<Precision>,
) -> Result<SortedGroups> {
    let (shape, empty_width, blank) =
        (OnceLock::new(), AtomicUsize::new(choice.columns.len()), Sketch::empty());
    let add = |gatherer: &mut Gatherer, row: Row| {
        let width = row.synopses.len();
        // What `merge` prints for no input belongs to no key.
        if row.key_count == 0 && row.synopses.iter().all(Synopsis::is_empty) {
            empty_width.fetch_max(width, Ordering::Relaxed);
            return Ok(());
        }
        check_shape(
            &row,
            *shape.get_or_init(|| (row.key_count.max(choice.is_keyed.into()), width)),
        )?;
        let mut group = gatherer.group(row.key, width)?;
        row.synopses.iter().enumerate().try_for_each(|(column, &synopsis)| {
            let synopsis = if choice.forgets_type { synopsis.without_type() } else { synopsis };
            let merged = group.sketch(column).merge_synopsis(&synopsis, precision);
            merged.map_err(|error| Fault::Fatal(explain(error)))
        })
    };

    let (groups, threads) = (SharedGroups::default(), inputs.reading.threads());
    let mut gatherers: Vec<Gatherer> =
        (0..threads).map(|_| Gatherer::new(&groups, &blank, threads)).collect();
    let mut earlier_names = Vec::new();
    for content in contents {
        let content = content?;
        let file = content.name().to_owned();
        let names = rows::for_each(content, choice, inputs.reading, &mut gatherers, add)?;
        let is_moved = |(column, name): (usize, &String)| {
            earlier_names.contains(name) && earlier_names.get(column) != Some(name)
        };
        ensure!(
            !names.iter().enumerate().any(is_moved),
            "{file}: its columns are in another order than an earlier file's; name them with --group-by and --column"
        );
        if !names.is_empty() {
            earlier_names = names;
        }
    }
    let printed = (gatherers.into_iter().try_for_each(|mut gatherer| gatherer.hand_over()))
        .and_then(|()| groups.printed(key::push_field));
    let mut groups = printed.map_err(|error| anyhow!("{}", Fault::from(error).cause()))?;
    if let Some(saturation) = groups.sketches().find_map(|(_, sketch)| sketch.saturation()) {
        let remedy = match saturation {
            Saturation::Bits(_) => "build the synopses with --bits 6, or --bits 3",
            _ => {
                "postgresql-hll clipped these sketches, so only a new build from the values can mend them"
            }
        };
        inputs.notices.warn(format_args!("{saturation}; {remedy}"));
    }
    let no_rows = vec![Sketch::empty(); empty_width.into_inner().max(1)];
    Ok(if choice.is_keyed { groups } else { groups.or_single(no_rows) })
}

/// Refuses a row that has other numbers of keys and synopses than these.
fn check_shape(row: &Row, (keys, synopses): (usize, usize)) -> Result<(), Fault> {
    let cause = if row.key_count != keys {
        format!("the row has {} instead of {keys}", counted(row.key_count as u64, "key"))
    } else if row.synopses.len() != synopses {
        format!(
            "the row has {} of synopses instead of {synopses}",
            counted(row.synopses.len() as u64, "column")
        )
    } else {
        return Ok(());
    };
    // The expected numbers are those of whichever row a thread read first. Skipping the rows that
    // differ would make the result depend on timing.
    Err(Fault::Fatal(cause))
}

/// Refuses a union that can't be written in this packing, or at all, before any is written.
pub fn check_storable(groups: &mut SortedGroups, packing: Option<Packing>) -> Result<()> {
    let checked = groups.sketches().try_for_each(|(_, sketch)| sketch.check_storable(packing));
    checked.map_err(|error| anyhow!(explain(error)))
}

/// Writes a description of each synopsis, in order.
pub fn describe(
    content: Content,
    choice: &Choice,
    reading: &Reading,
    precision: Option<Precision>,
    output: &mut Output<impl Write + Send>,
) -> Result<()> {
    // An error of the output is kept apart, so that it isn't blamed on a line of the input.
    let mut state = [(output, None)];
    let read = rows::for_each(content, choice, reading, &mut state, |(output, failure), row| {
        let mut key = Vec::new();
        Printer::default().fields(row.key).for_each(|it| key::push_field(&mut key, it.as_deref()));
        for (index, synopsis) in row.synopses.iter().enumerate() {
            let sketch = match Sketch::from_synopsis(synopsis, precision) {
                Err(Error::PrecisionUnrecorded) => None,
                other => Some(other.map_err(|error| Fault::Fatal(explain(error)))?),
            };
            let number = (row.synopses.len() > 1).then_some(index + 1);
            *failure = output.description(&key, number, &synopsis.info(), sketch.as_ref()).err();
            if failure.is_some() {
                return Err(Fault::Fatal(String::new()));
            }
        }
        Ok(())
    });
    let [(_, failure)] = state;
    failure.map_or(read.map(drop), Err)
}

//! Sketches of the values in files: lines, matches or columns, hashed as a SQL type.

mod extractor;
mod parquet;
mod pattern;
mod plan;
mod rounding;
mod types;

use anyhow::{Context, Result, bail, ensure};
use hll_arrow::{Gatherer, SharedGroups, SortedGroups, ValueType};

use self::extractor::Extractor;
pub use self::plan::Plan;
use self::rounding::Rounding;
use self::types::Likeness;
use crate::families::Family;
use crate::input::{Content, Inputs, Text, last_line_end};
use crate::notices::excerpt;
use crate::synopses;
use crate::table::{Layout, key};

/// The groups of all the files together.
pub fn build<'a>(
    contents: impl Iterator<Item = Result<Content<'a>>> + Send,
    inputs: &Inputs,
    plan: &Plan,
) -> Result<SortedGroups> {
    let (groups, reading) = (SharedGroups::default(), inputs.reading);
    let threads = reading.threads();
    let extractor = |_| Extractor::new(plan, reading, Gatherer::new(&groups, &plan.blank, threads));
    let mut extractors: Vec<Extractor> = (0..threads).map(extractor).collect();
    let (mut contents, mut some_text, mut has_parquet) = (contents.peekable(), None, false);
    while let Some(content) = contents.next() {
        match content? {
            Content::Text(text) => {
                let name = text.name.clone();
                some_text = (!text.is_blank()).then(|| name.clone()).or(some_text);
                add_text(text, plan, &mut extractors)?;
                for result in extractors.iter_mut().flat_map(Extractor::take_filled_results) {
                    let family = plan.value_type(result).map_or(Family::Text, Family::of);
                    plan.families.admit(result, family, &name).with_context(|| name.clone())?;
                }
            }
            Content::Parquet { name, file } => {
                has_parquet = true;
                // The threads share a whole run of files, since most in a folder have one row group.
                let is_parquet = |next: &Result<_>| matches!(next, Ok(Content::Parquet { .. }));
                let more = std::iter::from_fn(|| match contents.next_if(is_parquet) {
                    Some(Ok(Content::Parquet { name, file })) => Some((name, file)),
                    _ => None,
                });
                let files = std::iter::once((name, file)).chain(more);
                parquet::add(files, plan, reading, &mut extractors)?;
            }
            Content::Synopsis { name, .. } => {
                bail!("{name}: it is a synopsis, which merge joins and inspect counts")
            }
        }
        // Any text has lines, so a note that lies among the data would be counted with it.
        if let Some(name) = &some_text
            && has_parquet
            && plan.columns.is_empty()
            && inputs.has_folder()
        {
            bail!(
                "{name}: it is text among Parquet files; move it away, or name each file yourself"
            );
        }
    }

    for (result, column) in plan.values.column.iter().enumerate() {
        ensure!(
            extractors.iter().map(|extractor| extractor.rounding(result)).max()
                != Some(Rounding::Rounded),
            "column {} holds whole floats so large that ids would have lost their last digits; write ids as integers, or pass --floats if floats are meant",
            excerpt(column)
        );
    }
    let likenesses: Vec<_> =
        extractors.into_iter().map(Extractor::finish).collect::<Result<_>>()?;
    for result in 0..plan.width() {
        let likeness =
            likenesses.iter().fold(Likeness::NoValues, |all, each| all.and(each[result]));
        warn_of_type(inputs, plan, result, likeness);
    }
    let mut groups = groups.printed(key::push_field)?;
    let kinds = Vec::from_iter((0..plan.width()).map(|result| plan.families.kind(result)));
    groups.sketches().try_for_each(|(result, sketch)| sketch.accept(kinds[result]))?;
    Ok(if plan.keys.is_empty() {
        groups.or_single(vec![plan.blank.clone(); plan.width()])
    } else {
        groups
    })
}

fn add_text(mut text: Text, plan: &Plan, extractors: &mut [Extractor]) -> Result<()> {
    if plan.columns.is_empty() && plan.pattern.is_none() {
        ensure!(
            !synopses::are_held_by(&mut text)?,
            "{}: these are synopses, which merge joins and inspect counts; to take them as lines of text, pass --pattern '.+'",
            text.name
        );
    }
    if plan.columns.is_empty() && text.reading.format.is_none() {
        return text.for_each_block(last_line_end, extractors, Extractor::add_lines);
    }
    if !plan.columns.is_empty() && text.is_blank() {
        return Ok(());
    }
    let layout = Layout::take(&mut text, &plan.columns, plan.value_texts())?;
    text.for_each_block(
        |bytes| layout.dialect.last_record_end(bytes),
        extractors,
        |extractor, block| {
            layout.for_each_row(block, |fields| {
                extractor.add_row(|index| layout.value(fields, index))
            })
        },
    )
}

/// The text `42` and the integer 42 hash differently, so a union of the two would count 2.
fn warn_of_type(inputs: &Inputs, plan: &Plan, result: usize, likeness: Likeness) {
    let (what, flag) = match likeness {
        Likeness::Only(ValueType::Int) => ("an integer", "int"),
        Likeness::Only(ValueType::Uuid) => ("a UUID", "uuid"),
        _ => return,
    };
    let column = plan.values.column.get(result / plan.captures.len());
    let capture = plan.values.capture.get(result % plan.captures.len());
    let of = capture.or(column).map(|name| format!(" of {}", excerpt(name))).unwrap_or_default();
    inputs.notices.warn(format_args!(
        "every value{of} looks like {what}, but was hashed as text, and so won't merge with SQL's of that type; pass --type {flag}, or --type text to confirm it"
    ));
}

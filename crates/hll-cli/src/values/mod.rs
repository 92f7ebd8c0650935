//! Sketches of the values in files: lines, matches or columns, hashed as a SQL type.

mod extractor;
mod pattern;
mod plan;
mod rounding;
mod types;

use anyhow::{Context, Result, anyhow, bail, ensure};
use hll_core::Error;

use self::extractor::Extractor;
pub use self::plan::Plan;
use self::rounding::Rounding;
use self::types::Likeness;
use crate::arguments::ValueType;
use crate::families::Family;
use crate::groups::{Groups, SharedGroups};
use crate::input::{Content, Inputs, Text, last_line_end};
use crate::notices::excerpt;
use crate::parquet::Parquet;
use crate::synopses;
use crate::table::{Layout, columns};

/// The groups of all the files together.
pub fn build<'a>(
    contents: impl Iterator<Item = Result<Content<'a>>>,
    inputs: &Inputs,
    plan: &Plan,
) -> Result<Groups> {
    let (groups, threads) = (SharedGroups::default(), inputs.reading.threads());
    let extractor = |_| Extractor::new(plan, inputs.reading, groups.gatherer(threads));
    let mut extractors: Vec<Extractor> = (0..threads).map(extractor).collect();
    for content in contents {
        match content? {
            Content::Text(text) => add_text(text, plan, &mut extractors)?,
            Content::Parquet { name, file, floats } => {
                let table = Parquet::open(&file, floats).with_context(|| name.clone())?;
                let columns = parquet_columns(&table, plan).with_context(|| name.clone())?;
                let has_own_types = admit_parquet(&name, &table, &columns, plan, inputs)?;
                let (values, keys) = columns.split_at(plan.value_texts());
                let added = if has_own_types {
                    table.gather(values, keys, &plan.blank, threads, &groups)
                } else {
                    table.for_each_row(
                        &columns,
                        values.len(),
                        &mut extractors,
                        |extractor, fields| {
                            extractor.add_row(|index| {
                                fields[index].filter(|text| !inputs.reading.is_null(text))
                            })
                        },
                    )
                };
                added.context(name)?;
            }
            Content::Synopsis { name, .. } => {
                bail!("{name}: it is a synopsis, which merge joins and inspect counts")
            }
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
    let likenesses: Vec<_> = extractors.into_iter().map(Extractor::finish).collect();
    for result in 0..plan.width() {
        let likeness =
            likenesses.iter().fold(Likeness::NoValues, |all, each| all.and(each[result]));
        warn_of_type(inputs, plan, result, likeness);
    }
    let mut groups = groups.finish();
    groups.record_kinds(&Vec::from_iter(
        (0..plan.width()).map(|result| plan.families.kind(result)),
    ))?;
    Ok(if plan.keys.is_empty() {
        groups.or_single(vec![plan.blank.clone(); plan.width()])
    } else {
        groups
    })
}

fn add_text(mut text: Text, plan: &Plan, extractors: &mut [Extractor]) -> Result<()> {
    for result in (0..plan.width()).filter(|_| !text.is_blank()) {
        let family = plan.value_type(result).map_or(Family::Text, Family::of);
        plan.families.admit(result, family, &text.name)?;
    }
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
                extractor.add_row(|index| fields[layout.columns[index]].value())
            })
        },
    )
}

/// Where the plan's columns are in a Parquet file. If it has only one, that needs no name.
fn parquet_columns(table: &Parquet, plan: &Plan) -> Result<Vec<usize>> {
    let names = table.names();
    if plan.columns.is_empty() {
        ensure!(
            names.len() == 1,
            "it is a Parquet file, so pass --column; it has {}",
            columns::list(&names)
        );
        return Ok(vec![0]);
    }
    columns::find_all(&names, names.len(), &plan.columns).map_err(|cause| anyhow!(cause))
}

/// Checks a Parquet file's columns of values against those of earlier files. It says whether they
/// can be hashed as they are stored, rather than through their text.
fn admit_parquet(
    name: &str,
    table: &Parquet,
    columns: &[usize],
    plan: &Plan,
    inputs: &Inputs,
) -> Result<bool> {
    let needs_text = plan.pattern.is_some() || !inputs.reading.null.is_empty();
    let mut has_own_types = !needs_text;
    for result in 0..plan.width() {
        let column = columns[result / plan.captures.len()];
        let (own, named) = (table.family(column), plan.value_type(result).map(Family::of));
        ensure!(
            named.is_some()
                || plan.pattern.is_some()
                || !needs_text
                || matches!(own, Some(Family::Text | Family::Bytes)),
            "{name}: --null makes text of a Parquet file's values, so pass --type too"
        );
        has_own_types &= named.is_none() || named == own;
        if let Some(family) = named.or(if needs_text { Some(Family::Text) } else { own }) {
            plan.families.admit(result, family, name)?;
        }
        if own == Some(Family::Bytes)
            && synopses::fill_column(table, column).with_context(|| name.to_owned())?
        {
            let refusal = synopses::explain(Error::SynopsisAsValue);
            bail!("{name}: column {}: {refusal}", excerpt(&table.names()[column]));
        }
    }
    Ok(has_own_types)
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

//! One thread's work on a row: taking out its keys and values, and adding them to its groups.

use anyhow::{Result, anyhow};
use hll_arrow::arrow_array::RecordBatch;
use hll_arrow::key::push_text;
use hll_arrow::{Error, Gatherer, Group, ValueType};
use hll_core::hash;

use super::pattern::{Found, Pattern};
use super::plan::{KeySource, Plan};
use super::rounding::Rounding;
use super::types::{IF_NULL, Likeness, hash_as, refuse_synopsis};
use crate::arguments::Reading;
use crate::input::{Block, Fault, Located, lines};
use crate::synopses::explain;

const NULL_MARKER: &[u8] = br"\N";

/// One thread's groups, and what it needs to fill them.
pub struct Extractor<'a> {
    plan: &'a Plan<'a>,
    reading: &'a Reading,
    pattern: Option<Pattern>,
    gatherer: Gatherer<'a>,
    /// For each result.
    types: Vec<ValueType>,
    likenesses: Vec<Likeness>,
    roundings: Vec<Rounding>,
    is_filled: Vec<bool>,
    /// Buffers that are kept from row to row.
    key: Vec<u8>,
    hashes: Vec<Option<u64>>,
}

impl<'a> Extractor<'a> {
    /// An extractor that adds to `gatherer`.
    pub fn new(plan: &'a Plan, reading: &'a Reading, gatherer: Gatherer<'a>) -> Self {
        let is_watched = plan.will_be_merged && plan.values.types.is_empty();
        let may_be_rounded =
            !plan.values.column.is_empty() && plan.values.types.is_empty() && !reading.floats;
        Self {
            plan,
            reading,
            pattern: plan.pattern.clone(),
            gatherer,
            types: (0..plan.width())
                .map(|result| plan.value_type(result).unwrap_or(ValueType::Text))
                .collect(),
            likenesses: vec![
                if is_watched { Likeness::NoValues } else { Likeness::SETTLED };
                plan.width()
            ],
            roundings: vec![
                if may_be_rounded { Rounding::AllWhole } else { Rounding::NotIds };
                plan.width()
            ],
            is_filled: vec![false; plan.width()],
            key: Vec::new(),
            hashes: vec![None; plan.width()],
        }
    }

    /// Whether a result's values so far are ids that have lost digits.
    pub fn rounding(&self, result: usize) -> Rounding {
        self.roundings[result]
    }

    /// The results that text has given any value since the last call.
    pub fn take_filled_results(&mut self) -> impl Iterator<Item = usize> {
        (0..self.is_filled.len()).filter(|&result| std::mem::take(&mut self.is_filled[result]))
    }

    /// Hands its groups over, and gives what each result's values looked like.
    pub fn finish(mut self) -> Result<Vec<Likeness>> {
        self.gatherer.hand_over()?;
        Ok(self.likenesses)
    }

    /// Adds a batch of Parquet, whose values need no pattern.
    pub fn add_batch(&mut self, plan: &hll_arrow::Plan, batch: &RecordBatch) -> Result<()> {
        self.gatherer.add(plan, batch, &mut || Ok(())).map_err(|error| match error {
            Error::Cast { .. } => anyhow!("{error}; {IF_NULL}"),
            Error::Synopsis { column, cause } => anyhow!("column {column:?}: {}", explain(cause)),
            other => other.into(),
        })
    }

    /// Takes each line of a block as a row with one text.
    pub fn add_lines(&mut self, block: &mut Block) -> Result<(), Located> {
        let reading = self.reading;
        let is_plain = self.pattern.is_none()
            && self.types == [ValueType::Text]
            && reading.comment.is_none()
            && reading.null.is_empty();
        if is_plain && block.is_valid_text() {
            return self.add_plain_lines(block);
        }
        let is_wanted = |line: &&[u8]| !reading.is_comment(line) && !reading.is_null(line);
        lines(block.bytes).filter(is_wanted).try_for_each(|line| {
            block.visit(line, |_| {
                self.add_row(|_| Some(line))?;
                if line == NULL_MARKER && self.pattern.is_none() && reading.null.is_empty() {
                    return Err(doubt_of_null_marker());
                }
                Ok(())
            })
        })
    }

    /// The commonest job, with nothing in its loop that it doesn't need.
    fn add_plain_lines(&mut self, block: &mut Block) -> Result<(), Located> {
        let mut group = self.gatherer.group(b"", 1).expect("one group is never handed over");
        let sketch = group.sketch(0);
        let mut likeness = self.likenesses[0];
        for line in lines(block.bytes) {
            sketch.insert(hash::bytes(line));
            likeness.observe(line);
            if line.starts_with(br"\") {
                block.visit(line, |_| {
                    if line == NULL_MARKER {
                        Err(doubt_of_null_marker())
                    } else {
                        refuse_synopsis(line)
                    }
                })?;
            }
        }
        self.likenesses[0] = likeness;
        self.is_filled[0] |= lines(block.bytes).next().is_some();
        Ok(())
    }

    /// Adds a row, whose texts `column` gives by their index in the plan's columns. A row with a
    /// bad value adds nothing.
    #[inline]
    pub fn add_row<'t>(&mut self, column: impl Fn(usize) -> Option<&'t [u8]>) -> Result<(), Fault> {
        let push_key = |key: &mut Vec<u8>, index| push_text(key, column(index));
        if self.pattern.is_some() {
            (0..self.plan.width()).for_each(|result| {
                self.is_filled[result] |= column(result / self.plan.captures.len()).is_some();
            });
            return self.add_matches(&column, &push_key);
        }
        for (result, hash) in self.hashes.iter_mut().enumerate() {
            *hash = column(result)
                .map(|text| {
                    refuse_synopsis(text)?;
                    hash_as(self.types[result], text)
                })
                .transpose()?;
        }
        write_key(&mut self.key, self.plan, push_key, |_| None);
        let mut group = self.gatherer.group(&self.key, self.hashes.len())?;
        for (result, &hash) in self.hashes.iter().enumerate() {
            if let (Some(hash), Some(text)) = (hash, column(result)) {
                group.sketch(result).insert(hash);
                self.is_filled[result] = true;
                self.likenesses[result].observe(text);
                self.roundings[result].observe(text);
            }
        }
        Ok(())
    }

    /// Adds a row's matches. `push_key` appends one of the plan's columns to a key.
    pub fn add_matches<'t>(
        &mut self,
        column: &impl Fn(usize) -> Option<&'t [u8]>,
        push_key: &impl Fn(&mut Vec<u8>, usize),
    ) -> Result<(), Fault> {
        let Self {
            plan, reading, pattern: Some(pattern), gatherer, types, likenesses, key, ..
        } = self
        else {
            unreachable!("it is called only with a pattern")
        };
        let texts = || {
            (0..plan.value_texts())
                .filter_map(|index| Some((index * plan.captures.len(), column(index)?)))
        };
        // A line that is skipped must add nothing, so all its matches are checked first.
        if reading.skip_bad_lines && types.iter().any(|&value_type| value_type != ValueType::Text) {
            for (first_result, text) in texts() {
                pattern.for_each_match(text, |found| {
                    captured_values(plan, reading, &found, first_result)
                        .try_for_each(|(result, value)| hash_as(types[result], value).map(drop))
                })?;
            }
        }

        let mut add = |group: &mut Group, found: &Found, first_result| {
            captured_values(plan, reading, found, first_result).try_for_each(|(result, value)| {
                group.sketch(result).insert(hash_as(types[result], value)?);
                likenesses[result].observe(value);
                Ok(())
            })
        };
        if plan.keys.iter().any(|key| matches!(key, KeySource::Capture(_))) {
            return texts().try_for_each(|(first_result, text)| {
                pattern.for_each_match(text, |found| {
                    write_key(key, plan, push_key, |number| captured(reading, &found, number));
                    add(&mut gatherer.group(key, plan.width())?, &found, first_result)
                })
            });
        }
        // The row makes its group even if nothing matches.
        write_key(key, plan, push_key, |_| None);
        let mut group = gatherer.group(key, plan.width())?;
        texts().try_for_each(|(first_result, text)| {
            pattern.for_each_match(text, |found| add(&mut group, &found, first_result))
        })
    }
}

#[cold]
fn doubt_of_null_marker() -> Fault {
    let cause =
        r"\N may mean NULL; if so, pass --format copy or --null '\N', or else --pattern '.+'";
    Fault::Fatal(cause.into())
}

#[inline]
fn write_key<'m>(
    key: &mut Vec<u8>,
    plan: &Plan,
    push_column: impl Fn(&mut Vec<u8>, usize),
    capture: impl Fn(usize) -> Option<&'m [u8]>,
) {
    key.clear();
    for source in &plan.keys {
        match *source {
            KeySource::Column(index) => push_column(key, index),
            KeySource::Capture(number) => push_text(key, capture(number)),
        }
    }
}

fn captured<'m>(reading: &Reading, found: &Found<'m>, number: usize) -> Option<&'m [u8]> {
    found.group(number).filter(|text| !reading.is_null(text))
}

/// A match's values that aren't NULL, each with the number of its result.
fn captured_values<'m>(
    plan: &Plan,
    reading: &Reading,
    found: &Found<'m>,
    first_result: usize,
) -> impl Iterator<Item = (usize, &'m [u8])> {
    let groups = (first_result..).zip(&plan.captures);
    groups.filter_map(move |(result, &number)| Some((result, captured(reading, found, number)?)))
}

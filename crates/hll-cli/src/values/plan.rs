//! What the flags ask of each row: its keys, and a value for each result.

use anyhow::{Result, ensure};
use hll_arrow::ValueType;
use hll_core::Sketch;

use super::pattern::{Pattern, find_group};
use crate::arguments::Values;
use crate::families::FamiliesSeen;

/// Where one of a group's keys comes from.
#[derive(Clone, Copy)]
pub enum KeySource {
    /// One of [`Plan::columns`], by its index there.
    Column(usize),
    /// A capture group, by its number.
    Capture(usize),
}

/// The same for every file.
pub struct Plan<'a> {
    pub values: &'a Values,
    /// What each group's sketches start as.
    pub blank: Sketch,
    /// The columns to read: those of values, and then those of keys. None, to read lines.
    pub columns: Vec<String>,
    pub keys: Vec<KeySource>,
    pub pattern: Option<Pattern>,
    /// The capture groups that are values. Without `--capture`, that is 0, the whole match.
    pub captures: Vec<usize>,
    /// Whether the sketches will meet others, so that hashing numbers as text deserves a warning.
    pub will_be_merged: bool,
    pub families: FamiliesSeen,
}

impl<'a> Plan<'a> {
    /// Resolves capture groups, and refuses flags that don't go together.
    pub fn new(values: &'a Values, group_by: &[String], blank: Sketch) -> Result<Self> {
        let (mut columns, mut keys) = (values.column.clone(), Vec::new());
        for key in group_by {
            let is_named_group = |pattern: &&regex::Regex| {
                !values.capture.is_empty() && pattern.capture_names().any(|name| name == Some(key))
            };
            let pattern = values.pattern.as_ref();
            match pattern.filter(|pattern| values.column.is_empty() || is_named_group(pattern)) {
                Some(pattern) => keys.push(KeySource::Capture(find_group(pattern, key)?)),
                None => {
                    ensure!(
                        !values.column.is_empty(),
                        "--group-by needs --column, or a --pattern with capture groups"
                    );
                    keys.push(KeySource::Column(columns.len()));
                    columns.push(key.clone());
                }
            }
        }

        let (mut captures, mut pattern) = (vec![0], None);
        if let Some(regex) = &values.pattern {
            if !values.capture.is_empty() {
                captures = values
                    .capture
                    .iter()
                    .map(|name| find_group(regex, name))
                    .collect::<Result<_>>()?;
            }
            let has_captured_key = keys.iter().any(|key| matches!(key, KeySource::Capture(_)));
            pattern = Some(Pattern::new(regex, has_captured_key || captures != [0])?);
        }

        let plan = Self {
            values,
            blank,
            columns,
            keys,
            pattern,
            captures,
            will_be_merged: false,
            families: FamiliesSeen::default(),
        };
        let (types, results) = (values.types.len(), plan.width());
        ensure!(
            types <= 1 || types == results,
            "--type is given {types} times; pass one for all the values, or one for each of the {results}"
        );
        Ok(plan)
    }

    /// The same plan, for sketches that will be stored or compared with stored ones.
    pub fn for_merging(self) -> Self {
        Self { will_be_merged: true, ..self }
    }

    /// How many texts of each row hold values: its columns of values, or the line itself.
    pub fn value_texts(&self) -> usize {
        self.values.column.len().max(1)
    }

    /// How many results each group has: one for each capture group in each column of values.
    pub fn width(&self) -> usize {
        self.value_texts() * self.captures.len()
    }

    /// The type that `--type` gives a result.
    pub fn value_type(&self, result: usize) -> Option<ValueType> {
        self.values.types.get(result).or(self.values.types.first()).copied()
    }
}

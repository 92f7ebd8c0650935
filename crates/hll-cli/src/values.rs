//! Sketches of the values in text files: lines, matches or a column, hashed as a SQL type.

use anyhow::{Result, ensure};
use hll_core::{Sketch, hash};
use regex::Regex;

use crate::arguments::{ValueType, Values};
use crate::groups::Groups;
use crate::input::{Fault, Text, lines};
use crate::synopses;
use crate::table::{self, Header, Records, excerpt};

/// What one thread needs, and has gathered.
struct Gatherer<'a> {
    /// A copy for each thread, since a shared one makes them contend for its cache.
    extractor: Extractor,
    blank: &'a Sketch,
    groups: Groups,
}

#[derive(Clone)]
struct Extractor {
    pattern: Option<Regex>,
    value_type: ValueType,
}

pub fn build(
    texts: impl Iterator<Item = Result<Text>>,
    values: &Values,
    keys: &[String],
    blank: &Sketch,
    threads: usize,
) -> Result<Groups> {
    let extractor = Extractor { pattern: values.pattern.clone(), value_type: values.value_type };
    let gatherer = |_| Gatherer { extractor: extractor.clone(), blank, groups: Groups::default() };
    let mut gatherers: Vec<Gatherer> = (0..threads).map(gatherer).collect();
    let names: Vec<&str> = values.column.iter().chain(keys).map(String::as_str).collect();
    for text in texts {
        let mut text = text?;
        if names.is_empty() {
            ensure!(
                values.pattern.is_some() || !synopses::are_in(&text),
                "{}: line 1: these are synopses, which merge joins and inspect counts; to take them as lines of text, pass --pattern '.+'",
                text.name
            );
            text.for_each_block(&mut gatherers, Gatherer::add_lines)?;
        } else if let Some(header) =
            Header::take(&mut text, &names, values.delimiter, !values.no_quotes)?
        {
            text.for_each_block(&mut gatherers, |gatherer, block| {
                gatherer.add_records(block, &header)
            })?;
        }
    }
    Ok(Groups::merged(gatherers.into_iter().map(|gatherer| gatherer.groups), !keys.is_empty()))
}

impl Gatherer<'_> {
    fn add_lines(&mut self, block: &str) -> Result<(), Fault> {
        self.groups.update("", self.blank, |sketch| {
            if let Extractor { pattern: None, value_type: ValueType::Text } = self.extractor {
                lines(block).for_each(|line| sketch.insert(hash::bytes(line.as_bytes())));
                return Ok(());
            }
            lines(block).try_for_each(|line| {
                self.extractor.add(sketch, line).map_err(|cause| Fault::at(block, line, cause))
            })
        })
    }

    fn add_records(&mut self, block: &str, header: &Header) -> Result<(), Fault> {
        let (mut records, mut key) = (Records::new(block, header.dialect), String::new());
        while let Some(record) = records.next()? {
            // A spreadsheet saves a blank row as its delimiters.
            if records.fields.iter().all(Option::is_none) {
                continue;
            }
            let fault = |cause| Fault::at(block, record, cause);
            header.check(record, &records.fields).map_err(fault)?;
            let mut wanted = header.columns.iter().map(|&column| records.fields[column].as_deref());
            let value = wanted.next().flatten();
            key.clear();
            wanted.for_each(|field| table::write_field(&mut key, field));
            let add = |sketch: &mut Sketch| {
                value.map_or(Ok(()), |value| self.extractor.add(sketch, value))
            };
            self.groups.update(&key, self.blank, add).map_err(fault)?;
        }
        Ok(())
    }
}

impl Extractor {
    fn add(&self, sketch: &mut Sketch, text: &str) -> Result<(), String> {
        let mut insert = |value| hash_as(self.value_type, value).map(|hash| sketch.insert(hash));
        match &self.pattern {
            None => insert(text),
            Some(pattern) => pattern
                .find_iter(text)
                .filter(|found| !found.is_empty())
                .try_for_each(|found| insert(found.as_str())),
        }
    }
}

fn hash_as(value_type: ValueType, value: &str) -> Result<u64, String> {
    let refuse = |what: &str| format!("{} is not {what}", excerpt(value));
    match value_type {
        ValueType::Text => Ok(hash::bytes(value.as_bytes())),
        ValueType::Int => value
            .trim_ascii()
            .parse()
            .map(hash::integer)
            .map_err(|_| refuse("an integer that fits in 64 bits")),
        ValueType::Uuid => uuid(value.trim_ascii())
            .map(|bytes| hash::bytes(&bytes))
            .ok_or_else(|| refuse("a UUID")),
    }
}

/// As PostgreSQL reads one: braces are optional, and so is a hyphen after any four digits.
fn uuid(text: &str) -> Option<[u8; 16]> {
    let mut rest =
        text.strip_prefix('{').map_or(Some(text), |inner| inner.strip_suffix('}'))?.as_bytes();
    let mut bytes = [0; 16];
    for (index, pair) in bytes.chunks_exact_mut(2).enumerate() {
        if index > 0 {
            rest = rest.strip_prefix(b"-").unwrap_or(rest);
        }
        hex::decode_to_slice(rest.split_off(..4)?, pair).ok()?;
    }
    rest.is_empty().then_some(bytes)
}

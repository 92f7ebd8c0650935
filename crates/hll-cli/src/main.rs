//! The `hll` command. docs/command.md is its manual.

mod arguments;
mod binary;
mod groups;
mod input;
mod output;
mod parallel;
mod synopses;
mod table;
mod values;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Parser;
use hll_core::estimate::Overlap;
use hll_core::{Bits, Precision, Sketch};

use crate::arguments::{Arguments, Command, Reading, Values};
use crate::groups::Groups;
use crate::input::{Inputs, Text};
use crate::output::Output;

fn main() -> ExitCode {
    match run(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error)
            if error.downcast_ref().map(std::io::Error::kind) == Some(ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            output::complain(format_args!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run(Arguments { command, reading, precision, json }: Arguments) -> Result<()> {
    let mut output = Output::new(json);
    let blank = |bits: Option<Bits>| {
        Sketch::new(precision.unwrap_or(Precision::DEFAULT), bits.unwrap_or(Bits::DEFAULT))
    };
    match command {
        Command::Count { values, grouping, files } => {
            let groups = build(&files, &reading, &values, &grouping.group_by, blank(None))?;
            groups.try_for_each(|key, sketch| output.count(key, sketch))?;
        }
        Command::Build { values, grouping, bits, files } => {
            let groups = build(&files, &reading, &values, &grouping.group_by, blank(bits))?;
            groups.try_for_each(|key, sketch| output.synopsis(key, &sketch.to_bytes()))?;
        }
        Command::Merge { bits, keyed, files } => {
            let groups = synopses::merge(
                Inputs::new(&files).texts(&reading),
                precision,
                keyed,
                reading.threads(),
            )?;
            groups.try_for_each(|key, sketch| {
                output.synopsis(key, &sketch.to_bytes_with(bits.unwrap_or(sketch.bits())))
            })?;
        }
        Command::Inspect { files } => {
            for text in Inputs::new(&files).texts(&reading) {
                synopses::for_each(text?, precision, |key, info, sketch| {
                    output.description(key, info, sketch)
                })?;
            }
        }
        Command::Compare { values, first, second } => {
            ensure!(
                first.as_os_str() != "-" || first != second,
                "standard input can be only one of the two"
            );
            let read = |file| document(file, &reading, &values, precision, blank(None));
            let (first, second) = (read(first)?, read(second)?);
            output.comparison(&first, &second, &Overlap::of(&first, &second))?;
        }
    }
    output.finish()
}

fn build(
    files: &[PathBuf],
    reading: &Reading,
    values: &Values,
    keys: &[String],
    blank: Sketch,
) -> Result<Groups> {
    let inputs = Inputs::new(files);
    if let Some(width) = values.binary {
        return binary::build(&inputs, width, values, blank, reading.threads()).map(Groups::single);
    }
    values::build(inputs.texts(reading), values, keys, &blank, reading.threads())
}

/// The values of a file, or the union of its synopses if that is what it holds.
fn document(
    file: PathBuf,
    reading: &Reading,
    values: &Values,
    precision: Option<Precision>,
    blank: Sketch,
) -> Result<Sketch> {
    let files = [file];
    if values.binary.is_some() {
        return Ok(build(&files, reading, values, &[], blank)?.into_union());
    }
    let inputs = Inputs::new(&files);
    let texts: Vec<Text> = inputs.texts(reading).collect::<Result<_>>()?;
    let holds_synopses = texts.iter().any(synopses::are_in);
    let texts = texts.into_iter().map(Ok);
    let groups = if holds_synopses {
        synopses::merge(texts, precision, false, reading.threads())
    } else {
        values::build(texts, values, &[], &blank, reading.threads())
    };
    Ok(groups?.into_union())
}

//! The `hll` command, as a library so that the fuzz targets can run it. Nothing here is a public
//! interface; docs/command.md describes the command.

#![deny(missing_docs)]

mod arguments;
mod binary;
mod bytea;
mod commands;
mod families;
mod help;
mod input;
mod memory;
mod notices;
mod output;
mod parallel;
mod parquet;
mod synopses;
mod table;
mod values;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use crate::arguments::Arguments;
use crate::commands::Run;
pub use crate::input::partition_of;
pub use crate::memory::ExitWhenFull;
use crate::notices::Notices;

/// Runs the command on the process's arguments.
pub fn main() -> ExitCode {
    let (arguments, notices) = (Arguments::parse(), Notices::default());
    memory::watch(arguments.reading.max_memory);
    let run = Run {
        arguments: &arguments,
        notices: &notices,
        standard_input: None,
        block_len: input::BLOCK_LEN,
    };
    let outcome = run.write_to(&mut io::stdout().lock());
    let is_closed_pipe = |error: &anyhow::Error| {
        error.downcast_ref().map(io::Error::kind) == Some(ErrorKind::BrokenPipe)
    };
    let error =
        outcome.err().filter(|error| !is_closed_pipe(error)).map(|error| format!("{error:#}"));
    for message in notices.into_messages().iter().chain(&error) {
        // With standard error closed, there is nobody to tell.
        let _ = writeln!(io::stderr(), "hll: {message}");
    }
    if error.is_some() { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}

/// A command line that the fuzz targets run on one input after another.
pub struct CommandLine(Arguments);

impl CommandLine {
    /// Parses the arguments, of which the first is the program's name.
    pub fn parse(arguments: &[&str]) -> Result<Self> {
        Ok(Self(Arguments::try_parse_from(arguments)?))
    }

    /// The output and the warnings for this standard input, read in blocks of `block_len` bytes.
    pub fn run(&self, input: &[u8], block_len: usize) -> Result<(Vec<u8>, Vec<String>)> {
        let (mut output, notices) = (Vec::new(), Notices::default());
        Run { arguments: &self.0, notices: &notices, standard_input: Some(input), block_len }
            .write_to(&mut output)?;
        Ok((output, notices.into_messages()))
    }
}

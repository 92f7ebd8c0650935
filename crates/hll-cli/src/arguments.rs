//! The command line.

use std::num::NonZero;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{Args, Parser, Subcommand, ValueEnum};
use encoding_rs::Encoding;
use hll_core::{Bits, Precision};
use regex::Regex;

/// Count distinct values in files, and build the synopses that hll_ext stores.
#[derive(Parser)]
#[command(name = "hll", version)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Use 2^P buckets, from 4 to 18 [default: 12, or that of the synopses read]
    #[arg(short, long, global = true, value_name = "P", value_parser = precision, allow_negative_numbers = true)]
    pub precision: Option<Precision>,
    /// Print a JSON object for each result
    #[arg(long, global = true)]
    pub json: bool,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Subcommand)]
pub enum Command {
    /// Print the number of distinct values
    Count {
        #[command(flatten)]
        values: Values,
        #[command(flatten)]
        grouping: Grouping,
        /// Files to read, gzipped or not; none or - means standard input
        files: Vec<PathBuf>,
    },
    /// Print the synopsis of the values, as PostgreSQL writes a bytea
    Build {
        #[command(flatten)]
        values: Values,
        #[command(flatten)]
        grouping: Grouping,
        /// Bits per bucket: 4, 5, 6 or 8 [default: 6]
        #[arg(short, long, value_parser = bits)]
        bits: Option<Bits>,
        /// Files to read, gzipped or not; none or - means standard input
        files: Vec<PathBuf>,
    },
    /// Print the union of synopses, for each key if they have keys
    Merge {
        /// Bits per bucket: 4, 5, 6 or 8 [default: the widest read]
        #[arg(short, long, value_parser = bits)]
        bits: Option<Bits>,
        /// Require keys, so that no input gives no rows instead of the empty synopsis
        #[arg(long)]
        keyed: bool,
        /// Files that build or merge wrote; none or - means standard input
        files: Vec<PathBuf>,
    },
    /// Describe each synopsis
    Inspect {
        /// Files that build or merge wrote; none or - means standard input
        files: Vec<PathBuf>,
    },
    /// Print the overlap and the Jaccard similarity of two files of values, or of synopses
    Compare {
        #[command(flatten)]
        values: Values,
        #[arg(value_name = "A")]
        first: PathBuf,
        #[arg(value_name = "B")]
        second: PathBuf,
    },
}

#[derive(Args)]
pub struct Reading {
    /// The files' encoding, such as windows-1252 [default: UTF-8, or UTF-16 if they look it]
    #[arg(long, global = true, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// The most threads to use [default: one for each core]
    #[arg(long, global = true, value_name = "N")]
    threads: Option<NonZero<usize>>,
}

impl Reading {
    pub fn threads(&self) -> usize {
        // More would only wait for the reader, and each costs memory.
        const MOST: usize = 64;
        self.threads
            .or_else(|| std::thread::available_parallelism().ok())
            .map_or(1, NonZero::get)
            .min(MOST)
    }
}

#[derive(Args)]
#[command(next_help_heading = "What a value is (by default, a line)")]
pub struct Values {
    /// Each match of a regular expression, within a line or a column
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true)]
    pub pattern: Option<Regex>,
    /// A column of a CSV or TSV file, by its name in the header
    #[arg(short, long, value_name = "NAME")]
    pub column: Option<String>,
    /// The character between columns, or "tab" [default: found from the header]
    #[arg(long, requires = "column", value_name = "CHAR", value_parser = delimiter)]
    pub delimiter: Option<u8>,
    /// Take double quotes in a table as ordinary characters
    #[arg(long, requires = "column")]
    pub no_quotes: bool,
    /// Hash values as this SQL type
    #[arg(short = 't', long = "type", value_name = "TYPE", value_enum, default_value_t = ValueType::Text)]
    pub value_type: ValueType,
    /// Raw little-endian integers
    #[arg(long, value_name = "WIDTH", conflicts_with_all = ["pattern", "column", "encoding"])]
    pub binary: Option<BinaryWidth>,
    /// Send the raw integers to an OpenCL device
    #[arg(long, requires = "binary")]
    pub gpu: bool,
    /// "all", or numbers from `hll-gpu devices` [default: every GPU, else the first device]
    #[arg(long, requires = "gpu", value_name = "LIST")]
    pub gpu_devices: Option<String>,
    /// The OpenCL worker [default: the hll-gpu beside this program, or on PATH]
    #[arg(long, env = "HLL_GPU_WORKER", value_name = "PATH")]
    pub gpu_worker: Option<PathBuf>,
}

#[derive(Args)]
pub struct Grouping {
    /// Print a CSV row, keys first, for each combination of these columns
    #[arg(short, long, requires = "column", value_name = "COLUMN,…", value_delimiter = ',')]
    pub group_by: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum ValueType {
    Text,
    Int,
    Uuid,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum BinaryWidth {
    I32,
    I64,
}

fn precision(text: &str) -> Result<Precision> {
    Ok(Precision::new(text.parse()?)?)
}

fn bits(text: &str) -> Result<Bits> {
    Ok(Bits::new(text.parse()?)?)
}

fn encoding(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .context("try a name such as windows-1252, shift_jis or utf-16le")
}

fn delimiter(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | br"\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => bail!("it must be one ASCII character other than a quote or a line end, or \"tab\""),
    }
}

//! The command line. The doc comments here are the text of `--help` and of the manual pages.

use std::num::NonZero;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use clap_complete::Shell;
use encoding_rs::Encoding;
use hll_arrow::ValueType;
use hll_core::{Packing, Precision};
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
        /// Text or Parquet, plain or in gzip or zstd, or folders of it; none or - means standard input
        files: Vec<PathBuf>,
        #[command(flatten)]
        grouping: Grouping,
        #[command(flatten)]
        values: Values,
    },
    /// Print the synopsis of the values, as PostgreSQL writes a bytea
    Build {
        /// Text or Parquet, plain or in gzip or zstd, or folders of it; none or - means standard input
        files: Vec<PathBuf>,
        /// Bits per bucket: 3 for the compact form, or 4, 5, 6 or 8 [default: 6]
        #[arg(short, long, value_parser = bits)]
        bits: Option<Packing>,
        #[command(flatten)]
        grouping: Grouping,
        #[command(flatten)]
        values: Values,
    },
    /// Print the union of synopses, for each key if they have keys
    Merge {
        /// Files that build, merge or \copy wrote, Parquet, or folders; none or - means standard input
        files: Vec<PathBuf>,
        /// Bits per bucket: 3, 4, 5, 6 or 8 [default: 3 if any synopsis has that, else the widest]
        #[arg(short, long, value_parser = bits)]
        bits: Option<Packing>,
        /// Require keys, so that no input gives no rows instead of the empty synopsis
        #[arg(long)]
        keyed: bool,
        /// Keep only these keys, by name or by number from 1 [default: all]
        #[arg(short, long, value_name = "COLUMN,…", value_delimiter = ',')]
        group_by: Vec<String>,
        /// Keep no keys, and print the union of all the rows
        #[arg(long, conflicts_with_all = ["group_by", "keyed"])]
        no_keys: bool,
        /// Drop the types that the synopses record, to mix types on purpose
        #[arg(long)]
        forget_type: bool,
        #[command(flatten)]
        picked: SynopsisColumns,
    },
    /// Describe each synopsis
    Inspect {
        /// Files that build, merge or \copy wrote, Parquet, or folders; none or - means standard input
        files: Vec<PathBuf>,
        #[command(flatten)]
        picked: SynopsisColumns,
    },
    /// Print the overlap and the Jaccard similarity of two files of values, or of synopses
    Compare {
        /// A file of values, or of synopses, whose union is taken
        #[arg(value_name = "A")]
        first: PathBuf,
        /// Another such file
        #[arg(value_name = "B")]
        second: PathBuf,
        #[command(flatten)]
        values: Values,
    },
    /// Print a script that completes hll's subcommands and flags in a shell
    Completions {
        /// The shell that will run the script
        shell: Shell,
    },
    /// Write the manual pages
    Manual {
        /// Where to write hll.1 and a page for each subcommand
        #[arg(value_hint = ValueHint::DirPath)]
        directory: PathBuf,
    },
}

#[derive(Args, Default)]
pub struct Reading {
    /// The most threads to use [default: one for each core]
    #[arg(long, global = true, value_name = "N")]
    threads: Option<NonZero<usize>>,
    /// Stop with a message at this much memory, such as 500M or 8G [default: nearly all that is free]
    #[arg(long, global = true, value_name = "SIZE", value_parser = size)]
    pub max_memory: Option<u64>,
    /// Take a column of large whole floats as it is [default: refuse it, as ids that have lost digits]
    #[arg(long, global = true)]
    pub floats: bool,

    /// The files' encoding, such as windows-1252 [default: UTF-8, or what a byte-order mark says]
    #[arg(long, global = true, help_heading = TEXT, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// Drop each file's first N lines; a table's header is then the next, and is not searched for
    #[arg(long, global = true, help_heading = TEXT, value_name = "N")]
    pub skip_lines: Option<u64>,
    /// Drop the lines that start with this
    #[arg(long, global = true, help_heading = TEXT, value_name = "PREFIX", value_parser = comment, allow_hyphen_values = true)]
    pub comment: Option<String>,
    /// Go on after a line that can't be read, and report how many there were
    #[arg(long, global = true, help_heading = TEXT)]
    pub skip_bad_lines: bool,
    /// What means NULL, unless it is quoted; repeat for several [default: in CSV an empty field]
    #[arg(long, global = true, help_heading = TEXT, value_name = "TEXT", allow_hyphen_values = true)]
    pub null: Vec<String>,

    /// How the table is written; without --column, it is one column with no header
    #[arg(long, global = true, help_heading = TABLES)]
    pub format: Option<Format>,
    /// The character between columns, or "tab" [default: found from the header]
    #[arg(long, global = true, help_heading = TABLES, value_name = "CHAR", value_parser = delimiter)]
    pub delimiter: Option<u8>,
    /// Take the first line as a row, and columns by number
    #[arg(long, global = true, help_heading = TABLES)]
    pub no_header: bool,
    /// What to do with a row that repeats the header [default: refuse it]
    #[arg(long, global = true, help_heading = TABLES, value_name = "ACTION")]
    pub repeated_headers: Option<RepeatedHeaders>,
    /// Take all double quotes as ordinary characters
    #[arg(long, global = true, help_heading = TABLES, conflicts_with_all = ["stray_quotes", "backslash_quotes"])]
    pub no_quotes: bool,
    /// Take a double quote within an unquoted field as an ordinary character
    #[arg(long, global = true, help_heading = TABLES)]
    pub stray_quotes: bool,
    /// Between quotes, read \" as a quote and \\ as a backslash
    #[arg(long, global = true, help_heading = TABLES)]
    pub backslash_quotes: bool,
}

const TEXT: &str = "How text is read";
const TABLES: &str = "How tables are read";

#[derive(Args)]
#[command(next_help_heading = "What a value is (by default, a line)")]
pub struct Values {
    /// A column of a table, by name or else by number from 1; repeat it for a result from each
    #[arg(short, long, value_name = "COLUMN")]
    pub column: Vec<String>,
    /// Each match of a regular expression, within a line or a column
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true)]
    pub pattern: Option<Regex>,
    /// A capture group of each match, by name or number; repeat it for a result from each
    #[arg(long, requires = "pattern", value_name = "GROUP")]
    pub capture: Vec<String>,
    /// Hash values as this SQL type; one for all, or one for each result [default: text, or a Parquet column's own]
    #[arg(short = 't', long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = value_type())]
    pub types: Vec<ValueType>,
    /// Raw little-endian integers
    #[arg(long, value_name = "WIDTH", conflicts_with_all = ["pattern", "column"])]
    pub binary: Option<BinaryWidth>,
    /// Take the bytes as integers even if they look compressed, or like another format
    #[arg(long, requires = "binary")]
    pub raw: bool,
    /// Send the raw integers to an OpenCL device
    #[arg(long, requires = "binary")]
    pub gpu: bool,
    /// "all", or numbers from `hll-gpu devices` [default: every GPU that works, else the first device that does]
    #[arg(long, requires = "gpu", value_name = "LIST")]
    pub gpu_devices: Option<String>,
    /// The OpenCL worker [default: the hll-gpu beside this program, or on PATH]
    #[arg(long, env = "HLL_GPU_WORKER", value_name = "PATH")]
    pub gpu_worker: Option<PathBuf>,
}

#[derive(Args)]
pub struct Grouping {
    /// Print a CSV row, keys first, for each combination of these columns or capture groups
    #[arg(short, long, value_name = "KEY,…", value_delimiter = ',')]
    pub group_by: Vec<String>,
}

#[derive(Args)]
pub struct SynopsisColumns {
    /// A column of synopses, by name or by number from 1; repeat it for several [default: all]
    #[arg(short, long, value_name = "COLUMN")]
    pub column: Vec<String>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum BinaryWidth {
    I32,
    I64,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    /// CSV or TSV, in which a backslash is an ordinary character
    Csv,
    /// PostgreSQL's default for COPY: tabs, \N for NULL, and backslash escapes
    Copy,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum RepeatedHeaders {
    /// Drop it, since files were joined
    Skip,
    /// Take it as a row
    Keep,
}

impl Arguments {
    /// Refuses flags that would otherwise be ignored. clap can't relate a subcommand's flags to
    /// global ones that come before it.
    pub fn check(&self) -> Result<()> {
        let reading = &self.reading;
        let first_given =
            |flags: &[(&'static str, bool)]| flags.iter().find(|flag| flag.1).map(|flag| flag.0);
        let quote_flag = first_given(&[
            ("--no-quotes", reading.no_quotes),
            ("--stray-quotes", reading.stray_quotes),
            ("--backslash-quotes", reading.backslash_quotes),
        ]);
        let table_flag = quote_flag.or(first_given(&[
            ("--format", reading.format.is_some()),
            ("--delimiter", reading.delimiter.is_some()),
            ("--repeated-headers", reading.repeated_headers.is_some()),
        ]));
        let text_flag = table_flag.or(first_given(&[
            ("--encoding", reading.encoding.is_some()),
            ("--skip-lines", reading.skip_lines.is_some()),
            ("--comment", reading.comment.is_some()),
            ("--skip-bad-lines", reading.skip_bad_lines),
            ("--null", !reading.null.is_empty()),
            ("--no-header", reading.no_header),
        ]));
        if let (Some(Format::Copy), Some(flag)) = (reading.format, quote_flag) {
            bail!("--format copy has no quotes, so it can't be used with {flag}");
        }
        ensure!(
            reading.delimiter != Some(b'\\')
                || reading.format != Some(Format::Copy) && !reading.backslash_quotes,
            "a backslash can't be both the --delimiter and the escape"
        );
        let (Command::Count { values, .. }
        | Command::Build { values, .. }
        | Command::Compare { values, .. }) = &self.command
        else {
            return Ok(());
        };
        if let (Some(_), Some(flag)) = (values.binary, text_flag) {
            bail!("{flag} is for text, so it can't be used with --binary");
        }
        let is_table = !values.column.is_empty() || reading.format.is_some();
        match table_flag {
            Some(flag) if !is_table && !matches!(self.command, Command::Compare { .. }) => {
                bail!("{flag} is for tables, so it needs --column")
            }
            _ => Ok(()),
        }
    }
}

impl Reading {
    /// How many threads read the input.
    pub fn threads(&self) -> usize {
        // Threads take turns to read the file, so more than this would only wait, and use memory.
        const MOST: usize = 64;
        self.threads
            .or_else(|| std::thread::available_parallelism().ok())
            .map_or(1, NonZero::get)
            .min(MOST)
    }

    /// Whether the line that `text` starts with is a comment.
    #[inline]
    pub fn is_comment(&self, text: &[u8]) -> bool {
        self.comment.as_ref().is_some_and(|prefix| text.starts_with(prefix.as_bytes()))
    }

    /// Whether `--null` names this text.
    #[inline]
    pub fn is_null(&self, text: &[u8]) -> bool {
        self.null.iter().any(|marker| marker.as_bytes() == text)
    }
}

fn precision(text: &str) -> Result<Precision> {
    Ok(Precision::new(text.parse()?)?)
}

fn bits(text: &str) -> Result<Packing> {
    Ok(Packing::new(text.parse()?)?)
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

fn comment(text: &str) -> Result<String> {
    ensure!(!text.is_empty() && !text.contains(['\r', '\n']), "it must be the start of a line");
    Ok(text.into())
}

fn value_type() -> impl TypedValueParser<Value = ValueType> {
    PossibleValuesParser::new(ValueType::NAMES).try_map(|name| name.parse::<ValueType>())
}

fn size(text: &str) -> Result<u64> {
    let bytes = parse_size::Config::new().with_binary().parse_size(text).ok();
    bytes.filter(|&bytes| bytes >= 1 << 20).context("it must be 1M or more, as in 500M or 8G")
}

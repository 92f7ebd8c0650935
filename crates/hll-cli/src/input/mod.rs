//! From file names to what the files hold. Every subcommand opens its input here, so all agree on
//! what kind of input it is.

mod block;
mod compression;
mod decode;
mod folders;
mod formats;
mod lines;
mod text;

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use hll_arrow::ParquetFile;
use hll_core::Synopsis;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub use self::block::{Block, Fault, Located, check_text};
use self::compression::Compression;
pub use self::folders::{Partition, partition_of};
pub use self::formats::is_json;
pub use self::lines::{
    BYTE_ORDER_MARK, is_blank, last_line_end, lines, next_line_start, offset_in,
};
pub use self::text::{BLOCK_LEN, Text};
use crate::arguments::Reading;
use crate::notices::Notices;
use crate::parquet;

/// A stream of bytes.
pub type Bytes = Box<dyn Read + Send>;

/// How much of a file's start is looked at to tell what it is.
const SAMPLE_LEN: usize = 1 << 16;
/// More than the largest synopsis takes.
const MAX_SYNOPSIS_LEN: usize = 1 << 20;

/// The files of a command line, and how to read them.
pub struct Inputs<'a> {
    pub reading: &'a Reading,
    pub notices: &'a Notices,
    /// How many bytes of text a thread takes at a time.
    pub block_len: usize,
    /// What the fuzz targets put in place of standard input.
    pub standard_input: Option<&'a [u8]>,
    /// Whether a folder's files are read in the order of their names.
    pub is_in_order: bool,
    paths: Vec<PathBuf>,
    progress: ProgressBar,
}

/// What a file holds, once it is unpacked.
pub enum Content<'a> {
    /// Lines, a table, JSON, or rows of synopses.
    Text(Text<'a>),
    /// A file of which only the footer has been read.
    Parquet { name: String, file: ParquetFile },
    /// The bytes of one synopsis, which may be damaged.
    Synopsis { name: String, bytes: Vec<u8> },
}

impl Content<'_> {
    /// The file's name, for messages.
    pub fn name(&self) -> &str {
        match self {
            Self::Text(Text { name, .. })
            | Self::Parquet { name, .. }
            | Self::Synopsis { name, .. } => name,
        }
    }
}

/// A file whose first bytes have been looked at, but not consumed.
pub struct Sampled {
    pub name: String,
    pub bytes: Bytes,
    sample: Vec<u8>,
    /// The file itself, if it can be read out of order and isn't compressed.
    file: Option<File>,
}

/// What a file's first bytes say that it is.
enum Kind {
    Parquet,
    Synopsis,
    /// A format that we don't read, with advice.
    Foreign(&'static str),
    /// Text or raw integers, neither of which has a signature.
    Plain,
}

impl<'a> Inputs<'a> {
    /// No paths mean standard input.
    pub fn new(paths: &[PathBuf], reading: &'a Reading, notices: &'a Notices) -> Self {
        let paths = if paths.is_empty() { vec!["-".into()] } else { paths.to_vec() };
        let size = |path: &PathBuf| {
            path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len())
        };
        // It draws only on a terminal.
        let (progress, template) = match paths.iter().map(size).sum() {
            Some(total) => {
                (ProgressBar::new(total), "{wide_bar} {bytes} of {total_bytes}, {eta} left")
            }
            None => (ProgressBar::no_length(), "{spinner} {bytes} read"),
        };
        let style = ProgressStyle::with_template(template).expect("the template is valid");
        let progress = progress.with_style(style).with_finish(ProgressFinish::AndClear);
        Self {
            reading,
            notices,
            block_len: BLOCK_LEN,
            standard_input: None,
            is_in_order: false,
            paths,
            progress,
        }
    }

    /// Whether some of the files are found in a folder, and not named.
    pub fn has_folder(&self) -> bool {
        self.paths.iter().any(|path| path.is_dir())
    }

    /// The files, with each folder replaced by those in it.
    fn files(&self) -> impl Iterator<Item = Result<(PathBuf, Partition)>> + Send {
        self.paths.iter().flat_map(|path| {
            let is_folder = path.as_os_str() != "-" && path.is_dir();
            let within = is_folder.then(|| folders::files_in(path, self.is_in_order));
            let itself = (!is_folder).then(|| Ok((path.clone(), Partition::new())));
            within.into_iter().flatten().chain(itself)
        })
    }

    /// Opens the files one by one. There is at least one, or an error.
    pub fn contents(&self) -> impl Iterator<Item = Result<Content<'a>>> + Send {
        self.files().map(|file| {
            let (path, partition) = file?;
            let input = self.open(&path).and_then(unpack);
            input.and_then(|input| self.content(input, partition)).with_context(|| name_of(&path))
        })
    }

    /// Opens the files as raw integers. With `is_raw`, their bytes are taken whatever they resemble.
    pub fn integers(&self, is_raw: bool) -> impl Iterator<Item = Result<Sampled>> {
        let open = move |path: &Path| {
            let input = self.open(path)?;
            if is_raw {
                return Ok(input);
            }
            const ADVICE: &str = "if it does hold raw integers, pass --raw";
            let or_raw = |what: &str| anyhow!("it is {what}; {ADVICE}");
            let mut input = unpack(input).map_err(|error| anyhow!("{error}; {ADVICE}"))?;
            match kind_of(&input.sample) {
                Kind::Foreign(what) => Err(or_raw(what)),
                Kind::Parquet => Err(or_raw("a Parquet file, which needs --column, not --binary")),
                // Integers can start as a synopsis does, so only a valid one is refused.
                Kind::Synopsis if Synopsis::parse(input.sample(MAX_SYNOPSIS_LEN)?).is_ok() => {
                    Err(or_raw("a synopsis, which inspect counts"))
                }
                _ if formats::is_surely_text(&input.sample, input.sample.len() < SAMPLE_LEN) => {
                    Err(or_raw("text, whose numbers need --type int, not --binary"))
                }
                _ => Ok(input),
            }
        };
        self.files().map(move |file| file.and_then(|(path, _)| open(&path).context(name_of(&path))))
    }

    fn open(&self, path: &Path) -> Result<Sampled> {
        let (bytes, file): (Bytes, _) = match self.standard_input {
            _ if path.as_os_str() != "-" => {
                let file = File::open(path)?;
                let seekable = file.metadata()?.is_file().then(|| file.try_clone()).transpose()?;
                (Box::new(file), seekable)
            }
            Some(bytes) => (Box::new(Cursor::new(bytes.to_vec())), None),
            None => (Box::new(io::stdin()), None),
        };
        Ok(Sampled::new(name_of(path), Box::new(self.progress.wrap_read(bytes)), file)?)
    }

    fn content(&self, mut input: Sampled, mut partition: Partition) -> Result<Content<'a>> {
        match kind_of(&input.sample) {
            Kind::Foreign(what) => bail!("it is {what}"),
            Kind::Parquet => {
                let file = input.file.map_or_else(|| spool(input.bytes), Ok)?;
                Ok(Content::Parquet { name: input.name, file: parquet::open(file, &partition)? })
            }
            Kind::Synopsis => {
                input.sample(MAX_SYNOPSIS_LEN)?;
                Ok(Content::Synopsis { name: input.name, bytes: input.sample })
            }
            Kind::Plain => {
                let decoded = decode::to_utf8(&input.sample, input.bytes, self.reading.encoding)?;
                for (_, value) in &mut partition {
                    value.take_if(|text| self.reading.is_null(text.as_bytes()));
                }
                Text::new(input.name, partition, decoded, self).map(Content::Text)
            }
        }
    }
}

impl Sampled {
    fn new(name: String, bytes: Bytes, file: Option<File>) -> io::Result<Self> {
        let mut input = Self { name, bytes, sample: Vec::new(), file };
        input.sample(SAMPLE_LEN)?;
        Ok(input)
    }

    /// Up to `len` of the first bytes, which stay in the stream.
    fn sample(&mut self, len: usize) -> io::Result<&[u8]> {
        self.sample.clear();
        self.bytes.by_ref().take(len as u64).read_to_end(&mut self.sample)?;
        let start = Cursor::new(self.sample.clone());
        let rest = std::mem::replace(&mut self.bytes, Box::new(io::empty()));
        // A terminal that is read again after its end would wait for more.
        self.bytes =
            if self.sample.len() < len { Box::new(start) } else { Box::new(start.chain(rest)) };
        Ok(&self.sample)
    }
}

fn name_of(path: &Path) -> String {
    if path.as_os_str() == "-" { "standard input".into() } else { path.display().to_string() }
}

fn unpack(input: Sampled) -> Result<Sampled> {
    let Some(outer) = Compression::of(&input.sample) else { return Ok(input) };
    let unpacked = Sampled::new(input.name, outer.unpack(input.bytes)?, None)?;
    if let Some(inner) = Compression::of(&unpacked.sample) {
        bail!("it is compressed twice, with {inner} and then {outer}; pipe it through {outer} -dc");
    }
    Ok(unpacked)
}

fn kind_of(sample: &[u8]) -> Kind {
    if formats::is_parquet(sample) {
        Kind::Parquet
    } else if formats::is_synopsis(sample) {
        Kind::Synopsis
    } else {
        formats::foreign(sample).map_or(Kind::Plain, Kind::Foreign)
    }
}

/// Parquet is read from its end, which a pipe doesn't allow.
fn spool(mut bytes: Bytes) -> Result<File> {
    let copied = tempfile::tempfile().and_then(|mut file| {
        io::copy(&mut bytes, &mut file)?;
        Ok(file)
    });
    let directory = std::env::temp_dir();
    copied.with_context(|| format!("could not copy it to a file in {}", directory.display()))
}

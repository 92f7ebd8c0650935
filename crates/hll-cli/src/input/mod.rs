//! From file names to bytes: opening, progress and gzip.

mod decode;
mod text;

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use flate2::read::MultiGzDecoder;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub use self::text::{Fault, Text, is_blank, lines};
use crate::arguments::Reading;

pub type Bytes = Box<dyn Read + Send>;

/// How much of a file's start is looked at to tell what it is.
const SAMPLE_LEN: usize = 1 << 16;

pub struct Inputs {
    paths: Vec<PathBuf>,
    progress: ProgressBar,
}

pub struct Input {
    pub name: String,
    pub bytes: Bytes,
}

impl Inputs {
    pub fn new(paths: &[PathBuf]) -> Self {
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
        Self { paths, progress: progress.with_style(style).with_finish(ProgressFinish::AndClear) }
    }

    pub fn texts(&self, reading: &Reading) -> impl Iterator<Item = Result<Text>> {
        self.paths.iter().map(|path| {
            let Input { name, bytes } = self.open(path, |_| true)?;
            let decoded = decode::to_utf8(bytes, reading.encoding).with_context(|| name.clone())?;
            Text::new(name, decoded)
        })
    }

    pub fn binaries(&self) -> impl Iterator<Item = Result<Input>> {
        // A raw integer can look like the start of a gzip file.
        self.paths.iter().map(|path| {
            self.open(path, |sample| path.extension() == Some("gz".as_ref()) || inflates(sample))
        })
    }

    fn open(&self, path: &Path, confirm_gzip: impl Fn(&[u8]) -> bool) -> Result<Input> {
        let is_stdin = path.as_os_str() == "-";
        let name = if is_stdin { "standard input".into() } else { path.display().to_string() };
        let open = || -> io::Result<Bytes> {
            let file: Bytes =
                if is_stdin { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
            let (sample, bytes) = sampled(Box::new(self.progress.wrap_read(file)))?;
            let is_gzip = sample.starts_with(&[0x1f, 0x8b]) && confirm_gzip(&sample);
            Ok(if is_gzip { Box::new(Gunzipped(MultiGzDecoder::new(bytes))) } else { bytes })
        };
        Ok(Input { bytes: open().with_context(|| name.clone())?, name })
    }
}

/// A copy of the first bytes, and the whole stream still to be read.
fn sampled(mut bytes: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut sample = Vec::new();
    bytes.by_ref().take(SAMPLE_LEN as u64).read_to_end(&mut sample)?;
    let start = Cursor::new(sample.clone());
    // A terminal that is read again after its end would wait for more.
    let whole: Bytes =
        if sample.len() < SAMPLE_LEN { Box::new(start) } else { Box::new(start.chain(bytes)) };
    Ok((sample, whole))
}

fn inflates(sample: &[u8]) -> bool {
    let mut inflated = Vec::new();
    match MultiGzDecoder::new(sample).take(16 * SAMPLE_LEN as u64).read_to_end(&mut inflated) {
        Ok(_) => true,
        Err(error) => error.kind() == ErrorKind::UnexpectedEof && !inflated.is_empty(),
    }
}

/// Its errors say that they are about gzip.
struct Gunzipped(MultiGzDecoder<Bytes>);

impl Read for Gunzipped {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let explain = |error: io::Error| {
            io::Error::new(error.kind(), format!("the gzip data is damaged or cut short ({error})"))
        };
        self.0.read(buffer).map_err(explain)
    }
}

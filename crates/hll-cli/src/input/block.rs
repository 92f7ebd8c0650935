//! A run of whole records that one thread reads, and what it finds wrong there.

use memchr::{memchr, memmem};

use super::lines::{count_lines, offset_in};
use crate::notices::Tally;

/// Why a record can't be taken.
pub enum Fault {
    /// The record is bad, and `--skip-bad-lines` passes over it.
    BadLine(String),
    /// Skipping the record could hide a wrong answer, so reading stops whatever the flags.
    Fatal(String),
}

impl Fault {
    /// What is wrong.
    pub fn cause(&self) -> &str {
        let (Self::BadLine(cause) | Self::Fatal(cause)) = self;
        cause
    }
}

/// A line's number, and what is wrong there.
pub type Located = (u64, String);

/// Whole records of a text.
pub struct Block<'a> {
    pub bytes: &'a [u8],
    first_line: u64,
    /// Whether the whole block is valid text, so that no record needs a check of its own.
    is_valid_text: bool,
    is_transcoded: bool,
    skips_bad_lines: bool,
    tally: &'a mut Tally,
}

impl<'a> Block<'a> {
    pub(super) fn new(
        bytes: &'a [u8],
        first_line: u64,
        is_transcoded: bool,
        skips_bad_lines: bool,
        tally: &'a mut Tally,
    ) -> Self {
        let is_valid_text = check_text(bytes, is_transcoded).is_ok();
        Self { bytes, first_line, is_valid_text, is_transcoded, skips_bad_lines, tally }
    }

    /// Whether it is all UTF-8, with no zero byte.
    pub fn is_valid_text(&self) -> bool {
        self.is_valid_text
    }

    /// Refuses a record of this block that isn't valid text.
    #[inline]
    pub fn check(&self, record: &[u8]) -> Result<(), Fault> {
        if self.is_valid_text { Ok(()) } else { check_text(record, self.is_transcoded) }
    }

    /// Runs `take` for a record of this block, if that is valid text, and deals with its fault.
    #[inline]
    pub fn visit(
        &mut self,
        record: &[u8],
        take: impl FnOnce(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Located> {
        self.check(record).and_then(|()| take(self)).or_else(|fault| self.reject(record, fault))
    }

    /// Skips the lines of `record` if the fault and the flags allow that, or else gives the error.
    #[cold]
    pub fn reject(&mut self, record: &[u8], fault: Fault) -> Result<(), Located> {
        let (bytes, first_line) = (self.bytes, self.first_line);
        let line = || first_line + count_lines(&bytes[..offset_in(bytes, record)]);
        match fault {
            Fault::BadLine(cause) if self.skips_bad_lines => {
                self.tally.add(1 + count_lines(record), || (line(), cause));
                Ok(())
            }
            Fault::BadLine(cause) | Fault::Fatal(cause) => Err((line(), cause)),
        }
    }
}

/// Refuses what PostgreSQL's `text` can't hold, and what a decoder has put for malformed bytes.
pub fn check_text(bytes: &[u8], is_transcoded: bool) -> Result<(), Fault> {
    let cause = if memchr(0, bytes).is_some() {
        "it holds a zero byte, which text can't; for UTF-16 without a byte-order mark pass --encoding utf-16le or utf-16be, for raw integers --binary, and for a damaged file --skip-bad-lines"
    } else if simdutf8::basic::from_utf8(bytes).is_err() {
        "it is not valid UTF-8; name the right encoding, as in --encoding windows-1252"
    } else if is_transcoded && memmem::find(bytes, "\u{fffd}".as_bytes()).is_some() {
        "it is not valid in its encoding, or holds U+FFFD, which stands for such bytes; name the right one with --encoding"
    } else {
        return Ok(());
    };
    Err(Fault::BadLine(cause.into()))
}

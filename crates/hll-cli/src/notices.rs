//! What goes to standard error beside a result: lines that were passed over, and doubts.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Mutex;

/// Warnings, held until the progress bar is gone.
#[derive(Default)]
pub struct Notices(Mutex<Vec<String>>);

impl Notices {
    /// Adds a warning.
    pub fn warn(&self, message: impl Display) {
        self.0.lock().expect("no thread has panicked").push(format!("warning: {message}"));
    }

    /// The warnings, in the order that they came.
    pub fn into_messages(self) -> Vec<String> {
        self.0.into_inner().expect("no thread has panicked")
    }
}

/// Something about a line that is reported once for its file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Oddity {
    /// Skipped by `--skip-bad-lines`.
    BadLine,
    HeaderAsValue,
    RowLikeHeader,
    NullMarkerAsText,
    CommentAsRow,
    ByteOrderMarkAsText,
}

/// For each oddity: how many lines have it, and the first of them, with its cause if it has one.
#[derive(Default)]
pub struct Tally(BTreeMap<Oddity, (u64, (u64, String))>);

impl Tally {
    /// Counts more lines. Since a thread meets its lines in order, `first` is called only once.
    pub fn add(&mut self, oddity: Oddity, lines: u64, first: impl FnOnce() -> (u64, String)) {
        self.0.entry(oddity).or_insert_with(|| (0, first())).0 += lines;
    }

    /// Joins the tallies of several threads.
    pub fn sum(tallies: impl Iterator<Item = Self>) -> Self {
        let mut all = BTreeMap::new();
        for (oddity, (lines, first)) in tallies.flat_map(|tally| tally.0) {
            let (total, earliest) = all.entry(oddity).or_insert_with(|| (0, first.clone()));
            *total += lines;
            *earliest = first.min(std::mem::take(earliest));
        }
        Self(all)
    }

    /// A warning for each oddity that was met.
    pub fn messages(self) -> impl Iterator<Item = String> {
        self.0.into_iter().map(|(oddity, (count, (line, cause)))| {
            let more = if count == 1 { String::new() } else { format!(" and {} more", count - 1) };
            let doubt = match oddity {
                Oddity::BadLine => {
                    return format!("skipped {}, first at line {line}: {cause}", counted(count, "bad line"));
                }
                Oddity::HeaderAsValue => {
                    "the column's name was counted as a value; pass --repeated-headers skip if files were joined, or else keep"
                }
                Oddity::RowLikeHeader => {
                    "it holds the column's name, and was read as a row; if it is a header, pass --skip-lines or give the files separately, or else pass --repeated-headers keep"
                }
                Oddity::NullMarkerAsText => {
                    r"\N was counted as text; if it means NULL, pass --format copy or --null '\N'"
                }
                Oddity::CommentAsRow => {
                    "it starts with #, and was read as a row; if it is a comment, pass --comment '#'"
                }
                Oddity::ByteOrderMarkAsText => {
                    "a byte-order mark was kept in the first field; if files were joined, pass them separately"
                }
            };
            format!("line {line}{more}: {doubt}")
        })
    }
}

/// A number and a noun, as in "1 field" and "2 fields".
pub fn counted(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Text from a file, made safe and short for a message.
pub fn excerpt(text: impl AsRef<[u8]>) -> String {
    let text = text.as_ref();
    let text = String::from_utf8_lossy(&text[..text.len().min(200)]);
    let start: String = text.chars().take(40).collect();
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}

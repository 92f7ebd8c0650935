//! What goes to standard error beside a result: lines that were passed over, and doubts.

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

/// How many lines `--skip-bad-lines` has passed over in a file, and the first of them with its cause.
#[derive(Default)]
pub struct Tally(Option<(u64, (u64, String))>);

impl Tally {
    /// Counts more lines. Since a thread meets its lines in order, `first` is called only once.
    pub fn add(&mut self, lines: u64, first: impl FnOnce() -> (u64, String)) {
        self.0.get_or_insert_with(|| (0, first())).0 += lines;
    }

    /// The warning for the tallies of all threads, if any line was passed over.
    pub fn message(tallies: impl Iterator<Item = Self>) -> Option<String> {
        let (count, (line, cause)) =
            tallies.filter_map(|tally| tally.0).reduce(|a, b| (a.0 + b.0, a.1.min(b.1)))?;
        Some(format!("skipped {}, first at line {line}: {cause}", counted(count, "bad line")))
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

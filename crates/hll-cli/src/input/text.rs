//! A text file: first its head, from which its layout is found, and then blocks of whole records,
//! which threads take in turns.

use std::fmt::Display;
use std::io::{self, Cursor, Read};
use std::sync::Mutex;

use anyhow::{Result, anyhow};

use super::block::{Block, Fault, Located, check_text};
use super::decode::Decoded;
use super::lines::{count_lines, last_line_end, lines, next_line_start, offset_in};
use super::{Bytes, Inputs, Partition};
use crate::arguments::Reading;
use crate::notices::{Notices, Tally};
use crate::parallel;

/// Small enough to stay in a core's cache between reading and hashing.
pub const BLOCK_LEN: usize = 1 << 18;
/// How much text is looked at to find its layout.
const HEAD_LEN: usize = 1 << 18;
/// The longest line or record, with its line end, unless a reader allows more.
const MAX_RECORD_LEN: usize = 4 << 20;

/// A file's text, in UTF-8 if it is valid.
pub struct Text<'a> {
    pub name: String,
    pub partition: Partition,
    pub reading: &'a Reading,
    /// Whether the file started with a byte-order mark.
    pub had_byte_order_mark: bool,
    /// The longest record that is read, with its line end.
    pub max_record_len: usize,
    is_transcoded: bool,
    notices: &'a Notices,
    block_len: usize,
    source: Bytes,
    is_exhausted: bool,
    /// Read, but not yet handed out.
    pending: Vec<u8>,
    /// The number of the line that `pending` starts.
    line: u64,
    /// How many more bytes may be searched in vain for the end of a quoted field. Every skipped line
    /// could start another such search, which without a limit would take quadratic time.
    search_allowance: usize,
}

/// Where the next block is.
enum Next {
    /// In the thread's own buffer, with this length.
    InBuffer(usize),
    /// At the start of `pending`, with this length, since it has a long record. If each thread grew
    /// its own buffer for those, the allocator would keep them all.
    InPending(usize),
    End,
}

impl<'a> Text<'a> {
    /// Reads the head, below the lines that `--skip-lines` drops and any comments.
    pub(super) fn new(
        name: String,
        partition: Partition,
        Decoded { bytes: source, had_byte_order_mark, is_transcoded }: Decoded,
        inputs: &Inputs<'a>,
    ) -> Result<Self> {
        let reading = inputs.reading;
        let mut text = Self {
            name,
            reading,
            partition,
            had_byte_order_mark,
            is_transcoded,
            notices: inputs.notices,
            block_len: inputs.block_len,
            max_record_len: MAX_RECORD_LEN,
            source,
            is_exhausted: false,
            pending: Vec::new(),
            line: 1,
            search_allowance: 16 * MAX_RECORD_LEN,
        };
        let mut left = reading.skip_lines.unwrap_or(0);
        text.drop_lines_while(|line| {
            let is_dropped = left > 0 || reading.is_comment(line);
            left = left.saturating_sub(1);
            is_dropped
        })?;
        text.fill(HEAD_LEN)?;
        Ok(text)
    }

    /// What has been read and not dropped, which may end within a line.
    pub fn start(&self) -> &[u8] {
        &self.pending
    }

    /// The first lines, as far as they are whole.
    pub fn head(&self) -> &[u8] {
        if self.is_exhausted {
            return &self.pending;
        }
        &self.pending[..last_line_end(&self.pending).unwrap_or(0)]
    }

    /// Whether the file has nothing but blank lines and comments.
    pub fn is_blank(&self) -> bool {
        self.is_exhausted && lines(self.head()).all(|line| self.reading.is_comment(line))
    }

    /// Reads on, up to `len` bytes, until the head has a few whole lines.
    pub fn extend_head(&mut self, len: usize) -> Result<()> {
        while !self.is_exhausted && self.pending.len() < len && lines(self.head()).nth(2).is_none()
        {
            let wanted = len.min(2 * self.pending.len().max(HEAD_LEN));
            self.fill(wanted).map_err(|error| anyhow!("{}: {error}", self.name))?;
        }
        Ok(())
    }

    /// The number of the line in which `part`, a slice of the head, starts.
    pub fn line_of(&self, part: &[u8]) -> u64 {
        self.line + count_lines(&self.pending[..offset_in(&self.pending, part)])
    }

    /// An error about `part`, a slice of the head. Bytes that aren't text are the likelier cause, so
    /// if the head has any, the error is about those.
    pub fn refuse(&self, part: &[u8], cause: impl Display) -> anyhow::Error {
        self.check(self.head()).err().unwrap_or_else(|| self.error(self.line_of(part), cause))
    }

    /// Refuses a slice of the head that isn't text, unless bad lines are skipped.
    pub fn check(&self, part: &[u8]) -> Result<()> {
        match lines(part).find_map(|line| Some((line, check_text(line, self.is_transcoded).err()?)))
        {
            Some((line, Fault::BadLine(cause))) if !self.reading.skip_bad_lines => {
                Err(self.error(self.line_of(line), cause))
            }
            _ => Ok(()),
        }
    }

    /// Tells the user something about this file.
    pub fn warn(&self, message: impl Display) {
        self.notices.warn(format_args!("{}: {message}", self.name));
    }

    /// Drops lines from the top while `is_dropped` says so of them, and fills the head again.
    pub fn skip_lines_while(&mut self, is_dropped: impl Fn(&[u8]) -> bool) -> Result<()> {
        self.drop_lines_while(|rest| {
            is_dropped(&rest[..next_line_start(rest).unwrap_or(rest.len())])
        })
        .and_then(|()| self.fill(HEAD_LEN))
        .map_err(|error| anyhow!("{}: {error}", self.name))
    }

    /// Drops the start of the head.
    pub fn skip(&mut self, len: usize) {
        self.line += count_lines(&self.pending[..len]);
        self.pending.drain(..len);
    }

    /// Calls `visit` on every block, with a thread for each state. `last_record_end` finds where a
    /// block can end. Of several faults, the first in the file is the error.
    pub fn for_each_block<State: Send>(
        mut self,
        last_record_end: impl Fn(&[u8]) -> Option<usize> + Sync,
        states: &mut [State],
        visit: impl Fn(&mut State, &mut Block) -> Result<(), Located> + Sync,
    ) -> Result<()> {
        let is_one_block = self.is_exhausted && self.pending.len() <= self.block_len;
        let threads = if is_one_block { 1 } else { states.len() };
        let (is_transcoded, skips) = (self.is_transcoded, self.reading.skip_bad_lines);
        self.unread_head();

        let shared = Mutex::new(self);
        let lock = || shared.lock().expect("no thread has panicked");
        let work = |state: &mut State| -> Result<Tally, Located> {
            let (mut buffer, mut tally) = (Vec::new(), Tally::default());
            loop {
                let mut text = lock();
                let next = text.next_block(&mut buffer, &last_record_end, &mut tally);
                let line = text.line;
                let mut read = |bytes: &[u8]| {
                    visit(state, &mut Block::new(bytes, line, is_transcoded, skips, &mut tally))
                };
                match next.map_err(|error| text.abandon((line, error.to_string())))? {
                    Next::InBuffer(len) => {
                        text.line += count_lines(&buffer[..len]);
                        drop(text);
                        read(&buffer[..len]).map_err(|fault| lock().abandon(fault))?;
                    }
                    Next::InPending(len) => {
                        read(&text.pending[..len]).map_err(|fault| text.abandon(fault))?;
                        text.skip(len);
                    }
                    Next::End => return Ok(tally),
                }
            }
        };
        let outcomes = parallel::each(&mut states[..threads], work);

        let text = lock();
        if let Some((line, cause)) = outcomes.iter().filter_map(|found| found.as_ref().err()).min()
        {
            return Err(text.error(*line, cause));
        }
        if let Some(message) = Tally::message(outcomes.into_iter().flatten()) {
            text.warn(message);
        }
        Ok(())
    }

    fn error(&self, line: u64, cause: impl Display) -> anyhow::Error {
        anyhow!("{}: line {line}: {cause}", self.name)
    }

    /// Leaves nothing for the other threads, and passes the fault on.
    fn abandon(&mut self, fault: Located) -> Located {
        self.pending.clear();
        self.is_exhausted = true;
        fault
    }

    /// Puts the head back into the source, to be cut into blocks like the rest.
    fn unread_head(&mut self) {
        let head = Cursor::new(std::mem::take(&mut self.pending));
        let rest = std::mem::replace(&mut self.source, Box::new(io::empty()));
        // A terminal that is read again after its end would wait for more.
        self.source = if self.is_exhausted { Box::new(head) } else { Box::new(head.chain(rest)) };
        self.is_exhausted = false;
    }

    /// Reads until `len` bytes are pending, or the file ends.
    fn fill(&mut self, len: usize) -> io::Result<()> {
        let missing = len.saturating_sub(self.pending.len());
        if !self.is_exhausted {
            let read = self.source.by_ref().take(missing as u64).read_to_end(&mut self.pending)?;
            self.is_exhausted = read < missing;
        }
        Ok(())
    }

    /// Drops whole lines, however long, while `is_dropped` says so of the text from their start.
    fn drop_lines_while(&mut self, mut is_dropped: impl FnMut(&[u8]) -> bool) -> io::Result<()> {
        let (mut position, mut is_within_line) = (0, false);
        loop {
            if !self.is_exhausted && self.pending.len() - position < HEAD_LEN / 2 {
                self.skip(std::mem::take(&mut position));
                self.fill(HEAD_LEN)?;
            }
            let rest = &self.pending[position..];
            if rest.is_empty() || !is_within_line && !is_dropped(rest) {
                self.skip(position);
                return Ok(());
            }
            // The last byte waits, since it may be the CR of a CRLF.
            let settled = rest.len() - usize::from(!self.is_exhausted);
            let end = next_line_start(rest).filter(|&end| end <= settled);
            is_within_line = end.is_none();
            position += end.unwrap_or(settled - usize::from(rest[..settled].ends_with(b"\r")));
        }
    }

    fn next_block(
        &mut self,
        buffer: &mut Vec<u8>,
        last_record_end: impl Fn(&[u8]) -> Option<usize>,
        tally: &mut Tally,
    ) -> io::Result<Next> {
        self.search_allowance = self.search_allowance.saturating_add(self.block_len);
        if !self.is_exhausted && self.pending.len() <= self.block_len {
            let len = self.read_into(buffer)?;
            let end = last_record_end(&buffer[..len]).unwrap_or(0);
            self.pending.clear();
            self.pending.extend_from_slice(&buffer[end..len]);
            if end > 0 {
                return Ok(Next::InBuffer(end));
            }
        }

        let mut wanted = self.block_len;
        loop {
            wanted = self.max_record_len.min(2 * wanted);
            self.fill(wanted)?;
            if self.is_exhausted && self.pending.len() <= wanted {
                let len = self.pending.len();
                return Ok(if len == 0 { Next::End } else { Next::InPending(len) });
            }
            if let Some(end) = last_record_end(&self.pending[..wanted]) {
                return Ok(Next::InPending(end));
            }
            if wanted == self.max_record_len {
                self.skip_long_line(tally)?;
                wanted = self.block_len;
            }
        }
    }

    /// Fills the buffer with what is pending and up to a block more, and gives the length of that.
    fn read_into(&mut self, buffer: &mut Vec<u8>) -> io::Result<usize> {
        let mut len = self.pending.len();
        let wanted = len + self.block_len;
        // The buffer keeps its length from block to block, so that it is zeroed only once.
        buffer.reserve_exact(wanted.saturating_sub(buffer.len()));
        buffer.resize(wanted.max(buffer.len()), 0);
        buffer[..len].copy_from_slice(&self.pending);
        while len < wanted && !self.is_exhausted {
            let read = self.source.read(&mut buffer[len..wanted])?;
            (len, self.is_exhausted) = (len + read, read == 0);
        }
        Ok(len)
    }

    /// Drops the first line of a record that is over the limit, or refuses it.
    fn skip_long_line(&mut self, tally: &mut Tally) -> io::Result<()> {
        let mut cause =
            format!("the line is longer than the limit of {} MiB", self.max_record_len >> 20);
        let mut can_skip = self.reading.skip_bad_lines;
        if last_line_end(&self.pending[..self.max_record_len]).is_some() {
            cause += ", or a quote is never closed";
            can_skip &= self.search_allowance >= self.max_record_len;
            self.search_allowance = self.search_allowance.saturating_sub(self.max_record_len);
        }
        if !can_skip {
            return Err(io::Error::other(cause));
        }
        tally.add(1, || (self.line, cause));
        let mut is_first = true;
        self.drop_lines_while(|_| std::mem::take(&mut is_first))
    }
}

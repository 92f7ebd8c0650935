//! A text file, handed to threads in blocks of whole records. LF, CRLF and CR each end a line.

use std::io::Read;
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow};
use memchr::{memchr, memchr_iter, memchr2_iter, memrchr2};

use super::Bytes;
use crate::parallel;

/// Small enough to stay in a core's cache between reading and hashing.
const BLOCK_LEN: usize = 1 << 18;
/// The longest line or record, with its line end.
const MAX_RECORD_LEN: usize = 4 << 20;

/// What is wrong at some byte of a block.
pub struct Fault {
    pub offset: usize,
    pub cause: String,
}

impl Fault {
    /// A fault at the start of `part`, which lies within `block`.
    pub fn at(block: &str, part: &str, cause: impl ToString) -> Self {
        Self { offset: part.as_ptr().addr() - block.as_ptr().addr(), cause: cause.to_string() }
    }
}

pub struct Text {
    pub name: String,
    source: Bytes,
    /// Read, but not yet handed out.
    pending: Vec<u8>,
    /// The number of the line that `pending` starts.
    line: u64,
    is_exhausted: bool,
    /// The one buffer for long records, which a thread borrows in exchange for its own. If each thread
    /// made one, the allocator would keep them all.
    spare: Vec<u8>,
    is_spare_lent: bool,
    /// Whether a line end between double quotes belongs to a record.
    pub has_quotes: bool,
}

/// A line's number, and what is wrong there.
type Located = (u64, String);

impl Text {
    pub fn new(name: String, mut source: Bytes) -> Result<Self> {
        let mut pending = Vec::new();
        source
            .by_ref()
            .take(BLOCK_LEN as u64)
            .read_to_end(&mut pending)
            .with_context(|| name.clone())?;
        Ok(Self {
            name,
            source,
            is_exhausted: pending.len() < BLOCK_LEN,
            pending,
            line: 1,
            spare: Vec::new(),
            is_spare_lent: false,
            has_quotes: false,
        })
    }

    /// What has been read, as far as it is valid.
    pub fn start(&self) -> &str {
        self.pending.utf8_chunks().next().map_or("", |chunk| chunk.valid())
    }

    /// The first lines, as far as they are whole and valid.
    pub fn head(&self) -> &str {
        let valid = self.start();
        if self.is_exhausted && valid.len() == self.pending.len() {
            return valid;
        }
        &valid[..last_line_end(valid.as_bytes()).unwrap_or(0)]
    }

    pub fn is_blank(&self) -> bool {
        self.is_exhausted
            && self.head().len() == self.pending.len()
            && lines(self.head()).next().is_none()
    }

    /// An error for a fault in the [`head`](Self::head), or for bad bytes there, the likelier cause.
    pub fn refuse(&self, fault: Fault) -> anyhow::Error {
        let whole_lines = if self.is_exhausted { None } else { last_line_end(&self.pending) };
        let fault = validate(&self.pending[..whole_lines.unwrap_or(self.pending.len())])
            .err()
            .unwrap_or(fault);
        self.error(locate(&self.pending, self.line, fault))
    }

    /// Drops the start of the head.
    pub fn skip(&mut self, len: usize) {
        self.line += count_lines(&self.pending[..len]);
        self.pending.drain(..len);
    }

    /// Calls `visit` on every block, with a thread for each state. Of several faults, the first in
    /// the file is the error.
    pub fn for_each_block<State: Send>(
        self,
        states: &mut [State],
        visit: impl Fn(&mut State, &str) -> Result<(), Fault> + Sync,
    ) -> Result<()> {
        let threads = if self.is_exhausted { 1 } else { states.len() };
        let shared = Mutex::new(self);
        let lock = || shared.lock().expect("no thread has panicked");
        let work = |state: &mut State| -> Result<(), Located> {
            let mut buffer = Vec::new();
            loop {
                let mut text = lock();
                let line = text.line;
                let Some(block) = text.next_block(&mut buffer).map_err(|cause| (line, cause))?
                else {
                    return Ok(());
                };
                // Long records are taken one at a time.
                let turn = text.is_spare_lent.then_some(text);
                validate(block)
                    .and_then(|valid| visit(state, valid))
                    .map_err(|fault| locate(block, line, fault))?;
                if let Some(mut text) = turn {
                    std::mem::swap(&mut buffer, &mut text.spare);
                    text.is_spare_lent = false;
                }
            }
        };
        let outcomes = parallel::each(&mut states[..threads], |state| {
            work(state).inspect_err(|_| lock().abandon())
        });
        outcomes
            .into_iter()
            .filter_map(Result::err)
            .min()
            .map_or(Ok(()), |first| Err(lock().error(first)))
    }

    fn abandon(&mut self) {
        self.pending.clear();
        self.is_exhausted = true;
    }

    fn error(&self, (line, cause): Located) -> anyhow::Error {
        anyhow!("{}: line {line}: {cause}", self.name)
    }

    fn next_block<'a>(&mut self, buffer: &'a mut Vec<u8>) -> Result<Option<&'a [u8]>, String> {
        let mut len = self.pending.len();
        let mut wanted = len + BLOCK_LEN;
        self.make_room(buffer, len);
        buffer[..len].copy_from_slice(&self.pending);
        let end = loop {
            wanted = wanted.min(MAX_RECORD_LEN);
            self.make_room(buffer, wanted);
            while len < wanted && !self.is_exhausted {
                let read = self
                    .source
                    .read(&mut buffer[len..wanted])
                    .map_err(|error| self.give_up(error))?;
                (len, self.is_exhausted) = (len + read, read == 0);
            }
            match self.last_record_end(&buffer[..len]) {
                _ if self.is_exhausted => break len,
                Some(end) => break end,
                None if len < MAX_RECORD_LEN => wanted += BLOCK_LEN,
                None => {
                    let doubt = if last_line_end(&buffer[..len]).is_some() {
                        ", or a quote is never closed"
                    } else {
                        ""
                    };
                    return Err(self.give_up(format!(
                        "the line is longer than the limit of {} MiB{doubt}",
                        MAX_RECORD_LEN >> 20
                    )));
                }
            }
        };
        self.pending.clear();
        self.pending.extend_from_slice(&buffer[end..len]);
        self.line += count_lines(&buffer[..end]);
        Ok(Some(&buffer[..end]).filter(|block| !block.is_empty()))
    }

    /// A buffer keeps its length from block to block, so it is zeroed only once.
    fn make_room(&mut self, buffer: &mut Vec<u8>, len: usize) {
        if len > 2 * BLOCK_LEN && !self.is_spare_lent {
            self.spare.resize(MAX_RECORD_LEN, 0);
            self.spare[..buffer.len()].copy_from_slice(buffer);
            std::mem::swap(buffer, &mut self.spare);
            self.is_spare_lent = true;
        }
        if buffer.len() < len {
            buffer.reserve_exact(len - buffer.len());
            buffer.resize(len, 0);
        }
    }

    fn give_up(&mut self, cause: impl ToString) -> String {
        self.abandon();
        cause.to_string()
    }

    fn last_record_end(&self, bytes: &[u8]) -> Option<usize> {
        let is_odd = |part: &[u8]| self.has_quotes && memchr_iter(b'"', part).count() % 2 == 1;
        let mut end = last_line_end(bytes)?;
        let mut is_quoted = is_odd(&bytes[..end]);
        while is_quoted {
            let earlier = last_line_end(&bytes[..end - 1])?;
            is_quoted ^= is_odd(&bytes[earlier..end]);
            end = earlier;
        }
        Some(end)
    }
}

/// A final CR doesn't count, since its LF may follow.
fn last_line_end(bytes: &[u8]) -> Option<usize> {
    memrchr2(b'\n', b'\r', bytes.strip_suffix(b"\r").unwrap_or(bytes)).map(|index| index + 1)
}

fn count_lines(bytes: &[u8]) -> u64 {
    let lone_returns =
        memchr_iter(b'\r', bytes).filter(|index| bytes.get(index + 1) != Some(&b'\n'));
    (memchr_iter(b'\n', bytes).count() + lone_returns.count()) as u64
}

fn locate(block: &[u8], first_line: u64, fault: Fault) -> Located {
    (first_line + count_lines(&block[..fault.offset]), fault.cause)
}

fn validate(block: &[u8]) -> Result<&str, Fault> {
    if let Some(offset) = memchr(0, block) {
        let cause = "it holds a zero byte, which text can't; for UTF-16 pass --encoding, and for raw integers --binary";
        return Err(Fault { offset, cause: cause.into() });
    }
    simdutf8::compat::from_utf8(block).map_err(|error| Fault {
        offset: error.valid_up_to(),
        cause: "it is not valid UTF-8 or UTF-16; name the right encoding, as in --encoding windows-1252".into(),
    })
}

/// Also true of the Ctrl-Z with which DOS programs end a file.
#[inline]
pub fn is_blank(line: &str) -> bool {
    line.bytes().all(|byte| matches!(byte, b' ' | b'\t' | 0x1a))
}

/// The lines that aren't blank, without their line ends.
#[inline]
pub fn lines(block: &str) -> impl Iterator<Item = &str> {
    let mut start = 0;
    let ends = memchr2_iter(b'\n', b'\r', block.as_bytes()).chain([block.len()]);
    ends.map(move |end| &block[std::mem::replace(&mut start, end + 1)..end])
        .filter(|line| !is_blank(line))
}

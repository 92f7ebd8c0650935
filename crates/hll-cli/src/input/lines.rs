//! Finding lines in bytes. LF, CRLF and CR each end a line.

use memchr::{memchr_iter, memchr2, memrchr2};

/// U+FEFF in UTF-8. Past the start of a text, it shows where files were joined.
pub const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// Whether a line has only spaces and tabs, or the Ctrl-Z with which DOS programs end a file.
#[inline]
pub fn is_blank(line: &[u8]) -> bool {
    line.iter().all(|byte| matches!(byte, b' ' | b'\t' | 0x1a))
}

/// The lines that aren't blank, without their line ends and byte-order marks.
#[inline]
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = text;
    std::iter::from_fn(
        // A call for each line would take a tenth of the time of counting them.
        #[inline(always)]
        move || loop {
            if rest.is_empty() {
                return None;
            }
            let end = memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
            let mut line = &rest[..end];
            rest = rest.get(end + 1..).unwrap_or_default();
            while let Some(unmarked) = line.strip_prefix(BYTE_ORDER_MARK) {
                line = unmarked;
            }
            if !is_blank(line) {
                return Some(line);
            }
        },
    )
}

/// The offset just past the first line end.
pub fn next_line_start(text: &[u8]) -> Option<usize> {
    let end = memchr2(b'\n', b'\r', text)?;
    Some(end + if text[end..].starts_with(b"\r\n") { 2 } else { 1 })
}

/// The offset just past the last line end. A final CR doesn't count, since its LF may follow.
pub fn last_line_end(text: &[u8]) -> Option<usize> {
    memrchr2(b'\n', b'\r', text.strip_suffix(b"\r").unwrap_or(text)).map(|index| index + 1)
}

/// The number of line ends.
pub fn count_lines(text: &[u8]) -> u64 {
    let lone_returns = memchr_iter(b'\r', text).filter(|index| text.get(index + 1) != Some(&b'\n'));
    (memchr_iter(b'\n', text).count() + lone_returns.count()) as u64
}

/// Where `part`, a slice of `text`, starts in it.
pub fn offset_in(text: &[u8], part: &[u8]) -> usize {
    part.as_ptr().addr() - text.as_ptr().addr()
}

//! Splitting text into records and fields.

use std::borrow::Cow;

use memchr::{memchr, memchr2, memchr3};

use super::{Dialect, Syntax, copy};
use crate::input::{BYTE_ORDER_MARK, Block, Fault, Located, check_text, is_blank, next_line_start};

/// A field, with its quotes and escapes undone.
#[derive(Clone)]
pub struct Field<'t> {
    pub text: Cow<'t, [u8]>,
    pub is_null: bool,
    pub is_quoted: bool,
}

impl Field<'_> {
    /// `None` is NULL.
    #[inline]
    pub fn value(&self) -> Option<&[u8]> {
        (!self.is_null).then_some(&self.text)
    }
}

/// A record that can't be split into fields.
pub struct Malformed {
    pub flaw: Flaw,
    /// The offset of its first line.
    pub start: usize,
}

/// Why a record is malformed.
#[derive(Clone, Copy, PartialEq)]
pub enum Flaw {
    /// The text ends within quotes, or just after an escape.
    Unfinished,
    QuoteInUnquotedField,
    TextAfterClosingQuote,
    EscapeIsNotText,
    /// So many records run on over later lines that skipping them would take quadratic time.
    Tangled,
}

/// Reads one record after another. After a malformed one it goes on at that record's second line.
pub struct Records<'t, 'a> {
    text: &'t [u8],
    position: usize,
    dialect: Dialect<'a>,
    /// How many more bytes may be read twice, because a malformed record ran on over later lines.
    reread_allowance: usize,
    /// Whether a byte-order mark that starts a record is dropped. One before a quote always is.
    pub drops_byte_order_marks: bool,
    /// The fields of the last record.
    pub fields: Vec<Field<'t>>,
}

impl<'t, 'a> Records<'t, 'a> {
    /// `text` starts with a record.
    pub fn new(text: &'t [u8], dialect: Dialect<'a>) -> Self {
        Self {
            text,
            position: 0,
            dialect,
            reread_allowance: 16 * text.len() + (1 << 24),
            drops_byte_order_marks: false,
            fields: Vec::new(),
        }
    }

    /// Reads the next record into `fields` and gives its text, passing over blank lines and comments.
    pub fn next(&mut self) -> Result<Option<&'t [u8]>, Malformed> {
        while self.position < self.text.len() {
            let start = self.position;
            if self.is_ignored_line() {
                self.go_to_line_after(start);
                continue;
            }
            self.read_fields().map_err(|flaw| self.recover(start, flaw))?;
            let record = &self.text[start..self.position];
            self.position += if self.rest().starts_with(b"\r\n") { 2 } else { 1 };
            // In COPY's text format, a blank line is a value.
            if self.fields.len() > 1 || self.dialect.syntax == Syntax::Copy || !is_blank(record) {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// Calls `take` on each record of `block`, whose text this reads, and deals with bad ones.
    #[inline]
    pub fn visit_all(
        mut self,
        block: &mut Block,
        mut take: impl FnMut(&mut Block, &[u8], &[Field]) -> Result<(), Fault>,
    ) -> Result<(), Located> {
        loop {
            match self.next() {
                Ok(Some(record)) => {
                    block.visit(record, |block| take(block, record, &self.fields))?
                }
                Ok(None) => return Ok(()),
                Err(Malformed { flaw, start }) => {
                    let line = self.text[start..self.position].trim_ascii_end();
                    let fault = block.check(line).err().unwrap_or_else(|| self.explain(flaw));
                    block.reject(line, fault)?;
                }
            }
        }
    }

    /// What to say of a flaw.
    pub fn explain(&self, flaw: Flaw) -> Fault {
        let cause = match flaw {
            Flaw::Unfinished if self.dialect.syntax == Syntax::Copy => {
                "the file ends with a backslash, so it may be cut short"
            }
            Flaw::Unfinished => {
                r#"a quote is never closed; pass --no-quotes if quotes are ordinary characters, or --backslash-quotes if they are written as \""#
            }
            Flaw::QuoteInUnquotedField => {
                r#"a field has a stray quote; pass --stray-quotes to keep it as a character, --backslash-quotes if it is written as \", or --no-quotes if no field is quoted"#
            }
            Flaw::TextAfterClosingQuote => {
                r#"a field has a stray quote between its quotes; double it, or pass --backslash-quotes if it is written as \", or --no-quotes if no field is quoted"#
            }
            Flaw::EscapeIsNotText => "an escape gives a zero byte, or bytes that aren't UTF-8",
            Flaw::Tangled => {
                return Fault::Fatal(
                    "too many quotes are left open to skip their lines; try --no-quotes".into(),
                );
            }
        };
        Fault::BadLine(cause.into())
    }

    #[inline]
    fn rest(&self) -> &'t [u8] {
        &self.text[self.position..]
    }

    /// Steps over a byte-order mark, and says whether a comment or COPY's end marker follows.
    #[inline]
    fn is_ignored_line(&mut self) -> bool {
        if let Some(after) = self.rest().strip_prefix(BYTE_ORDER_MARK)
            && (self.drops_byte_order_marks || after.starts_with(b"\"") && self.has_quotes())
        {
            self.position += BYTE_ORDER_MARK.len();
        }
        let rest = self.rest();
        self.dialect.reading.is_comment(rest)
            || self.dialect.syntax == Syntax::Copy
                && matches!(rest, [b'\\', b'.'] | [b'\\', b'.', b'\n' | b'\r', ..])
    }

    fn go_to_line_after(&mut self, start: usize) {
        let line_len = next_line_start(&self.text[start..]);
        self.position = line_len.map_or(self.text.len(), |len| start + len);
    }

    #[cold]
    fn recover(&mut self, start: usize, flaw: Flaw) -> Malformed {
        let reached = self.position;
        self.go_to_line_after(start);
        let left = self.reread_allowance.checked_sub(reached.saturating_sub(self.position));
        self.reread_allowance = left.unwrap_or(0);
        Malformed { flaw: left.map_or(Flaw::Tangled, |_| flaw), start }
    }

    #[inline]
    fn has_quotes(&self) -> bool {
        matches!(self.dialect.syntax, Syntax::Quoted | Syntax::BackslashQuoted)
    }

    /// Leaves the position at the record's line end.
    #[inline]
    fn read_fields(&mut self) -> Result<(), Flaw> {
        self.fields.clear();
        loop {
            let field = match self.rest().first() {
                _ if self.dialect.syntax == Syntax::Copy => self.copy_field()?,
                Some(b'"') if self.has_quotes() => self.quoted_field()?,
                _ => self.unquoted_field()?,
            };
            self.fields.push(field);
            match self.rest().first() {
                None | Some(b'\n' | b'\r') => return Ok(()),
                Some(&byte) if byte == self.dialect.delimiter => self.position += 1,
                Some(_) => return Err(Flaw::TextAfterClosingQuote),
            }
            while self.dialect.is_spaced && self.rest().starts_with(b" ") {
                self.position += 1;
            }
        }
    }

    #[inline]
    fn unquoted_field(&mut self) -> Result<Field<'t>, Flaw> {
        let (rest, delimiter) = (self.rest(), self.dialect.delimiter);
        let is_special = |byte: u8| byte == delimiter || matches!(byte, b'\n' | b'\r' | b'"');
        let len = rest.iter().position(|&byte| is_special(byte)).unwrap_or(rest.len());
        if rest.get(len) == Some(&b'"') {
            return self.unquoted_field_with_quotes();
        }
        self.position += len;
        let text = &rest[..len];
        Ok(Field { text: text.into(), is_null: self.dialect.is_null(text), is_quoted: false })
    }

    fn unquoted_field_with_quotes(&mut self) -> Result<Field<'t>, Flaw> {
        let rest = self.rest();
        let written =
            &rest[..memchr3(self.dialect.delimiter, b'\n', b'\r', rest).unwrap_or(rest.len())];
        self.position += written.len();
        let mut text = Vec::with_capacity(written.len());
        for &byte in written {
            if byte == b'"' {
                if self.dialect.syntax == Syntax::BackslashQuoted && text.ends_with(b"\\") {
                    text.pop();
                } else if self.has_quotes() && !self.dialect.reading.stray_quotes {
                    return Err(Flaw::QuoteInUnquotedField);
                }
            }
            text.push(byte);
        }
        Ok(Field { text: text.into(), is_null: self.dialect.is_null(written), is_quoted: false })
    }

    fn quoted_field(&mut self) -> Result<Field<'t>, Flaw> {
        let mut text = Cow::Borrowed(&[][..]);
        self.position += 1;
        loop {
            let rest = self.rest();
            let found = match self.dialect.syntax {
                Syntax::BackslashQuoted => memchr2(b'"', b'\\', rest),
                _ => memchr(b'"', rest),
            };
            let Some(len) = found else {
                self.position = self.text.len();
                return Err(Flaw::Unfinished);
            };
            let (part, after) = rest.split_at(len);
            if text.is_empty() {
                text = part.into();
            } else {
                text.to_mut().extend_from_slice(part);
            }
            let (byte, written_len) = match *after {
                [b'"', b'"', ..] => (b'"', 2),
                [b'\\', escaped @ (b'"' | b'\\'), ..] => (escaped, 2),
                [b'\\', ..] => (b'\\', 1),
                // How `key::push_field` writes a line of only `\.`.
                [b'"', b'.', b'"', ..] if part.ends_with(b"\n\\") => (b'.', 3),
                _ => {
                    self.position += len + 1;
                    return Ok(Field { text, is_null: false, is_quoted: true });
                }
            };
            text.to_mut().push(byte);
            self.position += len + written_len;
        }
    }

    fn copy_field(&mut self) -> Result<Field<'t>, Flaw> {
        let (rest, delimiter) = (self.rest(), self.dialect.delimiter);
        let mut len = 0;
        while let Some(&byte) = rest.get(len).filter(|&&byte| byte != delimiter) {
            match (byte, rest.get(len + 1)) {
                // A CR ends the line even after a backslash, so that a CRLF is never cut in two.
                (b'\n' | b'\r', _) => break,
                (b'\\', Some(b'\r')) => len += 1,
                (b'\\', _) if matches!(rest[len + 1..], [] | [b'\n']) => {
                    self.position = self.text.len();
                    return Err(Flaw::Unfinished);
                }
                (b'\\', _) => len += 2,
                _ => len += 1,
            }
        }
        self.position += len;
        let (written, text) = (&rest[..len], copy::unescape(&rest[..len]));
        if text.len() < len && check_text(&text, false).is_err() {
            return Err(Flaw::EscapeIsNotText);
        }
        Ok(Field { text, is_null: self.dialect.is_null(written), is_quoted: false })
    }
}

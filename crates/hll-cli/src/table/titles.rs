//! Telling a table's header from a title above it and from the rows below it, and refusing when the
//! lines don't show which is which.

use anyhow::Result;

use super::candidates::{Candidate, Row, are_like_names, is_numeric, names_of};
use super::header::Search;
use super::{Syntax, columns};
use crate::input::lines;
use crate::notices::excerpt;

/// This many lines in a row, each with something in every column, are a table and not a title.
const ROWS_THAT_ARE_NO_TITLE: usize = 3;

impl Search<'_, '_, '_> {
    /// Whether `first` is only a title above the table that `later` heads. An error if either could be
    /// the header.
    pub(super) fn is_title(&self, first: &Candidate, later: &Candidate) -> Result<bool> {
        let (fitting, all) = later.fit();
        let is_padded = first.width() > 1 && !first.has_several_names();
        let is_same_shape =
            (first.width(), first.dialect.delimiter) == (later.width(), later.dialect.delimiter);
        // With the same shape, what doesn't fit between the two is a damaged row.
        if !later.has_several_names() || 2 * fitting < all || is_same_shape && !is_padded {
            return Ok(false);
        }
        if all == 0 && !is_padded && (first.has_several_names() || first.fits_its_rows()) {
            return Ok(false);
        }
        let is_own_row = |row: &&Row| {
            row.fields.len() == first.width() && self.offset(row.text) < self.offset(later.text)
        };
        let own_rows = first.rows().iter().filter(is_own_row).count();
        // A joined file would share more names with the next one than those that were asked for.
        let shared = later.count_among_names(&first.names);
        let is_slight = own_rows <= 2 && 5 * own_rows <= fitting && shared <= self.wanted.len();
        let is_title = own_rows == 0
            || is_slight
            || is_padded
            || self.is_set_apart(later.text)
            || !self.is_exact(&first.names) && self.is_exact(&later.names);
        if is_title { Ok(true) } else { Err(self.two_readings(first.text, later.text)) }
    }

    /// Whether the wanted names are there in their very letter case.
    fn is_exact(&self, names: &[String]) -> bool {
        self.wanted.iter().all(|wanted| names.iter().any(|name| name.trim() == wanted))
    }

    /// Whether a blank line stands above this one, and none below it, as between a title and a table.
    fn is_set_apart(&self, line: &[u8]) -> bool {
        let (head, number) = (self.text.head(), self.text.line_of(line));
        let (above, below) = head.split_at(self.offset(line));
        let distance = |other: &[u8]| self.text.line_of(other).abs_diff(number);
        lines(above).last().is_some_and(|other| distance(other) > 1)
            && lines(below).nth(1).is_some_and(|other| distance(other) == 1)
    }

    /// Reports the lines that are passed over, and refuses if they look like the table's own rows.
    pub(super) fn check_lines_above(&self, header: &Candidate) -> Result<()> {
        let above =
            self.rests.iter().take_while(|rest| self.offset(rest) < self.offset(header.text));
        let above: Vec<&[u8]> = above.copied().collect();
        let Some(&first) = above.first() else { return Ok(()) };
        let like_rows: Vec<Candidate> = (above.iter().rev().take(ROWS_THAT_ARE_NO_TITLE))
            .map_while(|rest| Candidate::read(rest, header.dialect))
            .take_while(|row| {
                row.width() == header.width() && !row.names.iter().any(String::is_empty)
            })
            .collect();
        let has_number =
            |line: &Candidate| line.names.iter().any(|name| is_numeric(name.as_bytes()));
        let is_below_a_header = has_number(header) && like_rows.iter().any(|row| !has_number(row));
        if like_rows.len() == ROWS_THAT_ARE_NO_TITLE
            || is_below_a_header && header.width() > 1 && !self.is_set_apart(header.text)
        {
            let cause = format!(
                "{} is first named here, below what look like rows, so this may not be a header; if it is, pass {}",
                excerpt(&self.wanted[0]),
                self.flag_for(header.text)
            );
            return Err(self.text.refuse(header.text, cause));
        }
        let (first, line) = (self.text.line_of(first), self.text.line_of(header.text));
        let passed = match line - first {
            1 => format!("line {first}"),
            _ => format!("lines {first} to {}", line - 1),
        };
        let flag = self.flag_for(header.text);
        self.text
            .warn(format_args!("passed over {passed} to the header; pass {flag} to confirm it"));
        Ok(())
    }

    /// Looks for a row that could be the real header, below a title of the same shape. One that
    /// is less plausible is refused when it is read.
    pub(super) fn check_rows_below(&self, header: &Candidate) -> Result<()> {
        let mut rows = header.rows();
        rows.retain(|row| row.fields.len() == header.width());
        let is_numeric_at = |row: &Row, column: usize| is_numeric(&row.fields[column].text);
        let with_rows_below = 0..rows.len().saturating_sub(1);
        for index in with_rows_below.filter(|&index| self.could_be_header(header, &rows[index])) {
            let (above, rival, below) = (&rows[..index], &rows[index], &rows[index + 1..]);
            let heads_numbers = (0..header.width()).any(|column| {
                below.iter().all(|row| is_numeric_at(row, column))
                    && !above.iter().any(|row| is_numeric_at(row, column))
            });
            // Any row has a column of that number, so there it takes more to be a rival.
            if !self.is_by_number || index == 0 && heads_numbers {
                return Err(self.two_readings(header.text, rival.text));
            }
        }
        Ok(())
    }

    /// Whether a row has the wanted columns, and is otherwise like a header.
    fn could_be_header(&self, header: &Candidate, row: &Row) -> bool {
        let names = names_of(&row.fields);
        // A repeat of the header is dealt with when it is read.
        let is_repeat = match &names[..] {
            [_] => self.text.reading.repeated_headers.is_some() || names == header.names,
            _ => header.count_among_names(&names) == names.len(),
        };
        !is_repeat
            && columns::find_all(&names, names.len(), self.wanted).is_ok()
            && are_like_names(&row.fields)
            && (self.is_exact(&names) || !self.is_exact(&header.names))
    }

    /// With no name to confirm it, the first line could as well be a row or a title.
    pub(super) fn check_numbered(&self, header: &Candidate) -> Result<()> {
        let (flag, is_named) = (self.flag_for(header.text), header.has(self.wanted, false));
        let is_beyond =
            |wanted: &String| columns::numbered(wanted).is_some_and(|at| at >= header.width());
        if self.wanted.iter().any(is_beyond)
            || self.offset(header.text) > self.offset(self.rests[0])
        {
            return Ok(());
        }
        let heads_a_table = |split: Candidate| {
            let (fitting, all) = split.fit();
            split.has_several_names() && 2 * fitting >= all
        };
        let is_like_a_title = !header.has_several_names()
            && (1..self.rests.len()).any(|index| {
                self.splits(index).any(|split| split.fit().1 > 0 && heads_a_table(split))
            });
        if !is_named && is_like_a_title {
            let cause = format!(
                "this may be a title, or the header of one column; pass {flag} if it is the header, or else the number of lines above that"
            );
            return Err(self.text.refuse(header.text, cause));
        }
        let is_like_a_row =
            header.names.iter().any(|name| is_numeric(name.as_bytes()) || name == r"\N");
        // Only a word above numbers shows that the line is of another kind than those below it.
        let rows = header.rows();
        let heads_numbers = header.names.iter().enumerate().any(|(column, name)| {
            let cells = rows.iter().filter_map(|row| row.fields.get(column));
            let mut cells = cells.filter(|field| !field.is_null).peekable();
            !name.is_empty() && cells.peek().is_some() && cells.all(|field| is_numeric(&field.text))
        });
        if is_like_a_row || !heads_numbers || header.dialect.syntax == Syntax::Copy {
            let cause =
                format!("this may be a row or the header; pass --no-header, or else {flag}");
            return Err(self.text.refuse(header.text, cause));
        }
        self.text.warn(format_args!(
            "line {} was taken as the header; pass {flag} to confirm it, or else --no-header",
            self.text.line_of(header.text)
        ));
        Ok(())
    }

    fn two_readings(&self, first: &[u8], later: &[u8]) -> anyhow::Error {
        let cause = format!(
            "the header could be this line or line {}; pass {} or {}",
            self.text.line_of(later),
            self.flag_for(first),
            self.flag_for(later)
        );
        self.text.refuse(first, cause)
    }
}

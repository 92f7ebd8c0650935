//! A table of values: which columns are wanted, and which records are its rows.

use anyhow::Result;

use super::candidates::{are_like_names, names_of};
use super::{Dialect, Field, Records, Syntax, columns, header};
use crate::arguments::RepeatedHeaders;
use crate::input::{
    BYTE_ORDER_MARK, Block, Fault, Located, Text, lines, next_line_start, offset_in,
};
use crate::notices::counted;

/// How one file's table is laid out.
pub struct Layout<'a> {
    pub dialect: Dialect<'a>,
    /// Each column that was asked for: those of values, and then the keys.
    columns: Vec<Place>,
    value_count: usize,
    width: usize,
    /// The header's names, folded and sorted. Empty if there is no header.
    sorted_names: Vec<String>,
    names: Vec<String>,
    /// Which bytes start one of the names, so that most rows are told from a header at a glance.
    starts_name: [bool; 256],
    /// The name of the first column of values, if a row that holds it may be another header.
    watched_name: Option<String>,
    /// The first byte of the title, if lines were passed over to find the header.
    title_start: Option<u8>,
    had_byte_order_mark: bool,
}

/// Where a wanted column is.
enum Place {
    Field(usize),
    /// A folder's name gives it, for every row.
    Folder(Option<String>),
}

impl<'a> Layout<'a> {
    /// Finds the layout, and leaves `text` at the first row. The first `value_count` of `wanted` are
    /// values. With nothing `wanted`, the table is one column with no header.
    pub fn take(text: &mut Text<'a>, wanted: &[String], value_count: usize) -> Result<Self> {
        let mut layout = Self {
            dialect: Dialect::possible(text.reading, &text.name)[0],
            columns: vec![Place::Field(0)],
            value_count: value_count.max(1),
            width: 1,
            sorted_names: Vec::new(),
            names: Vec::new(),
            starts_name: [false; 256],
            watched_name: None,
            title_start: None,
            had_byte_order_mark: text.had_byte_order_mark,
        };
        if wanted.is_empty() {
            return Ok(layout);
        }
        let head = text.head();
        let has_header = !text.reading.no_header;
        let folders: Vec<String> = text.partition.iter().map(|(name, _)| name.clone()).collect();
        let in_folder = |name: &str| columns::named(&folders, name).first().copied();
        let own: Vec<_> = wanted.iter().filter(|name| in_folder(name).is_none()).cloned().collect();
        // Only a column of the table's own can show which line is its header.
        let own = if own.is_empty() { wanted } else { &own };
        let first =
            if has_header { header::find(text, own)? } else { header::first_row(text, own)? };
        let names = if has_header { &first.names[..] } else { &[] };
        layout.width = first.width();
        layout.dialect = first.dialect;
        let find = |name| {
            columns::find(names, first.width(), name)
                .map_err(|cause| text.refuse(first.text, cause))
        };
        let place = |name| match in_folder(name).filter(|_| columns::named(names, name).is_empty())
        {
            Some(folder) => Ok(Place::Folder(text.partition[folder].1.clone())),
            None => find(name).map(Place::Field),
        };
        layout.columns = wanted.iter().map(String::as_str).map(place).collect::<Result<_>>()?;
        if has_header {
            let start = offset_in(head, first.text);
            let end = start + first.text.len();
            text.check(&head[..end])?;
            let title = lines(&head[..start]).find(|line| !text.reading.is_comment(line));
            layout.title_start = title.map(|line| line[0]);
            layout.set_names(names);
            let is_settled = text.reading.skip_lines.is_some()
                || text.reading.repeated_headers == Some(RepeatedHeaders::Keep);
            let watched = names[find(&own[0])?].trim();
            layout.watched_name = (layout.width > 1 && !is_settled).then(|| watched.into());
            text.skip(end + next_line_start(&head[end..]).unwrap_or(0));
        }
        Ok(layout)
    }

    fn set_names(&mut self, names: &[String]) {
        self.names = names.iter().map(|name| columns::fold(name)).collect();
        self.sorted_names = self.names.clone();
        self.sorted_names.sort_unstable();
        let first_bytes =
            self.names.iter().chain(names).map(|name| name.bytes().next().unwrap_or(0));
        for byte in first_bytes.chain([b' ', BYTE_ORDER_MARK[0]]) {
            self.starts_name[usize::from(byte)] = true;
            self.starts_name[usize::from(byte.to_ascii_uppercase())] = true;
        }
    }

    /// A row's text in one of the wanted columns. `None` is NULL.
    #[inline]
    pub fn value<'f>(&'f self, fields: &'f [Field], wanted: usize) -> Option<&'f [u8]> {
        match &self.columns[wanted] {
            Place::Field(column) => fields[*column].value(),
            Place::Folder(text) => text.as_deref().map(str::as_bytes),
        }
    }

    /// Calls `take` with the fields of each row in a block.
    #[inline]
    pub fn for_each_row(
        &self,
        block: &mut Block,
        mut take: impl FnMut(&[Field]) -> Result<(), Fault>,
    ) -> Result<(), Located> {
        let mut records = Records::new(block.bytes, self.dialect);
        records.drops_byte_order_marks = self.had_byte_order_mark && self.names.is_empty();
        records.visit_all(
            block,
            |_, record, fields| {
                if self.is_row(record, fields)? { take(fields) } else { Ok(()) }
            },
        )
    }

    /// False for a record to pass over, and a fault for one that doesn't belong in this table.
    #[inline]
    fn is_row(&self, record: &[u8], fields: &[Field]) -> Result<bool, Fault> {
        if self.dialect.is_blank_row(fields) {
            return Ok(false);
        }
        if fields.len() != self.width {
            return Err(self.wrong_width(record, fields.len()));
        }
        let starts_name =
            |field: &Field| self.starts_name[usize::from(field.text.first().copied().unwrap_or(0))];
        if fields.iter().all(starts_name) && self.is_repeated_header(record, fields)? {
            return Ok(false);
        }
        if let Some(name) = &self.watched_name
            && fields.iter().any(|field| *field.text == *name.as_bytes())
            && are_like_names(fields)
        {
            let cause = "it holds the column's name, and may be a header; if so, pass --skip-lines or give the files separately, or else pass --repeated-headers keep";
            return Err(Fault::Fatal(cause.into()));
        }
        match record.first() {
            Some(b'#') if self.title_start == Some(b'#') => {
                let cause = "it starts with #, as the lines above the header do; if it is a comment, pass --comment '#', or else drop those with --skip-lines";
                return Err(Fault::Fatal(cause.into()));
            }
            Some(0xef) if fields[0].text.starts_with(BYTE_ORDER_MARK) && !fields[0].is_quoted => {
                self.check_byte_order_mark(fields)?;
            }
            _ => {}
        }
        for (index, place) in self.columns.iter().enumerate() {
            if let &Place::Field(column) = place
                && fields[column].text.starts_with(b"\\")
            {
                self.check_backslash(&fields[column], index < self.value_count)?;
            }
        }
        Ok(true)
    }

    #[cold]
    fn wrong_width(&self, record: &[u8], width: usize) -> Fault {
        let advice = match record.first() {
            _ if self.dialect.reading.skip_bad_lines => "",
            Some(b'#') => "; if it is a comment, pass --comment '#'",
            _ if self.width == 1 => "; pass --delimiter if that is not the delimiter",
            _ => "; pass --skip-bad-lines to go on without such lines",
        };
        let cause = format!(
            "split at {:?}, it has {} and the {} has {}{advice}",
            char::from(self.dialect.delimiter),
            counted(width as u64, "field"),
            if self.names.is_empty() { "table" } else { "header" },
            self.width
        );
        // Every row of a joined file with other columns would be skipped.
        if record.starts_with(BYTE_ORDER_MARK) {
            Fault::Fatal(cause)
        } else {
            Fault::BadLine(cause)
        }
    }

    /// Whether to pass over a record that has the header's names, as joined files do.
    fn is_repeated_header(&self, record: &[u8], fields: &[Field]) -> Result<bool, Fault> {
        let first = fields[0].text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&fields[0].text);
        let is_first = |name: &String| first.trim_ascii().eq_ignore_ascii_case(name.as_bytes());
        let may_start_with_name = !first.is_ascii() || self.names.iter().any(is_first);
        let choice = self.dialect.reading.repeated_headers;
        if choice == Some(RepeatedHeaders::Keep) || !may_start_with_name {
            return Ok(false);
        }
        let mut names: Vec<String> =
            names_of(fields).iter().map(|name| columns::fold(name)).collect();
        let is_in_order = names == self.names;
        names.sort_unstable();
        let cause = match choice {
            _ if names != self.sorted_names => return Ok(false),
            _ if !is_in_order => {
                "the header is repeated in another order; pass the files separately, or --repeated-headers keep if this is a row"
            }
            Some(_)
                if self.title_start.is_none()
                    && self.dialect.reading.skip_lines.unwrap_or(0) == 0 =>
            {
                return Ok(true);
            }
            Some(_) => "the header is repeated, and so its title may be; pass the files separately",
            // In a list of words, one may well be the column's name.
            None if self.width == 1 && !record.starts_with(BYTE_ORDER_MARK) => {
                "this is the column's name; pass --repeated-headers skip if files were joined, or keep if it is a value"
            }
            None => "the header is repeated; if files were joined, pass --repeated-headers skip",
        };
        Err(Fault::Fatal(cause.into()))
    }

    /// A byte-order mark that starts a row is either text, or the start of a joined file.
    #[cold]
    fn check_byte_order_mark(&self, fields: &[Field]) -> Result<(), Fault> {
        let is_kept = self.dialect.reading.repeated_headers == Some(RepeatedHeaders::Keep);
        if is_kept || self.dialect.syntax == Syntax::Copy {
            return Ok(());
        }
        let is_name = |name: &String| self.names.contains(&columns::fold(name));
        if self.had_byte_order_mark || self.names.is_empty() || names_of(fields).iter().any(is_name)
        {
            let cause = "a byte-order mark starts another file here; pass the files separately, or --repeated-headers keep if this is a row";
            return Err(Fault::Fatal(cause.into()));
        }
        Ok(())
    }

    /// Doubts a wanted field that looks like COPY's NULL.
    fn check_backslash(&self, field: &Field, is_value: bool) -> Result<(), Fault> {
        let reading = self.dialect.reading;
        if *field.text != *br"\N"
            || field.is_quoted
            || reading.format.is_some()
            || !reading.null.is_empty()
        {
            return Ok(());
        }
        if self.dialect.delimiter == b'\t' || self.width == 1 {
            let cause = r"\N is NULL in COPY's text format, and text in CSV; pass --format copy, or --format csv";
            return Err(Fault::Fatal(cause.into()));
        }
        // A key of `\N` needs no flag, since the user sees it in the output.
        if is_value {
            let cause = r"\N may mean NULL; if so, pass --null '\N', or else --format csv";
            return Err(Fault::Fatal(cause.into()));
        }
        Ok(())
    }
}

//! A rollup's query, and the SQL that turns rows into parts of groups.
//!
//! A part has the keys `k1…`, the aggregates `a1…`, and perhaps `low` and `high`: the least and
//! greatest value in the column that the time key reads. Those let an index find a group's rows again.

use pgrx::pg_sys::{self, Oid};

use super::measure::Measure;
use super::refusal::{refuse_excess, require_repeatable};
use super::{commas, layout};
use crate::pg::error::report::unsupported;
use crate::pg::sql::select::{Expression, Select, Value};
use crate::pg::sql::session::Session;
use crate::pg::sql::text::identifier;
use crate::pg::table::{self, Lock, Table};

const TIME_TYPES: [Oid; 3] = [pg_sys::DATEOID, pg_sys::TIMESTAMPOID, pg_sys::TIMESTAMPTZOID];
const EPOCH_TYPES: [Oid; 4] =
    [pg_sys::INT4OID, pg_sys::INT8OID, pg_sys::FLOAT8OID, pg_sys::NUMERICOID];

pub struct Definition {
    /// The extension's schema.
    pub hll: String,
    pub keys: Vec<Expression>,
    pub time_key: Option<usize>,
    /// The column of `low` and `high`.
    pub span: Option<String>,
    measures: Vec<Measure>,
    pub filter: String,
    /// The names of the table's columns that it reads.
    pub columns: Vec<String>,
    /// Each column of the query: its name, and that of the part's column.
    pub outputs: Vec<(String, String)>,
    pub may_name_users_types: bool,
}

impl Definition {
    pub fn of_view(session: Session, view: Oid) -> Self {
        let view = Table::open(session.backend, view, Lock::AccessShare).expect("it is locked");
        Self::new(session, &Select::of_view(&view).unwrap_or_else(|excess| refuse_excess(excess)))
    }

    /// Raises an error for a query that can't be kept right.
    pub fn new(session: Session, select: &Select) -> Self {
        let (hll, extension) = layout::extension(session);
        let (mut keys, mut measures, mut outputs) = (Vec::new(), Vec::new(), Vec::new());
        let mut expressions = Vec::from_iter(select.filter());
        let filter = expressions.first().map_or("true".into(), |filter| filter.sql.clone());
        for output in select.outputs() {
            let column = match output.value {
                Value::Key(key) => {
                    expressions.push(key.clone());
                    keys.push(key);
                    format!("k{}", keys.len())
                }
                Value::Aggregate(call) => {
                    let column = format!("a{}", measures.len() + 1);
                    measures.push(Measure::new(&call, column.clone(), &hll, extension));
                    expressions.extend(call.arguments.into_iter().chain(call.filter));
                    column
                }
                Value::Other => unsupported(
                    &format!(
                        "column \"{}\" is neither a key nor a bare aggregate",
                        output.name.unwrap_or_default()
                    ),
                    Some(
                        "Keep only GROUP BY's expressions and the aggregates themselves, and compute the rest when reading the rollup.",
                    ),
                ),
            };
            outputs.extend(output.name.map(|name| (name, column)));
        }
        if outputs.is_empty() {
            unsupported("a rollup's query must have a column", Some("Select keys and aggregates."));
        }
        expressions.iter().for_each(require_repeatable);

        let mut numbers: Vec<_> =
            expressions.iter().flat_map(|read| read.columns.clone()).collect();
        numbers.sort_unstable();
        numbers.dedup();
        let name = |&number: &i16| table::column_name(session.backend, select.table, number);
        let time_key = keys.iter().position(|key| TIME_TYPES.contains(&key.of_type));
        let span = time_key.and_then(|key| {
            let (first, others) = keys[key].columns.split_first()?;
            let of_type = table::column_type(session.backend, select.table, *first);
            let is_ordered = TIME_TYPES.contains(&of_type) || EPOCH_TYPES.contains(&of_type);
            (is_ordered && others.iter().all(|other| other == first))
                .then(|| identifier(&name(first)))
        });
        if let Some(column) = &span {
            measures.extend([
                Measure::bound("low", "min", column),
                Measure::bound("high", "max", column),
            ]);
        }
        let columns = numbers.iter().map(name).collect();
        // Only what lies outside pg_catalog is written with its schema.
        let may_name_users_types = expressions.iter().any(|read| {
            read.sql.contains('.') || read.of_type.to_u32() >= pg_sys::FirstNormalObjectId
        });
        Self { hll, keys, time_key, span, measures, filter, columns, outputs, may_name_users_types }
    }

    /// All the SQL that was written from the query, less its brackets, which a parser may move.
    pub fn wording(&self) -> String {
        self.as_query("").replace(['(', ')'], "")
    }

    /// A query that has the same definition, if its SQL means what the user's did.
    pub fn as_query(&self, table: &str) -> String {
        let measures = self
            .measures
            .iter()
            .map(|measure| measure.as_written.clone())
            .filter(|sql| !sql.is_empty());
        let columns = commas(self.selected_keys().chain(measures));
        format!(
            "SELECT {columns} FROM {table} WHERE {} {}",
            self.filter,
            self.group_by().unwrap_or_default()
        )
    }

    pub fn takes_synopses(&self) -> bool {
        self.measures.iter().any(|measure| measure.takes_synopses)
    }

    pub fn key_columns(&self) -> Vec<String> {
        (1..=self.keys.len()).map(|number| format!("k{number}")).collect()
    }

    /// The columns of a part, with commas between.
    pub fn part_columns(&self) -> String {
        commas(self.key_columns().iter().chain(self.measures.iter().map(|measure| &measure.column)))
    }

    /// The same for a mark.
    pub fn mark_columns(&self) -> Vec<String> {
        self.key_columns()
            .into_iter()
            .chain(self.bounds().map(|bound| bound.column.clone()))
            .collect()
    }

    /// A part's time.
    pub fn time(&self) -> String {
        self.time_key.map_or("NULL::timestamptz".into(), |key| format!("k{}", key + 1))
    }

    /// A row's time.
    pub fn time_of_row(&self) -> &str {
        self.time_key.map_or("NULL::timestamptz", |key| &self.keys[key].sql)
    }

    /// A hash of a part's keys. It finds a group even if keys are NULL, or too long for a B-tree.
    pub fn hash(&self) -> String {
        let nest = |earlier, key| format!("{}.hll_ext_rollup_hash({key}, {earlier})", self.hll);
        self.key_columns().iter().fold("0::bigint".into(), nest)
    }

    /// A query for one part of each group among these rows.
    pub fn parts(&self, rows: &str) -> String {
        self.grouped(rows, self.measures.iter())
    }

    /// The same with only the [`mark_columns`](Self::mark_columns).
    pub fn marks(&self, rows: &str) -> String {
        self.grouped(rows, self.bounds())
    }

    /// A query for a part of each row. It starts faster, having no aggregate.
    pub fn parts_by_row(&self, rows: &str) -> String {
        let measures = self
            .measures
            .iter()
            .map(|measure| format!("{} AS {}", measure.of_one_row, measure.column));
        format!(
            "SELECT {} FROM {rows} WHERE {}",
            commas(self.selected_keys().chain(measures)),
            self.filter
        )
    }

    /// A query that merges parts into one for each group.
    pub fn merged(&self, parts: &str) -> String {
        let measures = self
            .measures
            .iter()
            .map(|measure| format!("{} AS {}", measure.of_parts, measure.column));
        let columns = commas(self.key_columns().into_iter().chain(measures));
        format!("SELECT {columns} FROM {parts} {}", self.group_by().unwrap_or_default())
    }

    fn bounds(&self) -> impl Iterator<Item = &Measure> {
        self.measures.iter().skip(self.measures.len() - 2 * usize::from(self.span.is_some()))
    }

    fn selected_keys(&self) -> impl Iterator<Item = String> {
        self.keys
            .iter()
            .zip(self.key_columns())
            .map(|(key, column)| format!("{} AS {column}", key.sql))
    }

    fn group_by(&self) -> Option<String> {
        (!self.keys.is_empty()).then(|| format!("GROUP BY {}", commas(1..=self.keys.len())))
    }

    fn grouped<'a>(&self, rows: &str, measures: impl Iterator<Item = &'a Measure>) -> String {
        let measures = measures.map(|measure| format!("{} AS {}", measure.of_rows, measure.column));
        let columns = commas(self.selected_keys().chain(measures));
        let grouping = self.group_by().unwrap_or("HAVING count(*) > 0".into());
        format!("SELECT {columns} FROM {rows} WHERE {} {grouping}", self.filter)
    }
}

/// A query as a table, whose outer conditions can't move in. There they could meet a row before the
/// WHERE clause that shields a key from it.
pub fn fenced(query: &str) -> String {
    format!("({query} OFFSET 0) fenced")
}

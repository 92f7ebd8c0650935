//! The query for the groups that have something pending. Reads and refreshes share it.
//!
//! It has no join for the planner to choose, since statistics say little of a pending table.

use pgrx::pg_sys::{self, Oid};

use super::pending::{Backlog, LOST, MARK, PART, SURPLUS};
use super::{Work, commas};
use crate::pg::sql::snapshot::Snapshot;
use crate::pg::sql::text::literal;

/// The most ranges of time, and values of a key, that a count narrows its scan to.
const MOST_CONDITIONS: usize = 32;
const SIMPLE_TYPES: [Oid; 6] = [
    pg_sys::INT2OID,
    pg_sys::INT4OID,
    pg_sys::INT8OID,
    pg_sys::TEXTOID,
    pg_sys::VARCHAROID,
    pg_sys::UUIDOID,
];

impl Work<'_> {
    /// A query for some columns of the folded rows that [`changed_groups`](Self::changed_groups) replaces.
    pub fn outdated(&self, columns: &str) -> String {
        let (folded, pending) =
            (self.sql_name(self.layout.folded), self.sql_name(self.layout.pending));
        if self.definition.keys.is_empty() {
            return format!("SELECT {columns} FROM {folded}");
        }
        let hash = self.definition.hash();
        self.folded_by_hash(
            columns,
            &format!("(SELECT DISTINCT {hash} AS hash FROM {pending}) wanted"),
        )
    }

    /// `wanted` is an item for FROM of that name, with a column `hash`.
    fn folded_by_hash(&self, columns: &str, wanted: &str) -> String {
        let (folded, hash) = (self.sql_name(self.layout.folded), self.definition.hash());
        format!(
            "SELECT found.* FROM {wanted},
             LATERAL (SELECT {columns} FROM {folded} WHERE {hash} = wanted.hash OFFSET 0) found"
        )
    }

    pub fn changed_groups(&self, backlog: Backlog, snapshot: &Snapshot) -> String {
        let (pending, columns) =
            (self.sql_name(self.layout.pending), self.definition.part_columns());
        let of_kind = |kind| format!("SELECT {columns} FROM {pending} WHERE kind = '{kind}'");
        let parts = format!("{} UNION ALL {}", self.outdated(&columns), of_kind(PART));
        if !backlog.has_marks {
            return self.definition.merged(&format!("({parts}) parts"));
        }
        let rows = self.rows_near_marks(snapshot);
        let counted = match backlog.has_surplus {
            true => format!(
                "({} UNION ALL {}) EXCEPT ALL {}",
                self.definition.parts_by_row(&rows),
                of_kind(LOST),
                of_kind(SURPLUS)
            ),
            false => format!("({}) UNION ALL {}", self.definition.parts(&rows), of_kind(LOST)),
        };
        let keys = commas(self.definition.key_columns());
        let group = if keys.is_empty() { keys } else { format!("PARTITION BY {keys}") };
        // A marked group is made of what was counted, and any other of its parts.
        self.definition.merged(&format!(
            "(SELECT *, bool_or(is_counted IS NULL) OVER ({group}) AS is_marked
              FROM (SELECT false AS is_counted, * FROM ({parts}) parts
                    UNION ALL SELECT true, * FROM ({counted}) counted
                    UNION ALL SELECT NULL, * FROM ({}) marks) sources) sources
             WHERE is_counted = is_marked",
            of_kind(MARK)
        ))
    }

    /// The stored parts of the groups that a query's keys name, merged with their parts among `more`
    /// pending rows. Marked groups are left out.
    pub fn merged_groups(&self, groups: &str, more: &str) -> String {
        let pending = self.sql_name(self.layout.pending);
        let (hash, columns) = (self.definition.hash(), self.definition.part_columns());
        self.definition.merged(&format!(
            "(WITH wanted AS (SELECT {hash} AS hash FROM ({groups}) groups
                              EXCEPT SELECT {hash} FROM {pending} WHERE kind = '{MARK}')
              {}
              UNION ALL SELECT {columns} FROM (TABLE {pending} UNION ALL TABLE {more}) waiting
              WHERE kind = '{PART}' AND ({hash} IN (TABLE wanted)) IS TRUE) parts",
            self.folded_by_hash(&columns, "wanted")
        ))
    }

    /// An item for FROM with all the rows of the marked groups, and as few others as is easy.
    fn rows_near_marks(&self, snapshot: &Snapshot) -> String {
        let conditions: Vec<_> =
            self.spans(snapshot).into_iter().chain(self.key_values(snapshot)).collect();
        let condition =
            if conditions.is_empty() { "true".into() } else { conditions.join(" AND ") };
        format!("(SELECT * FROM {} WHERE {condition}) near", self.sql_name(self.layout.table))
    }

    fn spans(&self, snapshot: &Snapshot) -> Option<String> {
        let (column, time) = (self.definition.span.as_ref()?, self.definition.time());
        let bounds = format!("{time}, low, high");
        let ranges = format!(
            "SELECT min(low), max(high), bool_or(period IS NULL)
             FROM (SELECT {time} AS period, min(low) AS low, max(high) AS high,
                          ntile({MOST_CONDITIONS}) OVER (ORDER BY {time}) AS range
                   FROM (SELECT false AS is_mark, * FROM ({}) folded
                         UNION ALL SELECT kind = '{MARK}', {bounds} FROM {}) parts
                   GROUP BY 1 HAVING bool_or(is_mark)) periods
             GROUP BY range",
            self.outdated(&bounds),
            self.sql_name(self.layout.pending)
        );
        let ranges = self.session.sql(ranges).at(snapshot).rows();
        let between = ranges.iter().filter_map(|range| {
            let [low, high] = [range.get::<String>(0)?, range.get(1)?].map(|bound| literal(&bound));
            Some(format!("{column} BETWEEN {low} AND {high}"))
        });
        let is_strict = self.definition.keys[self.definition.time_key?].is_strict;
        let nulls = (!is_strict || ranges.iter().any(|range| range.is_true(2)))
            .then(|| format!("{column} IS NULL"));
        Some(any_of(between.chain(nulls)))
    }

    fn key_values(&self, snapshot: &Snapshot) -> impl Iterator<Item = String> {
        let keys = self.definition.keys.iter().zip(self.definition.key_columns());
        keys.filter(|(key, _)| key.is_column && SIMPLE_TYPES.contains(&key.of_type)).filter_map(|(key, column)| {
            let pending = self.sql_name(self.layout.pending);
            let values = format!("SELECT DISTINCT {column} FROM {pending} WHERE kind = '{MARK}' LIMIT {MOST_CONDITIONS}");
            let values = self.session.sql(values).at(snapshot).rows();
            let known: Vec<_> = values.iter().filter_map(|value| Some(literal(&value.get::<String>(0)?))).collect();
            let among = (!known.is_empty()).then(|| format!("{} IN ({})", key.sql, commas(&known)));
            let nulls = (known.len() < values.len()).then(|| format!("{} IS NULL", key.sql));
            (values.len() < MOST_CONDITIONS).then(|| any_of(among.into_iter().chain(nulls)))
        })
    }
}

fn any_of(conditions: impl Iterator<Item = String>) -> String {
    format!("({})", conditions.fold("false".to_owned(), |all, one| format!("{all} OR {one}")))
}

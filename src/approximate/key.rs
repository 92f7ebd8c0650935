//! Counts of a table's key. ORMs write these to count the rows of a join, and then page by the
//! result, so an estimate would lose rows or invent pages.

use std::ffi::CStr;

use crate::pg::backend::Backend;
use crate::pg::memory::{Palloc, PgVec};
use crate::pg::query::{Expressions, Node, Scope, Source, Table};

/// The casts and concatenations with which a key of several columns is made one value.
const KEEP_KEYS: [&CStr; 11] = [
    c"anytextcat",
    c"bpchar",
    c"concat",
    c"concat_ws",
    c"int2",
    c"int4",
    c"int8",
    c"numeric",
    c"text",
    c"textanycat",
    c"textcat",
];

/// Whether the value is made of all the columns of a primary key or a unique index.
pub fn is_key<'a>(backend: Backend, scope: &'a Scope<'a>, value: Node<'a>) -> bool {
    let palloc = Palloc::new(backend);
    let mut origins =
        Origins { backend, columns: PgVec::new_in(palloc), followed: PgVec::new_in(palloc) };
    origins.follow(scope, value);
    // Column 0 is the whole row.
    let has = |table, number| [0, number].iter().any(|&it| origins.columns.contains(&(table, it)));
    origins.columns.iter().any(|&(table, _)| table.has_key_among(|number| has(table, number)))
}

/// The columns of tables that a value is made of, found through views, subqueries and joins.
struct Origins {
    backend: Backend,
    columns: PgVec<(Table, i16)>,
    /// The columns of queries that have been followed, since a CTE may refer to itself.
    followed: PgVec<(usize, i16)>,
}

impl Origins {
    fn follow<'a>(&mut self, scope: &'a Scope<'a>, value: Node<'a>) {
        self.backend.check_stack_depth();
        self.backend.check_interrupts();
        if let Some((source, number)) = scope.column(value) {
            self.follow_column(source, number);
        } else if value.only_passes_values_on() || value.calls_only(&KEEP_KEYS) {
            let mut parts = PgVec::new_in(Palloc::new(self.backend));
            value.push_children_outside_row_security(&mut parts);
            parts.into_iter().for_each(|part| self.follow(scope, part));
        }
    }

    fn follow_column(&mut self, source: Source, number: i16) {
        self.backend.check_stack_depth();
        match source {
            Source::Table(table) if !self.columns.contains(&(table, number)) => {
                self.columns.push((table, number));
            }
            Source::Query(inner) if !self.followed.contains(&(inner.query.address(), number)) => {
                self.followed.push((inner.query.address(), number));
                if inner.is_set_operation() {
                    inner.sources().for_each(|branch| self.follow_column(branch, number));
                } else {
                    self.follow_among(&inner, inner.outputs(), number);
                }
            }
            Source::Aliases(scope, aliases) => self.follow_among(&scope, aliases, number),
            _ => {}
        }
    }

    fn follow_among<'a>(&mut self, scope: &'a Scope<'a>, among: Expressions<'a>, number: i16) {
        among.of_column(number).for_each(|value| self.follow(scope, value));
    }
}

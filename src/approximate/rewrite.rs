//! Finding the counts of a query that only reads, and replacing them.

use std::ffi::CStr;

use hll_core::Precision;
use pgrx::pg_sys::{ANYCOMPATIBLEOID, INT4OID};

use super::key::is_key;
use super::remote::may_run_remotely;
use crate::pg::backend::Backend;
use crate::pg::memory::{Palloc, PgVec};
use crate::pg::query::{CountDistinct, Function, Node, Planning, Scope};
use crate::value::can_count;

/// Volatile functions that change nothing, and that are common in queries.
const HARMLESS: [&CStr; 5] =
    [c"clock_timestamp", c"gen_random_uuid", c"random", c"random_normal", c"timeofday"];

pub fn approximate_counts(planning: &mut Planning, precision: Precision) {
    let backend = planning.backend;
    let Some(counts) = counts_if_it_only_reads(backend, planning.query) else { return };
    let name = c"hll_approx_count_distinct";
    let found = Function::of_extension(backend, c"hll_ext", name, &[ANYCOMPATIBLEOID, INT4OID]);
    let Some(aggregate) = found else { return };
    planning.depends_on_role = true;
    if aggregate.may_be_called() {
        for count in counts.into_iter().filter(|count| is_countable(backend, count.value)) {
            count.with_opaque_bytes().replace_with(aggregate, precision.get().into());
        }
    }
}

/// The counts that may be estimated. `None` if there is none, or the query may write.
fn counts_if_it_only_reads(backend: Backend, query: Node) -> Option<PgVec<CountDistinct>> {
    let palloc = Palloc::new(backend);
    let mut found = Found { counts: PgVec::new_in(palloc), others: PgVec::new_in(palloc) };
    found.add_query(backend, query, None)?;
    if found.counts.is_empty() {
        return None;
    }
    // A volatile function could store an estimate, or be called or not because of one.
    let may_write = |node: &Node| {
        backend.check_interrupts();
        let mut functions = PgVec::new_in(palloc);
        node.push_functions(&mut functions);
        node.push_functions_behind(&mut functions);
        functions.iter().any(|function| function.is_volatile() && !function.is_built_in(&HARMLESS))
            || node.checks_volatile_domain()
    };
    (!found.others.iter().any(may_write)).then_some(found.counts)
}

/// The parts of a statement that lie outside row security.
struct Found<'a> {
    counts: PgVec<CountDistinct<'a>>,
    others: PgVec<Node<'a>>,
}

impl<'a> Found<'a> {
    /// `None` if the query, or one within it, does more than read.
    fn add_query(
        &mut self,
        backend: Backend,
        query: Node<'a>,
        outer: Option<&Scope>,
    ) -> Option<()> {
        backend.check_stack_depth();
        let scope = Scope::of(query, outer).filter(|_| !query.does_more_than_read())?;
        let mut unvisited = PgVec::new_in(Palloc::new(backend));
        query.push_children_outside_row_security(&mut unvisited);
        while let Some(node) = unvisited.pop() {
            backend.check_interrupts();
            if node.is_query() {
                self.add_query(backend, node, Some(&scope))?;
                continue;
            }
            match CountDistinct::of(node) {
                Some(count) if is_key(backend, &scope, count.value) => {}
                Some(count) if may_run_remotely(backend, count.level(&scope)) => {}
                Some(count) => self.counts.push(count),
                None => self.others.push(node),
            }
            node.push_children_outside_row_security(&mut unvisited);
        }
        Some(())
    }
}

/// The type `record` doesn't say what its columns are, but `ROW(…)` does.
fn is_countable(backend: Backend, value: Node) -> bool {
    backend.check_stack_depth();
    match value.anonymous_row() {
        Some(mut columns) => columns.all(|column| is_countable(backend, column)),
        None => {
            let (declared, collation) = value.type_and_collation();
            can_count(backend, declared, collation)
        }
    }
}

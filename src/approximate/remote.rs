//! Counts that a foreign server may do. It would have no approximate aggregate to do them with, and
//! every row would cross the network instead.

use crate::pg::backend::Backend;
use crate::pg::memory::{Palloc, PgVec};
use crate::pg::query::{Scope, Source};

/// Whether all of the query's rows come from servers that can aggregate them.
pub fn may_run_remotely(backend: Backend, scope: &Scope) -> bool {
    let palloc = Palloc::new(backend);
    let mut search = Search { backend, has_table: false, visited: PgVec::new_in(palloc) };
    search.is_all_remote(scope) && search.has_table
}

struct Search {
    backend: Backend,
    has_table: bool,
    /// A CTE may be read many times, and by itself.
    visited: PgVec<usize>,
}

impl Search {
    fn is_all_remote(&mut self, scope: &Scope) -> bool {
        self.backend.check_stack_depth();
        if self.visited.contains(&scope.query.address()) {
            return true;
        }
        self.visited.push(scope.query.address());
        scope.sources().all(|source| match source {
            Source::Table(table) => {
                self.has_table = true;
                table.may_be_aggregated_remotely()
            }
            Source::Query(inner) => self.is_all_remote(&inner),
            Source::Aliases(..) => true,
            Source::Computed => false,
        })
    }
}

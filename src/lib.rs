//! The PostgreSQL side of hll_ext: datums in, `hll-core` in the middle, datums and errors out.

#[macro_use]
mod pg;

mod aggregate;
mod arguments;
mod bulk;
mod functions;
mod gpu;
mod report;
mod settings;
mod value;

#[cfg(any(test, feature = "pg_test"))]
mod tests;
#[cfg(test)]
use tests::pg_test;

use pgrx::prelude::*;

pgrx::pg_module_magic!();

extension_sql_file!("../sql/support.sql", name = "support");
extension_sql_file!("../sql/aggregates.sql", name = "aggregates", requires = ["support"]);
extension_sql_file!("../sql/functions.sql", name = "functions");

#[pg_guard]
pub extern "C-unwind" fn _PG_init() {
    settings::define();
}

//! The PostgreSQL side of hll_ext: datums in, `hll-core` in the middle, datums and errors out.

#[macro_use]
mod pg;

mod accumulator;
mod approximate;
mod arguments;
mod functions;
mod hints;
mod rollup;
mod scan;
mod settings;
mod value;

#[cfg(any(test, feature = "pg_test"))]
mod tests;
#[cfg(test)]
use tests::pg_test;

use pgrx::prelude::*;

pgrx::pg_module_magic!();

// scripts/pgrx.sh reads this list, and joins the files in this order.
extension_sql_file!("../sql/support.sql", name = "support");
extension_sql_file!("../sql/aggregates.sql", name = "aggregates", requires = ["support"]);
extension_sql_file!("../sql/scalar.sql", name = "scalar");
extension_sql_file!("../sql/bulk.sql", name = "bulk");
extension_sql_file!("../sql/gpu.sql", name = "gpu");
extension_sql_file!("../sql/overlap.sql", name = "overlap");
extension_sql_file!("../sql/postgresql_hll.sql", name = "postgresql_hll");
extension_sql_file!("../sql/rollups.sql", name = "rollups");

callback! {
    #[unsafe(no_mangle)]
    fn _PG_init(backend) {
        pg::process::heap::prepare_to_unwind();
        settings::define();
        scan::install(backend);
        approximate::install(backend);
        pg::process::settings::reserve_prefix(backend, c"hll_ext");
    }
}

//! The module `hll_ext._native`. The package's Python files give it its public face, and
//! hll_ext/_native.pyi declares it.

#![deny(missing_docs)]

mod arrow;
mod batches;
mod columns;
mod errors;
mod hashes;
mod keys;
mod objects;
mod rollups;
mod signals;
mod synopses;
mod table;
mod warnings;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::columns::{Buffers, StructField};
    #[pymodule_export]
    use crate::rollups::{combine, combine_by, create_synopsis, distinct_count, rollup};
    #[pymodule_export]
    use crate::synopses::{
        bounds, convert, estimate, forget_type, from_postgresql_hll, info, jaccard, overlap,
        to_criteo, to_postgresql_hll,
    };
    #[pymodule_export]
    use crate::table::Table;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

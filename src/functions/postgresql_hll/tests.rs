//! The three functions, beside what postgresql-hll itself gives.

#[pgrx::pg_schema]
#[allow(clippy::module_inception, reason = "pgrx looks for tests in a schema of this name")]
mod tests {
    use pgrx::prelude::*;

    use crate::tests::{assert_same, text_of};

    /// postgresql-hll's `hll_add_agg(hll_hash_integer(v))` of 1, 2 and 3, with its defaults.
    const SKETCH: &str = "'\\x128b7f8895a3f5af28cafeda0ce907e4355b604848de7f7bd2a13b'::bytea";
    /// Our synopsis of the same values, at its default precision.
    const SYNOPSIS: &str =
        "SELECT hll_create_synopsis(hll_murmur3(v), 11) FROM generate_series(1, 3) v";

    #[pg_test]
    fn hll_murmur3_gives_the_hashes_of_postgresql_hll() {
        assert_eq!(text_of("hll_murmur3(1)"), "-8604791237420463362");
        assert_eq!(text_of("hll_murmur3('one'::text, 7)"), "666149005967453742");
    }

    #[pg_test]
    fn hll_from_postgresql_hll_gives_a_synopsis_that_new_values_join() {
        let imported = format!("hll_from_postgresql_hll({SKETCH})");
        assert_same(&imported, SYNOPSIS);
        assert_eq!(text_of(&format!("hll_estimate(hll_insert({imported}, hll_murmur3(3)))")), "3");
        assert_eq!(text_of(&format!("hll_estimate(hll_insert({imported}, hll_murmur3(4)))")), "4");
    }

    #[pg_test]
    fn hll_to_postgresql_hll_writes_the_bytes_of_postgresql_hll() {
        // The same sketch with an expthresh of 0, since a synopsis does not keep whole hashes.
        assert_same(
            &format!("hll_to_postgresql_hll(({SYNOPSIS}), 11, 5, 0)"),
            "'\\x138b4027635fc16c01'::bytea",
        );
    }
}

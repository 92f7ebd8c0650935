//! The OpenCL functions without their worker, which `cargo pgrx` doesn't install.
//! tests/server/test_gpu.py runs them with it.

#[pgrx::pg_schema]
#[allow(clippy::module_inception, reason = "pgrx looks for tests in a schema of this name")]
mod tests {
    use pgrx::prelude::*;

    use crate::tests::{assert_same, run};

    /// Checks that a call fails with the code and the hint for a missing worker.
    fn assert_asks_for_the_worker(call: &str) {
        run(&format!(
            "SET LOCAL hll_ext.gpu_worker = 'no-such-worker';
             DO $$ DECLARE hint text; BEGIN
                 PERFORM {call};
                 RAISE 'it ran without a worker';
             EXCEPTION WHEN external_routine_exception THEN
                 GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
                 ASSERT hint LIKE 'Install the worker%', hint;
             END $$"
        ));
    }

    #[pg_test]
    fn hll_bulk_build_gpu_needs_the_worker_only_to_hash() {
        assert_asks_for_the_worker("hll_bulk_build_gpu(ARRAY[1, 2])");
        let hashed = "ARRAY[hll_murmur3(1), hll_murmur3(2)]";
        assert_same(&format!("hll_bulk_build_gpu({hashed})"), &format!("hll_bulk_build({hashed})"));
    }

    #[pg_test]
    fn hll_gpu_devices_needs_the_worker() {
        assert_asks_for_the_worker("hll_gpu_devices()");
    }
}

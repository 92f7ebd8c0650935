//! The `hll_ext.…` settings. None of those here changes a result.

use std::ffi::CString;

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};

pub static ENABLE_BATCH: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static FORCE_BATCH: GucSetting<bool> = GucSetting::<bool>::new(false);
pub static AUTO_REFRESH: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static MAX_THREADS: GucSetting<i32> = GucSetting::<i32>::new(0);
pub static GPU_WORKER: GucSetting<Option<CString>> = GucSetting::<Option<CString>>::new(Some(c""));
pub static GPU_DEVICES: GucSetting<Option<CString>> = GucSetting::<Option<CString>>::new(Some(c""));
pub static GPU_TIMEOUT_MS: GucSetting<i32> = GucSetting::<i32>::new(60_000);

pub fn define() {
    GucRegistry::define_bool_guc(
        c"hll_ext.enable_batch",
        c"Enables the planner's use of the batched scan, HllBatch.",
        c"Results are the same either way.",
        &ENABLE_BATCH,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_bool_guc(
        c"hll_ext.force_batch",
        c"Makes the planner use the batched scan wherever it can, whatever it costs.",
        c"It is for testing.",
        &FORCE_BATCH,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_bool_guc(
        c"hll_ext.auto_refresh",
        c"Lets this session start a background worker that refreshes a rollup.",
        c"A rollup's answers are the same either way.",
        &AUTO_REFRESH,
        GucContext::Userset,
        GucFlags::default(),
    );
    GucRegistry::define_int_guc(
        c"hll_ext.max_threads",
        c"The most threads that hll_bulk_build uses, the backend's own included.",
        c"0 means one for each core.",
        &MAX_THREADS,
        0,
        256,
        GucContext::Suset,
        GucFlags::default(),
    );
    GucRegistry::define_string_guc(
        c"hll_ext.gpu_worker",
        c"The path of the program that runs OpenCL for hll_bulk_build_gpu.",
        c"Empty means the hll-gpu beside the extension's library.",
        &GPU_WORKER,
        GucContext::Suset,
        GucFlags::SUPERUSER_ONLY,
    );
    GucRegistry::define_string_guc(
        c"hll_ext.gpu_devices",
        c"The OpenCL devices to use: all, or numbers from hll_gpu_devices() with commas between.",
        c"Empty means every GPU, or the first device if there is no GPU.",
        &GPU_DEVICES,
        GucContext::Suset,
        GucFlags::default(),
    );
    GucRegistry::define_int_guc(
        c"hll_ext.gpu_timeout",
        c"How long the GPU worker may stay silent before it is taken to hang.",
        c"It has to cover the compiling of a kernel.",
        &GPU_TIMEOUT_MS,
        1,
        i32::MAX,
        GucContext::Suset,
        GucFlags::UNIT_MS,
    );
}

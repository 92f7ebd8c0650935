//! Where the worker keeps files. A server's account often has no home that it can write to.

use std::env;
use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

fn under_home(variable: &str, default: &str) -> Option<PathBuf> {
    let set = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    set(variable).or_else(|| Some(set("HOME")?.join(default)))
}

pub fn default_profiles() -> Option<PathBuf> {
    Some(under_home("XDG_CONFIG_HOME", ".config")?.join("hll-gpu/profiles.json"))
}

/// PoCL finds no device when it can't write its cache.
///
/// # Safety
/// It changes the environment, so there must be no other thread.
pub unsafe fn ensure_kernel_cache() {
    if env::var_os("POCL_CACHE_DIR").is_some() {
        return;
    }
    // SAFETY: it has no precondition.
    let user = unsafe { libc::geteuid() };
    // The cache holds code, so nobody else may be able to write there.
    let is_ours = |directory: &Path| {
        DirBuilder::new().recursive(true).mode(0o700).create(directory).is_ok()
            && fs::symlink_metadata(directory)
                .is_ok_and(|it| it.is_dir() && it.uid() == user && it.mode() & 0o722 == 0o700)
    };
    let in_home = under_home("XDG_CACHE_HOME", ".cache").map(|cache| cache.join("hll-gpu"));
    if let Some(cache) = in_home
        .into_iter()
        .chain([env::temp_dir().join(format!("hll-gpu-{user}"))])
        .find(|it| is_ours(it))
    {
        // SAFETY: by the contract.
        unsafe { env::set_var("POCL_CACHE_DIR", cache) };
    }
}

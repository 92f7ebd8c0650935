//! The settings that differ by device, and the file that keeps the tuned ones.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use hll_gpu_client::protocol::{MAX_CHUNK_LEN, Width};
use serde::{Deserialize, Serialize};

use crate::devices::Found;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    /// Values sent to the device at a time.
    pub chunk_size: usize,
    pub group_size: usize,
    pub items_per_work_item: usize,
    /// Whether a work-group gathers its buckets in local memory, at precisions that fit there.
    pub local_buckets: bool,
}

impl Default for Profile {
    fn default() -> Self {
        Self { chunk_size: 1 << 21, group_size: 256, items_per_work_item: 4, local_buckets: false }
    }
}

impl Profile {
    /// The nearest settings that the device allows.
    pub fn fitted_to(self, device: &Found) -> Self {
        // Two lanes and their buckets have to fit in its memory.
        let room = device.max_buffer_bytes.min(device.description.memory_bytes as usize / 4)
            / Width::I64.bytes();
        Self {
            chunk_size: self.chunk_size.min(room),
            group_size: self.group_size.min(device.max_group_size),
            ..self
        }
    }

    fn check(&self) -> Result<()> {
        ensure!(
            (1..=MAX_CHUNK_LEN).contains(&self.chunk_size),
            "chunk_size must be from 1 to {MAX_CHUNK_LEN}"
        );
        ensure!((1..=4096).contains(&self.group_size), "group_size must be from 1 to 4096");
        ensure!(
            (1..=64).contains(&self.items_per_work_item),
            "items_per_work_item must be from 1 to 64"
        );
        Ok(())
    }
}

/// A JSON object from device names to profiles. Nothing is read until a profile is wanted.
pub struct Profiles(Option<PathBuf>);

impl Profiles {
    pub fn at(path: Option<PathBuf>) -> Self {
        Self(path)
    }

    pub fn of(&self, device: &Found) -> Result<Profile> {
        let saved = self.0.as_deref().map(read).transpose()?.unwrap_or_default();
        Ok(saved.get(&device.description.name).copied().unwrap_or_default().fitted_to(device))
    }

    /// Keeps the other devices' profiles, and returns the file's path.
    pub fn save(&self, device: &Found, profile: Profile) -> Result<&Path> {
        let path = self.0.as_deref().context("HOME is not set; name a file with --profiles")?;
        let mut saved = read(path)?;
        saved.insert(device.description.name.clone(), profile);
        let (json, unfinished) =
            (serde_json::to_string_pretty(&saved)? + "\n", path.with_extension("new"));
        (path.parent().map_or(Ok(()), fs::create_dir_all))
            .and_then(|()| fs::write(&unfinished, json))
            .and_then(|()| fs::rename(&unfinished, path))
            .with_context(|| format!("could not write {}", path.display()))?;
        Ok(path)
    }
}

fn read(path: &Path) -> Result<BTreeMap<String, Profile>> {
    let parse = || -> Result<_> {
        let text = match fs::read_to_string(path) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                "{}".into()
            }
            // A server started through su may have been left with another account's HOME.
            Err(_) if path.try_exists().is_err() => "{}".into(),
            text => text?,
        };
        let profiles: BTreeMap<String, Profile> =
            serde_json::from_str(text.trim_start_matches('\u{feff}'))?;
        profiles.values().try_for_each(Profile::check)?;
        Ok(profiles)
    };
    parse().with_context(|| format!("could not read {}", path.display()))
}

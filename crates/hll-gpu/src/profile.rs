//! The settings that differ by device, and the file that keeps the tuned ones.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use hll_gpu_client::protocol::{MAX_CHUNK_LEN, Width};
use serde::{Deserialize, Serialize};

use crate::devices::Found;
use crate::transfer::Transfer;

/// How work is fed to a device and divided on it. None of it changes a result.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    /// Values sent to the device at a time.
    pub chunk_size: usize,
    /// Work-items in a work-group, unless the kernel allows fewer.
    pub group_size: usize,
    /// Values that a work-item takes at a time.
    pub items_per_work_item: usize,
    /// Whether a work-group gathers its buckets in local memory, at precisions that fit there.
    pub local_buckets: bool,
    /// `None` leaves it to [`Transfer::suited_to`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transfer: Option<Transfer>,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            chunk_size: 1 << 21,
            group_size: 256,
            items_per_work_item: 4,
            local_buckets: false,
            transfer: None,
        }
    }
}

impl Profile {
    /// The nearest settings that the device allows.
    pub fn fitted_to(self, device: &Found) -> Self {
        // Two lanes and their buckets have to fit in its memory.
        let room = device.max_buffer_bytes.min(device.memory_bytes / 4) / Width::I64.bytes();
        Self {
            chunk_size: self.chunk_size.min(room),
            group_size: self.group_size.min(device.max_group_size),
            ..self
        }
    }

    /// Reads the JSON of one profile.
    pub fn parse(json: &str) -> Result<Self> {
        let profile: Self = serde_json::from_str(json)?;
        profile.check()?;
        Ok(profile)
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

/// Where a worker gets its devices' profiles.
pub enum Profiles {
    /// A JSON object from device names to profiles. It isn't read until a profile is wanted.
    File(PathBuf),
    /// The same for every device: one that `tune` is trying, or the default for want of a file.
    Fixed(Profile),
}

impl Profiles {
    /// The device's profile, or else the default, within the device's limits.
    pub fn of(&self, device: &Found) -> Result<Profile> {
        let profile = match self {
            Self::File(path) => read(path)?.get(&device.name).copied().unwrap_or_default(),
            Self::Fixed(profile) => *profile,
        };
        Ok(profile.fitted_to(device))
    }

    /// The options that give another worker these profiles.
    pub fn as_options(&self) -> Result<[OsString; 2]> {
        Ok(match self {
            Self::File(path) => ["--profiles".into(), path.into()],
            Self::Fixed(profile) => {
                ["--fixed-profile".into(), serde_json::to_string(profile)?.into()]
            }
        })
    }

    /// The file that [`save`](Self::save) writes.
    pub fn path(&self) -> Result<&Path> {
        let Self::File(path) = self else {
            bail!("this account has no home directory; name a file with --profiles")
        };
        Ok(path)
    }

    /// Saves the device's profile, and keeps those of other devices.
    pub fn save(&self, device: &Found, profile: Profile) -> Result<()> {
        let path = self.path()?;
        let mut saved = read(path)?;
        saved.insert(device.name.clone(), profile);
        let write = || -> Result<()> {
            let folder = path.parent().context("it is not a file's name")?;
            fs::create_dir_all(folder)?;
            // Only the umask narrows this, so that a server's account can read the file.
            let permissions = Permissions::from_mode(0o666);
            let mut file = tempfile::Builder::new().permissions(permissions).tempfile_in(folder)?;
            writeln!(file, "{}", serde_json::to_string_pretty(&saved)?)?;
            Ok(file.persist(path).map(drop)?)
        };
        write().with_context(|| format!("could not write {}", path.display()))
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

//! What a client and the worker say to each other: lines of JSON, on a socket that is the worker's
//! standard input. Values go through shared memory instead, since a pipe is slower than one core.
//!
//! The memory is divided into lanes, two for each device, so that one is filled and copied while the
//! other's kernel runs. A lane is the worker's from a `Chunk` until its `Done`.
//!
//! ```text
//! Devices → Devices        Begin → Ready, then any number of Chunk → Done, then Finish → Buckets
//! ```

use std::io::Write;
use std::os::fd::RawFd;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// Raised with any change to this file. The worker refuses a client of another version.
pub const VERSION: u32 = 1;
/// Where the worker finds the shared memory.
pub const MEMORY_FD: RawFd = 3;
/// Room for the buckets of the highest precision.
pub const MAX_MESSAGE_LEN: usize = 1 << 20;
pub const MAX_LANES: usize = 64;
pub const MAX_CHUNK_LEN: usize = 1 << 27;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Request {
    Devices,
    Begin { precision: u8 },
    Chunk { lane: usize, len: usize, width: Width },
    Finish,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    Devices(Vec<Device>),
    Ready(Lanes),
    Done { lane: usize },
    Buckets(Vec<u8>),
    NoDevice,
    Failed(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Width {
    I32,
    I64,
}

impl Width {
    pub fn bytes(self) -> usize {
        match self {
            Self::I32 => 4,
            Self::I64 => 8,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Device {
    pub name: String,
    pub platform: String,
    /// `gpu`, `cpu` or `other`.
    pub kind: String,
    pub compute_units: u32,
    pub memory_bytes: u64,
    pub selected: bool,
}

/// How many values each lane holds. They lie end to end, with room for the widest values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<usize>")]
pub struct Lanes(Vec<usize>);

impl TryFrom<Vec<usize>> for Lanes {
    type Error = &'static str;

    fn try_from(lens: Vec<usize>) -> Result<Self, Self::Error> {
        let fits = (1..=MAX_LANES).contains(&lens.len())
            && lens.iter().all(|len| (1..=MAX_CHUNK_LEN).contains(len));
        fits.then_some(Self(lens)).ok_or("the number or the size of the lanes is out of range")
    }
}

impl Lanes {
    pub fn capacities(&self) -> &[usize] {
        &self.0
    }

    /// Where a lane starts, in bytes. One past the last gives the size of the memory.
    pub fn offset(&self, lane: usize) -> usize {
        self.0[..lane].iter().sum::<usize>() * Width::I64.bytes()
    }
}

pub fn send(mut channel: impl Write, message: &impl Serialize) -> std::io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    channel.write_all(&line)
}

/// `None` unless the line is one whole message.
pub fn decode<T: DeserializeOwned>(line: &[u8]) -> Option<T> {
    line.strip_suffix(b"\n")
        .filter(|_| line.len() <= MAX_MESSAGE_LEN)
        .and_then(|json| serde_json::from_slice(json).ok())
}

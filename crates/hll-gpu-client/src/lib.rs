//! The side of the GPU build that has no link to OpenCL: it starts the `hll-gpu` worker, feeds it
//! through shared memory, and believes nothing that it says without checking.

mod build;
mod process;
pub mod protocol;
mod worker;

use std::path::PathBuf;
use std::time::Duration;

pub use build::{Build, Value};
pub use worker::{Launch, Worker};

/// After any of these, the worker is of no further use.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the GPU worker \"{}\" is missing or cannot be run: {cause}", program.display())]
    NoProgram { program: PathBuf, cause: std::io::Error },
    #[error("the OpenCL loader, libOpenCL.so.1, is missing")]
    NoLoader,
    #[error("no OpenCL device was found")]
    NoDevice,
    #[error("the GPU worker ended unexpectedly ({0})")]
    Ended(String),
    #[error("the GPU worker did not answer within {0:?}")]
    Silent(Duration),
    #[error("the GPU worker failed: {0}")]
    Failed(String),
    #[error("the GPU worker's answer makes no sense; it may be of another version")]
    Nonsense,
    #[error("could not communicate with the GPU worker: {0}")]
    Io(#[from] std::io::Error),
}

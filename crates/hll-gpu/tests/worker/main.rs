//! The worker on a real OpenCL device.

mod builds;
mod faults;
mod setup;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use hll_core::{Packing, Precision, Sketch};
use hll_gpu_client::{Error, Launch, Worker};

const PROGRAM: &str = env!("CARGO_BIN_EXE_hll-gpu");

/// Starts a worker in `directory`, as `env PREFIX hll-gpu OPTIONS`.
fn start(directory: &Path, prefix: &str, options: &str, devices: &str) -> Worker {
    let script = directory.join("worker");
    let text = format!(
        "#!/bin/sh\ncd \"$(dirname \"$0\")\"\nexec env {prefix} '{PROGRAM}' {options} \"$@\"\n"
    );
    // Written by another process, since a file that a forking thread has open can't be executed.
    run(Command::new("sh").args(["-c", "printf %s \"$1\" >\"$0\""]).arg(&script).arg(text));
    fs::set_permissions(&script, fs::Permissions::from_mode(0o755)).unwrap();
    let timeout = Duration::from_secs(300);
    Worker::start(Launch {
        program: script,
        devices: devices.into(),
        timeout,
        check_interrupts: || {},
    })
    .unwrap()
}

/// What a command prints, when it must succeed.
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Compiles a C file of this directory into a library for `LD_PRELOAD`.
fn compile_mock(name: &str, directory: &Path) -> PathBuf {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/worker").join(name);
    let library = directory.join(name).with_extension("so");
    run(Command::new("cc").args(["-shared", "-fPIC", "-o"]).arg(&library).arg(source).arg("-ldl"));
    library
}

/// Builds a small sketch, which must be right unless the worker fails.
fn build_some(worker: &mut Worker) -> Result<(), Error> {
    let values: Vec<i64> = (0..9000).collect();
    let mut expected = Sketch::new(Precision::DEFAULT, Packing::DEFAULT);
    expected.insert_integers(&values);
    let mut build = worker.build(Precision::DEFAULT, Packing::DEFAULT)?;
    build.insert(&values)?;
    assert!(build.finish()?.to_bytes() == expected.to_bytes());
    Ok(())
}

//! Which devices the default choice takes, when some are broken.

use std::process::Command;

use hll_gpu_client::Worker;
use tempfile::TempDir;

use crate::{PROGRAM, build_some, compile_mock, run, start};

/// Three of PoCL's devices behind `broken_gpu.c`.
struct Machine {
    directory: TempDir,
    variables: [String; 6],
}

impl Machine {
    fn with(gpus: usize, broken: usize, fault: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let variables = [
            format!("LD_PRELOAD={}", compile_mock("broken_gpu.c", directory.path()).display()),
            "OCL_ICD_VENDORS=pocl.icd".into(),
            "POCL_DEVICES=pthread pthread pthread".into(),
            format!("GPUS={gpus}"),
            format!("BROKEN={broken}"),
            format!("FAULT={fault}"),
        ];
        Self { directory, variables }
    }

    fn worker(&self, devices: &str) -> Worker {
        let quoted = self.variables.each_ref().map(|variable| format!("'{variable}'"));
        start(self.directory.path(), &quoted.join(" "), "--profiles none.json", devices)
    }
}

fn selected(worker: &mut Worker) -> Vec<bool> {
    worker.devices().unwrap().iter().map(|device| device.selected).collect()
}

#[test]
fn the_default_is_every_gpu_or_else_the_first_device() {
    assert_eq!(selected(&mut Machine::with(2, 0, "none").worker("")), [true, true, false]);
    assert_eq!(selected(&mut Machine::with(0, 0, "none").worker("")), [true, false, false]);
}

#[test]
fn the_default_passes_over_a_broken_gpu_but_naming_it_shows_the_fault() {
    for (fault, message) in [
        ("unanswering", "device 0 (unknown)"),
        ("unavailable", "CL_OUT_OF_RESOURCES"),
        ("crashing", "SIGABRT"),
        ("miscounting", "buckets are wrong"),
    ] {
        let machine = Machine::with(2, 1, fault);
        let mut worker = machine.worker("");
        assert_eq!(selected(&mut worker), [false, true, false], "{fault}");
        build_some(&mut worker).unwrap();
        let error = build_some(&mut machine.worker("0")).unwrap_err().to_string();
        assert!(error.contains(message), "{fault}: {error}");
    }
}

#[test]
fn work_groups_stay_within_the_kernels_own_limit() {
    build_some(&mut Machine::with(1, 1, "narrow").worker("0")).unwrap();
}

#[test]
fn with_no_working_gpu_the_first_other_working_device_serves() {
    let machine = Machine::with(1, 2, "crashing");
    let mut worker = machine.worker("");
    build_some(&mut worker).unwrap();
    assert_eq!(selected(&mut worker), [false, false, true]);

    let listing = run(Command::new("env").args(&machine.variables).args([PROGRAM, "devices"]));
    assert_eq!(
        listing.matches("broken: the GPU worker ended unexpectedly").count(),
        2,
        "{listing}"
    );
}

#[test]
fn when_no_device_works_each_ones_fault_is_told() {
    let machine = Machine::with(1, 3, "miscounting");
    let mut worker = machine.worker("");
    assert_eq!(selected(&mut worker), [false; 3]);
    let error = build_some(&mut worker).unwrap_err().to_string();
    assert!(error.contains("no OpenCL device works: device 0"), "{error}");
    assert_eq!(error.matches("buckets are wrong").count(), 3, "{error}");
}

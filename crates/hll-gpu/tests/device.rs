//! The worker on a real OpenCL device, against the CPU.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::Duration;

use hll_core::bulk::BulkBuilder;
use hll_core::{Bits, Precision, Sketch, hash};
use hll_gpu_client::{Launch, Value, Worker};
use serde_json::json;
use tempfile::TempDir;

const PROGRAM: &str = env!("CARGO_BIN_EXE_hll-gpu");
/// Neither a power of two nor a multiple of a tile.
const CHUNK: usize = 5000;

/// A worker whose devices all have one profile, run by a shell command that ends in its path.
fn worker(prefix: &str, group_size: usize, items: usize, local: bool) -> (Worker, TempDir) {
    let directory = tempfile::tempdir().unwrap();
    let (script, profiles) =
        (directory.path().join("worker"), directory.path().join("profiles.json"));
    let text = format!(
        "#!/bin/sh\ncd \"$(dirname \"$0\")\"\nexec env {prefix} '{PROGRAM}' --profiles profiles.json \"$@\"\n"
    );
    // Written by another process, since a file that a forking thread has open can't be executed.
    assert!(
        Command::new("sh")
            .args(["-c", "printf %s \"$1\" >\"$0\""])
            .arg(&script)
            .arg(text)
            .status()
            .unwrap()
            .success()
    );
    fs::set_permissions(&script, fs::Permissions::from_mode(0o755)).unwrap();

    let launch = Launch {
        program: script,
        devices: "all".into(),
        timeout: Duration::from_secs(300),
        check_interrupts: || {},
    };
    let mut worker = Worker::start(launch).unwrap();
    let profile = json!({ "chunk_size": CHUNK, "group_size": group_size, "items_per_work_item": items, "local_buckets": local });
    let by_name =
        worker.devices().unwrap().into_iter().map(|device| (device.name, profile.clone()));
    fs::write(profiles, serde_json::Value::from_iter(by_name).to_string()).unwrap();
    (worker, directory)
}

fn assert_all_paths_agree<T: Value>(worker: &mut Worker, precision: Precision, values: &[T]) {
    let mut plain = Sketch::new(precision, Bits::DEFAULT);
    values.iter().for_each(|&value| plain.insert(hash::integer(value.into())));
    let mut tuned = BulkBuilder::new(precision, Bits::DEFAULT, None);
    tuned.insert_integers(values);
    let mut on_device = worker.build(precision, Bits::DEFAULT).unwrap();
    values.chunks(3001).for_each(|piece| on_device.insert(piece).unwrap());
    for other in [tuned.finish(), on_device.finish().unwrap()] {
        assert!(other.to_bytes() == plain.to_bytes(), "p = {precision}, {} values", values.len());
    }
}

fn check_sizes(worker: &mut Worker, precision: Precision, lens: &[usize]) {
    for &len in lens {
        let wide: Vec<i64> = (0..len as i64).map(|index| hash::integer(index) as i64).collect();
        assert_all_paths_agree(worker, precision, &wide);
        assert_all_paths_agree(
            worker,
            precision,
            &wide.iter().map(|&value| value as i32).collect::<Vec<_>>(),
        );
    }
}

#[test]
fn every_precision_and_size_around_a_boundary() {
    let lens = [
        0,
        1,
        127,
        128,
        129,
        383,
        384,
        385,
        CHUNK - 1,
        CHUNK,
        CHUNK + 1,
        2 * CHUNK,
        2 * CHUNK + 1,
        9 * CHUNK + 7,
    ];
    for (items, local) in [(1, false), (3, false), (3, true)] {
        let (mut worker, _directory) = worker("", 128, items, local);
        Precision::all().for_each(|precision| check_sizes(&mut worker, precision, &lens));
    }
}

#[test]
fn two_devices_share_the_chunks() {
    let (mut worker, _directory) = worker("POCL_DEVICES='pthread pthread'", 128, 1, false);
    assert!(worker.devices().unwrap().iter().filter(|device| device.selected).count() >= 2);
    check_sizes(&mut worker, Precision::MAX, &[CHUNK + 1, 4 * CHUNK, 41 * CHUNK + 1]);
}

#[test]
fn oclgrind_finds_no_invalid_access() {
    for local in [false, true] {
        let (mut worker, directory) = worker("oclgrind --check-api --log findings", 32, 3, local);
        assert!(worker.devices().unwrap()[0].name.contains("Oclgrind"));
        for precision in [4, 11, 18] {
            check_sizes(&mut worker, Precision::new(precision).unwrap(), &[1, 97, CHUNK]);
        }
        assert_eq!(fs::read_to_string(directory.path().join("findings")).unwrap(), "");
    }
}

#[test]
fn tune_saves_a_profile_and_keeps_the_others() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("profiles.json");
    let tune = || {
        Command::new(PROGRAM)
            .args(["tune", "--log2-values=16", "--devices=0", "--profiles"])
            .arg(&path)
            .output()
            .unwrap()
    };

    fs::write(&path, r#"{"another": {"group_size": 0}}"#).unwrap();
    assert!(
        String::from_utf8(tune().stderr).unwrap().contains("profiles.json: group_size must be")
    );
    fs::write(&path, r#"{"another": {"group_size": 64}}"#).unwrap();
    assert!(tune().status.success());
    let saved: serde_json::Map<_, _> = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    assert_eq!((saved.len(), &saved["another"]["group_size"]), (2, &json!(64)));
}

//! A device's sketches against the CPU's.

use std::fs;

use hll_core::bulk::BulkBuilder;
use hll_core::{Packing, Precision, Sketch, hash};
use hll_gpu_client::{Error, Value, Worker};
use serde_json::json;
use tempfile::TempDir;

use crate::start;

/// Neither a power of two nor a multiple of a tile.
const CHUNK: usize = 5000;

/// A worker whose devices all have one profile, run by `env PREFIX`.
fn worker(
    prefix: &str,
    group_size: usize,
    items: usize,
    local: bool,
    transfer: &str,
) -> (Worker, TempDir) {
    let directory = tempfile::tempdir().unwrap();
    let mut worker = start(directory.path(), prefix, "--profiles profiles.json", "all");
    let profile = json!({
        "chunk_size": CHUNK,
        "group_size": group_size,
        "items_per_work_item": items,
        "local_buckets": local,
        "transfer": transfer,
    });
    let by_name =
        worker.devices().unwrap().into_iter().map(|device| (device.name, profile.clone()));
    let profiles = serde_json::Value::from_iter(by_name);
    fs::write(directory.path().join("profiles.json"), profiles.to_string()).unwrap();
    (worker, directory)
}

fn assert_all_paths_agree<T: Value>(worker: &mut Worker, precision: Precision, values: &[T]) {
    let mut plain = Sketch::new(precision, Packing::DEFAULT);
    values.iter().for_each(|&value| plain.insert(hash::integer(value.into())));
    let mut tuned = BulkBuilder::new(&Sketch::new(precision, Packing::DEFAULT), None);
    tuned.insert_integers(values);
    let mut on_device = worker.build(precision, Packing::DEFAULT).unwrap();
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
    for (items, local, transfer) in
        [(1, false, "direct"), (3, false, "in_place"), (3, true, "pinned")]
    {
        let (mut worker, _directory) = worker("", 128, items, local, transfer);
        Precision::all().for_each(|precision| check_sizes(&mut worker, precision, &lens));
    }
}

#[test]
fn two_devices_share_the_chunks() {
    let (mut worker, _directory) =
        worker("POCL_DEVICES='pthread pthread'", 128, 1, false, "in_place");
    assert!(worker.devices().unwrap().iter().filter(|device| device.selected).count() >= 2);
    check_sizes(&mut worker, Precision::MAX, &[CHUNK + 1, 4 * CHUNK, 41 * CHUNK + 1]);
}

#[test]
fn oclgrind_finds_no_invalid_access() {
    for (local, transfer) in [(false, "in_place"), (true, "direct"), (false, "pinned")] {
        let (mut worker, directory) =
            worker("oclgrind --check-api --log findings", 32, 3, local, transfer);
        assert!(worker.devices().unwrap()[0].name.contains("Oclgrind"));
        for precision in [4, 11, 18] {
            check_sizes(&mut worker, Precision::new(precision).unwrap(), &[1, 97, CHUNK]);
        }
        assert_eq!(fs::read_to_string(directory.path().join("findings")).unwrap(), "");
    }
}

#[test]
fn values_written_in_place_count_only_as_far_as_the_writer_says() {
    let (mut worker, _directory) = worker("", 128, 1, false, "in_place");
    for len in [300, 3 * CHUNK as i64] {
        let mut build = worker.build::<i64>(Precision::DEFAULT, Packing::DEFAULT).unwrap();
        let mut values = 0..len;
        let mut fill = |room: &mut [i64]| {
            room.fill(-1);
            let slots = room.iter_mut().take(77);
            Ok::<_, Error>(slots.zip(&mut values).map(|(slot, value)| *slot = value).count())
        };
        while build.insert_with(100, &mut fill).unwrap() > 0 {}

        let mut expected = Sketch::new(Precision::DEFAULT, Packing::DEFAULT);
        expected.insert_integers(&Vec::from_iter(0..len));
        assert!(build.finish().unwrap().to_bytes() == expected.to_bytes(), "{len} values");
    }
}

//! Prints the timings of workload W11 as JSON, for bench/run.py. Its argument is the GPU worker.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hll_core::bulk::{BulkBuilder, Pool};
use hll_core::estimate::Overlap;
use hll_core::{Packing, Precision, Sketch, hash};
use hll_gpu_client::{Launch, Worker};
use rayon::ThreadPoolBuilder;

/// A billion values, as ten passes over a chunk that is far larger than any cache.
const CHUNK_LEN: i32 = 100_000_000;
const PASSES: usize = 10;
const ROUNDS: usize = 3;

fn main() -> Result<()> {
    let program = std::env::args_os().nth(1).context("usage: hll-loops GPU_WORKER")?.into();
    let launch = Launch {
        program,
        devices: String::new(),
        timeout: Duration::from_secs(120),
        check_interrupts: || {},
    };
    let values: Vec<i32> = (0..CHUNK_LEN).collect();
    let cores = std::thread::available_parallelism()?.get();
    let pool =
        (cores > 1).then(|| ThreadPoolBuilder::new().num_threads(cores - 1).build()).transpose()?;

    let mut worker = Worker::start(launch)?;
    let mut seconds = BTreeMap::new();
    for name in ["first call", "second call"] {
        timed(&mut seconds, name.into(), || {
            on_device(&mut worker, Precision::DEFAULT, &values[..1 << 22], 1)
        })?;
    }
    for precision in [Precision::new(8)?, Precision::DEFAULT] {
        for _ in 0..ROUNDS {
            let name = |path: &str| format!("{path} {precision}");
            let expected =
                timed(&mut seconds, name("plain"), || plain(precision, &values)).to_bytes();
            let others = [
                timed(&mut seconds, name("tuned"), || tuned(precision, &values, None)),
                timed(&mut seconds, name("threads"), || {
                    tuned(precision, &values, pool.as_ref().map(|pool| pool as _))
                }),
                timed(&mut seconds, name("opencl"), || {
                    on_device(&mut worker, precision, &values, PASSES)
                })?,
            ];
            ensure!(
                others.iter().all(|sketch| sketch.to_bytes() == expected),
                "the paths disagree"
            );
        }
    }
    let devices: Vec<_> = worker.devices()?.into_iter().filter(|device| device.selected).collect();
    println!(
        "{}",
        serde_json::json!({ "seconds": seconds, "devices": devices, "overlap": slowest_overlap(&values) })
    );
    Ok(())
}

/// Keeps the best time under each name.
fn timed<R>(seconds: &mut BTreeMap<String, f64>, name: String, work: impl FnOnce() -> R) -> R {
    let started = Instant::now();
    let result = work();
    let best = seconds.entry(name).or_insert(f64::INFINITY);
    *best = best.min(started.elapsed().as_secs_f64());
    result
}

fn plain(precision: Precision, values: &[i32]) -> Sketch {
    let mut sketch = Sketch::new(precision, Packing::DEFAULT);
    for _ in 0..PASSES {
        for &value in black_box(values) {
            sketch.insert(hash::integer(value.into()));
        }
    }
    sketch
}

fn tuned(precision: Precision, values: &[i32], pool: Option<&dyn Pool>) -> Sketch {
    let mut builder = BulkBuilder::new(&Sketch::new(precision, Packing::DEFAULT), pool);
    (0..PASSES).for_each(|_| builder.insert_integers(black_box(values)));
    builder.finish()
}

fn on_device(
    worker: &mut Worker,
    precision: Precision,
    values: &[i32],
    passes: usize,
) -> Result<Sketch> {
    let mut build = worker.build(precision, Packing::DEFAULT)?;
    (0..passes).try_for_each(|_| build.insert(values))?;
    Ok(build.finish()?)
}

/// Seconds a pair, for the shape of overlap that takes longest.
fn slowest_overlap(values: &[i32]) -> f64 {
    const PAIRS: usize = 100;
    let sketch = |start: usize, len: usize| {
        let mut sketch = Sketch::new(Precision::DEFAULT, Packing::DEFAULT);
        sketch.insert_integers(&values[start..start + len]);
        sketch
    };
    let mut seconds = BTreeMap::new();
    for (a, b, both) in [
        (100_000, 100_000, 100_000),
        (9000, 9000, 640),
        (200_000, 2000, 1000),
        (50_000, 50_000, 0),
        (50_000, 0, 5000),
    ] {
        let pair =
            |index| (sketch(index * 400_000, a + both), sketch(index * 400_000 + a, both + b));
        let pairs: Vec<_> = (0..PAIRS).map(pair).collect();
        for _ in 0..ROUNDS {
            let all = || {
                black_box(
                    pairs
                        .iter()
                        .map(|(first, second)| Overlap::of(first, second).unwrap().both)
                        .sum::<f64>(),
                )
            };
            timed(&mut seconds, format!("{a} {b} {both}"), all);
        }
    }
    seconds.into_values().fold(0.0, f64::max) / PAIRS as f64
}

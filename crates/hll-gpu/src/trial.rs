//! Trying a device as a client uses it, through a second worker. That times the whole path from the
//! client's array to the sketch, and a driver that crashes or hangs takes only that worker with it.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use hll_core::{Packing, Precision, Sketch};
use hll_gpu_client::{Launch, Worker};

use crate::profile::Profiles;

/// Values to build from, and what the CPU makes of them.
pub struct Sample {
    values: Vec<i64>,
    expected: Sketch,
    /// What one thread of the CPU took, in nanoseconds a value.
    pub cpu_time: f64,
}

impl Sample {
    /// The integers below `len`.
    pub fn new(len: i64) -> Self {
        let values: Vec<i64> = (0..len).collect();
        let mut expected = Sketch::new(Precision::DEFAULT, Packing::DEFAULT);
        let started = Instant::now();
        expected.insert_integers(&values);
        Self { cpu_time: nanoseconds_each(started, &values), values, expected }
    }
}

/// A second worker, on one device.
pub struct Trial(Worker);

impl Trial {
    /// `timeout` is how long the worker may be silent.
    pub fn start(device: usize, profiles: &Profiles, timeout: Duration) -> Result<Self> {
        let launch = Launch {
            program: std::env::current_exe()?,
            devices: device.to_string(),
            timeout,
            check_interrupts: || {},
        };
        Ok(Self(Worker::start_with_options(launch, &profiles.as_options()?)?))
    }

    /// Builds the sample and checks the result. Returns nanoseconds a value.
    pub fn time(&mut self, sample: &Sample) -> Result<f64> {
        let started = Instant::now();
        let mut build = self.0.build(Precision::DEFAULT, Packing::DEFAULT)?;
        build.insert(&sample.values)?;
        let sketch = build.finish()?;
        let time = nanoseconds_each(started, &sample.values);
        ensure!(sketch.buckets() == sample.expected.buckets(), "the device's buckets are wrong");
        Ok(time)
    }
}

fn nanoseconds_each(started: Instant, values: &[i64]) -> f64 {
    started.elapsed().as_nanos() as f64 / values.len() as f64
}

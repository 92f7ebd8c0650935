//! Files of raw little-endian integers, on all cores or on an OpenCL device.

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use hll_core::Sketch;
use hll_core::bulk::CHUNK_LEN;
use hll_gpu_client::{Launch, Value, Worker};

use crate::arguments::{BinaryWidth, ValueType, Values};
use crate::input::{Input, Inputs};
use crate::parallel;

const _: () = assert!(cfg!(target_endian = "little"), "the integers are read in place");

pub fn build(
    inputs: &Inputs,
    width: BinaryWidth,
    values: &Values,
    blank: Sketch,
    threads: usize,
) -> Result<Sketch> {
    ensure!(
        values.value_type != ValueType::Uuid,
        "--binary reads integers, so it can't be used with --type uuid"
    );
    match (width, values.gpu) {
        (BinaryWidth::I32, false) => on_threads::<i32>(inputs, blank, threads),
        (BinaryWidth::I64, false) => on_threads::<i64>(inputs, blank, threads),
        (BinaryWidth::I32, true) => on_device::<i32>(inputs, &blank, values),
        (BinaryWidth::I64, true) => on_device::<i64>(inputs, &blank, values),
    }
}

/// `None` at the end of the input.
fn read_chunk<'a, T: Value>(input: &mut Input, buffer: &'a mut [T]) -> Result<Option<&'a [T]>> {
    let (bytes, mut len) = (bytemuck::cast_slice_mut(buffer), 0);
    while let read @ 1.. =
        input.bytes.read(&mut bytes[len..]).with_context(|| input.name.clone())?
    {
        len += read;
        if len == bytes.len() {
            break;
        }
    }
    let (width, extra) = (size_of::<T>(), len % size_of::<T>());
    ensure!(
        extra == 0,
        "{}: it ends with {extra} of an integer's {width} bytes, so it is cut short or of another width",
        input.name
    );
    Ok(Some(&buffer[..len / width]).filter(|chunk| !chunk.is_empty()))
}

fn on_threads<T: Value + Send>(
    inputs: &Inputs,
    mut union: Sketch,
    threads: usize,
) -> Result<Sketch> {
    let mut states = vec![(union.clone(), vec![T::zeroed(); CHUNK_LEN]); threads];
    for input in inputs.binaries() {
        let input = Mutex::new(input?);
        let outcomes = parallel::each(&mut states, |(sketch, buffer)| {
            loop {
                let chunk = read_chunk(&mut input.lock().expect("no thread has panicked"), buffer)?;
                let Some(chunk) = chunk else { return Ok(()) };
                sketch.insert_integers(chunk);
            }
        });
        outcomes.into_iter().collect::<Result<()>>()?;
    }
    states.iter().for_each(|(sketch, _)| union.merge(sketch));
    Ok(union)
}

fn on_device<T: Value>(inputs: &Inputs, blank: &Sketch, values: &Values) -> Result<Sketch> {
    let mut worker = Worker::start(Launch {
        program: values.gpu_worker.clone().unwrap_or_else(default_worker),
        devices: values.gpu_devices.clone().unwrap_or_default(),
        timeout: Duration::from_secs(60),
        check_interrupts: || {},
    })
    .map_err(|error| anyhow!("{error}; install hll-gpu, or leave out --gpu"))?;
    let (mut build, mut buffer) =
        (worker.build(blank.precision(), blank.bits())?, vec![T::zeroed(); CHUNK_LEN]);
    for input in inputs.binaries() {
        let mut input = input?;
        while let Some(chunk) = read_chunk(&mut input, &mut buffer)? {
            build.insert(chunk)?;
        }
    }
    Ok(build.finish()?)
}

fn default_worker() -> PathBuf {
    let beside = std::env::current_exe().map(|own| own.with_file_name("hll-gpu"));
    beside.ok().filter(|path| path.exists()).unwrap_or("hll-gpu".into())
}

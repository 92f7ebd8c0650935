//! Files of raw little-endian integers, on all cores or on an OpenCL device.

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use hll_arrow::ValueType;
use hll_core::bulk::CHUNK_LEN;
use hll_core::{Sketch, ValueKind};
use hll_gpu_client::{Launch, Value, Worker};

use crate::arguments::{BinaryWidth, Values};
use crate::input::{Inputs, Sampled};
use crate::parallel;

const _: () = assert!(cfg!(target_endian = "little"), "the integers are read in place");

/// The sketch of all the files' integers, with the parameters of `blank`.
pub fn build(
    inputs: &Inputs,
    width: BinaryWidth,
    values: &Values,
    blank: Sketch,
) -> Result<Sketch> {
    ensure!(
        !values.types.contains(&ValueType::Uuid),
        "--binary reads integers, so it can't be used with --type uuid"
    );
    let (files, threads) = (inputs.integers(values.raw), inputs.reading.threads());
    let mut sketch = match (width, values.gpu) {
        (BinaryWidth::I32, false) => on_threads::<i32>(files, blank, threads),
        (BinaryWidth::I64, false) => on_threads::<i64>(files, blank, threads),
        (BinaryWidth::I32, true) => on_device::<i32>(files, &blank, values),
        (BinaryWidth::I64, true) => on_device::<i64>(files, &blank, values),
    }?;
    sketch.accept(ValueKind::Number)?;
    Ok(sketch)
}

/// Fills as much of the buffer as the input can. `None` at its end.
fn read_chunk<'a, T: Value>(input: &mut Sampled, buffer: &'a mut [T]) -> Result<Option<&'a [T]>> {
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
    files: impl Iterator<Item = Result<Sampled>>,
    mut union: Sketch,
    threads: usize,
) -> Result<Sketch> {
    let mut states = vec![(union.clone(), vec![T::zeroed(); CHUNK_LEN]); threads];
    for input in files {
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
    states.iter().try_for_each(|(sketch, _)| union.merge(sketch))?;
    Ok(union)
}

fn on_device<T: Value>(
    files: impl Iterator<Item = Result<Sampled>>,
    blank: &Sketch,
    values: &Values,
) -> Result<Sketch> {
    let mut worker = Worker::start(Launch {
        program: values.gpu_worker.clone().unwrap_or_else(default_worker),
        devices: values.gpu_devices.clone().unwrap_or_default(),
        timeout: Duration::from_secs(60),
        check_interrupts: || {},
    })
    .map_err(|error| anyhow!("{error}; install hll-gpu, or leave out --gpu"))?;
    let mut build = worker.build::<T>(blank.precision(), blank.packing())?;
    for input in files {
        let mut input = input?;
        let mut fill =
            |room: &mut [T]| anyhow::Ok(read_chunk(&mut input, room)?.map_or(0, <[T]>::len));
        while build.insert_with(CHUNK_LEN, &mut fill)? > 0 {}
    }
    Ok(build.finish()?)
}

fn default_worker() -> PathBuf {
    let beside = std::env::current_exe().map(|own| own.with_file_name("hll-gpu"));
    beside.ok().filter(|path| path.exists()).unwrap_or("hll-gpu".into())
}

//! `hll_bulk_build_gpu` and `hll_gpu_devices`, through a worker process that lasts for the connection.

use std::ffi::{CString, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use hll_core::bulk::CHUNK_LEN;
use hll_core::{Packing, Precision, Sketch, ValueKind};
use hll_gpu_client::{Error, Launch, Value, Worker};
use pgrx::pg_sys::{self, Datum};
use pgrx::{GucSetting, PgSqlErrorCode};

use crate::arguments::Parameters;
use crate::functions::bulk;
use crate::hints::OrRaise;
use crate::pg::backend::Backend;
use crate::pg::call::Call;
use crate::pg::call::rows::{self, Cell};
use crate::pg::datum::array::{ArrayAt, InMemory};
use crate::pg::error::report;
use crate::pg::process::children::{ChildHandle, Supervised, library_directory};
use crate::pg::process::threads::backend_of_this_thread;
use crate::settings;
use crate::value::elements::ElementHasher;
use crate::value::type_name;

export!(hll_ext_bulk_build_gpu = build);
export!(hll_ext_gpu_devices = devices);

fn build(call: Call, array: ArrayAt<0>, site: bulk::Site) -> Option<Datum> {
    let parameters = Parameters::read(call, 1);
    let element = array.base_element_type();
    if ![pg_sys::INT4OID, pg_sys::INT8OID].contains(&element) {
        // Values that are hashed already leave a device nothing to do.
        if ElementHasher::new(array).kind() == ValueKind::Murmur3 {
            return bulk::build(call, array, site);
        }
        let message = format!(
            "hll_bulk_build_gpu takes integer[] or bigint[], not {}[]",
            type_name(call.backend(), element)
        );
        report::unsupported(&message, Some("hll_bulk_build takes arrays of any type."));
    }
    let (array, precision) = (array.read(), parameters.precision.unwrap_or(Precision::DEFAULT));
    let mut sketch = with_worker(call.backend(), |worker| match element {
        pg_sys::INT4OID => build_from(worker, array.as_ref(), precision, |word| word as i32),
        _ => build_from(worker, array.as_ref(), precision, |word| word),
    });
    sketch.accept(ValueKind::Number).or_raise();
    Some(parameters.write(call.backend(), &sketch))
}

fn build_from<T: Value>(
    worker: &mut Worker,
    array: Option<&InMemory>,
    precision: Precision,
    from_word: impl Fn(i64) -> T,
) -> Result<Sketch, Error> {
    // The packing matters only when the sketch is written.
    let mut build = worker.build(precision, Packing::DEFAULT)?;
    for chunk in array.into_iter().flat_map(InMemory::chunks) {
        if let Some(integers) = chunk.integers::<T>() {
            build.insert(integers)?;
        } else {
            // PL/pgSQL's form has gaps for NULLs and a whole word for each value, so it is converted
            // on its way into the shared memory.
            let mut values = chunk.map(|datum| from_word(datum.value() as i64));
            let mut fill = |room: &mut [T]| {
                let slots = room.iter_mut().zip(&mut values);
                Ok::<_, Error>(slots.map(|(slot, value)| *slot = value).count())
            };
            while build.insert_with(CHUNK_LEN, &mut fill)? > 0 {}
        }
    }
    build.finish()
}

fn devices(call: Call) -> Option<Datum> {
    let devices = with_worker(call.backend(), Worker::devices);
    let cells = (0..).zip(&devices).map(|(number, device)| {
        [
            Cell::Integer(number),
            Cell::Text(&device.name),
            Cell::Text(&device.platform),
            Cell::Text(&device.kind),
            Cell::Integer(device.compute_units as i32),
            Cell::Bigint(device.memory_bytes as i64),
            Cell::Boolean(device.selected),
        ]
    });
    rows::set(call, cells);
    None
}

impl ChildHandle for Worker {
    /// Two for its socket, one for the shared memory and one for its output.
    const DESCRIPTORS: usize = 4;

    fn process_id(&self) -> u32 {
        self.id()
    }
}

/// Runs `work` with the connection's worker, starting one if need be. After an error or a cancel
/// the worker is dropped, which ends it, and the next call starts another.
fn with_worker<R>(backend: Backend, work: impl FnOnce(&mut Worker) -> Result<R, Error>) -> R {
    static IDLE: Mutex<Option<Supervised<Worker>>> = Mutex::new(None);
    let idle = || IDLE.lock().unwrap_or_else(PoisonError::into_inner);

    let launch = launch_from_settings();
    let timeout = launch.timeout;
    let kept =
        idle().take().and_then(|mut kept| kept.handle.is_reusable_for(&launch).then_some(kept));
    let mut worker = kept.unwrap_or_else(|| {
        Supervised::start(backend, || Worker::start(launch)).unwrap_or_else(|error| raise(&error))
    });
    worker.handle.set_timeout(timeout);
    let result = work(&mut worker.handle).unwrap_or_else(|error| raise(&error));
    *idle() = Some(worker);
    result
}

fn launch_from_settings() -> Launch {
    let text = |setting: &GucSetting<Option<CString>>| setting.get().unwrap_or_default();
    let named = text(&settings::GPU_WORKER);
    let program = if named.is_empty() { c"hll-gpu" } else { &named };
    Launch {
        program: library_directory().join(OsStr::from_bytes(program.to_bytes())),
        devices: text(&settings::GPU_DEVICES).to_string_lossy().into_owned(),
        timeout: Duration::from_millis(settings::GPU_TIMEOUT_MS.get() as u64),
        check_interrupts: || {
            backend_of_this_thread().expect("only the backend uses its worker").check_interrupts();
        },
    }
}

fn raise(error: &Error) -> ! {
    if let Error::Io(cause) | Error::NoProgram { cause, .. } = error
        && cause.kind() == std::io::ErrorKind::OutOfMemory
    {
        report::out_of_memory();
    }
    let hint = match error {
        Error::NoProgram { .. } => {
            "Install the worker or set hll_ext.gpu_worker. hll_bulk_build needs no worker."
        }
        Error::NoLoader => {
            "Install an OpenCL loader, such as ocl-icd-libopencl1. hll_bulk_build needs none."
        }
        Error::NoDevice => {
            "Install your device's OpenCL driver. It may need the server's account in the render group, \
             and its variables in the server's environment. hll_bulk_build needs no device."
        }
        Error::Silent(_) => {
            "The next call starts a new worker. hll_ext.gpu_timeout sets how long to wait."
        }
        _ => "The next call starts a new worker. hll_bulk_build gives the same result without one.",
    };
    report::raise(
        PgSqlErrorCode::ERRCODE_EXTERNAL_ROUTINE_EXCEPTION,
        &error.to_string(),
        Some(hint),
    )
}

#[cfg(any(test, feature = "pg_test"))]
mod tests;

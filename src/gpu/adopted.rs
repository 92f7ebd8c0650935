//! Workers that the backend waits for before it exits. An orphan would go to process 1, which in a
//! container is the postmaster, and that takes any child's death by a signal for a crash.

use std::ffi::c_int;
use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};

use hll_gpu_client::{Error, Launch, Worker};
use pgrx::pg_sys::{self, Datum};

use crate::pg::server;

/// What a worker keeps open, which PostgreSQL has to leave room for among its own files.
const DESCRIPTORS: usize = 4;

/// There is at most one at a time.
pub struct Adopted {
    pub worker: Worker,
    // Dropped after the worker, which has then been killed.
    _place: Place,
}

impl Adopted {
    pub fn start(launch: Launch) -> Result<Self, Error> {
        static REGISTER: Once = Once::new();
        // SAFETY: the callback calls nothing in PostgreSQL.
        REGISTER.call_once_force(|_| unsafe { server::on_proc_exit(Some(end_all), Datum::null()) });
        forget_ended();
        let place = Place::reserve();
        let worker = Worker::start(launch)?;
        children().push(worker.id() as i32);
        Ok(Self { worker, _place: place })
    }
}

struct Place;

impl Place {
    fn reserve() -> Self {
        // SAFETY: it only counts, and closes files that PostgreSQL can open again.
        (0..DESCRIPTORS).for_each(|_| unsafe { server::ReserveExternalFD() });
        Self
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        forget_ended();
        // SAFETY: `reserve` took as many.
        (0..DESCRIPTORS).for_each(|_| unsafe { pg_sys::ReleaseExternalFD() });
    }
}

/// The running worker, and earlier ones that were slow to die. Only after [`forget_ended`] is each
/// number sure to be still its own.
fn children() -> MutexGuard<'static, Vec<i32>> {
    static CHILDREN: Mutex<Vec<i32>> = Mutex::new(Vec::new());
    CHILDREN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Not for use while a `Worker` may still wait for its own process.
fn forget_ended() {
    // SAFETY: it takes plain integers, and a null pointer for the status.
    children()
        .retain(|&pid| unsafe { libc::waitpid(pid, std::ptr::null_mut(), libc::WNOHANG) } == 0);
}

extern "C-unwind" fn end_all(_code: c_int, _argument: Datum) {
    forget_ended();
    for &pid in children().iter() {
        // SAFETY: it takes plain integers.
        unsafe { libc::kill(pid, libc::SIGKILL) };
    }
    // One that is stuck in a driver must not hold up a shutdown.
    let started = Instant::now();
    while !children().is_empty() && started.elapsed() < Duration::from_secs(5) {
        std::thread::sleep(Duration::from_millis(1));
        forget_ended();
    }
}

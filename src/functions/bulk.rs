//! `hll_bulk_build`: a synopsis of an array's elements, on several threads.

use std::num::NonZero;
use std::sync::atomic::{AtomicBool, Ordering};

use allocator_api2::alloc::Global;
use hll_core::bulk::BulkBuilder;
use hll_core::{Error, Sketch};
use pgrx::pg_sys::Datum;

use crate::arguments::Parameters;
use crate::hints::OrRaise;
use crate::pg::backend::{Backend, is_interrupted};
use crate::pg::call::{Call, CallSite};
use crate::pg::datum::array::ArrayAt;
use crate::pg::process::threads::Helpers;
use crate::settings;
use crate::value::elements::{ElementHasher, Piece};

export!(hll_ext_bulk_build = build);

/// What a call site keeps between calls.
pub type Site = CallSite<ElementHasher<0>>;

/// The synopsis of the array, with the parameters that follow it.
pub fn build(call: Call, array: ArrayAt<0>, mut site: Site) -> Option<Datum> {
    let (parameters, backend) = (Parameters::read(call, 1), call.backend());
    let hasher = site.get_or_make(|_| ElementHasher::new(array));
    let mut sketch = parameters.blank_sketch(hasher.kind(), Global);
    let Some(mut elements) = hasher.read(&array) else {
        return Some(parameters.write(backend, &sketch));
    };

    if let Some(pieces) = elements.pieces() {
        let threads = thread_count(elements.size_in_bytes());
        let built = on_threads(backend, &sketch, threads, pieces);
        return Some(parameters.write(backend, &built));
    }
    for hashed in elements.hashes(backend) {
        backend.check_interrupts();
        sketch.insert(hashed.hash);
    }
    Some(parameters.write(backend, &sketch))
}

/// How many threads to share an array among, the backend's own included.
fn thread_count(size_in_bytes: usize) -> usize {
    let allowed =
        NonZero::new(settings::MAX_THREADS.get() as usize).map_or(usize::MAX, NonZero::get);
    // Starting a thread takes about as long as hashing a megabyte. So n threads cost n + megabytes / n,
    // which is least at the square root.
    let megabytes = size_in_bytes >> 20;
    match allowed.min(megabytes.isqrt()) {
        // Counting the cores reads files, so a small build skips it.
        0 | 1 => 1,
        wanted => wanted.min(std::thread::available_parallelism().map_or(1, NonZero::get)),
    }
}

fn on_threads<'a>(
    backend: Backend,
    blank: &Sketch,
    threads: usize,
    mut pieces: impl Iterator<Item = Piece<'a>> + Send,
) -> Sketch {
    let has_synopsis = AtomicBool::new(false);
    let insert = |sketch: &mut Sketch, piece: Piece| {
        if piece.insert_into(sketch) {
            has_synopsis.store(true, Ordering::Relaxed);
        }
    };
    let helpers = Helpers(threads - 1);
    let mut builder = BulkBuilder::new(blank, Some(&helpers));
    // Acting on an interrupt may free the array or end the process, so all threads pause first.
    while !builder.insert_chunks(&mut pieces, insert, is_interrupted) {
        backend.check_interrupts();
    }
    if has_synopsis.into_inner() {
        return Err(Error::SynopsisAsValue).or_raise();
    }
    builder.finish()
}

#[cfg(any(test, feature = "pg_test"))]
mod tests;

//! Building one sketch on several threads.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::ThreadPool;

use crate::Sketch;
pub use crate::integer::Integer;

/// How many values a thread should take at a time: well under a millisecond of work.
pub const CHUNK_LEN: usize = 1 << 16;

/// Threads that can work beside the calling one.
pub trait Pool {
    /// How many there are.
    fn threads(&self) -> usize;

    /// Runs `job` on up to this many of them and `own_work` on the calling thread, and waits for all.
    fn run_beside(&self, threads: usize, job: &(dyn Fn() + Sync), own_work: &mut dyn FnMut());
}

impl Pool for ThreadPool {
    fn threads(&self) -> usize {
        self.current_num_threads()
    }

    fn run_beside(&self, threads: usize, job: &(dyn Fn() + Sync), own_work: &mut dyn FnMut()) {
        self.in_place_scope(|scope| {
            (0..threads).for_each(|_| scope.spawn(|_| job()));
            own_work();
        });
    }
}

/// A sketch for the calling thread and one for each of a pool's.
pub struct BulkBuilder<'pool> {
    own: Sketch,
    pool: Option<&'pool dyn Pool>,
    pooled: Vec<Sketch>,
}

impl<'pool> BulkBuilder<'pool> {
    /// A builder with the precision, packing and kind of `model`, whose values are left out. With no
    /// pool, all the work is done on the calling thread.
    pub fn new(model: &Sketch, pool: Option<&'pool dyn Pool>) -> Self {
        // More threads at a high precision would cost more memory than they save time. A sketch takes
        // twice its share while it grows, and all of that must fit the extension's reserve of memory.
        const SKETCH_MEMORY: usize = 2 << 20;
        let threads =
            pool.map_or(0, Pool::threads).min(SKETCH_MEMORY / model.precision().buckets());
        let own = model.blank();
        Self { pooled: vec![own.clone(); threads], own, pool }
    }

    /// Inserts each value's [`hash::integer`](crate::hash::integer), on all the threads.
    pub fn insert_integers<T: Integer>(&mut self, values: &[T]) {
        let chunks = &mut values.chunks(CHUNK_LEN);
        let finished = self.insert_chunks(chunks, Sketch::insert_integers, || false);
        assert!(finished, "nothing asked for a pause");
    }

    /// Hands chunks to `insert` until they run out, and returns true. The calling thread asks
    /// `should_pause` after each of its own; if told to, it returns false once all threads are idle.
    #[must_use = "when it is false, chunks may be left"]
    pub fn insert_chunks<Chunk>(
        &mut self,
        chunks: &mut (impl Iterator<Item = Chunk> + Send),
        insert: impl Fn(&mut Sketch, Chunk) + Sync,
        mut should_pause: impl FnMut() -> bool,
    ) -> bool {
        let (chunks, paused) = (Mutex::new(chunks), AtomicBool::new(false));
        let next_chunk =
            || if paused.load(Ordering::Relaxed) { None } else { chunks.lock().ok()?.next() };
        let mut work_here = || {
            while let Some(chunk) = next_chunk() {
                insert(&mut self.own, chunk);
                paused.store(should_pause(), Ordering::Relaxed);
            }
        };
        let threads = self.pooled.len();
        let spare_sketches = Mutex::new(self.pooled.iter_mut());
        let help = || {
            if let Some(sketch) = spare_sketches.lock().ok().and_then(|mut spare| spare.next()) {
                std::iter::from_fn(next_chunk).for_each(|chunk| insert(sketch, chunk));
            }
        };
        match self.pool {
            Some(pool) if threads > 0 => pool.run_beside(threads, &help, &mut work_here),
            _ => work_here(),
        }
        !paused.into_inner()
    }

    /// The sketch of all that was inserted.
    pub fn finish(mut self) -> Sketch {
        for sketch in &self.pooled {
            self.own.merge(sketch).expect("all began as copies of one sketch");
        }
        self.own
    }
}

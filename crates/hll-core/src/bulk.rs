//! Building one sketch on several threads.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::ThreadPool;

use crate::Sketch;
pub use crate::integer::Integer;

/// How many values a thread should take at a time: well under a millisecond of work.
pub const CHUNK_LEN: usize = 1 << 16;

/// A sketch for the calling thread and one for each of a pool's.
pub struct BulkBuilder<'pool> {
    own: Sketch,
    pool: Option<&'pool ThreadPool>,
    pooled: Vec<Sketch>,
}

impl<'pool> BulkBuilder<'pool> {
    /// A builder with the precision, packing and kind of `model`, whose values are left out. With no
    /// pool, all the work is done on the calling thread.
    pub fn new(model: &Sketch, pool: Option<&'pool ThreadPool>) -> Self {
        // More threads at a high precision would cost more memory than they save time.
        const SKETCH_MEMORY: usize = 4 << 20;
        let threads = pool
            .map_or(0, ThreadPool::current_num_threads)
            .min(SKETCH_MEMORY / model.precision().buckets());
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
        match self.pool {
            Some(pool) => pool.in_place_scope(|scope| {
                for sketch in &mut self.pooled {
                    scope.spawn(|_| {
                        std::iter::from_fn(next_chunk).for_each(|chunk| insert(sketch, chunk))
                    });
                }
                work_here();
            }),
            None => work_here(),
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

//! Sharing streams of batches among threads that last for one call. With no pool left behind, a
//! process may fork between calls.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{Receiver, TrySendError, sync_channel};
use std::sync::{Mutex, OnceLock};
use std::thread;

use arrow_array::RecordBatch;

use super::{Gatherer, Plan};
use crate::Error;

/// Feeds every stream to some thread's gatherer. The calling thread alone advances `streams`. It
/// queues each for a helper, and takes one itself whenever the queue is full.
pub(super) fn gather<'a, Stream>(
    plan: &Plan,
    streams: impl Iterator<Item = Result<Stream, Error>>,
    threads: usize,
    new_gatherer: impl Fn() -> Gatherer<'a> + Sync,
    mut is_interrupted: impl FnMut() -> bool,
) -> Result<(), Error>
where
    Stream: IntoIterator<Item = Result<RecordBatch, Error>> + Send,
{
    const MOST_THREADS: usize = 1024;
    let most_helpers = threads.clamp(1, MOST_THREADS) - 1;
    let (sender, receiver) = sync_channel(2 * most_helpers);
    let team = Team { plan, queue: Mutex::new(receiver), failure: OnceLock::new() };

    thread::scope(|scope| {
        let mut helpers = Vec::new();
        team.attempt(|| {
            let mut gatherer = new_gatherer();
            let mut pause =
                || if is_interrupted() { Err(Error::Interrupted) } else { team.pause() };
            let help = || team.attempt(|| team.drain(new_gatherer(), &mut || team.pause()));
            for (number, stream) in streams.enumerate() {
                // A helper is started for each stream after the first, so small inputs need none.
                // If the system refuses one, the others do its share.
                if number > 0 && helpers.len() < most_helpers {
                    helpers.push(
                        thread::Builder::new().name("hll-rollup".into()).spawn_scoped(scope, help),
                    );
                }
                if let Err(TrySendError::Full(stream)) = sender.try_send(stream?) {
                    team.add(&mut gatherer, stream, &mut pause)?;
                }
                pause()?;
            }
            drop(sender);
            team.drain(gatherer, &mut pause)
        });
        // A scope waits only for its threads' closures. This waits until the threads are gone.
        for helper in helpers.into_iter().flatten() {
            helper.join().unwrap_or_else(|panic| resume_unwind(panic));
        }
    });
    team.failure.into_inner().map_or(Ok(()), Err)
}

/// What the threads share.
struct Team<'a, Stream> {
    plan: &'a Plan,
    queue: Mutex<Receiver<Stream>>,
    /// The first error, which stops every thread.
    failure: OnceLock<Error>,
}

impl<Stream: IntoIterator<Item = Result<RecordBatch, Error>>> Team<'_, Stream> {
    fn attempt(&self, work: impl FnOnce() -> Result<(), Error>) {
        let outcome = catch_unwind(AssertUnwindSafe(work));
        if let Err(error) = outcome.unwrap_or_else(|panic| Err(Error::of_panic(panic))) {
            let _ = self.failure.set(error);
        }
    }

    fn pause(&self) -> Result<(), Error> {
        self.failure.get().map_or(Ok(()), |_| Err(Error::Interrupted))
    }

    /// Takes streams from the queue until it is closed and empty.
    fn drain(
        &self,
        mut gatherer: Gatherer,
        pause: &mut dyn FnMut() -> Result<(), Error>,
    ) -> Result<(), Error> {
        let next = || self.queue.lock().ok()?.recv().ok();
        while let Some(stream) = next() {
            self.add(&mut gatherer, stream, pause)?;
        }
        pause()?;
        gatherer.hand_over()
    }

    fn add(
        &self,
        gatherer: &mut Gatherer,
        stream: Stream,
        pause: &mut dyn FnMut() -> Result<(), Error>,
    ) -> Result<(), Error> {
        stream.into_iter().try_for_each(|batch| gatherer.add(self.plan, &batch?, pause))
    }
}

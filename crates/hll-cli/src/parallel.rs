//! Threads that take turns at one input, each with a state of its own.

use std::thread;

/// Runs `work` once on each state, the first on the calling thread, and gives the results.
pub fn each<State: Send, R: Send>(
    states: &mut [State],
    work: impl Fn(&mut State) -> R + Sync,
) -> Vec<R> {
    let Some((first, others)) = states.split_first_mut() else { return Vec::new() };
    thread::scope(|scope| {
        // The work is shared out as it is taken, so a thread that can't be started is no loss.
        let start = |state| thread::Builder::new().spawn_scoped(scope, || work(state)).ok();
        let threads: Vec<_> = others.iter_mut().filter_map(start).collect();
        let own = work(first);
        let joined = threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        joined.chain([own]).collect()
    })
}

//! What EXPLAIN ANALYZE reports of the node, over all of a parallel plan's processes.

use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::pg::executor::PlanNode;

#[derive(Default)]
pub struct Counters {
    peak_bytes: AtomicU64,
    spilled_bytes: AtomicU64,
    /// A bit for each join that was left to PostgreSQL, by its node's number.
    overflows: [AtomicU64; 16],
}

#[derive(Default)]
pub struct Statistics {
    own: Counters,
    shared: Option<NonNull<Counters>>,
}

impl Statistics {
    /// # Safety
    /// The counters last until [`stop_sharing`](Self::stop_sharing), or for as long as `self` is used.
    pub unsafe fn share(&mut self, counters: *mut Counters) {
        self.shared = NonNull::new(counters);
    }

    fn shared(&self) -> Option<&Counters> {
        // SAFETY: `share` was promised that they last.
        self.shared.map(|counters| unsafe { counters.as_ref() })
    }

    fn current(&self) -> &Counters {
        self.shared().unwrap_or(&self.own)
    }

    fn all(&self) -> impl Iterator<Item = &Counters> {
        [&self.own].into_iter().chain(self.shared())
    }

    pub fn stop_sharing(&mut self) {
        if let Some(shared) = self.shared() {
            self.own.peak_bytes.fetch_max(shared.peak_bytes.load(Relaxed), Relaxed);
            self.own.spilled_bytes.fetch_add(shared.spilled_bytes.load(Relaxed), Relaxed);
            for (own, shared) in self.own.overflows.iter().zip(&shared.overflows) {
                own.fetch_or(shared.load(Relaxed), Relaxed);
            }
        }
        self.shared = None;
    }

    pub fn note_memory(&self, bytes: usize) {
        self.current().peak_bytes.fetch_max(bytes as u64, Relaxed);
    }

    pub fn note_spill(&self, bytes: u64) {
        self.current().spilled_bytes.fetch_add(bytes, Relaxed);
    }

    pub fn note_overflow(&self, join: PlanNode) {
        if let Some(word) = self.current().overflows.get(join.id() / 64) {
            word.fetch_or(1 << (join.id() % 64), Relaxed);
        }
    }

    /// The most that any one process has taken.
    pub fn peak_bytes(&self) -> u64 {
        self.all().map(|counters| counters.peak_bytes.load(Relaxed)).max().unwrap_or(0)
    }

    pub fn spilled_bytes(&self) -> u64 {
        self.all().map(|counters| counters.spilled_bytes.load(Relaxed)).sum()
    }

    pub fn has_overflowed(&self, join: PlanNode) -> bool {
        let words = self.all().filter_map(|counters| counters.overflows.get(join.id() / 64));
        words.into_iter().any(|word| word.load(Relaxed) >> (join.id() % 64) & 1 != 0)
    }
}

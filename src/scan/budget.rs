//! How the node shares out its memory.

use std::cell::Cell;

use crate::pg::backend::Backend;

/// Groups and joins get three times `work_mem` together, and neither more than twice. That leaves
/// room for batches and for the buffers of temporary files within four times.
pub struct Budget {
    unit: usize,
    /// What joins and other tables take at the moment.
    held: Cell<usize>,
}

impl Budget {
    pub fn new(backend: Backend) -> Self {
        // PostgreSQL's own hash tables get twice `work_mem` by default. If they get more, so do ours.
        Self { unit: backend.work_mem().max(backend.hash_mem() / 2), held: Cell::new(0) }
    }

    pub fn for_groups(&self) -> usize {
        (3 * self.unit).saturating_sub(self.held.get()).clamp(self.unit, 2 * self.unit)
    }

    /// What is left for one more join's table.
    pub fn for_a_join(&self) -> usize {
        (2 * self.unit).saturating_sub(self.held.get())
    }

    pub fn held(&self) -> usize {
        self.held.get()
    }

    /// Counts another table's bytes while `work` runs.
    pub fn holding<R>(&self, bytes: usize, work: impl FnOnce() -> R) -> R {
        self.held.set(self.held.get() + bytes);
        let result = work();
        self.held.set(self.held.get() - bytes);
        result
    }

    /// For the copied values of one batch, or the results of one expression for it.
    pub fn for_a_batch(&self) -> usize {
        (self.unit / 32).clamp(16 << 10, 1 << 20)
    }

    /// For all the buffers of one temporary file.
    pub fn for_buffers(&self) -> usize {
        (self.unit / 16).min(4 << 20)
    }
}

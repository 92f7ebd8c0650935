//! How the node shares out its memory.

use std::cell::Cell;
use std::rc::Rc;

use crate::pg::backend::Backend;

/// Groups and joins get three times `work_mem` together, and neither more than twice. That leaves
/// room for batches and for the buffers of temporary files within four times.
pub struct Budget {
    unit: usize,
    /// What joins and other tables take at the moment.
    held: Rc<Cell<usize>>,
    /// It has a reference for each expression whose results take memory.
    computing: Rc<()>,
}

/// Some bytes that count against the budget until this is dropped.
pub struct Held(Rc<Cell<usize>>, usize);

impl Drop for Held {
    fn drop(&mut self) {
        self.0.set(self.0.get() - self.1);
    }
}

/// One expression's share of the memory for computed values.
pub struct Share {
    computing: Rc<()>,
    most: usize,
}

impl Share {
    pub fn bytes(&self) -> usize {
        self.most.min(8 * self.most / Rc::strong_count(&self.computing))
    }
}

impl Budget {
    pub fn new(backend: Backend) -> Self {
        // PostgreSQL's own hash tables get twice `work_mem` by default. If they get more, so do ours.
        Self {
            unit: backend.work_mem().max(backend.hash_mem() / 2),
            held: Rc::default(),
            computing: Rc::default(),
        }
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

    pub fn hold(&self, bytes: usize) -> Held {
        self.held.set(self.held.get() + bytes);
        Held(Rc::clone(&self.held), bytes)
    }

    /// Counts another table's bytes while `work` runs.
    pub fn holding<R>(&self, bytes: usize, work: impl FnOnce() -> R) -> R {
        let _held = self.hold(bytes);
        work()
    }

    /// Whether joins leave the groups all that those could have.
    pub fn has_spare(&self) -> bool {
        self.held.get() <= self.unit
    }

    pub fn share(&self) -> Share {
        Share { computing: Rc::clone(&self.computing), most: self.for_a_batch() }
    }

    /// For the copied values of one batch.
    pub fn for_a_batch(&self) -> usize {
        (self.unit / 32).clamp(16 << 10, 1 << 20)
    }

    /// For all the buffers of one temporary file.
    pub fn for_buffers(&self) -> usize {
        (self.unit / 16).min(4 << 20)
    }
}

//! The union of a sliding window, in constant time a step.
//!
//! A maximum can't be undone, so the window is a queue made of two stacks. New sketches pile up on
//! one, beside their running union. When the other runs out, they move over, each turned into the
//! union of itself and all newer ones. The window is then the union of just two sketches.

use allocator_api2::alloc::{Allocator, Global};
use allocator_api2::vec::Vec;

use crate::Sketch;

pub struct SlidingUnion<A: Allocator = Global> {
    /// The oldest is last, and is the union of them all.
    leaving: Vec<Sketch<A>, A>,
    /// The newest is last.
    arriving: Vec<Sketch<A>, A>,
    arrived: Sketch<A>,
    /// The buffers of the sketches on both stacks.
    heap_size: usize,
    memory_limit: usize,
    /// The stacks were dropped to save memory, and `arrived` is the whole window.
    collapsed: bool,
}

impl<A: Allocator + Clone> SlidingUnion<A> {
    /// Past `memory_limit` bytes it keeps only the union, and can no longer slide.
    pub fn new_in(memory_limit: usize, allocator: A) -> Self {
        Self {
            leaving: Vec::new_in(allocator.clone()),
            arriving: Vec::new_in(allocator.clone()),
            arrived: Sketch::empty_in(allocator),
            heap_size: 0,
            memory_limit,
            collapsed: false,
        }
    }

    pub fn push(&mut self, sketch: Sketch<A>) {
        self.arrived.merge(&sketch);
        if !self.collapsed {
            self.heap_size += sketch.heap_size();
            self.arriving.push(sketch);
            if self.is_over_limit() {
                self.collapse();
            }
        }
    }

    /// Takes the oldest sketch out. If that can't be done, it returns false and the union is as before.
    #[must_use]
    pub fn pop(&mut self) -> bool {
        if self.leaving.is_empty() {
            self.turn_over();
        }
        self.leaving.pop().map(|oldest| self.heap_size -= oldest.heap_size()).is_some()
    }

    pub fn union(&self) -> Sketch<A> {
        let mut union = self.arrived.clone();
        if let Some(leaving) = self.leaving.last() {
            union.merge(leaving);
        }
        union
    }

    fn turn_over(&mut self) {
        self.arriving.reverse();
        for index in 1..self.arriving.len() {
            let (newer, older) = self.arriving.split_at_mut(index);
            self.heap_size -= older[0].heap_size();
            older[0].merge(&newer[index - 1]);
            self.heap_size += older[0].heap_size();
            // Small sketches grow as they become unions.
            if self.is_over_limit() {
                return self.collapse();
            }
        }
        if !self.collapsed {
            std::mem::swap(&mut self.leaving, &mut self.arriving);
            self.arrived = Sketch::empty_in(self.allocator());
        }
    }

    fn is_over_limit(&self) -> bool {
        let places = self.leaving.capacity() + self.arriving.capacity();
        self.heap_size + places * size_of::<Sketch<A>>() > self.memory_limit
    }

    fn collapse(&mut self) {
        *self = Self {
            arrived: self.union(),
            collapsed: true,
            ..Self::new_in(self.memory_limit, self.allocator())
        };
    }

    fn allocator(&self) -> A {
        self.arriving.allocator().clone()
    }
}

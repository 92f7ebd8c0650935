//! Memory contexts, with lifetimes that keep their contents from being used after they have ended.

use std::ffi::{CStr, c_char};
use std::marker::PhantomData;

use pgrx::pg_sys::{self, MemoryContext};

use crate::pg::backend::Backend;
use crate::pg::memory::{InStateMemory, StateMemory, into_pointer};

import! { guarded:
    fn AllocSetContextCreateInternal(
        parent: MemoryContext, name: *const c_char, least: usize, first_block: usize, largest_block: usize
    ) -> MemoryContext;
}
import! { unguarded:
    fn MemoryContextReset(context: MemoryContext);
    fn MemoryContextDelete(context: MemoryContext);
    fn MemoryContextMemAllocated(context: MemoryContext, with_children: bool) -> usize;
}

/// A context that is neither reset nor freed during `'q`, such as a query's or the planner's.
#[derive(Clone, Copy)]
pub struct Context<'q>(MemoryContext, PhantomData<&'q ()>);

impl Context<'_> {
    /// # Safety
    /// The current context keeps its contents for the result's lifetime.
    pub unsafe fn current(_: Backend) -> Self {
        // SAFETY: only the backend's thread changes it.
        Self(unsafe { pg_sys::CurrentMemoryContext }, PhantomData)
    }

    pub fn as_ptr(self) -> MemoryContext {
        self.0
    }

    #[inline(always)]
    pub fn backend(self) -> Backend {
        // SAFETY: making a context took a `Backend`, and its pointer keeps it on that thread.
        unsafe { Backend::assumed() }
    }

    /// Makes this the current context while `work` runs.
    #[inline]
    pub fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        // SAFETY: the context outlives `self`.
        unsafe { StateMemory::new(self.0) }.enter(|_| work())
    }

    /// Moves a node into the context.
    pub fn node<T>(self, node: T) -> *mut T {
        // SAFETY: the context outlives `self`.
        unsafe { StateMemory::new(self.0) }.enter(|memory| into_pointer(node, memory.palloc()))
    }
}

/// A context for the garbage of one row's work.
#[derive(Clone, Copy)]
pub struct Scratch<'q>(MemoryContext, PhantomData<&'q ()>);

impl Scratch<'_> {
    /// # Safety
    /// The context lasts for the result's lifetime, and this is the backend's thread. No work that is
    /// given to the result keeps anything that it has allocated in the context.
    pub unsafe fn new(context: MemoryContext) -> Self {
        Self(context, PhantomData)
    }

    #[inline(always)]
    pub fn backend(self) -> Backend {
        // SAFETY: it was made on the backend's thread, and its pointer keeps it there.
        unsafe { Backend::assumed() }
    }

    /// Whether its garbage is worth freeing.
    #[inline(always)]
    pub fn has_grown(self) -> bool {
        // SAFETY: the context is valid.
        unsafe { (*self.0).mem_allocated > 32 << 10 || !(*self.0).firstchild.is_null() }
    }

    /// Runs `work` in the context, and then frees what it allocated there, as `new` was promised it may.
    /// Inside another such call it leaves the freeing to that one.
    #[inline]
    pub fn with<R>(self, work: impl FnOnce() -> R) -> R {
        // SAFETY: the context is valid. If it was empty, all that is in it afterwards is `work`'s,
        // which keeps none of it.
        unsafe {
            let was_empty = (*self.0).isReset && pg_sys::CurrentMemoryContext != self.0;
            let result = StateMemory::new(self.0).enter(|_| work());
            if was_empty && !((*self.0).isReset && (*self.0).firstchild.is_null()) {
                MemoryContextReset(self.0);
            }
            result
        }
    }
}

/// Aggregates' states, numbered from 0, together with the context that holds their parts.
pub struct States<T> {
    /// Never dropped one by one, since resetting the context frees their parts.
    states: Vec<std::mem::ManuallyDrop<T>>,
    context: MemoryContext,
}

impl<T> States<T> {
    /// # Safety
    /// No state, nor any part of one, is moved out of the result.
    pub unsafe fn new(_: Backend) -> Self {
        // With blocks this small, a growing sketch's buffers come from malloc and go back to it.
        // Larger blocks would keep each outgrown buffer, and double the memory of many groups.
        const BLOCK: usize = 2048;
        // SAFETY: the name lasts. Only `drop` deletes the context, since the top one never ends.
        let context = unsafe {
            const NAME: &CStr = c"HllBatch states";
            AllocSetContextCreateInternal(pg_sys::TopMemoryContext, NAME.as_ptr(), 0, BLOCK, BLOCK)
        };
        Self { states: Vec::new(), context }
    }

    /// The context, which is valid for as long as `self`.
    pub fn context(&self) -> MemoryContext {
        self.context
    }

    /// The bytes that the states take, with their parts.
    pub fn size(&self) -> usize {
        // SAFETY: the context is valid.
        size_of_val(&*self.states) + unsafe { MemoryContextMemAllocated(self.context, true) }
    }

    pub fn grow_to(&mut self, len: usize, blank: impl Fn() -> T) {
        super::grow_to(&mut self.states, len, || std::mem::ManuallyDrop::new(blank()));
    }

    /// Hands `work` the states, with their context as the current one.
    #[inline]
    pub fn change<R>(&mut self, work: impl FnOnce(&mut [T], Growth, InStateMemory) -> R) -> R {
        let (start, len) = (self.states.as_mut_ptr().cast::<T>(), self.states.len());
        // SAFETY: `ManuallyDrop` is transparent, and the context outlives the call.
        unsafe {
            let growth = Growth(self.context, (*self.context).mem_allocated, PhantomData);
            let states = std::slice::from_raw_parts_mut(start, len);
            StateMemory::new(self.context).enter(|memory| work(states, growth, memory))
        }
    }

    #[inline]
    pub fn get(&mut self, number: usize) -> &mut T {
        &mut self.states[number]
    }

    pub fn clear(&mut self) {
        super::clear(&mut self.states);
        // SAFETY: the states that pointed into the context are gone.
        unsafe { MemoryContextReset(self.context) }
    }
}

impl<T> Drop for States<T> {
    fn drop(&mut self) {
        // SAFETY: the states end with `self`. A panic may have left their context as the current one.
        unsafe {
            if pg_sys::CurrentMemoryContext == self.context {
                pg_sys::CurrentMemoryContext = pg_sys::ErrorContext;
            }
            MemoryContextDelete(self.context);
        }
    }
}

/// Tells how far some states' parts have grown during a call of [`States::change`].
#[derive(Clone, Copy)]
pub struct Growth<'a>(MemoryContext, usize, PhantomData<&'a ()>);

impl Growth<'_> {
    /// Makes the states' context the current one again, for work inside another context.
    #[inline]
    pub fn enter<R>(self, work: impl FnOnce(InStateMemory) -> R) -> R {
        // SAFETY: the context outlives the call that `self` was lent to.
        unsafe { StateMemory::new(self.0) }.enter(work)
    }

    #[inline(always)]
    pub fn exceeds(self, bytes: usize) -> bool {
        // SAFETY: the context outlives the call that `self` was lent to.
        unsafe { (*self.0).mem_allocated > self.1.saturating_add(bytes) }
    }
}

//! Memory that PostgreSQL can see, so that it counts toward `work_mem` and ends with the query.

pub mod arena;
pub mod context;

use std::alloc::Layout;
use std::ffi::c_void;
use std::marker::PhantomData;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};
use pgrx::pg_sys::{self, Datum, MemoryContextCallback};

use crate::pg::backend::Backend;
use crate::pg::error::report;
use crate::pg::process::heap;
use crate::pg::server;

/// An allocator for the current memory context. It doesn't remember a context, which keeps a
/// group's state small. So code that may grow a state has to run inside [`StateMemory::enter`].
#[derive(Clone, Copy)]
pub struct Palloc(Backend);

impl Palloc {
    #[inline(always)]
    pub fn new(backend: Backend) -> Self {
        Self(backend)
    }
}

// SAFETY: a block stays valid until it is freed or its context ends, which its owner never outlives.
unsafe impl Allocator for Palloc {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        if layout.align() > pg_sys::MAXIMUM_ALIGNOF as usize {
            return Err(AllocError);
        }
        // SAFETY: there is always a current context. Running out of memory raises an error.
        let block =
            unsafe { server::palloc_extended(layout.size(), pg_sys::MCXT_ALLOC_HUGE as i32) };
        Ok(NonNull::slice_from_raw_parts(
            NonNull::new(block.cast()).ok_or(AllocError)?,
            layout.size(),
        ))
    }

    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        // An empty box holds a dangling pointer.
        if layout.size() != 0 {
            // SAFETY: the block came from `allocate`.
            unsafe { server::pfree(block.as_ptr().cast()) }
        }
    }
}

pub type PgVec<T> = allocator_api2::vec::Vec<T, Palloc>;

/// Collects into the current memory context. Rust's own heap aborts the backend when it runs out.
pub fn collect<T>(source: impl Iterator<Item = T>, palloc: Palloc) -> PgVec<T> {
    let mut items = PgVec::new_in(palloc);
    items.extend(source);
    items
}

/// Raises an error if Rust's heap is living on its reserve. Call it after taking much of that heap,
/// so that small blocks still find room.
#[inline]
pub fn check_heap() {
    if heap::is_short() {
        report::out_of_memory();
    }
}

/// Makes room in a vector of Rust's own heap, or raises an error.
#[inline(always)]
pub fn reserve<T>(items: &mut Vec<T>, more: usize) {
    #[cold]
    fn grow<T>(items: &mut Vec<T>, more: usize) {
        if items.try_reserve(more).is_err() {
            report::out_of_memory();
        }
        check_heap();
    }
    if items.capacity() - items.len() < more {
        grow(items, more);
    }
}

/// Lengthens such a vector to at least `len`, or raises an error.
#[inline]
pub fn grow_to<T>(items: &mut Vec<T>, len: usize, blank: impl FnMut() -> T) {
    if len > items.len() {
        reserve(items, len - items.len());
        items.resize_with(len, blank);
    }
}

/// Empties a vector that will be filled again. It keeps the room only if most of that was in use.
pub fn clear<T>(items: &mut Vec<T>) {
    if items.len() < items.capacity() / 4 {
        *items = Vec::new();
    }
    items.clear();
}

/// Moves a value into the current memory context. It is never dropped, so it must own nothing but
/// [`Palloc`] memory.
pub fn into_pointer<T>(value: T, palloc: Palloc) -> *mut T {
    allocator_api2::boxed::Box::into_raw(allocator_api2::boxed::Box::new_in(value, palloc))
}

/// Like [`into_pointer`], but gives a datum of type `internal`.
pub fn into_internal<T>(value: T, palloc: Palloc) -> Datum {
    into_pointer(value, palloc).into()
}

/// Moves a value into a memory context, which drops it when it ends.
///
/// # Safety
/// The context is valid, and dropping a `T` doesn't panic.
pub unsafe fn give_to<T>(context: pg_sys::MemoryContext, value: T) -> *mut T {
    unsafe extern "C-unwind" fn drop_value<T>(value: *mut c_void) {
        // SAFETY: the context calls this once, with the value below, before it frees any memory.
        unsafe { value.cast::<T>().drop_in_place() }
    }
    const { assert!(align_of::<T>() <= pg_sys::MAXIMUM_ALIGNOF as usize) };
    // SAFETY: the block is large enough and aligned for both, and lasts as long as the context.
    unsafe {
        let block: *mut (T, MemoryContextCallback) =
            server::MemoryContextAlloc(context, size_of::<(T, MemoryContextCallback)>()).cast();
        let (place, callback) = (&raw mut (*block).0, &raw mut (*block).1);
        let (func, arg) = (Some(drop_value::<T> as _), place.cast());
        block.write((value, MemoryContextCallback { func, arg, ..Default::default() }));
        pg_sys::MemoryContextRegisterResetCallback(context, callback);
        place
    }
}

/// The memory context in which groups' states live: an aggregate's, or the batched scan's.
#[derive(Clone, Copy)]
pub struct StateMemory(pg_sys::MemoryContext);

impl StateMemory {
    /// # Safety
    /// The context outlives the result.
    pub unsafe fn new(context: pg_sys::MemoryContext) -> Self {
        Self(context)
    }

    /// Makes this the current context while `work` runs.
    #[inline]
    pub fn enter<R>(self, work: impl FnOnce(InStateMemory) -> R) -> R {
        // SAFETY: both contexts outlive the call. After an error PostgreSQL chooses the context anew.
        let outer = unsafe { pg_sys::MemoryContextSwitchTo(self.0) };
        let result = work(InStateMemory(PhantomData));
        // SAFETY: `outer` was current on entry, and outlives this call.
        unsafe { pg_sys::MemoryContextSwitchTo(outer) };
        result
    }
}

/// Proof that the current context is a [`StateMemory`]. Whatever may grow a state asks for it.
#[derive(Clone, Copy)]
pub struct InStateMemory<'entered>(PhantomData<&'entered StateMemory>);

impl InStateMemory<'_> {
    #[inline(always)]
    pub fn palloc(self) -> Palloc {
        // SAFETY: a `StateMemory` holds a raw pointer, so neither it nor this leaves the backend's thread.
        Palloc(unsafe { Backend::assumed() })
    }
}

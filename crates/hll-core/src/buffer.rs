//! Buffers whose size follows a sketch's. Out of memory, Rust's collections abort the process. These
//! unwind instead, which a host such as Python can make an error of.

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;

/// The payload of that panic.
pub const OUT_OF_MEMORY: &str = "out of memory";

#[inline]
pub(crate) fn reserve<T>(items: &mut Vec<T>, more: usize) {
    if items.try_reserve_exact(more).is_err() {
        out_of_memory();
    }
}

#[inline]
pub(crate) fn with_capacity<T>(len: usize) -> Vec<T> {
    let mut items = Vec::new();
    reserve(&mut items, len);
    items
}

#[inline]
pub(crate) fn zeroed<T: Copy + Default>(len: usize) -> Vec<T> {
    let mut items = with_capacity(len);
    items.resize(len, T::default());
    items
}

#[inline]
pub(crate) fn collected<T>(at_most: usize, source: impl Iterator<Item = T>) -> Vec<T> {
    let mut items = with_capacity(at_most);
    items.extend(source);
    items
}

pub(crate) fn filled<T: Copy, A: Allocator>(value: T, len: usize, allocator: A) -> Box<[T], A> {
    let mut items = allocator_api2::vec::Vec::new_in(allocator);
    if items.try_reserve_exact(len).is_err() {
        out_of_memory();
    }
    items.resize(len, value);
    items.into_boxed_slice()
}

pub(crate) fn insert<T, A: Allocator>(
    items: &mut allocator_api2::vec::Vec<T, A>,
    position: usize,
    item: T,
) {
    if items.try_reserve(1).is_err() {
        out_of_memory();
    }
    items.insert(position, item);
}

#[cold]
pub(crate) fn out_of_memory() -> ! {
    // Unlike a panic, this runs no hook, which would need memory of its own.
    std::panic::resume_unwind(std::boxed::Box::new(OUT_OF_MEMORY))
}

//! Rust's heap, with a reserve for when `malloc` fails.
//!
//! Rust aborts the process if an allocation fails, and PostgreSQL then restarts the server. An
//! allocator may not unwind, so it can't raise the error itself. Instead it takes the block from the
//! reserve, and the error comes at the next check for interrupts, or when the SQL function ends.
//!
//! So between two checks, the heap must grow by less than the reserve holds. A few sketches fit.
//! What grows with the rows, or with the length of a query, belongs in PostgreSQL's memory.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use linked_list_allocator::Heap;

/// The hungriest call is a bulk build, whose threads' sketches take up to 4.5 MB while they grow.
const RESERVE_BYTES: usize = 6 << 20;
/// This much may be in use without an error. Some small blocks last as long as the connection, and
/// must not fail every later query.
const LEEWAY_BYTES: usize = 256 << 10;

/// Pages that are never touched, and so take no memory, until `malloc` fails.
static mut RESERVE: [u8; RESERVE_BYTES] = [0; RESERVE_BYTES];
static BLOCKS: Mutex<Heap> = Mutex::new(Heap::empty());
static IS_SHORT: AtomicBool = AtomicBool::new(false);

/// Whether the work in hand has to end with the out-of-memory error.
#[inline(always)]
pub fn is_short() -> bool {
    IS_SHORT.load(Ordering::Relaxed)
}

/// Makes the C library allocate this thread's variables now. It would otherwise do so when the first
/// error unwinds, and it ends the process if it can't.
pub fn prepare_to_unwind() {
    thread_local!(static ANY: u8 = const { 0 });
    ANY.with(|variable| black_box(variable).to_owned());
}

#[cold]
fn with_reserve<R>(work: impl FnOnce(&mut Heap) -> R) -> R {
    let mut blocks = BLOCKS.lock().unwrap_or_else(PoisonError::into_inner);
    if blocks.size() == 0 {
        // SAFETY: this happens once, and nothing else uses the array.
        unsafe { blocks.init((&raw mut RESERVE).cast(), RESERVE_BYTES) };
    }
    let result = work(&mut blocks);
    IS_SHORT.store(blocks.used() > LEEWAY_BYTES, Ordering::Relaxed);
    result
}

#[cold]
fn take_from_reserve(layout: Layout) -> *mut u8 {
    with_reserve(|blocks| blocks.allocate_first_fit(layout)).map_or(null_mut(), NonNull::as_ptr)
}

#[inline(always)]
fn is_in_reserve(block: *mut u8) -> bool {
    block.addr().wrapping_sub((&raw const RESERVE).addr()) < RESERVE_BYTES
}

struct WithReserve;

#[global_allocator]
static ALLOCATOR: WithReserve = WithReserve;

// SAFETY: each block is the system's or the reserve's, and its address tells which to give it back to.
// Nothing here unwinds.
unsafe impl GlobalAlloc for WithReserve {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are the same.
        let block = unsafe { System.alloc(layout) };
        if block.is_null() { take_from_reserve(layout) } else { block }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from that allocator, with this layout, and so isn't null.
        unsafe {
            if is_in_reserve(block) {
                with_reserve(|blocks| blocks.deallocate(NonNull::new_unchecked(block), layout));
            } else {
                System.dealloc(block, layout);
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises that the new size is valid with this alignment. A `realloc` that
        // fails leaves the old block as it was, and a new block doesn't overlap it.
        unsafe {
            if !is_in_reserve(block) {
                let resized = System.realloc(block, layout, size);
                if !resized.is_null() {
                    return resized;
                }
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, layout.size().min(size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

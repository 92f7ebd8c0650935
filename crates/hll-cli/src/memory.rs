//! Running out of memory with a message. Left alone, Rust aborts when an allocation fails, and Linux
//! more often grants the allocation and kills the process once it is used.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System as Machine};

const ADVICE: &str = "; every key takes memory, so group by fewer columns, lower --precision, or split the input by key\n";

/// The system's allocator, but one that ends the process with a message when it fails.
pub struct ExitWhenFull;

// SAFETY: every call goes to `System` unchanged, and its result is returned unchanged or not at all.
unsafe impl GlobalAlloc for ExitWhenFull {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller has promised what `System` requires.
        granted(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller has promised what `System` requires.
        granted(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the pointer came from `System`, and the caller has promised the rest.
        granted(unsafe { System.realloc(pointer, layout, size) })
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[inline]
fn granted(pointer: *mut u8) -> *mut u8 {
    if pointer.is_null() {
        exit("hll: out of memory");
    }
    pointer
}

/// Makes glibc keep freed blocks of a few megabytes. Parquet's reader takes one for each page, and
/// getting each anew from the system costs a twentieth of a build's time.
pub fn keep_large_blocks() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes plain integers, and locks the allocator itself.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 16 << 20);
    }
}

/// Ends the process from any thread, without allocating or taking a lock.
#[cold]
fn exit(message: &str) -> ! {
    static IS_EXITING: AtomicBool = AtomicBool::new(false);
    while IS_EXITING.swap(true, Ordering::Relaxed) {
        thread::sleep(Duration::from_secs(1));
    }
    for part in [message, ADVICE] {
        // SAFETY: the pointer and the length are those of one string.
        unsafe { libc::write(libc::STDERR_FILENO, part.as_ptr().cast(), part.len()) };
    }
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(1) }
}

/// Ends the process once it uses more than `limit` bytes, or by default nearly all that are free.
pub fn watch(limit: Option<u64>) {
    let watch = move || -> Option<()> {
        let (mut machine, own) = (Machine::new(), sysinfo::get_current_pid().ok()?);
        let measure = |machine: &mut Machine| {
            let wanted = ProcessRefreshKind::nothing().without_tasks().with_memory();
            machine.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, wanted)
        };
        machine.refresh_memory();
        measure(&mut machine);
        let allowed = machine.process(own)?.cgroup_limits().map_or(u64::MAX, |it| it.total_memory);
        let free = allowed.min(machine.available_memory() + machine.free_swap());
        let limit = limit.unwrap_or(free / 20 * 19);
        let message = format!(
            "hll: out of memory, at the limit of {} MB that --max-memory sets",
            limit >> 20
        );
        while machine.process(own)?.memory() <= limit {
            thread::sleep(Duration::from_millis(10));
            measure(&mut machine);
        }
        exit(&message)
    };
    // If there is no room for a thread, the allocator's message is the one that will be needed.
    let _ = thread::Builder::new().stack_size(256 << 10).spawn(watch);
}

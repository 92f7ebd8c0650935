//! Rust code that PostgreSQL calls. This is where unwinding stops and becomes a long jump again.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use pgrx::pg_sys;

use crate::pg::backend::Backend;
use crate::pg::error::ereport;
use crate::pg::error::guard::Raised;

/// Defines a hook or other callback for PostgreSQL. Its first parameter is a name for the
/// [`Backend`]. Use this, never `#[pg_guard]`, which would report our errors as "Box<Any>".
macro_rules! callback {
    ($($(#[$attribute:meta])* $visibility:vis fn $name:ident(
        $backend:pat_param $(, $argument:ident: $type:ty)* $(,)?
    ) $(-> $result:ty)? $body:block)*) => {$(
        $(#[$attribute])*
        $visibility unsafe extern "C-unwind" fn $name($($argument: $type),*) $(-> $result)? {
            let work = |$backend: $crate::pg::backend::Backend| $(-> $result)? { $body };
            // SAFETY: PostgreSQL calls this on its own thread, and this frame has nothing to drop.
            unsafe { $crate::pg::call::callback::run_for_postgres(work) }
        }
    )*};
}

unsafe extern "C-unwind" {
    fn pg_re_throw() -> !;
}

/// Does the work of a function that PostgreSQL has called. Its errors and panics become long jumps.
///
/// # Safety
/// This is the backend's thread, and no frame between here and PostgreSQL has anything to drop.
#[inline(always)]
pub unsafe fn run_for_postgres<R>(work: impl FnOnce(Backend) -> R) -> R {
    // SAFETY: this is the backend's thread, and a jump skips only frames with nothing to drop, as
    // the caller promises.
    unsafe {
        catch_unwind(AssertUnwindSafe(|| work(Backend::assumed())))
            .unwrap_or_else(|cause| jump(cause))
    }
}

/// # Safety
/// As for [`run_for_postgres`].
#[cold]
unsafe fn jump(cause: Box<dyn std::any::Any + Send>) -> ! {
    // SAFETY: `cause` is given up before any jump, and no other frame has anything to drop.
    unsafe {
        if cause.is::<Raised>() {
            drop(cause);
            pg_re_throw();
        }
        if cause.downcast_ref() == Some(&hll_core::OUT_OF_MEMORY) {
            drop(cause);
            ereport::out_of_memory();
            unreachable!("an error doesn't return");
        }
        // pgrx reports a panic from the current context, and only this one is sure to have room.
        pg_sys::CurrentMemoryContext = pg_sys::ErrorContext;
        pg_sys::panic::pgrx_extern_c_guard(|| resume_unwind(cause))
    }
}

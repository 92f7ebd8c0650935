//! Trying again, in a subtransaction.

use std::ffi::{c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::null;

use pgrx::{PgSqlErrorCode, pg_sys};

use crate::pg::backend::Backend;
use crate::pg::error::guard::Raised;
use crate::pg::table::trigger::is_subscriber;

import! { guarded:
    fn BeginInternalSubTransaction(name: *const c_char);
    fn ReleaseCurrentSubTransaction();
    fn RollbackAndReleaseCurrentSubTransaction();
    fn FlushErrorState();
    fn geterrcode() -> c_int;
}

/// Real damage gives the same error each time, and so is still reported.
const MOST_ATTEMPTS: u32 = 5;

/// Repeats work that fails because a value's out-of-line part is missing. That happens to an
/// uncommitted row, if its writer rolls back and a vacuum follows.
pub fn again_if_value_vanishes(backend: Backend, work: impl Fn()) {
    // A subscription's worker repeats a failed transaction by itself. In some releases of 16 and 17
    // it would lose its place if an error were swallowed.
    if is_subscriber(backend) {
        return work();
    }
    // SAFETY: the steps are those of a PL/pgSQL block with an exception handler. What the work
    // opens is closed by its end, or by the rollback.
    unsafe {
        let (context, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        for attempt in 1..=MOST_ATTEMPTS {
            BeginInternalSubTransaction(null());
            pg_sys::CurrentMemoryContext = context;
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                work();
                ReleaseCurrentSubTransaction();
            }));
            if outcome.is_err() {
                pg_sys::CurrentMemoryContext = context;
                RollbackAndReleaseCurrentSubTransaction();
            }
            (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (context, owner);
            let Err(cause) = outcome else { return };
            let has_vanished = cause.is::<Raised>()
                && geterrcode() == PgSqlErrorCode::ERRCODE_DATA_CORRUPTED as c_int;
            if !has_vanished || attempt == MOST_ATTEMPTS {
                resume_unwind(cause);
            }
            FlushErrorState();
        }
    }
}

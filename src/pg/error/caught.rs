//! Seeing an error on its way out.

use std::ffi::CStr;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use pgrx::{PgSqlErrorCode, pg_sys};

use crate::pg::backend::Backend;
use crate::pg::error::guard::Raised;
use crate::pg::sql::text;

import! { guarded:
    fn CopyErrorData() -> *mut pg_sys::ErrorData;
    fn FreeErrorData(error: *mut pg_sys::ErrorData);
}

pub struct Failure {
    pub message: String,
    pub is_lock_timeout: bool,
}

/// An error that is still PostgreSQL's current one. Resume it, or abort the transaction.
pub(in crate::pg) struct Caught(pub Failure);

pub(in crate::pg) fn catch<R>(backend: Backend, work: impl FnOnce() -> R) -> Result<R, Caught> {
    // SAFETY: as in PG_CATCH, the error is copied into the context from before it.
    unsafe {
        let context = pg_sys::CurrentMemoryContext;
        catch_unwind(AssertUnwindSafe(work)).map_err(|cause| {
            if !cause.is::<Raised>() {
                resume_unwind(cause);
            }
            pg_sys::CurrentMemoryContext = context;
            let error = CopyErrorData();
            let message = (*error).message.as_ref().map_or(c"", |message| CStr::from_ptr(message));
            let failure = Failure {
                message: text::decoded(backend, message.to_bytes()),
                is_lock_timeout: (*error).sqlerrcode
                    == PgSqlErrorCode::ERRCODE_LOCK_NOT_AVAILABLE as i32,
            };
            FreeErrorData(error);
            Caught(failure)
        })
    }
}

/// If the work raises an error, `note` sees it before it goes on. `note` must not use the database.
pub fn noting_failure<R>(
    backend: Backend,
    work: impl FnOnce() -> R,
    note: impl FnOnce(Failure),
) -> R {
    catch(backend, work).unwrap_or_else(|Caught(failure)| {
        note(failure);
        resume_unwind(Box::new(Raised))
    })
}

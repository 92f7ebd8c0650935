//! A temporary file of the query's, which counts toward `temp_file_limit`.

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, BufFile};

use crate::pg::error::guard::guarded;
use crate::pg::error::report;
use crate::pg::memory::context::Context;
use crate::pg::memory::grow_to;

import! { guarded:
    fn BufFileCreateTemp(outlasts_transaction: bool) -> *mut BufFile;
    fn BufFileClose(file: *mut BufFile);
    fn BufFileSeek(file: *mut BufFile, segment: c_int, offset: pg_sys::off_t, from: c_int) -> c_int;
    fn BufFileRead(file: *mut BufFile, target: *mut c_void, len: usize) -> usize;
}

unsafe extern "C-unwind" {
    // Its result and its pointer's constness differ between versions. It raises its own errors.
    fn BufFileWrite(file: *mut BufFile, source: *const c_void, len: usize);
}

/// A file that grows at its end and is read anywhere. After an error PostgreSQL removes it;
/// otherwise call [`close`](Self::close).
pub struct TemporaryFile<'q> {
    file: *mut BufFile,
    len: u64,
    memory: PhantomData<Context<'q>>,
}

impl<'q> TemporaryFile<'q> {
    pub fn new(memory: Context<'q>) -> Self {
        // SAFETY: the file's buffer lies in a context that lasts for `'q`.
        let file = memory.enter(|| unsafe { BufFileCreateTemp(false) });
        Self { file, len: 0, memory: PhantomData }
    }

    /// Gives the offset at which the bytes start. All appending comes before any reading.
    pub fn append(&mut self, bytes: &[u8]) -> u64 {
        // SAFETY: the file is open, and the closure only borrows.
        unsafe { guarded(|| BufFileWrite(self.file, bytes.as_ptr().cast(), bytes.len())) };
        self.len += bytes.len() as u64;
        self.len - bytes.len() as u64
    }

    /// Replaces the contents of `target` with `len` bytes of the file.
    pub fn read(&self, offset: u64, len: usize, target: &mut Vec<u8>) {
        grow_to(target, len, || 0);
        target.truncate(len);
        // SAFETY: the file is open, and the target has `len` bytes. PostgreSQL carries an offset over
        // into later segments.
        let is_whole = unsafe {
            BufFileSeek(self.file, 0, offset as pg_sys::off_t, libc::SEEK_SET) == 0
                && BufFileRead(self.file, target.as_mut_ptr().cast(), len) == len
        };
        if !is_whole {
            report::raise(
                PgSqlErrorCode::ERRCODE_IO_ERROR,
                "could not read a temporary file",
                None,
            );
        }
    }

    pub fn close(self) {
        // SAFETY: the file is open, and `self` ends here.
        unsafe { BufFileClose(self.file) }
    }
}

//! A call from the function manager.

#[macro_use]
pub mod callback;
#[macro_use]
pub mod export;

pub mod aggregate;
pub mod arguments;
pub mod rows;

use std::marker::PhantomData;
use std::ptr::NonNull;

use pgrx::pg_sys::{self, Datum, Oid};

use crate::pg::backend::Backend;
use crate::pg::datum::varlena::Varlena;
use crate::pg::memory::{self, Palloc};
use crate::pg::server;

/// A parameter of an exported function.
pub trait FromCall {
    /// # Safety
    /// The function's SQL declaration has the argument, and the argument type, that this parameter
    /// expects.
    unsafe fn from_call(call: Call) -> Self;
}

/// The arguments and context of the running call.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Call(NonNull<pg_sys::FunctionCallInfoBaseData>);

impl Call {
    /// # Safety
    /// `fcinfo` is that of the running call, and the result isn't kept beyond it.
    #[inline(always)]
    pub unsafe fn new(fcinfo: pg_sys::FunctionCallInfo) -> Self {
        // SAFETY: call information is never null.
        Self(unsafe { NonNull::new_unchecked(fcinfo) })
    }

    /// The call information, for PostgreSQL's own functions.
    #[inline(always)]
    pub fn as_ptr(self) -> pg_sys::FunctionCallInfo {
        self.0.as_ptr()
    }

    /// Whether the overload that was called has this argument.
    #[inline(always)]
    pub fn has(self, index: usize) -> bool {
        // SAFETY: a `Call` points to the running call's information, as `new` requires.
        index < unsafe { (*self.as_ptr()).nargs } as usize
    }

    /// `None` if the argument is NULL or absent.
    #[inline(always)]
    pub fn datum(self, index: usize) -> Option<Datum> {
        // SAFETY: `nargs` arguments follow the fixed fields.
        let read = || unsafe {
            *(&raw const (*self.as_ptr()).args).cast::<pg_sys::NullableDatum>().add(index)
        };
        self.has(index)
            .then(read)
            .filter(|argument| !argument.isnull)
            .map(|argument| argument.value)
    }

    /// An `integer` argument. `None` if it is NULL or absent.
    #[inline(always)]
    pub fn integer(self, index: usize) -> Option<i32> {
        self.datum(index).map(|datum| datum.value() as i32)
    }

    /// Proof that this is the backend's thread.
    #[inline(always)]
    pub fn backend(self) -> Backend {
        // SAFETY: a call is made on the backend's thread, and can't be sent to another.
        unsafe { Backend::assumed() }
    }

    /// The allocator of the current memory context.
    #[inline(always)]
    pub fn palloc(self) -> Palloc {
        Palloc::new(self.backend())
    }

    /// The actual type of a polymorphic argument.
    pub fn type_of(self, index: usize) -> Oid {
        // SAFETY: a `Call` points to the running call's information, as `new` requires.
        unsafe { server::get_fn_expr_argtype((*self.as_ptr()).flinfo, index as i32) }
    }

    /// The collation of the call's text arguments, if it has any.
    pub fn collation(self) -> Oid {
        // SAFETY: a `Call` points to the running call's information, as `new` requires.
        unsafe { (*self.as_ptr()).fncollation }
    }

    /// Turns a result into what the C function returns.
    #[inline(always)]
    pub fn finish(self, result: Option<Datum>) -> Datum {
        // SAFETY: a `Call` points to the running call's information, as `new` requires.
        unsafe { (*self.as_ptr()).isnull = result.is_none() };
        result.unwrap_or(Datum::null())
    }
}

impl FromCall for Call {
    #[inline(always)]
    unsafe fn from_call(call: Call) -> Self {
        call
    }
}

impl FromCall for Backend {
    #[inline(always)]
    unsafe fn from_call(call: Call) -> Self {
        call.backend()
    }
}

/// An argument of a type of variable length. It holds `None` if the argument is NULL or absent.
pub struct VarlenaAt<const INDEX: usize>(pub Option<Varlena>);

impl<const INDEX: usize> FromCall for VarlenaAt<INDEX> {
    #[inline(always)]
    unsafe fn from_call(call: Call) -> Self {
        // SAFETY: the argument is declared with such a type, and lasts for the call.
        Self(call.datum(INDEX).map(|datum| unsafe { Varlena::new(datum) }))
    }
}

/// A value that a function keeps between calls, one for each place in a query that calls it.
pub struct CallSite<T> {
    call: Call,
    of_type: PhantomData<T>,
}

impl<T> FromCall for CallSite<T> {
    #[inline(always)]
    unsafe fn from_call(call: Call) -> Self {
        Self { call, of_type: PhantomData }
    }
}

impl<T> CallSite<T> {
    /// What an earlier call left with [`get_or_make`](Self::get_or_make).
    #[inline(always)]
    pub fn get(&mut self) -> Option<&mut T> {
        // SAFETY: `fn_extra` is null or was set below. A function has one `CallSite`, and so one `T`.
        unsafe { (*(*self.call.as_ptr()).flinfo).fn_extra.cast::<T>().as_mut() }
    }

    /// The value kept at this site, which `make` supplies on the first call.
    #[inline]
    pub fn get_or_make(&mut self, make: impl FnOnce(Call) -> T) -> &mut T {
        if self.get().is_none() {
            let value = make(self.call);
            // SAFETY: the value is dropped with the context that holds `flinfo`.
            unsafe {
                let flinfo = (*self.call.as_ptr()).flinfo;
                (*flinfo).fn_extra = memory::give_to((*flinfo).fn_mcxt, value).cast();
            }
        }
        self.get().expect("it has been made")
    }
}

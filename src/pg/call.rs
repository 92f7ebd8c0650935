//! A call from the function manager.
//!
//! Functions take raw call information, not `#[pg_extern]` arguments, because an aggregate pays the
//! difference on every row, and because one symbol can then serve all of a function's overloads.

use std::ptr::NonNull;

use pgrx::pg_sys::{self, Datum, Oid};

use super::varlena::Detoasted;
use super::{memory, server};

/// Exports `fn(Call) -> Option<Datum>` as a C function, whose errors and panics become PostgreSQL's.
///
/// A `quick` function of the same type is tried first, outside that guard. It must neither panic nor
/// call PostgreSQL, and returns `None` to leave the call to the other.
macro_rules! export {
    ($symbol:ident = $function:expr $(, quick = $quick:expr)?) => {
        const _: () = {
            use pgrx::pg_sys::{Datum, FunctionCallInfo, Pg_finfo_record};
            use $crate::pg::call::Call;

            #[unsafe(export_name = concat!("pg_finfo_", stringify!($symbol)))]
            extern "C" fn calling_convention() -> &'static Pg_finfo_record {
                &Pg_finfo_record { api_version: 1 }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C-unwind" fn $symbol(fcinfo: FunctionCallInfo) -> Datum {
                #[inline(never)]
                extern "C-unwind" fn guarded(call: Call) -> Datum {
                    let run = || call.finish($function(call));
                    // SAFETY: no frame between here and PostgreSQL has anything to drop.
                    unsafe { $crate::pg::guard::entered(run) }
                }
                // SAFETY: the function manager passes valid call information.
                let call = unsafe { Call::new(fcinfo) };
                $(if let Some(result) = $quick(call) {
                    return result;
                })?
                guarded(call)
            }
        };
    };
}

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

    #[inline(always)]
    pub fn as_ptr(self) -> pg_sys::FunctionCallInfo {
        self.0.as_ptr()
    }

    /// Whether the overload that was called has this argument.
    #[inline(always)]
    pub fn has(self, index: usize) -> bool {
        // SAFETY: valid by construction.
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

    #[inline(always)]
    pub fn integer(self, index: usize) -> Option<i32> {
        self.datum(index).map(|datum| datum.value() as i32)
    }

    /// # Safety
    /// The argument is declared with a type of variable length.
    pub unsafe fn varlena(self, index: usize) -> Option<Detoasted> {
        // SAFETY: by the contract.
        self.datum(index).map(|datum| unsafe { Detoasted::packed(datum) })
    }

    /// The actual type of a polymorphic argument.
    pub fn type_of(self, index: usize) -> Oid {
        // SAFETY: valid by construction.
        unsafe { server::get_fn_expr_argtype((*self.as_ptr()).flinfo, index as i32) }
    }

    pub fn collation(self) -> Oid {
        // SAFETY: valid by construction.
        unsafe { (*self.as_ptr()).fncollation }
    }

    /// What an earlier call from the same place in the query left with [`site`](Self::site).
    ///
    /// # Safety
    /// As for `site`.
    #[inline(always)]
    pub unsafe fn known_site<'call, T>(self) -> Option<&'call mut T> {
        // SAFETY: `fn_extra` is null or was set by `site`, to a `T` by the contract.
        unsafe { (*(*self.as_ptr()).flinfo).fn_extra.cast::<T>().as_mut() }
    }

    /// A value that is made once for each place in a query that calls the function.
    ///
    /// # Safety
    /// A function always asks for the same `T`, and holds one reference to it at a time.
    pub unsafe fn site<'call, T>(self, make: impl FnOnce() -> T) -> &'call mut T {
        // SAFETY: by the contract. The value is dropped with the context that holds `flinfo`.
        unsafe {
            self.known_site().unwrap_or_else(|| {
                let flinfo = (*self.as_ptr()).flinfo;
                let site = memory::give_to((*flinfo).fn_mcxt, make());
                (*flinfo).fn_extra = site.cast();
                &mut *site
            })
        }
    }

    /// Turns a result into what the C function returns.
    #[inline(always)]
    pub fn finish(self, result: Option<Datum>) -> Datum {
        // SAFETY: valid by construction.
        unsafe { (*self.as_ptr()).isnull = result.is_none() };
        result.unwrap_or(Datum::null())
    }
}

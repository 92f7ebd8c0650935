//! Making a Rust function callable from SQL.
//!
//! Functions take raw call information, not `#[pg_extern]` arguments, because an aggregate pays the
//! difference on every row, and because one symbol can then serve all of a function's overloads.

use pgrx::pg_sys::Datum;

use crate::pg::call::{Call, FromCall};

/// Exports a function as a C symbol, with its errors and panics turned into PostgreSQL's. It takes
/// one to four [`FromCall`] parameters, and returns `None` for NULL.
///
/// This is where the SQL declaration is trusted: it has to give each argument the type that its
/// parameter here names. A function has at most one `CallSite`, and one `State` for each argument.
///
/// A `quick` function with the same parameters is tried first, outside the guard. It must neither
/// panic nor call PostgreSQL, and returns `None` to leave the call to the other.
macro_rules! export {
    ($symbol:ident = $function:expr $(, quick = $quick:expr)?) => {
        const _: () = {
            use pgrx::pg_sys::{Datum, FunctionCallInfo, Pg_finfo_record};
            use $crate::pg::call::Call;
            use $crate::pg::call::export::SqlFunction;

            #[unsafe(export_name = concat!("pg_finfo_", stringify!($symbol)))]
            extern "C" fn calling_convention() -> &'static Pg_finfo_record {
                &Pg_finfo_record { api_version: 1 }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C-unwind" fn $symbol(fcinfo: FunctionCallInfo) -> Datum {
                #[inline(never)]
                extern "C-unwind" fn guarded(call: Call) -> Datum {
                    // SAFETY: the SQL declaration matches the function's parameters, and no frame
                    // between here and PostgreSQL has anything to drop.
                    unsafe {
                        $crate::pg::call::callback::run_for_postgres(|_| {
                            let result = $function.invoke(call);
                            $crate::pg::memory::check_heap();
                            call.finish(result)
                        })
                    }
                }
                // SAFETY: the function manager passes valid call information.
                let call = unsafe { Call::new(fcinfo) };
                $(
                    let quick = $crate::pg::call::export::with_parameters_of($function, $quick);
                    // SAFETY: the SQL declaration matches the function's parameters.
                    if let Some(result) = unsafe { quick.invoke(call) } {
                        return result;
                    }
                )?
                guarded(call)
            }
        };
    };
}

/// A function that [`export!`] can call.
pub trait SqlFunction<Parameters> {
    /// # Safety
    /// The call has what each of the function's parameters needs.
    unsafe fn invoke(self, call: Call) -> Option<Datum>;
}

macro_rules! sql_function {
    ($($parameter:ident),*) => {
        impl<F: FnOnce($($parameter),*) -> Option<Datum>, $($parameter: FromCall),*>
            SqlFunction<($($parameter,)*)> for F
        {
            #[inline(always)]
            unsafe fn invoke(self, call: Call) -> Option<Datum> {
                // SAFETY: the call has the argument that each parameter's `from_call` needs, as the
                // caller promises.
                unsafe { self($($parameter::from_call(call)),*) }
            }
        }
    };
}

sql_function!(A);
sql_function!(A, B);
sql_function!(A, B, C);
sql_function!(A, B, C, D);

/// Returns the second function. It compiles only if both take the same parameters.
#[inline(always)]
pub fn with_parameters_of<P, F: SqlFunction<P>>(_: impl SqlFunction<P>, function: F) -> F {
    function
}

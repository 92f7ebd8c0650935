//! Calling PostgreSQL's functions directly, with no expression code around them.

use std::ffi::{CString, c_char, c_int};
use std::marker::PhantomData;

use pgrx::pg_sys::{self, Datum, ExprContext, FunctionCallInfo, NodeTag, Oid};

use crate::pg::backend::{Backend, is_interrupted};
use crate::pg::catalog::lookup::function_info;
use crate::pg::error::guard::guarded;
use crate::pg::memory::context::{Context, Scratch};
use crate::pg::nodes::FunctionCall;
use crate::pg::server;

import! { guarded:
    fn getTypeInputInfo(of: Oid, function: *mut Oid, parameter: *mut Oid);
    fn OidInputFunctionCall(function: Oid, text: *mut c_char, parameter: Oid, modifier: i32) -> Datum;
    fn makeFuncExpr(
        function: Oid, result: Oid, arguments: *mut pg_sys::List, collation: Oid, input_collation: Oid,
        form: pg_sys::CoercionForm::Type
    ) -> *mut pg_sys::FuncExpr;
}

/// A function with room for its arguments.
#[derive(Clone, Copy)]
pub struct Function<'q>(FunctionCallInfo, PhantomData<Context<'q>>);

impl<'q> Function<'q> {
    pub fn new(function: Oid, arguments: usize, collation: Oid, memory: Context<'q>) -> Self {
        let size = size_of::<pg_sys::FunctionCallInfoBaseData>()
            + arguments * size_of::<pg_sys::NullableDatum>();
        // SAFETY: the block has room for the fixed fields and the arguments, which start as zeros.
        memory.enter(|| unsafe {
            let call: FunctionCallInfo =
                server::palloc_extended(size, pg_sys::MCXT_ALLOC_ZERO as c_int).cast();
            (*call).flinfo = memory.node(function_info(memory.backend(), function));
            (*call).nargs = arguments as i16;
            (*call).fncollation = collation;
            Self(call, PhantomData)
        })
    }

    /// The function of a call in a query.
    pub fn of(call: FunctionCall<'q>, memory: Context<'q>) -> Self {
        let function =
            Self::new(call.function, call.arguments.iter().len(), call.collation, memory);
        // SAFETY: the information was just made. Polymorphic functions find their types in `fn_expr`.
        unsafe { (*(*function.0).flinfo).fn_expr = call.whole.as_ptr() };
        function
    }

    /// A support function of an aggregate, with arguments of these types and states in this context.
    /// It gets a stand-in Aggregate node that is otherwise empty, so `AggCheckCallContext` is the
    /// only call that it may make on that node.
    pub fn of_aggregate(
        function: Oid,
        arguments: &[Oid],
        collation: Oid,
        states: pg_sys::MemoryContext,
        memory: Context<'q>,
    ) -> Self {
        import! { guarded: fn get_func_rettype(function: Oid) -> Oid; }
        let made = Self::new(function, arguments.len(), collation, memory);
        let mut node = pg_sys::AggState::default();
        node.ss.ps.type_ = NodeTag::T_AggState;
        node.curaggcontext = memory.node(ExprContext {
            type_: NodeTag::T_ExprContext,
            ecxt_per_tuple_memory: states,
            ..Default::default()
        });
        let parameters = arguments.iter().map(|&paramtype| {
            let xpr = pg_sys::Expr { type_: NodeTag::T_Param };
            memory.node(pg_sys::Param { xpr, paramtype, paramtypmod: -1, ..Default::default() })
        });
        // SAFETY: the information was just made. The expression only tells the function its types.
        memory.enter(|| unsafe {
            let parameters = crate::pg::nodes::list_of(memory.backend(), parameters);
            let (result, form) =
                (get_func_rettype(function), pg_sys::CoercionForm::COERCE_EXPLICIT_CALL);
            let call =
                makeFuncExpr(function, result, parameters, pg_sys::InvalidOid, collation, form);
            (*(*made.0).flinfo).fn_expr = call.cast();
            (*made.0).context = memory.node(node).cast();
        });
        made
    }

    pub fn is_strict(self) -> bool {
        // SAFETY: the information lasts for `'q`.
        unsafe { (*(*self.0).flinfo).fn_strict }
    }

    /// Calls it, unless it is strict and an argument is NULL.
    ///
    /// # Safety
    /// The arguments are all that it takes, and of its types. The context of an aggregate's states
    /// still exists.
    #[inline(always)]
    pub unsafe fn call(self, arguments: impl IntoIterator<Item = Option<Datum>>) -> Option<Datum> {
        // SAFETY: the arguments are the function's, and the closure holds nothing to drop.
        unsafe { self.set(arguments).then(|| guarded(|| self.invoke()))? }
    }

    /// Calls it for each item, and hands `take` each result, which is passed by value. One guard
    /// serves them all, since that costs as much as a cheap function.
    ///
    /// # Safety
    /// As for [`call`](Self::call). Neither closure panics or calls PostgreSQL.
    #[inline(always)]
    pub unsafe fn call_for_each<T: Copy, A: Iterator<Item = Option<Datum>>>(
        self,
        scratch: Scratch,
        items: &[T],
        arguments: impl Fn(T) -> A,
        mut take: impl FnMut(T, Option<Datum>),
    ) {
        let mut rest = items;
        while !rest.is_empty() {
            scratch.backend().check_interrupts();
            // SAFETY: the arguments are the function's, and nothing in the guard panics or needs dropping.
            scratch.with(|| unsafe {
                guarded(|| {
                    while let Some(&item) = rest.split_off_first() {
                        take(item, self.set(arguments(item)).then(|| self.invoke()).flatten());
                        if is_interrupted() || scratch.has_grown() {
                            break;
                        }
                    }
                });
            });
        }
    }

    /// Sets the arguments that it has room for. False if a NULL among them makes the result NULL.
    #[inline(always)]
    fn set(self, arguments: impl IntoIterator<Item = Option<Datum>>) -> bool {
        let mut has_null = false;
        // SAFETY: `nargs` arguments follow the fixed fields.
        unsafe {
            let start = (&raw mut (*self.0).args).cast::<pg_sys::NullableDatum>();
            for (index, value) in (0..(*self.0).nargs as usize).zip(arguments) {
                let (isnull, value) = (value.is_none(), value.unwrap_or(Datum::null()));
                start.add(index).write(pg_sys::NullableDatum { value, isnull });
                has_null |= isnull;
            }
        }
        !(has_null && self.is_strict())
    }

    /// # Safety
    /// The caller is inside a guard, and has set arguments that the function takes.
    #[inline(always)]
    unsafe fn invoke(self) -> Option<Datum> {
        // SAFETY: the function has its address.
        unsafe {
            (*self.0).isnull = false;
            let value = (*(*self.0).flinfo).fn_addr.unwrap_unchecked()(self.0);
            (!(*self.0).isnull).then_some(value)
        }
    }
}

/// Whether `track_functions` wants this function's calls counted, which only expression code does.
pub fn is_tracked(backend: Backend, function: Oid) -> bool {
    // SAFETY: settings change only on this thread.
    let level = unsafe { pg_sys::pgstat_track_functions };
    level > 0 && level > function_info(backend, function).fn_stats.into()
}

/// The value of a type that has this text, which is ASCII.
pub fn parse(text: &str, of: Oid, memory: Context) -> Datum {
    let text = CString::new(text).expect("it has no zero byte");
    let (mut input, mut parameter) = (pg_sys::InvalidOid, pg_sys::InvalidOid);
    // SAFETY: an input function reads a C string, and doesn't change it.
    memory.enter(|| unsafe {
        getTypeInputInfo(of, &mut input, &mut parameter);
        OidInputFunctionCall(input, text.as_ptr().cast_mut(), parameter, -1)
    })
}

//! Running PostgreSQL's expressions and functions on many rows.
//!
//! A guard costs as much as a cheap expression, so the methods here are called inside one
//! [`guarded`] that spans a batch. None of them panics.

use std::cell::RefCell;
use std::ffi::c_char;

use pgrx::pg_sys::{self, Datum, EState, ExprContext, ExprState, NodeTag, Oid, PlanState};

use crate::pg::backend::{Backend, is_interrupted};
use crate::pg::catalog::lookup::{AggregateParts, function_info};
use crate::pg::error::guard::guarded;
use crate::pg::memory::context::Context;
use crate::pg::memory::{Palloc, PgVec, leak};
use crate::pg::nodes::{Expr, FunctionCall, new_node};
use crate::pg::server;

import! { guarded:
    fn ExecInitExpr(expression: *mut pg_sys::Expr, parent: *mut PlanState) -> *mut ExprState;
    fn CreateExprContext(query: *mut EState) -> *mut ExprContext;
    fn getTypeInputInfo(of: Oid, function: *mut Oid, parameter: *mut Oid);
    fn OidInputFunctionCall(function: Oid, text: *mut c_char, parameter: Oid, modifier: i32) -> Datum;
}

/// Raises an error if the query has been cancelled.
///
/// # Safety
/// The caller is inside [`guarded`].
#[inline(always)]
pub unsafe fn check_interrupts_unguarded() {
    unsafe extern "C-unwind" {
        fn ProcessInterrupts();
    }
    if is_interrupted() {
        // SAFETY: the caller catches the jump.
        unsafe { ProcessInterrupts() }
    }
}

/// What expressions need around them: the query's parameters, a row, and memory for that row.
#[derive(Clone, Copy)]
pub struct Environment {
    context: *mut ExprContext,
    /// The expressions that have been compiled, sorted by address for binary search.
    compiled: &'static RefCell<PgVec<(Expr, Compiled)>>,
}

impl Environment {
    /// # Safety
    /// The query outlives the result, and its memory context is the current one.
    pub unsafe fn new(backend: Backend, query: *mut EState) -> Self {
        let palloc = Palloc::new(backend);
        // SAFETY: the query is valid, and frees the context when it ends.
        let context = unsafe { CreateExprContext(query) };
        Self { context, compiled: leak(RefCell::new(PgVec::new_in(palloc)), palloc) }
    }

    /// Memory for the work on one row, which its user resets after each.
    #[inline]
    pub fn row_memory(self) -> Context {
        // SAFETY: it lasts as long as the query.
        unsafe { Context::existing((*self.context).ecxt_per_tuple_memory) }
    }

    /// Makes expressions read their columns from this slot.
    ///
    /// # Safety
    /// The slot lasts as long as the query.
    pub unsafe fn read_from(self, row: *mut pg_sys::TupleTableSlot) {
        // SAFETY: the context is valid.
        unsafe { (*self.context).ecxt_scantuple = row };
    }

    /// Compiles an expression, but only once, since some keep memory until the query ends. It is
    /// given no parent node, which keeps JIT from compiling it: that would cost a run of LLVM for
    /// each partition.
    pub fn compile(self, expression: Expr) -> Compiled {
        let mut compiled = self.compiled.borrow_mut();
        let found =
            compiled.binary_search_by_key(&expression.as_ptr::<()>(), |(known, _)| known.as_ptr());
        let index = found.unwrap_or_else(|index| {
            // SAFETY: the query's memory lasts. An expression that needs a parent raises an error.
            unsafe {
                Context::existing((*self.context).ecxt_per_query_memory).enter(|| {
                    let state = ExecInitExpr(expression.as_ptr(), std::ptr::null_mut());
                    compiled.insert(index, (expression, Compiled(state)));
                });
            }
            index
        });
        compiled[index].1
    }
}

/// An expression that is ready to run.
#[derive(Clone, Copy)]
pub struct Compiled(*mut ExprState);

impl Compiled {
    /// # Safety
    /// The caller is inside [`guarded`], and the environment's slot holds a row if one is read.
    #[inline]
    pub unsafe fn evaluate(self, environment: Environment) -> Option<Datum> {
        let mut is_null = false;
        // SAFETY: a compiled expression has its function.
        let value = unsafe {
            (*self.0).evalfunc.unwrap_unchecked()(self.0, environment.context, &mut is_null)
        };
        (!is_null).then_some(value)
    }
}

/// A function with room for its arguments, in the memory context that was current when it was made.
#[derive(Clone, Copy)]
pub struct Callable(pg_sys::FunctionCallInfo);

impl Callable {
    pub fn new(backend: Backend, function: Oid, arguments: usize, collation: Oid) -> Self {
        let size = size_of::<pg_sys::FunctionCallInfoBaseData>()
            + arguments * size_of::<pg_sys::NullableDatum>();
        // SAFETY: the block has room for the fixed fields and the arguments, which start as zeros.
        unsafe {
            let call: pg_sys::FunctionCallInfo =
                server::palloc_extended(size, pg_sys::MCXT_ALLOC_ZERO as i32).cast();
            (*call).flinfo = new_node(backend, function_info(backend, function));
            (*call).nargs = arguments as i16;
            (*call).fncollation = collation;
            Self(call)
        }
    }

    /// The function of a call in a query. `None` if `track_functions` wants its calls counted.
    pub fn of(call: FunctionCall) -> Option<Self> {
        let callable = Self::new(
            call.whole.backend(),
            call.function,
            call.arguments.iter().len(),
            call.collation,
        );
        // SAFETY: the information was just made. Polymorphic functions find their types in `fn_expr`.
        unsafe {
            let info = (*callable.0).flinfo;
            (*info).fn_expr = call.whole.as_ptr();
            (pg_sys::pgstat_track_functions <= (*info).fn_stats.into()).then_some(callable)
        }
    }

    /// Lets the function be called as an aggregate's support function, with its states in this
    /// memory. It is given a stand-in Aggregate node that is otherwise empty, so
    /// `AggCheckCallContext` is the only call that it may make on that node.
    pub fn supporting_aggregate(self, backend: Backend, states: Context) -> Self {
        let mut node = pg_sys::AggState::default();
        node.ss.ps.type_ = NodeTag::T_AggState;
        node.curaggcontext = new_node(
            backend,
            ExprContext {
                type_: NodeTag::T_ExprContext,
                ecxt_per_tuple_memory: states.as_ptr(),
                ..Default::default()
            },
        );
        // SAFETY: the call information is valid.
        unsafe { (*self.0).context = new_node(backend, node).cast() };
        self
    }

    pub fn is_strict(self) -> bool {
        // SAFETY: the call information is valid.
        unsafe { (*(*self.0).flinfo).fn_strict }
    }

    /// # Safety
    /// The function has this argument.
    #[inline(always)]
    pub unsafe fn set(self, index: usize, value: Option<Datum>) {
        let argument = pg_sys::NullableDatum {
            value: value.unwrap_or(Datum::null()),
            isnull: value.is_none(),
        };
        // SAFETY: `nargs` arguments follow the fixed fields.
        unsafe {
            (&raw mut (*self.0).args).cast::<pg_sys::NullableDatum>().add(index).write(argument)
        }
    }

    /// # Safety
    /// The caller is inside [`guarded`], and has set arguments that the function accepts.
    #[inline(always)]
    pub unsafe fn invoke(self) -> Option<Datum> {
        // SAFETY: `fmgr_info` has set the address.
        unsafe {
            (*self.0).isnull = false;
            let value = (*(*self.0).flinfo).fn_addr.unwrap_unchecked()(self.0);
            (!(*self.0).isnull).then_some(value)
        }
    }

    /// One call, with a guard of its own.
    ///
    /// # Safety
    /// The function takes these arguments.
    pub unsafe fn call(self, arguments: &[Datum]) -> Option<Datum> {
        // SAFETY: the function takes these arguments, and the closure holds nothing to drop.
        unsafe {
            (0..).zip(arguments).for_each(|(index, &value)| self.set(index, Some(value)));
            guarded(|| self.invoke())
        }
    }
}

/// An aggregate's state before its first row, in the current memory context.
pub fn initial_state(_: Backend, parts: AggregateParts) -> Option<Datum> {
    let (mut input, mut parameter) = (pg_sys::InvalidOid, pg_sys::InvalidOid);
    // SAFETY: the text is one that the state's type reads, and an input function doesn't change it.
    parts.initial.map(|text| unsafe {
        getTypeInputInfo(parts.state_type, &mut input, &mut parameter);
        OidInputFunctionCall(input, text.as_ptr().cast_mut(), parameter, -1)
    })
}

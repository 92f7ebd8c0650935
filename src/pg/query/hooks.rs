//! The planner hook and the utility hook.
//!
//! Every statement passes through these, so they call the next hook without a guard where they can.
//! An error then jumps straight over their frames, which hold nothing to drop.

use std::ffi::{c_char, c_int};

use pgrx::pg_sys::{
    self, DestReceiver, ParamListInfo, PlannedStmt, ProcessUtilityContext, Query, QueryCompletion,
    QueryEnvironment,
};

use super::{Node, SourceText, Utility};
use crate::pg::backend::Backend;
use crate::pg::call::callback::run_for_postgres;
use crate::pg::error::guard::guarded;

/// What to do with statements.
pub trait Hooks {
    /// While this is false, the others aren't called.
    fn is_active() -> bool;

    /// Sees each query before it is planned, and may change it.
    fn before_planning(planning: &mut Planning);

    /// Has to call `run`, which runs a statement other than a plain query.
    fn around_utility(utility: Utility, run: impl FnOnce());
}

/// A query that is about to be planned. Its views and row security policies are already in it.
pub struct Planning<'a> {
    pub backend: Backend,
    pub query: Node<'a>,
    pub text: SourceText,
    /// Set this to have a cached plan made again when another role runs it.
    pub depends_on_role: bool,
}

static mut NEXT_PLANNER: pg_sys::planner_hook_type = None;
static mut NEXT_UTILITY: pg_sys::ProcessUtility_hook_type = None;

/// Puts the hooks ahead of any others. Call it once.
pub fn install<H: Hooks>(_: Backend) {
    // SAFETY: only the backend's thread uses these globals.
    unsafe {
        (NEXT_PLANNER, NEXT_UTILITY) = (pg_sys::planner_hook, pg_sys::ProcessUtility_hook);
        pg_sys::planner_hook = Some(plan::<H>);
        pg_sys::ProcessUtility_hook = Some(process_utility::<H>);
    }
}

import! { unguarded:
    fn standard_planner(
        query: *mut Query, text: *const c_char, options: c_int, parameters: ParamListInfo
    ) -> *mut PlannedStmt;
}

unsafe extern "C-unwind" fn plan<H: Hooks>(
    query: *mut Query,
    text: *const c_char,
    options: c_int,
    parameters: ParamListInfo,
) -> *mut PlannedStmt {
    // SAFETY: the planner is given a valid query that it may change. This frame has nothing to drop.
    unsafe {
        let depends_on_role = H::is_active()
            && run_for_postgres(|backend| {
                let query = Node::new(backend, query.cast()).expect("there is a query");
                let mut planning =
                    Planning { backend, query, text: SourceText::at(text), depends_on_role: false };
                H::before_planning(&mut planning);
                planning.depends_on_role
            });
        let plan = match NEXT_PLANNER {
            Some(next) => next(query, text, options, parameters),
            None => standard_planner(query, text, options, parameters),
        };
        (*plan).dependsOnRole |= depends_on_role;
        plan
    }
}

/// Defines the utility hook, to which PostgreSQL 14 added a parameter.
macro_rules! utility_hook {
    ($($is_read_only:ident)?) => {
        import! { unguarded:
            fn standard_ProcessUtility(
                statement: *mut PlannedStmt, text: *const c_char, $($is_read_only: bool,)?
                context: ProcessUtilityContext::Type, parameters: ParamListInfo,
                environment: *mut QueryEnvironment, to: *mut DestReceiver, done: *mut QueryCompletion
            );
        }

        #[allow(clippy::too_many_arguments, reason = "PostgreSQL's signature")]
        unsafe extern "C-unwind" fn process_utility<H: Hooks>(
            statement: *mut PlannedStmt, text: *const c_char, $($is_read_only: bool,)?
            context: ProcessUtilityContext::Type, parameters: ParamListInfo,
            environment: *mut QueryEnvironment, to: *mut DestReceiver, done: *mut QueryCompletion,
        ) {
            // SAFETY: the arguments are PostgreSQL's, passed on as they came. Neither this frame
            // nor `next` has anything to drop.
            unsafe {
                let next = || match NEXT_UTILITY {
                    Some(next) => next(
                        statement, text, $($is_read_only,)? context, parameters, environment, to, done,
                    ),
                    None => standard_ProcessUtility(
                        statement, text, $($is_read_only,)? context, parameters, environment, to, done,
                    ),
                };
                if !H::is_active() {
                    return next();
                }
                run_for_postgres(|backend| {
                    let utility = Utility::new(backend, (*statement).utilityStmt, text, context);
                    H::around_utility(utility, || guarded(next));
                });
            }
        }
    };
}

#[cfg(feature = "pg13")]
utility_hook!();
#[cfg(not(feature = "pg13"))]
utility_hook!(is_read_only);

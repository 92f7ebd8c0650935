//! Where a query comes from: the client, a utility statement, or a prepared statement.

use std::ffi::{CStr, CString, c_char};

use pgrx::pg_sys::{self, NodeTag, ProcessUtilityContext};

use crate::pg::backend::Backend;

import! { unguarded:
    fn FetchPreparedStatement(name: *const c_char, must_exist: bool) -> *mut pg_sys::PreparedStatement;
    fn ResetPlanCache();
}

/// The identity of a statement's text: its address, which PostgreSQL hands on to the planner.
/// A query in a function has a text of its own, even if it reads the same as the client's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SourceText(usize);

impl SourceText {
    pub(super) fn at(text: *const c_char) -> Self {
        Self(text.addr())
    }

    /// The text that a client has sent, if it has yet to start running.
    pub fn from_client_and_not_started(backend: Backend) -> Option<Self> {
        // SAFETY: only the backend's thread sets these globals.
        let (text, portal) = unsafe { (pg_sys::debug_query_string, pg_sys::ActivePortal) };
        (serves_a_client(backend) && !text.is_null() && portal.is_null()).then(|| Self::at(text))
    }
}

/// Whether this is a client's backend. Background workers and replication run statements too.
fn serves_a_client(_: Backend) -> bool {
    // SAFETY: it is set once, when the process starts.
    unsafe { pg_sys::MyBackendType == pg_sys::BackendType::B_BACKEND }
}

/// A statement other than a plain query.
pub struct Utility {
    pub text: SourceText,
    /// Whether the client sent it, as opposed to a function or another statement.
    pub is_from_client: bool,
    /// For `EXPLAIN`, this is what is explained.
    pub command: Command,
}

/// What a utility statement does with a query.
pub enum Command {
    /// It sends the rows to its caller: `COPY TO STDOUT`, or an explained query. Not `DECLARE CURSOR`,
    /// since a function may fetch from the cursor.
    ReturnRows,
    /// `EXECUTE`.
    Execute(Prepared),
    /// `CREATE TABLE AS EXECUTE`.
    StoreExecuted(Prepared),
    Other,
}

impl Utility {
    /// # Safety
    /// The arguments are those of the utility hook.
    pub(super) unsafe fn new(
        backend: Backend,
        statement: *mut pg_sys::Node,
        text: *const c_char,
        context: ProcessUtilityContext::Type,
    ) -> Self {
        let is_top_level = context == ProcessUtilityContext::PROCESS_UTILITY_TOPLEVEL;
        Self {
            text: SourceText::at(text),
            is_from_client: is_top_level && serves_a_client(backend),
            // SAFETY: the hook's statement has been analysed.
            command: unsafe { Command::of(backend, statement) },
        }
    }
}

impl Command {
    /// # Safety
    /// `node` is an analysed statement.
    unsafe fn of(backend: Backend, node: *mut pg_sys::Node) -> Self {
        // SAFETY: each cast follows the node's tag. Analysis wraps an inner statement in a `Query`.
        unsafe {
            match (*node).type_ {
                NodeTag::T_Query => match (*node.cast::<pg_sys::Query>()).utilityStmt {
                    inner if inner.is_null() => Self::ReturnRows,
                    inner => Self::of(backend, inner),
                },
                NodeTag::T_ExplainStmt => {
                    Self::of(backend, (*node.cast::<pg_sys::ExplainStmt>()).query)
                }
                NodeTag::T_CopyStmt => {
                    let copy = &*node.cast::<pg_sys::CopyStmt>();
                    let is_to_client = !copy.is_from && copy.filename.is_null();
                    if is_to_client { Self::ReturnRows } else { Self::Other }
                }
                NodeTag::T_ExecuteStmt => {
                    let name = CStr::from_ptr((*node.cast::<pg_sys::ExecuteStmt>()).name).into();
                    Self::Execute(Prepared { name, _on_thread: backend })
                }
                NodeTag::T_CreateTableAsStmt => {
                    match Self::of(backend, (*node.cast::<pg_sys::CreateTableAsStmt>()).query) {
                        Self::Execute(prepared) => Self::StoreExecuted(prepared),
                        _ => Self::Other,
                    }
                }
                _ => Self::Other,
            }
        }
    }
}

/// The name of a prepared statement, which need not exist. Its methods raise no error.
pub struct Prepared {
    name: CString,
    _on_thread: Backend,
}

impl Prepared {
    /// The text that its queries are planned with.
    pub fn text(&self) -> Option<SourceText> {
        // SAFETY: the source was found just now.
        self.source().map(|source| SourceText::at(unsafe { (*source).query_string }))
    }

    /// Discards its cached plan, so that it is planned again when it is next run.
    pub fn discard_plan(&self) {
        // SAFETY: the source was found just now. PostgreSQL invalidates plans in the same way, even
        // those in use.
        if let Some(plan) = self.source().and_then(|source| unsafe { (*source).gplan.as_mut() }) {
            plan.is_valid = false;
        }
    }

    fn source(&self) -> Option<*mut pg_sys::CachedPlanSource> {
        // SAFETY: it only looks in a hash table, and gives null for an unknown name.
        let statement = unsafe { FetchPreparedStatement(self.name.as_ptr(), false).as_ref() };
        statement.map(|statement| statement.plansource)
    }
}

/// Discards all of this session's cached plans, so that each statement is planned again when it is
/// next run.
pub fn discard_cached_plans(_: Backend) {
    // SAFETY: it only sets flags, and so may be called at any time, even while a transaction aborts.
    unsafe { ResetPlanCache() }
}

//! Adding lines to EXPLAIN.

use std::ffi::{CStr, CString, c_char};

use pgrx::pg_sys::{self, ExplainState, List, NodeTag, Plan};

use super::PlanNode;
use crate::pg::backend::Backend;
use crate::pg::nodes::{Expr, list_of, pointers};

import! { guarded:
    fn set_deparse_context_plan(context: *mut List, plan: *mut Plan, ancestors: *mut List) -> *mut List;
    fn deparse_expression(
        expression: *mut pg_sys::Node, context: *mut List, with_table: bool, with_casts: bool
    ) -> *mut c_char;
    fn ExplainPropertyList(label: *const c_char, items: *mut List, output: *mut ExplainState);
    fn ExplainPropertyInteger(label: *const c_char, unit: *const c_char, value: i64, output: *mut ExplainState);
}

/// EXPLAIN's output, while it describes one node.
#[derive(Clone, Copy)]
pub struct Explain {
    backend: Backend,
    output: *mut ExplainState,
    ancestors: *mut List,
}

impl Explain {
    /// # Safety
    /// These are the arguments of a running `ExplainCustomScan` callback, which outlasts the result.
    pub unsafe fn new(
        backend: Backend,
        node: PlanNode,
        ancestors: *mut List,
        output: *mut ExplainState,
    ) -> Self {
        // SAFETY: `ancestors` is a list of plans. This node's plan goes first, as it is the nearest
        // ancestor of the plans below it.
        let plans = unsafe { [(*node.as_ptr()).plan].into_iter().chain(pointers(ancestors)) };
        Self { backend, output, ancestors: list_of(backend, plans) }
    }

    pub fn is_analyze(self) -> bool {
        // SAFETY: the output is valid.
        unsafe { (*self.output).analyze }
    }

    /// The SQL of an expression of a plan below the node, in the database's encoding.
    pub fn text_of(self, expression: Expr, of: PlanNode, with_tables: bool) -> CString {
        // SAFETY: the expression belongs to that plan, and the result is a C string.
        unsafe {
            let (plan, all) = ((*of.as_ptr()).plan, (*self.output).deparse_cxt);
            let context = set_deparse_context_plan(all, plan, self.ancestors);
            CStr::from_ptr(deparse_expression(expression.as_ptr(), context, with_tables, false))
                .into()
        }
    }

    /// Adds a line that lists the items, unless there are none.
    pub fn list(self, label: &CStr, items: &[CString]) {
        let list = list_of(self.backend, items.iter().map(|item| item.as_ptr().cast_mut()));
        if !list.is_null() {
            // SAFETY: it is a list of C strings, which are only read.
            unsafe { ExplainPropertyList(label.as_ptr(), list, self.output) }
        }
    }

    pub fn number(self, label: &CStr, value: u64, unit: Option<&CStr>) {
        let unit = unit.map_or(std::ptr::null(), CStr::as_ptr);
        // SAFETY: it takes C strings, and null for no unit.
        unsafe { ExplainPropertyInteger(label.as_ptr(), unit, value as i64, self.output) }
    }
}

/// What EXPLAIN calls a node.
pub fn name_of(node: PlanNode) -> CString {
    let name = match node.tag() {
        NodeTag::T_NestLoop => "Nested Loop".into(),
        NodeTag::T_Agg => "Aggregate".into(),
        NodeTag::T_CteScan => "CTE Scan".into(),
        tag @ (NodeTag::T_WindowAgg | NodeTag::T_SetOp | NodeTag::T_ProjectSet) => {
            format!("{tag:?}")[2..].into()
        }
        // The others are their tags, such as T_IndexOnlyScan, with spaces between the words.
        tag => format!("{tag:?}")[2..].replace("Scan", " Scan").replace("Join", " Join"),
    };
    let name = ["Only", "Heap", "Append", "Merge", "Sort", "Range"]
        .iter()
        .fold(name, |name: String, word| name.replace(word, &format!(" {word}")));
    CString::new(name.trim_start()).expect("it has no zero byte")
}

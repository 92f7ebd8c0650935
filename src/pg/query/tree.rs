//! Reading an analysed query's tree.

use std::ffi::{CStr, c_int, c_void};
use std::marker::PhantomData;
use std::ptr::NonNull;

use pgrx::pg_sys::{self, NodeTag, Oid, Query, RangeTblEntry};

use super::Function;
use crate::pg::backend::Backend;
use crate::pg::memory::{Palloc, PgVec, collect};
use crate::pg::nodes::{exprCollation, exprType, pointers};
use crate::pg::server;

type Walker = Option<unsafe extern "C-unwind" fn(*mut pg_sys::Node, *mut c_void) -> bool>;

import! { guarded:
    fn check_functions_in_node(
        node: *mut pg_sys::Node, checker: pg_sys::check_function_callback, context: *mut c_void
    ) -> bool;
    fn contain_volatile_functions(node: *mut pg_sys::Node) -> bool;
    fn InitDomainConstraintRef(
        domain: Oid, found: *mut pg_sys::DomainConstraintRef, context: pg_sys::MemoryContext, to_run: bool
    );
}

#[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
import! { guarded:
    fn expression_tree_walker(node: *mut pg_sys::Node, walker: Walker, context: *mut c_void) -> bool;
    fn query_tree_walker(query: *mut Query, walker: Walker, context: *mut c_void, flags: c_int) -> bool;
}
#[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
import! { guarded:
    fn expression_tree_walker_impl(node: *mut pg_sys::Node, walker: Walker, context: *mut c_void) -> bool;
    fn query_tree_walker_impl(query: *mut Query, walker: Walker, context: *mut c_void, flags: c_int) -> bool;
}
#[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
pub(in crate::pg) use {
    expression_tree_walker_impl as expression_tree_walker,
    query_tree_walker_impl as query_tree_walker,
};

/// A query, or any part of one.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pointer: NonNull<pg_sys::Node>,
    pub(super) backend: Backend,
    tree: PhantomData<&'a Query>,
}

impl<'a> Node<'a> {
    /// # Safety
    /// `node` is null, or part of an analysed query that lasts for `'a` and may be changed.
    pub(super) unsafe fn new(backend: Backend, node: *mut pg_sys::Node) -> Option<Self> {
        NonNull::new(node).map(|pointer| Self { pointer, backend, tree: PhantomData })
    }

    pub(super) fn as_ptr<T>(self) -> *mut T {
        self.pointer.as_ptr().cast()
    }

    pub(super) fn is(self, tag: NodeTag) -> bool {
        // SAFETY: every node starts with its tag.
        unsafe { self.pointer.as_ref().type_ == tag }
    }

    /// Tells one node from another.
    pub fn address(self) -> usize {
        self.pointer.addr().get()
    }

    pub fn is_query(self) -> bool {
        self.is(NodeTag::T_Query)
    }

    /// Whether it only gathers, relabels or chooses among the values of its parts.
    pub fn only_passes_values_on(self) -> bool {
        use NodeTag::*;
        let gathers = [T_List, T_TargetEntry, T_RowExpr, T_ArrayExpr];
        let relabels = [T_RelabelType, T_CoerceViaIO, T_CoerceToDomain, T_CollateExpr];
        let chooses = [T_CaseExpr, T_CoalesceExpr];
        gathers.into_iter().chain(relabels).chain(chooses).any(|tag| self.is(tag))
    }

    fn as_query(&self) -> Option<&Query> {
        // SAFETY: the tag says that it is one.
        self.is_query().then(|| unsafe { &*self.as_ptr() })
    }

    /// Whether this is a query that itself changes or locks rows, or is the action of a rule.
    pub fn does_more_than_read(self) -> bool {
        self.as_query().is_some_and(|query| {
            query.commandType != pg_sys::CmdType::CMD_SELECT
                || query.querySource != pg_sys::QuerySource::QSRC_ORIGINAL
                || !query.rowMarks.is_null()
        })
    }

    /// Adds this node's own parts to `nodes`, but not those that decide which rows a role may see:
    /// row security policies, and the queries of views with `security_barrier`.
    pub fn push_children_outside_row_security(self, nodes: &mut PgVec<Self>) {
        let Some(query) = self.as_query() else {
            // SAFETY: the walker knows every node that it hands out, and `push_node` gets its list.
            unsafe { expression_tree_walker(self.as_ptr(), Some(push_node), context(nodes)) };
            return;
        };
        let palloc = Palloc::new(self.backend);
        let mut children = PgVec::<Self>::new_in(palloc);
        // SAFETY: the node is a query, `push_node` gets its list, and a range table is a list of
        // `RangeTblEntry`.
        let entries = unsafe {
            query_tree_walker(self.as_ptr(), Some(push_node), context(&mut children), 0);
            pointers::<RangeTblEntry>(query.rtable).map(|entry| &*entry)
        };
        let guards = entries.flat_map(|entry| {
            let barrier = entry.security_barrier.then_some(entry.subquery.cast::<pg_sys::Node>());
            barrier.into_iter().chain([entry.securityQuals.cast()])
        });
        let mut guards = collect(guards, palloc);
        guards.sort_unstable();
        nodes
            .extend(children.iter().filter(|child| guards.binary_search(&child.as_ptr()).is_err()));
    }

    /// Adds the functions that this node itself calls, as a function, an operator or a cast.
    pub fn push_functions(self, functions: &mut PgVec<Function>) {
        // SAFETY: it takes any node, and `push_function` gets its list.
        unsafe { check_functions_in_node(self.as_ptr(), Some(push_function), context(functions)) };
    }

    /// Adds the functions that make up the aggregate, if this calls one. The catalog calls every
    /// aggregate immutable, whatever they are.
    pub fn push_functions_behind(self, functions: &mut PgVec<Function>) {
        // SAFETY: each cast follows the tag.
        let aggregate = unsafe {
            match self.pointer.as_ref().type_ {
                NodeTag::T_Aggref => (*self.as_ptr::<pg_sys::Aggref>()).aggfnoid,
                NodeTag::T_WindowFunc => (*self.as_ptr::<pg_sys::WindowFunc>()).winfnoid,
                _ => return,
            }
        };
        Function::new(self.backend, aggregate).push_parts_of_aggregate(functions);
    }

    /// Whether this is a cast to a domain that has a volatile constraint.
    pub fn checks_volatile_domain(self) -> bool {
        // SAFETY: the cast follows the tag. The reference lies in the context that it is registered
        // with, and lists constraint states.
        self.is(NodeTag::T_CoerceToDomain)
            && unsafe {
                let domain = (*self.as_ptr::<pg_sys::CoerceToDomain>()).resulttype;
                let found = server::palloc(size_of::<pg_sys::DomainConstraintRef>()).cast();
                InitDomainConstraintRef(domain, found, pg_sys::CurrentMemoryContext, false);
                pointers::<pg_sys::DomainConstraintState>((*found).constraints)
                    .any(|constraint| contain_volatile_functions((*constraint).check_expr.cast()))
            }
    }

    /// Whether this calls a function, and none but PostgreSQL's own of these names.
    pub fn calls_only(self, names: &[&CStr]) -> bool {
        let mut functions = PgVec::new_in(Palloc::new(self.backend));
        self.push_functions(&mut functions);
        !functions.is_empty() && functions.iter().all(|function| function.is_built_in(names))
    }

    /// The columns, if this is a `ROW(…)` of no named type.
    pub fn anonymous_row(self) -> Option<impl Iterator<Item = Self>> {
        // SAFETY: the cast follows the tag, and a row's arguments are expressions of the same tree.
        unsafe {
            let row = self.is(NodeTag::T_RowExpr).then(|| &*self.as_ptr::<pg_sys::RowExpr>())?;
            let columns =
                pointers(row.args).filter_map(move |column| Self::new(self.backend, column));
            (row.row_typeid == pg_sys::RECORDOID).then_some(columns)
        }
    }

    /// An expression's type and collation. For any other node it raises an error.
    pub fn type_and_collation(self) -> (Oid, Oid) {
        // SAFETY: they take any node.
        unsafe { (exprType(self.as_ptr()), exprCollation(self.as_ptr())) }
    }
}

fn context<T>(list: &mut PgVec<T>) -> *mut c_void {
    std::ptr::from_mut(list).cast()
}

// Returning false makes PostgreSQL go on to the next one.
callback! {
    fn push_node(backend, node: *mut pg_sys::Node, nodes: *mut c_void) -> bool {
        // SAFETY: the walker passes a part of the tree, and the list that it was given.
        unsafe { (*nodes.cast::<PgVec<Node>>()).extend(Node::new(backend, node)) };
        false
    }

    fn push_function(backend, function: Oid, functions: *mut c_void) -> bool {
        // SAFETY: PostgreSQL passes on the list that it was given.
        unsafe { (*functions.cast::<PgVec<Function>>()).push(Function::new(backend, function)) };
        false
    }
}

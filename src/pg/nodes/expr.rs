//! An expression of the query that is being planned or run: what it holds, and making new ones.

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, List, Node, NodeTag, Oid};

use super::{exprCollation, exprType, list_of, pointers};
use crate::pg::backend::Backend;
use crate::pg::datum::Storage;
use crate::pg::memory::context::Context;
use crate::pg::query::expression_tree_walker;

import! { guarded:
    fn equal(a: *const c_void, b: *const c_void) -> bool;
    fn exprTypmod(expression: *const Node) -> i32;
    fn makeNullConst(of: Oid, modifier: i32, collation: Oid) -> *mut pg_sys::Const;
    fn contain_var_clause(expression: *mut Node) -> bool;
    fn contain_volatile_functions(expression: *mut Node) -> bool;
    fn contain_subplans(expression: *mut Node) -> bool;
    fn pull_var_clause(node: *mut Node, flags: c_int) -> *mut List;
    fn list_free(list: *mut List);
}

/// An expression that lasts for `'q`.
#[derive(Clone, Copy)]
pub struct Expr<'q>(NonNull<Node>, PhantomData<&'q Node>);

impl<'q> Expr<'q> {
    /// `None` for a null pointer. A target entry gives the expression inside it.
    ///
    /// # Safety
    /// `node` is null, or an expression that lasts for `'q`. This is the backend's thread.
    pub unsafe fn new<T>(node: *mut T) -> Option<Self> {
        let expression = Self(NonNull::new(node.cast())?, PhantomData);
        match expression.tag() {
            // SAFETY: the tag gives the node's type.
            NodeTag::T_TargetEntry => unsafe {
                Self::new((*node.cast::<pg_sys::TargetEntry>()).expr)
            },
            _ => Some(expression),
        }
    }

    pub fn as_ptr<T>(self) -> *mut T {
        self.0.as_ptr().cast()
    }

    pub fn backend(self) -> Backend {
        // SAFETY: an expression is made on the backend's thread, and can't be sent to another.
        unsafe { Backend::assumed() }
    }

    pub(super) fn tag(self) -> NodeTag {
        // SAFETY: every node starts with its tag.
        unsafe { (*self.0.as_ptr()).type_ }
    }

    /// Whether it is a column of any kind, or the planner's stand-in for a value of a lower plan.
    pub fn is_variable(self) -> bool {
        matches!(self.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar)
    }

    /// Whether it is a cast that changes no byte, which [`shape`](Self::shape) looks through.
    pub fn is_relabelled(self) -> bool {
        self.tag() == NodeTag::T_RelabelType
    }

    /// Whether it is that very node, or such a cast of it.
    pub fn is(self, other: Self) -> bool {
        // SAFETY: the tag gives the node's type.
        let inner = || unsafe { Self::new((*self.as_ptr::<pg_sys::RelabelType>()).arg) };
        self.0 == other.0 || self.is_relabelled() && inner().is_some_and(|inner| inner.is(other))
    }

    pub fn type_oid(self) -> Oid {
        // SAFETY: it is a live expression, as `new` requires.
        unsafe { exprType(self.as_ptr()) }
    }

    /// The typmod, such as the precision and scale of a `numeric`. It is -1 if none is declared.
    pub fn type_modifier(self) -> i32 {
        // SAFETY: it is a live expression, as `new` requires.
        unsafe { exprTypmod(self.as_ptr()) }
    }

    pub fn collation(self) -> Oid {
        // SAFETY: it is a live expression, as `new` requires.
        unsafe { exprCollation(self.as_ptr()) }
    }

    pub fn storage(self) -> Storage {
        Storage::of(self.backend(), self.type_oid())
    }

    /// Whether it reads any column.
    pub fn depends_on_row(self) -> bool {
        // SAFETY: it is a live expression, as `new` requires.
        unsafe { contain_var_clause(self.as_ptr()) }
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: it is a live expression, as `new` requires.
        unsafe { contain_volatile_functions(self.as_ptr()) }
    }

    /// Whether it runs a subquery for each row.
    pub fn has_subplan(self) -> bool {
        // SAFETY: it is a live expression, as `new` requires.
        unsafe { contain_subplans(self.as_ptr()) }
    }

    /// Each mention of a column.
    pub fn variables(self) -> Vec<Self> {
        let flags = pg_sys::PVC_RECURSE_AGGREGATES
            | pg_sys::PVC_RECURSE_WINDOWFUNCS
            | pg_sys::PVC_RECURSE_PLACEHOLDERS;
        // SAFETY: it gives a new list of nodes that are parts of this expression.
        unsafe {
            let list = pull_var_clause(self.as_ptr(), flags as c_int);
            let variables = Exprs::new(list).iter().collect();
            list_free(list);
            variables
        }
    }

    /// The expressions that it is made of.
    pub fn parts(self) -> Vec<Self> {
        callback! {
            fn push(_, node: *mut Node, parts: *mut c_void) -> bool {
                // SAFETY: the walker passes null, a list or an expression, and the vector below.
                unsafe {
                    if pgrx::is_a(node, NodeTag::T_List) {
                        return expression_tree_walker(node, Some(push), parts);
                    }
                    (*parts.cast::<Vec<Expr>>()).extend(Expr::new(node));
                }
                false
            }
        }
        let mut parts = Vec::<Self>::new();
        // SAFETY: it is a live expression, and `push` gets its vector.
        unsafe { expression_tree_walker(self.as_ptr(), Some(push), (&raw mut parts).cast()) };
        parts
    }

    /// `CASE WHEN condition THEN self END`.
    pub fn only_when(self, condition: Self, memory: Context<'q>) -> Self {
        let (of, modifier, collation) = (self.type_oid(), self.type_modifier(), self.collation());
        let when = memory.node(pg_sys::CaseWhen {
            xpr: pg_sys::Expr { type_: NodeTag::T_CaseWhen },
            expr: condition.as_ptr(),
            result: self.as_ptr(),
            location: -1,
        });
        let case = memory.enter(|| pg_sys::CaseExpr {
            xpr: pg_sys::Expr { type_: NodeTag::T_CaseExpr },
            casetype: of,
            casecollid: collation,
            arg: null_mut(),
            args: list_of(self.backend(), [when]),
            // SAFETY: the type is that of an expression.
            defresult: unsafe { makeNullConst(of, modifier, collation) }.cast(),
            location: -1,
        });
        // SAFETY: the new nodes have every field that PostgreSQL reads, and last for `'q`.
        unsafe { Self::new(memory.node(case)) }.expect("it was just made")
    }
}

impl PartialEq for Expr<'_> {
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: each is a live expression, as `new` requires.
        unsafe { equal(self.as_ptr(), other.as_ptr()) }
    }
}

/// A list of expressions or of target entries.
#[derive(Clone, Copy)]
pub struct Exprs<'q>(*mut List, PhantomData<&'q List>);

impl<'q> Exprs<'q> {
    /// # Safety
    /// `list` is null, or a list that lasts for `'q` and whose items [`Expr::new`] takes.
    pub unsafe fn new(list: *mut List) -> Self {
        Self(list, PhantomData)
    }

    pub fn iter(self) -> impl ExactSizeIterator<Item = Expr<'q>> + Clone {
        // SAFETY: `new` was promised a list of expressions.
        unsafe { pointers::<Node>(self.0).map(|node| Expr::new(node).expect("no item is null")) }
    }

    /// The items, if there are just this many.
    pub fn exactly<const N: usize>(self) -> Option<[Expr<'q>; N]> {
        let mut items = self.iter();
        (items.len() == N).then(|| std::array::from_fn(|_| items.next().expect("it was counted")))
    }
}

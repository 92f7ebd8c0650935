//! PostgreSQL's lists and expression trees.

mod expr;
mod shape;

use std::ffi::{c_char, c_void};

use pgrx::pg_sys::{self, List, Node, Oid};

pub use self::expr::{Expr, Exprs};
pub use self::shape::{AggregateCall, Branches, FunctionCall, Shape, Side, Variable};
use crate::pg::backend::Backend;

import! { guarded:
    fn lappend(list: *mut List, item: *mut c_void) -> *mut List;
    fn exprType(expression: *const Node) -> Oid;
    fn exprCollation(expression: *const Node) -> Oid;
    fn copyObjectImpl(node: *const c_void) -> *mut c_void;
    fn makeTargetEntry(
        expression: *mut pg_sys::Expr, number: i16, name: *mut c_char, is_junk: bool
    ) -> *mut pg_sys::TargetEntry;
}

/// # Safety
/// `list` is null or valid, and doesn't change while the result is in use.
unsafe fn cells<'list>(list: *const List) -> &'list [pg_sys::ListCell] {
    // SAFETY: a list has `length` cells.
    unsafe {
        list.as_ref()
            .map_or(&[], |list| std::slice::from_raw_parts(list.elements, list.length as usize))
    }
}

/// # Safety
/// `list` is null or a list of pointers, and doesn't change while the result is in use.
pub unsafe fn pointers<'list, T>(
    list: *const List,
) -> impl ExactSizeIterator<Item = *mut T> + Clone + 'list {
    // SAFETY: the cells hold pointers.
    unsafe { cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}

/// # Safety
/// `list` is null or a list of integers, and doesn't change while the result is in use.
pub unsafe fn integers<'list>(list: *const List) -> impl Iterator<Item = i32> + 'list {
    // SAFETY: the cells hold integers.
    unsafe { cells(list).iter().map(|cell| cell.int_value) }
}

/// A new list in the current memory context.
pub fn list_of<T>(_: Backend, items: impl IntoIterator<Item = *mut T>) -> *mut List {
    // SAFETY: the list is null or was just made.
    items.into_iter().fold(std::ptr::null_mut(), |list, item| unsafe { lappend(list, item.cast()) })
}

/// A new list of unnamed target entries for these expressions, numbered from 1.
pub fn target_list(
    backend: Backend,
    expressions: impl IntoIterator<Item = *mut pg_sys::Expr>,
) -> *mut List {
    let entries = (1..).zip(expressions).map(|(number, expression)| {
        // SAFETY: it only stores its arguments in a new node.
        unsafe { makeTargetEntry(expression, number, std::ptr::null_mut(), false) }
    });
    list_of(backend, entries)
}

/// Whether an object comes with PostgreSQL, and so has the same number and meaning everywhere.
pub fn is_built_in(object: Oid) -> bool {
    object.to_u32() < pg_sys::FirstGenbkiObjectId
}

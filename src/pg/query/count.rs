//! A call of `count(DISTINCT …)`, and turning it into one of another aggregate.

use std::ffi::c_int;
use std::ptr::null_mut;

use pgrx::pg_sys::{
    self, Aggref, CoercionForm, Datum, INT4OID, InvalidOid, List, NodeTag, Oid, TargetEntry,
};

use super::{Function, Node, Scope};
use crate::pg::catalog::{PG_MCV_LIST, base_type};
use crate::pg::nodes::{pointers, target_list};

import! { guarded:
    fn lappend_oid(list: *mut List, item: Oid) -> *mut List;
    fn makeRelabelType(
        value: *mut pg_sys::Expr, to: Oid, modifier: i32, collation: Oid, form: CoercionForm::Type
    ) -> *mut pg_sys::RelabelType;
    fn makeConst(
        of: Oid, modifier: i32, collation: Oid, len: c_int, value: Datum, is_null: bool, by_value: bool
    ) -> *mut pg_sys::Const;
}

/// `pg_catalog.count("any")`, for which PostgreSQL 13 has no name.
const COUNT: Oid = Oid::from_u32(2147);

/// A call of PostgreSQL's own `count`, with `DISTINCT`.
#[derive(Clone, Copy)]
pub struct CountDistinct<'a> {
    call: Node<'a>,
    /// What it counts.
    pub value: Node<'a>,
}

impl<'a> CountDistinct<'a> {
    pub fn of(node: Node<'a>) -> Option<Self> {
        // SAFETY: the cast follows the tag, and an aggregate's arguments are target entries.
        unsafe {
            let call = node.is(NodeTag::T_Aggref).then(|| &*node.as_ptr::<Aggref>())?;
            if call.aggfnoid != COUNT || call.aggdistinct.is_null() {
                return None;
            }
            let argument = pointers::<TargetEntry>(call.args).next()?;
            Some(Self { call: node, value: Node::new(node.backend, (*argument).expr.cast())? })
        }
    }

    /// The query whose rows it counts, which may be further out than the one that it is written in.
    pub fn level<'s>(self, written_in: &'s Scope<'s>) -> &'s Scope<'s> {
        // SAFETY: `of` has checked the tag.
        written_in.levels_up(unsafe { (*self.call.as_ptr::<Aggref>()).agglevelsup })
    }

    /// The same count, with a `bytea` passed off as a `pg_mcv_list`. That type has the same bytes, text
    /// and hash, but the aggregates don't refuse it for being a synopsis.
    pub fn with_opaque_bytes(self) -> Self {
        let backend = self.value.backend;
        if base_type(backend, self.value.type_and_collation().0).0 != pg_sys::BYTEAOID {
            return self;
        }
        let form = CoercionForm::COERCE_IMPLICIT_CAST;
        // SAFETY: the value is an expression, and both types are plain bytes of variable length.
        let value = unsafe {
            Node::new(
                backend,
                makeRelabelType(self.value.as_ptr(), PG_MCV_LIST, -1, InvalidOid, form).cast(),
            )
        };
        Self { value: value.expect("a new node is not null"), ..self }
    }

    /// Makes it `aggregate(value, parameter)`, with no `DISTINCT` or `ORDER BY`. Its `FILTER` stays.
    /// The aggregate has to take any value and an `integer`, and return a `bigint`.
    pub fn replace_with(self, aggregate: Function, parameter: i32) {
        let (value_type, _) = self.value.type_and_collation();
        // SAFETY: the node is an `Aggref` that may be changed. Nothing in it is freed, and the new
        // parts are in the planner's memory, like the others that it adds to the tree.
        unsafe {
            let parameter = makeConst(INT4OID, -1, InvalidOid, 4, parameter.into(), false, true);
            let call = self.call.as_ptr::<Aggref>();
            *call = Aggref {
                aggfnoid: aggregate.oid(),
                args: target_list(self.call.backend, [self.value.as_ptr(), parameter.cast()]),
                aggargtypes: lappend_oid(lappend_oid(null_mut(), value_type), INT4OID),
                aggtranstype: InvalidOid,
                aggdistinct: null_mut(),
                aggorder: null_mut(),
                ..*call
            };
        }
    }
}

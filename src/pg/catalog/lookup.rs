//! What the system catalogs say of tables, operators, functions and aggregates.

use std::ffi::{CStr, c_char, c_int};

use pgrx::pg_sys::{self, Datum, FmgrInfo, InvalidOid, Oid};

use crate::pg::backend::Backend;
use crate::pg::catalog::with_row;

import! { guarded:
    fn text_to_cstring(text: *const pg_sys::text) -> *mut c_char;
    fn fmgr_info(function: Oid, info: *mut FmgrInfo);
    fn get_func_name(function: Oid) -> *mut c_char;
    fn get_negator(operator: Oid) -> Oid;
    fn get_op_opfamily_strategy(operator: Oid, family: Oid) -> c_int;
    fn op_input_types(operator: Oid, left: *mut Oid, right: *mut Oid);
}

fn oid(value: Option<Datum>) -> Oid {
    value.map_or(InvalidOid, |value| Oid::from_u32(value.value() as u32))
}

/// Whether a table is stored by PostgreSQL's own access method.
pub fn is_heap(backend: Backend, table: Oid) -> bool {
    with_row(backend, pg_sys::SysCacheIdentifier::RELOID, table, |column| {
        oid(column(pg_sys::Anum_pg_class_relam)) == pg_sys::HEAP_TABLE_AM_OID
    })
}

/// The parts of an aggregate that make its partial state.
#[derive(Clone, Copy, PartialEq)]
pub struct AggregateParts {
    pub transition: Oid,
    pub serialize: Option<Oid>,
    pub state_type: Oid,
    /// The first state, as text. It lies in the memory context of the lookup.
    pub initial: Option<&'static CStr>,
}

impl AggregateParts {
    pub fn of(backend: Backend, aggregate: Oid) -> Self {
        // pgrx has no names for pg_aggregate's columns, which are the same from 13 to 18.
        const AGGTRANSFN: u32 = 4;
        const AGGSERIALFN: u32 = 7;
        const AGGTRANSTYPE: u32 = 17;
        const AGGINITVAL: u32 = 21;
        with_row(backend, pg_sys::SysCacheIdentifier::AGGFNOID, aggregate, |column| Self {
            transition: oid(column(AGGTRANSFN)),
            serialize: Some(oid(column(AGGSERIALFN))).filter(|&function| function != InvalidOid),
            state_type: oid(column(AGGTRANSTYPE)),
            // SAFETY: the column is a text, and the result is a new C string.
            initial: column(AGGINITVAL)
                .map(|text| unsafe { CStr::from_ptr(text_to_cstring(text.cast_mut_ptr())) }),
        })
    }
}

/// What the function manager needs to call a function. It caches in the current memory context.
pub fn function_info(_: Backend, function: Oid) -> FmgrInfo {
    let mut info = FmgrInfo::default();
    // SAFETY: it fills the local, or raises an error.
    unsafe { fmgr_info(function, &mut info) };
    info
}

/// The address of the C code behind an SQL function.
pub fn function_address(backend: Backend, function: Oid) -> usize {
    function_info(backend, function).fn_addr.map_or(0, |address| address as usize)
}

/// A function's name, allocated in the current memory context. It is empty if there is no such
/// function.
pub fn function_name(_: Backend, function: Oid) -> &'static [u8] {
    // SAFETY: it returns a new C string, or null.
    unsafe { get_func_name(function).as_ref().map_or(&[], |name| CStr::from_ptr(name).to_bytes()) }
}

/// The types of an operator's left and right operands.
pub fn operand_types(_: Backend, operator: Oid) -> (Oid, Oid) {
    let (mut left, mut right) = (InvalidOid, InvalidOid);
    // SAFETY: it fills the locals, or raises an error.
    unsafe { op_input_types(operator, &mut left, &mut right) };
    (left, right)
}

/// A comparison operator, as whether it is true when its left operand is less than, equal to or
/// greater than its right.
#[derive(Clone, Copy, PartialEq)]
pub struct Comparison {
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
}

impl Comparison {
    /// What an operator means in a B-tree operator family, if it or its negator is a member.
    pub fn of(_: Backend, operator: Oid, family: Oid) -> Option<Self> {
        // SAFETY: these read the catalogs.
        let (less, equal, greater) = unsafe {
            let strategy = |operator| get_op_opfamily_strategy(operator, family) as u32;
            match strategy(operator) {
                pg_sys::BTLessStrategyNumber => (true, false, false),
                pg_sys::BTLessEqualStrategyNumber => (true, true, false),
                pg_sys::BTEqualStrategyNumber => (false, true, false),
                pg_sys::BTGreaterEqualStrategyNumber => (false, true, true),
                pg_sys::BTGreaterStrategyNumber => (false, false, true),
                _ if strategy(get_negator(operator)) == pg_sys::BTEqualStrategyNumber => {
                    (true, false, true)
                }
                _ => return None,
            }
        };
        Some(Self { less, equal, greater })
    }

    /// The same comparison with its operands swapped.
    pub fn commuted(self) -> Self {
        Self { less: self.greater, greater: self.less, ..self }
    }
}

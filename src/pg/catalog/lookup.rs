//! What the system catalogs say of operators, functions and aggregates.

use std::ffi::c_char;

use pgrx::pg_sys::{self, Datum, FmgrInfo, InvalidOid, Oid};

use super::{take_string, with_row};
use crate::pg::backend::Backend;

import! { guarded:
    fn text_to_cstring(text: *const pg_sys::text) -> *mut c_char;
    fn fmgr_info(function: Oid, info: *mut FmgrInfo);
    fn get_func_name(function: Oid) -> *mut c_char;
    fn get_opname(operator: Oid) -> *mut c_char;
    fn get_opcode(operator: Oid) -> Oid;
    fn get_op_hash_functions(operator: Oid, left: *mut Oid, right: *mut Oid) -> bool;
    fn op_input_types(operator: Oid, left: *mut Oid, right: *mut Oid);
}

fn oid(value: Option<Datum>) -> Option<Oid> {
    value.map(|value| Oid::from_u32(value.value() as u32)).filter(|&oid| oid != InvalidOid)
}

/// The functions of an aggregate, and its first state.
#[derive(Clone, PartialEq)]
pub struct AggregateParts {
    pub transition: Oid,
    pub combine: Option<Oid>,
    pub serialize: Option<Oid>,
    pub deserialize: Option<Oid>,
    /// The first state, as text.
    pub initial: Option<String>,
}

// pgrx has no names for pg_aggregate's columns, which are the same from 13 to 18.
const AGGTRANSFN: u32 = 4;
const AGGFINALFN: u32 = 5;
const AGGCOMBINEFN: u32 = 6;
const AGGSERIALFN: u32 = 7;
const AGGDESERIALFN: u32 = 8;
const AGGFINALEXTRA: u32 = 12;
const AGGINITVAL: u32 = 21;

impl AggregateParts {
    pub fn of(backend: Backend, aggregate: Oid) -> Self {
        with_row(backend, pg_sys::SysCacheIdentifier::AGGFNOID, aggregate, |column| Self {
            transition: oid(column(AGGTRANSFN)).expect("an aggregate has a transition function"),
            combine: oid(column(AGGCOMBINEFN)),
            serialize: oid(column(AGGSERIALFN)),
            deserialize: oid(column(AGGDESERIALFN)),
            // SAFETY: the column is a text, and the result is a new C string.
            initial: column(AGGINITVAL)
                .map(|text| unsafe { take_string(text_to_cstring(text.cast_mut_ptr())) }),
        })
    }
}

/// An aggregate's final function, and whether that takes more than the state.
pub fn final_function(backend: Backend, aggregate: Oid) -> (Option<Oid>, bool) {
    with_row(backend, pg_sys::SysCacheIdentifier::AGGFNOID, aggregate, |column| {
        (oid(column(AGGFINALFN)), column(AGGFINALEXTRA).is_some_and(|flag| flag.value() as u8 != 0))
    })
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

/// A function's name. It is empty if there is no such function.
pub fn function_name(_: Backend, function: Oid) -> String {
    // SAFETY: it returns a new C string, or null.
    unsafe { take_string(get_func_name(function)) }
}

/// The types of a function's arguments, and of its result.
pub fn function_types(_: Backend, function: Oid) -> (Vec<Oid>, Oid) {
    import! { guarded: fn get_func_signature(function: Oid, arguments: *mut *mut Oid, len: *mut i32) -> Oid; }
    let (mut arguments, mut len) = (std::ptr::null_mut(), 0);
    // SAFETY: it gives a new array of `len` types, or raises an error.
    unsafe {
        let result = get_func_signature(function, &mut arguments, &mut len);
        let types = std::slice::from_raw_parts(arguments, len as usize).to_vec();
        crate::pg::server::pfree(arguments.cast());
        (types, result)
    }
}

/// What an operator is called, and what it takes.
pub struct Operator {
    pub name: String,
    /// `InvalidOid` for a prefix operator.
    pub left: Oid,
    pub right: Oid,
}

impl Operator {
    pub fn of(_: Backend, operator: Oid) -> Self {
        let (mut left, mut right) = (InvalidOid, InvalidOid);
        // SAFETY: the first fills the locals or raises an error, and the second gives a new C string.
        let name = unsafe {
            op_input_types(operator, &mut left, &mut right);
            take_string(get_opname(operator))
        };
        Self { name, left, right }
    }
}

/// The functions that compare and that hash values as an equality operator does. Panics unless the
/// operator can hash.
pub fn equality_functions(_: Backend, operator: Oid) -> (Oid, Oid) {
    let (mut left, mut right) = (InvalidOid, InvalidOid);
    // SAFETY: these read the catalogs, and fill the locals.
    unsafe {
        assert!(get_op_hash_functions(operator, &mut left, &mut right), "the operator can hash");
        (get_opcode(operator), left)
    }
}

/// Whether an operator is an `=` or a `<>` that only asks if values have the same bytes. Integers may
/// differ in width, since their signs are extended.
pub fn is_bytewise_equality(backend: Backend, operator: Oid, collation: Oid) -> bool {
    use pg_sys::{
        ANYENUMOID, BOOLOID, BYTEAOID, CHAROID, DATEOID, INT2OID, INT4OID, INT8OID, OIDOID,
        TEXTOID, TIMEOID, TIMESTAMPOID, TIMESTAMPTZOID, UUIDOID,
    };
    let Operator { name, left, right } = Operator::of(backend, operator);
    crate::pg::nodes::is_built_in(operator)
        && (name == "=" || name == "<>")
        && match (left, right) {
            (INT2OID | INT4OID | INT8OID, INT2OID | INT4OID | INT8OID) => true,
            _ if left != right => false,
            (TEXTOID, _) => collation != InvalidOid && super::is_deterministic(backend, collation),
            (BOOLOID | CHAROID | OIDOID | ANYENUMOID | UUIDOID | BYTEAOID, _) => true,
            (DATEOID | TIMEOID | TIMESTAMPOID | TIMESTAMPTZOID, _) => true,
            _ => false,
        }
}

//! PostgreSQL's functions that several modules call, and `import!`, which declares them. Call any
//! function that may raise an error through `import!`, which uses our [guard](crate::pg::error::guard). The
//! function of the same name in `pg_sys` uses pgrx's guard instead.

use std::ffi::{c_char, c_int, c_void};

use pgrx::pg_sys::{
    ArrayType, Datum, FmgrInfo, FunctionCallInfo, HeapTuple, HeapTupleHeader, JsonbContainer,
    JsonbIterator, JsonbIteratorToken, JsonbValue, MemoryContext, Oid, TupleDesc, Tuplestorestate,
    TypeFuncClass, pg_on_exit_callback, varlena,
};

/// Declares functions that are called through `guarded` or `unguarded`. The compiler checks each signature against
/// the one that pgrx has read from the server's headers.
macro_rules! import {
    ($through:ident: $(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {$(
        /// # Safety
        /// As PostgreSQL demands, and on the backend's thread.
        #[inline]
        #[allow(non_snake_case, clippy::too_many_arguments, reason = "PostgreSQL's signatures")]
        pub unsafe fn $name($($argument: $type),*) $(-> $result)? {
            unsafe extern "C-unwind" {
                fn $name($($argument: $type),*) $(-> $result)?;
            }
            // SAFETY: the caller makes the promises that PostgreSQL needs.
            unsafe {
                let _: fn($($type),*) $(-> $result)? = |$($argument),*| pgrx::pg_sys::$name($($argument),*);
                $crate::pg::error::guard::$through(|| $name($($argument),*))
            }
        }
    )*};
}

import! { unguarded:
    fn AggCheckCallContext(call: FunctionCallInfo, context: *mut MemoryContext) -> c_int;
    fn pfree(block: *mut c_void);
}

import! { guarded:
    fn MemoryContextAlloc(context: MemoryContext, size: usize) -> *mut c_void;
    fn palloc(size: usize) -> *mut c_void;
    fn palloc_extended(size: usize, flags: c_int) -> *mut c_void;

    fn ProcessInterrupts();
    fn ReserveExternalFD();
    fn check_stack_depth();
    fn on_proc_exit(function: pg_on_exit_callback, argument: Datum);

    fn format_type_be(of: Oid) -> *mut c_char;
    fn getBaseType(of: Oid) -> Oid;
    fn getExtensionOfObject(class: Oid, object: Oid) -> Oid;
    fn get_base_element_type(of: Oid) -> Oid;
    fn get_collation_isdeterministic(collation: Oid) -> bool;
    fn get_element_type(of: Oid) -> Oid;
    fn get_extension_name(extension: Oid) -> *mut c_char;
    fn get_fn_expr_argtype(function: *mut FmgrInfo, index: c_int) -> Oid;
    fn get_typlenbyvalalign(of: Oid, len: *mut i16, by_value: *mut bool, alignment: *mut c_char);
    fn get_typtype(of: Oid) -> c_char;
    fn lookup_rowtype_tupdesc(of: Oid, modifier: i32) -> TupleDesc;

    fn pg_detoast_datum(value: *mut varlena) -> *mut varlena;
    fn pg_detoast_datum_packed(value: *mut varlena) -> *mut varlena;
    fn pg_detoast_datum_slice(value: *mut varlena, first: i32, len: i32) -> *mut varlena;
    fn toast_raw_datum_size(value: Datum) -> usize;

    fn JsonbIteratorInit(container: *mut JsonbContainer) -> *mut JsonbIterator;
    fn JsonbIteratorNext(
        iterator: *mut *mut JsonbIterator, value: *mut JsonbValue, skip_nested: bool
    ) -> JsonbIteratorToken::Type;
    fn construct_array(
        elements: *mut Datum, count: c_int, of: Oid, len: c_int, by_value: bool, alignment: c_char
    ) -> *mut ArrayType;

    fn BlessTupleDesc(descriptor: TupleDesc) -> TupleDesc;
    fn HeapTupleHeaderGetDatum(tuple: HeapTupleHeader) -> Datum;
    fn get_call_result_type(
        call: FunctionCallInfo, result: *mut Oid, descriptor: *mut TupleDesc
    ) -> TypeFuncClass::Type;
    fn heap_deform_tuple(
        tuple: HeapTuple, descriptor: TupleDesc, values: *mut Datum, nulls: *mut bool
    );
    fn heap_form_tuple(descriptor: TupleDesc, values: *mut Datum, nulls: *mut bool) -> HeapTuple;
    fn tuplestore_begin_heap(
        random_access: bool, across_transactions: bool, max_kb: c_int
    ) -> *mut Tuplestorestate;
    fn tuplestore_putvalues(
        store: *mut Tuplestorestate, descriptor: TupleDesc, values: *mut Datum, nulls: *mut bool
    );

    fn OidFunctionCall1Coll(function: Oid, collation: Oid, argument: Datum) -> Datum;
    fn OidFunctionCall6Coll(
        function: Oid, collation: Oid, a: Datum, b: Datum, c: Datum, d: Datum, e: Datum, f: Datum
    ) -> Datum;
}

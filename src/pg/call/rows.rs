//! Results that are rows or sets of rows, with each cell checked against its column's declared type.

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum, Oid};

use crate::pg::backend::Backend;
use crate::pg::call::Call;
use crate::pg::datum::varlena::bytea;
use crate::pg::error::report;
use crate::pg::server;

/// A value of one of the SQL types that a row can hold.
#[derive(Clone, Copy)]
pub enum Cell<'a> {
    Boolean(bool),
    Integer(i32),
    Bigint(i64),
    Text(&'a str),
}

impl Cell<'_> {
    fn into_type_and_datum(self, backend: Backend) -> (Oid, Datum) {
        match self {
            Self::Boolean(value) => (pg_sys::BOOLOID, value.into()),
            Self::Integer(value) => (pg_sys::INT4OID, value.into()),
            Self::Bigint(value) => (pg_sys::INT8OID, value.into()),
            // A text is stored like a bytea.
            Self::Text(text) => {
                (pg_sys::TEXTOID, bytea(backend, report::for_database(text).as_bytes()))
            }
        }
    }
}

/// The cells' datums. Panics if a cell isn't of its column's type.
fn checked<const N: usize>(
    backend: Backend,
    descriptor: &PgTupleDesc,
    cells: [Cell; N],
) -> [Datum; N] {
    std::array::from_fn(|index| {
        let (of, datum) = cells[index].into_type_and_datum(backend);
        assert_eq!(Some(of), descriptor.get(index).map(|column| column.atttypid));
        datum
    })
}

/// The columns of the function's result. Panics unless there are this many.
fn result_descriptor(call: Call, columns: usize) -> pg_sys::TupleDesc {
    let mut descriptor = std::ptr::null_mut();
    // SAFETY: the call information is valid, and a composite result comes with a descriptor.
    unsafe {
        let class =
            server::get_call_result_type(call.as_ptr(), std::ptr::null_mut(), &mut descriptor);
        assert!(
            class == pg_sys::TypeFuncClass::TYPEFUNC_COMPOSITE
                && (*descriptor).natts as usize == columns
        );
        server::BlessTupleDesc(descriptor)
    }
}

/// The result of a function that returns one row. Panics if a cell isn't of its column's type.
pub fn one<const N: usize>(call: Call, cells: [Cell; N]) -> Datum {
    let descriptor = result_descriptor(call, N);
    // SAFETY: the descriptor is valid, and the datums are checked against its columns.
    unsafe {
        let mut columns =
            checked(call.backend(), &PgTupleDesc::from_pg_unchecked(descriptor), cells);
        let tuple =
            server::heap_form_tuple(descriptor, columns.as_mut_ptr(), [false; N].as_mut_ptr());
        server::HeapTupleHeaderGetDatum((*tuple).t_data)
    }
}

/// Makes these rows the result of a function that is declared `RETURNS TABLE`. Panics if a cell
/// isn't of its column's type.
pub fn set<'a, const N: usize>(call: Call, rows: impl Iterator<Item = [Cell<'a>; N]>) {
    use pg_sys::SetFunctionReturnMode::{SFRM_Materialize, SFRM_Materialize_Random};

    // SAFETY: the datums are checked against the descriptor's columns. The store and the descriptor
    // are made in the query's context, where the executor expects them.
    unsafe {
        let result = (*call.as_ptr()).resultinfo.cast::<pg_sys::ReturnSetInfo>().as_mut();
        let Some(result) =
            result.filter(|result| result.allowedModes & SFRM_Materialize as i32 != 0)
        else {
            report::unsupported(
                "set-valued function called in a context that cannot accept a set",
                None,
            );
        };
        let outer = pg_sys::MemoryContextSwitchTo((*result.econtext).ecxt_per_query_memory);
        let random_access = result.allowedModes & SFRM_Materialize_Random as i32 != 0;
        result.returnMode = SFRM_Materialize;
        result.setDesc = result_descriptor(call, N);
        result.setResult = server::tuplestore_begin_heap(random_access, false, pg_sys::work_mem);
        pg_sys::MemoryContextSwitchTo(outer);
        let descriptor = PgTupleDesc::from_pg_unchecked(result.setDesc);
        for mut row in rows.map(|cells| checked(call.backend(), &descriptor, cells)) {
            server::tuplestore_putvalues(
                result.setResult,
                result.setDesc,
                row.as_mut_ptr(),
                [false; N].as_mut_ptr(),
            );
        }
    }
}

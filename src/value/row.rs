//! Rows. Each one says what type it is, and that type may be altered between calls, so the columns
//! are checked against every row, as PostgreSQL's own comparison does.

use hll_core::canonical::Sequence;
use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum, Oid};

use super::Hasher;
use crate::pg::backend::Backend;
use crate::pg::datum::varlena::Detoasted;
use crate::pg::server;

/// Hashes rows, and keeps the hashers of the columns that it saw last.
#[derive(Default)]
pub struct RowHasher {
    /// For each column that isn't dropped, its type and collation when it was last seen.
    columns: Vec<((Oid, Oid), Hasher)>,
    values: Vec<Datum>,
    nulls: Vec<bool>,
}

impl RowHasher {
    /// # Safety
    /// `datum` is a row.
    pub unsafe fn hash(&mut self, backend: Backend, datum: Datum) -> u64 {
        backend.check_stack_depth();
        // SAFETY: a row is of variable length.
        let row = unsafe { Detoasted::aligned(datum) };
        // SAFETY: a row datum records its type, and there is room for each of that type's columns.
        let descriptor = unsafe {
            let header: pg_sys::HeapTupleHeader = row.as_ptr();
            let fields = (*header).t_choice.t_datum;
            let descriptor = PgTupleDesc::from_pg(server::lookup_rowtype_tupdesc(
                fields.datum_typeid,
                fields.datum_typmod,
            ));
            self.values.resize(descriptor.len(), Datum::null());
            self.nulls.resize(descriptor.len(), true);
            let t_len = (pg_sys::VARHDRSZ + row.len()) as u32;
            let mut tuple = pg_sys::HeapTupleData { t_len, t_data: header, ..Default::default() };
            server::heap_deform_tuple(
                &mut tuple,
                descriptor.as_ptr(),
                self.values.as_mut_ptr(),
                self.nulls.as_mut_ptr(),
            );
            descriptor
        };

        let mut sequence = Sequence::row();
        let stored = descriptor.iter().zip(self.values.iter().zip(&self.nulls));
        for (index, (column, (&value, &is_null))) in
            stored.filter(|(column, _)| !column.attisdropped).enumerate()
        {
            backend.check_interrupts();
            let declared = (column.atttypid, column.attcollation);
            if self.columns.get(index).is_none_or(|(known, _)| *known != declared) {
                self.columns.truncate(index);
                self.columns.push((declared, Hasher::resolve(backend, declared.0, declared.1)));
            }
            // SAFETY: the hasher is for this column's type.
            sequence
                .push((!is_null).then(|| unsafe { self.columns[index].1.hash(backend, value) }));
        }
        sequence.finish()
    }
}

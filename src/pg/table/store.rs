//! Rows in a tuplestore, which spills to disk beyond `work_mem`.

use std::ffi::{CStr, c_int};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ptr::null_mut;

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum, HeapTuple, Oid, TupleDesc, TupleTableSlot, Tuplestorestate};

use super::trigger::Place;
use super::{Lock, Table};
use crate::pg::backend::Backend;
use crate::pg::call::Call;
use crate::pg::error::guard::guarded;
use crate::pg::error::report;
use crate::pg::server;

import! { guarded:
    fn tuplestore_puttuple(store: *mut Tuplestorestate, row: HeapTuple);
    fn tuplestore_puttupleslot(store: *mut Tuplestorestate, row: *mut TupleTableSlot);
    fn tuplestore_alloc_read_pointer(store: *mut Tuplestorestate, flags: c_int) -> c_int;
    fn tuplestore_select_read_pointer(store: *mut Tuplestorestate, pointer: c_int);
    fn tuplestore_rescan(store: *mut Tuplestorestate);
    fn tuplestore_gettupleslot(
        store: *mut Tuplestorestate, is_forward: bool, copies: bool, slot: *mut TupleTableSlot
    ) -> bool;
    fn tuplestore_end(store: *mut Tuplestorestate);
    fn MakeSingleTupleTableSlot(columns: TupleDesc, kind: *const pg_sys::TupleTableSlotOps) -> *mut TupleTableSlot;
    fn ExecDropSingleTupleTableSlot(slot: *mut TupleTableSlot);
    fn slot_getsomeattrs_int(slot: *mut TupleTableSlot, count: c_int);
    fn table_slot_create(table: pg_sys::Relation, list: *mut *mut pg_sys::List) -> *mut TupleTableSlot;
    fn CreateTupleDescCopy(columns: TupleDesc) -> TupleDesc;
}
import! { unguarded: fn tuplestore_tuple_count(store: *mut Tuplestorestate) -> i64; }

unsafe extern "C-unwind" {
    fn datum_image_eq(a: Datum, b: Datum, is_by_value: bool, len: c_int) -> bool;
}

/// Rows of an open table.
pub struct Store {
    backend: Backend,
    rows: *mut Tuplestorestate,
    table: pg_sys::Relation,
    is_ours: bool,
}

impl Store {
    /// # Safety
    /// The store has rows of this table, and both outlast the result.
    pub(super) unsafe fn borrowed(
        backend: Backend,
        rows: *mut Tuplestorestate,
        table: pg_sys::Relation,
    ) -> Self {
        Self { backend, rows, table, is_ours: false }
    }

    /// # Safety
    /// The row is null or one of this table, which outlasts the result.
    pub(super) unsafe fn of_row(
        backend: Backend,
        row: *mut TupleTableSlot,
        table: pg_sys::Relation,
    ) -> Self {
        // SAFETY: the store copies the row.
        unsafe {
            let rows = server::tuplestore_begin_heap(false, false, pg_sys::work_mem);
            if !row.is_null() {
                tuplestore_puttupleslot(rows, row);
            }
            Self { backend, rows, table, is_ours: true }
        }
    }

    pub fn count(&self) -> u64 {
        // SAFETY: the store is alive.
        unsafe { tuplestore_tuple_count(self.rows) as u64 }
    }

    pub(in crate::pg) fn named(&self, name: &'static CStr) -> pg_sys::EphemeralNamedRelationData {
        let md = pg_sys::EphemeralNamedRelationMetadataData {
            name: name.as_ptr().cast_mut(),
            // SAFETY: the table is open.
            reliddesc: unsafe { (*self.table).rd_id },
            tupdesc: null_mut(),
            enrtype: pg_sys::EphemeralNameRelationType::ENR_NAMED_TUPLESTORE,
            enrtuples: self.count() as f64,
        };
        pg_sys::EphemeralNamedRelationData { md, reldata: self.rows.cast() }
    }

    /// Starts to read through a pointer of our own. Gives a slot, which the caller drops.
    fn rewind(&self) -> *mut TupleTableSlot {
        // SAFETY: the store is alive, and the table is open.
        unsafe {
            let pointer =
                tuplestore_alloc_read_pointer(self.rows, pg_sys::EXEC_FLAG_REWIND as c_int);
            tuplestore_select_read_pointer(self.rows, pointer);
            tuplestore_rescan(self.rows);
            MakeSingleTupleTableSlot((*self.table).rd_att, &raw const pg_sys::TTSOpsMinimalTuple)
        }
    }

    /// Hashes each row. The order of columns plays no part, as it can differ between partitions.
    pub fn fingerprints(&self, mut visit: impl FnMut(u64)) {
        self.for_each_row(|_, fingerprint| visit(fingerprint));
    }

    /// The rows whose [fingerprints](Self::fingerprints) pass a test.
    pub fn filtered(&self, mut is_kept: impl FnMut(u64) -> bool) -> Self {
        // SAFETY: both stores have rows of this table.
        unsafe {
            let kept = Self::of_row(self.backend, null_mut(), self.table);
            self.for_each_row(|slot, fingerprint| {
                if is_kept(fingerprint) {
                    tuplestore_puttupleslot(kept.rows, slot);
                }
            });
            kept
        }
    }

    /// This store, which must be our own, with another's rows after its rows.
    pub fn followed_by(self, more: &Self) -> Self {
        assert!(self.is_ours && self.table == more.table);
        // SAFETY: both stores have rows of this table, and the row is copied.
        more.for_each_row(|slot, _| unsafe { tuplestore_puttupleslot(self.rows, slot) });
        self
    }

    fn for_each_row(&self, mut visit: impl FnMut(*mut TupleTableSlot, u64)) {
        // SAFETY: the store has rows of this table, and values are read once they have been deformed.
        unsafe {
            let (slot, columns) =
                (self.rewind(), PgTupleDesc::from_pg_unchecked((*self.table).rd_att));
            while tuplestore_gettupleslot(self.rows, true, false, slot) {
                self.backend.check_interrupts();
                slot_getsomeattrs_int(slot, columns.len() as c_int);
                let cells = columns.iter().enumerate().filter(|&(index, column)| {
                    !column.attisdropped && !*(*slot).tts_isnull.add(index)
                });
                let hashes =
                    cells.map(|(index, column)| hash_cell(column, *(*slot).tts_values.add(index)));
                visit(slot, hashes.fold(0, u64::wrapping_add));
            }
            ExecDropSingleTupleTableSlot(slot);
        }
    }

    /// Whether `COPY FREEZE` has just written these rows, so that every snapshot sees them.
    pub fn is_copied_frozen(&self) -> bool {
        const FROZEN: u16 = (pg_sys::HEAP_XMIN_COMMITTED | pg_sys::HEAP_XMIN_INVALID) as u16;
        // SAFETY: the table is open, and the slot is one for minimal tuples, which keep these flags.
        unsafe {
            let table = &*self.table;
            #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
            let emptied_in = table.rd_newRelfilenodeSubid;
            #[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
            let emptied_in = table.rd_newRelfilelocatorSubid;
            if table.rd_createSubid == 0 && emptied_in == 0 {
                return false;
            }
            let slot = self.rewind();
            let is_frozen = tuplestore_gettupleslot(self.rows, true, false, slot)
                && (*(*slot.cast::<pg_sys::MinimalTupleTableSlot>()).mintuple).t_infomask & FROZEN
                    == FROZEN;
            ExecDropSingleTupleTableSlot(slot);
            is_frozen
        }
    }

    /// # Safety
    /// The row is one of this store's table.
    pub(super) unsafe fn push(&self, row: HeapTuple) {
        // SAFETY: the store copies the row.
        unsafe { tuplestore_puttuple(self.rows, row) }
    }

    /// Adds a row of any partition, whose columns are matched by name.
    ///
    /// # Safety
    /// This transaction wrote or deleted the row, in a subtransaction that is still running.
    pub(super) unsafe fn fetch(&self, mut place: Place) {
        let source =
            Table::open(self.backend, place.table, Lock::AccessShare).expect("it is locked");
        // SAFETY: nothing removes such a row. Partitions of one table agree in each column's type.
        unsafe {
            let (source, columns) = (source.as_ptr(), (*self.table).rd_att);
            let slot = table_slot_create(source, null_mut());
            let read = (*(*source).rd_tableam).tuple_fetch_row_version.expect("each method has it");
            let (row, any) = (&raw mut place.row, &raw mut pg_sys::SnapshotAnyData);
            assert!(guarded(|| read(source, row, any, slot)), "a row that moved is gone");
            let theirs = PgTupleDesc::from_pg_unchecked((*source).rd_att);
            slot_getsomeattrs_int(slot, theirs.len() as c_int);
            let cell = |ours: &pg_sys::FormData_pg_attribute| {
                let found =
                    theirs.iter().position(|column| column.attname.data == ours.attname.data);
                found.filter(|_| !ours.attisdropped).map_or((Datum::null(), true), |index| {
                    (*(*slot).tts_values.add(index), *(*slot).tts_isnull.add(index))
                })
            };
            let (mut values, mut nulls): (Vec<_>, Vec<_>) =
                PgTupleDesc::from_pg_unchecked(columns).iter().map(cell).unzip();
            server::tuplestore_putvalues(
                self.rows,
                columns,
                values.as_mut_ptr(),
                nulls.as_mut_ptr(),
            );
            ExecDropSingleTupleTableSlot(slot);
        }
    }

    /// Pairs each row with the one at its place in `new`, and keeps the pairs whose bytes differ in
    /// one of these columns.
    pub fn differing(&self, new: &Self, columns: &[i16]) -> [Self; 2] {
        assert!(self.table == new.table);
        // SAFETY: both stores have rows of this table. Each is read through a pointer of our own,
        // and a slot's values are read once they have been deformed.
        unsafe {
            let descriptor = PgTupleDesc::from_pg_unchecked((*self.table).rd_att);
            let layout = |&number: &i16| {
                let column = descriptor.get(number as usize - 1).expect("the table has the column");
                (number as usize - 1, column.attbyval, c_int::from(column.attlen))
            };
            let layouts: Vec<_> = columns.iter().map(layout).collect();
            let last = columns.iter().copied().max().unwrap_or(0);
            let kept = [(); 2].map(|()| Self::of_row(self.backend, null_mut(), self.table));
            let readers = [self, new].map(|store| (store.rows, store.rewind()));
            let slots = readers.map(|(_, slot)| slot);
            while readers
                .iter()
                .all(|&(rows, slot)| tuplestore_gettupleslot(rows, true, false, slot))
            {
                self.backend.check_interrupts();
                if last > 0 {
                    slots.iter().for_each(|&slot| slot_getsomeattrs_int(slot, last.into()));
                }
                let is_same = |&(index, is_by_value, len): &(usize, bool, c_int)| {
                    let cell = |slot: *mut TupleTableSlot| {
                        (!*(*slot).tts_isnull.add(index)).then(|| *(*slot).tts_values.add(index))
                    };
                    match slots.map(cell) {
                        [Some(a), Some(b)] => guarded(|| datum_image_eq(a, b, is_by_value, len)),
                        [a, b] => a.is_none() && b.is_none(),
                    }
                };
                if !layouts.iter().all(is_same) {
                    kept.iter()
                        .zip(slots)
                        .for_each(|(to, slot)| tuplestore_puttupleslot(to.rows, slot));
                }
            }
            slots.into_iter().for_each(|slot| ExecDropSingleTupleTableSlot(slot));
            kept
        }
    }
}

/// # Safety
/// The value is one of this column, and isn't NULL.
unsafe fn hash_cell(column: &pg_sys::FormData_pg_attribute, value: Datum) -> u64 {
    let mut hasher = DefaultHasher::new();
    column.attname.data.hash(&mut hasher);
    // SAFETY: the value is read as its column says, and only a copy is freed.
    unsafe {
        if column.attbyval {
            value.value().hash(&mut hasher);
        } else if let Ok(len) = usize::try_from(column.attlen) {
            std::slice::from_raw_parts(value.cast_mut_ptr::<u8>(), len).hash(&mut hasher);
        } else {
            let whole = server::pg_detoast_datum_packed(value.cast_mut_ptr());
            pgrx::varlena_to_byte_slice(whole).hash(&mut hasher);
            if whole != value.cast_mut_ptr() {
                server::pfree(whole.cast());
            }
        }
    }
    hasher.finish()
}

impl Drop for Store {
    fn drop(&mut self) {
        // After an error, the abort frees its memory and its file.
        if self.is_ours && !std::thread::panicking() {
            // SAFETY: it is ours, and is ended once.
            unsafe { tuplestore_end(self.rows) }
        }
    }
}

/// The rows that the running function returns.
pub struct ResultSet {
    rows: *mut Tuplestorestate,
    types: Vec<Oid>,
}

impl ResultSet {
    /// Begins an empty result, with the columns that the caller expects.
    pub fn of(call: Call) -> Self {
        use pg_sys::SetFunctionReturnMode::{SFRM_Materialize, SFRM_Materialize_Random};
        // SAFETY: the store and the descriptor are made in the query's context, where the executor
        // expects them.
        unsafe {
            let result = (*call.as_ptr()).resultinfo.cast::<pg_sys::ReturnSetInfo>().as_mut();
            let Some(result) = result.filter(|result| {
                result.allowedModes & SFRM_Materialize as i32 != 0 && !result.expectedDesc.is_null()
            }) else {
                report::unsupported("this function can only be called in FROM", None)
            };
            let outer = pg_sys::MemoryContextSwitchTo((*result.econtext).ecxt_per_query_memory);
            let is_random = result.allowedModes & SFRM_Materialize_Random as i32 != 0;
            result.returnMode = SFRM_Materialize;
            result.setDesc = CreateTupleDescCopy(result.expectedDesc);
            result.setResult = server::tuplestore_begin_heap(is_random, false, pg_sys::work_mem);
            pg_sys::MemoryContextSwitchTo(outer);
            Self { rows: result.setResult, types: types_of(result.setDesc).collect() }
        }
    }

    /// Panics if the row's types aren't the result's.
    ///
    /// # Safety
    /// The row has these columns.
    pub(in crate::pg) unsafe fn push(&mut self, row: HeapTuple, columns: TupleDesc) {
        // SAFETY: the store copies the row.
        unsafe {
            assert!(
                types_of(columns).eq(self.types.iter().copied()),
                "a row has other columns than expected"
            );
            tuplestore_puttuple(self.rows, row);
        }
    }
}

/// # Safety
/// The descriptor outlasts the result.
unsafe fn types_of(columns: TupleDesc) -> impl Iterator<Item = Oid> {
    // SAFETY: the wrapper only borrows it.
    let columns = unsafe { PgTupleDesc::from_pg_unchecked(columns) };
    (0..columns.len()).filter_map(move |index| Some(columns.get(index)?.atttypid))
}

import! { guarded: fn get_typ_typrelid(of: Oid) -> Oid; }

impl Table {
    /// The table whose rows have this type.
    pub fn of_row_type(_: Backend, row_type: Oid) -> Oid {
        // SAFETY: it takes any OID.
        unsafe { get_typ_typrelid(row_type) }
    }
}

//! Reading a small table without a query. It checks no privilege.

use std::ffi::c_int;
use std::ops::ControlFlow;
use std::ptr::null_mut;

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum, HeapTuple, Oid, ScanDirection, ScanOptions, TableScanDesc};

use super::Table;
use super::store::Store;
use crate::pg::server;
use crate::pg::sql::snapshot::Snapshot;

import! { guarded:
    fn heap_beginscan(
        table: pg_sys::Relation, snapshot: pg_sys::Snapshot, count: c_int, keys: pg_sys::ScanKey,
        parallel: pg_sys::ParallelTableScanDesc, flags: u32
    ) -> TableScanDesc;
    fn heap_getnext(scan: TableScanDesc, direction: ScanDirection::Type) -> HeapTuple;
    fn heap_endscan(scan: TableScanDesc);
    fn HeapTupleSatisfiesVisibility(row: HeapTuple, snapshot: pg_sys::Snapshot, page: pg_sys::Buffer) -> bool;
    fn LockBuffer(page: pg_sys::Buffer, mode: c_int);
}

/// A row, of which only small values of fixed size can be read.
pub struct Peeked<'a> {
    types: &'a [Oid],
    values: &'a [Datum],
    nulls: &'a [bool],
}

impl Peeked<'_> {
    /// A `"char"`, a `bigint`, or a date or time in microseconds. `None` for NULL and other types.
    pub fn number(&self, column: usize) -> Option<i64> {
        let value = self.values.get(column).filter(|_| !self.nulls[column])?.value();
        match self.types[column] {
            pg_sys::CHAROID => Some((value as u8).into()),
            pg_sys::INT8OID | pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID => Some(value as i64),
            pg_sys::DATEOID => Some(i64::from(value as i32).saturating_mul(86_400_000_000)),
            _ => None,
        }
    }
}

impl Table {
    /// Visits the rows that a snapshot sees.
    pub fn peek(&self, snapshot: &Snapshot, visit: impl FnMut(Peeked) -> ControlFlow<()>) {
        // SAFETY: the snapshot is registered.
        unsafe { self.scan(snapshot.registered, |_, _| true, visit) }
    }

    /// Visits those, and also the rows that newer or running transactions have written. It takes no
    /// predicate lock, and so causes no serialization failure.
    pub fn peek_ahead(&self, snapshot: &Snapshot, visit: impl FnMut(Peeked) -> ControlFlow<()>) {
        self.scan_ahead(snapshot, |_, _| true, visit)
    }

    /// Works with a copy of the rows that running transactions have written, and perhaps have just
    /// committed. Their large values aren't copied, and can [vanish](crate::pg::error::retry).
    pub fn with_uncommitted_rows<R>(&self, work: impl FnOnce(&Store) -> R) -> R {
        // SAFETY: the table outlasts the store.
        let rows = unsafe { Store::of_row(self.backend, null_mut(), self.as_ptr()) };
        let copy = |row, is_seen: bool| {
            if !is_seen {
                // SAFETY: it is a row of this table.
                unsafe { rows.push(row) };
            }
            false
        };
        self.scan_ahead(&Snapshot::latest(self.backend), copy, |_| ControlFlow::Continue(()));
        work(&rows)
    }

    /// `is_wanted` is also told whether the snapshot sees the row.
    fn scan_ahead(
        &self,
        snapshot: &Snapshot,
        mut is_wanted: impl FnMut(HeapTuple, bool) -> bool,
        visit: impl FnMut(Peeked) -> ControlFlow<()>,
    ) {
        // SAFETY: all zeros and a type make a dirty snapshot. The scan pins the row's page, which
        // is locked for the tests.
        unsafe {
            let mut dirty: pg_sys::SnapshotData = std::mem::zeroed();
            dirty.snapshot_type = pg_sys::SnapshotType::SNAPSHOT_DIRTY;
            let is_wanted = |row, page| {
                LockBuffer(page, pg_sys::BUFFER_LOCK_SHARE as c_int);
                let is_seen = HeapTupleSatisfiesVisibility(row, snapshot.registered, page);
                let exists = is_seen || HeapTupleSatisfiesVisibility(row, &raw mut dirty, page);
                LockBuffer(page, pg_sys::BUFFER_LOCK_UNLOCK as c_int);
                exists && is_wanted(row, is_seen)
            };
            self.scan(&raw mut pg_sys::SnapshotAnyData, is_wanted, visit)
        }
    }

    /// # Safety
    /// The snapshot lasts for the call.
    unsafe fn scan(
        &self,
        snapshot: pg_sys::Snapshot,
        mut is_wanted: impl FnMut(HeapTuple, pg_sys::Buffer) -> bool,
        mut visit: impl FnMut(Peeked) -> ControlFlow<()>,
    ) {
        assert!(self.is_plain() && self.class().relam == pg_sys::HEAP_TABLE_AM_OID);
        // SAFETY: the relation is an open heap, and there is room for each of its columns.
        unsafe {
            let columns = (*self.as_ptr()).rd_att;
            let types: Vec<_> = PgTupleDesc::from_pg_unchecked(columns)
                .iter()
                .map(|column| match column.atttypid {
                    built_in if built_in.to_u32() < pg_sys::FirstNormalObjectId => built_in,
                    perhaps_a_domain => server::getBaseType(perhaps_a_domain),
                })
                .collect();
            let (mut values, mut nulls) =
                (vec![Datum::null(); types.len()], vec![true; types.len()]);
            let flags = ScanOptions::SO_TYPE_SEQSCAN | ScanOptions::SO_ALLOW_PAGEMODE;
            let scan = heap_beginscan(self.as_ptr(), snapshot, 0, null_mut(), null_mut(), flags);
            loop {
                let row = heap_getnext(scan, ScanDirection::ForwardScanDirection);
                if row.is_null() {
                    break;
                }
                if is_wanted(row, (*scan.cast::<pg_sys::HeapScanDescData>()).rs_cbuf) {
                    server::heap_deform_tuple(
                        row,
                        columns,
                        values.as_mut_ptr(),
                        nulls.as_mut_ptr(),
                    );
                    if visit(Peeked { types: &types, values: &values, nulls: &nulls }).is_break() {
                        break;
                    }
                }
            }
            heap_endscan(scan);
        }
    }
}

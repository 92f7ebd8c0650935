//! One statement through SPI, with its parameters, its snapshot and its named rows.

use std::ffi::{CStr, c_char, c_int, c_long};
use std::ptr::{null, null_mut};
use std::rc::Rc;
use std::str::FromStr;

use pgrx::pg_sys::{self, Datum, Oid, SPIPlanPtr};

use super::session::Session;
use super::snapshot::Snapshot;
use super::text;
use crate::pg::backend::Backend;
use crate::pg::table::store::{ResultSet, Store};

import! { guarded:
    fn SPI_connect() -> c_int;
    fn SPI_finish() -> c_int;
    fn SPI_register_relation(relation: pg_sys::EphemeralNamedRelation) -> c_int;
    fn SPI_prepare(text: *const c_char, count: c_int, types: *mut Oid) -> SPIPlanPtr;
    fn SPI_keepplan(plan: SPIPlanPtr) -> c_int;
    fn SPI_execute_snapshot(
        plan: SPIPlanPtr, values: *mut Datum, nulls: *const c_char, snapshot: pg_sys::Snapshot,
        crosscheck: pg_sys::Snapshot, is_read_only: bool, fires_triggers: bool, limit: c_long
    ) -> c_int;
    fn SPI_getvalue(row: pg_sys::HeapTuple, columns: pg_sys::TupleDesc, number: c_int) -> *mut c_char;
    fn SPI_freetuptable(rows: *mut pg_sys::SPITupleTable);
    fn SPI_cursor_open(
        name: *const c_char, plan: SPIPlanPtr, values: *mut Datum, nulls: *const c_char, is_read_only: bool
    ) -> pg_sys::Portal;
    fn SPI_cursor_fetch(cursor: pg_sys::Portal, is_forward: bool, count: c_long);
    fn SPI_cursor_close(cursor: pg_sys::Portal);
    fn SPI_prepare_cursor(text: *const c_char, count: c_int, types: *mut Oid, options: c_int) -> SPIPlanPtr;
}
import! { unguarded:
    fn SPI_freeplan(plan: SPIPlanPtr) -> c_int;
    fn SPI_plan_is_valid(plan: SPIPlanPtr) -> bool;
}

/// A plan that outlasts its transaction.
pub struct Plan(SPIPlanPtr);

impl Plan {
    /// False once something that it uses has changed. Its text may then name the wrong things.
    pub fn is_valid(&self) -> bool {
        // SAFETY: the plan is kept until this value is dropped.
        unsafe { SPI_plan_is_valid(self.0) }
    }
}

impl Drop for Plan {
    fn drop(&mut self) {
        // SAFETY: a statement that runs the plan holds an `Rc` of it.
        unsafe { SPI_freeplan(self.0) };
    }
}

/// A row of a result, as text.
pub struct Row(Vec<Option<String>>);

impl Row {
    /// `None` for NULL.
    pub fn get<T: FromStr>(&self, column: usize) -> Option<T> {
        self.0[column].as_ref().map(|cell| cell.parse().ok().expect("the column has this type"))
    }

    pub fn text(&self, column: usize) -> String {
        self.get(column).unwrap_or_default()
    }

    pub fn oid(&self, column: usize) -> Oid {
        Oid::from_u32(self.get(column).unwrap_or(0))
    }

    pub fn is_true(&self, column: usize) -> bool {
        self.0[column].as_deref() == Some("t")
    }
}

enum Source {
    Text(String),
    Plan(Rc<Plan>),
}

#[must_use]
pub struct Statement<'a> {
    backend: Backend,
    source: Source,
    types: Vec<Oid>,
    values: Vec<Datum>,
    stores: Vec<(&'static CStr, &'a Store)>,
    snapshot: Option<&'a Snapshot>,
}

impl Session {
    pub fn sql<'a>(self, text: impl Into<String>) -> Statement<'a> {
        Statement::new(self.backend, Source::Text(text.into()))
    }

    /// It needs the parameters and the stores that it was [prepared](Statement::prepare) with.
    pub fn prepared<'a>(self, plan: Rc<Plan>) -> Statement<'a> {
        Statement::new(self.backend, Source::Plan(plan))
    }

    /// Queries the catalogs as they are now, even in a transaction with an older snapshot.
    pub fn catalog(self, text: impl Into<String>) -> Vec<Row> {
        self.sql(text).at(&Snapshot::latest(self.backend)).rows()
    }
}

impl<'a> Statement<'a> {
    fn new(backend: Backend, source: Source) -> Self {
        Self { backend, source, types: vec![], values: vec![], stores: vec![], snapshot: None }
    }

    /// Adds parameters of the type `timestamptz`.
    pub fn times(mut self, times: &[i64]) -> Self {
        self.types.extend(times.iter().map(|_| pg_sys::TIMESTAMPTZOID));
        self.values.extend(times.iter().map(|&time| Datum::from(time)));
        self
    }

    /// Lets the statement read these rows as a table of this name.
    pub fn reading(mut self, name: &'static CStr, rows: &'a Store) -> Self {
        self.stores.push((name, rows));
        self
    }

    /// Without this, it gets a snapshot as any statement does.
    pub fn at(self, snapshot: &'a Snapshot) -> Self {
        Self { snapshot: Some(snapshot), ..self }
    }

    /// Gives the number of rows that it changed.
    pub fn run(self) -> u64 {
        // SAFETY: SPI sets this global before it returns.
        self.executed(|| unsafe { pg_sys::SPI_processed })
    }

    /// For small results only.
    pub fn rows(self) -> Vec<Row> {
        let mut rows = Vec::new();
        self.for_each(|row| rows.push(row));
        rows
    }

    /// For a query that always gives one row.
    pub fn row(self) -> Row {
        self.rows().pop().expect("the query gives a row")
    }

    fn for_each(self, mut visit: impl FnMut(Row)) {
        let backend = self.backend;
        // SAFETY: the statement has just run, and its result lasts until SPI is left.
        self.executed(|| unsafe { last_result().for_each(|row| visit(as_text(backend, row))) })
    }

    /// Visits a result of any size, in the snapshot of the query that called us.
    pub fn stream(self, mut visit: impl FnMut(Row)) {
        let backend = self.backend;
        // SAFETY: the row is one of the batch that was just fetched.
        self.fetch(|row| visit(unsafe { as_text(backend, row) }));
    }

    /// Adds a result of any size to a function's, in the snapshot of the query that called us.
    pub fn stream_into(self, result: &mut ResultSet) {
        // SAFETY: the row is one of the batch that was just fetched.
        self.fetch(|(row, columns)| unsafe { result.push(row, columns) });
    }

    pub fn prepare(mut self) -> Plan {
        // SAFETY: keeping the plan moves it out of SPI's memory.
        self.connected(|statement| unsafe {
            let plan = statement.plan();
            assert_eq!(SPI_keepplan(plan), 0);
            Plan(plan)
        })
    }

    fn fetch(mut self, mut visit: impl FnMut(Tuple)) {
        const BATCH: c_long = 64;
        // SAFETY: each batch is freed after its last use.
        self.connected(|statement| unsafe {
            let Source::Text(sql) = &statement.source else { unreachable!("cursors aren't kept") };
            let (sql, types) = (text::encoded(statement.backend, sql), &mut statement.types);
            let options = pg_sys::CURSOR_OPT_NO_SCROLL as c_int;
            let plan =
                SPI_prepare_cursor(sql.as_ptr(), types.len() as c_int, types.as_mut_ptr(), options);
            let cursor = SPI_cursor_open(null(), plan, statement.values.as_mut_ptr(), null(), true);
            loop {
                SPI_cursor_fetch(cursor, true, BATCH);
                let (batch, count) = (pg_sys::SPI_tuptable, pg_sys::SPI_processed);
                last_result().for_each(&mut visit);
                SPI_freetuptable(batch);
                if count < BATCH as u64 {
                    break SPI_cursor_close(cursor);
                }
            }
        })
    }

    fn executed<R>(mut self, read: impl FnOnce() -> R) -> R {
        // SAFETY: there is a value for each parameter, and the snapshot is null or registered.
        self.connected(|statement| unsafe {
            let (snapshot, is_read_only) = statement
                .snapshot
                .map_or((null_mut(), false), |at| (at.registered, at.is_read_only));
            let (plan, values) = (statement.plan(), statement.values.as_mut_ptr());
            let status = SPI_execute_snapshot(
                plan,
                values,
                null(),
                snapshot,
                null_mut(),
                is_read_only,
                true,
                0,
            );
            assert!(status >= 0, "SPI failed with {status}");
            read()
        })
    }

    /// # Safety
    /// SPI is connected.
    unsafe fn plan(&mut self) -> SPIPlanPtr {
        match &self.source {
            Source::Plan(plan) => plan.0,
            // SAFETY: it copies the text and the types.
            Source::Text(sql) => unsafe {
                let sql = text::encoded(self.backend, sql);
                SPI_prepare(sql.as_ptr(), self.types.len() as c_int, self.types.as_mut_ptr())
            },
        }
    }

    fn connected<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let mut relations: Vec<_> =
            self.stores.iter().map(|(name, rows)| rows.named(name)).collect();
        // SAFETY: the relations outlast the connection. After an error, the abort ends it.
        unsafe {
            SPI_connect();
            for relation in &mut relations {
                SPI_register_relation(relation);
            }
            let result = work(self);
            SPI_finish();
            result
        }
    }
}

type Tuple = (pg_sys::HeapTuple, pg_sys::TupleDesc);

/// # Safety
/// The rows are used only until their table is freed.
unsafe fn last_result() -> impl Iterator<Item = Tuple> {
    // SAFETY: SPI's last table, if there is one, has `numvals` rows.
    unsafe {
        pg_sys::SPI_tuptable.as_ref().into_iter().flat_map(|table| {
            (0..table.numvals as usize).map(|index| (*table.vals.add(index), table.tupdesc))
        })
    }
}

/// # Safety
/// The tuple is valid, and has these columns.
unsafe fn as_text(backend: Backend, (row, columns): Tuple) -> Row {
    // SAFETY: each value comes as a new string, or as null.
    unsafe {
        Row((1..=(*columns).natts)
            .map(|number| text::taken(backend, SPI_getvalue(row, columns, number)))
            .collect())
    }
}

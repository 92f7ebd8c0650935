//! From the scans below the node to batches of its inputs.

mod calendar;
mod cursor;
mod deform;
mod filter;
mod table;
mod values;

use self::cursor::Workspace;
use self::table::TableReader;
use super::batch::{Batch, Column, Row};
use super::layout::Role;
use crate::pg::backend::Backend;
use crate::pg::datum::Storage;
use crate::pg::executor::evaluate::Environment;
use crate::pg::executor::{PlanNode, Slot};
use crate::pg::heap::PageScan;
use crate::pg::memory::context::Context;
use crate::pg::memory::{Palloc, PgVec, collect, leak};

/// Runs the node's child, and gives its rows as batches.
pub struct Reader {
    child: PlanNode,
    /// The scans that are read by pages, sorted by the address of their slot. A row in one of those
    /// slots stands for its whole page. A row in any other slot is an ordinary one, already
    /// filtered and projected.
    scans: PgVec<PageScan>,
    roles: PgVec<Role>,
    workspace: Workspace,
    /// The reader of the table that gave the current batch, if that came from a page.
    table: Option<&'static mut TableReader>,
    /// The inputs of an ordinary row. They are made when the first one comes.
    single_row: Option<(PgVec<&'static Column>, PgVec<Storage>)>,
}

impl Reader {
    /// # Safety
    /// The current memory context is the query's, and nothing else runs the child.
    pub unsafe fn new(
        backend: Backend,
        child: PlanNode,
        roles: PgVec<Role>,
        environment: Environment,
    ) -> Self {
        let batch_limit = backend.work_mem() / 8;
        // SAFETY: the reader ends with the query. `next_batch` reads the page of each row that a scan returns.
        let (table_memory, batch_memory, mut scans) = unsafe {
            (
                Context::new(backend, c"HllBatch table", 1 << 16),
                Context::new(backend, c"HllBatch values", batch_limit / 4),
                collect(
                    child.leaves().filter_map(|leaf| leaf.read_by_pages()),
                    Palloc::new(backend),
                ),
            )
        };
        scans.sort_unstable_by_key(|scan| scan.slot());
        let workspace = Workspace { backend, environment, table_memory, batch_memory, batch_limit };
        Self { child, scans, roles, workspace, table: None, single_row: None }
    }

    pub fn child(&self) -> PlanNode {
        self.child
    }

    pub fn page_scans(&self) -> impl Iterator<Item = PlanNode> {
        let is_paged =
            |leaf: &PlanNode| leaf.scan_slot().is_some_and(|slot| self.scan_of(slot).is_some());
        self.child.leaves().filter(is_paged)
    }

    fn scan_of(&self, slot: Slot) -> Option<PageScan> {
        let found = self.scans.binary_search_by_key(&slot.as_ptr(), |scan| scan.slot());
        found.ok().map(|index| self.scans[index])
    }

    /// Starts again, with fixed values to be evaluated anew.
    pub fn rescan(&mut self) {
        self.table = None;
        // SAFETY: with the table's reader gone, nothing refers to the child's rows.
        unsafe { self.child.rescan() }
    }

    /// Moves on to the next batch. False at the end, after which it must not be called before a rescan.
    ///
    /// # Safety
    /// The current memory context is the query's, and the previous batch's values aren't used again.
    pub unsafe fn next_batch(&mut self) -> bool {
        // SAFETY: the child runs only when the last page's batches are done with.
        unsafe {
            while !self.table.as_mut().is_some_and(|table| table.next_batch()) {
                self.workspace.backend.check_interrupts();
                let Some(slot) = self.child.next_row() else { return false };
                let Some(scan) = self.scan_of(slot) else {
                    self.take_single_row(slot);
                    break;
                };
                let (rows, passed) = self.reader_of(scan).read_page();
                self.child.count_page(scan, rows, passed);
            }
        }
        true
    }

    pub fn batch(&self) -> Batch<'_> {
        match (&self.table, &self.single_row) {
            (Some(table), _) => table.batch(),
            (None, Some((inputs, _))) => Batch { rows: &[Row::FIRST], inputs },
            (None, None) => Batch { rows: &[], inputs: &[] },
        }
    }

    /// Only one table has a reader at a time, so a thousand partitions need no more memory than one.
    fn reader_of(&mut self, scan: PageScan) -> &mut TableReader {
        let workspace = self.workspace;
        self.table.take_if(|table| table.scan().slot() != scan.slot());
        self.table.get_or_insert_with(|| {
            // SAFETY: the scan lasts for the query, and the previous reader is gone.
            unsafe {
                workspace.environment.read_from(scan.slot());
                workspace.table_memory.reset();
            }
            let make = || {
                leak(TableReader::new(scan, &self.roles, workspace), Palloc::new(workspace.backend))
            };
            workspace.table_memory.enter(make)
        })
    }

    /// # Safety
    /// As for [`next_batch`](Self::next_batch), and the slot holds a row of the child.
    unsafe fn take_single_row(&mut self, slot: Slot) {
        let Workspace { backend, batch_memory, .. } = self.workspace;
        self.table = None;
        let (columns, storages) = self.single_row.get_or_insert_with(|| {
            let (outputs, palloc) = (self.child.outputs().iter(), Palloc::new(backend));
            (
                collect(outputs.clone().map(|_| Column::new(Context::current(backend))), palloc),
                collect(outputs.map(|output| Storage::of(backend, output.type_oid())), palloc),
            )
        });
        // SAFETY: the previous batch is done with, and each value is of its output's type.
        unsafe {
            batch_memory.reset();
            for ((value, column), storage) in slot.values().zip(&*columns).zip(&*storages) {
                column
                    .set(Row::FIRST, value.map(|value| batch_memory.enter(|| storage.copy(value))));
            }
        }
    }
}

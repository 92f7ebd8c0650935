//! `IN` and `NOT IN` a fixed list.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::pg_sys::Oid;

use super::{Compiler, Evaluate, Evaluator, Shared, TooLarge};
use crate::pg::datum::Storage;
use crate::pg::datum::array::{Array, Layout};
use crate::pg::datum::value::Value;
use crate::pg::memory::reserve;
use crate::pg::nodes::Shape;
use crate::scan::batch::{Buffer, Column, Gathered, Row, Sides};
use crate::scan::keys::{ABSENT, Equality, KeyIndex, Lookup};
use crate::scan::plan::term::Term;

/// The items of a list.
pub struct Set {
    /// The array that it was made from, with the type of its elements.
    source: (Oid, Vec<u8>),
    items: RefCell<(KeyIndex<'static>, Box<Lookup>)>,
    has_null: bool,
}

impl Set {
    /// How many are kept. Each partition and each rescan mostly has the same lists.
    const KEPT: usize = 16;

    /// The set of an array whose elements are of this type.
    fn of(array: Value, element: Oid, shared: &Shared) -> Rc<Self> {
        array.with_contents(|bytes| {
            let mut sets = shared.sets.borrow_mut();
            let known =
                sets.iter().position(|set| set.source.0 == element && set.source.1 == bytes);
            let set = known.map_or_else(
                || Rc::new(Self::new(array, element, bytes, shared)),
                |place| sets.remove(place),
            );
            // Lists that change with each rescan must not pile up.
            let (mut size, limit) = (0, 8 * shared.budget.for_a_batch() + 2 * bytes.len());
            sets.retain(|kept| {
                size += kept.source.1.len();
                size <= limit
            });
            sets.truncate(Self::KEPT - 1);
            sets.insert(0, Rc::clone(&set));
            set
        })
    }

    fn new(array: Value, element: Oid, bytes: &[u8], shared: &Shared) -> Self {
        let backend = shared.environment.memory.backend();
        let layout = Layout::of(backend, element);
        let mut index = KeyIndex::new(backend, [(layout.storage, Equality::Bytewise)].into_iter());
        let (mut lookup, mut has_null) = (Lookup::new(), false);
        let mut gathered =
            Gathered::new([(0, layout.storage)].into_iter(), shared.budget.for_a_batch());
        let add = &mut |batch: crate::scan::batch::Batch| {
            backend.check_interrupts();
            index.find_or_add(batch.columns, batch.rows, &mut lookup, |_, _| true);
            true
        };
        // SAFETY: the array's elements are of this type, and last as long as it does.
        unsafe {
            for item in Array::new(array.datum(), layout).elements() {
                has_null |= item.is_none();
                let Some(item) = item else { continue };
                let (row, column) = gathered.cell(0);
                column.set(row, Some(Value::new(item, layout.storage)));
                gathered.end_row(add);
            }
        }
        gathered.flush(add);
        let mut source = Vec::new();
        reserve(&mut source, bytes.len());
        source.extend(bytes);
        Self { source: (element, source), items: RefCell::new((index, lookup)), has_null }
    }
}

pub struct In<'e, 'q> {
    value: Evaluator<'e>,
    /// The list, until a row first needs it.
    pending: Option<(&'e Term<'q>, Oid, Compiler<'e, 'q>)>,
    /// `None` if the array is NULL.
    set: Option<Rc<Set>>,
    is_negated: bool,
    output: Buffer,
}

impl<'e, 'q> In<'e, 'q> {
    pub fn new(
        value: &'e Term<'q>,
        array: &'e Term<'q>,
        element: Oid,
        is_negated: bool,
        compiler: Compiler<'e, 'q>,
    ) -> Self {
        let (value, output) = (compiler.compile(value), Buffer::new(Storage::BOOLEAN));
        Self { value, pending: Some((array, element, compiler)), set: None, is_negated, output }
    }
}

impl Evaluate for In<'_, '_> {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge> {
        let values = self.value.evaluate(sides, rows)?;
        if let Some((array, element, compiler)) = self.pending.take() {
            let set_of =
                |array: Option<Value>| array.map(|array| Set::of(array, element, compiler.shared));
            self.set = match array.expression.shape() {
                Shape::Constant(array) => set_of(array),
                _ => set_of(compiler.compile(array).evaluate(sides, rows)?.get(rows[0])),
            };
        }
        let Some(set) = &self.set else { return Ok(Column::null(Storage::BOOLEAN)) };
        let (items, lookup) = &mut *set.items.borrow_mut();
        items.find(&[values], rows, lookup);
        // With an empty list, IN is false even of NULL. With a NULL in the list, it is never false.
        let (has_null, has_items, is_negated) = (set.has_null, items.len() > 0, self.is_negated);
        let mut output = self.output.write();
        output.set_numbers(rows, |row| {
            let is_found = lookup.numbers[row] != ABSENT;
            (
                (is_found != is_negated).into(),
                !is_found & (has_null | has_items & values.is_null(row)),
            )
        });
        Ok(output.finish())
    }
}

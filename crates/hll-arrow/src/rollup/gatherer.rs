//! One thread's part of a rollup: from batches to the sketches of its own groups.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, Int64Type};
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_buffer::NullBuffer;
use arrow_schema::{DataType, Field};
use hll_core::{DeferringSketch, Precision, Sketch, Synopsis};

use super::finder::GroupFinder;
use super::insert::Inserter;
use super::table::{GroupTable, SharedGroups};
use super::{Column, Input, Plan};
use crate::column::{for_each_value, unpacked};
use crate::value::Value;
use crate::{Error, Hash};

/// The rows taken at a time, few enough that their hashes and groups stay in the cache.
const STEP_ROWS: usize = 4096;
/// The size at which a thread hands its groups over.
const OWN_BYTES: usize = 16 << 20;
/// The rows between two looks at that size.
const ROWS_BETWEEN_CHECKS: usize = 1 << 17;

pub(super) struct Gatherer<'a> {
    plan: &'a Plan,
    shared: &'a SharedGroups,
    table: GroupTable,
    finder: GroupFinder,
    /// One for each value column.
    inserters: Vec<Inserter<'a>>,
    hashes: Vec<u64>,
    rows_since_check: usize,
}

impl<'a> Gatherer<'a> {
    pub(super) fn new(plan: &'a Plan, shared: &'a SharedGroups) -> Self {
        let table = GroupTable::new(plan.values.len());
        let finder = GroupFinder::default();
        let inserters =
            plan.values.iter().map(|_| Inserter::new(&plan.blank, plan.values.len())).collect();
        Self { plan, shared, table, finder, inserters, hashes: Vec::new(), rows_since_check: 0 }
    }

    /// Adds a batch. Between its steps it calls `pause`, whose error ends the work.
    pub(super) fn add(
        &mut self,
        batch: &RecordBatch,
        pause: &mut dyn FnMut() -> Result<(), Error>,
    ) -> Result<(), Error> {
        let plan = self.plan;
        let columns = |columns: &[Column]| -> Result<Vec<&ArrayRef>, Error> {
            columns.iter().map(|column| column.of(batch)).collect()
        };
        let (keys, values) = (columns(&plan.keys)?, columns(&plan.values)?);
        if keys.iter().any(|key| key.as_any_dictionary_opt().is_some()) {
            self.finder.forget();
        }
        // Plain integers need no scratch space, and their vector code is quickest on long runs.
        let is_quick = keys.is_empty()
            && plan
                .values
                .iter()
                .zip(&values)
                .all(|(column, array)| plan.is_plain_integers(&column.field, array));
        let step = if is_quick { 64 * STEP_ROWS } else { STEP_ROWS };

        for start in (0..batch.num_rows()).step_by(step) {
            let len = step.min(batch.num_rows() - start);
            let sliced = |columns: &[&ArrayRef]| -> Vec<ArrayRef> {
                columns.iter().map(|column| column.slice(start, len)).collect()
            };
            self.add_step(&sliced(&keys), &sliced(&values))?;
            // A synopsis can grow a sketch far more than a value can, so the size is checked sooner.
            self.rows_since_check +=
                if matches!(plan.input, Input::Synopses(_)) { 16 * len } else { len };
            if self.rows_since_check >= ROWS_BETWEEN_CHECKS {
                self.rows_since_check = 0;
                if self.table.size() > OWN_BYTES {
                    self.hand_over()?;
                }
            }
            pause()?;
        }
        Ok(())
    }

    fn add_step(&mut self, keys: &[ArrayRef], values: &[ArrayRef]) -> Result<(), Error> {
        let plan = self.plan;
        for (column, rows) in plan.keys.iter().zip(keys).chain(plan.values.iter().zip(values)) {
            column.observe(rows)?;
        }
        let groups: &[u32] = if keys.is_empty() {
            self.table.group_of(&[], &plan.blank)?;
            &[0; STEP_ROWS]
        } else {
            self.finder.find(plan, keys, &mut self.table)?
        };
        let columns = plan.values.iter().zip(values).zip(&mut self.table.sketches);
        for (((Column { field, .. }, array), sketches), inserter) in
            columns.zip(&mut self.inserters)
        {
            match plan.input {
                Input::Synopses(precision) => {
                    merge_synopses(field, array, precision, groups, sketches)?
                }
                Input::Values(_) if keys.is_empty() && plan.is_plain_integers(field, array) => {
                    insert_integers(array, sketches[0].settled());
                }
                Input::Values(hash) => {
                    hash.of_column(field, array, &mut self.hashes)?;
                    let mut groups = Cow::Borrowed(groups);
                    if let Some(nulls) =
                        array.logical_nulls().filter(|nulls| nulls.null_count() > 0)
                    {
                        keep_valid(&mut self.hashes, &nulls);
                        keep_valid(groups.to_mut(), &nulls);
                    }
                    if keys.is_empty() {
                        sketches[0].settled().insert_hashes(&self.hashes);
                    } else {
                        inserter.insert(&mut self.hashes, &groups, sketches);
                    }
                }
            }
        }
        Ok(())
    }

    /// Makes the one group of a rollup without keys, which exists even if no row comes.
    pub(super) fn finish_with_one_group(mut self) -> Result<(), Error> {
        self.table.group_of(&[], &self.plan.blank)?;
        self.hand_over()
    }

    /// Moves this thread's groups to the shared ones.
    pub(super) fn hand_over(&mut self) -> Result<(), Error> {
        self.finder.forget();
        for (inserter, sketches) in self.inserters.iter_mut().zip(&mut self.table.sketches) {
            inserter.finish(sketches);
        }
        let table = std::mem::replace(&mut self.table, GroupTable::new(self.plan.values.len()));
        self.shared.absorb(table, |column, cause| Error::Synopsis {
            column: self.plan.values[column].field.name().clone(),
            cause,
        })
    }
}

impl Plan {
    fn is_plain_integers(&self, field: &Field, array: &ArrayRef) -> bool {
        matches!(self.input, Input::Values(Hash::Native))
            && matches!(field.data_type(), DataType::Int32 | DataType::Int64)
            && array.null_count() == 0
    }
}

fn insert_integers(array: &ArrayRef, sketch: &mut Sketch) {
    match array.as_primitive_opt::<Int32Type>() {
        Some(integers) => sketch.insert_integers(integers.values()),
        None => sketch.insert_integers(array.as_primitive::<Int64Type>().values()),
    }
}

/// Keeps the items of the rows that are not NULL.
fn keep_valid<T: Copy>(items: &mut Vec<T>, nulls: &NullBuffer) {
    nulls.valid_indices().enumerate().for_each(|(kept, row)| items[kept] = items[row]);
    items.truncate(nulls.len() - nulls.null_count());
}

fn merge_synopses(
    field: &Field,
    array: &ArrayRef,
    precision: Option<Precision>,
    groups: &[u32],
    sketches: &mut [DeferringSketch],
) -> Result<(), Error> {
    let mut merged = Ok(());
    let mut merge = |row: usize, value: Value| {
        if let (Value::Bytes(bytes), Ok(())) = (value, &merged) {
            merged = Synopsis::parse(bytes).map_err(hll_core::Error::from).and_then(|synopsis| {
                sketches[groups[row] as usize].settled().merge_synopsis(&synopsis, precision)
            });
        }
    };
    for_each_value(field, &unpacked(array)?, &mut merge as &mut dyn FnMut(usize, Value))?;
    merged.map_err(|cause| Error::Synopsis { column: field.name().clone(), cause })
}

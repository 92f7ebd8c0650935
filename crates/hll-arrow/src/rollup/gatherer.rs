//! One thread's part of a rollup: from batches or single rows to the sketches of its own groups.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, Int64Type};
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_buffer::NullBuffer;
use arrow_schema::{DataType, Field};
use hll_core::{DeferringSketch, Precision, Sketch, Synopsis};

use super::finder::GroupFinder;
use super::insert::Inserter;
use super::plan::{Column, Input, Plan};
use super::table::{GroupTable, SharedGroups};
use crate::column::{for_each_value, unpacked};
use crate::value::Value;
use crate::{Error, Hash, ValueType};

/// The rows taken at a time, few enough that their hashes and groups stay in the cache.
const STEP_ROWS: usize = 4096;
/// The size at which a thread hands its groups over.
const OWN_BYTES: usize = 16 << 20;
/// The rows between two looks at that size.
const ROWS_BETWEEN_CHECKS: usize = 1 << 17;
/// With single rows: how many sketches all the threads together keep to themselves.
const OWN_SKETCHES: usize = 1 << 16;
/// And how many bytes of keys, for each of those.
const OWN_KEY_BYTES: usize = 128;

/// One thread's groups. All that it is given must have the same number of sketches for each.
pub struct Gatherer<'a> {
    shared: &'a SharedGroups,
    blank: &'a Sketch,
    most_sketches: usize,
    table: GroupTable,
    finder: GroupFinder,
    /// One for each value column.
    inserters: Vec<Inserter<'a>>,
    hashes: Vec<u64>,
    rows_since_check: usize,
}

/// One key's sketches.
pub struct Group<'a> {
    columns: &'a mut [Vec<DeferringSketch>],
    number: usize,
}

impl Group<'_> {
    /// Its sketch for a value column.
    #[inline]
    pub fn sketch(&mut self, column: usize) -> &mut Sketch {
        self.columns[column][self.number].settled()
    }
}

impl<'a> Gatherer<'a> {
    /// For one of this many threads. Each new sketch starts as `blank`.
    pub fn new(shared: &'a SharedGroups, blank: &'a Sketch, threads: usize) -> Self {
        Self {
            shared,
            blank,
            most_sketches: OWN_SKETCHES / threads,
            table: GroupTable::default(),
            finder: GroupFinder::default(),
            inserters: Vec::new(),
            hashes: Vec::new(),
            rows_since_check: 0,
        }
    }

    /// The `width` sketches of a [typed key](crate::key), for a caller that has one row at a time.
    #[inline]
    pub fn group(&mut self, key: &[u8], width: usize) -> Result<Group<'_>, Error> {
        if self.table.len() as usize * width > self.most_sketches.max(width)
            || self.table.key_bytes() > self.most_sketches * OWN_KEY_BYTES
        {
            self.hand_over()?;
        }
        self.table.widen(width);
        let number = self.table.group_of(key, self.blank)? as usize;
        Ok(Group { columns: &mut self.table.sketches, number })
    }

    /// Adds a batch. Between its steps it calls `pause`, whose error ends the work.
    pub fn add(
        &mut self,
        plan: &Plan,
        batch: &RecordBatch,
        pause: &mut dyn FnMut() -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (blank, width) = (self.blank, plan.values.len());
        self.inserters.resize_with(width, || Inserter::new(blank, width));
        let columns = |columns: &[Column]| -> Result<Vec<&ArrayRef>, Error> {
            columns.iter().map(|column| column.of(batch)).collect()
        };
        let (keys, values) = (columns(&plan.keys)?, columns(&plan.values)?);
        self.finder.prepare(plan, &keys);
        // Plain integers need no scratch space, and their vector code is quickest on long runs.
        let is_quick = keys.is_empty()
            && plan
                .values
                .iter()
                .zip(&values)
                .all(|(column, array)| plan.is_plain_integers(column, array));
        let step = if is_quick { 64 * STEP_ROWS } else { STEP_ROWS };

        for start in (0..batch.num_rows()).step_by(step) {
            let len = step.min(batch.num_rows() - start);
            let sliced = |columns: &[&ArrayRef]| -> Vec<ArrayRef> {
                columns.iter().map(|column| column.slice(start, len)).collect()
            };
            self.add_step(plan, &sliced(&keys), &sliced(&values))?;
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

    fn add_step(
        &mut self,
        plan: &Plan,
        keys: &[ArrayRef],
        values: &[ArrayRef],
    ) -> Result<(), Error> {
        self.table.widen(values.len());
        for (column, rows) in plan.keys.iter().zip(keys).chain(plan.values.iter().zip(values)) {
            column.observe(rows)?;
        }
        let groups: &[u32] = if keys.is_empty() {
            self.table.group_of(&[], self.blank)?;
            &[0; STEP_ROWS]
        } else {
            self.finder.find(plan, keys, &mut self.table, self.blank)?
        };
        let columns = plan.values.iter().zip(values).zip(&mut self.table.sketches);
        for (((column @ Column { field, read_as, .. }, array), sketches), inserter) in
            columns.zip(&mut self.inserters)
        {
            match plan.input {
                Input::Synopses(precision) => {
                    merge_synopses(field, array, precision, groups, sketches)?
                }
                Input::Values(_) if keys.is_empty() && plan.is_plain_integers(column, array) => {
                    insert_integers(array, sketches[0].settled());
                }
                Input::Values(hash) => {
                    hash.of_column(field, *read_as, array, &mut self.hashes)?;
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

    /// Moves this thread's groups to the shared ones, which lack some rows until it has.
    pub fn hand_over(&mut self) -> Result<(), Error> {
        self.finder.forget();
        for (inserter, sketches) in self.inserters.iter_mut().zip(&mut self.table.sketches) {
            inserter.finish(sketches);
        }
        self.shared.absorb(&mut self.table)
    }
}

impl Plan {
    fn is_plain_integers(&self, column: &Column, array: &ArrayRef) -> bool {
        matches!(self.input, Input::Values(Hash::Native))
            && matches!(column.field.data_type(), DataType::Int32 | DataType::Int64)
            && matches!(column.read_as, None | Some(ValueType::Int))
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

//! Several sketches for each group, built in one pass over a stream of batches.
//!
//! Each thread has a [`Gatherer`] with groups of its own. When those outgrow a fixed size, and at
//! the end, it moves them to the [`SharedGroups`], so more threads don't multiply the memory.

mod finder;
mod gatherer;
mod insert;
mod jobs;
mod keys;
mod parallel;
mod plan;
mod table;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, Schema};
use hll_core::{Global, Precision, Sketch};

pub use self::gatherer::{Gatherer, Group};
use self::keys::ArrowKeys;
pub use self::plan::Plan;
use self::plan::{Column, Input};
pub use self::table::{SharedGroups, SortedGroups};
use crate::column::value_type;
use crate::{Error, Hash, Rounding, ValueType};

/// Builds a sketch for each distinct key and each value column, as SQL's `GROUP BY` would.
///
/// Columns are given by their numbers in the schema. NULL keys are equal, and NULL values are
/// skipped. With no keys there is one group, even of no rows. After an error the sketches may lack
/// some rows, so drop the rollup.
pub struct Rollup {
    plan: Plan,
    /// What each sketch starts as.
    blank: Sketch,
    groups: SharedGroups,
}

/// Some of a rollup's groups, in the order of their keys.
#[non_exhaustive]
pub struct Groups {
    /// A column for each key, of the types that [`Rollup::key_fields`] gives.
    pub keys: Vec<ArrayRef>,
    /// For each value column, a sketch for each group.
    pub sketches: Vec<Vec<Sketch>>,
    len: usize,
}

impl Groups {
    /// The number of groups, which is never 0.
    #[expect(clippy::len_without_is_empty)]
    pub fn len(&self) -> usize {
        self.len
    }
}

impl Rollup {
    /// A rollup that hashes the value columns into sketches of `blank`'s precision and packing.
    /// `types` are as in [`Plan::of_values`].
    pub fn of_values(
        schema: &Schema,
        keys: &[usize],
        values: &[usize],
        types: &[Option<ValueType>],
        blank: &Sketch,
        hash: Hash,
    ) -> Result<Self, Error> {
        let blank =
            Sketch::for_values(hash.kind(), blank.precision(), Some(blank.packing()), Global)?;
        Self::new(Plan::of_values(schema, keys, values, types, hash)?, blank)
    }

    /// A rollup that merges columns of synopses. `precision` acts as in [`Sketch::merge_synopsis`].
    pub fn of_synopses(
        schema: &Schema,
        keys: &[usize],
        synopses: &[usize],
        precision: Option<Precision>,
    ) -> Result<Self, Error> {
        let plan = Plan::new(schema, keys, synopses, Input::Synopses(precision))?;
        for Column { field, .. } in &plan.values {
            crate::column::check_type(field)?;
            if !Self::can_hold_synopses(field) && !field.data_type().is_null() {
                return Err(Error::of_type(field, "but synopses are binary"));
            }
        }
        Self::new(plan, Sketch::empty())
    }

    /// Whether a column is of a binary type.
    pub fn can_hold_synopses(field: &Field) -> bool {
        use DataType::*;
        let data_type = value_type(field.data_type());
        matches!(data_type, Binary | LargeBinary | BinaryView | FixedSizeBinary(_))
            && field.extension_type_name().is_none()
    }

    fn new(mut plan: Plan, blank: Sketch) -> Result<Self, Error> {
        plan.arrow_keys = Some(ArrowKeys::new(plan.keys.iter().map(|column| &*column.field))?);
        for column in plan.keys.iter_mut().chain(&mut plan.values) {
            column.rounding = Some(Rounding::default());
        }
        let groups = SharedGroups::default();
        if plan.keys.is_empty() {
            // The one group exists even if no row comes.
            let mut gatherer = Gatherer::new(&groups, &blank, 1);
            gatherer.group(&[], plan.values.len())?;
            gatherer.hand_over()?;
        }
        Ok(Self { plan, blank, groups })
    }

    /// Says that floats are meant as floats. Otherwise [`finish`](Self::finish) refuses a column whose
    /// floats look like [rounded ids](Rounding).
    pub fn allow_any_floats(&mut self) {
        self.plan
            .keys
            .iter_mut()
            .chain(&mut self.plan.values)
            .for_each(|column| column.rounding = None);
    }

    /// The fields of the result's keys: those of the input, with dictionaries unpacked.
    pub fn key_fields(&self) -> &[Field] {
        self.plan.arrow_keys.as_ref().map_or(&[], ArrowKeys::fields)
    }

    /// Adds batches of the rollup's schema, on up to `threads` threads.
    ///
    /// Only the calling thread reads `batches` and asks `is_interrupted`, which it does every few
    /// milliseconds. No thread outlives the call.
    pub fn add_batches(
        &mut self,
        batches: impl IntoIterator<Item = Result<RecordBatch, Error>>,
        threads: usize,
        is_interrupted: impl FnMut() -> bool,
    ) -> Result<(), Error> {
        self.add_streams(jobs::of_batches(batches.into_iter()), threads, is_interrupted)
    }

    /// Like [`add_batches`](Self::add_batches), for batches that take work to produce, such as a
    /// file's row groups. Each stream is read by the thread that takes it.
    pub fn add_streams<Stream>(
        &mut self,
        streams: impl IntoIterator<Item = Result<Stream, Error>>,
        threads: usize,
        is_interrupted: impl FnMut() -> bool,
    ) -> Result<(), Error>
    where
        Stream: IntoIterator<Item = Result<RecordBatch, Error>> + Send,
    {
        let new_gatherer = || Gatherer::new(&self.groups, &self.blank, 1);
        parallel::gather(&self.plan, streams.into_iter(), threads, new_gatherer, is_interrupted)
            .map_err(|error| match error {
                Error::Merge { number, cause } => {
                    Error::Synopsis { column: self.plan.values[number].field.name().clone(), cause }
                }
                other => other,
            })
    }

    /// All groups, a bounded number at a time. Keys ascend with NULLs last; text goes by its bytes.
    pub fn finish(self) -> impl Iterator<Item = Result<Groups, Error>> {
        let mut columns = self.plan.keys.iter().chain(&self.plan.values);
        let checked = columns.try_for_each(Column::check_rounding);
        let (mut sorted, failure) = match checked.and_then(|()| self.groups.sorted()) {
            Ok(sorted) => (sorted, None),
            Err(error) => (SortedGroups::default(), Some(Err(error))),
        };
        let Plan { arrow_keys, input, values, .. } = self.plan;
        let codec = arrow_keys.expect("a rollup has one schema");
        failure.into_iter().chain(std::iter::from_fn(move || {
            let (keys, mut sketches) = sorted.next_chunk()?;
            // All columns start from one blank sketch, so each gets its type only here.
            if let Input::Values(hash) = input {
                for (column, sketches) in values.iter().zip(&mut sketches) {
                    let kind = hash.kind_of(&column.field, column.read_as);
                    for sketch in sketches {
                        sketch.accept(kind).expect("it has this hash, and no type yet");
                    }
                }
            }
            Some(codec.decode(&keys).map(|columns| Groups {
                keys: columns,
                sketches,
                len: keys.len(),
            }))
        }))
    }
}

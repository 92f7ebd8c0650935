//! Parquet files, through hll-arrow: sharing their row groups among threads.

use std::fs::File;
use std::sync::{Arc, Mutex, Once, OnceLock};

use anyhow::{Context, Result, anyhow};
use hll_arrow::arrow_array::RecordBatch;
use hll_arrow::{ParquetColumns, ParquetFile, Rounding, RowGroup};

use crate::arguments::Reading;
use crate::input::{Fault, Partition};
use crate::{memory, parallel};

/// Reads the footer.
pub fn open(file: File, partition: &Partition) -> Result<ParquetFile> {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        silence_the_decoders_panics();
        memory::keep_large_blocks();
    });
    Ok(ParquetFile::open(file, partition)?)
}

/// The columns to read of one file, and what their reader has to know of it.
pub struct Chosen<Plan> {
    pub name: String,
    pub columns: ParquetColumns,
    pub plan: Plan,
}

/// What one column's floats have been like in all the files, and the first refusal that they earned.
type Floats = (Rounding, OnceLock<anyhow::Error>);

/// Visits every batch, with the number of its first row in its file, on a thread for each state. A
/// file is opened only when its turn comes. All must have as many columns chosen.
pub fn for_each_batch<State: Send, Plan: Send + Sync>(
    files: impl Iterator<Item = Result<Chosen<Plan>>> + Send,
    reading: &Reading,
    states: &mut [State],
    visit: impl Fn(&mut State, &Chosen<Plan>, &RecordBatch, usize) -> Result<()> + Sync,
) -> Result<()> {
    let jobs = files.flat_map(|file| {
        let (file, error) = file.map_or_else(|error| (None, Some(error)), |it| (Some(it), None));
        let jobs = file.map(Arc::new).into_iter().flat_map(|file| {
            file.columns.row_groups().map(move |row_group| Ok((file.clone(), row_group)))
        });
        jobs.chain(error.map(Err))
    });
    let (jobs, floats) = (Mutex::new(Some(jobs.enumerate())), OnceLock::<Vec<Floats>>::new());
    let read = |state: &mut State, file: &Chosen<Plan>, row_group: RowGroup| {
        let mut first_row = row_group.rows_before() + 1;
        for batch in row_group {
            let batch = batch?;
            if !reading.floats {
                let blank = || batch.columns().iter().map(|_| Floats::default()).collect();
                observe(floats.get_or_init(blank), &batch, &file.name)?;
            }
            visit(state, file, &batch, first_row)?;
            first_row += batch.num_rows();
        }
        anyhow::Ok(())
    };
    let lock = || jobs.lock().expect("no thread has panicked");
    let failures = parallel::each(states, |state| {
        loop {
            let (number, job) = lock().as_mut()?.next()?;
            let outcome = job.and_then(|(file, row_group)| {
                read(state, &file, row_group).with_context(|| file.name.clone())
            });
            if let Err(error) = outcome {
                *lock() = None;
                return Some((number, error));
            }
        }
    });
    let first = failures.into_iter().flatten().min_by_key(|&(number, _)| number);
    // A fraction in a later file shows that floats are meant after all.
    let mut rounded = floats.into_inner().into_iter().flatten();
    let refusal = rounded.find_map(|(all, first)| all.check("").err().and(first.into_inner()));
    first.map(|(_, error)| error).or(refusal).map_or(Ok(()), Err)
}

fn observe(floats: &[Floats], batch: &RecordBatch, file: &str) -> Result<()> {
    let columns = batch.schema_ref().fields().iter().zip(batch.columns());
    for ((rounding, refusal), (field, array)) in floats.iter().zip(columns) {
        let own = Rounding::default();
        own.observe_array(array)?;
        if let Err(error) = own.check(field.name()) {
            refusal
                .get_or_init(|| anyhow!("{file}: {error}, or pass --floats if floats are meant"));
        }
        rounding.join(&own);
    }
    Ok(())
}

/// Visits the rows of a batch, of which the first has this number in its file.
pub fn for_each_row(
    batch: &RecordBatch,
    first_row: usize,
    mut visit: impl FnMut(usize) -> Result<(), Fault>,
) -> Result<()> {
    (0..batch.num_rows()).try_for_each(|row| {
        visit(row).map_err(|fault| anyhow!("row {}: {}", first_row + row, fault.cause()))
    })
}

/// The decoder panics on some damaged files. hll-arrow makes an error of that, but by then Rust would
/// have printed the panic. Those of this project's own code are bugs, and are still printed.
fn silence_the_decoders_panics() {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.location().is_some_and(|location| location.file().contains("crates/hll-")) {
            print(panic);
        }
    }));
}

//! `hll_create_synopsis` and `hll_approx_count_distinct`.

use hll_core::{ValueKind, hash};
use pgrx::pg_sys::Oid;

use super::Run;
use super::sketches::{Intake, State};
use crate::accumulator::Accumulator;
use crate::arguments::Parameters;
use crate::pg::datum::value::Value;
use crate::pg::memory::context::{Scratch, States};
use crate::pg::nodes::AggregateCall;
use crate::scan::batch::{CAPACITY, Column, PerRow, Row};
use crate::value::{Plain, ValueHasher};

/// Hashes values, and inserts them into their groups' sketches.
pub struct Inserter {
    /// The values' type and collation.
    declared: (Oid, Oid),
    /// Made for the first row, since a type that can't be counted is an error only if there is one.
    hasher: Option<ValueHasher>,
    /// The hash function's own results. All are taken before any is inserted, so that the waits for
    /// memory overlap.
    hashes: Box<PerRow<u64>>,
}

impl Inserter {
    pub fn new(call: AggregateCall) -> Self {
        let value = call.arguments.iter().next().expect("it has a value");
        Self {
            declared: (value.type_oid(), call.collation),
            hasher: None,
            hashes: Box::new(PerRow::of(0)),
        }
    }
}

impl Intake for Inserter {
    fn take(
        &mut self,
        run: &Run,
        states: &mut States<State>,
        parameters: Parameters,
        scratch: Scratch,
    ) -> usize {
        let ((of, collation), values, hashes) =
            (self.declared, run.arguments[0], &mut *self.hashes);
        let hasher =
            self.hasher.get_or_insert_with(|| ValueHasher::new(scratch.backend(), of, collation));
        let kind = hasher.kind();
        if let Some(group) = run.only_group
            && is_integer(hasher)
        {
            let integers = values.words(run.rows).unwrap_or_else(|| {
                let packed: &mut [i64; CAPACITY] = bytemuck::cast_mut(&mut hashes.0);
                let len = pack(packed, run.rows, values, |row| values.word(row));
                &packed[..len]
            });
            states.change(|states, _, memory| {
                let only = states[group]
                    .get_or_insert_with(|| Accumulator::for_values(parameters, kind, memory));
                only.insert_integers(integers, memory);
            });
            return run.rows.len();
        }
        hash_all(hasher, run.rows, values, hashes, scratch);
        states.change(|states, growth, memory| {
            let make = || Accumulator::for_values(parameters, kind, memory);
            if let Some(group) = run.only_group {
                let mut packed = [0; CAPACITY];
                let len = pack(&mut packed, run.rows, values, |row| hashes[row]);
                states[group].get_or_insert_with(make).insert_hashes(&packed[..len], memory);
                return run.rows.len();
            }
            if kind == ValueKind::Murmur3 {
                run.rows.iter().for_each(|&row| hashes[row] = kind.orient(hashes[row]));
            }
            // A few sketches stay in the processor's cache anyway.
            if states.len() > 32 {
                run.rows.iter().for_each(|&row| {
                    states[run.group(row)].iter().for_each(|state| state.prefetch(hashes[row]))
                });
            }
            for (done, &row) in (1..).zip(run.rows) {
                let state = states[run.group(row)].get_or_insert_with(make);
                if !values.is_null(row) {
                    state.insert(hashes[row], memory);
                    if growth.exceeds(run.room) {
                        return done;
                    }
                }
            }
            run.rows.len()
        })
    }
}

fn is_integer(hasher: &ValueHasher) -> bool {
    matches!(hasher.plain(), Some(Plain::Int8 | Plain::Int4 | Plain::Int2))
}

/// Lays an item for each row that isn't NULL side by side, and returns how many there are.
#[inline(always)]
fn pack<T>(
    packed: &mut [T; CAPACITY],
    rows: &[Row],
    values: Column,
    item: impl Fn(Row) -> T,
) -> usize {
    rows.iter().fold(0, |len, &row| {
        packed[len % CAPACITY] = item(row);
        len + usize::from(!values.is_null(row))
    })
}

/// Sets the hash of each row that isn't NULL. The hasher is for the values' type.
fn hash_all(
    hasher: &mut ValueHasher,
    rows: &[Row],
    values: Column,
    hashes: &mut PerRow<u64>,
    scratch: Scratch,
) {
    #[inline(always)]
    fn each(
        rows: &[Row],
        values: Column,
        hashes: &mut PerRow<u64>,
        mut hash: impl FnMut(Value) -> u64,
    ) {
        rows.iter().for_each(|&row| hashes[row] = values.get(row).map_or(0, &mut hash));
    }
    let (backend, plain, kind, is_integer) =
        (scratch.backend(), hasher.plain(), hasher.kind(), is_integer(hasher));
    let mut slowly = |value: Value| {
        backend.check_interrupts();
        // SAFETY: the hasher is for the value's type, and keeps nothing in the current context.
        scratch.with(|| unsafe { hasher.hash(backend, value.datum()) }.hash)
    };
    match plain {
        _ if is_integer => Row::each(rows, |row| hashes[row] = hash::integer(values.word(row))),
        Some(Plain::Bytes | Plain::Uuid) => {
            each(rows, values, hashes, |value| {
                value.contents().map_or_else(|| slowly(value), hash::bytes)
            });
        }
        Some(plain) => each(rows, values, hashes, |value| {
            // SAFETY: the hasher is for the value's type.
            unsafe { plain.hash_in_place(value.datum()) }.unwrap_or_else(|| slowly(value))
        }),
        None if kind == ValueKind::Murmur3 => {
            rows.iter().for_each(|&row| hashes[row] = values.word(row) as u64)
        }
        None => each(rows, values, hashes, slowly),
    }
}

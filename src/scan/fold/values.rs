//! `hll_create_synopsis` and `hll_approx_count_distinct`, a run of rows at a time.

use hll_core::{ValueKind, hash};
use pgrx::pg_sys::{Datum, Oid};

use super::arguments::{Arguments, SketchState};
use super::groups::Group;
use super::run::Run;
use crate::accumulator::Accumulator;
use crate::arguments::Parameters;
use crate::pg::datum::varlena::in_place;
use crate::pg::memory::context::Context;
use crate::pg::nodes::AggregateCall;
use crate::scan::batch::{Column, MAX_ROWS};
use crate::value::{Hashed, Plain, ValueHasher};

/// Hashes one aggregate's values, and inserts them into their groups' sketches.
pub struct Inserter {
    arguments: Arguments,
    /// The values' type and collation.
    declared: (Oid, Oid),
    /// Made for the first row, since a type that can't be counted is an error only if there is one.
    hasher: Option<ValueHasher>,
    hashes: &'static mut Hashes,
}

/// A run's hashes. All are taken before any is inserted, so that the waits for memory overlap.
struct Hashes {
    len: usize,
    /// The hash function's own results, not yet oriented.
    hashes: [u64; MAX_ROWS],
    /// For each hash, the index of its row in the run.
    places: [u16; MAX_ROWS],
}

impl Inserter {
    pub fn new(aggregate: AggregateCall, arguments: Arguments) -> Self {
        let value = aggregate.arguments.iter().next().expect("it has a value");
        // SAFETY: the block is large enough and aligned, zeros are valid in it, and it lasts as long as `self`.
        let hashes =
            unsafe { &mut *Context::current(value.backend()).zeroed(size_of::<Hashes>()).cast() };
        Self { arguments, declared: (value.type_oid(), aggregate.collation), hasher: None, hashes }
    }

    /// Inserts each row's value into its group. Returns how many rows it has dealt with.
    ///
    /// # Safety
    /// The run has this aggregate's inputs and states.
    #[inline(never)]
    pub unsafe fn insert(&mut self, run: &Run) -> usize {
        let Some((_, first, group)) = run.accepted().next() else { return run.rows.len() };
        let (backend, (of, collation)) = (run.memories.backend, self.declared);
        let hasher = self.hasher.get_or_insert_with(|| ValueHasher::new(backend, of, collation));
        let (kind, plain, values) = (hasher.kind(), hasher.plain(), self.arguments.values(run));
        // SAFETY: the hasher is for the values' type, and each group has this aggregate's state at
        // `run.word`.
        unsafe {
            if self.arguments.parameters_vary {
                return insert_checking_each(&self.arguments, hasher, run);
            }
            // Bad parameters are an error even if every value is NULL.
            let parameters = self.arguments.parameters(run, first);
            let states = run.memories.states.for_states();
            let only = states.enter(|memory| {
                let state: &mut SketchState = group.state(run.word);
                state.get_or_insert_with(|| Accumulator::for_values(parameters, kind, memory))
            });

            let is_integer = matches!(plain, Some(Plain::Int8 | Plain::Int4 | Plain::Int2));
            if is_integer && run.is_one_group {
                let (mut integers, mut len) = ([0; MAX_ROWS], 0);
                for (_, row, _) in run.accepted() {
                    integers[len % MAX_ROWS] = values.word(row);
                    len += usize::from(!values.is_null(row));
                }
                states.enter(|memory| only.insert_integers(&integers[..len], memory));
                return run.rows.len();
            }

            let hashes = &mut *self.hashes;
            let mut slowly = |value| hash_slowly(hasher, value, run).hash;
            match (is_integer, plain, kind) {
                (true, ..) => hashes.take(run, values, |value| hash::integer(value.value() as i64)),
                (_, Some(Plain::Bytes), _) => hashes.take(run, values, |value| {
                    in_place(value).map_or_else(|| slowly(value), hash::bytes)
                }),
                (_, Some(plain), _) => hashes.take(run, values, |value| {
                    plain.hash_in_place(value).unwrap_or_else(|| slowly(value))
                }),
                (.., ValueKind::Murmur3) => hashes.take(run, values, |value| value.value() as u64),
                _ => hashes.take(run, values, slowly),
            }
            if !run.is_one_group {
                return hashes.insert_into_groups(run, parameters, kind);
            }
            states.enter(|memory| only.insert_hashes(&hashes.hashes[..hashes.len], memory));
        }
        run.rows.len()
    }
}

impl Hashes {
    #[inline(never)]
    fn take(&mut self, run: &Run, values: &Column, mut hash: impl FnMut(Datum) -> u64) {
        let mut len = 0;
        for (place, row, _) in run.accepted() {
            if let Some(value) = values.get(row) {
                run.memories.backend.check_interrupts();
                let index = len % MAX_ROWS;
                self.hashes[index] = hash(value);
                self.places[index] = place as u16;
                len += 1;
            }
        }
        self.len = len;
    }

    /// Returns how many of the run's rows it has dealt with.
    ///
    /// # Safety
    /// The hashes are of this run, which has this aggregate's states.
    #[inline(never)]
    unsafe fn insert_into_groups(
        &self,
        run: &Run,
        parameters: Parameters,
        kind: ValueKind,
    ) -> usize {
        // SAFETY: each group has this aggregate's state at `run.word`, and only one is referred to
        // at a time.
        let state = |group: Group| unsafe { group.state::<SketchState>(run.word) };
        let places = self.places[..self.len].iter().map(|&place| usize::from(place));
        let hashes = places.zip(&self.hashes).map(|(place, &hash)| (place, kind.orient(hash)));
        for (place, hash) in hashes.clone() {
            state(run.groups[place]).iter().for_each(|accumulator| accumulator.prefetch(hash));
        }
        run.memories.states.for_states().enter(|memory| {
            for (place, hash) in hashes {
                let make = || Accumulator::for_values(parameters, kind, memory);
                let accumulator = state(run.groups[place]).get_or_insert_with(make);
                accumulator.insert(hash, memory);
                if run.is_over_ceiling() {
                    return place + 1;
                }
            }
            run.rows.len()
        })
    }
}

/// Inserts row by row and checks each row's parameters, for queries in which they may vary.
///
/// # Safety
/// As for [`Inserter::insert`], and the hasher is for the values' type.
unsafe fn insert_checking_each(
    arguments: &Arguments,
    hasher: &mut ValueHasher,
    run: &Run,
) -> usize {
    for (place, row, group) in run.accepted() {
        // SAFETY: the hasher is for the values' type, and the group has this aggregate's state at
        // `run.word`.
        unsafe {
            let value = arguments.values(run).get(row).map(|value| hash_slowly(hasher, value, run));
            run.memories.states.for_states().enter(|memory| {
                let make = |parameters| Accumulator::for_values(parameters, hasher.kind(), memory);
                let accumulator = arguments.checked(group.state(run.word), run, row, make);
                value.into_iter().for_each(|value| accumulator.add(value, memory));
            });
        }
        if run.is_over_ceiling() {
            return place + 1;
        }
    }
    run.rows.len()
}

/// For a value that may be large, or need PostgreSQL's help.
///
/// # Safety
/// The hasher is for the value's type.
#[inline(never)]
unsafe fn hash_slowly(hasher: &mut ValueHasher, value: Datum, run: &Run) -> Hashed {
    let memories = run.memories;
    memories.backend.check_interrupts();
    // SAFETY: the hasher is for the value's type. It keeps nothing in the row's memory, so that may
    // be reset.
    unsafe {
        let hashed = memories.row.enter(|| hasher.hash(memories.backend, value));
        memories.row.reset();
        hashed
    }
}

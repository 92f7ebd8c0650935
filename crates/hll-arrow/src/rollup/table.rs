//! Where groups are kept: their encoded keys, and their sketches.

use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::sync::Mutex;

use hashbrown::{DefaultHashBuilder, HashTable};
use hll_core::{DeferringSketch, Sketch};

use crate::Error;
use crate::key::Printer;

/// Groups, numbered in the order that they were met.
#[derive(Default)]
pub(super) struct GroupTable {
    keys: Keys,
    numbers: HashTable<u32>,
    hasher: DefaultHashBuilder,
    /// For each value column, a sketch for each group.
    pub(super) sketches: Vec<Vec<DeferringSketch>>,
}

/// Keys end to end, which spares each an allocation.
#[derive(Default)]
struct Keys {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Keys {
    #[inline]
    fn get(&self, group: u32) -> &[u8] {
        let group = group as usize;
        &self.bytes
            [group.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[group]]
    }

    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.ends.len() as u32).map(|group| self.get(group))
    }
}

impl GroupTable {
    /// Says how many sketches each group has, before the first is added.
    #[inline]
    pub(super) fn widen(&mut self, columns: usize) {
        if self.sketches.is_empty() {
            self.sketches.resize_with(columns, Vec::new);
        }
    }

    #[inline]
    pub(super) fn len(&self) -> u32 {
        self.keys.ends.len() as u32
    }

    #[inline]
    pub(super) fn key_bytes(&self) -> usize {
        self.keys.bytes.len()
    }

    /// The number of a key's group. A new group's sketches are copies of `blank`.
    #[inline]
    pub(super) fn group_of(&mut self, key: &[u8], blank: &Sketch) -> Result<u32, Error> {
        let hash = self.hasher.hash_one(key);
        match self.numbers.find(hash, |&group| self.keys.get(group) == key) {
            Some(&group) => Ok(group),
            None => self.add(key, hash, blank),
        }
    }

    fn add(&mut self, key: &[u8], hash: u64, blank: &Sketch) -> Result<u32, Error> {
        let group = self.len();
        if group == u32::MAX {
            return Err(Error::OutOfMemory);
        }
        self.keys.bytes.try_reserve(key.len())?;
        self.keys.ends.try_reserve(1)?;
        self.sketches.iter_mut().try_for_each(|sketches| sketches.try_reserve(1))?;
        self.keys.bytes.extend_from_slice(key);
        self.keys.ends.push(self.keys.bytes.len());
        self.sketches
            .iter_mut()
            .for_each(|sketches| sketches.push(DeferringSketch::new(blank.clone())));
        let rehash = |&group: &u32| self.hasher.hash_one(self.keys.get(group));
        self.numbers.try_reserve(1, rehash).map_err(|_| Error::OutOfMemory)?;
        self.numbers.insert_unique(hash, group, rehash);
        Ok(group)
    }

    /// Keeps the room. A table that grew anew after each hand-over would riddle the heap with holes.
    fn clear(&mut self) {
        self.keys.bytes.clear();
        self.keys.ends.clear();
        self.numbers.clear();
        self.sketches.iter_mut().for_each(Vec::clear);
    }

    /// Roughly the bytes in use. It looks at every sketch.
    pub(super) fn size(&mut self) -> usize {
        let of_sketch =
            |sketch: &mut DeferringSketch| size_of::<Sketch>() + sketch.settled().heap_size();
        let sketches: usize = self.sketches.iter_mut().flatten().map(of_sketch).sum();
        sketches + self.keys.bytes.len() + 16 * self.keys.ends.len()
    }
}

/// The groups of all threads. A hash of the key picks a shard, so that threads seldom wait.
#[derive(Default)]
pub struct SharedGroups {
    shards: [Mutex<GroupTable>; SHARDS],
    hasher: DefaultHashBuilder,
}

const SHARDS: usize = 32;

impl SharedGroups {
    /// Merges in the groups of one thread, and empties its table.
    pub(super) fn absorb(&self, table: &mut GroupTable) -> Result<(), Error> {
        let mut by_shard = vec![Vec::new(); SHARDS];
        for group in 0..table.len() {
            by_shard[self.hasher.hash_one(table.keys.get(group)) as usize % SHARDS].push(group);
        }
        let empty = Sketch::empty();
        for (shard, groups) in self.shards.iter().zip(by_shard) {
            // A lock is poisoned only by a sketch that ran out of memory on another thread.
            let mut shard = shard.lock().map_err(|_| Error::OutOfMemory)?;
            shard.widen(table.sketches.len());
            for group in groups {
                let next = shard.len();
                let kept = shard.group_of(table.keys.get(group), &empty)?;
                let columns = shard.sketches.iter_mut().zip(&mut table.sketches).enumerate();
                for (number, (kept_sketches, sketches)) in columns {
                    let (union, sketch) =
                        (kept_sketches[kept as usize].settled(), take(sketches, group));
                    if kept == next {
                        *union = sketch;
                    } else {
                        union.merge(&sketch).map_err(|cause| Error::Merge { number, cause })?;
                    }
                }
            }
        }
        table.clear();
        Ok(())
    }

    /// The groups in the order of their keys' bytes.
    pub(super) fn sorted(self) -> Result<SortedGroups, Error> {
        let mut sorted = self.into_parts()?;
        sorted.sort()?;
        Ok(sorted)
    }

    /// The groups of [typed keys](crate::key), with each key replaced by what `write` makes of its
    /// printed fields, and in the order of that. Keys that are printed alike become one group.
    pub fn printed(
        self,
        mut write: impl FnMut(&mut Vec<u8>, Option<&[u8]>),
    ) -> Result<SortedGroups, Error> {
        let mut sorted = self.into_parts()?;
        let printer = Printer::fitted_to(sorted.keys.iter().flat_map(Keys::iter));
        for keys in &mut sorted.keys {
            let (mut printed, mut start) = (Vec::with_capacity(keys.bytes.len()), 0);
            for end in &mut keys.ends {
                let fields = printer.fields(&keys.bytes[start..*end]);
                fields.for_each(|field| write(&mut printed, field.as_deref()));
                start = std::mem::replace(end, printed.len());
            }
            keys.bytes = printed;
        }
        sorted.sort()?;
        sorted.merge_equal_keys()?;
        Ok(sorted)
    }

    fn into_parts(self) -> Result<SortedGroups, Error> {
        let mut parts = SortedGroups::default();
        for table in self.shards {
            let table = table.into_inner().map_err(|_| Error::OutOfMemory)?;
            if table.len() > 0 {
                parts.keys.push(table.keys);
                parts.sketches.push(table.sketches);
            }
        }
        Ok(parts)
    }
}

/// All groups, to be taken in the order of their keys.
#[derive(Default)]
pub struct SortedGroups {
    keys: Vec<Keys>,
    /// By shard, value column and group.
    sketches: Vec<Vec<Vec<DeferringSketch>>>,
    /// Descending, so that the next group is the last.
    remaining: Vec<Entry>,
}

/// A group's place, in 16 bytes. Above its shard and its number is the start of its key, which
/// settles most comparisons without a cache miss.
#[derive(Clone, Copy)]
struct Entry(u128);

impl Entry {
    const PREFIX_LEN: usize = 11;

    fn new(key: &[u8], shard: u8, group: u32) -> Self {
        let (mut bytes, len) = ([0; 16], key.len().min(Self::PREFIX_LEN));
        bytes[..len].copy_from_slice(&key[..len]);
        Self(u128::from_be_bytes(bytes) | u128::from(shard) << 32 | u128::from(group))
    }

    fn shard(self) -> usize {
        usize::from((self.0 >> 32) as u8)
    }

    fn group(self) -> u32 {
        self.0 as u32
    }

    #[inline]
    fn key(self, keys: &[Keys]) -> &[u8] {
        keys[self.shard()].get(self.group())
    }

    #[inline]
    fn compare(self, other: Self, keys: &[Keys]) -> Ordering {
        let prefix = |entry: Self| entry.0 >> (8 * (16 - Self::PREFIX_LEN));
        prefix(self).cmp(&prefix(other)).then_with(|| self.key(keys).cmp(other.key(keys)))
    }
}

/// Some groups' keys, and for each value column their sketches.
type Chunk<'a> = (Vec<&'a [u8]>, Vec<Vec<Sketch>>);

impl SortedGroups {
    /// These groups, or if there are none, one with no key: what SQL gives without GROUP BY.
    pub fn or_single(self, sketches: Vec<Sketch>) -> Self {
        if !self.remaining.is_empty() {
            return self;
        }
        let columns = sketches.into_iter().map(|sketch| vec![DeferringSketch::new(sketch)]);
        Self {
            keys: vec![Keys { bytes: Vec::new(), ends: vec![0] }],
            sketches: vec![columns.collect()],
            remaining: vec![Entry::new(&[], 0, 0)],
        }
    }

    /// All the sketches in no order, each with the number of its value column. Some may be empty
    /// ones that belong to no group.
    pub fn sketches(&mut self) -> impl Iterator<Item = (usize, &mut Sketch)> {
        let columns = self.sketches.iter_mut().flat_map(|shard| shard.iter_mut().enumerate());
        columns.flat_map(|(number, column)| column.iter_mut().map(move |it| (number, it.settled())))
    }

    /// Takes the next group's key and sketches.
    pub fn next_group(&mut self) -> Option<(&[u8], Vec<Sketch>)> {
        let entry = self.remaining.pop()?;
        let columns = self.sketches[entry.shard()].iter_mut();
        Some((entry.key(&self.keys), columns.map(|column| take(column, entry.group())).collect()))
    }

    fn sort(&mut self) -> Result<(), Error> {
        self.remaining.try_reserve_exact(self.keys.iter().map(|keys| keys.ends.len()).sum())?;
        for (shard, keys) in (0..).zip(&self.keys) {
            let entry = |(group, key)| Entry::new(key, shard, group);
            self.remaining.extend((0..).zip(keys.iter()).map(entry));
        }
        self.remaining.sort_unstable_by(|a, b| b.compare(*a, &self.keys));
        Ok(())
    }

    fn merge_equal_keys(&mut self) -> Result<(), Error> {
        let Self { keys, sketches, remaining } = self;
        let mut outcome = Ok(());
        remaining.dedup_by(|other, kept| {
            if other.compare(*kept, keys).is_ne() {
                return false;
            }
            for number in 0..sketches[0].len() {
                let sketch = take(&mut sketches[other.shard()][number], other.group());
                let union = sketches[kept.shard()][number][kept.group() as usize].settled();
                if let Err(cause) = union.merge(&sketch) {
                    outcome = Err(Error::Merge { number, cause });
                }
            }
            true
        });
        outcome
    }

    pub(super) fn next_chunk(&mut self) -> Option<Chunk<'_>> {
        /// Even as the largest synopses, this many fit the 2 GB of one Arrow column.
        const CHUNK_GROUPS: usize = 4096;
        const CHUNK_KEY_BYTES: usize = 1 << 26;

        let mut columns = vec![Vec::new(); self.sketches.first()?.len()];
        let (mut keys, mut key_bytes) = (Vec::new(), 0);
        while keys.len() < CHUNK_GROUPS && key_bytes < CHUNK_KEY_BYTES {
            let Some(entry) = self.remaining.pop() else { break };
            let key = entry.key(&self.keys);
            key_bytes += key.len();
            keys.push(key);
            for (column, sketches) in columns.iter_mut().zip(&mut self.sketches[entry.shard()]) {
                column.push(take(sketches, entry.group()));
            }
        }
        (!keys.is_empty()).then_some((keys, columns))
    }
}

fn take(sketches: &mut [DeferringSketch], group: u32) -> Sketch {
    std::mem::replace(sketches[group as usize].settled(), Sketch::empty())
}

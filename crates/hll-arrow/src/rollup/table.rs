//! Where groups are kept: their encoded keys, and their sketches.

use std::hash::BuildHasher;
use std::sync::Mutex;

use hashbrown::{DefaultHashBuilder, HashTable};
use hll_core::{DeferringSketch, Sketch};

use crate::Error;

/// Groups, numbered in the order that they were met.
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
}

impl GroupTable {
    pub(super) fn new(columns: usize) -> Self {
        Self {
            keys: Keys::default(),
            numbers: HashTable::new(),
            hasher: DefaultHashBuilder::default(),
            sketches: vec![Vec::new(); columns],
        }
    }

    fn len(&self) -> u32 {
        self.keys.ends.len() as u32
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

    /// Roughly the bytes in use. It looks at every sketch.
    pub(super) fn size(&mut self) -> usize {
        let of_sketch =
            |sketch: &mut DeferringSketch| size_of::<Sketch>() + sketch.settled().heap_size();
        let sketches: usize = self.sketches.iter_mut().flatten().map(of_sketch).sum();
        sketches + self.keys.bytes.len() + 16 * self.keys.ends.len()
    }
}

/// The groups of all threads. A hash of the key picks a shard, so that threads seldom wait.
pub(super) struct SharedGroups {
    shards: Vec<Mutex<GroupTable>>,
    hasher: DefaultHashBuilder,
}

const SHARDS: usize = 32;

impl SharedGroups {
    pub(super) fn new(columns: usize) -> Self {
        let shards = (0..SHARDS).map(|_| Mutex::new(GroupTable::new(columns))).collect();
        Self { shards, hasher: DefaultHashBuilder::default() }
    }

    /// Merges in the groups of one thread. `mismatch` makes the error for a value column, by its
    /// number, whose sketches can't be merged.
    pub(super) fn absorb(
        &self,
        mut table: GroupTable,
        mismatch: impl Fn(usize, hll_core::Error) -> Error,
    ) -> Result<(), Error> {
        let mut by_shard = vec![Vec::new(); SHARDS];
        for group in 0..table.len() {
            by_shard[self.hasher.hash_one(table.keys.get(group)) as usize % SHARDS].push(group);
        }
        let empty = Sketch::empty();
        for (shard, groups) in self.shards.iter().zip(by_shard) {
            // A lock is poisoned only by a sketch that ran out of memory on another thread.
            let mut shard = shard.lock().map_err(|_| Error::OutOfMemory)?;
            for group in groups {
                let next = shard.len();
                let kept = shard.group_of(table.keys.get(group), &empty)?;
                let columns = shard.sketches.iter_mut().zip(&mut table.sketches).enumerate();
                for (column, (kept_sketches, sketches)) in columns {
                    let (union, sketch) =
                        (kept_sketches[kept as usize].settled(), take(sketches, group));
                    if kept == next {
                        *union = sketch;
                    } else {
                        union.merge(&sketch).map_err(|cause| mismatch(column, cause))?;
                    }
                }
            }
        }
        Ok(())
    }

    pub(super) fn sorted(self) -> Result<SortedGroups, Error> {
        let mut sorted = SortedGroups::default();
        for (shard, table) in (0..).zip(self.shards) {
            let table = table.into_inner().map_err(|_| Error::OutOfMemory)?;
            sorted.remaining.try_reserve(table.len() as usize)?;
            sorted.remaining.extend((0..table.len()).map(|group| Entry {
                prefix: prefix(table.keys.get(group)),
                shard,
                group,
            }));
            sorted.keys.push(table.keys);
            sorted.sketches.push(table.sketches);
        }
        let key = |entry: &Entry| sorted.keys[entry.shard as usize].get(entry.group);
        sorted
            .remaining
            .sort_unstable_by(|a, b| b.prefix.cmp(&a.prefix).then_with(|| key(b).cmp(key(a))));
        Ok(sorted)
    }
}

/// All groups, to be taken in the order of their keys.
#[derive(Default)]
pub(super) struct SortedGroups {
    keys: Vec<Keys>,
    sketches: Vec<Vec<Vec<DeferringSketch>>>,
    /// Descending, so that the next group is the last.
    remaining: Vec<Entry>,
}

struct Entry {
    /// The start of the key, which settles most comparisons without a cache miss.
    prefix: [u64; 2],
    shard: u32,
    group: u32,
}

fn prefix(key: &[u8]) -> [u64; 2] {
    let (mut bytes, len) = ([0; 16], key.len().min(16));
    bytes[..len].copy_from_slice(&key[..len]);
    let number = u128::from_be_bytes(bytes);
    [(number >> 64) as u64, number as u64]
}

/// Some groups' keys, and for each value column their sketches.
type Chunk<'a> = (Vec<&'a [u8]>, Vec<Vec<Sketch>>);

impl SortedGroups {
    pub(super) fn next_chunk(&mut self) -> Option<Chunk<'_>> {
        /// Even as the largest synopses, this many fit the 2 GB of one Arrow column.
        const CHUNK_GROUPS: usize = 4096;
        const CHUNK_KEY_BYTES: usize = 1 << 26;

        let mut columns = vec![Vec::new(); self.sketches.first()?.len()];
        let (mut keys, mut key_bytes) = (Vec::new(), 0);
        while keys.len() < CHUNK_GROUPS && key_bytes < CHUNK_KEY_BYTES {
            let Some(Entry { shard, group, .. }) = self.remaining.pop() else { break };
            let key = self.keys[shard as usize].get(group);
            key_bytes += key.len();
            keys.push(key);
            for (column, sketches) in columns.iter_mut().zip(&mut self.sketches[shard as usize]) {
                column.push(take(sketches, group));
            }
        }
        (!keys.is_empty()).then_some((keys, columns))
    }
}

fn take(sketches: &mut [DeferringSketch], group: u32) -> Sketch {
    std::mem::replace(sketches[group as usize].settled(), Sketch::empty())
}

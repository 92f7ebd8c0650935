//! Sketches for each key, of which `table::key` gives the bytes. With no keys there is one group,
//! whose key is empty.
//!
//! Each thread gathers into a table of its own, and moves that into the shared one when it is full.
//! So threads seldom wait for each other, and memory doesn't multiply by their number.

use std::hash::BuildHasher;
use std::sync::{Mutex, MutexGuard};

use hashbrown::{DefaultHashBuilder, HashTable};
use hll_core::{Error, Sketch, ValueKind};

/// Into how many parts, each with its own lock, the shared table is split.
const SHARDS: usize = 16;
/// How many sketches all the threads together keep to themselves.
const PRIVATE_SKETCHES: usize = 1 << 16;
/// How many bytes of keys a thread keeps to itself, for each sketch that it may keep.
const PRIVATE_KEY_BYTES: usize = 128;
/// Sketches lie in pages of this many groups, so that growth never copies them.
const PAGE_GROUPS: usize = 1024;

/// Groups in the order of their arrival, with no allocation for any one of them.
#[derive(Default)]
struct Table {
    /// Each group's number, found by its key's hash.
    index: HashTable<u32>,
    /// All the keys, end to end.
    keys: Vec<u8>,
    key_ends: Vec<usize>,
    pages: Vec<Vec<Sketch>>,
    /// How many sketches each group has.
    width: usize,
}

fn key_of<'a>(keys: &'a [u8], ends: &[usize], group: usize) -> &'a [u8] {
    &keys[group.checked_sub(1).map_or(0, |previous| ends[previous])..ends[group]]
}

impl Table {
    fn len(&self) -> usize {
        self.key_ends.len()
    }

    #[inline]
    fn key(&self, group: usize) -> &[u8] {
        key_of(&self.keys, &self.key_ends, group)
    }

    fn sketches(&self, group: usize) -> &[Sketch] {
        &self.pages[group / PAGE_GROUPS][group % PAGE_GROUPS * self.width..][..self.width]
    }

    #[inline]
    fn sketches_mut(&mut self, group: usize) -> &mut [Sketch] {
        &mut self.pages[group / PAGE_GROUPS][group % PAGE_GROUPS * self.width..][..self.width]
    }

    #[inline]
    fn find(&self, hash: u64, key: &[u8]) -> Option<usize> {
        self.index.find(hash, |&group| self.key(group as usize) == key).map(|&group| group as usize)
    }

    /// Adds a group whose key is new, and gives its number.
    fn push(
        &mut self,
        hasher: &DefaultHashBuilder,
        key: &[u8],
        sketches: impl ExactSizeIterator<Item = Sketch>,
    ) -> usize {
        let group = self.len();
        self.width = sketches.len();
        if group.is_multiple_of(PAGE_GROUPS) {
            // The first page grows as it fills, since most tables have a few groups.
            self.pages.push(Vec::with_capacity(group.min(PAGE_GROUPS) * self.width));
        }
        self.pages[group / PAGE_GROUPS].extend(sketches);
        self.keys.extend_from_slice(key);
        self.key_ends.push(self.keys.len());
        let hash_of =
            |&group: &u32| hasher.hash_one(key_of(&self.keys, &self.key_ends, group as usize));
        let number = u32::try_from(group).expect("memory runs out before the numbers do");
        self.index.insert_unique(hasher.hash_one(key), number, hash_of);
        group
    }
}

/// The table that all threads add to.
#[derive(Default)]
pub struct SharedGroups {
    hasher: DefaultHashBuilder,
    shards: [Mutex<Table>; SHARDS],
}

impl SharedGroups {
    /// A table for one of this many threads.
    pub fn gatherer(&self, threads: usize) -> Gatherer<'_> {
        Gatherer { shared: self, own: Table::default(), capacity: PRIVATE_SKETCHES / threads }
    }

    /// Merges sketches into a key's, and may leave empty ones in their place. It fails only if the
    /// two hold different kinds of value.
    #[cfg(feature = "parquet")]
    pub fn absorb(&self, key: &[u8], sketches: &mut [Sketch]) -> Result<(), Error> {
        let hash = self.hasher.hash_one(key);
        self.absorb_into(&mut self.lock(shard_of(hash)), hash, key, sketches)
    }

    /// The result, once every gatherer has been flushed.
    pub fn finish(self) -> Groups {
        let table = |shard: Mutex<Table>| Table {
            index: HashTable::new(),
            ..shard.into_inner().expect("no thread has panicked")
        };
        Groups(self.shards.into_iter().map(table).collect())
    }

    fn lock(&self, shard: usize) -> MutexGuard<'_, Table> {
        self.shards[shard].lock().expect("no thread has panicked")
    }

    fn absorb_into(
        &self,
        table: &mut Table,
        hash: u64,
        key: &[u8],
        sketches: &mut [Sketch],
    ) -> Result<(), Error> {
        let Some(group) = table.find(hash, key) else {
            let taken =
                sketches.iter_mut().map(|sketch| std::mem::replace(sketch, Sketch::empty()));
            table.push(&self.hasher, key, taken);
            return Ok(());
        };
        let mut pairs = table.sketches_mut(group).iter_mut().zip(sketches);
        pairs.try_for_each(|(kept, sketch)| kept.merge(sketch))
    }
}

/// From bits that the hash table itself doesn't use: it takes the lowest ones and the top seven.
fn shard_of(hash: u64) -> usize {
    (hash >> 48) as usize % SHARDS
}

/// One thread's groups.
pub struct Gatherer<'a> {
    shared: &'a SharedGroups,
    own: Table,
    /// How many sketches it holds before it is flushed.
    capacity: usize,
}

impl Gatherer<'_> {
    /// A key's sketches, which start as `width` copies of `blank`. It fails as
    /// [`flush`](Self::flush) does.
    #[inline]
    pub fn sketches(
        &mut self,
        key: &[u8],
        blank: &Sketch,
        width: usize,
    ) -> Result<&mut [Sketch], Error> {
        let group = match self.own.find(self.shared.hasher.hash_one(key), key) {
            Some(group) => group,
            None => self.push(key, blank, width)?,
        };
        Ok(self.own.sketches_mut(group))
    }

    fn push(&mut self, key: &[u8], blank: &Sketch, width: usize) -> Result<usize, Error> {
        if self.own.len() * width >= self.capacity
            || self.own.keys.len() >= self.capacity * PRIVATE_KEY_BYTES
        {
            self.flush()?;
        }
        Ok(self.own.push(&self.shared.hasher, key, std::iter::repeat_n(blank.clone(), width)))
    }

    /// Moves its groups into the shared table. It fails only if a key's sketches there hold
    /// another kind of value.
    pub fn flush(&mut self) -> Result<(), Error> {
        let Table { keys, key_ends, pages, width, .. } = &mut std::mem::take(&mut self.own);
        let mut by_shard: [Vec<(u64, usize)>; SHARDS] = Default::default();
        for group in 0..key_ends.len() {
            let hash = self.shared.hasher.hash_one(key_of(keys, key_ends, group));
            by_shard[shard_of(hash)].push((hash, group));
        }
        for (shard, groups) in by_shard.into_iter().enumerate() {
            let mut table = self.shared.lock(shard);
            for (hash, group) in groups {
                let sketches =
                    &mut pages[group / PAGE_GROUPS][group % PAGE_GROUPS * *width..][..*width];
                self.shared.absorb_into(
                    &mut table,
                    hash,
                    key_of(keys, key_ends, group),
                    sketches,
                )?;
            }
        }
        Ok(())
    }
}

/// Every key's sketches, complete.
#[derive(Default)]
pub struct Groups(Vec<Table>);

impl Groups {
    /// These groups, or if there are none, one with no key: what SQL gives without GROUP BY.
    pub fn or_single(self, sketches: Vec<Sketch>) -> Self {
        if self.sketches().next().is_some() {
            return self;
        }
        let mut table = Table::default();
        table.push(&DefaultHashBuilder::default(), b"", sketches.into_iter());
        Self(vec![table])
    }

    /// Records a kind of value for each of a group's sketches, in all groups.
    pub fn record_kinds(&mut self, kinds: &[ValueKind]) -> Result<(), Error> {
        let sketches = self.0.iter_mut().flat_map(|table| &mut table.pages).flatten();
        sketches.zip(kinds.iter().cycle()).try_for_each(|(sketch, &kind)| sketch.accept(kind))
    }

    /// All the sketches, in no order.
    pub fn sketches(&self) -> impl Iterator<Item = &Sketch> {
        self.0.iter().flat_map(|table| &table.pages).flatten()
    }

    /// Each key and its sketches, in the order of the keys' bytes.
    pub fn sorted(&self) -> impl Iterator<Item = (&[u8], &[Sketch])> {
        let mut order = Vec::with_capacity(self.0.iter().map(Table::len).sum());
        for (shard, table) in (0_u32..).zip(&self.0) {
            order.extend(
                (0..table.len()).map(|group| (first_bytes(table.key(group)), shard, group as u32)),
            );
        }
        let key = |shard: u32, group: u32| self.0[shard as usize].key(group as usize);
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| key(a.1, a.2).cmp(key(b.1, b.2))));
        order.into_iter().map(move |(_, shard, group)| {
            (key(shard, group), self.0[shard as usize].sketches(group as usize))
        })
    }
}

/// A key's first eight bytes, which settle most comparisons without fetching the key.
fn first_bytes(key: &[u8]) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|index| key.get(index).copied().unwrap_or(0)))
}

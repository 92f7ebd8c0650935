//! Putting one column's hashes into the sketches of their groups.
//!
//! A sketch starts as an exact set, and turns into buckets once it holds too many values. Filling that
//! set is the costliest part of its life, and is wasted on a group that will outgrow it. So while groups
//! are few, each gets plain buckets at once, and its rows wait in a log. When the log is full, a group
//! with more buckets set than an exact set can hold needs its rows no more. Only the others' rows go
//! into sketches. Either way, the sketch ends up the same.

use hll_core::{DeferringSketch, Precision, Sketch, ValueKind, prefetch};
use memmap2::MmapMut;

/// Fewer rows don't repay clearing and counting the buckets.
const FIRST_ROWS: usize = 8192;
/// The most bytes of plain buckets, over all of a thread's value columns.
const BUCKET_BYTES: usize = 8 << 20;
/// At the default precision, enough for a thousand groups to outgrow their exact sets.
const LOG_ROWS: usize = 1 << 19;

pub(super) struct Inserter<'a> {
    blank: &'a Sketch,
    most_groups: usize,
    rows: usize,
    /// The rows that went through the log and into sketches after all.
    replayed_rows: usize,
    /// `2^precision` for each group.
    buckets: Option<MmapMut>,
    /// For each group, whether it is known to have outgrown the exact set.
    is_large: Vec<bool>,
    large_groups: usize,
    logged_hashes: Vec<u64>,
    logged_groups: Vec<u32>,
}

impl<'a> Inserter<'a> {
    /// For one of this many value columns, whose sketches start as `blank`.
    pub(super) fn new(blank: &'a Sketch, columns: usize) -> Self {
        // Plain buckets make only native sketches.
        let bytes = if blank.kind() != ValueKind::Murmur3 { BUCKET_BYTES / columns } else { 0 };
        Self {
            blank,
            most_groups: bytes / blank.precision().buckets(),
            rows: 0,
            replayed_rows: 0,
            buckets: None,
            is_large: Vec::new(),
            large_groups: 0,
            logged_hashes: Vec::new(),
            logged_groups: Vec::new(),
        }
    }

    /// Accepts each hash for its group. The sketches are complete only after [`finish`](Self::finish).
    pub(super) fn insert(
        &mut self,
        hashes: &mut [u64],
        groups: &[u32],
        sketches: &mut [DeferringSketch],
    ) {
        let kind = self.blank.kind();
        if kind == ValueKind::Murmur3 {
            hashes.iter_mut().for_each(|hash| *hash = kind.orient(*hash));
        }
        self.rows += hashes.len();
        let stay_small = self.replayed_rows > LOG_ROWS && self.replayed_rows > self.rows / 2;
        if sketches.len() > self.most_groups || stay_small {
            self.finish(sketches);
        }
        if self.rows > FIRST_ROWS && self.most_groups > 0 && self.buckets.is_none() {
            self.buckets =
                zeros_in_large_pages(self.most_groups * self.blank.precision().buckets());
        }
        if self.buckets.is_none() {
            return into_sketches(hashes, groups, sketches);
        }

        self.is_large.resize(sketches.len(), false);
        self.raise_buckets(hashes, groups);
        if self.large_groups < sketches.len() {
            self.log(hashes, groups);
        }
        if self.logged_hashes.len() >= LOG_ROWS {
            self.empty_log(sketches);
        }
    }

    /// Moves all that waits here into the sketches. Later hashes go straight to them.
    pub(super) fn finish(&mut self, sketches: &mut [DeferringSketch]) {
        self.empty_log(sketches);
        let (precision, packing) = (self.blank.precision(), self.blank.packing());
        let buckets = self.buckets.as_deref().unwrap_or_default();
        let groups = buckets.chunks(precision.buckets()).zip(&self.is_large).zip(sketches);
        for ((buckets, _), sketch) in groups.filter(|((_, is_large), _)| **is_large) {
            let large =
                Sketch::from_buckets(precision, packing, buckets).expect("its ranks are valid");
            sketch.settled().merge(&large).expect("neither records a type yet");
        }
        *self = Self { most_groups: 0, ..Self::new(self.blank, 1) };
    }

    #[inline(never)]
    fn raise_buckets(&mut self, hashes: &[u64], groups: &[u32]) {
        // The commonest precision gets a copy of the loop, in which every shift is by a constant.
        match self.blank.precision() {
            Precision::DEFAULT => self.raise_buckets_at(Precision::DEFAULT, hashes, groups),
            other => self.raise_buckets_at(other, hashes, groups),
        }
    }

    #[inline(always)]
    fn raise_buckets_at(&mut self, precision: Precision, hashes: &[u64], groups: &[u32]) {
        // The buckets seldom fit the cache, so a block's are all asked for before any is raised.
        const BLOCK: usize = 128;
        let buckets = self.buckets.as_deref_mut().unwrap_or_default();
        let mut updates = [(0, 0); BLOCK];
        for (hashes, groups) in hashes.chunks(BLOCK).zip(groups.chunks(BLOCK)) {
            for ((update, &hash), &group) in updates.iter_mut().zip(hashes).zip(groups) {
                let (bucket, rank) = precision.split(hash);
                let place = group as usize * precision.buckets() + bucket;
                prefetch(buckets.as_ptr().wrapping_add(place));
                *update = (place, rank);
            }
            for &(place, rank) in &updates[..hashes.len()] {
                buckets[place] = rank.max(buckets[place]);
            }
        }
    }

    fn log(&mut self, hashes: &[u64], groups: &[u32]) {
        let start = self.logged_hashes.len();
        if start == 0 {
            // Growing by steps would copy the log, and touch twice the memory.
            self.logged_hashes.reserve(LOG_ROWS + hashes.len());
            self.logged_groups.reserve(LOG_ROWS + groups.len());
        }
        self.logged_hashes.extend(hashes);
        self.logged_groups.extend(groups);
        self.drop_rows_of_large_groups(start);
    }

    fn empty_log(&mut self, sketches: &mut [DeferringSketch]) {
        let precision = self.blank.precision();
        let count_set =
            |run: &[u8]| usize::from(run.iter().map(|&rank| u8::from(rank != 0)).sum::<u8>());
        let buckets = self.buckets.as_deref().unwrap_or_default();
        for (buckets, is_large) in buckets.chunks(precision.buckets()).zip(&mut self.is_large) {
            // Runs of 128 let the count stay in bytes, which vector code adds quickly.
            if !*is_large
                && buckets.chunks(128).map(count_set).sum::<usize>() > precision.exact_limit()
            {
                *is_large = true;
                self.large_groups += 1;
            }
        }
        if self.large_groups < self.is_large.len() {
            self.drop_rows_of_large_groups(0);
            into_sketches(&self.logged_hashes, &self.logged_groups, sketches);
            self.replayed_rows += self.logged_hashes.len();
        }
        self.logged_hashes.clear();
        self.logged_groups.clear();
    }

    /// Looks only at the log's rows from `start` on.
    fn drop_rows_of_large_groups(&mut self, start: usize) {
        if self.large_groups == 0 {
            return;
        }
        let (hashes, groups, mut kept) =
            (&mut self.logged_hashes[..], &mut self.logged_groups[..], start);
        for row in start..hashes.len() {
            (hashes[kept], groups[kept]) = (hashes[row], groups[row]);
            kept += usize::from(!self.is_large[groups[row] as usize]);
        }
        self.logged_hashes.truncate(kept);
        self.logged_groups.truncate(kept);
    }
}

/// Zeroed memory that is taken only as it is used, or `None` if the system refuses. Buckets are raised
/// all over it, and with small pages the processor would spend as long on finding each page as on
/// fetching the bucket.
fn zeros_in_large_pages(len: usize) -> Option<MmapMut> {
    let zeros = MmapMut::map_anon(len).ok()?;
    // Small pages are only slower, so a refusal doesn't matter.
    #[cfg(target_os = "linux")]
    let _ = zeros.advise(memmap2::Advice::HugePage);
    Some(zeros)
}

// Not inlined, so that the loop has all the registers.
#[inline(never)]
fn into_sketches(oriented_hashes: &[u64], groups: &[u32], sketches: &mut [DeferringSketch]) {
    #[cold]
    fn grow_and_insert(sketch: &mut DeferringSketch, hash: u64) {
        sketch.insert(hash);
    }
    for (&hash, &group) in oriented_hashes.iter().zip(groups) {
        let sketch = &mut sketches[group as usize];
        if !sketch.try_insert_later(hash) {
            grow_and_insert(sketch, hash);
        }
    }
}

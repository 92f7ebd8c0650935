//! One sketch, built by sending values to the worker's lanes.

use std::collections::VecDeque;
use std::marker::PhantomData;

use bytemuck::{cast_slice, cast_slice_mut};
use hll_core::bulk::Integer;
use hll_core::{Packing, Precision, Sketch, copy_past_caches};

use crate::protocol::{Lanes, Reply, Request, Width};
use crate::{Error, Worker};

/// The most values that are copied between two checks for interrupts.
const COPY_LEN: usize = 1 << 20;

/// An integer that a device can hash.
pub trait Value: Integer + bytemuck::Pod {
    /// The signed type as which the device reads it.
    const WIDTH: Width;
}

impl Value for i32 {
    const WIDTH: Width = Width::I32;
}

impl Value for i64 {
    const WIDTH: Width = Width::I64;
}

/// A sketch under way on a worker's devices, from [`Worker::build`].
pub struct Build<'worker, T> {
    worker: &'worker mut Worker,
    lanes: Lanes,
    /// The lanes that the worker isn't reading. The first of them is being filled.
    free: VecDeque<usize>,
    /// How many values that lane holds so far.
    filled: usize,
    /// A device gives only buckets, and the exact form needs fingerprints. So the CPU also takes the
    /// values, until there are too many for that form.
    while_exact: Sketch,
    values: PhantomData<T>,
}

impl Worker {
    /// Starts a sketch, which records no type. It has to be finished, or else the worker dropped.
    pub fn build<T: Value>(
        &mut self,
        precision: Precision,
        packing: Packing,
    ) -> Result<Build<'_, T>, Error> {
        self.send(&Request::Begin { precision: precision.get() })?;
        let Reply::Ready(lanes) = self.receive()? else { return Err(Error::Nonsense) };
        self.process.memory.map(&lanes)?;
        Ok(Build::new(self, lanes, precision, packing))
    }
}

impl<'worker, T: Value> Build<'worker, T> {
    fn new(
        worker: &'worker mut Worker,
        lanes: Lanes,
        precision: Precision,
        packing: Packing,
    ) -> Self {
        let free = (0..lanes.capacities().len()).collect();
        Self {
            worker,
            lanes,
            free,
            filled: 0,
            while_exact: Sketch::new(precision, packing),
            values: PhantomData,
        }
    }

    /// Copies the values into shared memory, and hands each full lane to the worker.
    pub fn insert(&mut self, mut values: &[T]) -> Result<(), Error> {
        while !values.is_empty() {
            // While the count is exact the CPU reads the copy too, so it should stay in the cache.
            let is_read_again = self.while_exact.exact_count().is_some();
            let copied = self.insert_with(values.len(), |room| {
                let next = &values[..room.len()];
                if is_read_again {
                    room.copy_from_slice(next);
                } else {
                    copy_past_caches(cast_slice(next), cast_slice_mut(room));
                }
                Ok::<_, Error>(room.len())
            })?;
            values = &values[copied..];
        }
        Ok(())
    }

    /// Lets `fill` write values straight into shared memory, which saves a copy when they have to be
    /// read or converted first. It gets room for 1 to `at_most` values, and returns how many it wrote
    /// from the start. That number is also the result.
    pub fn insert_with<E: From<Error>>(
        &mut self,
        at_most: usize,
        fill: impl FnOnce(&mut [T]) -> Result<usize, E>,
    ) -> Result<usize, E> {
        (self.worker.launch.check_interrupts)();
        if self.free.is_empty() {
            self.await_lane()?;
        }
        let lane = self.free[0];
        let capacity = self.lanes.capacities()[lane];
        let end = capacity.min(self.filled + at_most.min(COPY_LEN));
        let part = self.filled * size_of::<T>()..end * size_of::<T>();
        let bytes = self.worker.process.memory.part_of_lane(lane, part).map_err(Error::Io)?;
        let room: &mut [T] = cast_slice_mut(bytes);

        let written = fill(room)?;
        for run in room[..written].chunks(1024) {
            if self.while_exact.exact_count().is_none() {
                break;
            }
            self.while_exact.insert_integers(run);
        }
        self.filled += written;
        if self.filled == capacity {
            self.hand_over()?;
        }
        Ok(written)
    }

    /// Waits for the devices, and gives the sketch that the CPU would have built.
    pub fn finish(mut self) -> Result<Sketch, Error> {
        if self.filled > 0 {
            self.hand_over()?;
        }
        while self.free.len() < self.lanes.capacities().len() {
            self.await_lane()?;
        }
        self.worker.send(&Request::Finish)?;
        let Reply::Buckets(buckets) = self.worker.receive()? else { return Err(Error::Nonsense) };
        let known = self.while_exact;
        let built = Sketch::from_buckets(known.precision(), known.packing(), &buckets)
            .ok_or(Error::Nonsense)?;
        // The device saw every value that the CPU saw, so none of its buckets can be lower.
        if known.buckets().iter().zip(&buckets).any(|(at_least, rank)| rank < at_least) {
            return Err(Error::Failed("the device's buckets are wrong".into()));
        }
        Ok(if known.exact_count().is_some() { known } else { built })
    }

    fn hand_over(&mut self) -> Result<(), Error> {
        let lane = self.free.pop_front().expect("a lane is being filled");
        self.worker.send(&Request::Chunk {
            lane,
            len: std::mem::take(&mut self.filled),
            width: T::WIDTH,
        })
    }

    fn await_lane(&mut self) -> Result<(), Error> {
        match self.worker.receive()? {
            Reply::Done { lane }
                if lane < self.lanes.capacities().len() && !self.free.contains(&lane) =>
            {
                self.free.push_back(lane);
                Ok(())
            }
            _ => Err(Error::Nonsense),
        }
    }
}

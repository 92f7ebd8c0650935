//! One sketch, built by sending values to the worker's lanes.

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::os::unix::fs::FileExt;

use hll_core::bulk::Integer;
use hll_core::{Bits, Precision, Sketch};

use crate::protocol::{Lanes, Reply, Request, Width};
use crate::{Error, Worker};

/// The most values that are copied between two checks for interrupts.
const COPY_LEN: usize = 1 << 20;

pub trait Value: Integer + bytemuck::Pod {
    const WIDTH: Width;
}

impl Value for i32 {
    const WIDTH: Width = Width::I32;
}

impl Value for i64 {
    const WIDTH: Width = Width::I64;
}

pub struct Build<'worker, T> {
    worker: &'worker mut Worker,
    lanes: Lanes,
    /// The first is being filled.
    free: VecDeque<usize>,
    filled: usize,
    /// A device gives only buckets, and the exact form needs fingerprints. So the CPU also takes the
    /// values, until there are too many for that form.
    while_exact: Sketch,
    values: PhantomData<T>,
}

impl<'worker, T: Value> Build<'worker, T> {
    pub(crate) fn new(
        worker: &'worker mut Worker,
        lanes: Lanes,
        precision: Precision,
        bits: Bits,
    ) -> Self {
        let free = (0..lanes.capacities().len()).collect();
        Self {
            worker,
            lanes,
            free,
            filled: 0,
            while_exact: Sketch::new(precision, bits),
            values: PhantomData,
        }
    }

    pub fn insert(&mut self, mut values: &[T]) -> Result<(), Error> {
        while !values.is_empty() {
            (self.worker.launch.check_interrupts)();
            if self.free.is_empty() {
                self.await_lane()?;
            }
            let lane = self.free[0];
            let room = self.lanes.capacities()[lane] - self.filled;
            let (piece, rest) = values.split_at(values.len().min(room).min(COPY_LEN));
            for few in piece.chunks(1024) {
                if self.while_exact.exact_count().is_some() {
                    self.while_exact.insert_integers(few);
                }
            }
            let offset = self.lanes.offset(lane) + self.filled * size_of::<T>();
            self.worker.process.memory.write_all_at(bytemuck::cast_slice(piece), offset as u64)?;
            self.filled += piece.len();
            if piece.len() == room {
                self.hand_over()?;
            }
            values = rest;
        }
        Ok(())
    }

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
        let built = Sketch::from_buckets(known.precision(), known.bits(), &buckets)
            .ok_or(Error::Nonsense)?;
        // The CPU's share checks the device for free.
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

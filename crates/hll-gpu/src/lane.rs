//! A queue on a device, with its own buffers. A device has two, so one copies while the other computes.

use std::sync::{Arc, Mutex};

use anyhow::{Result, anyhow, ensure};
use hll_core::Precision;
use hll_gpu_client::protocol::Width;
use ocl::{Buffer, Context, Kernel, MemFlags, Program, Queue};

use crate::devices::Found;
use crate::profile::Profile;

const SOURCE: &str = include_str!("../../../kernels/insert.cl");
/// With local buckets: enough groups to hide a GPU's memory latency.
const GROUPS_PER_COMPUTE_UNIT: usize = 8;

/// What a device's lanes share.
struct Compiler {
    context: Context,
    profile: Profile,
    /// By width, then by whether buckets are local. Each is built when first needed.
    programs: Mutex<[[Option<Program>; 2]; 2]>,
}

impl Compiler {
    fn program(&self, width: Width, local_buckets: bool) -> Result<Program> {
        let mut programs =
            self.programs.lock().map_err(|_| anyhow!("the compiler failed on another lane"))?;
        let program = &mut programs[width as usize][usize::from(local_buckets)];
        if let Some(built) = program {
            return Ok(built.clone());
        }
        let value = if width == Width::I32 { "int" } else { "long" };
        let (items, local) = (self.profile.items_per_work_item, u8::from(local_buckets));
        let options = format!("-D VALUE={value} -D ITEMS={items} -D LOCAL_BUCKETS={local}");
        Ok(program
            .insert(Program::builder().src(SOURCE).cmplr_opt(options).build(&self.context)?)
            .clone())
    }
}

pub struct Lane {
    compiler: Arc<Compiler>,
    queue: Queue,
    values: Buffer<u8>,
    buckets: Buffer<u32>,
    precision: Precision,
    local_memory_bytes: usize,
    compute_units: usize,
}

impl Lane {
    pub fn pair(device: &Found, profile: Profile) -> Result<[Self; 2]> {
        let context =
            Context::builder().platform(device.platform).devices(device.device).build()?;
        let compiler = Arc::new(Compiler { context, profile, programs: Mutex::default() });
        let lane = || -> Result<Self> {
            let queue = Queue::new(&compiler.context, device.device, None)?;
            let len = profile.chunk_size * Width::I64.bytes();
            Ok(Self {
                compiler: compiler.clone(),
                values: Buffer::builder()
                    .queue(queue.clone())
                    .flags(MemFlags::READ_ONLY)
                    .len(len)
                    .build()?,
                buckets: empty_buckets(&queue, Precision::MIN)?,
                queue,
                precision: Precision::MIN,
                local_memory_bytes: device.local_memory_bytes,
                compute_units: device.description.compute_units.max(1) as usize,
            })
        };
        Ok([lane()?, lane()?])
    }

    pub fn capacity(&self) -> usize {
        self.compiler.profile.chunk_size
    }

    pub fn begin(&mut self, precision: Precision) -> Result<()> {
        (self.buckets, self.precision) = (empty_buckets(&self.queue, precision)?, precision);
        Ok(())
    }

    /// Copies the values to the device, and returns once they are in its buckets.
    pub fn insert(&mut self, values: &[u8], width: Width) -> Result<()> {
        let (count, profile) = (values.len() / width.bytes(), self.compiler.profile);
        ensure!(
            (1..=self.capacity()).contains(&count),
            "a chunk of {count} values does not fit its lane"
        );
        self.values.write(values).enq()?;

        // Half is left for the driver's own use.
        let local = profile.local_buckets
            && self.precision.buckets() * size_of::<u32>() <= self.local_memory_bytes / 2;
        let tiles = count.div_ceil(profile.group_size * profile.items_per_work_item);
        let groups =
            if local { tiles.min(self.compute_units * GROUPS_PER_COMPUTE_UNIT) } else { tiles };
        let program = self.compiler.program(width, local)?;
        let mut kernel = Kernel::builder();
        kernel.program(&program).name("insert").queue(self.queue.clone());
        kernel.global_work_size(groups * profile.group_size).local_work_size(profile.group_size);
        kernel
            .arg(&self.values)
            .arg(count as u32)
            .arg(u32::from(self.precision.get()))
            .arg(&self.buckets);
        kernel.arg_local::<u32>(if local { self.precision.buckets() } else { 1 });
        // SAFETY: the buffer of bytes holds `count` values of the kernel's type. The kernel reads no
        // more, and writes only the 2^precision buckets that both of its arrays have.
        unsafe { kernel.disable_arg_type_check().build()?.enq()? };
        Ok(self.queue.finish()?)
    }

    /// Raises `buckets` to this lane's.
    pub fn merge_into(&self, buckets: &mut [u8]) -> Result<()> {
        let mut ranks = vec![0; self.precision.buckets()];
        self.buckets.read(&mut ranks).enq()?;
        for (bucket, rank) in buckets.iter_mut().zip(ranks) {
            *bucket = u8::try_from(rank)?.max(*bucket);
        }
        Ok(())
    }
}

fn empty_buckets(queue: &Queue, precision: Precision) -> Result<Buffer<u32>> {
    let zeros = vec![0; precision.buckets()];
    Ok(Buffer::builder().queue(queue.clone()).len(zeros.len()).copy_host_slice(&zeros).build()?)
}

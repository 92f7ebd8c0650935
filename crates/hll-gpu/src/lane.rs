//! A queue on a device, with its own buffers. A device has two, so that one can take in
//! values while the other computes.

use std::sync::{Arc, Mutex};

use anyhow::{Result, anyhow, bail, ensure};
use hll_core::Precision;
use hll_gpu_client::protocol::Width;
use ocl::enums::{KernelWorkGroupInfo, KernelWorkGroupInfoResult};
use ocl::{Buffer, Context, Kernel, Program, Queue};

use crate::devices::Found;
use crate::profile::Profile;
use crate::transfer::{Inlet, Transfer};

const SOURCE: &str = include_str!("../../../kernels/insert.cl");
/// With local buckets: enough groups to hide a GPU's memory latency.
const GROUPS_PER_COMPUTE_UNIT: usize = 8;

/// Builds and keeps the kernel's variants, for both lanes of a device.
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

/// One stream of chunks to a device, and the buckets that they have given.
pub struct Lane {
    compiler: Arc<Compiler>,
    queue: Queue,
    inlet: Inlet,
    buckets: Buffer<u32>,
    precision: Precision,
    local_memory_bytes: usize,
    compute_units: usize,
}

impl Lane {
    /// The two lanes of a device.
    pub fn pair(device: &Found, profile: Profile) -> Result<[Self; 2]> {
        let context =
            Context::builder().platform(device.platform).devices(device.device).build()?;
        let compiler = Arc::new(Compiler { context, profile, programs: Mutex::default() });
        let transfer = profile.transfer.unwrap_or(Transfer::suited_to(device));
        let lane = || -> Result<Self> {
            let queue = Queue::new(&compiler.context, device.device, None)?;
            let len = profile.chunk_size * Width::I64.bytes();
            Ok(Self {
                compiler: compiler.clone(),
                inlet: Inlet::new(transfer, &queue, len)?,
                buckets: empty_buckets(&queue, Precision::MIN)?,
                queue,
                precision: Precision::MIN,
                local_memory_bytes: device.local_memory_bytes,
                compute_units: device.compute_units.max(1),
            })
        };
        Ok([lane()?, lane()?])
    }

    /// The most values in a chunk.
    pub fn capacity(&self) -> usize {
        self.compiler.profile.chunk_size
    }

    /// Starts a build, with empty buckets.
    pub fn begin(&mut self, precision: Precision) -> Result<()> {
        (self.buckets, self.precision) = (empty_buckets(&self.queue, precision)?, precision);
        Ok(())
    }

    /// Returns once the values are in the buckets, and the device has done with their memory.
    pub fn insert(&mut self, values: &[u8], width: Width) -> Result<()> {
        let (count, profile) = (values.len() / width.bytes(), self.compiler.profile);
        ensure!(
            (1..=self.capacity()).contains(&count),
            "a chunk of {count} values does not fit its lane"
        );
        // SAFETY: this function drops the buffer, after it has waited for the kernel that reads it.
        // If that wait fails, the queue is taken to run nothing more.
        let on_device = unsafe { self.inlet.admit(&self.queue, values)? };

        // Half of the local memory is left for the driver's own use.
        let local = profile.local_buckets
            && self.precision.buckets() * size_of::<u32>() <= self.local_memory_bytes / 2;
        let program = self.compiler.program(width, local)?;
        let mut kernel = Kernel::builder();
        kernel.program(&program).name("insert").queue(self.queue.clone());
        kernel
            .arg(&on_device)
            .arg(count as u32)
            .arg(u32::from(self.precision.get()))
            .arg(&self.buckets);
        kernel.arg_local::<u32>(if local { self.precision.buckets() } else { 1 });
        // SAFETY: the buffer of bytes holds values of the kernel's type.
        let kernel = unsafe { kernel.disable_arg_type_check().build()? };

        // A kernel that needs many registers may allow smaller groups than its device does.
        let group_size = match kernel
            .wg_info(self.queue.device(), KernelWorkGroupInfo::WorkGroupSize)?
        {
            KernelWorkGroupInfoResult::WorkGroupSize(most @ 1..) => profile.group_size.min(most),
            other => bail!("the driver gave {other} as the kernel's largest work-group"),
        };
        let tiles = count.div_ceil(group_size * profile.items_per_work_item);
        let groups =
            if local { tiles.min(self.compute_units * GROUPS_PER_COMPUTE_UNIT) } else { tiles };
        let launch = kernel.cmd().global_work_size(groups * group_size).local_work_size(group_size);
        // SAFETY: the buffer holds `count` values. The kernel reads no more, and writes only the
        // 2^precision buckets that both of its arrays have.
        unsafe { launch.enq()? };
        Ok(self.queue.finish()?)
    }

    /// Merges this lane's buckets into `buckets`, keeping the higher rank of each.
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

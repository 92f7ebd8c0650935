//! The only program that loads OpenCL. A driver can crash or hang its process, and PoCL's LLVM
//! clashes with PostgreSQL's, so none of this may run in a backend.

mod devices;
mod directories;
mod lane;
mod profile;
mod serve;
mod tune;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};

use crate::profile::Profiles;

/// Builds HyperLogLog buckets on OpenCL devices, for hll_bulk_build_gpu and hll --gpu.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// "all", or device numbers with commas between [default: every GPU, else the first device]
    #[arg(long, global = true, default_value = "", hide_default_value = true)]
    devices: String,
    /// The file of tuned settings [default: ~/.config/hll-gpu/profiles.json]
    #[arg(long, global = true, env = "HLL_GPU_PROFILES")]
    profiles: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    /// List the OpenCL devices; a star marks those selected
    Devices,
    /// Search for each selected device's fastest settings, and save them
    Tune {
        /// Each trial hashes 2^N values, and chunks up to that size are tried
        #[arg(long, value_name = "N", default_value_t = 27, value_parser = clap::value_parser!(u8).range(16..=30))]
        log2_values: u8,
    },
    /// Answer a client on standard input
    #[command(hide = true)]
    Serve {
        #[arg(long)]
        protocol: u32,
    },
}

fn main() -> std::process::ExitCode {
    // SAFETY: no other thread has started.
    unsafe { directories::ensure_kernel_cache() };
    run(Arguments::parse()).map_or_else(
        |error| {
            eprintln!("hll-gpu: {error:#}");
            std::process::ExitCode::FAILURE
        },
        |()| std::process::ExitCode::SUCCESS,
    )
}

fn run(arguments: Arguments) -> Result<()> {
    let profiles = Profiles::at(arguments.profiles.or_else(directories::default_profiles));
    match arguments.command {
        Command::Devices => {
            let found = devices::find(&arguments.devices)?;
            ensure!(!found.is_empty(), hll_gpu_client::Error::NoDevice);
            for (number, device) in found.iter().map(|found| &found.description).enumerate() {
                let mark = if device.selected { '*' } else { ' ' };
                println!("{mark} {number}  {}  {} ({})", device.kind, device.name, device.platform);
            }
            Ok(())
        }
        Command::Tune { log2_values } => tune::run(&arguments.devices, &profiles, 1 << log2_values),
        Command::Serve { protocol } => serve::run(protocol, &arguments.devices, &profiles),
    }
}

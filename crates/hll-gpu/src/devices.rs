//! Finding OpenCL devices, and choosing among them.

use anyhow::{Context, Result, bail};
use hll_gpu_client::protocol;
use ocl::enums::{DeviceInfo, DeviceInfoResult};
use ocl::flags::DeviceType;
use ocl::{Device, Platform};

pub struct Found {
    pub platform: Platform,
    pub device: Device,
    pub description: protocol::Device,
    pub max_group_size: usize,
    pub max_buffer_bytes: usize,
    pub local_memory_bytes: usize,
}

/// Every device, with those that `selection` names marked.
pub fn find(selection: &str) -> Result<Vec<Found>> {
    let mut found = Vec::new();
    for platform in platforms()? {
        // A platform with no device answers with an error.
        for device in Device::list_all(platform).unwrap_or_default() {
            found.push(describe(platform, device)?);
        }
    }
    if !found.is_empty() {
        let kinds: Vec<&str> = found.iter().map(|found| found.description.kind.as_str()).collect();
        for number in select(selection, &kinds)? {
            found[number].description.selected = true;
        }
    }
    Ok(found)
}

pub fn selected(selection: &str) -> Result<Vec<Found>> {
    let found: Vec<Found> =
        find(selection)?.into_iter().filter(|found| found.description.selected).collect();
    if found.is_empty() {
        bail!(hll_gpu_client::Error::NoDevice);
    }
    Ok(found)
}

fn platforms() -> Result<Vec<Platform>> {
    // When there is none, the ocl crate retries for ten seconds.
    let mut count = 0;
    // SAFETY: with no room for platforms, it writes only their number.
    let status = unsafe { ocl::ffi::clGetPlatformIDs(0, std::ptr::null_mut(), &mut count) };
    if status != ocl::ffi::CL_SUCCESS || count == 0 {
        return Ok(Vec::new());
    }
    Ok(Platform::list_from_core(ocl::core::get_platform_ids()?))
}

fn describe(platform: Platform, device: Device) -> Result<Found> {
    macro_rules! property {
        ($name:ident) => {
            match device.info(DeviceInfo::$name)? {
                DeviceInfoResult::$name(value) => value,
                other => bail!("the driver answered {} with {other}", stringify!($name)),
            }
        };
    }
    let kind = match property!(Type) {
        kinds if kinds.contains(DeviceType::GPU) => "gpu",
        kinds if kinds.contains(DeviceType::CPU) => "cpu",
        _ => "other",
    };
    let description = protocol::Device {
        name: device.name()?,
        platform: platform.name()?,
        kind: kind.into(),
        compute_units: property!(MaxComputeUnits),
        memory_bytes: property!(GlobalMemSize),
        selected: false,
    };
    Ok(Found {
        platform,
        device,
        description,
        max_group_size: property!(MaxWorkGroupSize),
        max_buffer_bytes: property!(MaxMemAllocSize) as usize,
        local_memory_bytes: property!(LocalMemSize) as usize,
    })
}

fn select(selection: &str, kinds: &[&str]) -> Result<Vec<usize>> {
    let all = 0..kinds.len();
    match selection.trim().to_ascii_lowercase().as_str() {
        "" if kinds.contains(&"gpu") => Ok(all.filter(|&number| kinds[number] == "gpu").collect()),
        "" => Ok(vec![0]),
        "all" => Ok(all.collect()),
        numbers => (numbers
            .split(',')
            .map(|number| number.trim().parse().ok().filter(|number| all.contains(number))))
        .collect::<Option<_>>()
        .with_context(|| {
            format!(
                "devices must be \"all\" or numbers from 0 to {}, not {selection:?}",
                all.end - 1
            )
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::select;

    #[test]
    fn the_default_is_every_gpu_or_else_the_first_device() {
        assert_eq!(select("", &["cpu", "gpu", "gpu"]).unwrap(), [1, 2]);
        assert_eq!(select("", &["cpu", "cpu"]).unwrap(), [0]);
    }

    #[test]
    fn a_selection_names_devices_that_exist() {
        assert_eq!(select(" 1, 0", &["cpu", "gpu"]).unwrap(), [1, 0]);
        assert_eq!(select("ALL", &["cpu", "gpu"]).unwrap(), [0, 1]);
        for wrong in ["2", "-1", "gpu", "0,"] {
            assert!(select(wrong, &["cpu", "gpu"]).is_err(), "{wrong}");
        }
    }
}

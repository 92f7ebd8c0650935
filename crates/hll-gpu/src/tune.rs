//! The search for a device's fastest profile: one setting at a time, keeping each improvement.

use std::sync::Mutex;
use std::time::Instant;

use anyhow::{Result, ensure};
use hll_core::{Bits, Precision, Sketch};
use hll_gpu_client::protocol::{MAX_CHUNK_LEN, Width};

use crate::devices::{self, Found};
use crate::lane::Lane;
use crate::profile::{Profile, Profiles};

const ROUNDS: usize = 3;
/// A smaller gain may be noise.
const WORTHWHILE: f64 = 0.98;

pub fn run(selection: &str, profiles: &Profiles, len: i64) -> Result<()> {
    let devices = devices::selected(selection)?;
    // A damaged file should be reported before the search, not after it.
    profiles.of(&devices[0])?;
    let values: Vec<i64> = (0..len).collect();
    let mut expected = Sketch::new(Precision::DEFAULT, Bits::DEFAULT);
    expected.insert_integers(&values);
    for device in devices {
        println!(
            "{} ({})\n     chunk  group  items  local  ns a value",
            device.description.name, device.description.kind
        );
        let best = search(&device, &values, &expected.buckets())?;
        println!(
            "Saved {} in {}",
            serde_json::to_string(&best)?,
            profiles.save(&device, best)?.display()
        );
    }
    Ok(())
}

fn search(device: &Found, values: &[i64], expected: &[u8]) -> Result<Profile> {
    let largest_chunk = values.len().min(MAX_CHUNK_LEN);
    let chunk_sizes: Vec<usize> =
        (15..=27).step_by(2).map(|log| 1 << log).filter(|&size| size <= largest_chunk).collect();
    type Setter = fn(&mut Profile, usize);
    let settings: [(&[usize], Setter); 4] = [
        (&[1, 2, 4, 8], |profile, items| profile.items_per_work_item = items),
        (&[128, 256, 512, 1024], |profile, size| profile.group_size = size),
        (&[1], |profile, _| profile.local_buckets = true),
        (&chunk_sizes, |profile, size| profile.chunk_size = size),
    ];

    let mut best = Profile::default().fitted_to(device);
    let mut best_time = measure(device, best, values, expected)?;
    for (choices, set) in settings {
        let start = best;
        for &choice in choices {
            let mut profile = start;
            set(&mut profile, choice);
            if profile == start || profile.fitted_to(device) != profile {
                continue;
            }
            match measure(device, profile, values, expected) {
                Ok(time) if time < best_time * WORTHWHILE => (best, best_time) = (profile, time),
                Ok(_) => {}
                Err(error) => println!("Skipped {profile:?}: {error:#}"),
            }
        }
    }
    Ok(best)
}

/// Nanoseconds a value in the best round, with the copy to the device and without compiling.
fn measure(device: &Found, profile: Profile, values: &[i64], expected: &[u8]) -> Result<f64> {
    let mut lanes = Lane::pair(device, profile)?;
    let mut best = f64::INFINITY;
    for _ in 0..ROUNDS {
        let (chunks, started) = (Mutex::new(values.chunks(profile.chunk_size)), Instant::now());
        let next_chunk = || chunks.lock().ok()?.next();
        let feed = |lane: &mut Lane| {
            lane.begin(Precision::DEFAULT)?;
            std::iter::from_fn(next_chunk)
                .try_for_each(|chunk| lane.insert(bytemuck::cast_slice(chunk), Width::I64))
        };
        let [first, second] = &mut lanes;
        std::thread::scope(|scope| {
            let other = scope.spawn(|| feed(second));
            feed(first).and(other.join().expect("a lane doesn't panic"))
        })?;
        best = best.min(started.elapsed().as_nanos() as f64 / values.len() as f64);

        let mut buckets = vec![0; expected.len()];
        lanes.iter().try_for_each(|lane| lane.merge_into(&mut buckets))?;
        ensure!(buckets == expected, "the device's buckets are wrong");
    }
    let Profile { chunk_size, group_size, items_per_work_item: items, local_buckets } = profile;
    println!("{chunk_size:>10} {group_size:>6} {items:>6} {local_buckets:>6} {best:>11.3}");
    Ok(best)
}

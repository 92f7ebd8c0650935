//! The tuned and threaded builds against inserting one value at a time.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hll_core::bulk::{BulkBuilder, Pool};

use super::*;

fn pool() -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap()
}

#[test]
fn every_path_gives_the_same_bytes() {
    let pool = pool();
    for p in Precision::all() {
        for len in [0, 1, 7, 63, 64, 65, 410, 8191, 8193, 65_535, 65_536, 65_537, 131_073, 500_001]
        {
            let narrow: Vec<i32> = (0..len).map(|index| index - len / 3).collect();
            let wide: Vec<i64> = narrow.iter().map(|&value| value.into()).collect();
            let plain =
                sketch_of(wide.iter().copied().map(hash::integer), p, Packing::Six).to_bytes();
            for pool in [None, Some(&pool as &dyn Pool)] {
                let (mut of_narrow, mut of_wide) = (
                    BulkBuilder::new(&Sketch::new(p, Packing::Six), pool),
                    BulkBuilder::new(&Sketch::new(p, Packing::Six), pool),
                );
                of_narrow.insert_integers(&narrow);
                of_wide.insert_integers(&wide);
                assert_eq!(of_narrow.finish().to_bytes(), plain, "p = {p}, {len} values");
                assert_eq!(of_wide.finish().to_bytes(), plain, "p = {p}, {len} values");
            }
        }
    }
}

#[test]
fn many_repeats_of_few_values_stay_exact() {
    let (pool, values): (_, Vec<i64>) =
        (pool(), (0..1_000_000).map(|index| index / 2500).collect());
    let mut builder = BulkBuilder::new(&Sketch::new(Precision::DEFAULT, Packing::Six), Some(&pool));
    builder.insert_integers(&values);
    assert_eq!(builder.finish().exact_count(), Some(400));
}

#[test]
fn a_pause_stops_every_thread_and_loses_no_value() {
    let (pool, values): (_, Vec<i64>) = (pool(), (0..100_000).collect());
    for (pool, threads) in [(None, 1), (Some(&pool as &dyn Pool), 4)] {
        let mut builder = BulkBuilder::new(&Sketch::new(precision(16), Packing::Six), pool);
        let (mut chunks, mut pauses) = (values.chunks(100), 0);
        // With fewer chunks, the other threads could take them all and wait for ever.
        while chunks.len() >= 2 * threads {
            // The other threads wait in their first chunks until a pause is asked for, and each later
            // chunk of theirs takes a while. So only a pause that they ignore lets them get far.
            let was_asked = AtomicBool::new(false);
            let insert = |sketch: &mut Sketch, chunk| {
                if rayon::current_thread_index().is_some() {
                    while !was_asked.load(Ordering::Relaxed) {
                        std::thread::sleep(Duration::from_micros(50));
                    }
                    std::thread::sleep(Duration::from_millis(1));
                }
                sketch.insert_integers(chunk);
            };
            let ask = || !was_asked.swap(true, Ordering::Relaxed);
            assert!(!builder.insert_chunks(&mut chunks, insert, ask));
            pauses += 1;
        }
        assert!(pauses >= if pool.is_some() { 10 } else { 999 }, "{pauses} pauses");
        assert!(builder.insert_chunks(&mut chunks, Sketch::insert_integers, || false));
        assert_eq!(builder.finish().to_bytes(), range(0..100_000, 16).to_bytes());
    }
}

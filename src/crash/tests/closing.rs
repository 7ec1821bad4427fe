//! What a sync and a close make durable, and what they report.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{blank, open, power_losses};
use crate::crash::Hardware;
use crate::crash::device::Event;
use crate::heap::{OpenConfig, header};
use crate::offset::LINE_BYTES;
use crate::{Engine, Error, Latency, Medium, Pool};

fn on(medium: Medium) -> OpenConfig {
    let mut config = OpenConfig::default();
    (config.settings.medium, config.settings.deferred) = (medium, true);
    config
}

fn write(pool: &Pool) {
    let map = pool.map::<u64, u64>("map").unwrap();
    (0..100).for_each(|key| map.insert(&key, &key).unwrap());
}

fn count(pool: &Pool) -> u64 {
    pool.check().unwrap();
    pool.open_map::<u64, u64>("map").map_or(0, |map| map.len())
}

#[test]
fn a_close_reports_whichever_of_its_syncs_fails() {
    for medium in [Medium::File, Medium::Emulated(Latency::NONE)] {
        for nth in 0.. {
            let device = blank(Hardware::Disk);
            let pool = open(&device, on(medium)).unwrap();
            write(&pool);
            device.state().syncs_left = Some(nth);
            let outcome = pool.close();
            assert_eq!(outcome.is_ok(), device.state().syncs_left.is_some());
            if outcome.is_ok() {
                assert!(nth >= 2);
                break;
            }
        }
    }
}

/// The file system gives the copy its name only after this, in one step.
#[test]
fn the_copy_that_a_compaction_makes_is_durable_and_cut_to_size() {
    for hardware in [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk] {
        let (source, copy) = (
            open(&blank(hardware), OpenConfig::default()).unwrap(),
            blank(hardware),
        );
        let map = source.map::<u64, [u8]>("map").unwrap();
        map.bulk_load((0..300).map(|key| (key, [1; 1_000])))
            .unwrap();
        crate::pool::backup::copy_to(&source.registry, copy.clone()).unwrap();
        for image in power_losses(&copy, hardware, 8) {
            let pool = open(&image, OpenConfig::default()).unwrap();
            pool.check().unwrap();
            let info = pool.info();
            assert_eq!(
                (info.indexes[0].entries, info.size_bytes, info.recovered),
                (300, 384 << 10, false)
            );
        }
    }
}

#[test]
fn an_emulated_pool_on_a_disk_survives_power_loss_after_a_sync_a_close_or_a_drop() {
    type Ending = fn(Pool) -> Option<Pool>;
    let endings: [Ending; 3] = [
        |pool| pool.sync().map(|()| pool).ok(),
        |pool| pool.close().map(|()| None).unwrap(),
        |_| None,
    ];
    for end in endings {
        let device = blank(Hardware::Disk);
        let pool = open(&device, on(Medium::Emulated(Latency::NONE))).unwrap();
        write(&pool);
        let still_open = end(pool);
        for crashed in power_losses(&device, Hardware::Disk, 8) {
            let pool = open(&crashed, OpenConfig::default()).unwrap();
            assert_eq!(count(&pool), 100);
            assert_eq!(pool.info().recovered, still_open.is_some());
        }
    }
}

#[test]
fn the_mark_is_deep_flushed_before_any_write_and_cleared_only_after_all_are() {
    let device = blank(Hardware::OrderedLines);
    write(&open(&device, OpenConfig::default()).unwrap());
    let mut steps = Vec::from_iter(
        device
            .state()
            .events
            .iter()
            .filter_map(|event| match event {
                Event::Store(at, _) if *at == header::DIRTY_FLAG.0 => Some("mark"),
                // The first line's features are written through the file, and synced.
                Event::Store(at, _) if *at >= LINE_BYTES => Some("write"),
                Event::DeepFlush => Some("deep"),
                _ => None,
            }),
    );
    steps.dedup();
    assert_eq!(steps, ["mark", "deep", "write", "deep", "mark", "deep"]);
}

#[test]
fn a_panic_at_any_flush_of_a_batch_or_a_write_poisons_the_pool() {
    for engine in [Engine::HYBRID, Engine::VLAB, Engine::NV, Engine::BB] {
        for nth in 0.. {
            let device = blank(Hardware::OrderedLines);
            let pool = open(&device, OpenConfig::default()).unwrap();
            let map = pool.map_with::<u64, u64>("map", engine.clone()).unwrap();
            let mut batch = pool.batch();
            (0..50).for_each(|key| batch.insert(&map, &key, &key).unwrap());
            device.state().flushes_left = Some(nth);
            let work = || batch.commit().and_then(|()| map.insert(&0, &0)).unwrap();
            if catch_unwind(AssertUnwindSafe(work)).is_ok() {
                assert!(nth > 50);
                device.state().flushes_left = None;
                break;
            }
            assert!(matches!(map.insert(&1, &7), Err(Error::Poisoned { .. })));
            drop(map);
            assert!(matches!(pool.close(), Err(Error::Poisoned { .. })));
            assert!([0, 50].contains(&count(&open(&device, OpenConfig::default()).unwrap())));
        }
    }
}

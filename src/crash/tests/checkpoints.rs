//! Checkpoints whose last lines are carried over into the first frame of the next journal.

use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use super::barriers::{Play, assert_all_needed};
use super::writeback::{while_stuck_in, while_the_disk_is_stuck};
use super::{blank, open, power_losses};
use crate::Engine;
use crate::crash::CrashTest;
use crate::crash::Hardware::Disk;
use crate::crash::device::{Device, Event};
use crate::crash::driver::RunTotals;
use crate::crash::workload::{Step, Table, Val, Workload};
use crate::heap::OpenConfig;
use crate::memory::Memory;
use crate::memory::journal::ANCHOR;
use crate::offset::{Offset, PAGE_BYTES};
use crate::storage::Storage;

/// Fills the simulator's journal of 64 KiB several times, and grows the pool into its place. Each write
/// leaves several pages dirty, so that there is something to carry over.
fn overwrites() -> Vec<Step> {
    let mut steps = vec![Step::Create(Table::Blobs), Step::Create(Table::Words)];
    steps.push(Step::Load(Table::Words, 800, 1));
    for round in 0..50 {
        let seed = round as u8;
        let words = (0..4).map(|page| (Table::Words, page * 200 + round, Some(Val(8, seed))));
        let blob = (Table::Blobs, round % 40, Some(Val(2_500, seed)));
        steps.push(Step::Batch(words.chain([blob]).collect()));
        steps.extend((round % 7 == 0).then_some(Step::Sync));
    }
    steps
}

pub(super) const PLAY: Play = |test, seed, totals| {
    let mut test = test.clone();
    test.hardware.retain(|&hardware| hardware == Disk);
    test.is_deferred = seed % 2 == 1;
    test.run_scenario(&Workload(Engine::HYBRID), &overwrites(), 1 << 20, totals, 0)
};

#[test]
fn checkpoints_survive_crashes_deferred_or_not() {
    for seed in 0..2 {
        let mut totals = RunTotals::default();
        PLAY(&CrashTest::new().seed(seed), seed, &mut totals).unwrap();
        // The sync of a first frame, and that of any other.
        let of_frames =
            (totals.barriers.iter()).filter(|it| it.1.file().ends_with("journal/commit.rs"));
        assert_eq!(of_frames.count(), 2);
    }
}

#[test]
fn the_syncs_of_frames_are_needed() {
    assert_all_needed("src/memory/journal/commit.rs", PLAY, 1, &[Disk]);
}

fn anchors_written(device: &Device) -> usize {
    let is_anchor = |event: &&Event| matches!(event, Event::Write(at, _) if *at == ANCHOR.0);
    device.state().events.iter().filter(is_anchor).count()
}

#[test]
fn writers_go_on_while_the_disk_is_stuck_with_the_end_of_a_checkpoint() {
    let (device, mut config) = (blank(Disk), OpenConfig::default());
    config.settings.deferred = true;
    config.settings.memory_budget = Some(128 * PAGE_BYTES);
    let pool = open(&device, config).unwrap();
    let map = pool.map::<u64, u64>("map").unwrap();
    map.bulk_load((0..80_000).map(|key| (key, 0))).unwrap();
    let journal = pool.registry.heap.memory.journal().unwrap();
    let mut keys = (0..80_000).step_by(200).cycle();
    let mut has_ended = || {
        journal.write_waiting_copies();
        map.insert(&keys.next().unwrap(), &1).unwrap();
        journal.is_anchor_pending()
    };
    assert!((0..40_000).any(|_| has_ended()));

    let before = anchors_written(&device);
    while_the_disk_is_stuck(&device, journal, || {
        (1..50).for_each(|key| map.insert(&key, &2).unwrap());
        assert_eq!(anchors_written(&device), before);
    });
    assert_eq!(anchors_written(&device), before + 1);
    pool.sync().unwrap();
    for image in power_losses(&device, Disk, 2) {
        let pool = open(&image, OpenConfig::default()).unwrap();
        pool.check().unwrap();
        let map = pool.open_map::<u64, u64>("map").unwrap();
        assert!(map.range(1..50).all(|entry| entry.unwrap().1 == 2));
        assert_eq!(map.get(&79_800).unwrap(), Some(1));
    }
}

#[test]
fn after_a_pause_a_checkpoint_of_many_pages_still_ends_beside_the_writers() {
    let (device, mut config) = (blank(Disk), OpenConfig::default());
    config.settings.deferred = true;
    config.settings.memory_budget = Some(1024 * PAGE_BYTES);
    let pool = open(&device, config).unwrap();
    let map = pool.map::<u64, u64>("map").unwrap();
    map.bulk_load((0..130_000).map(|key| (key, 0))).unwrap();
    let journal = pool.registry.heap.memory.journal().unwrap();
    ((0..130_000).step_by(200)).for_each(|key| map.insert(&key, &1).unwrap());
    while journal.give_back() {}

    let before = anchors_written(&device);
    while !journal.is_anchor_pending() {
        journal.write_waiting_copies();
        map.insert(&0, &2).unwrap();
        assert_eq!(anchors_written(&device), before, "a writer has ended it");
    }
}

/// The write has logged the line, and waits for room with the journal unlocked.
#[test]
fn a_fresh_block_keeps_a_line_that_it_shares_with_a_write_that_has_filled_the_journal() {
    const PAGES: u64 = 16;
    const SHARED: Offset = Offset(8 * PAGE_BYTES);
    let (bytes, settings) = (PAGES * PAGE_BYTES, OpenConfig::default().settings);
    let device = Arc::new(Device::new(Disk, vec![0; bytes as usize]));
    // The file cannot grow, so the journal keeps its 163 lines.
    let memory = Memory::map(device.clone(), settings, bytes, bytes).unwrap();
    let journal = memory.journal().unwrap();
    let fill = |at: Offset, lines: usize, byte: u8| {
        let span = memory.span(at, 8 * lines).unwrap();
        span.store_bytes(0, &vec![byte; 64 * lines]);
        span.flush();
    };
    fill(Offset(4 * PAGE_BYTES), 150, 1);
    let (lsn, has_filled) = (journal.lsn(), Barrier::new(2));
    thread::scope(|scope| {
        let sync = || journal.sync().unwrap();
        while_stuck_in(&device, sync, || {
            scope.spawn(|| {
                fill(SHARED, 64, 2);
                has_filled.wait();
                // This replays the journal once more, and takes its lines for clean.
                fill(SHARED + PAGE_BYTES, 200, 3);
                has_filled.wait();
            });
            while journal.lsn() == lsn {
                thread::yield_now();
            }
            scope.spawn(|| {
                assert!(journal.begin_fresh(1 << 20));
                fill(SHARED, 1, 4);
                has_filled.wait();
                has_filled.wait();
                journal.end_fresh().unwrap();
            });
            // A slower start would pass too, but prove less.
            thread::sleep(Duration::from_millis(200));
        });
    });
    journal.close().unwrap();
    let mut lines = [0; 128];
    device.read_at(&mut lines, SHARED.0).unwrap();
    assert_eq!(lines, [[4; 64], [2; 64]].as_flattened());
}

/// What the disk may hold just before each sync from event `first` on, and at the end.
fn power_losses_since(device: &Device, first: usize) -> Vec<Arc<Device>> {
    let events = device.state().events.clone();
    let is_stop = |&end: &usize| {
        events
            .get(end)
            .is_none_or(|event| event.barrier().is_some())
    };
    let images = (first..=events.len()).filter(is_stop).flat_map(|end| {
        let earlier = blank(Disk);
        earlier.state().events = events[..end].to_vec();
        power_losses(&earlier, Disk, 4)
    });
    images.collect()
}

/// The page cache then has an anchor that the disk lacks, and no later sync writes it.
#[test]
fn recovery_survives_a_power_loss_after_the_write_of_an_anchor_has_failed() {
    const KEYS: u64 = 100;
    let key = |write: u64| write % KEYS * 200;
    // The last of three syncs of a recovery is that of the idle anchor.
    for failing_sync in [None, Some(2)] {
        let (device, mut config) = (blank(Disk), OpenConfig::default());
        config.settings.deferred = true;
        config.settings.memory_budget = Some(128 * PAGE_BYTES);
        let pool = open(&device, config).unwrap();
        let map = pool.map::<u64, u64>("map").unwrap();
        map.bulk_load((0..KEYS * 200).map(|key| (key, 0))).unwrap();
        let journal = pool.registry.heap.memory.journal().unwrap();
        let ends_checkpoint = |write| {
            journal.write_waiting_copies();
            map.insert(&key(write), &write).unwrap();
            journal.is_anchor_pending()
        };
        let last = (1..40_000).find(|&write| ends_checkpoint(write)).unwrap();
        // The new journal gets some lines that the old one has, and some that it lacks.
        (last + 1..last + KEYS).for_each(|write| map.insert(&key(write), &write).unwrap());
        (1..KEYS).for_each(|other| map.insert(&(key(other) + 100), &1).unwrap());
        device.state().syncs_left = Some(1);
        assert!(pool.sync().is_err());
        drop((map, pool));

        let first = device.state().events.len();
        device.state().syncs_left = failing_sync;
        let _pool = open(&device, config)
            .or_else(|_| open(&device, config))
            .unwrap();
        for image in power_losses_since(&device, first) {
            let pool = open(&image, OpenConfig::default()).unwrap();
            pool.check().unwrap();
            let map = pool.open_map::<u64, u64>("map").unwrap();
            let value = |key| map.get(&key).unwrap().unwrap();
            let newest = (0..KEYS).map(|write| value(key(write))).max().unwrap();
            assert!((newest + 1 - KEYS..newest).all(|write| value(key(write)) == write));
            let has_later_writes = (1..KEYS).any(|other| value(key(other) + 100) == 1);
            assert!(!has_later_writes || newest == last + KEYS - 1);
        }
    }
}

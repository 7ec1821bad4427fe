//! Checkpoints whose last lines are carried over into the first frame of the next journal.

use super::barriers::{Play, assert_all_needed};
use super::writeback::while_the_disk_is_stuck;
use super::{blank, open, power_losses};
use crate::Engine;
use crate::crash::CrashTest;
use crate::crash::Hardware::Disk;
use crate::crash::device::{Device, Event};
use crate::crash::driver::RunTotals;
use crate::crash::workload::{Step, Table, Val, Workload};
use crate::heap::OpenConfig;
use crate::memory::journal::ANCHOR;
use crate::offset::PAGE_BYTES;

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

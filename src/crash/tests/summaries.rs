//! A close that saves a summary, the open that uses it, and the first write to an earlier release's pool.

use std::sync::Arc;

use fastrand::Rng;

use super::barriers::{Play, assert_all_needed};
use super::{blank, open};
use crate::crash::Hardware;
use crate::crash::device::{Device, Event};
use crate::crash::images::PendingWrites;
use crate::crash::workload::{Step, Table, Val, Workload};
use crate::heap::{Heap, OpenConfig};
use crate::pool::Registry;
use crate::storage::Storage;
use crate::{Engine, Pool};

const HARDWARE: [Hardware; 3] = [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];

/// A directory that has blocks of its own, which are kept, rewritten, moved and released.
pub(super) const PLAY: Play = |test, _, totals| {
    let split = (1..=4).map(|key| Step::Write(Table::Words, 8 * 44 * 20 + key, Some(Val(8, 1))));
    let mut steps = vec![Step::Create(Table::Words), Step::Create(Table::Blobs)];
    steps.extend([
        Step::Write(Table::Blobs, 0, Some(Val(40_000, 1))),
        Step::Load(Table::Words, 40 * 44, 8),
        Step::Reopen,
    ]);
    steps.extend(split.chain([
        Step::Reopen,
        Step::Write(Table::Blobs, 0, None),
        Step::Reopen,
    ]));
    steps.extend([Step::Clear(Table::Words), Step::Reopen]);
    test.run_scenario(&Workload(Engine::HYBRID), &steps, 320 << 10, totals, 0)
};

#[test]
fn a_close_and_a_quick_open_survive_crashes_and_need_every_barrier() {
    assert_all_needed("src/heap/close.rs", PLAY, 1, &HARDWARE);
}

fn bytes_of(device: &Device) -> Vec<u8> {
    let mut bytes = vec![0; device.len().unwrap() as usize];
    device.read_at(&mut bytes, 0).unwrap();
    bytes
}

fn value_in(pool: &Pool) -> Option<u64> {
    pool.open_map::<u64, u64>("map").unwrap().get(&1).unwrap()
}

/// Gives `judge` what crashes leave of a pool while its one key goes from 1 to none (0) to 2, and it is closed.
fn crash_an_update(hardware: Hardware, prepare: impl Fn(&mut [u8]), judge: impl Fn(Vec<u8>, u64)) {
    let mut config = OpenConfig::default();
    config.settings.strict = true;
    let update = |device: &Arc<Device>, value| {
        let pool = open(device, config).unwrap();
        // This changes the catalog, of which a summary has a copy.
        pool.map::<u64, u64>("map").unwrap().clear().unwrap();
        pool.map::<u64, u64>("map")
            .unwrap()
            .insert(&1, &value)
            .unwrap();
    };
    let device = blank(hardware);
    update(&device, 1);
    let mut start = bytes_of(&device);
    prepare(&mut start);
    let device = Arc::new(Device::new(hardware, start.clone()));
    update(&device, 2);
    let (mut medium, mut rng) = (
        PendingWrites::new(hardware, start, [].into()),
        Rng::with_seed(1),
    );
    for event in &device.state().events {
        if matches!(
            event,
            Event::Fence(_) | Event::Sync(_) | Event::SyncRange(..)
        ) {
            for image in medium
                .choices(&mut rng, 16)
                .iter()
                .map(|choice| medium.image(choice))
            {
                let pool = open(&Arc::new(Device::new(hardware, image.clone())), config).unwrap();
                pool.check().unwrap();
                judge(image, value_in(&pool).unwrap_or(0));
            }
        }
        medium.apply(event);
    }
}

#[test]
fn earlier_releases_are_kept_out_before_their_pool_changes() {
    for hardware in HARDWARE {
        let unconvert = |image: &mut [u8]| {
            [24..32, 96..112]
                .into_iter()
                .for_each(|words| image[words].fill(0))
        };
        crash_an_update(hardware, unconvert, |image, value| {
            assert!(value == 1 || image[24..32] != [0; 8])
        });
    }
}

#[test]
fn a_search_finds_no_summary_that_is_out_of_date() {
    for hardware in HARDWARE {
        let found = std::cell::Cell::new(0);
        crash_an_update(
            hardware,
            |_| {},
            |mut image, value| {
                image[..4096].fill(0);
                if let Ok(heap) = Heap::open_to_salvage(Arc::new(Device::new(hardware, image))) {
                    let registry = Arc::new(Registry::recover(heap).unwrap());
                    assert_eq!(value_in(&Pool { registry }).unwrap_or(0), value);
                    found.set(found.get() | value);
                }
            },
        );
        assert_eq!(found.get(), 1 | 2);
    }
}

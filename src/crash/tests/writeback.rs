//! Pages that the disk is slow to take, or loses after they were written back.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use super::{blank, open, power_losses};
use crate::crash::Hardware::Disk;
use crate::crash::device::Device;
use crate::heap::OpenConfig;
use crate::memory::journal::Journal;
use crate::offset::{Offset, PAGE_BYTES};
use crate::storage::Storage;
use crate::{Engine, Error, Pool};

type Model = BTreeMap<u64, u64>;

const KEYS: u64 = 600;
/// These are overwritten: enough to share lines, and too few for a checkpoint to sync their pages.
const UPDATED: [Range<u64>; 2] = [0..40, KEYS - 40..KEYS];

/// An open pool whose last writes are in the journal, and in pages that were given back unsynced.
fn written_back(engine: &Engine) -> (Arc<Device>, Pool, Model) {
    let (device, mut model) = (blank(Disk), Model::from_iter((0..KEYS).map(|key| (key, 0))));
    let pool = open(&device, OpenConfig::default()).unwrap();
    (pool.map_with::<u64, u64>("map", engine.clone()).unwrap())
        .bulk_load(model.clone())
        .unwrap();
    pool.close().unwrap();

    let pool = open(&device, OpenConfig::default()).unwrap();
    let map = pool.open_map::<u64, u64>("map").unwrap();
    let mut batch = pool.batch();
    for key in UPDATED.into_iter().flatten() {
        batch.insert(&map, &key, &1).unwrap();
        model.insert(key, 1);
    }
    batch.commit().unwrap();
    while pool.registry.heap.memory.journal().unwrap().give_back() {}
    (device, pool, model)
}

/// The offset and the durable content of each page that has been written since.
fn unsynced_pages(device: &Device) -> Vec<(u64, Vec<u8>)> {
    let durable = power_losses(device, Disk, 1).remove(0);
    let page = |device: &Device, at| {
        let mut bytes = vec![0; PAGE_BYTES as usize];
        device.read_at(&mut bytes, at).unwrap();
        bytes
    };
    (0..durable.len().unwrap())
        .step_by(PAGE_BYTES as usize)
        .map(|at| (at, page(&durable, at)))
        .filter(|(at, old)| *old != page(device, *at))
        .collect()
}

/// The kernel fails to write a page and drops it, so that file and mapping show the old content.
fn lose(device: &Device, pool: &Pool, at: u64, old: &[u8]) {
    device.write_at(old, at).unwrap();
    let page = pool.registry.heap.memory.span(Offset(at), old.len() / 8);
    page.unwrap().store_bytes(0, old);
    device.state().has_lost_page = true;
}

/// Loses one page and then writes `key`.
fn assert_noticed(engine: &Engine, nth_page: usize, key: u64) {
    let case = format!("{engine}, page {nth_page}, key {key}");
    let (device, pool, model) = written_back(engine);
    let map = pool.open_map::<u64, u64>("map").unwrap();
    let (at, old) = unsynced_pages(&device).remove(nth_page);
    lose(&device, &pool, at, &old);

    let failed = match map.insert(&key, &2) {
        // `vlab` can tell that the page is old, and stops short of a commit. Another write gets there.
        Err(Error::Corrupt { .. }) if *engine == Engine::VLAB => {
            pool.map::<u64, u64>("other").map(drop)
        }
        outcome => outcome,
    };
    assert!(
        matches!(failed, Err(Error::Poisoned { .. })),
        "{case}: {failed:?}"
    );
    // The kernel has said so once, and would let everything else succeed.
    assert!(!device.state().has_lost_page);
    let mut batch = pool.batch();
    batch.insert(&map, &KEYS, &3).unwrap();
    let later = [map.insert(&key, &3), batch.commit(), pool.sync()];
    drop(map);
    for outcome in later.into_iter().chain([pool.close()]) {
        assert!(
            matches!(outcome, Err(Error::Poisoned { .. })),
            "{case}: {outcome:?}"
        );
    }

    for image in power_losses(&device, Disk, 4).into_iter().chain([device]) {
        let pool = open(&image, OpenConfig::default()).unwrap();
        pool.check().unwrap();
        let map = pool.open_map::<u64, u64>("map").unwrap();
        let mut found = Model::from_iter(map.iter().map(Result::unwrap));
        // The write that failed may be whole or absent.
        if found.get(&key) == Some(&2) {
            found.insert(key, model[&key]);
        }
        assert!(found == model, "{case}: an acknowledged write is lost");
    }
}

/// A write logs a whole line, with its neighbours. If that came from the lost page and reached the
/// journal, a replay would undo their acknowledged writes.
#[test]
fn a_lost_page_fails_the_next_commit_and_all_later_ones_and_reopening_restores_it() {
    for engine in [Engine::HYBRID, Engine::VLAB] {
        let (device, _open, _) = written_back(&engine);
        let pages = unsynced_pages(&device).len();
        assert!(pages >= 2, "{engine}: {pages} pages");
        for nth_page in 0..pages {
            for key in UPDATED.into_iter().flatten().step_by(10) {
                assert_noticed(&engine, nth_page, key);
            }
        }
    }
}

#[test]
fn writers_go_on_within_the_budget_while_the_disk_is_stuck_with_their_pages() {
    const BUDGET_PAGES: u64 = 128;
    let (device, mut config) = (blank(Disk), OpenConfig::default());
    config.settings.deferred = true;
    config.settings.memory_budget = Some(BUDGET_PAGES * PAGE_BYTES);
    let pool = open(&device, config).unwrap();
    let map = pool.map::<u64, u64>("map").unwrap();
    map.bulk_load((0..80_000).map(|key| (key, 0))).unwrap();
    let journal = pool.registry.heap.memory.journal().unwrap();
    // Each of these is in a page of its own. The first few thousand give the journal a large place.
    let mut keys = (0..80_000).step_by(200).cycle();
    let mut update = || map.insert(&keys.next().unwrap(), &1).unwrap();
    (0..2_000).for_each(|_| update());
    journal.write_waiting_copies();
    while !journal.needs_maintenance() {
        update();
    }
    update();
    assert!(journal.has_waiting_copies());

    while_the_disk_is_stuck(&device, journal, || {
        while !journal.needs_maintenance() {
            update();
        }
        (0..3).for_each(|_| update());
    });
    pool.check().unwrap();
}

/// Runs `work` while another thread is held in the first sync that the waiting copies take.
pub(super) fn while_the_disk_is_stuck(device: &Device, journal: &Journal, work: impl FnOnce()) {
    while_stuck_in(device, || journal.write_waiting_copies(), work);
}

/// Runs `work` while another thread is held in the first sync of `call`.
pub(super) fn while_stuck_in(device: &Device, call: impl FnOnce() + Send, work: impl FnOnce()) {
    let ((is_stuck, stuck), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let released = Mutex::new(released);
    let _ = device.before_barrier.set(Box::new(move || {
        if thread::current().name() == Some("disk") {
            let _ = is_stuck.send(());
            // A writer that waits for this thread would otherwise hang the test.
            let waited = (released.lock().unwrap()).recv_timeout(Duration::from_secs(60));
            assert_ne!(waited, Err(mpsc::RecvTimeoutError::Timeout));
        }
    }));
    thread::scope(|scope| {
        let disk = thread::Builder::new().name("disk".into());
        disk.spawn_scoped(scope, call).unwrap();
        stuck.recv_timeout(Duration::from_secs(60)).unwrap();
        work();
        drop(release);
    });
}

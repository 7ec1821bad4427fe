//! A crash that is followed by the loss of the header, of every catalog entry, or of both.

use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use fastrand::Rng;

use super::barriers::{Play, assert_all_needed};
use super::{blank, open};
use crate::crash::device::{Barrier, Device, Event};
use crate::crash::driver::RunTotals;
use crate::crash::images::PendingWrites;
use crate::crash::scenario::{Scenario, Verdict};
use crate::crash::workload::{State, Step, Table, Val, Workload};
use crate::crash::{CrashTest, Failure, Hardware};
use crate::heap::{self, Heap, Intent, MarkBitmap, OpenConfig, catalog};
use crate::offset::Offset;
use crate::pool::Registry;
use crate::{Engine, Pool};

const WORKLOAD: Workload = Workload(Engine::HYBRID);
/// The header's word for the mirror.
const NAME: Offset = Offset(112);

pub(super) const PLAY: Play = |test, seed, totals| {
    heap::favour_lane(1);
    test.hardware.iter().try_for_each(|&hardware| {
        let mut player = Player {
            test,
            totals,
            rng: Rng::with_seed(seed),
            medium: PendingWrites::new(hardware, Vec::new(), [].into()),
            state: State::default(),
        };
        (runs().iter().try_for_each(|it| player.run(it))).map_err(|cause| Failure {
            seed,
            hardware,
            cause: cause.to_string(),
            steps: Vec::new(),
            command: None,
        })
    })
};

/// Each ends with a crash. `None` creates and drops so many entries that the mirror has to move.
fn runs() -> [Vec<Option<Step>>; 4] {
    let write = |table, key| Some(Step::Write(table, key, Some(Val(8, key as u8 + 1))));
    let batch = Step::Batch(vec![
        (Table::Words, 1, None),
        (Table::Names, 2, Some(Val(8, 1))),
    ]);
    [
        vec![
            Some(Step::Create(Table::Words)),
            write(Table::Words, 1),
            Some(Step::Create(Table::Names)),
            Some(Step::Load(Table::Names, 50, 3)),
            Some(batch),
            Some(Step::RemoveRange(Table::Names, 2, 140)),
            Some(Step::Clear(Table::Names)),
            write(Table::Names, 5),
        ],
        vec![
            write(Table::Names, 6),
            write(Table::Names, 7),
            Some(Step::Drop(Table::Words)),
            None,
            Some(Step::Clear(Table::Names)),
            Some(Step::Create(Table::Blobs)),
            write(Table::Blobs, 1),
        ],
        // These need no recovery, and the second puts its mirror where the first has left one.
        vec![write(Table::Blobs, 2), write(Table::Blobs, 3)],
        vec![write(Table::Blobs, 4), write(Table::Blobs, 5)],
    ]
}

struct Player<'a> {
    test: &'a CrashTest,
    totals: &'a mut RunTotals,
    rng: Rng,
    medium: PendingWrites,
    state: State,
}

impl Player<'_> {
    fn config(&self) -> OpenConfig {
        let mut config = OpenConfig::default();
        config.settings.strict = self.medium.hardware == Hardware::TornLines;
        config
    }

    fn run(&mut self, steps: &[Option<Step>]) -> Verdict {
        let device = Arc::new(Device::new(self.medium.hardware, self.medium.visible()));
        let pool = open(&device, self.config())?;
        let name = || pool.registry.heap.memory.load_sealed(NAME).ok();
        self.pass(&device, &[], true)?;
        for step in steps {
            let (before, old_name) = (self.state.clone(), name());
            let Some(step) = step else {
                let names = Vec::from_iter((0..16).map(|number| format!("{number:0255}")));
                (names.iter()).try_for_each(|name| pool.map::<u64, u64>(name).map(drop))?;
                (names.iter()).try_for_each(|name| pool.drop_index(name).map(drop))?;
                assert_ne!(name(), old_name);
                self.pass(&device, &[], true)?;
                continue;
            };
            self.state = WORKLOAD.apply(&pool, &before, step)?;
            let after = [self.state.clone()];
            // Only while one mirror takes the place of another may there be none.
            self.pass(&device, &[before, self.state.clone()], name() != old_name)?;
            self.lose_and_judge(&after, false)?;
        }
        Ok(())
    }

    /// Lets the events so far happen, with a crash before each barrier if any state is allowed.
    fn pass(&mut self, device: &Device, allowed: &[State], may_lack: bool) -> Verdict {
        for event in std::mem::take(&mut device.state().events) {
            let barrier = event.barrier();
            self.totals.barriers.extend(barrier);
            if matches!(barrier, Some((Barrier::Fence | Barrier::Sync, _))) && !allowed.is_empty() {
                self.lose_and_judge(allowed, may_lack)?;
            }
            if barrier.is_none() || barrier != self.test.dropped {
                self.medium.apply(&event);
            }
        }
        self.medium.switch_thread();
        Ok(())
    }

    fn lose_and_judge(&mut self, allowed: &[State], may_lack: bool) -> Verdict {
        let (hardware, mut config) = (self.medium.hardware, self.config());
        let device = |image| Arc::new(Device::new(hardware, image));
        config.settings.read_only = true;
        for choice in self.medium.choices(&mut self.rng, 12) {
            let image = self.medium.image(&choice);
            let (mut unlisted, heap) = (
                image.clone(),
                Heap::open(device(image.clone()), config, Intent::Open)?,
            );
            for entry in catalog::read(&heap, &mut MarkBitmap::new(&heap.memory))?.all() {
                unlisted[entry.at.0 as usize..][..32].fill(0);
            }
            let without_header = |mut image: Vec<u8>| {
                image[..4096].fill(0);
                let registry = Arc::new(Registry::recover(Heap::open_to_salvage(device(image))?)?);
                Ok(Pool { registry })
            };
            let opened = open(&device(unlisted.clone()), config);
            for opened in [opened, without_header(image), without_header(unlisted)] {
                if opened.is_ok() || !may_lack {
                    WORKLOAD.judge(&opened?, allowed)?;
                    self.totals.report.images += 1;
                }
            }
        }
        Ok(())
    }
}

#[test]
fn a_crashed_pool_can_lose_its_header_or_its_catalog_and_the_mirror_needs_every_barrier() {
    let hardware = [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];
    assert_all_needed("src/heap/mirror.rs", PLAY, 1, &hardware);
}

#[test]
fn a_root_that_changes_while_a_large_commit_replaces_the_mirror_is_in_the_new_one() {
    let device = blank(Hardware::OrderedLines);
    let pool = open(&device, OpenConfig::default()).unwrap();
    let [large, empty] = ["large", "empty"].map(|name| pool.map::<u64, u64>(name).unwrap());
    let ((is_copied, copied), (is_inserted, inserted)) = (mpsc::channel(), mpsc::channel());
    let (watched, channels) = (
        Arc::downgrade(&device),
        Mutex::new(Some((is_copied, inserted))),
    );
    let _ = device.before_barrier.set(Box::new(move || {
        let is_named = |event: &Event| matches!(event, Event::Store(at, _) if *at == NAME.0);
        let device = watched.upgrade().unwrap();
        let has_copied = device.state().events.iter().rev().take(4).any(is_named);
        if let Some((is_copied, inserted)) = has_copied
            .then(|| channels.lock().unwrap().take())
            .flatten()
        {
            is_copied.send(()).unwrap();
            // The insert should have to wait. This is its chance not to.
            let _ = inserted.recv_timeout(Duration::from_millis(300));
        }
    }));
    thread::scope(|scope| {
        let empty = &empty;
        let inserter = scope.spawn(move || {
            copied.recv_timeout(Duration::from_secs(120)).unwrap();
            empty.insert(&1, &1).unwrap();
            let _ = is_inserted.send(());
        });
        let name = || pool.registry.heap.memory.load_sealed(NAME).unwrap();
        let first = name();
        while name() == first {
            let mut batch = pool.batch();
            (0..300).for_each(|key| batch.insert(&large, &key, &key).unwrap());
            batch.commit().unwrap();
        }
        inserter.join().unwrap();
    });
    pool.check().unwrap();
}

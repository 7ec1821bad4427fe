//! Adaptive indexes under crashes and failed allocations, against a sorted multiset.

use std::fmt::Debug;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;

use super::barriers::{Play, assert_all_needed};
use super::{blank, open};
use crate::adaptive::{Invalidation, Merging as Unit};
use crate::crash::driver::RunTotals;
use crate::crash::scenario::{Control, Scenario, Verdict};
use crate::crash::{CrashTest, Hardware};
use crate::heap::{OpenConfig, header};
use crate::offset::{LINE_BYTES, LINE_WORDS};
use crate::{Adaptive, AdaptiveOptions, AsKey, Error, Key, Pool, Result};

const NAME: &str = "index";
const KEYS: u32 = 60;
const ROWS: u64 = 330;
const POOL_BYTES: u64 = 256 << 10;

type Entry = (u32, u64);
type Model = Option<Rc<[Entry]>>;

#[derive(Clone, Copy, Debug)]
enum Step {
    Create(u64),
    Restore(u64),
    Query(u32, u32),
    Insert(Entry),
    Remove(Entry),
    Update(Entry, u32),
    Finish,
    Drop,
    Reopen,
    /// Overwrites free space.
    Scribble,
}

/// The entry of a row. The last rows have keys of their own, so their partition runs out early.
fn entry(row: u64) -> Entry {
    let key = (row * row / 3) as u32 % (KEYS - 5);
    (if row < 256 { key } else { KEYS - 1 - key % 5 }, row)
}

struct Merging<K: Key + ?Sized> {
    options: AdaptiveOptions,
    /// Keeps the order.
    key: fn(u32) -> K::Owned,
}

impl<K: Key<Owned: AsKey<K> + PartialEq + Debug> + ?Sized> Merging<K> {
    fn create(&self, pool: &Pool, rows: u64) -> Result<Adaptive<K>> {
        let entries = (0..rows).map(|row| ((self.key)(entry(row).0), row));
        // A check gathers the lanes' space, so the layout is the same whichever lane this thread has.
        let entries = entries.inspect(|&(_, row)| assert!(row != 0 || pool.check().is_ok()));
        pool.create_adaptive(NAME, self.options.clone().buffer_bytes(8 << 10), entries)
    }

    fn equals(&self, found: &[(K::Owned, u64)], expected: impl Iterator<Item = Entry>) -> bool {
        *found
            == expected
                .map(|(key, row)| ((self.key)(key), row))
                .collect::<Vec<_>>()
    }

    /// Runs a step on the pool and on the model.
    fn perform(&self, pool: &Pool, model: &mut Option<Vec<Entry>>, step: Step) -> Result<()> {
        let Some(entries) = model else {
            match step {
                Step::Create(rows) => drop(self.create(pool, rows)?),
                Step::Restore(rows) => {
                    let (source, mut dump) = (
                        open(&blank(Hardware::OrderedLines), OpenConfig::default())?,
                        Vec::new(),
                    );
                    self.create(&source, rows)?;
                    source.dump(&mut dump)?;
                    pool.restore(&dump[..])?;
                }
                _ => {}
            }
            if let Step::Create(rows) | Step::Restore(rows) = step {
                *model = Some((0..rows).map(entry).collect());
            }
            return Ok(());
        };
        let (index, key) = (pool.open_adaptive::<K>(NAME)?, self.key);
        let mut take = |entry| {
            entries
                .iter()
                .position(|it| *it == entry)
                .map(|at| entries.remove(at))
                .is_some()
        };
        match step {
            Step::Query(low, high) => {
                let found: Vec<_> = index.range(key(low)..=key(high)).collect::<Result<_>>()?;
                let expected = entries
                    .iter()
                    .copied()
                    .filter(|it| (low..=high).contains(&it.0));
                assert!(self.equals(&found, expected), "{step:?} gave {found:?}");
            }
            Step::Insert(entry) => {
                index.insert(key(entry.0).as_key(), entry.1)?;
                entries.push(entry);
            }
            Step::Remove(entry) => {
                assert_eq!(
                    index.remove(key(entry.0).as_key(), entry.1).unwrap(),
                    take(entry)
                );
            }
            Step::Update((old, row), new) => {
                let updated = index.update(key(old).as_key(), key(new).as_key(), row)?;
                assert_eq!(updated, take((old, row)));
                entries.extend(updated.then_some((new, row)));
            }
            Step::Finish => {
                index.finish_merge()?;
                assert_eq!(index.progress().partitions, 0);
            }
            Step::Drop => {
                pool.drop_index(NAME)?;
                *model = None;
            }
            Step::Scribble => scribble(pool)?,
            Step::Create(_) | Step::Restore(_) | Step::Reopen => {}
        }
        Ok(())
    }
}

impl<K: Key<Owned: AsKey<K> + PartialEq + Debug> + ?Sized> Scenario for Merging<K> {
    type Step = Step;
    type State = Model;

    fn apply(&self, pool: &Pool, before: &Model, step: &Step) -> Verdict<Model> {
        let mut model = before.as_deref().map(<[Entry]>::to_vec);
        match self.perform(pool, &mut model, *step) {
            Err(Error::Full { .. }) => return Ok(before.clone()),
            outcome => outcome?,
        }
        model.iter_mut().for_each(|entries| entries.sort());
        Ok(model.map(Rc::from))
    }

    fn judge(&self, pool: &Pool, allowed: &[Model]) -> Verdict<Option<usize>> {
        let found = match pool.open_adaptive::<K>(NAME) {
            Err(Error::NotFound { .. }) => None,
            index => {
                let index = index?;
                let found: Vec<_> = index.peek(..).collect::<Result<_>>()?;
                let progress = index.progress();
                assert_eq!(progress.entries, found.len() as u64);
                assert_eq!(
                    progress.partitions == 0,
                    progress.merged == progress.entries
                );
                Some(found)
            }
        };
        let position = allowed.iter().position(|model| match (&found, model) {
            (Some(found), Some(model)) => self.equals(found, model.iter().copied()),
            (found, model) => found.is_none() && model.is_none(),
        });
        Ok(Some(
            position.ok_or("an entry was lost, repeated or revived")?,
        ))
    }

    fn judges_without_writing(&self) -> bool {
        true
    }

    fn control(&self, step: &Step) -> Control {
        match step {
            Step::Reopen => Control::Reopen,
            _ => Control::None,
        }
    }

    fn sequel(
        &self,
        _: &Model,
        interrupted: Option<&Step>,
        count: usize,
        rng: &mut Rng,
    ) -> Vec<Step> {
        let again = interrupted.copied().into_iter();
        again
            .chain((1..count.min(4)).map(|_| any_step(rng)))
            .collect()
    }
}

fn scribble(pool: &Pool) -> Result<()> {
    // The check gathers free space, so that nearly all of it can be taken.
    pool.check()?;
    let (heap, mut blocks) = (&pool.registry.heap, Vec::new());
    let count = (heap.memory.size() - heap.used_bytes()) / (LINE_BYTES + 8);
    let mut writer = heap.sole_writer()?;
    for _ in 0..count {
        // Whole lines, since a flush of a shared one would make up for a flush that is missing.
        let Ok(at) = writer.allocate(LINE_BYTES, LINE_BYTES) else {
            break;
        };
        // A small index lies near the start, and every line more slows the simulator.
        if at < header::HEAP + (8 << 10) {
            let block = heap.memory.span(at, LINE_WORDS)?;
            (0..LINE_WORDS).for_each(|word| block.store(word, u64::MAX));
            block.flush();
        }
        blocks.push(at);
    }
    heap.memory.fence();
    blocks
        .into_iter()
        .for_each(|at| writer.free(at, LINE_BYTES));
    Ok(())
}

fn any_step(rng: &mut Rng) -> Step {
    let (some, key) = (entry(rng.u64(..ROWS)), rng.u32(..KEYS));
    match rng.u8(..8) {
        0..3 => Step::Query(key, key + rng.u32(..8)),
        3 => Step::Insert(some),
        4..6 => Step::Remove(some),
        _ => Step::Update(some, key),
    }
}

fn steps(seed: u64) -> Vec<Step> {
    let mut rng = Rng::with_seed(seed);
    let (twice, other) = (entry(7), entry(8));
    // Deletes before and after a merge, an insert that must hide nothing, and a move of many pages.
    let mut steps = vec![
        Step::Create(0),
        Step::Drop,
        Step::Create(ROWS),
        Step::Remove(entry(1)),
        Step::Remove(entry(2)),
        Step::Insert(twice),
        Step::Update(other, twice.0),
        Step::Query(KEYS - 5, KEYS),
        Step::Query(0, 30),
        Step::Remove(entry(3)),
        Step::Update(twice, 50),
    ];
    steps.extend((0..4).map(|_| any_step(&mut rng)));
    steps.extend([
        Step::Reopen,
        Step::Finish,
        Step::Update(entry(9), 0),
        Step::Drop,
    ]);
    // Pages and partitions that are emptied. Reopening puts them where `scribble` reaches. It is
    // done twice, since only some images show that a block was freed too early.
    for _ in 0..2 {
        steps.extend([Step::Reopen, Step::Create(3), Step::Query(0, 0)]);
        steps.extend((0..3).map(|row| Step::Remove(entry(row))));
        steps.extend([Step::Scribble, Step::Drop]);
        steps.extend([Step::Reopen, Step::Create(260), Step::Query(KEYS - 5, KEYS)]);
        steps.extend([Step::Scribble, Step::Drop]);
    }
    steps.push(Step::Restore(140));
    steps
}

const METHODS: u64 = 6;

fn options(seed: u64) -> AdaptiveOptions {
    let small = |options: AdaptiveOptions, engine: &str| options.engine(engine.parse().unwrap());
    match seed % METHODS {
        0 => AdaptiveOptions::default(),
        1 => AdaptiveOptions::eam(),
        2 => AdaptiveOptions::pam(),
        3 => AdaptiveOptions::am(),
        // So few entries then empty the buffer and split leaves within moves and updates.
        4 => small(AdaptiveOptions::pam(), "bb,buffer=2,node=128"),
        _ => small(AdaptiveOptions::am(), "classic,node=128"),
    }
}

fn numbers(seed: u64) -> Merging<u32> {
    Merging {
        options: options(seed),
        key: |key| key << 20,
    }
}

pub(super) const PLAY: Play = |test, seed, totals| {
    let text = Merging::<str> {
        options: options(seed),
        key: |key| format!("same start {key:02}"),
    };
    match seed % 3 {
        2 => test.run_scenario(&text, &steps(seed), POOL_BYTES, totals, 0),
        _ => test.run_scenario(&numbers(seed), &steps(seed), POOL_BYTES, totals, 0),
    }
};

#[test]
fn after_any_crash_each_entry_is_there_exactly_once() {
    let hardware: [_; METHODS as usize] = [
        Hardware::TornLines,
        Hardware::Disk,
        Hardware::OrderedLines,
        Hardware::Disk,
        Hardware::TornLines,
        Hardware::OrderedLines,
    ];
    for (seed, hardware) in (0..).zip(hardware) {
        let mut totals = RunTotals::default();
        PLAY(
            &CrashTest::new().hardware(hardware).seed(seed),
            seed,
            &mut totals,
        )
        .unwrap();
        assert!(totals.report.images > 100);
    }
}

/// Merging entry by entry under each invalidation, and pages from a partitioned B+-tree.
fn other_options(seed: u64) -> AdaptiveOptions {
    let (engine, invalidation, unit) = [
        (
            "classic,inner=dram,node=128",
            Invalidation::Delete,
            Unit::Entries,
        ),
        ("ub", Invalidation::Bitmap, Unit::Entries),
        (
            "bb,buffer=5,buffered=all,node=128",
            Invalidation::Journal,
            Unit::Entries,
        ),
        ("hybrid", Invalidation::Delete, Unit::Pages),
    ][seed as usize % 4];
    (AdaptiveOptions::default().engine(engine.parse().unwrap()))
        .invalidation(invalidation)
        .merging(unit)
}

/// Fewer than [`steps`], since each entry has fences of its own.
fn other_steps() -> Vec<Step> {
    let twice = entry(7);
    vec![
        Step::Create(270),
        Step::Remove(entry(1)),
        Step::Insert(twice),
        Step::Query(KEYS - 5, KEYS),
        Step::Query(twice.0, twice.0 + 1),
        Step::Update(twice, twice.0 + 5),
        Step::Reopen,
        // Around a range that is merged.
        Step::Query(twice.0 - 3, twice.0 + 6),
        Step::Remove(twice),
        Step::Update(entry(9), 0),
        Step::Drop,
        Step::Create(3),
        Step::Remove(entry(2)),
        Step::Finish,
        Step::Drop,
        Step::Restore(20),
    ]
}

fn other_numbers(seed: u64) -> Merging<u32> {
    Merging {
        options: other_options(seed),
        ..numbers(0)
    }
}

const OTHER_PLAY: Play = |test, seed, totals| {
    test.run_scenario(&other_numbers(seed), &other_steps(), POOL_BYTES, totals, 0)
};

#[test]
fn entry_by_entry_and_in_a_partitioned_tree_each_entry_is_there_exactly_once() {
    let hardware = [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];
    for (seed, hardware) in (0..4).zip(hardware.into_iter().cycle()) {
        let (test, mut totals) = (CrashTest::new().hardware(hardware), RunTotals::default());
        OTHER_PLAY(&test.seed(seed), seed, &mut totals).unwrap();
        assert!(totals.report.images > 100);
    }
}

#[test]
fn a_move_of_single_entries_needs_the_barriers_of_its_journal() {
    assert_all_needed(
        "src/adaptive/chain.rs",
        OTHER_PLAY,
        1,
        &[Hardware::OrderedLines],
    );
}

/// The simulated disk gives its private pages back after 40 KiB, and a real one after 256 MiB.
#[test]
fn an_index_larger_than_the_private_pages_of_a_disk_is_there_on_reopening() {
    const MANY: u64 = 10_000;
    for step in [Step::Create(MANY), Step::Restore(MANY)] {
        let (device, scenario) = (blank(Hardware::Disk), numbers(0));
        let pool = open(&device, OpenConfig::default()).unwrap();
        let model = scenario.apply(&pool, &None, &step).unwrap();
        pool.check().unwrap();
        drop(pool);
        let pool = open(&device, OpenConfig::default()).unwrap();
        scenario.judge(&pool, &[model]).unwrap();
    }
}

#[test]
fn every_barrier_of_an_adaptive_index_is_needed() {
    assert_all_needed("src/adaptive", PLAY, 2, &[Hardware::OrderedLines]);
}

#[test]
fn a_failed_allocation_changes_no_answer_whichever_it_is() {
    let usual = (0..METHODS).map(|seed| (numbers(seed), steps(seed), 1));
    // These allocate for each entry.
    let others = (0..4).map(|seed| (other_numbers(seed), other_steps(), 29));
    for (scenario, steps, stride) in usual.chain(others) {
        for nth in (0..).step_by(stride) {
            let device = blank(Hardware::OrderedLines);
            let (pool, mut model) = (open(&device, OpenConfig::default()).unwrap(), None);
            let left = &pool.registry.heap.allocations_left;
            left.store(nth, Relaxed);
            for step in &steps {
                model = scenario.apply(&pool, &model, step).unwrap();
                if left.load(Relaxed) < 0 {
                    pool.check().unwrap();
                    scenario.judge(&pool, std::slice::from_ref(&model)).unwrap();
                }
            }
            if left.load(Relaxed) >= 0 {
                assert!(nth > 30);
                break;
            }
        }
    }
}

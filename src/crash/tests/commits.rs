//! Power losses while several commits are in flight.
//!
//! Three threads commit, and overwrite keys of one another's commits. A key is in one commit at most and
//! is overwritten once at most, so the final content tells in which order its writes took effect.
//!
//! A simulated disk hears nothing of a commit before it waits for its sync. So there only shuttle can stop
//! threads in the middle of theirs.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use fastrand::Rng;

#[cfg(not(shuttle))]
use super::baton::in_turns;
use super::{blank, open};
use crate::crash::Hardware;
use crate::crash::device::{Device, Event};
use crate::crash::explore::{Explorer, Setting};
use crate::crash::images::PendingWrites;
use crate::crash::scenario::Scenario;
use crate::crash::workload::{State, Step, TABLES, Table, Val, Workload};
use crate::heap::{Heap, Intent, MarkBitmap, RedoSlots, catalog, header};
use crate::{Engine, Error, Pool, Result};

const THREADS: usize = 3;
const COMMITS: usize = 4;
/// Under shuttle there are so few locks that longer commits would seldom overlap.
const MOST_WRITES: usize = if cfg!(shuttle) { 2 } else { 5 };
/// Every third key below this is loaded, which nearly fills two leaves.
const KEYS: u32 = 3 * 88;
/// No commit writes this value.
const OVERWRITTEN: Val = Val(9, 255);

type Writes = Vec<(Table, u32, Option<Val>)>;

/// A call that succeeded, and the events between its start and its return.
struct Call {
    step: Step,
    events: Range<usize>,
}

struct Shared {
    device: Arc<Device>,
    pool: Pool,
    workload: Workload,
    /// A key of each commit that has begun, unless it has been overwritten.
    targets: Mutex<Vec<(Table, u32)>>,
}

impl Shared {
    /// Reads each key before it writes it, so an overwrite can make it fail.
    fn transact(&self, writes: &Writes) -> Result<()> {
        let mut txn = self.pool.transaction()?;
        for &(table, key, value) in writes {
            let (key, value) = (table.key(key), value.map(|value| table.value(value)));
            macro_rules! write_as {
                ($key_type:ty, $value_type:ty, $key:expr, $value:expr) => {{
                    let map = self.pool.open_map::<$key_type, $value_type>(table.name())?;
                    txn.get(&map, $key)?;
                    match $value {
                        Some(value) => txn.insert(&map, $key, value)?,
                        None => txn.remove(&map, $key)?,
                    }
                }};
            }
            let word = |bytes: &[u8]| <[u8; 8]>::try_from(bytes).unwrap();
            let number = || u64::from_be_bytes(word(&key));
            match table {
                Table::Words => {
                    let value = value.map(|value| u64::from_be_bytes(word(&value)));
                    write_as!(u64, u64, &number(), value.as_ref())
                }
                Table::Blobs => write_as!(u64, [u8], &number(), value.as_deref()),
                Table::Names => write_as!([u8], [u8], &key[..], value.as_deref()),
            }
        }
        txn.commit()
    }

    fn call(&self, step: Step, is_transaction: bool) -> Option<Call> {
        let start = self.device.state().events.len();
        let outcome = match &step {
            Step::Batch(writes) if is_transaction => self.transact(writes),
            _ => self.workload.perform(&self.pool, &step),
        };
        let events = start..self.device.state().events.len();
        match outcome {
            Ok(()) => Some(Call { step, events }),
            Err(Error::Full { .. }) => None,
            Err(Error::Conflict { .. }) if is_transaction => None,
            Err(error) => panic!("{step:?}: {error}"),
        }
    }

    fn run_thread(&self, commits: Vec<Writes>, mut rng: Rng) -> Vec<Call> {
        let mut calls = Vec::new();
        for writes in commits {
            let (table, key, _) = writes[rng.usize(..writes.len())];
            self.targets.lock().unwrap().push((table, key));
            calls.extend(self.call(Step::Batch(writes), rng.bool()));
            let target = rng.bool().then(|| self.targets.lock().unwrap().pop());
            if let Some((table, key)) = target.flatten() {
                calls.extend(self.call(Step::Write(table, key, Some(OVERWRITTEN)), false));
            }
        }
        calls
    }

    /// Whether a call is an overwrite that came after its key's commit.
    fn came_last(&self, call: &Call) -> bool {
        let Step::Write(table, key, _) = call.step else {
            return false;
        };
        let index: Arc<crate::map::Index> =
            (self.pool.registry.open(table.name(), &"a map")).unwrap();
        let mut value = Vec::new();
        index.get_into(&table.key(key), &mut value).unwrap() && value == table.value(OVERWRITTEN)
    }

    /// Loads the maps. If the pool `is_tight`, fills it but for room for a few commits.
    fn prepare(&self, is_tight: bool, rng: &mut Rng) -> State {
        let mut steps = Vec::new();
        for table in TABLES {
            steps.extend([Step::Create(table), Step::Load(table, KEYS / 3, 3)]);
        }
        if is_tight {
            let filler = |value| move |key| Step::Write(Table::Blobs, KEYS + key, value);
            steps.extend((0..32).map(filler(Some(Val(4_000, 1)))));
            steps.extend((0..rng.u32(2..10)).map(filler(None)));
        }
        steps.iter().fold(State::default(), |state, step| {
            self.workload.apply(&self.pool, &state, step).unwrap()
        })
    }
}

/// Each thread's commits. One is large, and has a map that the small ones seldom write.
fn plan(rng: &mut Rng) -> Vec<Vec<Writes>> {
    let mut unused = TABLES.map(|_| Vec::from_iter(0..KEYS));
    let mut write = |table: Table, longest, rng: &mut Rng| {
        let keys = &mut unused[table as usize];
        let key = keys.swap_remove(rng.usize(..keys.len()));
        let value = Val(rng.u32(..longest), rng.u8(2..255));
        (table, key, (key % 3 != 0 || rng.bool()).then_some(value))
    };
    let mut tables = TABLES;
    rng.shuffle(&mut tables);
    let mut plan = vec![Vec::new(); THREADS];
    for commits in &mut plan {
        for _ in 0..COMMITS {
            let writes = (0..rng.usize(2..=MOST_WRITES)).map(|_| {
                let table = tables[if rng.u8(..24) == 0 { 2 } else { rng.usize(..2) }];
                write(table, 100, rng)
            });
            commits.push(writes.collect());
        }
    }
    // On a disk the longer values bypass the journal.
    let longest = [40, 1_000, 2_500][rng.usize(..3)];
    plan[0][1] = (0..24).map(|_| write(tables[2], longest, rng)).collect();
    plan
}

/// What a crash before event `now` may leave: the calls that have returned, and any of those under way.
fn allowed(start: &State, calls: &[Call], now: usize) -> Vec<State> {
    let mut states = vec![start.clone()];
    for call in calls.iter().filter(|call| call.events.start <= now) {
        let without = call.events.contains(&now).then(|| states.clone());
        (states.iter_mut()).for_each(|state| state.advance(&call.step));
        states.extend(without.into_iter().flatten());
    }
    states
}

/// The logs that are committed and not retired: in the header's slot, and in those of the lanes.
fn logs_in(image: Vec<u8>, setting: Setting) -> Result<(usize, usize)> {
    let (device, mut config) = (Device::new(setting.hardware, image), setting.config);
    config.settings.read_only = true;
    let heap = Heap::open(Arc::new(device), config, Intent::Open)?;
    let memory = &heap.memory;
    let slots = catalog::read(&heap, &mut MarkBitmap::new(memory))?.redo_slots;
    count_logs(&heap, slots)
}

fn count_logs(heap: &Heap, slots: Option<RedoSlots>) -> Result<(usize, usize)> {
    let count = |slot| Ok(usize::from(heap.memory.load_sealed(slot)? != 0));
    let lanes = slots.into_iter().flat_map(RedoSlots::all).map(count);
    Ok((count(header::BATCH)?, lanes.sum::<Result<_>>()?))
}

/// How many images were of each kind.
#[derive(Debug, Default)]
struct Seen {
    images: usize,
    with_small_logs: usize,
    with_large_and_small_logs: usize,
    with_calls_under_way: usize,
    crashed_again: usize,
}

/// The first seeds take one engine of each family but `nv`. A longer run goes on through every
/// engine, each for the six seeds in which the sizes of pool and budget come round.
fn crash_everywhere(hardware: Hardware, seed: u64, seen: &mut Seen) {
    let usual = [
        Engine::HYBRID,
        Engine::VLAB,
        Engine::HYBRID,
        Engine::CLASSIC,
    ];
    let all = Engine::all();
    let engine = match seed as usize {
        seed @ ..30 => &usual[seed % usual.len()],
        seed => &all[seed / 6 % all.len()],
    };
    crash_engine(engine.clone().with_buffer_at_most(6), hardware, seed, seen);
}

fn crash_engine(engine: Engine, hardware: Hardware, seed: u64, seen: &mut Seen) {
    let (mut rng, is_tight) = (Rng::with_seed(seed), seed % 3 == 2);
    let mut setting = Setting::new(hardware, if is_tight { 128 << 10 } else { 512 << 10 });
    // Writeback pauses all writers, which with the usual budget is often.
    setting.config.settings.memory_budget = seed.is_multiple_of(2).then_some(128 << 10);
    let device = blank(hardware);
    let shared = Arc::new(Shared {
        pool: open(&device, setting.config).unwrap(),
        device: device.clone(),
        workload: Workload(engine.clone()),
        targets: Mutex::default(),
    });
    let start = shared.prepare(is_tight, &mut rng);
    let first = device.state().events.len();
    let jobs = Vec::from_iter(plan(&mut rng).into_iter().map(|commits| {
        let (shared, rng) = (shared.clone(), rng.fork());
        move || shared.run_thread(commits, rng)
    }));
    #[cfg(shuttle)]
    let syncer = sync_amid_commits(&shared);
    let mut calls = Vec::from_iter(in_turns(&device, seed, jobs).into_iter().flatten());
    calls.sort_by_cached_key(|call| (shared.came_last(call), matches!(call.step, Step::Batch(_))));

    #[cfg(shuttle)]
    syncer.join().unwrap();

    let workload = Workload(engine);
    shared.pool.check().unwrap();
    (workload.judge(&shared.pool, &allowed(&start, &calls, usize::MAX))).unwrap();
    drop(shared);

    let mut explorer = Explorer::new(&workload, setting, seed);
    let mut medium = PendingWrites::new(hardware, Vec::new(), [0xff].into());
    let events = std::mem::take(&mut device.state().events);
    for (now, event) in events.iter().enumerate() {
        if now >= first
            && let Event::Fence(site) | Event::Sync(site) | Event::SyncRange(_, site) = event
        {
            let allowed = allowed(&start, &calls, now);
            let interrupted = calls.iter().find(|call| call.events.contains(&now));
            let mut choices = medium.choices(&mut rng, 6);
            rng.shuffle(&mut choices);
            for choice in choices.iter().take(if cfg!(shuttle) { 1 } else { 2 }) {
                let image = medium.image(choice);
                let mut visit = || {
                    let (large, small) = logs_in(image.clone(), setting)?;
                    let again = rng.u8(..if large + small > 1 { 12 } else { 48 }) == 0;
                    seen.images += 1;
                    seen.with_small_logs += usize::from(small > 1);
                    seen.with_large_and_small_logs += usize::from(large * small != 0);
                    seen.with_calls_under_way += usize::from(allowed.len() > 2);
                    seen.crashed_again += usize::from(again);
                    let image = medium.holding(hardware, image.clone());
                    explorer.visit_recorded(
                        image,
                        &allowed,
                        interrupted.map(|call| &call.step),
                        again,
                    )
                };
                visit().unwrap_or_else(|cause| {
                    panic!(
                        "seed {seed} on {hardware:?}: {cause}, after a crash at {site}, event {now}"
                    )
                });
            }
        }
        medium.apply(event);
    }
}

/// `REMANENT_COMMIT_SEEDS` asks for a longer run.
fn seeds(usual: u64) -> Range<u64> {
    0..std::env::var("REMANENT_COMMIT_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

impl Seen {
    fn has_every_kind(&self) -> bool {
        let counts = [
            self.with_small_logs,
            self.with_large_and_small_logs,
            self.crashed_again,
        ];
        !counts.contains(&0)
    }
}

#[cfg(not(shuttle))]
fn survives(hardware: Hardware) -> Seen {
    let mut seen = Seen::default();
    seeds(8).for_each(|seed| crash_everywhere(hardware, seed, &mut seen));
    println!("{hardware:?}: {seen:?}");
    seen
}

#[cfg(not(shuttle))]
#[test]
fn commits_in_flight_are_whole_or_absent_in_nv() {
    let mut seen = Seen::default();
    seeds(3).for_each(|seed| crash_engine(Engine::NV, Hardware::TornLines, seed, &mut seen));
    assert!(seen.with_small_logs > 0, "{seen:?}");
}

#[cfg(not(shuttle))]
#[test]
fn commits_in_flight_are_whole_or_absent_with_ordered_lines() {
    assert!(survives(Hardware::OrderedLines).has_every_kind());
}

#[cfg(not(shuttle))]
#[test]
fn commits_in_flight_are_whole_or_absent_with_torn_lines() {
    assert!(survives(Hardware::TornLines).has_every_kind());
}

#[cfg(not(shuttle))]
#[test]
fn commits_that_share_syncs_are_whole_or_absent_on_a_disk() {
    assert_ne!(survives(Hardware::Disk).with_calls_under_way, 0);
}

#[cfg(not(shuttle))]
#[test]
fn a_fence_completes_the_flushes_of_its_own_thread_alone() {
    use crate::offset::Offset;
    use crate::storage::Observer;

    let device = Device::new(Hardware::OrderedLines, vec![0; 64]);
    let site = std::panic::Location::caller();
    let outcomes = || {
        let mut medium = PendingWrites::new(Hardware::OrderedLines, vec![0; 64], [].into());
        (device.state().events.iter()).for_each(|event| medium.apply(event));
        medium.choices(&mut Rng::with_seed(0), 8).len()
    };
    device.store(Offset(0), 1);
    device.flush(Offset(0), site);
    std::thread::scope(|scope| drop(scope.spawn(|| device.fence(site))));
    assert_eq!(outcomes(), 2);
    device.fence(site);
    assert_eq!(outcomes(), 1);
}

#[cfg(shuttle)]
fn in_turns<T: Send + 'static>(
    _device: &Device,
    _seed: u64,
    jobs: Vec<impl FnOnce() -> T + Send + 'static>,
) -> Vec<T> {
    let threads = Vec::from_iter(jobs.into_iter().map(shuttle::thread::spawn));
    Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
}

/// Until the jobs have ended, syncs whenever a log is committed beside another.
#[cfg(shuttle)]
fn sync_amid_commits(shared: &Arc<Shared>) -> shuttle::thread::JoinHandle<()> {
    let shared = shared.clone();
    shuttle::thread::spawn(move || {
        let (heap, mut before) = (&shared.pool.registry.heap, 0);
        let slots = heap.redo_slots().ok();
        // The test has one handle, this thread one, and each job one.
        while Arc::strong_count(&shared) > 2 {
            let (large, small) = count_logs(heap, slots).unwrap();
            if large + small > before.max(1) {
                heap.sync_all().unwrap();
            }
            before = large + small;
            shuttle::thread::yield_now();
        }
    })
}

#[cfg(shuttle)]
#[test]
fn commits_in_flight_are_whole_or_absent_on_a_disk_under_random_schedules() {
    let seen = Arc::new(Mutex::new(Seen::default()));
    // Which keys share a lock depends on how many maps other tests have made, so more may be needed.
    let is_wanted = |seed: &u64| {
        seeds(3).contains(seed) || *seed < 30 && !seen.lock().unwrap().has_every_kind()
    };
    for seed in (0..).take_while(is_wanted) {
        let (mut config, seen) = (shuttle::Config::new(), seen.clone());
        (config.stack_size, config.max_steps) = (1 << 20, shuttle::MaxSteps::None);
        let scheduler = shuttle::scheduler::RandomScheduler::new_from_seed(seed, 1);
        shuttle::Runner::new(scheduler, config)
            .run(move || crash_everywhere(Hardware::Disk, seed, &mut seen.lock().unwrap()));
    }
    let seen = seen.lock().unwrap();
    println!("{seen:?}");
    assert!(seen.has_every_kind());
}

//! YCSB's core workloads on tmpfs, one thread.

use std::collections::BTreeSet;

use anyhow::Result;
use fastrand::Rng;
use fjall::PersistMode;

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::records::{OURS_LENT, OurRecords, Owning, Reading, Records, VALUE_BYTES};
use crate::stores::{Batching, EMULATED, Fjall, Lmdb, LmdbMode, OURS, Ours, Redb, Scanning};
use crate::timing::{Race, Times};
use crate::workload::{self, SCAN_LENGTH, Scan, scramble};

const OPERATIONS: usize = 100_000;
const LOAD_BATCH: usize = 250_000;
/// There are this many times fewer records than pairs, so that all the stores fit in memory.
const RECORDS_DIVISOR: usize = 5;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Read,
    ReadLatest,
    Scan,
    Update,
    Insert,
    ReadModifyWrite,
}

/// The name, the reads, the writes, and the writes' percentage.
const WORKLOADS: [(&str, Kind, Kind, u32); 6] = [
    ("A", Kind::Read, Kind::Update, 50),
    ("B", Kind::Read, Kind::Update, 5),
    ("C", Kind::Read, Kind::Update, 0),
    ("D", Kind::ReadLatest, Kind::Insert, 5),
    ("E", Kind::Scan, Kind::Insert, 5),
    ("F", Kind::Read, Kind::ReadModifyWrite, 50),
];

/// The reads up to a write, which may share a read transaction, and that write.
#[derive(Default)]
struct Burst {
    reads: Vec<u64>,
    scans: Vec<Scan>,
    write: Option<u64>,
}

trait Contender: Scanning + Batching {}
impl<S: Scanning + Batching> Contender for S {}
type Boxed = Box<dyn Contender>;

pub fn run(args: &Args) -> Result<()> {
    let (pairs, records) = (args.memory_keys(), args.memory_keys() / RECORDS_DIVISOR);
    report::heading(
        "YCSB",
        &format!(
            "{OPERATIONS} operations of each workload on tmpfs, each write its own commit that \
             survives a process crash. Requests are Zipfian (0.99). Reads share a transaction up to \
             the next write. An update writes the whole value again."
        ),
    );
    report::note(&format!("{pairs} u64 pairs:"));
    let scratch = args.memory_scratch()?;
    let (dir, mode) = (scratch.path(), LmdbMode::Unsynced);
    let stores = [
        Some(boxed(Ours::create(&dir.join("pool"), EMULATED)?)),
        (args.peer("lmdb", || Lmdb::create(dir, mode, pairs + OPERATIONS))?).map(boxed),
        args.peer("redb", || Redb::create(dir))?.map(boxed),
        (args.peer("fjall", || Fjall::create(dir, PersistMode::Buffer))?).map(boxed),
    ];
    measure(stores, pairs)?;
    drop(scratch);

    report::note(&format!(
        "{records} records, with keys of 24 bytes and values of {VALUE_BYTES}:"
    ));
    let scratch = args.memory_scratch()?;
    let (dir, bytes) = (scratch.path(), (records + OPERATIONS) * VALUE_BYTES);
    let other = args.memory_scratch()?;
    let owning = || {
        Lmdb::with_room(other.path(), mode, bytes)
            .map(Records)
            .map(Owning)
    };
    let fjall = || Fjall::create(dir, PersistMode::Buffer).map(Records);
    let stores = [
        Some(boxed(OurRecords::create(
            &dir.join("pool"),
            Reading::Owned,
        )?)),
        Some(boxed(OurRecords::create(&dir.join("lent"), Reading::Lent)?)),
        (args.peer("lmdb", || Lmdb::with_room(dir, mode, bytes).map(Records))?).map(boxed),
        args.peer("lmdb", owning)?.map(boxed),
        (args.peer("redb", || Redb::create(dir).map(Records))?).map(boxed),
        args.peer("fjall", fjall)?.map(boxed),
    ];
    measure(stores, records)
}

fn boxed(store: impl Contender + 'static) -> Boxed {
    Box::new(store)
}

fn measure(stores: impl IntoIterator<Item = Option<Boxed>>, count: usize) -> Result<()> {
    let (stores, mut requests) = (
        Vec::from_iter(stores.into_iter().flatten()),
        Requests::new(count),
    );
    for store in &stores {
        match store.name() {
            // A batch is applied in key order, which would put neighbours side by side.
            OURS | OURS_LENT => store.insert_each(&requests.keys)?,
            _ => {
                (requests.keys.chunks(LOAD_BATCH)).try_for_each(|keys| store.insert_batch(keys))?
            }
        }
        store.quiesce()?;
    }
    let mut columns = Vec::new();
    for (name, read, write, percent) in WORKLOADS {
        let bursts = requests.plan(read, write, percent);
        let mut race = Race::<Burst>::new();
        for store in &stores {
            race.enter(store.name(), |bursts| {
                bursts.iter().try_for_each(|it| it.run(&**store))
            });
        }
        let Times(mut times) = race.run(&bursts)?;
        (times.iter_mut()).for_each(|(_, ns)| *ns *= bursts.len() as f64 / OPERATIONS as f64);
        columns.push((name, Times(times)));
    }
    report::timings(&Vec::from_iter(
        columns.iter().map(|(name, times)| (*name, times)),
    ));
    let targets = Targets::begin();
    for (name, times) in &columns {
        let ratios = stores
            .iter()
            .filter(|it| ![OURS, OURS_LENT].contains(&it.name()))
            .filter_map(|it| times.ratio(it.name(), OURS));
        let what = format!("{name}: speed against the fastest peer");
        targets.at_least(&what, ratios.reduce(f64::min), 1.0);
    }
    Ok(())
}

impl Burst {
    fn run(&self, store: &dyn Contender) -> Result<()> {
        if !self.reads.is_empty() {
            store.get_each(&self.reads)?;
        }
        if !self.scans.is_empty() {
            store.scan_each(&self.scans)?;
        }
        store.insert_each(self.write.as_slice())
    }
}

/// Draws operations, and knows what the stores hold after them.
struct Requests {
    /// In the order of insertion.
    keys: Vec<u64>,
    sorted: BTreeSet<u64>,
    /// The sum of the weights up to each rank.
    weights: Vec<f64>,
    rng: Rng,
}

impl Requests {
    fn new(count: usize) -> Self {
        let keys = workload::keys(count);
        let weights = (1..=count).scan(0.0, |sum, rank| {
            *sum += (rank as f64).powf(-0.99);
            Some(*sum)
        });
        Self {
            sorted: keys.iter().copied().collect(),
            keys,
            weights: weights.collect(),
            rng: Rng::with_seed(2),
        }
    }

    fn key(&mut self, kind: Kind) -> u64 {
        let weight = self.rng.f64() * self.weights[self.weights.len() - 1];
        let rank = self.weights.partition_point(|&sum| sum < weight);
        match kind {
            Kind::Insert => {
                let key = scramble(self.keys.len() as u64 + 1);
                self.keys.push(key);
                self.sorted.insert(key);
                key
            }
            Kind::ReadLatest => self.keys[self.keys.len() - 1 - rank],
            _ => self.keys[scramble(rank as u64) as usize % self.weights.len()],
        }
    }

    fn plan(&mut self, read: Kind, write: Kind, percent: u32) -> Vec<Burst> {
        let (mut bursts, mut burst) = (Vec::new(), Burst::default());
        for done in 1..=OPERATIONS {
            let kind = if self.rng.u32(..100) < percent {
                write
            } else {
                read
            };
            let key = self.key(kind);
            match kind {
                Kind::Read | Kind::ReadLatest | Kind::ReadModifyWrite => burst.reads.push(key),
                Kind::Scan => {
                    let keys = self.sorted.range(key..).copied();
                    (burst.scans).push(Scan::over(key, self.rng.usize(1..=SCAN_LENGTH), keys));
                }
                Kind::Update | Kind::Insert => {}
            }
            burst.write = (kind == write).then_some(key);
            // Even a workload without writes must come in enough parts to take turns.
            if kind == write || done % (OPERATIONS / 100) == 0 {
                bursts.push(std::mem::take(&mut burst));
            }
        }
        bursts
    }
}

//! Transactions that move an amount between two random keys, and what an open snapshot costs the others.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use heed::byteorder::{ByteOrder, NativeEndian};
use redb::ReadableTable;
use remanent::Medium;

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{
    Batching, EMULATED, LMDB_UNSYNCED, Lmdb, LmdbMode, OURS, Ours, PAIRS, Redb, Store,
};
use crate::timing::{Race, Times, in_parallel, nanoseconds};
use crate::workload::{self, value_of};

const IN_MEMORY: usize = 1_000_000;
const ON_DISK: usize = 8000;
/// redb takes so much longer that it is given a share.
const REDB_SHARE: usize = 50;
const SNAPSHOTS: usize = 1_000_000;

const TWO: &str = "remanent, two threads";
const EIGHT: &str = "remanent, eight threads";
const WATCHED: &str = "remanent, a snapshot open";
const THROUGH: &str = "remanent, through a snapshot";

trait Bank: Batching + Sync {
    /// Reads both keys and updates both, in one transaction.
    fn transfer(&self, keys: [u64; 2]) -> Result<()>;

    fn total(&self) -> Result<u64>;

    fn transfer_each(&self, keys: &[[u64; 2]]) -> Result<()> {
        keys.iter().try_for_each(|&keys| self.transfer(keys))
    }
}

fn moved(balances: [Option<u64>; 2]) -> Result<[u64; 2]> {
    let (from, to) = balances[0].zip(balances[1]).context("a key is missing")?;
    Ok([from.wrapping_sub(1), to.wrapping_add(1)])
}

fn sum<E>(mut values: impl Iterator<Item = Result<u64, E>>) -> Result<u64, E> {
    values.try_fold(0u64, |sum, value| Ok(sum.wrapping_add(value?)))
}

impl Bank for Ours {
    fn transfer(&self, [from, to]: [u64; 2]) -> Result<()> {
        self.pool.transact(|txn| {
            let new = moved([txn.get(&self.map, &from)?, txn.get(&self.map, &to)?])?;
            txn.insert(&self.map, &from, &new[0])?;
            Ok(txn.insert(&self.map, &to, &new[1])?)
        })
    }

    fn total(&self) -> Result<u64> {
        Ok(sum(self
            .map
            .iter()
            .map(|entry| entry.map(|(_, value)| value)))?)
    }
}

impl Bank for Lmdb {
    fn transfer(&self, keys: [u64; 2]) -> Result<()> {
        let (mut txn, [from, to]) = (self.env.write_txn()?, keys.map(u64::to_ne_bytes));
        let old = [self.db.get(&txn, &from)?, self.db.get(&txn, &to)?];
        let new = moved(old.map(|value| value.map(NativeEndian::read_u64)))?;
        self.db.put(&mut txn, &from, &new[0].to_ne_bytes())?;
        self.db.put(&mut txn, &to, &new[1].to_ne_bytes())?;
        Ok(txn.commit()?)
    }

    fn total(&self) -> Result<u64> {
        let txn = self.env.read_txn()?;
        let values = (self.db.iter(&txn)?)
            .map(|entry| entry.map(|(_, value)| NativeEndian::read_u64(value)));
        Ok(sum(values)?)
    }
}

impl Bank for Redb {
    fn transfer(&self, [from, to]: [u64; 2]) -> Result<()> {
        let txn = self.0.begin_write()?;
        let mut table = txn.open_table(PAIRS)?;
        let get = |key| table.get(key).map(|found| found.map(|value| value.value()));
        let new = moved([get(from)?, get(to)?])?;
        table.insert(from, new[0])?;
        table.insert(to, new[1])?;
        drop(table);
        Ok(txn.commit()?)
    }

    fn total(&self) -> Result<u64> {
        let table = redb::ReadableDatabase::begin_read(&self.0)?.open_table(PAIRS)?;
        Ok(sum(table
            .iter()?
            .map(|entry| entry.map(|(_, value)| value.value())))?)
    }
}

pub fn run(args: &Args) -> Result<()> {
    let keys = workload::keys(args.keys_or(1_000_000));
    report::heading(
        "Transactions",
        &format!(
            "{} u64 pairs. A transaction reads two random keys and updates both: {IN_MEMORY} of them on tmpfs, \
             and {ON_DISK} on a disk with every commit synced. Times with several threads are by the wall clock.",
            keys.len()
        ),
    );
    let in_memory = transfers(args, &keys, false)?;
    let on_disk = transfers(args, &keys, true)?;
    report::timings(&[("On tmpfs", &in_memory), ("On a disk", &on_disk)]);
    let targets = Targets::begin();
    targets.at_least(
        "Speed against LMDB on tmpfs",
        in_memory.ratio(LMDB_UNSYNCED, OURS),
        1.3,
    );
    targets.at_least("Two threads against one", in_memory.ratio(OURS, TWO), 1.5);
    targets.at_least(
        "Eight threads against one, on a disk",
        on_disk.ratio(OURS, EIGHT),
        3.0,
    );
    snapshots(args, &keys)
}

fn transfers(args: &Args, keys: &[u64], on_disk: bool) -> Result<Times> {
    let (scratch, medium, mode, count, (several, threads)) = match on_disk {
        true => (
            args.disk_scratch()?,
            Medium::File,
            LmdbMode::Plain,
            ON_DISK,
            (EIGHT, 8),
        ),
        false => (
            args.memory_scratch()?,
            EMULATED,
            LmdbMode::Unsynced,
            IN_MEMORY,
            (TWO, 2),
        ),
    };
    let (dir, mut rng) = (scratch.path(), Rng::with_seed(7));
    let ours = Ours::create(&dir.join("pool"), medium)?;
    let lmdb = args.peer("lmdb", || Lmdb::create(dir, mode, keys.len()))?;
    let redb = args.peer("redb", || Redb::create(dir))?;
    let mut banks: Vec<&dyn Bank> = vec![&ours];
    banks.extend(lmdb.iter().map(|it| it as &dyn Bank));
    banks.extend(redb.iter().map(|it| it as &dyn Bank));
    banks.iter().try_for_each(|bank| bank.insert_batch(keys))?;
    let pairs = Vec::from_iter((0..count).map(|_| {
        let from = rng.usize(..keys.len());
        [
            keys[from],
            keys[(from + rng.usize(1..keys.len())) % keys.len()],
        ]
    }));

    let (mut race, share) = (Race::new(), if on_disk { 1 } else { REDB_SHARE });
    race.enter(OURS, |pairs| ours.transfer_each(pairs));
    race.enter(several, |pairs| {
        in_parallel(threads, pairs, |share| ours.transfer_each(share))
    });
    if let Some(lmdb) = &lmdb {
        race.enter(lmdb.name(), |pairs| lmdb.transfer_each(pairs));
    }
    if let Some(redb) = &redb {
        race.enter(redb.name(), move |pairs| {
            redb.transfer_each(&pairs[..pairs.len() / share])
        });
    }
    let mut times = race.run(&pairs)?;
    (times.0.last_mut().filter(|_| redb.is_some()))
        .into_iter()
        .for_each(|(_, ns)| *ns *= share as f64);
    let total = sum::<()>(keys.iter().map(|&key| Ok(value_of(key))));
    for bank in banks {
        ensure!(
            Ok(bank.total()?) == total,
            "{} has lost an update",
            bank.name()
        );
    }
    Ok(times)
}

/// Two maps with the same keys. A snapshot of one stays open from when half of them have been inserted.
fn snapshots(args: &Args, keys: &[u64]) -> Result<()> {
    let scratch = args.memory_scratch()?;
    let create = |name| Ours::create(&scratch.path().join(name), EMULATED);
    let (plain, watched, empty) = (create("plain")?, create("watched")?, create("empty")?);
    let (old, new) = keys.split_at(keys.len() / 2);
    [&plain, &watched]
        .iter()
        .try_for_each(|it| it.insert_each(old))?;
    let snapshot = watched.pool.snapshot()?;
    let compare = |keys: &[u64], work: fn(&Ours, &[u64]) -> Result<()>, reads: bool| {
        let mut race = Race::new();
        race.enter(OURS, |keys| work(&plain, keys));
        race.enter(WATCHED, |keys| work(&watched, keys));
        if reads {
            race.enter(THROUGH, |keys: &[u64]| {
                (keys.iter()).try_for_each(|&key| {
                    workload::check_value(key, snapshot.get(&watched.map, &key)?)
                })
            });
        }
        race.run(keys)
    };
    let probes = workload::probes(old);
    let quiet = compare(&probes, Ours::get_each, true)?;
    let insert = compare(new, Ours::insert_each, false)?;
    let get = compare(&probes, Ours::get_each, true)?;
    report::timings(&[
        ("Get", &quiet),
        ("Insert", &insert),
        ("Get, after those inserts", &get),
    ]);

    let versions = watched.pool.info().version_bytes / new.len() as u64;
    let take = |it: &Ours| {
        nanoseconds(|| (0..SNAPSHOTS).try_for_each(|_| Ok(it.pool.snapshot().map(drop)?)))
    };
    let [small, large] = [take(&empty)?, take(&plain)?].map(|ns| ns / SNAPSHOTS as f64);
    report::note(&format!(
        "The snapshot keeps {versions} bytes for each insert. Taking and dropping one takes {small:.0} ns in an \
         empty pool, and {large:.0} ns with {} keys.",
        keys.len()
    ));
    Ok(())
}

//! Random updates of a pool that is several times its memory budget.

use anyhow::Result;
use fastrand::Rng;
use fjall::PersistMode;
use remanent::{Medium, Pool};

use super::pauses::Pauses;
use crate::args::Args;
use crate::report::{self, Targets};
use crate::sections::disk::against_lmdb;
use crate::stores::{Batching, Fjall, Lmdb, LmdbMode, OURS, Redb};
use crate::timing::{Race, Times};
use crate::workload::{self, check_value, value_of};

const SYNC_EVERY: usize = 100_000;
const ROUNDS: usize = 30;
const LOAD_BATCH: usize = 1_000_000;

pub fn run(args: &Args) -> Result<()> {
    let count = args.keys_or(40_000_000);
    report::heading(
        "Steady updates",
        &format!(
            "{} random updates of {count} u64 pairs, loaded in key order. They are synced every {SYNC_EVERY}: \
             plain inserts into a deferred pool, and one transaction of each peer.",
            ROUNDS * SYNC_EVERY
        ),
    );
    let (scratch, mut keys) = (args.disk_scratch()?, workload::keys(count));
    let dir = scratch.path();
    keys.sort_unstable();
    let pool = Pool::options()
        .medium(Medium::File)
        .deferred(true)
        .create(dir.join("pool"))?;
    let map = pool.map::<u64, u64>("pairs")?;
    map.bulk_load(keys.iter().map(|&key| (key, 0)))?;
    pool.sync()?;

    let boxed = |store: Result<_>| store.map(|store: Lmdb| Box::new(store) as Box<dyn Batching>);
    let peers = [
        args.peer("lmdb", || {
            boxed(Lmdb::create(dir, LmdbMode::WritableMap, count))
        })?,
        args.peer("lmdb", || boxed(Lmdb::create(dir, LmdbMode::Plain, count)))?,
        args.peer("redb", || Ok(Box::new(Redb::create(dir)?) as _))?,
        args.peer("fjall", || {
            Ok(Box::new(Fjall::create(dir, PersistMode::SyncData)?) as _)
        })?,
    ];
    let (writes, syncs) = (Pauses::default(), Pauses::default());
    let mut race = Race::<Vec<u64>>::new();
    race.enter(OURS, |rounds| {
        rounds.iter().try_for_each(|keys| {
            writes.time_each(keys, |key| map.insert(key, &value_of(*key)))?;
            syncs.time_each(&[()], |()| pool.sync())
        })
    });
    for peer in peers.iter().flatten() {
        keys.chunks(LOAD_BATCH)
            .try_for_each(|keys| peer.insert_batch(keys))?;
        peer.quiesce()?;
        race.enter(peer.name(), |rounds| {
            rounds.iter().try_for_each(|keys| peer.insert_batch(keys))
        });
    }
    let mut rng = Rng::with_seed(6);
    let rounds = Vec::from_iter(
        (0..ROUNDS).map(|_| Vec::from_iter((0..SYNC_EVERY).map(|_| keys[rng.usize(..count)]))),
    );
    let Times(times) = race.run(&rounds)?;
    let update = Times(Vec::from_iter(
        times
            .into_iter()
            .map(|(name, ns)| (name, ns / SYNC_EVERY as f64)),
    ));
    (rounds.iter().flatten()).try_for_each(|&key| check_value(key, map.get(&key)?))?;

    report::timings(&[("Update", &update)]);
    let targets = Targets::begin();
    targets.at_least("Speed against the faster LMDB", against_lmdb(&update), 2.0);
    targets.at_most("The longest write, ms", writes.longest().ms, 100.0);
    targets.at_most("The longest sync, ms", syncs.longest().ms, 100.0);
    report::note(&format!("The longest writes: {writes}."));
    Ok(())
}

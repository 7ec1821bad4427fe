//! The keys that applications use, through plain `insert`, `get` and `range(..).take(n)`.

mod contenders;
mod entries;
mod keys;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Result, anyhow};
use fastrand::Rng;
use fjall::PersistMode;
use heed::DefaultComparator;
use remanent::{Map, Pool};

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{EMULATED, Fjall, LMDB_UNSYNCED, Lmdb, LmdbMode, OURS, Redb};
use crate::timing::{Race, Times};
use crate::workload;
use contenders::{Contender, Lender};
use entries::{Payload, Scan, Text};

const SHORT: usize = 10;
const LONG: usize = 1000;
const SHORT_SCANS: usize = 300_000;
const LONG_SCANS: usize = 3000;
const WHOLE_SCANS: usize = 4;
/// Scans that start this many keys apart meet no leaf twice.
const APART: usize = 128;

struct Row {
    title: &'static str,
    value_bytes: usize,
    /// The least speed against LMDB, for an insert and for a get.
    targets: [f64; 2],
    /// The most pool bytes for each raw one.
    space: f64,
}

pub fn run(args: &Args) -> Result<()> {
    report::heading(
        "Text keys",
        &format!(
            "On tmpfs, each insert its own commit. Every store hands over owned keys and values, but \
             in the columns marked as lent. Peers reuse a read transaction. There are {SHORT_SCANS} \
             scans of {SHORT} from random keys; the first round of them follows the inserts, and so includes \
             the first scan of each leaf. The times of longer scans are for one entry."
        ),
    );
    let row = |title, value_bytes, targets, space| Row {
        title,
        value_bytes,
        targets,
        space,
    };
    if args.wants_row("words") {
        measure::<str, u64>(
            args,
            row("English words", 8, [2.0, 1.8], 3.8),
            keys::words(&args.words)?,
        )?;
    }
    if args.wants_row("urls") {
        let keys = keys::urls(args.keys_or(1_000_000));
        measure::<str, [u8]>(args, row("URLs on 300 hosts", 50, [2.0, 1.6], 1.6), keys)?;
    }
    if args.wants_row("150") {
        let keys = keys::random(args.keys_or(2_000_000));
        measure::<[u8], [u8]>(
            args,
            row("keys of 24 random bytes", 150, [2.5, 2.0], 1.3),
            keys,
        )?;
    }
    if args.wants_row("1000") {
        let keys = keys::random(args.keys_or(400_000));
        measure::<[u8], [u8]>(
            args,
            row("keys of 24 random bytes", 1000, [2.5, 1.5], 1.1),
            keys,
        )?;
    }
    Ok(())
}

fn race<S: ?Sized, T>(
    stores: &[(&'static str, &S)],
    items: &[T],
    work: impl Fn(&S, &[T]) -> Result<()> + Copy,
) -> Result<Times> {
    let mut race = Race::new();
    for &(name, store) in stores {
        race.enter(name, move |items| work(store, items));
    }
    race.run(items)
}

fn per_entry(Times(times): Times, entries: usize) -> Times {
    Times(
        times
            .into_iter()
            .map(|(name, ns)| (name, ns / entries as f64))
            .collect(),
    )
}

fn measure<K: Text + ?Sized, V: Payload + ?Sized>(
    args: &Args,
    row: Row,
    keys: Vec<K::Owned>,
) -> Result<()> {
    let (count, value_bytes) = (keys.len(), row.value_bytes);
    report::note(&format!(
        "{count} {}, with values of {value_bytes} bytes:",
        row.title
    ));
    let raw_bytes: usize = keys
        .iter()
        .map(|key| key.as_ref().len() + value_bytes)
        .sum();
    let scratch = args.memory_scratch()?;
    let (dir, path) = (scratch.path(), scratch.path().join("pool"));
    let open = || -> Result<(Pool, Map<K, V>)> {
        let pool = Pool::options().medium(EMULATED).open_or_create(&path)?;
        let map = pool.map("text")?;
        Ok((pool, map))
    };
    let (pool, map) = open()?;
    let lmdb = args.peer("lmdb", || {
        Lmdb::<DefaultComparator>::with_room(dir, LmdbMode::Unsynced, raw_bytes)
    })?;
    let redb = args.peer("redb", || Redb::create(dir))?;
    let fjall = args.peer("fjall", || Fjall::create(dir, PersistMode::Buffer))?;

    let mut stores: Vec<&dyn Contender<K, V>> = vec![&map];
    stores.extend(lmdb.iter().map(|it| it as &dyn Contender<K, V>));
    stores.extend(redb.iter().map(|it| it as &dyn Contender<K, V>));
    stores.extend(fjall.iter().map(|it| it as &dyn Contender<K, V>));
    let stores = Vec::from_iter(stores.into_iter().map(|it| (it.name(), it)));

    let mut sorted = Vec::from_iter(&keys);
    sorted.sort_unstable();
    let mut rng = Rng::with_seed(5);
    let mut plan = |scans, length, backward| {
        Vec::from_iter(
            (0..scans).map(|_| Scan::<K>::plan(&sorted, rng.usize(..count), length, backward)),
        )
    };
    // Cloned in their order, so that reading them is not a cache miss of its own.
    let probes = Vec::from_iter(
        workload::probes(&Vec::from_iter(&keys))
            .into_iter()
            .cloned(),
    );
    let (early, short, backward, long) = (
        plan(SHORT_SCANS, SHORT, false),
        plan(SHORT_SCANS, SHORT, false),
        plan(SHORT_SCANS, SHORT, true),
        plan(LONG_SCANS, LONG, false),
    );
    let whole = Vec::from_iter((0..WHOLE_SCANS).map(|_| Scan::plan(&sorted, 0, count, false)));

    let insert = race(&stores, &keys, |it, keys| it.insert_each(keys, value_bytes))?;
    stores.iter().try_for_each(|(_, it)| it.quiesce())?;
    let get = race(&stores, &probes, Contender::get_each)?;
    let scan_early = race(&stores, &early, Contender::scan_each)?;
    let scan = race(&stores, &short, Contender::scan_each)?;
    let scan_backward = race(&stores, &backward, Contender::scan_each)?;
    let scan_long = per_entry(race(&stores, &long, Contender::scan_each)?, LONG);
    let scan_whole = per_entry(race(&stores, &whole, Contender::scan_each)?, count);
    report::timings(&[
        ("Insert", &insert),
        ("Get", &get),
        ("Scan of 10, after the inserts", &scan_early),
        ("From other keys", &scan),
        ("The same, backward", &scan_backward),
        ("Scan of 1,000", &scan_long),
        ("Whole scan", &scan_whole),
    ]);

    let info = pool.info();
    drop(stores);
    drop((pool, map));
    let (_pool, map) = open()?;
    let mut lenders: Vec<(_, &(dyn Lender<K, V> + Sync))> = vec![(OURS, &map)];
    lenders.extend(lmdb.iter().map(|it| (LMDB_UNSYNCED, it as _)));
    let mut first = Vec::from_iter(
        (0..count)
            .step_by(APART)
            .map(|rank| Scan::plan(&sorted, rank, SHORT, false)),
    );
    rng.shuffle(&mut first);
    let scan_first = race(&lenders, &first, |it, scans| it.scan_each(scans))?;
    map.scan_each(&whole[..1])?;
    let get_lent = race(&lenders, &probes, |it, keys| it.view_each(keys))?;
    let scan_lent = race(&lenders, &short, |it, scans| it.view_scans(scans))?;
    let scan_beside = race(&lenders, &short, |it, scans| {
        beside_writer(it, &probes, value_bytes, scans)
    })?;
    report::timings(&[
        ("First scan of a leaf", &scan_first),
        ("Scan of 10 beside a writer", &scan_beside),
        ("Get, lent", &get_lent),
        ("Scan of 10, lent", &scan_lent),
    ]);

    let targets = Targets::begin();
    for (what, times, bound) in [
        ("Insert", &insert, row.targets[0]),
        ("Get", &get, row.targets[1]),
        ("Scan of 10, after the inserts", &scan_early, 0.9),
        ("Scan of 10, from other keys", &scan, 0.9),
        ("Scan of 1,000", &scan_long, 0.6),
        ("Whole scan", &scan_whole, 0.6),
    ] {
        targets.at_least(
            &format!("{what}: speed against LMDB"),
            times.ratio(LMDB_UNSYNCED, OURS),
            bound,
        );
    }
    targets.at_most(
        "Pool bytes in use over raw bytes",
        info.used_bytes as f64 / raw_bytes as f64,
        row.space,
    );
    report::note(&format!(
        "DRAM: {:.1} bytes a key.",
        info.dram_bytes as f64 / count as f64
    ));
    Ok(())
}

/// Scans while another thread overwrites random keys as fast as it can. Each scan has its own read
/// transaction, since LMDB reuses no page while an old one is open.
fn beside_writer<K: Text + ?Sized, V: Payload + ?Sized>(
    store: &(dyn Lender<K, V> + Sync),
    keys: &[K::Owned],
    value_bytes: usize,
    scans: &[Scan<K>],
) -> Result<()> {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut groups = keys.chunks(16).cycle().take_while(|_| !done.load(Relaxed));
            groups.try_for_each(|keys| store.insert_each(keys, value_bytes))
        });
        let scanned = scans.chunks(1).try_for_each(|scan| store.scan_each(scan));
        done.store(true, Relaxed);
        writer
            .join()
            .map_err(|_| anyhow!("the writer panicked"))?
            .and(scanned)
    })
}

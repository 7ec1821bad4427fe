//! What readers see of the commits that run beside them.

use std::io::{self, BufReader, Read};
use std::sync::Barrier;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use remanent::{Pool, Result, Snapshot};

use super::{LARGE, Numbers, default_site, filled};
use crate::support::*;

const ACCOUNTS: u64 = 100;
const OPENING: u64 = 1000;

fn open_accounts(site: &Site, pool: &Pool) -> [Numbers; 2] {
    [0, 1].map(|map| {
        filled(
            site,
            pool,
            &format!("accounts {map}"),
            (map..ACCOUNTS).step_by(2),
            OPENING,
        )
    })
}

/// Moves an amount. The account that pays also moves to the other map.
fn transfer(pool: &Pool, maps: &[Numbers; 2], random: u64) {
    let from = (random >> 8) % ACCOUNTS;
    let to = (from + 1 + (random >> 24) % (ACCOUNTS - 1)) % ACCOUNTS;
    pool.transact(|txn| {
        let find = |account| -> Result<(usize, u64)> {
            let map = usize::from(txn.contains_key(&maps[1], &account)?);
            Ok((map, txn.get(&maps[map], &account)?.unwrap()))
        };
        let (payer, payee) = (find(from)?, find(to)?);
        let amount = payer.1.min((random >> 40) % 300);
        txn.remove(&maps[payer.0], &from)?;
        txn.insert(&maps[1 - payer.0], &from, &(payer.1 - amount))?;
        txn.insert(&maps[payee.0], &to, &(payee.1 + amount))
    })
    .unwrap();
}

fn audit(pool: &Pool, maps: &[Numbers; 2]) {
    let (snapshot, mut total, mut count) = (pool.snapshot().unwrap(), 0, 0);
    for map in maps {
        let balances = Vec::from_iter(snapshot.iter(map).map(|entry| entry.unwrap().1));
        assert_eq!(snapshot.len(map).unwrap(), balances.len() as u64);
        total += balances.iter().sum::<u64>();
        count += balances.len() as u64;
    }
    assert_eq!((count, total), (ACCOUNTS, ACCOUNTS * OPENING));
}

#[test]
fn transfers_keep_the_total_and_no_thread_starves() {
    let seed = Seed::get();
    for site in sites() {
        let pool = &site.open();
        let maps = &open_accounts(&site, pool);
        thread::scope(|scope| {
            let tellers = [0, 1, 2].map(|teller| {
                let mut rng = fastrand::Rng::with_seed(seed.0 ^ scatter(teller));
                scope.spawn(move || (0..3000).for_each(|_| transfer(pool, maps, rng.u64(..))))
            });
            (0..300).for_each(|_| audit(pool, maps));
            while !tellers.iter().all(|teller| teller.is_finished()) {
                audit(pool, maps);
            }
        });
        audit(pool, maps);
        pool.check().unwrap();
    }
}

#[test]
fn a_dump_beside_transfers_keeps_the_total() {
    let site = default_site();
    let pool = site.open();
    let maps = open_accounts(&site, &pool);
    let step = |teller, round| transfer(&pool, &maps, scatter(2 * round + teller));
    beside(2, step, || {
        for _ in 0..100 {
            let copy = site
                .options()
                .overwrite(true)
                .create(site.beside("copy"))
                .unwrap();
            copy.restore(&dumped(&pool)[..]).unwrap();
            audit(
                &copy,
                &maps
                    .each_ref()
                    .map(|map| copy.open_map(map.name()).unwrap()),
            );
        }
    });
}

/// Old values wait in a queue for each lane, and a reader takes those in one by one. While it is busy
/// with a long one, a key is changed in the lane before that, and again in the lane behind.
#[test]
fn a_snapshot_never_finds_the_second_change_to_a_key_without_the_first() {
    let site = default_site();
    let pool = &site.open();
    let [map, filler] = &["map", "filler"].map(|name| filled(&site, pool, name, [0], 0));
    for _ in 0..16 {
        let [(to_first, first), (to_second, second), (to_reader, reader)] =
            [(); 3].map(|()| channel());
        let relay = |from: Receiver<()>, to: Sender<()>| {
            for () in from {
                map.insert(&0, &(map.get(&0).unwrap().unwrap() + 1))
                    .unwrap();
                let _ = to.send(());
            }
        };
        let read = move || {
            for _ in 0..20 {
                let (snapshot, before) = (pool.snapshot().unwrap(), map.first().unwrap());
                (0..1300).for_each(|key| filler.insert(&key, &0).unwrap());
                to_first.send(()).unwrap();
                assert_eq!(snapshot.first(map).unwrap(), before);
                reader.recv().unwrap();
            }
        };
        let jobs: [Box<dyn FnOnce() + Send>; 3] = [
            Box::new(move || relay(first, to_second)),
            Box::new(read),
            Box::new(move || relay(second, to_reader)),
        ];
        // Threads get their lanes in the order of their first writes.
        let has_written = &Barrier::new(2);
        thread::scope(|scope| {
            for job in jobs {
                scope.spawn(move || {
                    filler.insert(&0, &0).unwrap();
                    has_written.wait();
                    job();
                });
                has_written.wait();
            }
        });
    }
}

#[test]
fn once_a_get_has_seen_one_write_of_a_commit_later_ones_see_all() {
    for site in sites_on(EMULATED) {
        let pool = site.open();
        for (keys, commits) in [(4, 5000), (LARGE, 200)] {
            let maps = ["one", "two"]
                .map(|name| filled(&site, &pool, &format!("{name} {keys}"), 0..keys, 0));
            let read = |_, round| {
                // In the order in which they are written, and in the other.
                let [early, late] = [round % 2, 1 - round % 2]
                    .map(|end| maps[end as usize].get(&(end * (keys - 1))).unwrap());
                assert!(early <= late, "{early:?} and then {late:?}");
            };
            beside(1, read, || {
                for value in 1..=commits {
                    let mut txn = pool.transaction().unwrap();
                    for map in &maps {
                        (0..keys).for_each(|key| txn.insert(map, &key, &value).unwrap());
                    }
                    txn.commit().unwrap();
                }
            });
        }
    }
}

#[test]
fn a_get_does_not_fall_behind_a_commit_that_has_begun_to_show() {
    const KEYS: u64 = 30_000;
    let site = default_site();
    let pool = site.open();
    let map = filled(&site, &pool, "map", 0..KEYS, 0);
    let read = |_, _| {
        let (_, shown) = map.first().unwrap().unwrap();
        assert!(map.get(&(KEYS - 1)).unwrap() >= Some(shown));
    };
    beside(1, read, || {
        for value in 1..=5 {
            let mut batch = pool.batch();
            (0..KEYS).for_each(|key| batch.insert(&map, &key, &value).unwrap());
            batch.commit().unwrap();
        }
    });
}

#[test]
fn get_many_sees_what_gets_would() {
    let site = default_site();
    let pool = site.open();
    let map = filled(&site, &pool, "map", 0..200, 0);
    let keys = Vec::from_iter(0..200);
    let read = |_, _| assert!(map.get_many(&keys).unwrap().is_sorted());
    beside(1, read, || {
        for value in 1..=1000 {
            let mut batch = pool.batch();
            (keys.iter()).for_each(|key| batch.insert(&map, key, &value).unwrap());
            batch.commit().unwrap();
        }
    });
}

#[test]
fn a_snapshot_from_the_middle_of_a_restore_sees_none_of_it() {
    /// Takes a snapshot at every read.
    struct Input<'a>(&'a [u8], &'a Pool, &'a mut Vec<Snapshot>);
    impl Read for Input<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.2.push(self.1.snapshot().unwrap());
            self.0.read(buffer)
        }
    }
    let (site, mut snapshots) = (default_site(), Vec::new());
    let source = site.open();
    open_accounts(&site, &source);
    let (text, pool) = (dumped(&source), Pool::create(site.beside("copy")).unwrap());
    let input = Input(&text, &pool, &mut snapshots);
    pool.restore(BufReader::with_capacity(64, input)).unwrap();
    for name in ["accounts 0", "accounts 1"] {
        let map: Numbers = pool.open_map(name).unwrap();
        for snapshot in &snapshots {
            assert_eq!(
                (snapshot.len(&map).unwrap(), snapshot.iter(&map).count()),
                (0, 0)
            );
        }
        assert_eq!(pool.snapshot().unwrap().len(&map).unwrap(), ACCOUNTS / 2);
    }
}

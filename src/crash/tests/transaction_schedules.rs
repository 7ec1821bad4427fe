//! Snapshots and commits under shuttle's schedules.
//!
//! No test calls `transact`, whose later attempts go by the real clock.

use shuttle::thread::{self, JoinHandle};

use super::schedules::explore_some;
use super::{blank, open};
use crate::crash::Hardware;
use crate::heap::OpenConfig;
use crate::{Error, Map, Pool, Result, Transaction};

const SCHEDULES: usize = 40;

/// Two maps that begin with 100 under each of the keys 0 and 1.
#[derive(Clone)]
struct Bank {
    pool: Pool,
    left: Map<u32, u32>,
    right: Map<u32, u32>,
}

fn explore(test: fn(Bank)) {
    explore_some(SCHEDULES, move |hardware| {
        let bank = Bank::new(hardware);
        test(bank.clone());
        bank.pool.check().unwrap();
    });
}

impl Bank {
    fn new(hardware: Hardware) -> Self {
        let config = OpenConfig {
            max_size: Some(1 << 20),
            ..OpenConfig::default()
        };
        let pool = open(&blank(hardware), config).unwrap();
        let [left, right] = ["left", "right"].map(|name| {
            let map = pool.map::<u32, u32>(name).unwrap();
            map.bulk_load([(0, 100), (1, 100)]).unwrap();
            map
        });
        Self { pool, left, right }
    }

    fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let bank = self.clone();
        thread::spawn(move || work(&bank))
    }

    /// False after a conflict.
    fn attempt(&self, work: impl FnOnce(&mut Transaction) -> Result<()>) -> bool {
        let mut txn = self.pool.transaction().unwrap();
        work(&mut txn).unwrap();
        match txn.commit() {
            Err(Error::Conflict { .. }) => false,
            outcome => outcome.map(|()| true).unwrap(),
        }
    }

    /// From the left map's key 0 to a key of the right one.
    fn transfer(&self, to: u32, amount: u32) {
        let work = |txn: &mut Transaction| {
            let (from, held) = (txn.get(&self.left, &0)?, txn.get(&self.right, &to)?);
            txn.insert(&self.left, &0, &(from.unwrap() - amount))?;
            txn.insert(&self.right, &to, &(held.unwrap_or(0) + amount))
        };
        while !self.attempt(work) {
            thread::yield_now();
        }
    }

    fn set(&self, map: &Map<u32, u32>, keys: impl IntoIterator<Item = u32>, value: u32) {
        let mut batch = self.pool.batch();
        (keys.into_iter()).for_each(|key| batch.insert(map, &key, &value).unwrap());
        batch.commit().unwrap();
    }
}

fn join<T, const N: usize>(threads: [JoinHandle<T>; N]) -> [T; N] {
    threads.map(|thread| thread.join().unwrap())
}

#[test]
fn a_snapshot_beside_two_transfers_finds_the_total() {
    explore(|bank| {
        let threads =
            [(0, 3), (7, 5)].map(|(to, amount)| bank.spawn(move |bank| bank.transfer(to, amount)));
        for _ in 0..2 {
            let snapshot = bank.pool.snapshot().unwrap();
            let left = snapshot.get(&bank.left, &0).unwrap().unwrap();
            let right = Vec::from_iter(snapshot.iter(&bank.right).map(|entry| entry.unwrap().1));
            assert_eq!(left + right.iter().sum::<u32>(), 300);
            assert_eq!(snapshot.len(&bank.right).unwrap(), right.len() as u64);
        }
        join(threads);
        assert_eq!(bank.left.get(&0).unwrap(), Some(92));
    });
}

/// Each of two transactions adds a key of its own if it counts two, so exactly one may.
fn only_one_adds(bank: &Bank, count: fn(&Transaction, &Map<u32, u32>) -> u64) {
    let add = |key: u32| {
        bank.spawn(move |bank| {
            bank.attempt(|txn| match count(txn, &bank.left) {
                2 => txn.insert(&bank.left, &key, &0),
                _ => Ok(()),
            })
        })
    };
    join([add(5), add(6)]);
    assert_eq!(bank.left.len(), 3);
}

#[test]
fn a_range_allows_no_write_skew() {
    explore(|bank| {
        only_one_adds(&bank, |txn, map| {
            txn.range(map, 0..10).map(Result::unwrap).count() as u64
        })
    });
}

#[test]
fn a_length_allows_no_write_skew() {
    explore(|bank| only_one_adds(&bank, |txn, map| txn.len(map).unwrap()));
}

#[test]
fn snapshots_hold_still_while_plain_writes_turn_tracking_off() {
    explore(|bank| {
        let writer = bank.spawn(|bank| {
            for value in 101..105 {
                bank.left.insert(&0, &value).unwrap();
                bank.right.insert(&0, &value).unwrap();
            }
        });
        for _ in 0..3 {
            let before = bank.right.get(&0).unwrap().unwrap();
            let snapshot = bank.pool.snapshot().unwrap();
            let read =
                || [&bank.left, &bank.right].map(|map| snapshot.get(map, &0).unwrap().unwrap());
            let [left, right] = read();
            assert!(before <= right && (right..=right + 1).contains(&left));
            thread::yield_now();
            assert_eq!(read(), [left, right]);
            drop(snapshot);
            bank.left.get(&1).unwrap();
        }
        join([writer]);
    });
}

#[test]
fn a_get_that_has_seen_one_write_of_a_commit_sees_all() {
    explore(|bank| {
        // A small commit, and then a large one.
        let writer = bank.spawn(|bank| {
            bank.set(&bank.left, 0..2, 101);
            bank.set(&bank.left, (0..10).rev(), 102);
        });
        let mut seen = 100;
        while seen != 102 {
            let [first, second] = [0, 1].map(|key| bank.left.get(&key).unwrap().unwrap());
            assert!(seen <= first && first <= second);
            assert!(second != 102 || bank.left.contains_key(&9).unwrap());
            seen = second;
            thread::yield_now();
        }
        join([writer]);
    });
}

#[test]
fn a_large_commit_runs_beside_small_ones_and_lengths() {
    explore(|bank| {
        let threads = [
            bank.spawn(|bank| bank.set(&bank.left, 0..12, 1)),
            bank.spawn(|bank| {
                bank.set(&bank.right, 2..4, 2);
                bank.set(&bank.left, 0..2, 2);
            }),
        ];
        for _ in 0..2 {
            assert!((2..=12).contains(&bank.left.len()));
            let snapshot = bank.pool.snapshot().unwrap();
            let len = snapshot.len(&bank.left).unwrap();
            let values = Vec::from_iter(snapshot.iter(&bank.left).map(|entry| entry.unwrap().1));
            assert!(matches!(len, 2 | 12) && len == values.len() as u64 && values[0] == values[1]);
        }
        join(threads);
        assert_eq!(bank.left.get(&0).unwrap(), bank.left.get(&1).unwrap());
        assert_eq!((bank.left.len(), bank.right.len()), (12, 4));
    });
}

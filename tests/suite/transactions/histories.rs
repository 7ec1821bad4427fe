//! Every recorded history has a serial order that explains its reads and keeps to real time.
//!
//! Blind writes hide the order of a key's versions, so the checker searches for the serial order itself,
//! as Wing and Gong's does. Values are unique, so few orders get far.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use remanent::{Error, Pool, Readable};

use super::{LARGE, Numbers, default_site};
use crate::support::*;

const THREADS: usize = 4;
const STEPS: usize = 300;
/// In each of two maps.
const KEYS: usize = 5;

type State = [[Option<u64>; KEYS]; 2];
/// A map, a key, and its value or absence.
type Cell = (usize, usize, Option<u64>);

/// What took effect at one instant between two ticks of a clock: the reads, and then the writes.
#[derive(Default)]
struct Event {
    ticks: Range<u64>,
    reads: Vec<Cell>,
    counts: Vec<(usize, u64)>,
    writes: Vec<Cell>,
}

impl Event {
    fn after(&self, mut state: State) -> Option<State> {
        let fits = (self.reads.iter()).all(|&(map, key, value)| state[map][key] == value)
            && (self.counts.iter())
                .all(|&(map, count)| state[map].iter().flatten().count() as u64 == count);
        (self.writes.iter()).for_each(|&(map, key, value)| state[map][key] = value);
        fits.then_some(state)
    }
}

/// The events of each client follow one another.
fn is_serializable(clients: &[Vec<Event>]) -> bool {
    let mut stack = vec![(vec![0; clients.len()], State::default())];
    let mut seen = HashSet::new();
    while let Some((done, state)) = stack.pop() {
        let next = || {
            (0..clients.len())
                .filter_map(|client| Some((client, clients[client].get(done[client])?)))
        };
        let Some(first_end) = next().map(|(_, event)| event.ticks.end).min() else {
            return true;
        };
        for (client, event) in next().filter(|(_, event)| event.ticks.start < first_end) {
            let mut done = done.clone();
            done[client] += 1;
            let node = event.after(state).map(|state| (done, state));
            stack.extend(node.filter(|node| seen.insert(node.clone())));
        }
    }
    false
}

struct Client<'a> {
    pool: &'a Pool,
    maps: &'a [Numbers; 2],
    clock: &'a AtomicU64,
    rng: Rng,
    /// If not, a snapshot and a batch stand in for each transaction.
    validates: bool,
}

impl Client<'_> {
    fn tick(&self) -> u64 {
        self.clock.fetch_add(1, SeqCst)
    }

    fn some_write(&mut self) -> Cell {
        let value = (self.rng.u8(..4) != 0).then(|| self.tick());
        (self.rng.usize(..2), self.rng.usize(..KEYS), value)
    }

    /// A large commit repeats a write, and so is as quick to check.
    fn some_writes(&mut self, event: &mut Event) -> Vec<Cell> {
        event.writes = Vec::from_iter((0..self.rng.u8(1..4)).map(|_| self.some_write()));
        let padding = if self.rng.u8(..8) == 0 { LARGE } else { 0 };
        [
            vec![event.writes[0]; padding as usize],
            event.writes.clone(),
        ]
        .concat()
    }

    fn read(&mut self, view: &impl Readable, event: &mut Event) {
        for _ in 0..self.rng.u8(1..4) {
            let (number, key) = (self.rng.usize(..2), self.rng.usize(..KEYS));
            let map = &self.maps[number];
            let (keys, found) = match self.rng.u8(..8) {
                0 => {
                    event.counts.push((number, view.len(map).unwrap()));
                    continue;
                }
                1 => {
                    let last = view.last(map).unwrap();
                    (
                        last.map_or(0, |last| last.0 as usize)..KEYS,
                        Vec::from_iter(last),
                    )
                }
                2 | 3 => (
                    0..key + 1,
                    Vec::from_iter(view.range(map, ..=key as u64).map(Result::unwrap)),
                ),
                _ => {
                    event
                        .reads
                        .push((number, key, view.get(map, &(key as u64)).unwrap()));
                    continue;
                }
            };
            let value = |key| {
                found
                    .iter()
                    .find(|entry| entry.0 == key as u64)
                    .map(|entry| entry.1)
            };
            event
                .reads
                .extend(keys.map(|key| (number, key, value(key))));
        }
    }

    fn batch(&mut self, event: &mut Event) {
        let mut batch = self.pool.batch();
        for (map, key, value) in self.some_writes(event) {
            match value {
                Some(value) => batch
                    .insert(&self.maps[map], &(key as u64), &value)
                    .unwrap(),
                None => batch.remove(&self.maps[map], &(key as u64)).unwrap(),
            }
        }
        batch.commit().unwrap();
    }

    /// Anything but a transaction.
    fn simple(&mut self) -> Event {
        let (start, mut event) = (self.tick(), Event::default());
        let (number, key, value) = self.some_write();
        let map = &self.maps[number];
        match self.rng.u8(..16) {
            0..5 => self.read(&self.pool.snapshot().unwrap(), &mut event),
            5..9 => self.batch(&mut event),
            9 => {
                match key {
                    0 => map.clear().unwrap(),
                    _ => map.remove_range(key as u64..).map(drop).unwrap(),
                }
                event
                    .writes
                    .extend((key..KEYS).map(|key| (number, key, None)));
            }
            _ => {
                match value {
                    Some(value) => map.insert(&(key as u64), &value).unwrap(),
                    None => map.remove(&(key as u64)).map(drop).unwrap(),
                }
                event.writes.push((number, key, value));
            }
        }
        Event {
            ticks: start..self.tick(),
            ..event
        }
    }

    /// `None` after a conflict.
    fn transaction(&mut self, meanwhile: impl FnOnce(&mut Self)) -> Option<Event> {
        let (start, mut event) = (self.tick(), Event::default());
        if self.validates {
            let mut txn = self.pool.transaction().unwrap();
            self.read(&txn, &mut event);
            meanwhile(self);
            for (map, key, value) in self.some_writes(&mut event) {
                match value {
                    Some(value) => txn.insert(&self.maps[map], &(key as u64), &value).unwrap(),
                    None => txn.remove(&self.maps[map], &(key as u64)).unwrap(),
                }
            }
            match txn.commit() {
                Err(Error::Conflict { .. }) => return None,
                other => other.unwrap(),
            }
        } else {
            self.read(&self.pool.snapshot().unwrap(), &mut event);
            meanwhile(self);
            self.batch(&mut event);
        }
        Some(Event {
            ticks: start..self.tick(),
            ..event
        })
    }

    /// It acts as two clients, so that calls overlap however the threads are scheduled.
    fn run(mut self) -> [Vec<Event>; 2] {
        let (mut transactions, mut others) = (Vec::new(), Vec::new());
        for _ in 0..STEPS {
            others.push(self.simple());
            transactions.extend(self.transaction(|client| match client.rng.u8(..8) {
                0 | 1 => others.push(client.simple()),
                2 => others.extend(client.transaction(|_| ())),
                3 => thread::yield_now(),
                _ => {}
            }));
        }
        assert!(!transactions.is_empty());
        [transactions, others]
    }
}

fn record(site: &Site, rng: &mut Rng, validates: bool) -> Vec<Vec<Event>> {
    let pool = &site.durable().overwrite(true).create(&site.path).unwrap();
    let maps = &["one", "two"].map(|name| site.map(pool, name));
    let (clock, start) = (&AtomicU64::new(0), &Barrier::new(THREADS));
    let history = thread::scope(|scope| {
        let threads = [(); THREADS].map(|()| {
            let client = Client {
                pool,
                maps,
                clock,
                rng: rng.fork(),
                validates,
            };
            scope.spawn(move || {
                start.wait();
                client.run()
            })
        });
        Vec::from_iter(
            threads
                .into_iter()
                .flat_map(|thread| thread.join().unwrap()),
        )
    });
    pool.check().unwrap();
    history
}

#[test]
fn concurrent_mixes_are_serializable() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    for site in sites().map(|site| Site::in_memory(site.engine, site.medium)) {
        for round in 0..4 {
            assert!(
                is_serializable(&record(&site, &mut rng, true)),
                "round {round}"
            );
        }
    }
}

#[test]
fn the_same_mix_without_validation_is_rejected() {
    let seed = Seed::get();
    assert!(!is_serializable(&record(
        &default_site(),
        &mut seed.rng(),
        false
    )));
}

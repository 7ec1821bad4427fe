//! Snapshots, a transaction and their iterators hold still across every kind of write.

use std::borrow::Borrow;
use std::ops::RangeBounds;

use fastrand::Rng;
use remanent::{Error, Map, Pool, Savepoint, Snapshot, Transaction};

use super::LARGE;
use super::reads::*;
use crate::support::*;

const STEPS: usize = 130;

/// A map's handle, which outlives the map, and its content at some time.
struct State<K: ?Sized, V: ?Sized> {
    map: Map<K, V>,
    model: Model,
}

struct Open<K: ?Sized, V: ?Sized> {
    txn: Transaction,
    state: State<K, V>,
    writes: Vec<(u64, Option<u64>)>,
    savepoints: Vec<(Savepoint, Model, usize)>,
    /// Whether anything else has been written since it began.
    may_conflict: bool,
}

struct Run<'a, K: ?Sized, V: ?Sized> {
    site: &'a Site,
    pool: Pool,
    rng: Rng,
    now: State<K, V>,
    snapshots: Vec<(Snapshot, State<K, V>)>,
    open: Option<Open<K, V>>,
    scans: Vec<Scan<K, V>>,
}

fn set(model: &mut Model, (key, value): (u64, Option<u64>)) {
    match value {
        Some(value) => model.insert(key, value),
        None => model.remove(&key),
    };
}

fn some_write(rng: &mut Rng) -> (u64, Option<u64>) {
    (rng.u64(..KEYS), (rng.u8(..4) != 0).then(|| rng.u64(..)))
}

impl<K: Sample + ?Sized, V: Sample + ?Sized> Run<'_, K, V> {
    fn state(&self) -> State<K, V> {
        State {
            map: self.now.map.clone(),
            model: self.now.model.clone(),
        }
    }

    fn write(&mut self) {
        let (State { map, model }, rng) = (&mut self.now, &mut self.rng);
        self.open
            .iter_mut()
            .for_each(|open| open.may_conflict = true);
        match rng.u8(..24) {
            0..6 => {
                for _ in 0..rng.u8(1..30) {
                    let (key, value) = some_write(rng);
                    match value {
                        Some(value) => map
                            .insert(K::key(key).borrow(), V::value(value).borrow())
                            .unwrap(),
                        None => assert_eq!(
                            map.remove(K::key(key).borrow()).unwrap(),
                            model.contains_key(&key)
                        ),
                    }
                    set(model, (key, value));
                }
            }
            kind @ 6..14 => {
                let mut batch = self.pool.batch();
                for _ in 0..if kind < 10 { rng.u64(1..20) } else { LARGE } {
                    let (key, value) = some_write(rng);
                    match value {
                        Some(value) => {
                            batch.insert(map, K::key(key).borrow(), V::value(value).borrow())
                        }
                        None => batch.remove(map, K::key(key).borrow()),
                    }
                    .unwrap();
                    set(model, (key, value));
                }
                batch.commit().unwrap();
            }
            14..16 => {
                let (key, new) = some_write(rng);
                let held = model.get(&key).copied();
                let [old, value] =
                    [held.filter(|_| rng.bool()), new].map(|value| value.map(V::value));
                let [expected, value] =
                    [&old, &value].map(|value| value.as_ref().map(Borrow::borrow));
                let swapped = map
                    .compare_and_swap(K::key(key).borrow(), expected, value)
                    .unwrap();
                assert_eq!(swapped, old.is_some() == held.is_some());
                set(model, (key, if swapped { new } else { held }));
            }
            16..18 => {
                assert_eq!(
                    map.pop_first().unwrap(),
                    model.pop_first().map(entry::<K, V>)
                );
                assert_eq!(map.pop_last().unwrap(), model.pop_last().map(entry::<K, V>));
            }
            18..20 => {
                let bounds = some_bounds(rng);
                with_keys::<K, _>(bounds, |keys| map.remove_range(keys)).unwrap();
                model.retain(|key, _| !bounds.contains(key));
            }
            // Leaves merge.
            20 => model.retain(|&key, _| {
                key.is_multiple_of(16) || !map.remove(K::key(key).borrow()).unwrap()
            }),
            kind => {
                if kind == 21 {
                    assert!(self.pool.drop_index("map").unwrap());
                    *map = self.site.map(&self.pool, "map");
                } else {
                    map.clear().unwrap();
                }
                model.clear();
                if rng.bool() {
                    model.extend(
                        (0..KEYS)
                            .step_by(rng.usize(1..4))
                            .map(|key| (key, rng.u64(..))),
                    );
                    let entries = model
                        .iter()
                        .map(|(&key, &value)| entry::<K, V>((key, value)));
                    map.bulk_load(entries).unwrap();
                }
            }
        }
    }

    fn step_transaction(&mut self) {
        let mut open = self.open.take().unwrap_or_else(|| Open {
            txn: self.pool.transaction().unwrap(),
            state: self.state(),
            writes: Vec::new(),
            savepoints: Vec::new(),
            may_conflict: false,
        });
        let (State { map, model }, txn, rng) = (&mut open.state, &mut open.txn, &mut self.rng);
        if rng.u8(..3) == 0 {
            open.savepoints
                .push((txn.savepoint(), model.clone(), open.writes.len()));
        }
        for _ in 0..[1, 5, 20, LARGE][rng.usize(..4)] {
            let (key, value) = some_write(rng);
            match value {
                Some(value) => txn.insert(map, K::key(key).borrow(), V::value(value).borrow()),
                None => txn.remove(map, K::key(key).borrow()),
            }
            .unwrap();
            set(model, (key, value));
            open.writes.push((key, value));
        }
        assert_reads(txn, map, model, rng);
        if !open.savepoints.is_empty() && rng.u8(..3) == 0 {
            open.savepoints
                .truncate(rng.usize(1..=open.savepoints.len()));
            let (savepoint, saved, count) = open.savepoints.last().unwrap();
            txn.rollback_to(savepoint).unwrap();
            model.clone_from(saved);
            open.writes.truncate(*count);
            assert_reads(txn, map, model, rng);
        }
        let ends = rng.u8(..3) == 0;
        // What an iterator yields after a rollback past its creation is left open.
        if (ends || open.savepoints.is_empty()) && rng.bool() {
            self.scans.push(Scan::of_some_range(txn, map, model, rng));
        }
        if !ends {
            self.open = Some(open);
            return;
        }
        match open.txn.commit() {
            Ok(()) => (open.writes.into_iter()).for_each(|write| set(&mut self.now.model, write)),
            Err(Error::Conflict { .. } | Error::NotFound { .. }) if open.may_conflict => {}
            Err(error) => panic!("{error}"),
        }
    }

    fn step(&mut self) {
        match self.rng.u8(..10) {
            0..5 => self.write(),
            5..8 => self.step_transaction(),
            _ => self
                .snapshots
                .push((self.pool.snapshot().unwrap(), self.state())),
        }
        let rng = &mut self.rng;
        if let Some((snapshot, State { map, model })) = rng.choice(&self.snapshots) {
            assert_reads(snapshot, map, model, rng);
        }
        if self.snapshots.len() > 4 {
            let (snapshot, State { map, model }) = self.snapshots.remove(rng.usize(..5));
            assert_eq!(snapshot.len(&map).unwrap(), model.len() as u64);
            self.scans
                .push(Scan::of_some_range(&snapshot, &map, &model, rng));
        }
        self.scans.iter_mut().for_each(|scan| scan.take(2, rng));
        if self.scans.len() > 3 {
            self.scans.remove(0).take(usize::MAX, rng);
        }
    }
}

fn agrees_with_a_model<K: Sample + ?Sized, V: Sample + ?Sized>() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    for site in every_site() {
        let pool = site.open();
        let mut run = Run::<K, V> {
            site: &site,
            now: State {
                map: site.map(&pool, "map"),
                model: Model::new(),
            },
            pool: pool.clone(),
            rng: rng.fork(),
            snapshots: Vec::new(),
            open: None,
            scans: Vec::new(),
        };
        (0..STEPS).for_each(|_| run.step());
        let State { map, model } = run.state();
        drop(run);
        assert_same(entries(&map), model.into_iter().map(entry::<K, V>));
        assert_eq!(pool.info().version_bytes, 0);
        pool.check().unwrap();
    }
}

#[test]
fn integer_keys_and_fixed_values() {
    agrees_with_a_model::<u64, u64>();
}

#[test]
fn integer_keys_and_variable_values() {
    agrees_with_a_model::<u64, str>();
}

#[test]
fn text_keys_and_fixed_values() {
    agrees_with_a_model::<str, u64>();
}

#[test]
fn text_keys_and_variable_values() {
    agrees_with_a_model::<str, str>();
}

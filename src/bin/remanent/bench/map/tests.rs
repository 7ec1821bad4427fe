//! Drivers against a map that is right, and against ones that are wrong in one way each.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use remanent::{Latency, Medium, Pool, Result};

use super::model::MapModel;
use super::subject::{EntryWriter, ScannedEntry, Subject};
use super::*;
use crate::bench::job;
use crate::bench::target::Pass;

fn spec(keys: &str) -> MapSpec {
    let text = format!("[job]\nrecords=300\n{}", keys.replace(' ', "\n"));
    MapSpec::new(&job::from_text(&text).unwrap()[0]).unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum MapDefect {
    None,
    MissesAKey,
    FlipsABit,
    DropsAWrite,
    KeepsARemovedKey,
    DeniesARemove,
    SkipsInAScan,
    EndsAScanEarly,
    SwapsInAScan,
    ChangesAKeyInAScan,
}

/// Commits its fault once, on the call that brings `countdown` to zero.
struct Faulty {
    map: Box<dyn Subject>,
    fault: MapDefect,
    countdown: AtomicU32,
}

impl Faulty {
    fn strikes(&self, fault: MapDefect) -> bool {
        self.fault == fault && self.countdown.fetch_sub(1, Relaxed) == 1
    }
}

impl Subject for Faulty {
    fn get(&self, key: &[u8], value: &mut Vec<u8>) -> Result<()> {
        self.map.get(key, value)?;
        if self.strikes(MapDefect::MissesAKey) {
            value.clear();
        } else if self.strikes(MapDefect::FlipsABit) {
            *value.last_mut().unwrap() ^= 1;
        }
        Ok(())
    }

    fn insert(&self, key: &[u8], value: &[u8]) -> Result<()> {
        match self.strikes(MapDefect::DropsAWrite) {
            true => Ok(()),
            false => self.map.insert(key, value),
        }
    }

    fn remove(&self, key: &[u8]) -> Result<bool> {
        Ok(self.strikes(MapDefect::KeepsARemovedKey)
            || self.map.remove(key)? && !self.strikes(MapDefect::DeniesARemove))
    }

    fn scan(&self, from: Option<&[u8]>, limit: u32, seen: &mut Vec<ScannedEntry>) -> Result<()> {
        let first = seen.len();
        let skips = self.strikes(MapDefect::SkipsInAScan);
        self.map.scan(from, limit + u32::from(skips), seen)?;
        if skips {
            seen.remove(first + 1);
        } else if self.strikes(MapDefect::EndsAScanEarly) {
            seen.pop();
        } else if self.strikes(MapDefect::SwapsInAScan) {
            seen.swap(first, first + 1);
        } else if self.strikes(MapDefect::ChangesAKeyInAScan) {
            seen[first].fingerprint ^= 1;
        }
        Ok(())
    }

    fn bulk_load(&self, count: usize, entry: &EntryWriter) -> Result<u64> {
        self.map.bulk_load(count, entry)
    }
}

fn driver(spec: &MapSpec, fault: MapDefect, countdown: u32) -> Outcome {
    let directory = tempfile::tempdir().unwrap();
    let options = Pool::options().medium(Medium::Emulated(Latency::NONE));
    let pool = options.create(directory.path().join("p")).unwrap();
    let map = Faulty {
        map: open(&pool, spec)?,
        fault,
        countdown: countdown.into(),
    };
    let mut driver = MapDriver::new(spec, Pass::Timed)?;
    driver.load(&map)?;
    driver.run(&map, spec.run)?;
    driver.audit(&map)
}

#[test]
fn a_right_map_passes_on_any_number_of_threads() {
    for keys in [
        "numjobs=1 distribution=zipfian key_size=ycsb value_size=3x20 load=bulk",
        "numjobs=4 distribution=zipfian key_size=ycsb value_size=3x20",
        "numjobs=4 distribution=latest insert_order=ascending load=bulk",
        "numjobs=3 distribution=shifting insert_order=shifting key_size=20",
        "numjobs=2 distribution=ascending value_size=9",
    ] {
        let mix = "mix=read,update,insert,remove,scan,rmw scan_length=1-40 operations=20k";
        driver(&spec(&format!("{keys} {mix}")), MapDefect::None, 0).unwrap();
    }
    let emptied = spec("mix=remove operations=1000 distribution=zipfian");
    driver(&emptied, MapDefect::None, 0).unwrap();
}

#[test]
fn one_wrong_answer_fails_the_run() {
    for (fault, mix, countdown, cause) in [
        (MapDefect::MissesAKey, "read", 9, "the read at key"),
        (MapDefect::MissesAKey, "rmw", 9, "the rmw at key"),
        (MapDefect::FlipsABit, "read", 9, "the read at key"),
        (MapDefect::DropsAWrite, "insert", 309, "gave 399 of its 400"),
        (MapDefect::DropsAWrite, "update", 301, "out of date"),
        (MapDefect::KeepsARemovedKey, "remove", 9, "was removed"),
        (MapDefect::DeniesARemove, "remove", 9, "did not find it"),
        (MapDefect::SkipsInAScan, "scan", 9, "skipped a key"),
        (MapDefect::EndsAScanEarly, "scan", 9, "ended early"),
        (MapDefect::SwapsInAScan, "scan", 9, "skipped a key"),
        (MapDefect::ChangesAKeyInAScan, "scan", 9, "never written"),
    ] {
        for rest in ["numjobs=1", "numjobs=3", "key_size=ycsb value_size=30"] {
            let keys = format!("mix={mix} operations=100 distribution=ascending scan_length=2");
            let failure = driver(&spec(&format!("{keys} {rest}")), fault, countdown);
            let failure = failure.unwrap_err().to_string();
            assert!(failure.starts_with("wrong answer"), "{fault:?}: {failure}");
            assert!(failure.contains(cause), "{fault:?} {rest}: {failure}");
        }
    }
}

#[test]
fn the_seed_decides_the_operations_and_the_mix_their_shares() {
    let steps = |seed| {
        let spec = spec(&format!("mix=read:70,update:20,insert:10 seed={seed}"));
        let mut model = MapModel::new(&spec).unwrap();
        Vec::from_iter((0..20_000).map(|_| model.next().unwrap()))
    };
    assert_eq!(steps(1), steps(1));
    assert_ne!(steps(1), steps(2));
    for (operation, share) in [(Operation::Read, 0.7), (Operation::Insert, 0.1)] {
        let count = steps(1)
            .iter()
            .filter(|it| it.operation == operation)
            .count();
        assert!((count as f64 / 20_000.0 - share).abs() < 0.01);
    }
}

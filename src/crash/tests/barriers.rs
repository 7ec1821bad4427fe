//! The test of the tests: with any one flush, fence or sync ignored, the crash suite must fail.
//!
//! Barriers are told apart by the place in the source that asks for them, so those of a new engine
//! join by themselves.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use crate::Engine;
use crate::crash::device::Barrier;
use crate::crash::driver::Totals;
use crate::crash::{CrashTest, Hardware};
use crate::medium::Site;

const HARDWARE: [Hardware; 3] = [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];

type Reached = BTreeMap<(Barrier, Site), Vec<CrashTest>>;

/// Each barrier that some round reaches, with the rounds that do.
fn survey(seeds: u64, hardware: &[Hardware], ops: usize) -> Reached {
    let mut reached = Reached::new();
    for (seed, engine) in
        (0..seeds).flat_map(|seed| Engine::all().into_iter().map(move |engine| (seed, engine)))
    {
        for &hardware in hardware {
            let test = CrashTest::new()
                .engine(engine.clone())
                .hardware(hardware)
                .seed(seed)
                .ops(ops);
            let mut totals = Totals::default();
            test.run_rounds(&mut totals, 0).unwrap();
            for barrier in totals.barriers {
                reached.entry(barrier).or_default().push(test.clone());
            }
        }
    }
    reached
}

fn is_caught(barrier: (Barrier, Site), rounds: &[CrashTest]) -> bool {
    let caught = rounds.iter().cloned().any(|mut test| {
        test.dropped = Some(barrier);
        test.run_rounds(&mut Totals::default(), 0).is_err()
    });
    println!(
        "{:?} at {}: {}",
        barrier.0,
        barrier.1,
        if caught { "caught" } else { "SURVIVED" }
    );
    caught
}

/// The lines of source that ask for a fence outright.
fn fences_in(directory: &Path, found: &mut Vec<(String, u32)>) {
    for path in fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.is_dir() {
            fences_in(&path, found);
            continue;
        }
        let source = fs::read_to_string(&path).unwrap();
        let fences = (1..).zip(source.lines()).filter(|(_, line)| {
            line.contains("memory.fence()") || line.contains(".commit_sealed(")
        });
        found.extend(fences.map(|(number, _)| (path.display().to_string(), number)));
    }
}

#[test]
fn a_dropped_barrier_of_an_ordinary_write_is_caught() {
    let mut reached = survey(2, &[Hardware::OrderedLines], 60);
    reached.retain(|(_, site), _| site.file().ends_with("write.rs"));
    assert!(reached.len() >= 6);
    assert!(
        reached
            .iter()
            .all(|(&barrier, rounds)| is_caught(barrier, rounds))
    );
}

#[test]
#[ignore = "takes minutes; docs/testing.md has the command"]
fn every_dropped_barrier_is_caught() {
    let reached = survey(10, &HARDWARE, 120);
    let mut unreached = Vec::new();
    ["src/pool", "src/engine", "src/map", "src/handle"]
        .iter()
        .for_each(|layer| fences_in(Path::new(layer), &mut unreached));
    unreached.retain(|(file, line)| {
        !reached
            .keys()
            .any(|(_, site)| site.file() == file && site.line() == *line)
    });
    assert_eq!(unreached, []);
    let survivors: Vec<_> = reached
        .iter()
        .filter(|(barrier, rounds)| !is_caught(**barrier, rounds))
        .map(|(barrier, _)| barrier)
        .collect();
    assert!(survivors.is_empty(), "{survivors:?}");
    println!("all {} barriers were caught", reached.len());
}

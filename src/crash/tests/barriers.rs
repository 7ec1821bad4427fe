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
use crate::crash::{CrashTest, Failure, Hardware};
use crate::medium::Site;

const HARDWARE: [Hardware; 3] = [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];

/// Runs a seeded scenario under the given test, without shrinking a failure.
pub(super) type Play = fn(&CrashTest, u64, &mut Totals) -> Result<(), Failure>;

/// The scenarios of the kinds of index other than maps.
const OTHER_KINDS: &[Play] = &[super::adaptive::PLAY, super::elf::PLAY];

pub(super) const MAPS: Play = |test, _, totals| test.run_rounds(totals, 0);

/// A run that can be repeated with a barrier dropped.
#[derive(Clone)]
pub(super) struct Round {
    play: Play,
    test: CrashTest,
    seed: u64,
}

type Reached = BTreeMap<(Barrier, Site), Vec<Round>>;

/// Adds each barrier that some seed of a scenario reaches, with the rounds that do.
fn survey(reached: &mut Reached, play: Play, test: &CrashTest, seeds: u64, hardware: &[Hardware]) {
    for seed in 0..seeds {
        for &hardware in hardware {
            let (test, mut totals) = (
                test.clone().hardware(hardware).seed(seed),
                Totals::default(),
            );
            play(&test, seed, &mut totals).unwrap();
            let round = Round { play, test, seed };
            for barrier in totals.barriers {
                reached.entry(barrier).or_default().push(round.clone());
            }
        }
    }
}

fn survey_maps(engines: &[Engine], seeds: u64, hardware: &[Hardware], ops: usize) -> Reached {
    let mut reached = Reached::new();
    for engine in engines {
        let test = CrashTest::new().engine(engine.clone()).ops(ops);
        survey(&mut reached, MAPS, &test, seeds, hardware);
    }
    reached
}

/// Fails unless a scenario reaches every fence in `folder`, and needs every barrier there.
pub(super) fn assert_all_needed(folder: &str, play: Play, seeds: u64, hardware: &[Hardware]) {
    let mut reached = Reached::new();
    survey(&mut reached, play, &CrashTest::new(), seeds, hardware);
    reached.retain(|(_, site), _| site.file().starts_with(folder));
    assert!(!reached.is_empty());
    assert_reached_and_caught(Path::new(folder), &reached);
}

fn assert_reached_and_caught(folder: &Path, reached: &Reached) {
    let mut unreached = Vec::new();
    fences_in(folder, &mut unreached);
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
}

fn is_caught(barrier: (Barrier, Site), rounds: &[Round]) -> bool {
    let caught = rounds.iter().cloned().any(|mut round| {
        round.test.dropped = Some(barrier);
        (round.play)(&round.test, round.seed, &mut Totals::default()).is_err()
    });
    println!(
        "{:?} at {}: {}",
        barrier.0,
        barrier.1,
        if caught { "caught" } else { "SURVIVED" }
    );
    caught
}

/// The lines of source that ask for a fence outright, in every layer above the medium.
fn fences_in(directory: &Path, found: &mut Vec<(String, u32)>) {
    for path in fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.ends_with("src/medium") || path.ends_with("src/crash") {
            continue;
        }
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
    let mut reached = survey_maps(
        &[Engine::HYBRID, Engine::VLAB, Engine::CLASSIC],
        2,
        &[Hardware::OrderedLines],
        60,
    );
    reached.retain(|(_, site), _| {
        site.file().ends_with("write.rs") || site.file().ends_with("commit.rs")
    });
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
    let mut reached = survey_maps(&Engine::all(), 10, &HARDWARE, 120);
    for &play in OTHER_KINDS {
        survey(&mut reached, play, &CrashTest::new(), 10, &HARDWARE);
    }
    // The scenarios have barriers of their own, for what they scribble on free space.
    reached.retain(|(_, site), _| !site.file().starts_with("src/crash"));
    assert_reached_and_caught(Path::new("src"), &reached);
    println!("all {} barriers were caught", reached.len());
}

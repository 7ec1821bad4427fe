//! The test of the tests: with any one flush, fence or sync ignored, the crash suite must fail.
//!
//! Barriers are told apart by the place in the source that asks for them, so those of a new engine
//! join by themselves.

use std::collections::BTreeMap;
use std::path::Path;
use std::{fs, thread};

use super::share::Share;
use crate::Engine;
use crate::crash::device::Barrier;
use crate::crash::driver::RunTotals;
use crate::crash::{CrashTest, Failure, Hardware};
use crate::storage::Site;

const HARDWARE: [Hardware; 3] = [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];

/// A function that passes its caller's place on is no site itself, and calls these by their paths.
const FENCES: [&str; 3] = ["memory.fence()", ".commit_sealed(", ".commit_root("];

/// Runs a seeded scenario under the given test, without shrinking a failure.
pub(super) type Play = fn(&CrashTest, u64, &mut RunTotals) -> Result<(), Failure>;

/// The scenarios of the kinds of index other than maps, and of rare paths.
const OTHERS: &[Play] = &[
    super::adaptive::PLAY,
    super::checkpoints::PLAY,
    super::elf::PLAY,
    super::embedded::PLAY,
    super::logs::AFTER_A_CONFLICT,
    super::logs::IN_A_FULL_POOL,
    super::nv::PLAY,
    super::summaries::PLAY,
    super::vlab::PLAY,
];

pub(super) const MAPS: Play = |test, _, totals| test.run_rounds(totals, 0);

/// A run that can be repeated with a barrier dropped.
struct Round {
    play: Play,
    test: CrashTest,
    seed: u64,
}

impl Round {
    fn with_every_barrier(&self) -> RunTotals {
        let mut totals = RunTotals::default();
        (self.play)(&self.test, self.seed, &mut totals).unwrap();
        totals
    }

    fn fails_without(&self, barrier: (Barrier, Site)) -> bool {
        let mut test = self.test.clone();
        test.dropped = Some(barrier);
        (self.play)(&test, self.seed, &mut RunTotals::default()).is_err()
    }
}

fn maps(engines: &[Engine], ops: usize) -> Vec<(Play, CrashTest)> {
    let test = |engine: &Engine| CrashTest::new().engine(engine.clone()).ops(ops);
    engines.iter().map(|engine| (MAPS, test(engine))).collect()
}

fn in_parallel<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> U + Sync) -> Vec<U> {
    thread::scope(|scope| {
        let threads = Vec::from_iter(items.iter().map(|item| scope.spawn(|| work(item))));
        Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
    })
}

/// Each barrier reached so far, and whether dropping it has made a round fail.
#[derive(Default)]
struct Reached(BTreeMap<(Barrier, Site), bool>);

impl Reached {
    /// Plays one seed of each scenario, and then again without each wanted barrier that it reaches.
    fn add_seed(
        &mut self,
        scenarios: &[(Play, CrashTest)],
        seed: u64,
        hardware: &[Hardware],
        is_wanted: impl Fn(Site) -> bool,
    ) {
        let mut rounds = Vec::new();
        for &(play, ref test) in scenarios {
            rounds.extend(hardware.iter().map(|&hardware| {
                let mut test = test.clone().hardware(hardware).seed(seed);
                // A mirror's fences stand in for some that a pool without one needs.
                test.lacks_mirror = hardware == Hardware::OrderedLines;
                Round { play, test, seed }
            }));
        }
        let totals = in_parallel(&rounds, Round::with_every_barrier);
        let images: u64 = totals.iter().map(|totals| totals.report.images).sum();
        println!("seed {seed}: {images} images passed with no barrier dropped");
        let reached = Vec::from_iter(totals.into_iter().map(|totals| totals.barriers));
        for &barrier in reached
            .iter()
            .flatten()
            .filter(|barrier| is_wanted(barrier.1))
        {
            self.0.entry(barrier).or_insert(false);
        }
        let survivors = self.survivors();
        let caught = in_parallel(&survivors, |barrier| {
            (rounds.iter().zip(&reached))
                .any(|(round, reached)| reached.contains(barrier) && round.fails_without(*barrier))
        });
        for ((kind, site), caught) in survivors.into_iter().zip(caught) {
            let outcome = if caught { "caught" } else { "not caught" };
            println!("seed {seed}: {kind:?} at {site}: {outcome}");
            self.0.insert((kind, site), caught);
        }
    }

    fn survivors(&self) -> Vec<(Barrier, Site)> {
        let survivors = self.0.iter().filter(|(_, caught)| !**caught);
        survivors.map(|(barrier, _)| *barrier).collect()
    }

    /// The barriers that survive, and the share's fences in `folder` that no round has reached.
    fn gaps(&self, folder: &str, share: Share) -> Vec<String> {
        let mut fences = Vec::new();
        fences_in(Path::new(folder), &mut fences);
        fences.retain(|(file, line)| {
            let is_here = |(_, site): &(_, Site)| site.file() == file && site.line() == *line;
            share.holds((*line).into()) && !self.0.keys().any(is_here)
        });
        let unreached = (fences.iter()).map(|(file, line)| format!("{file}:{line} is not reached"));
        let survivors = self.survivors().into_iter();
        unreached
            .chain(survivors.map(|(kind, site)| format!("{kind:?} at {site} survives")))
            .collect()
    }

    fn assert_no_gaps(&self, folder: &str, share: Share) {
        let gaps = self.gaps(folder, share);
        assert!(!self.0.is_empty() && gaps.is_empty(), "{gaps:#?}");
    }
}

/// Fails unless a scenario reaches every fence in `folder`, and needs every barrier there.
pub(super) fn assert_all_needed(folder: &str, play: Play, seeds: u64, hardware: &[Hardware]) {
    let mut reached = Reached::default();
    for seed in 0..seeds {
        reached.add_seed(&[(play, CrashTest::new())], seed, hardware, |site| {
            site.file().starts_with(folder)
        });
    }
    reached.assert_no_gaps(folder, Share::WHOLE);
}

/// Fails unless a scenario needs every barrier that it reaches in `file`, and reaches `count` there.
pub(super) fn assert_reached_are_needed(file: &str, play: Play, seed: u64, count: usize) {
    let (mut reached, scenario) = (Reached::default(), [(play, CrashTest::new())]);
    reached.add_seed(&scenario, seed, &[Hardware::TornLines], |site| {
        site.file() == file
    });
    assert_eq!((reached.survivors(), reached.0.len()), (vec![], count));
}

/// The lines of source that ask for a fence outright, in every layer above the medium.
fn fences_in(path: &Path, found: &mut Vec<(String, u32)>) {
    if ["src/memory", "src/storage", "src/crash"]
        .iter()
        .any(|below| path.ends_with(below))
    {
        return;
    }
    if path.is_dir() {
        return (fs::read_dir(path).unwrap())
            .for_each(|entry| fences_in(&entry.unwrap().path(), found));
    }
    let source = fs::read_to_string(path).unwrap();
    let fences = (1..)
        .zip(source.lines())
        .filter(|(_, line)| FENCES.iter().any(|call| line.contains(call)));
    found.extend(fences.map(|(number, _)| (path.display().to_string(), number)));
}

#[test]
fn a_dropped_barrier_of_an_ordinary_write_is_caught() {
    let scenarios = maps(&[Engine::HYBRID, Engine::VLAB, Engine::CLASSIC], 60);
    let mut reached = Reached::default();
    for seed in 0..2 {
        reached.add_seed(&scenarios, seed, &[Hardware::OrderedLines], |site| {
            site.file().ends_with("write.rs") || site.file().ends_with("commit.rs")
        });
    }
    assert!(reached.0.len() >= 6);
    assert_eq!(reached.survivors(), []);
}

#[test]
#[ignore = "takes minutes; docs/testing.md has the command"]
fn every_dropped_barrier_is_caught() {
    let share = Share::from_env();
    // Every scenario reaches the mirror's barriers, and only its own catches them.
    let mut scenarios = vec![(super::mirror::PLAY, CrashTest::new())];
    scenarios.extend(maps(&Engine::all(), 120));
    scenarios.extend(OTHERS.iter().map(|&play| (play, CrashTest::new())));
    let mut reached = Reached::default();
    for seed in share.rotated(10) {
        // The scenarios have barriers of their own, for what they scribble on free space.
        reached.add_seed(&scenarios, seed, &HARDWARE, |site| {
            !site.file().starts_with("src/crash") && share.holds(site.line().into())
        });
        // A share fails only once it has tried every seed, and so only where the whole would.
        if !share.is_whole() && reached.gaps("src", share).is_empty() {
            break;
        }
    }
    reached.assert_no_gaps("src", share);
    println!("all {} barriers were caught", reached.0.len());
}

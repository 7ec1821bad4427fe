//! The test of the tests: with any one flush, fence or sync ignored, the crash suite must fail.

use std::collections::BTreeMap;

use crate::Engine;
use crate::crash::device::Barrier;
use crate::crash::driver::Totals;
use crate::crash::{CrashTest, Hardware};
use crate::medium::Site;

const HARDWARE: [Hardware; 3] = [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];
const SEEDS: u64 = 12;

fn round(engine: &Engine, hardware: Hardware, seed: u64) -> CrashTest {
    CrashTest::new()
        .engine(engine.clone())
        .hardware(hardware)
        .seed(seed)
        .ops(120)
}

/// Each barrier that some round reaches, with the rounds that do.
fn survey(engine: &Engine) -> BTreeMap<(Barrier, Site), Vec<CrashTest>> {
    let mut reached = BTreeMap::<_, Vec<_>>::new();
    for (seed, hardware) in (0..SEEDS).flat_map(|seed| HARDWARE.map(|hardware| (seed, hardware))) {
        let (test, mut totals) = (round(engine, hardware, seed), Totals::default());
        test.run_rounds(&mut totals, 0).unwrap();
        totals
            .barriers
            .into_iter()
            .for_each(|barrier| reached.entry(barrier).or_default().push(test.clone()));
    }
    reached
}

#[test]
fn every_dropped_barrier_is_caught() {
    let mut survivors = Vec::new();
    for engine in Engine::all() {
        for ((barrier, site), rounds) in survey(&engine) {
            let t = std::time::Instant::now();
            let caught = rounds.into_iter().position(|mut test| {
                test.dropped = Some((barrier, site));
                test.run_rounds(&mut Totals::default(), 0).is_err()
            });
            println!(
                "{engine}: {barrier:?} at {site}: {caught:?} {:?}",
                t.elapsed()
            );
            survivors.extend(caught.is_none().then_some((barrier, site)));
        }
    }
    assert_eq!(survivors, []);
}

//! Every B+-tree preset, and seeded combinations of the policies, crashed everywhere.

use fastrand::Rng;

use super::share::Share;
use crate::Engine;
use crate::crash::explore::{Explorer, Setting};
use crate::crash::images::PendingWrites;
use crate::crash::workload::{Step, Table, Val, Workload};
use crate::crash::{CrashTest, Hardware};

const HARDWARE: [Hardware; 3] = [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];

#[test]
fn every_preset_survives_crashes() {
    for (engine, seed) in Engine::all().into_iter().skip(3).zip(0..) {
        let test = CrashTest::new().engine(engine).seed(seed).ops(50);
        let report = test.run().unwrap_or_else(|failure| panic!("{failure}"));
        assert!(report.images > 600, "{report}");
    }
}

fn combination(rng: &mut Rng) -> Engine {
    loop {
        let mut pick = |values: &[&'static str]| values[rng.usize(..values.len())];
        let text = format!(
            "classic,node=128,leaf={},inner={},split={},overflow={},merge={},buffer={}",
            pick(&["sorted", "counter", "bitmap", "slots", "sections"]),
            pick(&["pool", "pool", "dram"]),
            pick(&["median", "midpoint", "predicted"]),
            pick(&["0", "0", "1", "4"]),
            pick(&["0", "0.34", "0.5"]),
            pick(&["0", "13"]),
        );
        if let Ok(engine) = text.parse() {
            return engine;
        }
    }
}

/// Grows a tree that is about to need a third inner level, and then takes it apart.
fn rise_and_fall(table: Table, loaded: u32, rng: &mut Rng) -> Vec<Step> {
    let mut steps = vec![Step::Create(table), Step::Load(table, loaded, 64)];
    let mut keys: Vec<u32> = (0..loaded).map(|index| index * 64).collect();
    let centre = rng.u32(..loaded) * 64;
    let added: Vec<u32> = (0..70).map(|_| centre + rng.u32(..256)).collect();
    steps.extend(
        added
            .iter()
            .map(|&key| Step::Write(table, key, Some(Val(8, 3)))),
    );
    keys.extend(added);
    rng.shuffle(&mut keys);
    for group in keys.chunks(40) {
        let (batched, single) = group.split_at(group.len().saturating_sub(8));
        steps.push(Step::Batch(
            batched.iter().map(|&key| (table, key, None)).collect(),
        ));
        steps.extend(single.iter().map(|&key| Step::Write(table, key, None)));
    }
    steps
}

fn combinations_survive(seeds: impl Iterator<Item = u64>) {
    for seed in seeds {
        let mut rng = Rng::with_seed(seed);
        let engine = combination(&mut rng);
        let (hardware, table) = (
            HARDWARE[seed as usize % 3],
            [Table::Words, Table::Names][rng.usize(..2)],
        );
        let steps = rise_and_fall(table, 49 * engine.loaded_node_entries(), &mut rng);
        let scenario = Workload(engine.clone());
        let mut explorer = Explorer::new(&scenario, Setting::new(hardware, 256 << 10), seed);
        let outcome = explorer.explore(
            PendingWrites::new(hardware, Vec::new(), [0xff].into()),
            &steps,
        );
        if let Err(fault) = outcome {
            panic!(
                "seed {seed}, {engine} on {hardware:?}, step {}: {}",
                fault.step, fault.cause
            );
        }
        let report = explorer.report;
        assert!(
            report.in_splits != 0 && report.in_merges != 0,
            "{engine}: {report}"
        );
    }
}

#[test]
fn combinations_of_policies_survive_crashes_as_they_rise_and_fall() {
    combinations_survive(0..4);
}

#[test]
#[ignore = "takes minutes; docs/testing.md has the command"]
fn a_hundred_combinations_of_policies_survive_crashes() {
    let share = Share::from_env();
    combinations_survive((4..104).filter(|&seed| share.holds(seed)));
}

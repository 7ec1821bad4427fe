//! Every B+-tree preset, and seeded combinations of the policies, crashed everywhere.

use fastrand::Rng;

use super::barriers::{Play, assert_all_needed};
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

/// The policies that no preset has.
const OTHERS: [&str; 2] = ["bb,buffered=all,node=128", "bp,split=forecast,node=256"];

#[test]
fn the_policies_of_no_preset_survive_crashes() {
    for (engine, seed) in OTHERS.into_iter().zip(0..) {
        let test = CrashTest::new().engine(engine.parse().unwrap());
        let report = (test.seed(seed).ops(50).run()).unwrap_or_else(|failure| panic!("{failure}"));
        assert!(report.images > 600, "{report}");
    }
}

/// Takes keys of the leaves through every pair of changes, within one buffer and across merges.
fn changes_upon_changes(table: Table) -> Vec<Step> {
    let mut steps = vec![Step::Create(table), Step::Load(table, 24, 2)];
    let writes = [None, Some(Val(8, 3)), Some(Val(40, 5))];
    for key in 0..18 {
        let pair = [key % 3, key / 3 % 3].map(|write| writes[write as usize]);
        steps.extend(pair.map(|value| Step::Write(table, 2 * key, value)));
        steps.extend((key % 4 == 0).then_some(Step::Write(table, 2 * key + 1, writes[1])));
    }
    steps.extend([
        Step::Reopen,
        Step::Write(table, 40, None),
        Step::Write(table, 42, writes[1]),
        Step::RemoveRange(table, 30, 45),
    ]);
    steps
}

#[test]
fn changes_that_wait_in_the_buffer_survive_crashes() {
    let scenario = Workload("bb,buffered=all,buffer=5,node=128".parse().unwrap());
    for (hardware, table) in HARDWARE
        .into_iter()
        .zip([Table::Names, Table::Blobs, Table::Words])
    {
        let mut explorer = Explorer::new(&scenario, Setting::new(hardware, 256 << 10), 0);
        let blank = PendingWrites::new(hardware, Vec::new(), [0xff].into());
        if let Err(fault) = explorer.explore(blank, &changes_upon_changes(table)) {
            panic!("{hardware:?}, step {}: {}", fault.step, fault.cause);
        }
        assert_ne!(explorer.report.in_merges, 0, "{}", explorer.report);
    }
}

/// They have no barrier of their own: every change goes through these.
#[test]
fn the_policies_of_no_preset_need_every_barrier_of_a_commit() {
    let play: Play = |test, seed, totals| {
        let scenario = Workload(
            "bp,split=forecast,buffered=all,buffer=5,node=128"
                .parse()
                .unwrap(),
        );
        let steps = changes_upon_changes([Table::Names, Table::Words][seed as usize % 2]);
        test.run_scenario(&scenario, &steps, 256 << 10, totals, 0)
    };
    assert_all_needed(
        "src/engine/btree/commit.rs",
        play,
        1,
        &[Hardware::OrderedLines],
    );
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
        let mut engine = combination(&mut rng);
        for (parameter, every) in [("buffered=all", 2), ("split=forecast", 3)] {
            let other = format!("{engine},{parameter}").parse().ok();
            engine = other.filter(|_| seed % every == 1).unwrap_or(engine);
        }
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

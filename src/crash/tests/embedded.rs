//! Entries that lie in the nodes, under `entry=`.

use super::barriers::{Play, assert_reached_are_needed};
use crate::Engine;
use crate::crash::driver::RunTotals;
use crate::crash::workload::{Step, Table, Val, Workload};
use crate::crash::{CrashTest, Hardware};

fn put(table: Table, key: u32, len: u32) -> Step {
    Step::Write(table, key, Some(Val(len, (key + len) as u8 | 1)))
}

/// Overwrites from and to a long tail, a record and no tail, and then splits and merges nodes.
fn steps(engine: &Engine, table: Table) -> Vec<Step> {
    let node = engine.loaded_node_entries();
    let mut steps = vec![Step::Create(table), Step::Load(table, node, 8)];
    steps.extend([100, 38, 300, 38, 0].map(|len| put(table, 8, len)));
    let value = |key| Some(Val([100, 300, 38][key as usize % 3], key as u8));
    let batch = (0..6).map(|key| (table, 8 * node - 14 + 2 * key, value(key)));
    steps.push(Step::Batch(batch.collect()));
    steps.push(Step::RemoveRange(table, 0, 8 * node - 8));
    steps
}

#[test]
fn overwrites_and_moves_of_whole_entries_survive_crashes() {
    use Hardware::{Disk, OrderedLines, TornLines};
    for (engine, table, hardware) in [
        ("vlab,entry=128", Table::Names, TornLines),
        ("vlab,entry=64", Table::Blobs, Disk),
        ("nv,entry=128", Table::Names, OrderedLines),
        ("classic,entry=128", Table::Blobs, TornLines),
        ("wb,entry=64", Table::Names, OrderedLines),
        ("bb,buffer=3,buffered=all,entry=128", Table::Names, Disk),
    ] {
        let (test, mut totals) = (CrashTest::new().hardware(hardware), RunTotals::default());
        let scenario = Workload(engine.parse().unwrap());
        let steps = steps(&scenario.0, table);
        let outcome = test.run_scenario(&scenario, &steps, 128 << 10, &mut totals, 0);
        outcome.unwrap_or_else(|failure| panic!("{engine}: {failure}"));
        assert_ne!(totals.report.in_splits, 0, "{engine}: {}", totals.report);
    }
}

/// Only `vlab` and `nv` have barriers of their own for such entries, in an overwrite.
pub(super) const PLAY: Play = |test, seed, totals| {
    let engine = ["vlab,entry=128", "nv,entry=128"][seed as usize % 2];
    let mut steps = vec![Step::Create(Table::Blobs)];
    steps.extend([100, 102].map(|len| put(Table::Blobs, 0, len)));
    test.run_scenario(
        &Workload(engine.parse().unwrap()),
        &steps,
        64 << 10,
        totals,
        0,
    )
};

#[test]
fn every_barrier_of_an_overwrite_is_needed() {
    assert_reached_are_needed("src/engine/vlab/bucket.rs", PLAY, 0, 12);
    assert_reached_are_needed("src/engine/nv/leaf.rs", PLAY, 1, 6);
}

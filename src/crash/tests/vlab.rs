//! Merges of `vlab`'s buckets, which the seeded workloads seldom reach.

use super::barriers::{Play, assert_reached_are_needed};
use crate::Engine;
use crate::crash::CrashTest;
use crate::crash::driver::RunTotals;
use crate::crash::workload::{Step, Table, Workload};

const BUCKETS: u32 = 4;
const KEPT: u32 = 30;

/// Leaves a few entries in each bucket, and then removes one more.
fn thin_out(table: Table) -> Vec<Step> {
    let bucket = Engine::VLAB.loaded_node_entries();
    let mut steps = vec![Step::Create(table), Step::Load(table, BUCKETS * bucket, 1)];
    let thin = |index| Step::RemoveRange(table, index * bucket + KEPT, (index + 1) * bucket);
    steps.extend((0..BUCKETS).map(thin));
    steps.push(Step::Write(table, 0, None));
    steps
}

pub(super) const PLAY: Play = |test, seed, totals| {
    let steps = thin_out([Table::Words, Table::Names][seed as usize % 2]);
    test.run_scenario(&Workload(Engine::VLAB), &steps, 256 << 10, totals, 0)
};

#[test]
fn merges_survive_crashes() {
    let mut totals = RunTotals::default();
    PLAY(&CrashTest::new(), 1, &mut totals).unwrap();
    assert_ne!(totals.report.in_merges, 0, "{}", totals.report);
}

#[test]
fn every_barrier_of_a_merge_is_needed() {
    assert_reached_are_needed("src/engine/vlab/bucket.rs", PLAY, 0, 17);
}

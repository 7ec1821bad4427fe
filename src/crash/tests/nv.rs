//! `nv` through each of its changes of shape.

use super::barriers::{Play, assert_all_needed};
use crate::Engine;
use crate::crash::driver::RunTotals;
use crate::crash::workload::{Step, Table, Val, Workload};
use crate::crash::{CrashTest, Hardware};

const GAP: u32 = 8;

fn put(table: Table, index: u32) -> Step {
    Step::Write(table, index * GAP, Some(Val(9, index as u8)))
}

fn reshape(table: Table) -> Vec<Step> {
    let leaf = Engine::NV.loaded_node_entries();
    let remove = |index| Step::Write(table, index * GAP, None);
    let range = |start, end| Step::RemoveRange(table, start * GAP, end * GAP);
    let mut steps = vec![Step::Create(table), put(table, 0), Step::Clear(table)];
    steps.push(Step::Load(table, 5 * leaf, GAP));
    // The fifth remove replaces the second leaf, and the third overwrite splits the third.
    steps.extend((leaf..leaf + 5).map(remove));
    steps.extend((2 * leaf..2 * leaf + 3).map(|index| put(table, index)));
    // The last leaf splits, and the new one is emptied.
    steps.extend((5 * leaf..5 * leaf + 4).map(|index| put(table, index)));
    steps.extend((5 * leaf..5 * leaf + 4).map(remove));
    // Leaves are trimmed and linked past, and what is left of two is merged.
    steps.extend([range(leaf + 50, 4 * leaf - 50), range(0, leaf)]);
    steps
}

pub(super) const PLAY: Play = |test, seed, totals| {
    let table = [Table::Words, Table::Names, Table::Blobs][seed as usize % 3];
    test.run_scenario(&Workload(Engine::NV), &reshape(table), 256 << 10, totals, 0)
};

#[test]
fn every_change_of_shape_survives_crashes() {
    for seed in 0..3 {
        PLAY(&CrashTest::new(), seed, &mut RunTotals::default()).unwrap();
    }
}

#[test]
fn every_barrier_is_needed() {
    assert_all_needed("src/engine/nv", PLAY, 1, &[Hardware::TornLines]);
}

#[test]
fn seeded_workloads_survive_crashes() {
    let report = CrashTest::new().engine(Engine::NV).ops(160).run().unwrap();
    let seen = [report.in_splits, report.in_merges, report.in_recovery];
    assert!(!seen.contains(&0), "{report}");
}

/// No block is free, so every replacement has only the spare.
#[test]
fn overwrites_and_removes_in_a_full_pool_survive_crashes() {
    let mut steps = vec![Step::Create(Table::Blobs), Step::Create(Table::Words)];
    steps.push(Step::Load(
        Table::Words,
        3 * Engine::NV.loaded_node_entries(),
        GAP,
    ));
    let filler = |key| Step::Write(Table::Blobs, key, Some(Val(16_384 >> (key / 2), 1)));
    steps.extend((0..10).map(filler));
    steps.extend((200..206).map(|index| put(Table::Words, index)));
    steps.extend((0..6).map(|index| Step::Write(Table::Words, index * GAP, None)));
    steps.push(Step::RemoveRange(Table::Words, 20 * GAP, 300 * GAP));
    let totals = &mut RunTotals::default();
    (CrashTest::new().run_scenario(&Workload(Engine::NV), &steps, 64 << 10, totals, 0)).unwrap();
}

//! Whole workloads, crashed everywhere.

use crate::crash::explore::{Explorer, Setting};
use crate::crash::images::PendingWrites;
use crate::crash::workload::{Step, Table, Val, Workload};
use crate::crash::{CrashTest, Hardware, Report};
use crate::{Engine, Pool};

const HARDWARE: [Hardware; 3] = [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];

fn survives(test: CrashTest, least_images: u64) {
    for engine in [Engine::HYBRID, Engine::VLAB] {
        let report = test.clone().engine(engine).run().unwrap();
        println!("{report}");
        assert!(report.images >= least_images, "{report}");
        let Report {
            in_creation,
            in_growth,
            in_splits,
            in_merges,
            in_recovery,
            repeated,
            ..
        } = report;
        assert!(
            ![
                in_creation,
                in_growth,
                in_splits,
                in_merges,
                in_recovery,
                repeated
            ]
            .contains(&0),
            "{report}"
        );
    }
}

#[test]
fn the_one_fence_protocol_survives_crashes_with_ordered_lines() {
    survives(
        CrashTest::new().hardware(Hardware::OrderedLines).ops(480),
        8_000,
    );
}

#[test]
fn the_strict_protocol_survives_crashes_with_torn_lines() {
    survives(
        CrashTest::new().hardware(Hardware::TornLines).ops(480),
        8_000,
    );
}

#[test]
fn the_journal_survives_crashes_on_a_disk() {
    survives(CrashTest::new().hardware(Hardware::Disk).ops(720), 4_000);
}

fn explore(setting: Setting, steps: &[Step]) -> Result<Report, String> {
    let scenario = Workload(Engine::default());
    let mut explorer = Explorer::new(&scenario, setting, 1);
    let medium = PendingWrites::new(setting.hardware, Vec::new(), [0xff].into());
    explorer
        .explore(medium, steps)
        .map(|_| explorer.report)
        .map_err(|fault| fault.cause)
}

#[test]
fn the_one_fence_protocol_fails_where_its_assumption_does() {
    let mut setting = Setting::new(Hardware::TornLines, 1 << 20);
    let insert = |key| Step::Write(Table::Words, key, Some(Val(8, 1)));
    let steps = [Step::Create(Table::Words), insert(1), insert(2)];
    explore(setting, &steps).unwrap();
    setting.config.settings.strict = false;
    assert!(
        explore(setting, &steps)
            .unwrap_err()
            .contains("fails its checksum")
    );
}

#[test]
fn a_split_that_reaches_the_root_survives_crashes() {
    // The load leaves 28 leaves under the root, and each run of inserts splits one of them.
    let mut steps = vec![
        Step::Create(Table::Words),
        Step::Load(Table::Words, 28 * 44, 8),
    ];
    let inserts = (0..6).flat_map(|leaf| (1..=4).map(move |key| leaf * 44 * 8 + key));
    steps.extend(inserts.map(|key| Step::Write(Table::Words, key, Some(Val(8, 1)))));
    let report = explore(Setting::new(Hardware::OrderedLines, 1 << 20), &steps).unwrap();
    assert!(report.in_splits >= 6 * 8, "{report}");
}

#[test]
fn values_and_batches_around_each_internal_capacity_are_all_or_nothing() {
    // A line, a sector, a node, a small block, the built-in journal and a segment of the log.
    let capacities = [
        64 - 8,
        512 - 8,
        1024 - 8,
        2048 - 8,
        163 * 64,
        (16 << 10) - 24,
    ];
    for hardware in [Hardware::OrderedLines, Hardware::Disk] {
        let mut steps = vec![Step::Create(Table::Blobs), Step::Create(Table::Words)];
        for len in capacities
            .into_iter()
            .flat_map(|capacity| capacity - 1..=capacity + 1)
        {
            steps.push(Step::Write(Table::Blobs, 0, Some(Val(len, 3))));
            steps.push(Step::Batch(vec![
                (Table::Blobs, 0, Some(Val(len, 5))),
                (Table::Words, len, Some(Val(8, 1))),
            ]));
        }
        for count in [46, 47, 48, 511, 512, 513] {
            steps.push(Step::Clear(Table::Words));
            steps.push(Step::Batch(
                (0..count)
                    .map(|key| (Table::Words, key, Some(Val(8, 1))))
                    .collect(),
            ));
        }
        assert!(
            explore(Setting::new(hardware, 256 << 10), &steps)
                .unwrap()
                .images
                > 200
        );
    }
}

#[test]
fn transfers_keep_their_total_through_crashes_and_a_full_pool() {
    let transfer = |pool: &Pool, &(from, to, note): &(u32, u32, usize)| {
        let (balances, notes) = (
            pool.map::<u32, i64>("balances")?,
            pool.map::<u32, [u8]>("notes")?,
        );
        let mut batch = pool.batch();
        batch.insert(&balances, &from, &(balances.get(&from)?.unwrap_or(0) - 7))?;
        batch.insert(&balances, &to, &(balances.get(&to)?.unwrap_or(0) + 7))?;
        batch.insert(&notes, &from, &vec![1; note])?;
        match batch.commit() {
            Err(crate::Error::Full { .. }) if note > 64 << 20 => Ok(()),
            outcome => Ok(outcome?),
        }
    };
    let balanced = |pool: &Pool, _: &[_], _: Option<&_>| {
        let total: crate::Result<i64> = pool
            .map::<u32, i64>("balances")?
            .iter()
            .map(|entry| Ok(entry?.1))
            .sum();
        if total? == 0 {
            Ok(())
        } else {
            Err("the total has changed".into())
        }
    };
    let steps = [
        (0, 1, 10),
        (1, 2, 900),
        (2, 0, 65 << 20),
        (2, 3, 0),
        (3, 0, 50),
    ];
    for hardware in HARDWARE {
        assert!(
            CrashTest::new()
                .hardware(hardware)
                .run_steps(&steps, transfer, balanced)
                .unwrap()
                .images
                > 30
        );
    }
}

#[test]
fn a_failure_names_its_seed_and_a_shrunk_sequence() {
    // Only step 13 writes two keys that must agree, and it does so without a batch.
    let apply = |pool: &Pool, &step: &u32| {
        let map = pool.map::<u32, u32>("map")?;
        let keys = if step == 13 {
            vec![100, 101]
        } else {
            vec![step]
        };
        Ok(keys.iter().try_for_each(|key| map.insert(key, &step))?)
    };
    let verify = |pool: &Pool, _: &[u32], _: Option<&u32>| {
        let map = pool.map::<u32, u32>("map")?;
        if map.get(&100)? == map.get(&101)? {
            Ok(())
        } else {
            Err("torn pair".into())
        }
    };
    let failure = CrashTest::new()
        .seed(9)
        .run_steps(&Vec::from_iter(0..20), apply, verify)
        .unwrap_err();
    assert_eq!(failure.steps, ["13"], "{failure}");
    assert!(
        failure.to_string().contains("seed 9") && failure.cause.starts_with("torn pair"),
        "{failure}"
    );
}

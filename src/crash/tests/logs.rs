//! Scenarios for the barriers of the redo logs that the general workload does not need.

use std::marker::PhantomData;

use super::barriers::Play;
use crate::crash::CrashTest;
use crate::crash::driver::RunTotals;
use crate::crash::scenario::{Custom, Verdict};
use crate::crash::workload::{Step, Table, Val, Workload};
use crate::{Engine, Error, Pool};

/// The commit that makes the redo slots fails, so no fence of its own follows. Another thread's uses them.
pub(super) const AFTER_A_CONFLICT: Play = |test, _, totals| {
    let apply = |pool: &Pool, &step: &u64| -> Verdict {
        let (map, mut txn) = (pool.map::<u32, u64>("pair")?, pool.transaction()?);
        txn.get(&map, &2)?;
        txn.insert(&map, &0, &step)?;
        txn.insert(&map, &1, &step)?;
        if step != 0 {
            return Ok(txn.commit()?);
        }
        map.insert(&2, &0)?;
        assert!(matches!(txn.commit(), Err(Error::Conflict { .. })));
        Ok(())
    };
    let verify = |pool: &Pool, _: &[u64], _: Option<&u64>| -> Verdict {
        let map = pool.map::<u32, u64>("pair")?;
        match map.get(&0)? == map.get(&1)? {
            true => Ok(()),
            false => Err("a torn commit".into()),
        }
    };
    let scenario = Custom {
        apply,
        verify,
        step: PhantomData,
    };
    test.run_scenario(&scenario, &[0, 1, 2], 1 << 20, totals, 0)
};

/// No block is left for a log, so it goes into the header's page.
pub(super) const IN_A_FULL_POOL: Play = |test, _, totals| {
    let mut steps = vec![
        Step::Create(Table::Blobs),
        Step::Create(Table::Words),
        Step::Load(Table::Words, 100, 1),
    ];
    let filler = |key| Step::Write(Table::Blobs, key, Some(Val(16_384 >> (key / 3), 1)));
    steps.extend((0..39).map(filler));
    steps.push(Step::RemoveRange(Table::Words, 10, 60));
    test.run_scenario(&Workload(Engine::HYBRID), &steps, 64 << 10, totals, 0)
};

#[test]
fn logs_survive_crashes_after_a_conflict_and_in_a_full_pool() {
    for play in [AFTER_A_CONFLICT, IN_A_FULL_POOL] {
        play(&CrashTest::new(), 0, &mut RunTotals::default()).unwrap();
    }
}

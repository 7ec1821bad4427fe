//! Elf under power losses, dropped barriers and failed allocations.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;

use super::barriers::{self, Play};
use super::{blank, open};
use crate::crash::driver::RunTotals;
use crate::crash::scenario::{Control, Scenario, Verdict};
use crate::crash::{CrashTest, Hardware};
use crate::heap::OpenConfig;
use crate::{Cache, Cell, Column, ColumnType, Error, Pool, Result, RowId};

const NAME: &str = "table";

/// Steps suit any state, so that they can follow a crash.
#[derive(Clone, Debug)]
enum Step {
    /// Builds the index with this many rows, or appends them if it exists.
    Add(u64),
    /// Deletes the row that is this many 256ths through the ids.
    Delete(u8),
    Merge,
    Drop,
    Sync,
    Reopen,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Table {
    rows: BTreeMap<u64, Vec<Cell>>,
    last_id: u64,
}

fn row(id: u64) -> Vec<Cell> {
    let text = (!id.is_multiple_of(5)).then(|| format!("text {}", id * id % 7));
    vec![
        (id as i64 % 3).into(),
        text.into(),
        (id as i64 % 4 * 9).into(),
    ]
}

fn content(pool: &Pool) -> Result<Option<BTreeMap<u64, Vec<Cell>>>> {
    let elf = match pool.open_elf(NAME, Cache::None) {
        Err(Error::NotFound { .. }) => return Ok(None),
        elf => elf?,
    };
    let rows = elf
        .rows(&[])?
        .map(|row| row.map(|(id, cells)| (id.get(), cells)));
    rows.collect::<Result<_>>().map(Some)
}

fn apply(pool: &Pool, before: &Option<Table>, step: &Step) -> Result<Option<Table>> {
    let (elf, mut table) = (
        || pool.open_elf(NAME, Cache::None),
        before.clone().unwrap_or_default(),
    );
    match *step {
        Step::Add(count) => {
            let ids = table.last_id + 1..=table.last_id + count;
            if before.is_some() {
                let given = elf()?.append(ids.clone().map(row))?;
                assert!(given.iter().map(|id| id.get()).eq(ids.clone()));
            } else {
                let types = [ColumnType::Integer, ColumnType::Text, ColumnType::Integer];
                let columns = ["a", "b", "c"]
                    .into_iter()
                    .zip(types)
                    .map(|(name, it)| Column::new(name, it));
                let mut builder = pool.build_elf(NAME, &columns.collect::<Vec<_>>())?;
                ids.clone()
                    .try_for_each(|id| builder.push(&row(id)).map(drop))?;
                builder.finish()?;
            }
            table.rows.extend(ids.map(|id| (id, row(id))));
            table.last_id += count;
        }
        Step::Sync => return pool.sync().map(|()| before.clone()),
        Step::Drop => return pool.drop_index(NAME).map(|_| None),
        _ if before.is_none() => return Ok(None),
        Step::Delete(share) => {
            let id = table.last_id * u64::from(share) / 256 + 1;
            elf()?.delete(RowId::new(id).unwrap())?;
            table.rows.remove(&id);
        }
        Step::Merge => elf()?.merge()?,
        Step::Reopen => {}
    }
    Ok(Some(table))
}

struct Tables;

impl Scenario for Tables {
    type Step = Step;
    type State = Option<Table>;

    fn apply(&self, pool: &Pool, before: &Self::State, step: &Step) -> Verdict<Self::State> {
        match apply(pool, before, step) {
            Err(Error::Full { .. }) => Ok(before.clone()),
            after => Ok(after?),
        }
    }

    fn judge(&self, pool: &Pool, allowed: &[Self::State]) -> Verdict<Option<usize>> {
        let rows = content(pool)?;
        let fits = |state: &Self::State| state.as_ref().map(|table| &table.rows) == rows.as_ref();
        let first = allowed
            .iter()
            .position(fits)
            .ok_or_else(|| format!("the index holds {rows:?}"))?;
        // Equal rows do not tell which ids have been given out.
        let is_sure = allowed
            .iter()
            .filter(|it| fits(it))
            .all(|it| *it == allowed[first]);
        Ok(is_sure.then_some(first))
    }

    fn judges_without_writing(&self) -> bool {
        true
    }

    fn control(&self, step: &Step) -> Control {
        match step {
            Step::Sync => Control::Sync,
            Step::Reopen => Control::Reopen,
            _ => Control::None,
        }
    }

    fn sequel(&self, _: &Self::State, _: Option<&Step>, count: usize, rng: &mut Rng) -> Vec<Step> {
        (0..count.min(4)).map(|_| random_step(rng)).collect()
    }
}

fn random_step(rng: &mut Rng) -> Step {
    match rng.u8(..16) {
        0..5 => Step::Add(rng.choice([1, 2, 50]).unwrap()),
        5..11 => Step::Delete(rng.u8(..)),
        11..13 => Step::Merge,
        13 => Step::Drop,
        14 => Step::Sync,
        _ => Step::Reopen,
    }
}

fn steps(seed: u64) -> Vec<Step> {
    use Step::{Add, Delete, Merge};
    let rng = &mut Rng::with_seed(seed);
    let every_kind = [Add(70), Delete(9), Add(5), Delete(255), Merge, Delete(99)];
    every_kind
        .into_iter()
        .chain((0..10).map(|_| random_step(rng)))
        .collect()
}

pub(super) const PLAY: Play =
    |test, seed, totals| test.run_scenario(&Tables, &steps(seed), 1 << 20, totals, 0);

#[test]
fn a_crash_leaves_each_change_whole_or_absent() {
    for seed in 0..3 {
        let mut totals = RunTotals::default();
        PLAY(&CrashTest::new().seed(seed), seed, &mut totals).unwrap();
        assert!(totals.report.images > 300, "{:?}", totals.report);
    }
}

#[test]
fn every_barrier_is_needed() {
    barriers::assert_all_needed("src/elf", PLAY, 2, &[Hardware::OrderedLines]);
}

#[test]
fn a_failed_allocation_changes_and_leaks_nothing() {
    for allocation in 0.. {
        let pool = open(&blank(Hardware::OrderedLines), OpenConfig::default()).unwrap();
        let left = &pool.registry.heap.allocations_left;
        left.store(allocation, Relaxed);
        steps(0).iter().fold(None, |before, step| {
            let after = Tables.apply(&pool, &before, step).unwrap();
            pool.check().unwrap();
            Tables.judge(&pool, std::slice::from_ref(&after)).unwrap();
            after
        });
        if left.load(Relaxed) >= 0 {
            return assert!(allocation > 4);
        }
    }
}

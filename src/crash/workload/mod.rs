//! The built-in workload: steps on three maps of different layouts, and a model to compare with.

mod generate;

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};
use std::rc::Rc;
use std::sync::Arc;

use fastrand::Rng;

pub(super) use generate::steps;

use super::scenario::{Control, Scenario, Verdict};
use crate::catalogued::Catalogued;
use crate::catalogued::Descriptor;
use crate::engine::{Direction, Engine, Precondition};
use crate::error::{Error, Result};
use crate::map::{Index, MapDescriptor, TypeInfo};
use crate::pool::Pool;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Table {
    /// `u64` to `u64`.
    Words,
    /// `u64` to bytes.
    Blobs,
    /// Bytes that begin alike, to bytes.
    Names,
}

pub(super) const TABLES: [Table; 3] = [Table::Words, Table::Blobs, Table::Names];

/// Stands for a value: its length, where that can vary, and a seed for its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Val(pub u32, pub u8);

/// Keys are numbers here. A step on a table that does not exist does nothing.
#[derive(Clone, Debug)]
pub(super) enum Step {
    Create(Table),
    Drop(Table),
    Clear(Table),
    /// Into an empty table: this many keys, this far apart.
    Load(Table, u32, u32),
    /// Every missing table, with one entry, from a dump.
    Restore,
    Write(Table, u32, Option<Val>),
    /// A compare-and-swap that expects the key to be absent.
    Claim(Table, u32, Val),
    Batch(Vec<(Table, u32, Option<Val>)>),
    /// From one key up to another.
    RemoveRange(Table, u32, u32),
    PopFirst(Table),
    Sync,
    Reopen,
}

#[derive(Clone, Default, PartialEq)]
pub(super) struct State([Option<Rc<BTreeMap<u32, Val>>>; 3]);

const LOADED: Val = Val(5, 1);

impl Table {
    pub fn name(self) -> &'static str {
        ["words", "blobs", "names"][self as usize]
    }

    pub fn key(self, number: u32) -> Vec<u8> {
        match self {
            Self::Names => [
                b"same-head/",
                &number.to_be_bytes()[..],
                &b"tail"[..number as usize % 5],
            ]
            .concat(),
            _ => (u64::from(number) * 0x1_0000_0001).to_be_bytes().to_vec(),
        }
    }

    pub fn value(self, Val(len, seed): Val) -> Vec<u8> {
        (0..if self == Self::Words { 8 } else { len })
            .map(|index| seed.wrapping_mul(index as u8 | 1))
            .collect()
    }
}

impl State {
    fn table(&self, table: Table) -> Option<&BTreeMap<u32, Val>> {
        self.0[table as usize].as_deref()
    }

    fn write(&mut self, table: Table, key: u32, value: Option<Val>) {
        if let Some(entries) = self.0[table as usize].as_mut().map(Rc::make_mut) {
            match value {
                Some(value) => entries.insert(key, value),
                None => entries.remove(&key),
            };
        }
    }

    pub fn advance(&mut self, step: &Step) {
        match *step {
            Step::Create(table) => {
                self.0[table as usize].get_or_insert_default();
            }
            Step::Drop(table) => self.0[table as usize] = None,
            Step::Clear(table) => self.0[table as usize] = self.table(table).map(|_| Rc::default()),
            Step::Load(table, count, gap) if self.table(table).is_some_and(BTreeMap::is_empty) => {
                (0..count).for_each(|index| self.write(table, index * gap, Some(LOADED)));
            }
            Step::Restore => {
                for table in &mut self.0 {
                    table.get_or_insert_with(|| Rc::new([(0, LOADED)].into()));
                }
            }
            Step::Write(table, key, value) => self.write(table, key, value),
            Step::Claim(table, key, value)
                if self
                    .table(table)
                    .is_some_and(|entries| !entries.contains_key(&key)) =>
            {
                self.write(table, key, Some(value));
            }
            Step::Batch(ref writes) => writes
                .iter()
                .for_each(|&(table, key, value)| self.write(table, key, value)),
            Step::RemoveRange(table, start, end) => {
                if let Some(entries) = self.0[table as usize].as_mut().map(Rc::make_mut) {
                    entries.retain(|key, _| !(start..end).contains(key));
                }
            }
            Step::PopFirst(table) => {
                _ = self.0[table as usize]
                    .as_mut()
                    .map(|entries| Rc::make_mut(entries).pop_first())
            }
            Step::Load(..) | Step::Claim(..) | Step::Sync | Step::Reopen => {}
        }
    }
}

pub(super) struct Workload(pub Engine);

impl Workload {
    fn describe(&self, table: Table) -> MapDescriptor {
        let (word, bytes) = (TypeInfo::of::<u64>, TypeInfo::of::<[u8]>);
        let key = if table == Table::Names {
            bytes()
        } else {
            word()
        };
        let value = if table == Table::Words {
            word()
        } else {
            bytes()
        };
        MapDescriptor {
            name: table.name().into(),
            engine: self.0.clone(),
            key,
            value,
        }
    }

    pub fn perform(&self, pool: &Pool, step: &Step) -> Result<()> {
        let find = |table| find(pool, table);
        let on =
            |table, action: &dyn Fn(Arc<Index>) -> Result<()>| find(table).map_or(Ok(()), action);
        let write = |table: Table, key, value: Option<Val>, condition| {
            let value = value.map(|value| table.value(value));
            on(table, &|index| {
                index
                    .write(&table.key(key), value.as_deref(), condition)
                    .map(drop)
            })
        };
        match *step {
            Step::Create(table) => pool
                .registry
                .find_or_create(&self.describe(table))
                .map(drop),
            Step::Drop(table) => pool.drop_index(table.name()).map(drop),
            Step::Clear(table) => on(table, &|index| index.clear()),
            Step::Load(table, count, gap) => {
                find(table)
                    .filter(|index| index.len() == 0)
                    .map_or(Ok(()), |index| {
                        let mut loading = index.start_loading()?;
                        (0..count).try_for_each(|index| {
                            loading.push(&table.key(index * gap), &table.value(LOADED))
                        })?;
                        loading.finish().map(drop)
                    })
            }
            Step::Restore => pool.restore(
                self.dump(TABLES.into_iter().filter(|&table| find(table).is_none()))
                    .as_bytes(),
            ),
            Step::Write(table, key, value) => write(table, key, value, Precondition::Always),
            Step::Claim(table, key, value) => {
                write(table, key, Some(value), Precondition::Holds(&None))
            }
            Step::Batch(ref writes) => {
                let mut batch = pool.batch();
                for (index, &(table, key, value)) in writes
                    .iter()
                    .filter_map(|write| Some((find(write.0)?, write)))
                {
                    batch.add(
                        &index,
                        &table.key(key),
                        value.map(|value| table.value(value)).as_deref(),
                    )?;
                }
                batch.commit()
            }
            Step::RemoveRange(table, start, end) => on(table, &|index| {
                index
                    .remove_range((Included(&table.key(start)), Excluded(&table.key(end))))
                    .map(drop)
            }),
            Step::PopFirst(table) => on(table, &|index| {
                index.pop(Direction::Forward, |_, _| Ok(())).map(drop)
            }),
            Step::Sync => pool.sync(),
            Step::Reopen => Ok(()),
        }
    }

    fn dump(&self, tables: impl Iterator<Item = Table>) -> String {
        let hex = |bytes: Vec<u8>| {
            bytes
                .iter()
                .fold(String::new(), |text, byte| text + &format!("\\x{byte:02x}"))
        };
        let section = |table: Table| {
            format!(
                "{}\n\t{}\t{}\n",
                self.describe(table).fields().join("\t"),
                hex(table.key(0)),
                hex(table.value(LOADED))
            )
        };
        let sections: Vec<_> = tables.map(section).collect();
        format!(
            "remanent-dump\t1\n{}end\t{}\n",
            sections.concat(),
            sections.len()
        )
    }
}

type MapContent = Option<Vec<(Vec<u8>, Vec<u8>)>>;

fn find(pool: &Pool, table: Table) -> Option<Arc<Index>> {
    pool.registry.open(table.name(), &"a map").ok()
}

fn content(pool: &Pool, table: Table) -> Verdict<MapContent> {
    let Some(index) = find(pool, table) else {
        return Ok(None);
    };
    let mut entries = Vec::new();
    index.export(&mut |key, value| {
        entries.push((key.to_vec(), value.to_vec()));
        Ok(())
    })?;
    if index.len() == entries.len() as u64 {
        Ok(Some(entries))
    } else {
        Err("`len` differs from a scan".into())
    }
}

fn agrees(table: Table, found: &MapContent, expected: Option<&BTreeMap<u32, Val>>) -> bool {
    let (Some(found), Some(expected)) = (found, expected) else {
        return found.is_none() && expected.is_none();
    };
    let expected = expected
        .iter()
        .map(|(&key, &value)| (table.key(key), table.value(value)));
    found.len() == expected.len()
        && expected
            .zip(found)
            .all(|(expected, found)| expected == *found)
}

impl Scenario for Workload {
    type Step = Step;
    type State = State;

    fn apply(&self, pool: &Pool, before: &State, step: &Step) -> Verdict<State> {
        let mut after = before.clone();
        let only_frees = matches!(
            step,
            Step::Drop(_)
                | Step::Clear(_)
                | Step::Write(_, _, None)
                | Step::RemoveRange(..)
                | Step::PopFirst(_)
        );
        match self.perform(pool, step) {
            Ok(()) => after.advance(step),
            Err(Error::Full { .. }) if !only_frees => {}
            Err(error) => return Err(error.into()),
        }
        Ok(after)
    }

    fn judge(&self, pool: &Pool, allowed: &[State]) -> Verdict<Option<usize>> {
        let found = TABLES
            .iter()
            .map(|&table| content(pool, table))
            .collect::<Verdict<Vec<_>>>()?;
        let matches = |state: &State| {
            TABLES
                .iter()
                .zip(&found)
                .all(|(&table, found)| agrees(table, found, state.table(table)))
        };
        match allowed.iter().position(matches) {
            None => Err("an acknowledged write is missing, or an unfinished one is torn".into()),
            position => Ok(position),
        }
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

    fn sequel(
        &self,
        state: &State,
        interrupted: Option<&Step>,
        count: usize,
        rng: &mut Rng,
    ) -> Vec<Step> {
        generate::sequel(state, interrupted, count, rng)
    }
}
